"""Series adjustments: g(y) = key(y) (1 + sum a_j h_j(y)) / (1 + sum a_j h_j(0)), y in 0 to 1."""

from dataclasses import dataclass
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array

from jds_kernels.detection.areas import NEAREST
from jds_kernels.detection.keys import CERTAIN_LOG_HAZARD, Key, log_detection
from jds_kernels.numerics import at_least, at_most, polynomial

Series = Literal["cosine", "hermite", "polynomial"]

# Where the shape is checked: Distance's points, so that constrained fits agree with its own.
_CHECKED = (np.arange(11) / 10) ** 1.5
_TINY = 1e-12


@dataclass(frozen=True)
class Adjustment:
    series: Series
    orders: tuple[int, ...]
    monotone: bool  # otherwise the function is only kept from being negative

    def terms(self, y: Any) -> list[Any]:
        """h_j(y), for NumPy or JAX arrays."""
        xp = y.__array_namespace__()
        if self.series == "cosine":
            return [xp.cos(order * np.pi * y) for order in self.orders]
        if self.series == "polynomial":
            return [y**order for order in self.orders]
        powers = (np.polynomial.hermite_e.herme2poly([0] * order + [1]) for order in self.orders)
        return [polynomial(y, coefficients.tolist()) for coefficients in powers]

    def multiplier(self, y: Array, coefficients: Array) -> Array:
        at_zero = self._sum(jnp.zeros((), y.dtype), coefficients)
        return at_least(self._sum(y, coefficients), _TINY) / at_least(at_zero, _TINY)

    def margins(self, key_heights: Any, coefficients: Array) -> Array:
        """Numbers that are all 0 or more for a proper detection function.

        `key_heights` gives the key at some log distances. Each margin is in units of a coefficient,
        which keeps the constraints near zero distance as firm as the rest.
        """
        y = jnp.asarray(_CHECKED, coefficients.dtype)
        series = self._sum(y, coefficients)
        if not self.monotone:
            return series
        terms = np.array(self.terms(_CHECKED))
        changes = np.abs(np.diff(terms)) / np.abs(terms).max(axis=1, keepdims=True)
        falls = -jnp.diff(key_heights(jnp.log(jnp.maximum(y, NEAREST))) * series)
        return jnp.concatenate([series, falls / np.maximum(changes.max(axis=0), 1e-6)])

    def integral(
        self,
        key: Key,
        dimensions: int,
        limits: tuple[Array, Array],
        parameters: tuple[Array, Array, Array],
        nodes: int,
    ) -> Array:
        """As `key_integral`, by three Gauss-Legendre rules: shoulder, drop and tail."""
        lower, upper, log_scale, shape = jnp.broadcast_arrays(*limits, *parameters[:2])
        first, last = (jnp.log(jnp.maximum(limit, NEAREST)) for limit in (lower, upper))
        if key == "hazard-rate":
            ends = log_scale - CERTAIN_LOG_HAZARD / shape, log_scale + 3 / shape
        else:
            ends = (log_scale + 1, log_scale + 3.5) if key != "uniform" else (last, last)
        drop, tail = (at_most(at_least(end, first), last) for end in ends)

        abscissae, weights = np.polynomial.legendre.leggauss(nodes)
        share = jnp.asarray((abscissae + 1) / 2, lower.dtype).reshape(-1, *[1] * lower.ndim)
        near = lower[None] + (jnp.exp(drop) - lower)[None] * share
        far = jnp.stack(
            [
                start[None] + (end - start)[None] * share
                for start, end in ((drop, tail), (tail, last))
            ]
        )
        log_y = jnp.concatenate([jnp.log(at_least(near, NEAREST))[None], far])
        y = jnp.exp(log_y)
        widths = jnp.stack(
            [
                (jnp.exp(drop) - lower)[None] + 0 * near,
                *(y[1:] * jnp.stack([tail - drop, last - tail])[:, None]),
            ]
        )
        heights = jnp.exp(log_detection(key, log_y, log_scale[None, None], shape[None, None]))
        integrand = widths * y ** (dimensions - 1) * heights * self.multiplier(y, parameters[2])
        return jnp.tensordot(jnp.asarray(weights / 2, y.dtype), integrand.sum(axis=0), 1)

    def _sum(self, y: Array, coefficients: Array) -> Array:
        return 1 + sum(
            (a * term for a, term in zip(coefficients, self.terms(y), strict=True)), 0 * y
        )

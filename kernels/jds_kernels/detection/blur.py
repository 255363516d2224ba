"""What blurs a detection function: an effect of the individual, and error in the distances.

Each makes the function of the recorded distance a weighted mean of keys. Animals lie evenly on both
sides of the truncation distance, so those that error carries across it are accounted for.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.stats import norm

from jds_kernels.numerics import normal_rule

Error = Literal["additive", "multiplicative"]


class Mixture(NamedTuple):
    """By node, along the first axis."""

    weights: Array
    log_stretch: Array  # added to the log scale
    shift: Array | None  # added to the distance


class Calibration(NamedTuple):
    true: Array
    recorded: Array
    real: Array  # 0 pads


@dataclass(frozen=True)
class Blur:
    """Its values are the individual's log sd, the error's log sd, and a multiplicative error's
    mean on the log scale, as far as it has them. An additive sd is in the survey's unit."""

    individual: bool
    error: Error | None
    nodes: int = 21

    @property
    def size(self) -> int:
        return self.individual + {None: 0, "additive": 1, "multiplicative": 2}[self.error]

    def mixture(self, values: Array, dimensions: int, log_truncation: Array) -> Mixture:
        standard, weights = normal_rule(self.nodes, values.dtype)
        variance = jnp.exp(2 * values[0]) if self.individual else jnp.zeros((), values.dtype)
        if self.error is None:
            return Mixture(weights, jnp.exp(values[0]) * standard, None)
        if self.error == "multiplicative":
            # Stretching distances also thins the animals per unit of recorded area.
            own, bias = jnp.exp(2 * values[-2]), values[-1]
            thinning = jnp.exp(dimensions * (dimensions * own / 2 - bias))
            stretch = bias - dimensions * own + jnp.sqrt(variance + own) * standard
            return Mixture(thinning * weights, stretch, None)
        shift = jnp.exp(values[-1] - log_truncation) * standard
        if not self.individual:
            return Mixture(weights, 0 * standard, shift)
        stretch = jnp.tile(jnp.sqrt(variance) * standard, self.nodes)
        return Mixture(jnp.outer(weights, weights).ravel(), stretch, shift.repeat(self.nodes))

    def log_calibration(self, values: Array, pairs: Calibration) -> Array:
        """Of the recorded distances given the true ones. An additive error reflects at zero."""
        true, recorded = (jnp.where(pairs.real > 0, x, 1.0) for x in pairs[:2])
        if self.error == "multiplicative":
            density = norm.logpdf(jnp.log(recorded / true), values[-1], jnp.exp(values[-2]))
            return pairs.real * (density - jnp.log(recorded))
        sd = jnp.exp(values[-1])
        reflected = jnp.log1p(jnp.exp(-2 * true * recorded / sd**2))
        direct = -(((recorded - true) / sd) ** 2 + math.log(2 * math.pi)) / 2 - values[-1]
        return pairs.real * (direct + reflected)

    def record(self, rng: Array, values: Array, true: Array) -> Array:
        noise = jax.random.normal(rng, true.shape, true.dtype)
        if self.error == "multiplicative":
            return true * jnp.exp(values[-1] + jnp.exp(values[-2]) * noise)
        return jnp.abs(true + jnp.exp(values[-1]) * noise)

"""Integrals of the key functions, from which effective areas and bin probabilities follow."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc

from jds_kernels.detection.keys import CERTAIN_LOG_HAZARD, Key, hazard_rate
from jds_kernels.numerics import SERIES_BELOW, at_least, at_most, one_minus_exp, polynomial

# Beyond this log hazard, six terms of the key's power series are good to 1e-11.
_SERIES_LOG_HAZARD = -3.0
_SERIES_TERMS = 6
# Stands in for a distance of zero on the log scale, in units of the truncation distance.
NEAREST = 1e-15


def key_integral(
    key: Key,
    dimensions: int,
    lower: Array,
    upper: Array,
    log_scale: Array,
    shape: Array,
    nodes: int,
) -> Array:
    """The integral of g(y) (lines: `dimensions` 1) or y g(y) (points: 2) from lower to upper.

    The arrays broadcast. `nodes` is the size of the hazard-rate key's quadrature rule.
    """
    if key == "hazard-rate":
        return _hazard_rate(dimensions, lower, upper, log_scale, shape, nodes)
    if key == "uniform":
        return (upper**dimensions - lower**dimensions) / dimensions + jnp.zeros_like(log_scale)
    scale = jnp.exp(log_scale)
    near, far = lower / scale, upper / scale
    if key == "half-normal" and dimensions == 1:
        return scale * math.sqrt(math.pi / 2) * (erfc(near / 2**0.5) - erfc(far / 2**0.5))
    if key == "half-normal":
        return scale**2 * jnp.exp(-(near**2) / 2) * one_minus_exp((far**2 - near**2) / 2)
    width = far - near
    if dimensions == 1:
        return scale * jnp.exp(-near) * one_minus_exp(width)
    return scale**2 * jnp.exp(-near) * (near * one_minus_exp(width) + _gamma_two(width))


def _gamma_two(x: Array) -> Array:
    """The integral of t exp(-t) from 0 to x, by its series where the closed form cancels."""
    series = polynomial(at_most(x, SERIES_BELOW), [0, 0, 1 / 2, -1 / 3, 1 / 8, -1 / 30, 1 / 144])
    return jnp.where(x < SERIES_BELOW, series, 1 - (1 + x) * jnp.exp(-x))


def _hazard_rate(
    dimensions: int, lower: Array, upper: Array, log_scale: Array, shape: Array, nodes: int
) -> Array:
    """Split at the scale: a shoulder where g is 1, a drop by quadrature, a tail by series.

    The nodes follow the drop, so a small scale or a large shape costs no accuracy.
    """
    lower, upper, log_scale, shape = jnp.broadcast_arrays(lower, upper, log_scale, shape)
    first, last = jnp.log(jnp.maximum(lower, NEAREST)), jnp.log(jnp.maximum(upper, NEAREST))
    width = 1 / shape
    drop = at_most(at_least(log_scale - CERTAIN_LOG_HAZARD * width, first), last)
    tail = at_most(at_least(log_scale - _SERIES_LOG_HAZARD * width, first), last)
    shoulder = (jnp.exp(dimensions * drop) - jnp.exp(dimensions * first)) / dimensions

    def leading(constants: np.ndarray) -> Array:
        return jnp.asarray(constants, drop.dtype).reshape(-1, *[1] * drop.ndim)

    def log_hazard(log_distance: Array, ceiling: float) -> Array:
        # The ceiling binds only where a piece is empty, and keeps 0 x infinity out of it.
        return at_most(shape[None] * (log_scale[None] - log_distance), ceiling + 1)

    abscissae, weights = np.polynomial.legendre.leggauss(nodes)
    at = drop[None] + (tail - drop)[None] * leading((abscissae + 1) / 2)
    heights = jnp.exp(dimensions * at) * hazard_rate(log_hazard(at, CERTAIN_LOG_HAZARD))
    middle = (tail - drop) * jnp.sum(leading(weights / 2) * heights, axis=0)

    orders = np.arange(1, _SERIES_TERMS + 1)
    order, signs = leading(orders), leading(-((-1.0) ** orders) / np.cumprod(orders))
    start = jnp.exp(dimensions * tail[None] + order * log_hazard(tail[None], _SERIES_LOG_HAZARD))
    growth = _relative_expm1((dimensions - order * shape[None]) * (last - tail)[None])
    return shoulder + middle + (last - tail) * jnp.sum(signs * start * growth, axis=0)


def _relative_expm1(x: Array) -> Array:
    """(exp(x) - 1) / x, smooth through zero."""
    small = jnp.abs(x) < SERIES_BELOW
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    series = polynomial(near, [1, 1 / 2, 1 / 6, 1 / 24, 1 / 120])
    return jnp.where(small, series, (jnp.exp(far) - 1) / far)

"""Key functions: the chance g(y) of detecting an animal at distance y."""

from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array

from jds_kernels.numerics import at_least, at_most, log, one_minus_exp

Key = Literal["half-normal", "hazard-rate", "exponential", "uniform"]

# Once the hazard passes exp(3.7), the hazard-rate key is 1 to double precision.
CERTAIN_LOG_HAZARD = 3.7
# Below this the key equals the hazard to double precision, and float32 has not yet underflowed.
_TINY_LOG_HAZARD = -40.0


def log_detection(key: Key, log_distance: Array, log_scale: Array, shape: Array) -> Array:
    """log g(y), for scale s. Only the hazard-rate key reads `shape`.

    half-normal: exp(-y^2 / 2s^2); hazard-rate: 1 - exp(-(y/s)^-shape); exponential: exp(-y/s).
    """
    log_ratio = log_distance - log_scale
    if key == "uniform":
        return jnp.zeros_like(log_ratio)
    if key == "half-normal":
        return -0.5 * jnp.exp(2 * log_ratio)
    if key == "exponential":
        return -jnp.exp(log_ratio)
    log_hazard = -shape * log_ratio
    bounded = at_least(at_most(log_hazard, CERTAIN_LOG_HAZARD), _TINY_LOG_HAZARD)
    return log(hazard_rate(bounded)) + at_most(log_hazard - _TINY_LOG_HAZARD, 0.0)


@jax.custom_jvp
def hazard_rate(log_hazard: Array) -> Array:
    """The hazard-rate key, as a function of log((y/s)^-shape)."""
    return one_minus_exp(jnp.exp(log_hazard))


@hazard_rate.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    hazard = jnp.exp(primals[0])
    return one_minus_exp(hazard), hazard * jnp.exp(-hazard) * tangents[0]

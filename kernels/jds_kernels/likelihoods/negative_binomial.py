"""The negative binomial with variance mean + dispersion x mean^2, stable as it nears Poisson."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jds_kernels import variates

# Below this dispersion a difference of log gammas cancels, and Stirling's series takes over.
_NEAR_POISSON = 0.01


def log_probability(count: Array, log_mean: Array, dispersion: Array) -> Array:
    """Without the constant -log(count!)."""
    spread = jnp.log1p(dispersion * jnp.exp(log_mean))
    return log_rising(count, dispersion) + count * log_mean - (count + 1 / dispersion) * spread


def log_rising(count: Array, dispersion: Array) -> Array:
    """The sum of log(1 + m dispersion) over m below `count`."""
    near = jnp.minimum(dispersion, _NEAR_POISSON)
    grown = 1 + count * near
    series = (1 / near + count - 0.5) * jnp.log1p(count * near) - count
    series += near / 12 * (1 / grown - 1) - near**3 / 360 * (grown**-3 - 1)
    size = 1 / jnp.maximum(dispersion, _NEAR_POISSON)
    exact = gammaln(count + size) - gammaln(size) - count * jnp.log(size)
    return jnp.where(dispersion < _NEAR_POISSON, series, exact)


def sample(rng: Array, log_mean: Array, dispersion: Array) -> Array:
    mixing_rng, count_rng = jax.random.split(rng)
    dispersion = jnp.maximum(dispersion, 1e-9)
    mixing = dispersion * variates.gamma(
        mixing_rng, jnp.broadcast_to(1 / dispersion, log_mean.shape)
    )
    return variates.poisson(count_rng, jnp.exp(log_mean) * mixing)

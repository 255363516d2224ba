"""A normal effect on the log mean of each site's Poisson counts, integrated out.

A site enters only through its total count and its total expected count without the effect.
The rule is adaptive Gauss-Hermite quadrature (Liu and Pierce 1994, Biometrika 81, 624-629).
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jds_kernels.numerics import at_least

_SMALLEST_SD = 1e-12


def log_marginal(count: Array, expected: Array, sd: Array, nodes: int) -> Array:
    """log E[exp(count b - expected exp(b))] over b ~ Normal(0, sd^2), for each site."""
    sd = at_least(sd, _SMALLEST_SD)
    # The integral does not depend on where its nodes are, so they are constants to autodiff,
    # and single precision places them well enough.
    fixed_sd, fixed_expected = jax.lax.stop_gradient((sd, expected))
    rough = (jnp.asarray(x, jnp.float32) for x in (count, fixed_expected, fixed_sd))
    mode = _mode(*rough, steps=3).astype(expected.dtype)
    at_mode = fixed_expected * jnp.exp(mode)
    centre, spread = mode / fixed_sd, jax.lax.rsqrt(1 + fixed_sd**2 * at_mode)
    peak = count * mode - at_mode - centre**2 / 2

    abscissae, weights = np.polynomial.hermite_e.hermegauss(nodes)
    weights = weights / weights.sum() * np.exp(abscissae**2 / 2)
    standard = centre[None] + spread[None] * jnp.asarray(abscissae[:, None], centre.dtype)
    effect = sd * standard
    height = count[None] * effect - expected[None] * jnp.exp(effect) - standard**2 / 2
    # A product, not a sum: XLA would fuse a sum with the search for the mode and repeat it by node.
    return peak + jnp.log(
        spread * (jnp.asarray(weights, peak.dtype) @ jnp.exp(height - peak[None]))
    )


def sample_conditional(rng: Array, count: Array, expected: Array, sd: Array) -> Array:
    """An exact draw of each site's effect given its counts, by rejection.

    The density is log-concave, so its peak and a tangent on either side form an envelope.
    """
    sd = at_least(sd, _SMALLEST_SD)
    mode = _mode(count, expected, sd, steps=8)
    at_mode = expected * jnp.exp(mode)
    spread = sd * jax.lax.rsqrt(1 + sd**2 * at_mode)

    def log_height(offset: Array) -> Array:
        return -at_mode * (jnp.expm1(offset) - offset) - (offset / sd) ** 2 / 2

    def tangent(offset: Array) -> tuple[Array, Array]:
        """Where the tangent at `offset` meets the peak's level, and its slope."""
        slope = -at_mode * jnp.expm1(offset) - offset / sd**2
        return offset - log_height(offset) / slope, slope

    (left, rise), (right, fall) = tangent(-1.4 * spread), tangent(1.4 * spread)

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rng, kept, done = state
        rng, subkey = jax.random.split(rng)
        place, depth, test = jax.random.uniform(subkey, (3, *mode.shape), mode.dtype)
        flat = left - 1 / rise + place * (right - left + 1 / rise - 1 / fall)
        envelope = jnp.where((flat < left) | (flat > right), jnp.log1p(-depth), 0.0)
        offset = jnp.clip(flat, left, right) + envelope / jnp.where(flat < left, rise, fall)
        # Written so that a NaN ends the loop and shows in the result.
        rejected = jnp.log(test) > log_height(offset) - envelope
        return rng, jnp.where(done, kept, offset), done | ~rejected

    start = (rng, jnp.zeros_like(mode), jnp.zeros(mode.shape, bool))
    return mode + jax.lax.while_loop(lambda state: ~state[2].all(), attempt, start)[1]


def _mode(count: Array, expected: Array, sd: Array, *, steps: int) -> Array:
    """The root of b + sd^2 (expected exp(b) - count), by Newton's method from above."""
    pull, push = sd**2 * expected, sd**2 * count
    log_pull = jnp.log(jnp.maximum(pull, 1e-30))
    # t = b + log_pull solves exp(t) + t = x, whose root lies below each of three bounds.
    x = log_pull + push
    mode = jnp.minimum(jnp.minimum(x, (x - 1) / 2), jnp.log(jnp.maximum(x, 1.0))) - log_pull
    for _ in range(steps):
        pulled = pull * jnp.exp(mode)
        mode = mode - (mode + pulled - push) / (1 + pulled)
    return mode

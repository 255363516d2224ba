"""How much of the prior on an adjusted detection function has a proper shape."""

import jax
import jax.numpy as jnp
from jax import Array

from jds_kernels.detection.function import Classes, DetectionFunction
from jds_kernels.priors import Prior

_DRAWS = 200_000


def log_shape_mass(detection: DetectionFunction, classes: Classes, prior: Prior) -> Array:
    """For each key and number of terms, by Monte Carlo with a fixed seed. See Classes."""
    values = prior.sample(jax.random.key(0), _DRAWS)
    terms = len(classes.adjustment_units)

    def penalty(included: Array, count: Array, values: Array) -> Array:
        kept = jnp.arange(values.size) < values.size - terms + count
        return detection.shape_penalty(
            detection.curves(jnp.where(kept, values, 0), classes), included
        )

    def mass(case: Array) -> Array:
        key, count = jnp.divmod(case, terms + 1)
        penalties = jax.vmap(penalty, (None, None, 0))(
            jnp.arange(len(detection.keys)) == key, count, values
        )
        return jax.nn.logsumexp(penalties) - jnp.log(_DRAWS)

    return jax.lax.map(mass, jnp.arange(len(detection.keys) * (terms + 1))).reshape(
        -1, terms + 1, 1
    )

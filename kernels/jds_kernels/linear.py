"""Linear predictors."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class Linear(NamedTuple):
    matrix: Array  # (coefficients, rows): the long axis comes last, where a CPU vectorises
    offset: Array  # (rows,)

    def consume(self, values: Array) -> tuple[Array, Array]:
        """The predictor at the first of the values, and the values left over."""
        used = len(self.matrix)
        return values[:used] @ self.matrix + self.offset, values[used:]


def pick(by_class: Array, classes: Array) -> Array:
    """Each row's entry. A single entry serves every class."""
    if len(by_class) == 1:
        return jnp.broadcast_to(by_class, classes.shape)
    return by_class.at[classes].get(mode="promise_in_bounds", wrap_negative_indices=False)

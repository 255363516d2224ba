"""A set of models, each a boolean mask over switches (terms and keys), with their prior."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class ModelSpace(NamedTuple):
    """A model is valid if it has all that its switches require and exactly one of each choice.

    Its prior is proportional to the product of the odds of its switches. A single fixed model
    has no switches. `active` and `allows` also take NumPy arrays, with leading axes.
    """

    log_odds: Array  # (switches,)
    requires: Array  # (switches, switches): row needs column
    choices: Array  # (choices, switches): the alternatives of each choice
    owns: Array  # (switches, parameters): the parameter exists only with the switch

    def active(self, included: Array) -> Array:
        """Which parameters the model has."""
        return ~(self.owns & ~included[..., :, None]).any(axis=-2)

    def allows(self, included: Array) -> Array:
        unmet = self.requires & included[..., :, None] & ~included[..., None, :]
        chosen = (self.choices & included[..., None, :]).sum(axis=-1)
        return ~unmet.any(axis=(-2, -1)) & (chosen == 1).all(axis=-1)

    def log_prior(self, included: Array) -> Array:
        """Up to a constant."""
        return jnp.where(self.allows(included), (self.log_odds * included).sum(axis=-1), -jnp.inf)

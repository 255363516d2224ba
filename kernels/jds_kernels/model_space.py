"""A set of models, each a boolean mask over switches (terms and keys), with their prior."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# Up to this many switches, the search scores every model.
MOST_ENUMERATED = 10


class ModelSpace(NamedTuple):
    """A model is valid if it has all that its switches require and exactly one of each choice.

    Its prior is proportional to the product of the odds of its switches. A single fixed model
    has no switches. `active` and `allows` also take NumPy arrays, with leading axes.
    """

    log_odds: Array  # (switches,)
    requires: Array  # (switches, switches): row needs column
    choices: Array  # (choices, switches): the alternatives of each choice
    owns: Array  # (switches, parameters): the parameter exists only with the switch
    widest: Array  # (models, switches): every term, with each combination of alternatives
    moves: Array  # (moves, switches): the switches that a local jump flips
    move_chances: Array  # the near moves come first, and share one chance
    search_moves: Array  # the flips that the search for good models tries

    def active(self, included: Any) -> Any:
        """Which parameters the model has."""
        return ~(self.owns & ~included[..., :, None]).any(axis=-2)

    def allows(self, included: Any) -> Any:
        unmet = self.requires & included[..., :, None] & ~included[..., None, :]
        chosen = (self.choices & included[..., None, :]).sum(axis=-1)
        return ~unmet.any(axis=(-2, -1)) & (chosen == 1).all(axis=-1)

    def log_prior(self, included: Array) -> Array:
        """Up to a constant."""
        return jnp.where(self.allows(included), (self.log_odds * included).sum(axis=-1), -jnp.inf)


@dataclass(frozen=True)
class Alternatives:
    """Options of which a model has one. If there are several, switches from `first` on choose."""

    options: tuple[Any, ...]
    first: int = 0

    def select(self, included: Array, function: Callable[[Any], Any]) -> Any:
        chosen = function(self.options[0])
        for index, option in enumerate(self.options[1:], self.first + 1):
            either = functools.partial(jnp.where, included[index])
            chosen = jax.tree.map(either, function(option), chosen)
        return chosen


def model_space(
    log_odds: np.ndarray, requires: np.ndarray, choices: np.ndarray, owns: np.ndarray
) -> ModelSpace:
    """A ModelSpace with its moves. `requires` must list indirect requirements too."""
    switches = len(log_odds)
    single, terms = np.eye(switches, dtype=bool), choices.sum(axis=0) == 0
    combinations = itertools.product(*(np.flatnonzero(group) for group in choices))
    widest = np.array([terms | single[list(chosen)].any(axis=0) for chosen in combinations])

    # A near move flips a term, alone or with all it needs, or goes between two alternatives.
    first, second = np.triu_indices(switches, 1)
    pairs, rivals = single[first] | single[second], (choices[:, first] & choices[:, second]).any(0)
    near = np.vstack([single[terms], (single | requires)[requires.any(axis=1)], pairs[rivals]])
    swaps = pairs[terms[first] & terms[second]]
    # Three moves in four are near ones, however many swaps there are.
    chances = [np.full(len(m), share / max(len(m), 1)) for m, share in ((near, 3), (swaps, 1))]
    searched = near
    if switches <= MOST_ENUMERATED:
        searched = np.array(list(itertools.product([False, True], repeat=switches)), bool)
    moves = np.vstack([near, swaps]), np.concatenate(chances), searched
    fields: tuple[Any, ...] = (log_odds, requires, choices, owns, widest, *moves)
    return ModelSpace(*fields)


def model_tags(models: Array) -> Array:
    """A 32-bit hash of each row, for comparing many models quickly."""
    salt = np.random.default_rng(0).integers(2**32, size=models.shape[1], dtype=np.uint32)
    return (models * salt[None]).sum(axis=1, dtype=jnp.uint32)

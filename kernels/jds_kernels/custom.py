"""A Target from a user's own log likelihood."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array

from jds_kernels.links import IDENTITY
from jds_kernels.model_space import model_space
from jds_kernels.priors import independent
from jds_kernels.target import Target


@dataclass(frozen=True)
class _Custom:
    function: Callable[[Array, Any], Array]

    def terms(self, values: Array, included: Array, data: Any) -> Array:
        return self.function(values, data)

    def refined(self) -> "_Custom":
        return self


def custom_target(
    log_likelihood: Callable[[Array, Any], Array],
    data: Any,
    *,
    priors: Sequence[tuple[str, Sequence[float]]],
    start: Sequence[float],
    candidates: Sequence[Sequence[int]] = (),
    prior_inclusion: float = 0.5,
) -> Target:
    """A Target that can be sampled, though not simulated from.

    Args:
        log_likelihood: Of (values, data). Values outside the current model are zero.
        data: Any pytree of arrays.
        priors: For each value a numpyro distribution's name and arguments: ("Normal", (0, 1)).
        start: Plausible values, inside the priors' support.
        candidates: For each term that a jump may drop, the indices of its values.
        prior_inclusion: Each candidate's prior probability.
    """
    size, switches = len(priors), len(candidates)
    if len(start) != size or not all(0 <= index < size for term in candidates for index in term):
        raise ValueError(f"start and candidates must refer to the {size} values that have priors")
    owns = np.array([np.isin(np.arange(size), term) for term in candidates], bool).reshape(-1, size)
    log_odds = np.full(switches, np.log(prior_inclusion / (1 - prior_inclusion)))
    free = np.zeros((switches, switches), bool)
    space, prior = (
        model_space(log_odds, free, free[:0], owns),
        independent(priors, [IDENTITY] * size),
    )
    fields: Any = (
        _Custom(log_likelihood),
        data,
        prior,
        space,
        np.array(start, float),
        np.ones(size),
    )
    return Target(*fields)

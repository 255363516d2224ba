"""The chance of detecting an animal on each occasion: a pass, a visit or an observer's look."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jds_kernels.linear import Linear, pick
from jds_kernels.numerics import log_sigmoid, one_minus_exp, safe_log


class Chances(NamedTuple):
    """As (occasions, ..., samples), and zero where the occasion was not made."""

    log_seen: Array
    log_missed: Array

    @property
    def ever_seen(self) -> Array:
        return one_minus_exp(-self.log_missed.sum(axis=0))

    def first_seen(self) -> Array:
        """The chance that an occasion is the first on which an animal is detected."""
        before = jnp.cumsum(self.log_missed, axis=0) - self.log_missed
        return jnp.exp(before) * one_minus_exp(-self.log_missed)


class Occasions(NamedTuple):
    logit: Linear  # by class, of detection in one unit of duration
    duration: Array | None  # by class
    of_class: Array  # (occasions, samples)
    made: Array  # (occasions, samples): 1 or 0

    def chances(self, logit: Array, effects: Array | None = None) -> Chances:
        """From the logits by class, as (occasions, nodes, samples) with the nodes of `effects`."""
        of_class, duration = self.of_class[:, None], self.duration
        if effects is None:
            logs = [pick(x, of_class) for x in _chances(logit, duration)]
        else:
            duration = None if duration is None else pick(duration, of_class)
            logs = list(_chances(pick(logit, of_class) + effects[None], duration))
        return Chances(*(self.made[:, None] * x for x in logs))


def _chances(logit: Array, duration: Array | None) -> Chances:
    log_missed = log_sigmoid(-logit)
    if duration is None:
        return Chances(log_missed + logit, log_missed)
    return Chances(safe_log(one_minus_exp(-duration * log_missed)), duration * log_missed)

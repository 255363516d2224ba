"""Reversible jump (Green 1995) between whitened models.

The state is a model and a whitened vector z of full length; coordinates outside the model are
standard normal. Where each model's posterior is near its Laplace approximation, z has nearly
the same law in all of them, so a jump can keep z and still be accepted.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jds_kernels.samplers.atlas import Atlas
from jds_kernels.samplers.laplace import Frame
from jds_kernels.target import Target
from jds_kernels.variates import uniform


class JumpState(NamedTuple):
    included: Array
    whitened: Array
    frame: Frame
    log_density: Array  # of (included, whitened)


def whitened_log_density(target: Target, included: Array, frame: Frame, whitened: Array) -> Array:
    own = target.log_density(frame.position(whitened), included)
    return own + change_of_frame(target, included, jnp.diagonal(frame.root), whitened)


def change_of_frame(target: Target, included: Array, diagonal: Array, whitened: Array) -> Array:
    """What the density of (model, z) has beyond that of (model, position), given the frame's."""
    spare = -(whitened**2 + math.log(2 * math.pi)) / 2
    return jnp.log(diagonal).sum() + jnp.where(target.space.active(included), 0.0, spare).sum()


def jump(rng: Array, target: Target, atlas: Atlas, state: JumpState, local: Array) -> JumpState:
    """One Metropolis-Hastings step that keeps z.

    The model comes from a symmetric add, delete or swap move if `local`, and otherwise from the
    atlas's list (an unlisted model then stays).
    """
    pick, test = uniform(rng, (2,), state.whitened.dtype)
    (listed, here), there = atlas.locate(state.included), categorical(atlas.chances, pick)
    flipped = state.included ^ target.space.moves[categorical(target.space.move_chances, pick)]
    included = jnp.where(local, flipped, jnp.where(listed, atlas.models[there], state.included))
    log_ratio = jnp.where(listed & ~local, jnp.log(atlas.chances[here] / atlas.chances[there]), 0)
    frame = atlas.frame(target.space, included)
    log_density = whitened_log_density(target, included, frame, state.whitened)
    accepted = jnp.log(test) < log_ratio + log_density - state.log_density
    proposal = JumpState(included, state.whitened, frame, log_density)
    return jax.tree.map(lambda new, old: jnp.where(accepted, new, old), proposal, state)


def categorical(chances: Array, share: Array) -> Array:
    totals = jnp.cumsum(chances)
    return (totals >= share * totals[-1]).argmax()

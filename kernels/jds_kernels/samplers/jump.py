"""Reversible jump (Green 1995) between whitened models.

The state is a model and a whitened vector z of full length; coordinates outside the model are
standard normal. Where each model's posterior is near its Laplace approximation, z has nearly
the same law in all of them, so a jump can keep z, or draw it afresh, and still be accepted.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jds_kernels.samplers.atlas import Atlas
from jds_kernels.samplers.laplace import Frame
from jds_kernels.target import Target

# A share of fresh draws comes from a wider normal, which guards the tails.
_WIDE_SHARE = 0.05
_WIDE_SCALE = 1.6


class JumpState(NamedTuple):
    included: Array
    whitened: Array
    frame: Frame
    log_density: Array  # of (included, whitened)


class Spread(NamedTuple):
    """A Gaussian estimate of the law of z: mean + root @ noise."""

    mean: Array
    root: Array
    inverse_root: Array


def whitened_log_density(target: Target, included: Array, frame: Frame, whitened: Array) -> Array:
    own = target.log_density(frame.position(whitened), included)
    return own + change_of_frame(target, included, frame, whitened)


def change_of_frame(target: Target, included: Array, frame: Frame, whitened: Array) -> Array:
    """What the density of (model, z) has beyond that of (model, position)."""
    spare = -(whitened**2 + math.log(2 * math.pi)) / 2
    return frame.log_volume() + jnp.where(target.space.active(included), 0.0, spare).sum()


def jump(
    rng: Array,
    target: Target,
    atlas: Atlas,
    spread: Spread,
    state: JumpState,
    fresh: Array,
    local: Array,
) -> tuple[JumpState, Array]:
    """One Metropolis-Hastings step, and its chance of acceptance.

    The model comes from a symmetric add, delete or swap move if `local`, and otherwise from the
    atlas's list (an unlisted model then stays). z is drawn anew if `fresh`, and otherwise kept.
    A state whose log density is NaN stays where it is and has it evaluated.
    """
    known = ~jnp.isnan(state.log_density)
    # One call for all the randomness: each costs more to compile than the rest of the step.
    dtype = state.whitened.dtype
    uniform = jax.random.uniform(rng, (state.whitened.size + 3,), dtype, jnp.finfo(dtype).eps)
    (pick, width, test), noise = uniform[:3], math.sqrt(2) * jax.lax.erf_inv(2 * uniform[3:] - 1)

    included, frame, log_ratio = state.included, state.frame, jnp.zeros_like(test)
    if included.size:
        listed, here = atlas.locate(included)
        there = _categorical(atlas.chances, pick)
        flipped = included ^ target.space.moves[_categorical(target.space.move_chances, pick)]
        included = jnp.where(local, flipped, jnp.where(listed, atlas.models[there], included))
        included = jnp.where(known, included, state.included)
        log_ratio = jnp.where(
            listed & ~local, jnp.log(atlas.chances[here] / atlas.chances[there]), 0
        )
        frame = atlas.frame(target.space, included)

    drawn = jnp.where(width < _WIDE_SHARE, _WIDE_SCALE * noise, noise)
    held = spread.inverse_root @ (state.whitened - spread.mean)
    whitened = jnp.where(fresh & known, spread.mean + spread.root @ drawn, state.whitened)
    log_ratio += jnp.where(fresh, _log_noise_density(held) - _log_noise_density(drawn), 0.0)

    log_density = whitened_log_density(target, included, frame, whitened)
    log_density = jnp.where(jnp.isnan(log_density), -jnp.inf, log_density)
    log_ratio = jnp.where(known, log_ratio + log_density - state.log_density, 0.0)
    chance = jnp.where(jnp.isnan(log_ratio), 0.0, jnp.exp(jnp.minimum(log_ratio, 0.0)))
    proposal = JumpState(included, whitened, frame, log_density)
    return jax.tree.map(lambda a, b: jnp.where(test < chance, a, b), proposal, state), chance


def _categorical(chances: Array, uniform: Array) -> Array:
    totals = jnp.cumsum(chances)
    return (totals >= uniform * totals[-1]).argmax()


def _log_noise_density(noise: Array) -> Array:
    half_square = noise @ noise / 2
    wide = math.log(_WIDE_SHARE) - noise.size * math.log(_WIDE_SCALE) - half_square / _WIDE_SCALE**2
    return jnp.logaddexp(math.log(1 - _WIDE_SHARE) - half_square, wide)

"""Independence Metropolis-Hastings: a listed model by its chance, with a fresh whitened z.

Proposals do not depend on the chain, so many are evaluated at once, which a CPU vectorises.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jds_kernels.samplers.atlas import Atlas
from jds_kernels.samplers.jump import JumpState, categorical, whitened_log_density
from jds_kernels.target import Target
from jds_kernels.variates import uniform

TRIES = 2  # a draw
FURTHEST_FOLLOWED = 5.0  # by the rest of a Spread, in its last coordinate
# A share of the proposals comes from a wider normal, which guards the tails: most of all the last
# coordinate's, where a chain would otherwise stick.
_WIDE_SHARE = 0.1
_WIDE_SCALE, _WIDE_SCALE_OF_LAST = 1.8, 2.5
# Beyond this many numbers, a batch of evaluations would not stay in a CPU's cache.
_SMALL_TARGET = 40_000
_DRAWS_AT_ONCE = 20


class Spread(NamedTuple):
    """An estimate of the law of z: mean + root @ u, where u is nearly standard normal.

    The last parameter, such as a site sd, is the furthest from normal, and others follow it. So the
    last of u has a scale on each side, and sets the centres and scales of the rest.
    """

    mean: Array
    root: Array
    inverse_root: Array
    sides: Array  # the last coordinate's median, and its scales below and above
    bend: Array  # by coordinate: the change in its centre with the square of the last, less 1
    flare: Array  # and in its log scale with the last itself

    def colour(self, noise: Array) -> Array:
        last = self.sides[0] + noise[-1] * jnp.where(noise[-1] < 0, self.sides[1], self.sides[2])
        centre, log_scale = self._given(last)
        return self.mean + self.root @ (centre + jnp.exp(log_scale) * noise).at[-1].set(last)

    def whiten(self, whitened: Array) -> tuple[Array, Array]:
        """The noise that gives z, and the log of the stretch there."""
        own = self.inverse_root @ (whitened - self.mean)
        centre, log_scale = self._given(own[-1])
        side = jnp.where(own[-1] < self.sides[0], self.sides[1], self.sides[2])
        noise = ((own - centre) * jnp.exp(-log_scale)).at[-1].set((own[-1] - self.sides[0]) / side)
        return noise, log_scale[:-1].sum() + jnp.log(side)

    def _given(self, last: Array) -> tuple[Array, Array]:
        last = jnp.clip(last, -FURTHEST_FOLLOWED, FURTHEST_FOLLOWED)
        return self.bend * (last**2 - 1), self.flare * last - self.flare**2


class Proposals(NamedTuple):
    """As (draws, TRIES, ...)."""

    listed: Array  # the model's place in the atlas
    whitened: Array
    log_density: Array
    log_weight: Array  # the density over that of the proposal
    log_test: Array


def draws_at_once(target: Target) -> int:
    return _DRAWS_AT_ONCE if target.data_size + 8 * target.start.size**2 < _SMALL_TARGET else 1


def propose(
    rngs: Array, target: Target, atlas: Atlas, spread: Spread, state: JumpState
) -> Proposals:
    """With a key for each draw. A state whose density is NaN is itself the first proposal."""
    size, dtype = state.whitened.size, state.whitened.dtype
    chances = jax.vmap(lambda rng: uniform(rng, (TRIES, size + 3), dtype))(rngs).reshape(
        -1, size + 3
    )
    noise = math.sqrt(2) * jax.lax.erf_inv(2 * chances[:, 3:] - 1)
    noise *= jnp.where(chances[:, :1] < _WIDE_SHARE, _wide_scales(size, dtype)[None], 1.0)
    itself = jnp.isnan(state.log_density) & (jnp.arange(len(noise)) == 0)
    whitened = jnp.where(itself[:, None], state.whitened[None], jax.vmap(spread.colour)(noise))
    listed = jax.vmap(categorical, (None, 0))(atlas.chances, chances[:, 1])
    listed = jnp.where(
        itself,
        (atlas.models == state.included[None]).all(axis=1).argmax() if state.included.size else 0,
        listed,
    )

    def evaluate(proposal: tuple[Array, Array]) -> tuple[Array, Array]:
        index, z = proposal
        height = whitened_log_density(target, *atlas.entry(index), z)
        height = jnp.where(jnp.isnan(height), -jnp.inf, height)
        return height, height - _log_proposal(atlas.chances[index], spread, z)

    together = draws_at_once(target) > 1
    heights, weights = (
        jax.vmap(evaluate)((listed, whitened))
        if together
        else jax.lax.map(evaluate, (listed, whitened))
    )
    flat = Proposals(listed, whitened, heights, weights, jnp.log(chances[:, 2]))
    return jax.tree.map(lambda x: x.reshape(len(rngs), TRIES, *x.shape[1:]), flat)


def try_proposals(
    atlas: Atlas, spread: Spread, state: JumpState, own: Proposals
) -> tuple[JumpState, Array]:
    """One draw's steps, and their mean chance of acceptance. An unlisted model is never left so."""
    chance = atlas.chance(state.included)
    held = state.log_density - _log_proposal(chance, spread, state.whitened)
    unknown, taken, acceptance = jnp.isnan(state.log_density), jnp.array(-1), jnp.zeros_like(held)
    for index in range(TRIES):
        log_ratio = jnp.nan_to_num(own.log_weight[index] - held, nan=-jnp.inf)
        accepted = (own.log_test[index] < log_ratio) | (unknown & (index == 0))
        acceptance += jnp.exp(jnp.minimum(log_ratio, 0.0)) / TRIES
        taken, held = (
            jnp.where(accepted, index, taken),
            jnp.where(accepted, own.log_weight[index], held),
        )
    included, frame = atlas.entry(own.listed[taken])
    moved = JumpState(included, own.whitened[taken], frame, own.log_density[taken])
    if not included.size:
        moved = moved._replace(frame=state.frame)
    return jax.tree.map(
        lambda new, old: new if new is old else jnp.where(taken >= 0, new, old), moved, state
    ), acceptance


def _log_proposal(chance: Array, spread: Spread, whitened: Array) -> Array:
    noise, log_stretch = spread.whiten(whitened)
    scales = _wide_scales(noise.size, noise.dtype)
    narrow = math.log(1 - _WIDE_SHARE) - noise @ noise / 2
    wide = math.log(_WIDE_SHARE) - np.log(scales).sum() - ((noise / scales) ** 2).sum() / 2
    return jnp.log(chance) - log_stretch + jnp.logaddexp(narrow, wide)


def _wide_scales(size: int, dtype: Any) -> np.ndarray:
    return np.array([_WIDE_SCALE] * (size - 1) + [_WIDE_SCALE_OF_LAST], dtype)

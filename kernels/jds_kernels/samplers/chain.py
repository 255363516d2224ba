"""A Markov chain of NUTS steps and jumps, advanced a chunk of draws at a time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jds_kernels.samplers.atlas import Atlas
from jds_kernels.samplers.jump import JumpState, Spread, change_of_frame, jump
from jds_kernels.samplers.nuts import NutsInfo, adapt_step_size, nuts_step
from jds_kernels.target import Target

CHUNK = 250


class Schedule(NamedTuple):
    """The steps that make one draw. They are data, so one compiled chain serves every schedule."""

    nuts_every: Array  # NUTS runs at every so many draws
    fresh_jumps: Array  # a listed model with a new z: for a single model, independence sampling
    listed_jumps: Array  # a listed model, keeping z
    local_jumps: Array  # a neighbouring model, keeping z


class Tuning(NamedTuple):
    atlas: Atlas
    spread: Spread
    schedule: Schedule
    acceptance_goal: Array
    window: Array  # the step size adapts from this iteration; negative once it is frozen


class ChainState(NamedTuple):
    seed: Array  # key data; an iteration's randomness depends on this and its number alone
    included: Array
    whitened: Array
    log_density: Array  # NaN if not known: the first jump then only evaluates it
    step_size_averages: Array  # see adapt_step_size


class Draws(NamedTuple):
    included: Array
    whitened: Array
    position: Array
    values: Array
    log_density: Array
    step_size: Array
    diverging: Array
    leapfrogs: Array
    fresh_acceptance: Array


def advance(
    target: Target, tuning: Tuning, state: ChainState, first: Array, count: Array
) -> tuple[ChainState, Draws]:
    """Run iterations first to first + count. Only `count` of the CHUNK rows returned are draws."""
    every, fresh_jumps, listed_jumps, local_jumps = tuning.schedule
    dtype, adapting = state.whitened.dtype, tuning.window >= 0
    no_nuts = NutsInfo(jnp.array(False), jnp.int32(0), jnp.zeros((), dtype))

    def rng(iteration: Array, step: Array | int) -> Array:
        # Threefry's streams are independent for any distinct keys, so these need no hashing.
        counter = jnp.stack([iteration, step]).astype(jnp.uint32)
        return jax.random.wrap_key_data(state.seed + counter, impl="threefry2x32")

    def record(at: JumpState, step_size: Array, info: NutsInfo, acceptance: Array) -> Draws:
        position = at.frame.position(at.whitened)
        own = at.log_density - change_of_frame(target, at.included, at.frame, at.whitened)
        values = target.values(position, at.included)
        stats = (step_size, info.diverging, info.leapfrogs, acceptance)
        return Draws(at.included, at.whitened, position, values, own, *stats)

    def iterate(
        row: Array, carry: tuple[JumpState, Array, Draws]
    ) -> tuple[JumpState, Array, Draws]:
        at, averages, draws = carry
        iteration = first + row

        def one_jump(index: Array, carry: tuple[JumpState, Array]) -> tuple[JumpState, Array]:
            fresh, local = index < fresh_jumps, index >= fresh_jumps + listed_jumps
            subkey = rng(iteration, index + 1)
            at, chance = jump(subkey, target, tuning.atlas, tuning.spread, carry[0], fresh, local)
            return at, carry[1] + jnp.where(fresh, chance / fresh_jumps.astype(dtype), 0.0)

        jumps = fresh_jumps + listed_jumps + local_jumps
        at, acceptance = jax.lax.fori_loop(0, jumps, one_jump, (at, jnp.zeros((), dtype)))
        step_size = jnp.exp(jnp.where(adapting, averages[0], averages[1]))
        at, info = jax.lax.cond(
            iteration % every == 0,
            lambda: nuts_step(rng(iteration, 0), target, tuning.spread, at, step_size),
            lambda: (at, no_nuts),
        )
        adapted = adapt_step_size(
            averages, info.acceptance, tuning.acceptance_goal, iteration - tuning.window
        )
        draw = record(at, step_size, info, acceptance)
        draws = jax.tree.map(lambda rows, new: rows.at[row].set(new), draws, draw)
        return at, jnp.where(adapting, adapted, averages), draws

    frame = tuning.atlas.frame(target.space, state.included)
    at = JumpState(state.included, state.whitened, frame, state.log_density)
    shapes = jax.eval_shape(record, at, state.log_density, no_nuts, state.log_density)
    blank = jax.tree.map(lambda leaf: jnp.zeros((CHUNK, *leaf.shape), leaf.dtype), shapes)
    at, averages, draws = jax.lax.fori_loop(
        0, count, iterate, (at, state.step_size_averages, blank)
    )
    return ChainState(state.seed, at.included, at.whitened, at.log_density, averages), draws


def advance_batch(
    target: Target, tuning: Tuning, states: ChainState, first: Array, count: Array
) -> tuple[ChainState, Draws]:
    """`advance`, vmapped over the leading axis of `states`."""
    if len(states.seed) > 1:
        return jax.vmap(lambda state: advance(target, tuning, state, first, count))(states)
    # vmap would turn a lone chain's branches into selects, which run both sides.
    result = advance(target, tuning, jax.tree.map(lambda leaf: leaf[0], states), first, count)
    return jax.tree.map(lambda leaf: leaf[None], result)

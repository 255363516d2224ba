"""A Markov chain of jumps and Hamiltonian steps, advanced a chunk of draws at a time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jds_kernels.samplers.atlas import Atlas
from jds_kernels.samplers.hamiltonian import StepInfo, Trajectory, adapt_step_size, hamiltonian_step
from jds_kernels.samplers.jump import JumpState, Spread, change_of_frame, jump
from jds_kernels.target import Target, as_key

CHUNK = 500
# Chains begin wider than the posterior, so that R-hat can tell when they fail to meet.
_START_SPREAD = 1.5
_START_STEP_SIZE = 0.5


class Schedule(NamedTuple):
    """The steps that make one draw. They are data, so one compiled chain serves every schedule."""

    hamiltonian_every: Array  # NUTS or HMC runs at every so many draws
    fresh_jumps: Array  # a listed model with a new z: for a single model, independence sampling
    listed_jumps: Array  # a listed model, keeping z
    local_jumps: Array  # a neighbouring model, keeping z


class Tuning(NamedTuple):
    atlas: Atlas
    spread: Spread
    schedule: Schedule
    trajectory: Trajectory | None  # None for NUTS
    acceptance_goal: Array
    window_start: Array  # the step size adapts from this iteration
    windows: Array  # the lengths of this warm-up window and those to come; zeros once frozen


class ChainState(NamedTuple):
    seed: Array  # an iteration's randomness depends on this and its number alone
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


def initial_states(target: Target, entropy: Sequence[int], chains: int) -> ChainState:
    """Stacked, in NumPy. A chain depends on the entropy and its own number alone."""

    def start(chain: int) -> ChainState:
        generator = np.random.default_rng([*entropy, chain, 1])
        fields: tuple[Any, ...] = (
            generator.integers(2**32, size=2, dtype=np.uint32),
            np.asarray(target.space.widest)[chain % len(target.space.widest)],
            _START_SPREAD * generator.normal(size=target.start.size),
            np.float64(np.nan),
            np.full(4, np.log(_START_STEP_SIZE)),
        )
        return ChainState(*fields)

    return jax.tree.map(lambda *leaves: np.stack(leaves), *map(start, range(chains)))


def blank_draws(state: ChainState, rows: int) -> Draws:
    """Zeros, with an axis of `rows` after any leading axes of `state`."""
    number, vector = state.log_density, state.whitened
    like = (
        state.included,
        vector,
        vector,
        vector,
        number,
        number,
        number > 0,
        number.astype(jnp.int32),
        number,
    )
    return Draws(
        *(jnp.zeros((*number.shape, rows, *x.shape[number.ndim :]), x.dtype) for x in like)
    )


def advance(
    target: Target, tuning: Tuning, first: Array, count: Array, state: ChainState, rows: int = CHUNK
) -> tuple[ChainState, Draws]:
    """Run iterations first to first + count. Only `count` of the `rows` returned are draws."""
    every, fresh_jumps, listed_jumps, local_jumps = tuning.schedule
    target, trajectory = tuning.atlas.centred(target), tuning.trajectory
    dtype, adapting = state.whitened.dtype, tuning.windows[0] > 0
    no_step = StepInfo(jnp.array(False), jnp.int32(0), jnp.zeros((), dtype))

    def rng(iteration: Array, step: Array | int) -> Array:
        # Threefry's streams are independent for any distinct keys, so these need no hashing.
        return as_key(state.seed + jnp.stack([iteration, step]).astype(jnp.uint32))

    def iterate(
        row: Array, carry: tuple[JumpState, Array, Draws]
    ) -> tuple[JumpState, Array, Draws]:
        (at, averages, draws), iteration = carry, first + row

        def one_jump(index: Array, carry: tuple[JumpState, Array]) -> tuple[JumpState, Array]:
            fresh, local = index < fresh_jumps, index >= fresh_jumps + listed_jumps
            key = rng(iteration, index + 1)
            at, chance = jump(key, target, tuning.atlas, tuning.spread, carry[0], fresh, local)
            return at, carry[1] + jnp.where(fresh, chance / fresh_jumps.astype(dtype), 0.0)

        jumps = fresh_jumps + listed_jumps + local_jumps
        at, acceptance = jax.lax.fori_loop(0, jumps, one_jump, (at, jnp.zeros((), dtype)))

        step_size, leapfrogs = jnp.exp(jnp.where(adapting, averages[0], averages[1])), None
        if trajectory is not None:
            step_size, leapfrogs = trajectory.step_size, trajectory.leapfrogs(iteration // every)

        def glide() -> tuple[JumpState, StepInfo, Array]:
            moved, info = hamiltonian_step(
                rng(iteration, 0), target, tuning.spread, at, step_size, leapfrogs
            )
            since = iteration - tuning.window_start
            adapted = adapt_step_size(averages, info.acceptance, tuning.acceptance_goal, since)
            return moved, info, jnp.where(adapting, adapted, averages)

        at, info, averages = jax.lax.cond(
            iteration % every == 0, glide, lambda: (at, no_step, averages)
        )
        position = at.frame.position(at.whitened)
        own = at.log_density - change_of_frame(target, at.included, at.frame, at.whitened)
        stats = (own, step_size, info.diverging, info.leapfrogs, acceptance)
        draw = Draws(
            at.included, at.whitened, position, target.values(position, at.included), *stats
        )
        return at, averages, jax.tree.map(lambda rows, new: rows.at[row].set(new), draws, draw)

    frame = tuning.atlas.frame(target.space, state.included)
    at = JumpState(state.included, state.whitened, frame, state.log_density)
    at, averages, draws = jax.lax.fori_loop(
        0, count, iterate, (at, state.step_size_averages, blank_draws(state, rows))
    )
    return ChainState(state.seed, at.included, at.whitened, at.log_density, averages), draws

"""A Markov chain of jumps and Hamiltonian steps, advanced a chunk of draws at a time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jds_kernels.samplers.atlas import Atlas
from jds_kernels.samplers.hamiltonian import StepInfo, Trajectory, adapt_step_size, hamiltonian_step
from jds_kernels.samplers.independence import (
    Proposals,
    Spread,
    draws_at_once,
    propose,
    try_proposals,
)
from jds_kernels.samplers.jump import JumpState, change_of_frame, jump
from jds_kernels.target import Target, as_key

CHUNK = 500
# Chains begin wider than the posterior, so that R-hat can tell when they fail to meet.
_START_SPREAD = 1.5
_START_STEP_SIZE = 0.5


class Schedule(NamedTuple):
    """The steps that make one draw. They are data, so one compiled chain serves every schedule."""

    hamiltonian_every: Array  # NUTS or HMC runs at every so many draws
    jumps_every: Array  # and so do these jumps; independence steps run at every draw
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
    log_density: Array  # NaN if not known: the first step then only evaluates it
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


_Carry = tuple[JumpState, Array, Draws]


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
    every, jumps_every, listed_jumps, local_jumps = tuning.schedule
    target, trajectory = tuning.atlas.centred(target), tuning.trajectory
    dtype, adapting, block = state.whitened.dtype, tuning.windows[0] > 0, draws_at_once(target)
    no_step = StepInfo(jnp.array(False), jnp.int32(0), jnp.zeros((), dtype))

    def rng(iteration: Array, step: Array | int) -> Array:
        # Threefry's streams are independent for any distinct keys, so these need no hashing.
        return as_key(state.seed + jnp.stack([iteration, step]).astype(jnp.uint32))

    def iterate(row: Array, proposals: Proposals, carry: _Carry) -> _Carry:
        (at, averages, draws), iteration = carry, first + row
        own = jax.tree.map(lambda x: x[row % block], proposals)
        at, acceptance = try_proposals(tuning.atlas, tuning.spread, at, own)

        def one_jump(index: Array, at: JumpState) -> JumpState:
            return jump(rng(iteration, index + 2), target, tuning.atlas, at, index >= listed_jumps)

        if at.included.size:
            jumps = jnp.where(iteration % jumps_every == 0, listed_jumps + local_jumps, 0)
            at = jax.lax.fori_loop(0, jumps, one_jump, at)
        step_size, leapfrogs = jnp.exp(jnp.where(adapting, averages[0], averages[1])), None
        if trajectory is not None:
            step_size, leapfrogs = trajectory.step_size, trajectory.leapfrogs(iteration // every)

        def glide() -> tuple[JumpState, StepInfo, Array]:
            moved, info = hamiltonian_step(
                rng(iteration, 0), target, tuning.spread, at, step_size, leapfrogs
            )
            since = (iteration - tuning.window_start) // every
            adapted = adapt_step_size(averages, info.acceptance, tuning.acceptance_goal, since)
            return moved, info, jnp.where(adapting, adapted, averages)

        at, info, averages = jax.lax.cond(
            iteration % every == 0, glide, lambda: (at, no_step, averages)
        )
        stats = (at.log_density, step_size, info.diverging, info.leapfrogs, acceptance)
        # The values' place holds the frame's diagonal for now: what follows from it is done at
        # once.
        draw = Draws(
            at.included,
            at.whitened,
            at.frame.position(at.whitened),
            jnp.diagonal(at.frame.root),
            *stats,
        )
        return at, averages, jax.tree.map(lambda rows, new: rows.at[row].set(new), draws, draw)

    def run_block(index: Array, carry: _Carry) -> _Carry:
        start = index * block
        rngs = jax.vmap(lambda row: rng(first + row, 1))(
            start + jnp.arange(block, dtype=start.dtype)
        )
        proposals = propose(rngs, target, tuning.atlas, tuning.spread, carry[0])
        return jax.lax.fori_loop(
            start,
            jnp.minimum(start + block, count),
            lambda row, x: iterate(row, proposals, x),
            carry,
        )

    def finish(draw: Draws) -> Draws:
        change = change_of_frame(target, draw.included, draw.values, draw.whitened)
        return draw._replace(
            values=target.values(draw.position, draw.included),
            log_density=draw.log_density - change,
        )

    frame = tuning.atlas.frame(target.space, state.included)
    at = JumpState(state.included, state.whitened, frame, state.log_density)
    carry = at, state.step_size_averages, blank_draws(state, rows)
    at, averages, draws = jax.lax.fori_loop(0, (count + block - 1) // block, run_block, carry)
    finished = jax.lax.map(finish, draws) if target.prior.effects else jax.vmap(finish)(draws)
    return ChainState(state.seed, at.included, at.whitened, at.log_density, averages), finished

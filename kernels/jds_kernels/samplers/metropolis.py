"""The sampler of Oedekoven et al. (2014): pilot-tuned single-site random walks, explicit site
effects, and jumps that add or delete one term while the rest is held.

It uses no gradient, mode or quadrature over sites, so it is an independent check on the fast path.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.stats import norm

from jds_kernels.samplers.chain import CHUNK, initial_states
from jds_kernels.samplers.laplace import initial_frame
from jds_kernels.target import Target, as_key

SWEEPS_PER_DRAW = 10
_ACCEPTANCE_GOAL = 0.44
_START_SPREAD = 0.1


class Pilot(NamedTuple):
    """What the pilot runs in the widest models have shown. While one runs, there are no jumps."""

    running: Array  # which widest model the pilot is in, or -1 once tuning is frozen
    began: Array  # the iteration at which it began
    mean: Array  # (widest models, parameters)
    sd: Array
    moves: Array  # (moves, switches): each is tried once a sweep


class Walker(NamedTuple):
    seed: Array
    included: Array
    position: Array  # before iteration 0, its offset from the start in whitened units
    effects: Array
    log_steps: Array
    log_effect_steps: Array


class Walk(NamedTuple):
    included: Array
    position: Array
    values: Array


def initial_walkers(target: Target, seed: int, chains: int) -> Walker:
    states = initial_states(target, [seed], chains)
    effects: Any = np.zeros((chains, *target.likelihood.effect_shape(target.data)))
    offsets = _START_SPREAD * states.whitened
    return Walker(states.seed, states.included, offsets, effects, 0 * offsets - 2, effects - 1)


def walk(
    target: Target, pilot: Pilot, first: Array, count: Array, walker: Walker
) -> tuple[Walker, Walk]:
    """Run iterations first to first + count. Only `count` of the CHUNK rows returned are draws."""
    space, size, tuning = target.space, walker.position.size, pilot.running >= 0
    start = initial_frame(target)
    moves = jnp.concatenate([jnp.zeros((size, walker.included.size), bool), pilot.moves])

    def terms(position: Array, included: Array, effects: Array) -> tuple[Array, Array]:
        values = target.values(position, included)
        common, by_site = target.likelihood.explicit_terms(values, included, target.data, effects)
        return common + target.log_prior(position, included), by_site

    def guide(included: Array) -> tuple[Array, Array]:
        inside = (space.widest | ~included[None]).all(axis=1).argmax()
        return pilot.mean[inside], pilot.sd[inside]

    def propose(at: Walker, index: Array, noise: Array) -> tuple[Array, Array, Array]:
        """A step in one parameter, or past the last of them a jump; and its log proposal ratio."""
        included = at.included ^ moves[index]
        had, has = space.active(at.included), space.active(included)
        (old_mean, old_sd), (new_mean, new_sd) = guide(at.included), guide(included)
        step = (
            (jnp.arange(size) == index) * jnp.exp(at.log_steps) * jnp.diagonal(start.root) * noise
        )
        # Between keys, what is shared moves by the difference of the pilots' means.
        position = jnp.where(
            has & ~had, new_mean + new_sd * noise, at.position + step + (new_mean - old_mean)
        )
        born = jnp.where(has & ~had, norm.logpdf(position, new_mean, new_sd), 0).sum()
        return (
            position,
            included,
            jnp.where(had & ~has, norm.logpdf(at.position, old_mean, old_sd), 0).sum() - born,
        )

    def sweep(number: Array, at: Walker) -> Walker:
        keys = jax.random.split(jax.random.fold_in(as_key(at.seed), number), 4)
        noise, tests = (
            jax.random.normal(keys[0], (len(moves), size)),
            jax.random.uniform(keys[1], (len(moves),)),
        )
        gain = jnp.where(tuning, (1 + (number - pilot.began * SWEEPS_PER_DRAW) / 10) ** -0.6, 0)

        # Given the rest the sites are independent, so all their single-site steps go at once.
        effects = at.effects + jnp.exp(at.log_effect_steps) * jax.random.normal(
            keys[2], at.effects.shape
        )
        (common, _), (held, moved) = jax.lax.map(
            lambda x: terms(at.position, at.included, x), jnp.stack([at.effects, effects])
        )
        taken = jax.random.uniform(keys[3], held.shape) < jnp.exp(moved - held)
        log_effect_steps = at.log_effect_steps + gain * (taken[None] - _ACCEPTANCE_GOAL)
        at = at._replace(
            effects=jnp.where(taken[None], effects, at.effects), log_effect_steps=log_effect_steps
        )

        def update(index: Array, at: Walker, height: Array) -> tuple[Walker, Array]:
            position, included, log_ratio = propose(at, index, noise[index])
            common, by_site = terms(position, included, at.effects)
            proposed = common + by_site.sum()
            taken = tests[index] < jnp.exp(proposed - height + log_ratio)
            at = at._replace(
                position=jnp.where(taken, position, at.position),
                included=jnp.where(taken, included, at.included),
                log_steps=at.log_steps.at[index].add(
                    gain * (taken - _ACCEPTANCE_GOAL), mode="drop"
                ),
            )
            return at, jnp.where(taken, proposed, height)

        def visit(index: Array, carry: tuple[Walker, Array]) -> tuple[Walker, Array]:
            due = jnp.where(index < size, space.active(carry[0].included)[index % size], ~tuning)
            return jax.lax.cond(due, update, lambda _, *carry: carry, index, *carry)

        return jax.lax.fori_loop(
            0, len(moves), visit, (at, common + jnp.where(taken, moved, held).sum())
        )[0]

    def iterate(row: Array, carry: tuple[Walker, Walk]) -> tuple[Walker, Walk]:
        begin = (first + row) * SWEEPS_PER_DRAW
        at = jax.lax.fori_loop(begin, begin + SWEEPS_PER_DRAW, sweep, carry[0])
        draw = Walk(at.included, at.position, target.values(at.position, at.included))
        return at, jax.tree.map(lambda rows, new: rows.at[row].set(new), carry[1], draw)

    walker = walker._replace(
        position=jnp.where(first == 0, start.position(walker.position), walker.position),
        included=jnp.where(tuning, space.widest[pilot.running], walker.included),
    )
    blank = (
        jnp.zeros((CHUNK, x.size), x.dtype)
        for x in (walker.included, walker.position, walker.position)
    )
    return jax.lax.fori_loop(0, count, iterate, (walker, Walk(*blank)))

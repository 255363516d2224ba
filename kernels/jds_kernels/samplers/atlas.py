"""A whitening frame for every model of a space, and the search for the models with mass."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jds_kernels.model_space import MOST_ENUMERATED, ModelSpace, model_tags
from jds_kernels.samplers.laplace import (
    Frame,
    Laplace,
    condition,
    find_mode,
    initial_frame,
    log_evidence,
)
from jds_kernels.target import Target

_MOST_LISTED = 128
_MOST_NUMBERS = 4_000_000  # in their frames
_FEWEST_LISTED = 8
# Models further below the best than this, in log evidence, are left to local moves.
_REACH = 9.0
_UNIFORM_SHARE = 0.05


class Atlas(NamedTuple):
    """Listed models have a frame of their own. The rest borrow from a widest model.

    Any frames and proposal chances leave the jump exact; good ones make it quick.
    """

    models: Array  # (listed, switches); rows with no chance are padding
    frames: Frame
    chances: Array  # (listed,)
    widest: Laplace  # the fits of the space's widest models

    def locate(self, included: Array) -> tuple[Array, Array]:
        """Whether the model is listed, and where."""
        matches = (self.models == included[None]).all(axis=1) & (self.chances > 0)
        return matches.any(), matches.argmax()

    def frame(self, space: ModelSpace, included: Array) -> Frame:
        if not included.size:
            return _row(self.frames, 0)
        listed, index = self.locate(included)
        return jax.lax.cond(
            listed, lambda: _row(self.frames, index), lambda: _borrow(space, self.widest, included)
        )

    def chance(self, included: Array) -> Array:
        """Of being proposed from the list."""
        return ((self.models == included[None]).all(axis=1) * self.chances).sum()

    def entry(self, index: Array) -> tuple[Array, Frame]:
        place = index if len(self.chances) > 1 else 0
        return self.models[place], _row(self.frames, place)

    def best(self) -> tuple[Array, Frame]:
        return self.entry(self.chances.argmax())

    def centred(self, target: Target) -> Target:
        """The target, centred on the best mode if its precision needs that."""
        included, frame = self.best()
        return (
            target if frame.origin.dtype == jnp.float64 else target.centred(frame.origin, included)
        )


class _Search(NamedTuple):
    atlas: Atlas  # its chances hold the log evidence
    fitted: Array
    seen: Array  # (room, switches): every model met so far
    scores: Array  # their rough log evidence; minus infinity once refitted
    met: Array


def blank_atlas(target: Target) -> Atlas:
    """Of the shapes that `explore` returns."""
    size, (alternatives, switches) = target.start.size, target.space.widest.shape
    listed = max(min(2**switches, _MOST_LISTED, _MOST_NUMBERS // max(size, 1) ** 2), alternatives)

    def frames(count: int) -> Any:
        arrays: Any = np.zeros((count, size)), np.tile(np.eye(size), (count, 1, 1))
        return Frame(*arrays)

    (vector, matrix), number = frames(alternatives), np.zeros(alternatives)
    widest: Any = (frames(alternatives), matrix, vector, number, number, number > 0)
    fields: Any = np.zeros((listed, switches), bool), frames(listed), np.full(listed, -np.inf)
    return Atlas._make([*fields, Laplace._make(widest)])


def explore(target: Target) -> Atlas:
    """Best-first search: refit the model that scores best, then score its neighbours.

    A score takes one evaluation, at the mode that the widest model's Gaussian predicts.
    """
    space, blank = jax.tree.map(jnp.asarray, (target.space, blank_atlas(target)))
    (alternatives, switches), listed = space.widest.shape, len(blank.chances)
    beginning = initial_frame(target)
    if not switches:
        fits = jax.tree.map(lambda leaf: leaf[None], find_mode(target, space.widest[0], beginning))
        return Atlas(space.widest, fits.frame, jnp.ones(1), fits)

    def refit(search: _Search) -> _Search:
        atlas, index, next_best = search.atlas, search.fitted, search.scores.argmax()
        is_widest = index < alternatives
        included = search.seen[jnp.where(is_widest, index, next_best)]
        start = jax.lax.cond(
            is_widest, lambda: beginning, lambda: _borrow(space, atlas.widest, included)
        )
        fit = find_mode(target, included, start)
        # A write past the end is dropped, so only the widest models reach `widest`.
        atlas = _put(atlas, index, Atlas(included, fit.frame, _sound(fit.log_evidence), fit))
        scores = search.scores.at[next_best].set(-jnp.inf)
        around = atlas.models[jnp.where(is_widest, atlas.chances.argmax(), index)]
        search = search._replace(atlas=atlas, fitted=index + 1, scores=scores)
        return _score(target, search, around[None] ^ space.search_moves, index >= alternatives - 1)

    def unfinished(search: _Search) -> Array:
        waiting, fitted = search.scores.max(), search.fitted
        promising = (waiting > search.atlas.chances.max() - _REACH) | (fitted < _FEWEST_LISTED)
        return (fitted < alternatives) | ((fitted < listed) & (waiting > -jnp.inf) & promising)

    room = alternatives + len(space.search_moves) * (1 if switches <= MOST_ENUMERATED else listed)
    seen = jnp.zeros((room, switches), bool).at[:alternatives].set(space.widest)
    first = _Search(blank, jnp.array(0), seen, jnp.full(room, -jnp.inf), jnp.array(alternatives))
    atlas = jax.lax.while_loop(unfinished, refit, first).atlas
    near = atlas.chances > atlas.chances.max() - _REACH - 1
    mass = jax.nn.softmax(atlas.chances, where=near)
    return atlas._replace(chances=(1 - _UNIFORM_SHARE) * mass + _UNIFORM_SHARE * near / near.sum())


def _score(target: Target, search: _Search, candidates: Array, ready: Array) -> _Search:
    """Add the valid candidates that are new. Two models with one tag would only cost a score."""
    tags, seen = model_tags(candidates), model_tags(search.seen)
    known = (tags[:, None] == seen[None]) & (jnp.arange(len(seen)) < search.met)[None]
    new = ready & ~known.any(axis=1) & jax.vmap(target.space.allows)(candidates)
    rank = jnp.cumsum(new)

    def add(index: Array, lists: tuple[Array, Array]) -> tuple[Array, Array]:
        included = candidates[(rank > index).argmax()]
        frame = _borrow(target.space, search.atlas.widest, included)
        height = target.log_density(frame.origin, included)
        score = log_evidence(height, frame, target.space.active(included))
        return _put(lists, search.met + index, (included, _sound(score)))

    seen, scores = jax.lax.fori_loop(0, rank[-1], add, (search.seen, search.scores))
    return search._replace(seen=seen, scores=scores, met=search.met + rank[-1])


def _borrow(space: ModelSpace, fits: Laplace, included: Array) -> Frame:
    inside = (space.widest | ~included[None]).all(axis=1).argmax()
    return condition(_row(fits, inside), space.active(included))


def _row(stacks: Any, index: Array | int) -> Any:
    return jax.tree.map(lambda stack: stack[index], stacks)


def _put(stacks: Any, index: Array, rows: Any) -> Any:
    return jax.tree.map(lambda stack, row: stack.at[index].set(row, mode="drop"), stacks, rows)


def _sound(log_evidence: Array) -> Array:
    return jnp.where(jnp.isfinite(log_evidence), log_evidence, -jnp.inf)

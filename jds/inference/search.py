"""The search for the models with posterior mass, which fills the jump's Atlas."""

import itertools
from typing import Any

import jax
import numpy as np

from jds.inference.programs import Program, in_threads, on_device
from jds_kernels.samplers.atlas import Atlas, rough_evidence
from jds_kernels.samplers.laplace import Frame, Laplace, find_mode, initial_frame
from jds_kernels.target import Target

_MOST_LISTED = 64
_MOST_REFITTED = 160
_FEWEST_REFITTED = 8
_MOST_ENUMERATED_SWITCHES = 10
# Models further below the best than this, in log evidence, are left to local moves.
_REACH = 9.0
_UNIFORM_SHARE = 0.05


def search_requests(target: Target) -> list[tuple[Any, ...]]:
    """The programs that `build_atlas` takes, in order."""
    blank = blank_atlas(target)
    included, frame = blank.widest[0], jax.tree.map(lambda stack: stack[0], blank.frames)
    requests = [(find_mode, target, included, frame), (initial_frame, target)]
    if included.size:
        requests.append((rough_evidence, target, blank.widest, blank.widest_fits, included))
    return requests


def blank_atlas(target: Target) -> Atlas:
    """An Atlas of the right shapes, so that the sampler can be compiled before the search."""
    vector, matrix = np.zeros(target.start.size), np.eye(target.start.size)
    fields: tuple[Any, ...] = (vector, matrix, np.float64(0), np.bool_(False))
    vector, matrix, number, flag = fields
    fit = Laplace(Frame(vector, matrix), matrix, vector, number, number, flag)
    widest = _widest(jax.device_get(target.space))
    return _assemble(target, widest, {model.tobytes(): fit for model in widest})


def build_atlas(
    target: Target, find: Program, initial: Program, score: Program | None = None
) -> Atlas:
    """Best-first search: refit the model that scores best, then score its neighbours."""
    space = jax.device_get(target.space)
    widest, start = _widest(space), initial(target)
    found = in_threads(lambda model: find(target, model, start), widest)
    fits = {model.tobytes(): fit for model, fit in zip(widest, found, strict=True)}
    if score is None:
        return _assemble(target, widest, fits)

    bases, moves = on_device((widest, _stack(found))), _moves(space)
    switches = widest.shape[1]
    if switches <= _MOST_ENUMERATED_SWITCHES:
        frontier = np.array(list(itertools.product([False, True], repeat=switches)))
    else:
        frontier = np.vstack([model ^ moves[0] for model in widest])
    waiting: dict[bytes, float] = {}
    while True:
        for model in frontier[space.allows(frontier)]:
            if (name := model.tobytes()) not in fits and name not in waiting:
                waiting[name] = _finite(score(target, *bases, model)[0])
        if not waiting or len(fits) >= _MOST_REFITTED:
            break
        name = max(waiting, key=waiting.__getitem__)
        best = max(_finite(fit.log_evidence) for fit in fits.values())
        if waiting.pop(name) < best - _REACH and len(fits) >= _FEWEST_REFITTED:
            break
        model = np.frombuffer(name, bool)
        fits[name] = find(target, model, score(target, *bases, model)[1])
        frontier = model ^ moves[0]
    return _assemble(target, widest, fits)


def _assemble(target: Target, widest: np.ndarray, fits: dict[bytes, Laplace]) -> Atlas:
    size = _MOST_LISTED if widest.size else 1
    ranked = sorted(fits, key=lambda name: -_finite(fits[name].log_evidence))[:size]
    evidence = np.array([_finite(fits[name].log_evidence) for name in ranked])
    near = (
        evidence > evidence[0] - _REACH - 1 if evidence[0] > -1e300 else np.arange(len(ranked)) == 0
    )
    mass = np.exp(evidence - evidence[0]) * near
    chances = (1 - _UNIFORM_SHARE) * mass / mass.sum() + _UNIFORM_SHARE * near / near.sum()
    ranked += ranked[:1] * (size - len(ranked))
    neighbours, distant = _moves(jax.device_get(target.space))
    # Three local moves in four add or delete, so that the many swaps do not crowd them out.
    move_chances = [np.full(len(moves), 1 / max(len(moves), 1)) for moves in (neighbours, distant)]
    fields: tuple[Any, ...] = (
        np.array([np.frombuffer(name, bool) for name in ranked]),
        _stack([fits[name].frame for name in ranked]),
        np.pad(chances, (0, size - len(chances))),
        widest,
        _stack([fits[model.tobytes()] for model in widest]),
        np.vstack([neighbours, distant]),
        np.concatenate([move_chances[0], move_chances[1] / 3]),
    )
    return Atlas(*fields)


def _widest(space: Any) -> np.ndarray:
    """Every term, with each combination of alternatives."""
    terms, single = ~space.choices.any(axis=0), np.eye(len(space.log_odds), dtype=bool)
    combinations = itertools.product(*(np.flatnonzero(group) for group in space.choices))
    return np.array([terms | single[list(chosen)].any(axis=0) for chosen in combinations])


def _moves(space: Any) -> tuple[np.ndarray, np.ndarray]:
    """Flips of a term (alone or with all it needs) or between alternatives; and of two terms."""
    switches = len(space.log_odds)
    single, terms = np.eye(switches, dtype=bool), ~space.choices.any(axis=0)
    first, second = np.triu_indices(switches, 1)
    pairs = single[first] | single[second]
    rivals = (space.choices[:, first] & space.choices[:, second]).any(axis=0)
    families = (single | space.requires)[space.requires.any(axis=1)]
    return np.vstack([single[terms], families, pairs[rivals]]), pairs[terms[first] & terms[second]]


def _stack(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def _finite(log_evidence: Any) -> float:
    return float(log_evidence) if np.isfinite(log_evidence) else -1e300

"""Warm-up: brief where the Laplace approximation is good, in growing windows where it is not."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jds.inference.chains import Chains
from jds_kernels.samplers.atlas import Atlas
from jds_kernels.samplers.chain import Draws, Schedule, Tuning
from jds_kernels.samplers.jump import Spread

FIRST_WINDOW = 100
_LATER_ITERATIONS = 800
_LATER_SHARES = (1, 2, 4, 1)
# From this acceptance up, fresh draws are nearly independent and NUTS need only guard the tails.
_GOOD_ACCEPTANCE = 0.55
_NUTS_EVERY_IF_GOOD = 12


def initial_tuning(atlas: Atlas) -> Tuning:
    size, switches = atlas.frames.origin.shape[1], atlas.models.shape[1]
    spread = _spread(np.zeros(size), np.eye(size))
    fields: tuple[Any, ...] = (
        _schedule(1, 2, min(switches, 1), switches),
        np.float64(0.8),
        np.int32(0),
    )
    return Tuning(atlas, spread, *fields)


def warm_up(
    chains: Chains, atlas: Atlas, iterations: int | None, report: Callable[[int], None]
) -> tuple[Tuning, Draws]:
    """Run the chains, for `iterations` if given. Returns the frozen tuning and the last window."""
    tuning = initial_tuning(atlas)
    first = min(FIRST_WINDOW, iterations or FIRST_WINDOW)
    draws = _settled(chains.run(tuning, first, report))
    # Adaptation tries step sizes that are far too long; only divergences at a usual one count.
    diverged = (draws.diverging & (draws.step_size <= np.median(draws.step_size))).any()
    good = bool(draws.fresh_acceptance.mean() >= _GOOD_ACCEPTANCE and not diverged)
    later = iterations - first if iterations else 0 if good else _LATER_ITERATIONS

    replace: Any = Tuning._replace
    if good or later < 2 * FIRST_WINDOW:
        if later:
            draws = chains.run(tuning, later, report)
        tuning = replace(tuning, spread=_spread(_shrunken_mean(draws), tuning.spread.root))
    else:
        edges = np.rint(later * np.cumsum([0, *_LATER_SHARES]) / sum(_LATER_SHARES)).astype(int)
        for length in np.diff(edges):
            tuning = Tuning(
                _learn_chances(atlas, draws),
                _spread(_shrunken_mean(draws), np.linalg.cholesky(_shrunken_covariance(draws))),
                tuning.schedule,
                *_numbers(0.9, chains.iteration),
            )
            draws = _settled(chains.run(tuning, int(length), report))
    schedule = _final_schedule(tuning.atlas, draws, good)
    return replace(tuning, schedule=schedule, window=np.int32(-1)), draws


def _numbers(acceptance_goal: float, window: int) -> tuple[Any, Any]:
    return np.float64(acceptance_goal), np.int32(window)


def _settled(draws: Draws) -> Draws:
    """Without the start of a window, when the step size is still far off."""
    return Draws(*(leaf[:, leaf.shape[1] // 4 :] for leaf in draws))


def _final_schedule(atlas: Atlas, draws: Draws, good: bool) -> Schedule:
    switches = atlas.models.shape[1]
    unlisted = 1 - _visits(atlas, draws).sum()
    local = min(switches, 1) + math.ceil(2 * switches * max(unlisted - 0.01, 0))
    if good:
        return _schedule(_NUTS_EVERY_IF_GOOD, 2, min(switches, 1), local)
    return _schedule(1, 2, min(switches, 3), local)


def _visits(atlas: Atlas, draws: Draws) -> np.ndarray:
    """The share of draws in each listed model."""
    visits = [(draws.included == model).all(axis=-1).mean() for model in atlas.models]
    return np.where(atlas.chances > 0, visits, 0.0)


def _learn_chances(atlas: Atlas, draws: Draws) -> Atlas:
    chances = atlas.chances + _visits(atlas, draws)
    return atlas._replace(chances=chances / chances.sum())


def _pooled(draws: Draws) -> np.ndarray:
    return np.reshape(draws.whitened, (-1, draws.whitened.shape[-1]))


def _shrunken_mean(draws: Draws) -> np.ndarray:
    """James-Stein: with many parameters, the noise of a plain mean would cost more than it gains."""
    pooled = _pooled(draws)
    mean = pooled.mean(axis=0)
    return mean * max(1 - pooled.var(axis=0).sum() / len(pooled) / (mean @ mean), 0)


def _shrunken_covariance(draws: Draws) -> np.ndarray:
    pooled = _pooled(draws)
    count, size = pooled.shape
    covariance, trust = np.atleast_2d(np.cov(pooled.T)), count / (count + 20 * size)
    variances = (count * np.diagonal(covariance) + 5) / (count + 5)
    return trust * covariance + (1 - trust) * np.diag(variances)


def _spread(mean: Any, root: Any) -> Spread:
    inverse: Any = np.linalg.inv(root)
    return Spread(mean, root, inverse)


def _schedule(*counts: int) -> Schedule:
    fields: list[Any] = [np.int32(count) for count in counts]
    return Schedule(*fields)

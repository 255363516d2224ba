"""The fitted detection function as curves, and what is read from two observers' curves."""

from typing import Any

import numpy as np
import pandas as pd

from jds.inference.derived import at_draws
from jds.model.problem import Problem
from jds.results.estimates import Estimates, Posterior
from jds.survey.survey import Survey
from jds_kernels.likelihoods.profile import profile

_MOST_DRAWS = 2_000
_QUANTITIES = ("g(0)", "best distance", "g(best)")


class Curves:
    """Means over the animals that the detections stand for, as functions of the parameters."""

    def __init__(
        self, survey: Survey, problem: Problem, estimates: Estimates, group: np.ndarray
    ) -> None:
        self._problem, self._right = problem, survey.truncation[1]
        self._estimates = (
            estimates.thinned(_MOST_DRAWS) if isinstance(estimates, Posterior) else estimates
        )
        likelihood: Any = problem.target.likelihood
        rows = len(likelihood.sightings(problem.target.data)[1].number)
        self._groups = np.zeros((group.max() + 1, rows))
        self._groups[group, np.arange(len(group))] = 1
        self.distances = np.zeros(0)

    def heights(self, level: float) -> pd.DataFrame:
        """A row for each group, curve and one of `distances`, in that order."""
        table = self._estimates.summarise(lambda x: self._at(x).reshape(len(x), -1), level)
        return table.assign(upper=table["upper"].clip(upper=max(table["estimate"].max(), 1)))

    def peaks(self, level: float) -> pd.DataFrame:
        labels = self._problem.observers
        own = [0, 1, 2] if len(labels) == 3 else [-1]

        def quantities(reported: np.ndarray) -> np.ndarray:
            heights = self._at(reported)[:, 0, own]
            return np.stack([heights[..., 0], *_peak(self.distances, heights)], axis=2).reshape(
                len(heights), -1
            )

        index = pd.Index([f"{what} of {label}" for label in labels for what in _QUANTITIES])
        table = self._estimates.summarise(quantities, level).set_axis(index)
        return table.assign(
            upper=np.minimum(table["upper"], np.tile([1, self._right, 1], len(labels)))
        )

    def _at(self, reported: np.ndarray) -> np.ndarray:
        models = self._estimates.rows()[1]
        if len(models) != len(reported):
            resampled = getattr(self._estimates, "resampled", None)
            models = resampled.rows()[1] if resampled else models.repeat(len(reported), 0)
        draws = self._problem.values(reported), models
        pieces = list(at_draws(profile, self._problem.target, (self._groups,), draws))
        self.distances = pieces[0][0][0] * self._right
        return np.concatenate([heights for _, heights in pieces])


def _peak(distances: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By the parabola through the highest point and its neighbours, unless that is at an end."""
    highest = heights.argmax(axis=-1)
    middle = highest.clip(1, len(distances) - 2)
    a, b, c = (distances[middle + step] for step in (-1, 0, 1))
    u, v, w = (
        np.take_along_axis(heights, (middle + step)[..., None], -1)[..., 0] for step in (-1, 0, 1)
    )
    slope = (v - u) / (b - a)
    bend = np.minimum(((w - v) / (c - b) - slope) / (c - a), -1e-300)
    place = np.clip((a + b - slope / bend) / 2, a, c)
    top, inside = u + (place - a) * (slope + bend * (place - b)), highest == middle
    return np.where(inside, place, distances[highest]), np.where(inside, top, heights.max(axis=-1))

"""Between a Survey and the arrays that the integrated likelihood takes, both ways."""

import math
from typing import Any

import jax
import numpy as np
import pandas as pd

from jds.errors import InputError
from jds.model.detection import sightings
from jds.model.problem import padded
from jds.survey.files import MOST_ROWS
from jds.survey.survey import Survey
from jds_kernels.likelihoods.distance import DistanceData, Observed

_FEWEST_ROWS = 1024


def exposure(survey: Survey) -> np.ndarray:
    """By surveyed sample: what turns the key's integral, in truncation distances, into an area."""
    reach = survey.truncation[1] ** survey._dimensions * survey.units.area_factor(survey.transect)
    effort = (survey._samples["effort"] * survey._samples["fraction"]).to_numpy()[survey._surveyed]
    return effort * reach * (2 * math.pi if survey.transect == "point" else 2)


def covered_area(survey: Survey) -> np.ndarray:
    """By surveyed sample: between the truncation distances."""
    (left, right), dimensions = survey.truncation, survey._dimensions
    return exposure(survey) * (1 - (left / right) ** dimensions) / dimensions


class DistanceArrays:
    """For surveys of one design."""

    def __init__(self, design: Survey, layout: Any) -> None:
        self._design, self._layout = design, layout

    def of(self, survey: Survey) -> DistanceData:
        rows, surveyed = survey._detections, self._design._surveyed
        if survey.cutpoints and not survey._clustered:
            rows = rows.groupby(["sample", "bin"], as_index=False)["number"].sum()
        sample = np.searchsorted(surveyed, rows["sample"].to_numpy()).astype(np.int32)
        counts = survey._samples["count"].to_numpy(float)[surveyed]
        arrays: tuple[Any, ...] = (
            padded(counts, 0),
            padded(np.bincount(self._layout.sample_site[: len(counts)], counts), 0),
            sightings(survey, rows, self._layout.sample_class[sample]),
            padded(sample),
            padded(rows["size"].to_numpy(float) - 1) if survey._clustered else None,
        )
        return DistanceData(self._layout, Observed(*arrays))

    def to_survey(self, data: Any) -> Survey | None:
        """The design with simulated detections, or None if they outgrew the arrays."""
        design, (_, place, number) = self._design, data.observed.rows
        if np.isnan(number).any():
            return None
        real = number > 0
        columns = {"sample": design._surveyed[data.observed.sample[real]]}
        if design.cutpoints:
            columns["bin"] = place[real].astype(int)
        else:
            distance = design.truncation[1] * np.exp(place[real].astype(float))
            columns["distance"] = distance.clip(*design.truncation)
        columns["number"] = number[real].astype(int)
        if design._clustered:
            columns["size"] = data.observed.companions[real].astype(float) + 1
        return design._with_detections(pd.DataFrame(columns))

    def with_room(self, data: Any) -> DistanceData:
        """With rows for half as many detections again as the counts come to."""
        counts = data.observed.sample_count
        if not counts.sum() <= MOST_ROWS or counts.min() < 0:
            raise InputError(
                f"The simulated survey is over the limit of {MOST_ROWS:,} detections. Check that "
                "the true density is on the log scale, per the survey's unit of area."
            )
        rows = max(1 << int(1.5 * counts.sum()).bit_length(), _FEWEST_ROWS)
        by_row = jax.tree.map(lambda leaf: np.zeros(rows, leaf.dtype), data.observed[2:])
        return DistanceData(self._layout, Observed(*data.observed[:2], *by_row))

"""A Survey and its predictors as the arrays that the distance likelihood takes."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jds.errors import InputError
from jds.model.parameters import Predictor
from jds.model.problem import padded
from jds.survey.files import MOST_ROWS
from jds.survey.survey import Survey
from jds.survey.table import group_rows
from jds_kernels.detection.areas import NEAREST
from jds_kernels.likelihoods.distance import DistanceData, Layout, Linear, Observed

_FEWEST_ROWS = 1024


def exposure(survey: Survey) -> np.ndarray:
    """By surveyed sample: what turns the key's integral, in truncation distances, into an area."""
    reach = survey.truncation[1] ** survey._dimensions * survey.units.area_factor(survey.transect)
    effort = survey._samples["effort"].to_numpy()[survey._surveyed]
    return effort * reach * (2 * math.pi if survey.transect == "point" else 2)


def distance_data(
    survey: Survey, predictors: Mapping[str, Predictor], has_shape: bool, site: np.ndarray
) -> DistanceData:
    scale, density = predictors["detection"], predictors["density"]
    shape, size = predictors.get("shape"), predictors.get("size")
    key_class, first = group_rows(*(x for p in (scale, shape) if p for x in (*p.raw.T, p.offset)))
    log_truncation = math.log(survey.truncation[1])
    constant = np.ones((1, int(has_shape))), np.zeros(1)
    arrays: tuple[Any, ...] = (
        padded(exposure(survey), 0),
        padded(key_class.astype(np.int32)),
        padded(site.astype(np.int32)),
        np.array(survey.cutpoints or survey.truncation)[:, None] / survey.truncation[1],
        np.float64(log_truncation),
    )
    layout = Layout(
        _linear(scale.matrix[first], scale.offset[first] - log_truncation),
        _linear(shape.matrix[first], shape.offset[first]) if shape else _linear(*constant),
        _linear(density.matrix, density.offset),
        _linear(size.matrix, size.offset) if size else None,
        *arrays,
    )
    return DistanceData(layout, _observed(survey, site, key_class, size is not None))


def _linear(matrix: np.ndarray, offset: np.ndarray) -> Linear:
    arrays: tuple[Any, ...] = np.ascontiguousarray(padded(matrix.T)), padded(offset)
    return Linear(*arrays)


def _observed(survey: Survey, site: np.ndarray, key_class: np.ndarray, sized: bool) -> Observed:
    rows = survey._detections
    if survey.cutpoints and not sized:
        rows = rows.groupby(["sample", "bin"], as_index=False)["number"].sum()
    if survey.cutpoints:
        place = rows["bin"].to_numpy(np.int32)
    else:
        place = np.log(np.maximum(rows["distance"].to_numpy() / survey.truncation[1], NEAREST))
    sample = np.searchsorted(survey._surveyed, rows["sample"]).astype(np.int32)
    counts = survey._samples["count"].to_numpy(float)[survey._surveyed]
    arrays: tuple[Any, ...] = (
        padded(counts, 0),
        padded(np.bincount(site, counts), 0),
        padded(sample),
        padded(key_class[sample].astype(np.int32)),
        padded(place),
        padded(rows["number"].to_numpy(float), 0),
        padded(rows["size"].to_numpy(float) - 1) if sized else None,
    )
    return Observed(*arrays)


def to_survey(design: Survey, data: Any) -> Survey | None:
    """The design with simulated detections, or None if they outgrew the arrays."""
    seen = data.observed
    if np.isnan(seen.number).any():
        return None
    real = seen.number > 0
    columns = {"sample": design._surveyed[seen.sample[real]]}
    if design.cutpoints:
        columns["bin"] = seen.place[real].astype(int)
    else:
        distance = design.truncation[1] * np.exp(seen.place[real].astype(float))
        columns["distance"] = distance.clip(*design.truncation)
    columns["number"] = seen.number[real].astype(int)
    if seen.companions is not None:
        columns["size"] = seen.companions[real].astype(float) + 1
    counts = np.bincount(columns["sample"], columns["number"], len(design._samples)).astype(int)
    return replace(
        design, _samples=design._samples.assign(count=counts), _detections=pd.DataFrame(columns)
    )


def with_room(data: Any) -> DistanceData:
    """With rows for half as many detections again as the counts come to."""
    seen = data.observed
    total = seen.sample_count.sum()
    if not total <= MOST_ROWS or seen.sample_count.min() < 0:
        raise InputError(
            f"The simulated survey is over the limit of {MOST_ROWS:,} detections. Check that the "
            "true density is on the log scale, per the survey's unit of area."
        )
    rows = max(1 << int(1.5 * total).bit_length(), _FEWEST_ROWS)
    by_row = (None if x is None else np.zeros(rows, x.dtype) for x in seen[2:])
    return DistanceData(data.layout, Observed(seen.sample_count, seen.site_count, *by_row))  # type: ignore[arg-type]

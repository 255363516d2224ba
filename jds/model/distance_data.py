"""A Survey and its predictors as the arrays that the distance likelihood takes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jds.model.parameters import Predictor
from jds.model.problem import padded
from jds.survey.survey import Survey
from jds.survey.table import group_rows
from jds_kernels.detection.areas import NEAREST
from jds_kernels.likelihoods.distance import DistanceData, Layout, Linear, Observed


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
    constant = np.ones((len(first), int(has_shape))), np.zeros(len(first))
    arrays: tuple[Any, ...] = (
        padded(exposure(survey), 0),
        padded(key_class.astype(np.int32)),
        padded(site.astype(np.int32)),
        np.array(survey.cutpoints or survey.truncation) / survey.truncation[1],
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
        padded(rows["size"].to_numpy(float)) if sized else None,
    )
    return Observed(*arrays)

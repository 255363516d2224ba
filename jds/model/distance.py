"""The builder of the integrated distance sampling model: Survey + Model -> Problem."""

import math
from typing import Any

import numpy as np
import pandas as pd

from jds.errors import InputError
from jds.model.density import LogLinearDensity
from jds.model.design import Design
from jds.model.distributions import Distribution
from jds.model.parameters import Defaults, GivenPriors, Predictor, positive_parameter
from jds.model.problem import Problem, assemble_target, block_diagonal, padded
from jds.model.selection import build_space
from jds.model.sites import find_sites
from jds.model.spec import Model
from jds.survey.survey import Survey
from jds.survey.table import group_rows
from jds_kernels.detection.areas import NEAREST
from jds_kernels.likelihoods.distance import DistanceData, DistanceLikelihood, Layout, Linear, Observed

_SHAPE = Defaults(centre=1.0, centre_sd=0.5, effect_sd=0.3, start=1.0)
_SITE_SD = Distribution("HalfNormal", (1.0,))
_FEW_DETECTIONS = 20


def build_distance(survey: Survey, model: Model, flat: bool) -> Problem:
    """With `flat`, for maximum likelihood: the full model alone, and no priors."""
    selection = None if flat else model._selection
    keys = (model._settings["key"],) if flat else model._keys
    has_shape = "hazard-rate" in keys
    given = GivenPriors({} if flat else model._priors)
    _refuse_too_few_bins(survey, has_shape)
    samples, detections = survey.samples, survey.detections
    surveyed = np.flatnonzero(samples["effort"] > 0)
    table, counts = survey._covariates.take(surveyed), samples["count"].to_numpy(float)[surveyed]
    detections["sample"] = np.searchsorted(surveyed, detections["sample"])
    exposure = samples["effort"].to_numpy()[surveyed] * _exposure_per_effort(survey)
    notes: list[str] = []
    warnings: list[str] = []

    defaults = _defaults(survey, exposure)
    parts = ["detection", "density"] + ["shape"] * (has_shape and not model._formulas["shape"].is_constant)
    predictors = [Predictor(Design(model._formulas[p], table), table, defaults[p], given) for p in parts]
    scale, density, *shapes = predictors
    parameters = [parameter for predictor in predictors for parameter in predictor.parameters]
    if has_shape and not shapes:
        prior = Distribution("LogNormal", (_SHAPE.centre, _SHAPE.centre_sd))
        parameters.append(positive_parameter("detection.shape", prior, math.exp(_SHAPE.start), given))
    elif not has_shape and given.find("detection", "shape"):
        notes.append("The prior for detection.shape was not used: only the hazard-rate key has one.")
    linear = len(scale.parameters) + len(density.parameters)
    owners = [p.term for p in parameters[:linear]] + ["key=hazard-rate"] * len(parameters[linear:])

    place = np.where(samples["effort"] > 0, np.cumsum(samples["effort"] > 0) - 1, -1)
    labels = {"detection_probability": samples[["region", "sample"]].set_axis(place)}
    site, sd = np.arange(len(table)), None
    if group := density.design.formula.group:
        site, labels["site_effect"] = find_sites(survey, table, density.design, notes, warnings)
        sd = len(parameters)
        parameters.append(positive_parameter(f"density.sd({':'.join(group)})", _SITE_SD, 0.5, given))
        owners.append("")
    given.refuse_unused()
    space, switches = build_space(selection, {"key": keys}, [scale.design, density.design], owners)

    for predictor in predictors:
        warnings += predictor.warnings(table, counts)
    if counts.sum() < _FEW_DETECTIONS:
        warnings.append(f"There are only {counts.sum():.0f} detections; 60 or more are usual.")

    shape = (np.ones((len(table), int(has_shape))), np.zeros(len(table)))
    shape = (shapes[0].matrix, shapes[0].offset) if shapes else shape
    raw = [column for p in (scale, *shapes) for column in (*p.raw.T, p.offset)]
    key_class, first = group_rows(*raw)
    log_truncation = math.log(survey.truncation[1])
    arrays: tuple[Any, ...] = (
        padded(exposure, 0),
        padded(key_class.astype(np.int32)),
        padded(site.astype(np.int32)),
        np.array(survey.cutpoints or survey.truncation) / survey.truncation[1],
        np.float64(log_truncation),
    )
    layout = Layout(
        _linear(scale.matrix[first], scale.offset[first] - log_truncation),
        _linear(shape[0][first], shape[1][first]),
        _linear(density.matrix, density.offset),
        *arrays,
    )
    data = DistanceData(layout, _observed(survey, detections, counts, site, key_class))
    likelihood = DistanceLikelihood(keys, _dimensions(survey), bool(survey.cutpoints), bool(group))
    return Problem(
        assemble_target(likelihood, data, parameters, space, flat),
        parameters,
        block_diagonal([predictor.basis for predictor in predictors], len(parameters)),
        switches,
        LogLinearDensity(density.design, slice(len(scale.parameters), linear), sd),
        labels,
        notes,
        warnings,
    )


def _dimensions(survey: Survey) -> int:
    return 2 if survey.transect == "point" else 1


def _exposure_per_effort(survey: Survey) -> float:
    """What turns the key's integral, in units of the truncation distance, into an area."""
    reach = survey.truncation[1] ** _dimensions(survey) * survey.units.area_factor(survey.transect)
    return reach * (2 * math.pi if survey.transect == "point" else 2)


def _defaults(survey: Survey, exposure: np.ndarray) -> dict[str, Defaults]:
    """Priors come from the design alone; only the starting values look at the detections."""
    dimensions, (left, right), seen = _dimensions(survey), survey.truncation, survey._detections
    covered = exposure * (1 - (left / right) ** dimensions) / dimensions
    if survey.cutpoints:
        distance = np.convolve(survey.cutpoints, [0.5, 0.5], "valid")[seen["bin"]]
    else:
        distance = seen["distance"].to_numpy()
    spread = math.sqrt(np.average(distance**2, weights=seen["number"]) / dimensions)
    spread = max(spread, right / 100)
    seen_share = min(1.4 * spread / right, 0.9) ** dimensions
    density = seen["number"].sum() / covered.sum() / seen_share
    return {
        "detection": Defaults(math.log(right / 2), 1.5, 0.5, math.log(1.1 * spread)),
        "density": Defaults(-math.log(covered.mean()), 5.0, 1.0, math.log(density)),
        "shape": _SHAPE,
    }


def _refuse_too_few_bins(survey: Survey, has_shape: bool) -> None:
    if survey.cutpoints and len(survey.cutpoints) - 1 < 2 + has_shape:
        raise InputError(
            f"With {len(survey.cutpoints) - 1} distance bin(s), detection cannot be told apart from "
            "density. The half-normal and exponential keys need 2 bins or more, hazard-rate 3."
        )


def _linear(matrix: np.ndarray, offset: np.ndarray) -> Linear:
    arrays: tuple[Any, ...] = np.ascontiguousarray(padded(matrix.T)), padded(offset)
    return Linear(*arrays)


def _observed(
    survey: Survey, rows: pd.DataFrame, counts: np.ndarray, site: np.ndarray, key_class: np.ndarray
) -> Observed:
    if survey.cutpoints:
        rows = rows.groupby(["sample", "bin"], as_index=False)["number"].sum()
        place = rows["bin"].to_numpy(np.int32)
    else:
        place = np.log(np.maximum(rows["distance"].to_numpy() / survey.truncation[1], NEAREST))
    sample = rows["sample"].to_numpy(np.int32)
    arrays: tuple[Any, ...] = (
        padded(counts, 0),
        padded(np.bincount(site, counts), 0),
        padded(sample),
        padded(key_class[sample].astype(np.int32)),
        padded(place),
        padded(rows["number"].to_numpy(float), 0),
    )
    return Observed(*arrays)

"""The builder of the integrated distance sampling model: Survey + Model -> Problem."""

import functools
import math

import numpy as np
import pandas as pd

from jds.errors import InputError
from jds.model.density import LogLinearDensity
from jds.model.design import Design
from jds.model.distance_data import distance_data, exposure, to_survey, with_room
from jds.model.distributions import Distribution
from jds.model.parameters import Defaults, GivenPriors, Predictor, positive_parameter
from jds.model.problem import Problem, assemble_target
from jds.model.selection import build_space
from jds.model.sites import find_sites
from jds.model.spec import Model
from jds.survey.survey import Survey
from jds_kernels.likelihoods.distance import DistanceLikelihood

_SHAPE = Distribution("LogNormal", (1.0, 0.5))
_SIZE_DISPERSION = Distribution("LogNormal", (0.0, 1.5))
_SITE_SD = Distribution("HalfNormal", (1.0,))
_FEW_DETECTIONS = 20


def build_distance(survey: Survey, model: Model, flat: bool) -> Problem:
    """With `flat`, for maximum likelihood: the full model alone, and no priors."""
    keys = (model._settings["key"],) if flat else model._keys
    has_shape, formulas = "hazard-rate" in keys, model._formulas
    given = GivenPriors({} if flat else model._priors)
    _refuse_unidentified(survey, model, has_shape)
    table = survey._covariates.take(survey._surveyed)
    notes: list[str] = []
    warnings = _data_warnings(survey)

    defaults = _defaults(survey)
    wanted = {"shape": has_shape and not formulas["shape"].is_constant, "size": survey._clustered}
    predictors = {
        part: Predictor(Design(formula, table), table, defaults[part], given)
        for part, formula in formulas.items()
        if wanted.get(part, True)
    }
    scale, density, size = predictors["detection"], predictors["density"], predictors.get("size")
    shapes = list(predictors["shape"].parameters) if "shape" in predictors else []
    if has_shape and not shapes:
        shapes = [positive_parameter("detection.shape", _SHAPE, math.e, given)]
    elif not has_shape and given.find("detection", "shape"):
        notes.append(
            "The prior for detection.shape was not used: only the hazard-rate key has one."
        )
    parameters = [*scale.parameters, *density.parameters, *shapes]
    if size:
        parameters += size.parameters
        parameters.append(positive_parameter("size.dispersion", _SIZE_DISPERSION, 1.0, given))

    places = np.full(len(survey._samples), -1)
    places[survey._surveyed] = np.arange(len(table))
    labels = {"detection_probability": survey._samples[["region", "sample"]].set_axis(places)}
    site, sd = np.arange(len(table)), None
    if group := density.design.formula.group:
        site, labels["site_effect"] = find_sites(survey, table, density.design, notes, warnings)
        sd = f"density.sd({':'.join(group)})"
        parameters.append(positive_parameter(sd, _SITE_SD, 0.5, given, is_effect=True))
    given.refuse_unused()

    owners = ["key=hazard-rate" if p in shapes else p.term for p in parameters]
    selection = None if flat else model._selection
    space, switches = build_space(selection, {"key": keys}, [scale.design, density.design], owners)
    for predictor in predictors.values():
        warnings += predictor.warnings(table, survey._samples["count"].to_numpy()[survey._surveyed])

    data = distance_data(survey, predictors, has_shape, site)
    likelihood = DistanceLikelihood(keys, survey._dimensions, bool(survey.cutpoints), bool(group))
    names = [parameter.name for parameter in parameters]
    basis = np.eye(len(names))
    for predictor in predictors.values():
        own = [names.index(parameter.name) for parameter in predictor.parameters]
        basis[np.ix_(own, own)] = predictor.basis
    return Problem(
        assemble_target(likelihood, data, parameters, space, flat),
        parameters,
        basis,
        switches,
        LogLinearDensity((density.design, *([size.design] if size else [])), names, sd),
        LogLinearDensity((density.design,), names, sd),
        labels,
        functools.partial(to_survey, survey),
        with_room,
        notes,
        warnings,
    )


def _distances(survey: Survey) -> np.ndarray:
    """Of each row of detections; the middle of its bin, if it has one."""
    if survey.cutpoints:
        return np.convolve(survey.cutpoints, [0.5, 0.5], "valid")[survey._detections["bin"]]
    return survey._detections["distance"].to_numpy()


def _defaults(survey: Survey) -> dict[str, Defaults]:
    """Priors come from the design alone; only the starting values look at the detections."""
    dimensions, (left, right), seen = survey._dimensions, survey.truncation, survey._detections
    covered = exposure(survey) * (1 - (left / right) ** dimensions) / dimensions
    mean_square = (_distances(survey) ** 2 @ seen["number"] + right**2 / 4) / (
        seen["number"].sum() + 1
    )
    spread = math.sqrt(mean_square / dimensions)
    seen_share = min(1.4 * spread / right, 0.9) ** dimensions
    density = max(seen["number"].sum(), 1) / covered.sum() / seen_share
    companions = (seen["size"] - 1).sum() + 1 if survey._clustered else 1
    return {
        "detection": Defaults(math.log(right / 2), 1.5, 0.5, math.log(1.1 * spread)),
        "density": Defaults(-math.log(covered.mean()), 5.0, 1.0, math.log(density)),
        "shape": Defaults(_SHAPE.arguments[0], _SHAPE.arguments[1], 0.3, 1.0),
        "size": Defaults(0.0, 3.0, 1.0, math.log(companions / (len(seen) + 1))),
    }


def _refuse_unidentified(survey: Survey, model: Model, has_shape: bool) -> None:
    if survey.cutpoints and len(survey.cutpoints) - 1 < 2 + has_shape:
        raise InputError(
            f"With {len(survey.cutpoints) - 1} distance bin(s), detection cannot be told apart from "
            "density. The half-normal and exponential keys need 2 bins or more, hazard-rate 3."
        )
    if not survey._clustered and not model._formulas["size"].is_constant:
        raise InputError(
            "The model has a size formula, but no detection has a size above 1. Remove it."
        )


def _data_warnings(survey: Survey) -> list[str]:
    warnings, count = [], survey._samples["count"].sum()
    if count < _FEW_DETECTIONS:
        warnings.append(f"There are only {count} detections; 60 or more are usual.")
    if survey._clustered and count > 2:
        ranks = pd.DataFrame({"size": survey._detections["size"], "y": _distances(survey)}).rank()
        if ranks.corr().iloc[0, 1] * math.sqrt(count - 1) > 2:
            warnings.append(
                "Clusters are larger at greater distances, so large ones are easier to detect and "
                "the number of individuals is overestimated. Truncate nearer."
            )
    return warnings

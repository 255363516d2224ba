"""The builder of the integrated distance sampling model: Survey + Model -> Problem."""

import math
from typing import Any

import numpy as np
import pandas as pd

from jds.errors import InputError
from jds.model.density import LogLinearDensity
from jds.model.design import Design
from jds.model.detection import Detection, distances, spread
from jds.model.distance_data import DistanceArrays, covered_area, exposure
from jds.model.distributions import Distribution
from jds.model.parameters import (
    Defaults,
    GivenPriors,
    Predictor,
    multiplier_parameter,
    positive_parameter,
    reporting_basis,
)
from jds.model.problem import Population, Problem, assemble_target, linear, padded
from jds.model.selection import build_space
from jds.model.sites import find_sites
from jds.model.spec import Model
from jds.survey.survey import Survey
from jds_kernels.likelihoods.distance import DistanceLikelihood, Layout

_SIZE_DISPERSION = Distribution("LogNormal", (0.0, 1.5))
_SITE_SD = Distribution("HalfNormal", (1.0,))
_FEW_DETECTIONS = 20


def build_distance(
    survey: Survey, model: Model, *, priors: bool = True, select: bool = True
) -> Problem:
    """Without `priors` they are flat, for maximising. Without `select` it is the full model."""
    if not survey._has_samples:
        raise InputError(
            f"{survey._covariates.source} has no column 'Sample.Label', so it is a bare list of "
            'distances, which only method "conventional" fits. If it does label its lines or '
            'points, name that column: columns = { sample = "..." }.'
        )
    if not survey._clustered and not model._formulas["size"].is_constant:
        raise InputError(
            "The model has a size formula, but no detection has a size above 1. Remove it."
        )
    selection, given = (
        model._selection if select else None,
        GivenPriors(model._priors if priors else {}),
    )
    table, defaults = survey._covariates.take(survey._surveyed), _defaults(survey)
    detection = Detection(
        survey, model, model._keys if select else (model._settings["key"],), table, given
    )
    detection.refuse_unidentified(survey, bool(selection and selection.adjustment))
    notes, warnings = detection.notes, _data_warnings(survey) + detection.warnings

    density, *sizes = (
        Predictor(Design(model._formulas[part], table), table, defaults[part], given)
        for part in ["density"] + ["size"] * survey._clustered
    )
    parameters = [*detection.parameters, *density.parameters]
    for size in sizes:
        parameters += [
            *size.parameters,
            positive_parameter("size.dispersion", _SIZE_DISPERSION, 1.0, given),
        ]
    parameters += [multiplier_parameter(one) for one in survey._multipliers if one.se]

    places = np.full(len(survey._samples), -1)
    places[survey._surveyed] = np.arange(len(table))
    labels = {"detection_probability": survey._samples[["region", "sample"]].set_axis(places)}
    site, sd = np.arange(len(table)), None
    if group := density.design.formula.group:
        site, labels["site_effect"] = find_sites(survey, table, density.design, notes, warnings)
        sd = f"density.sd({':'.join(group)})"
        parameters.append(positive_parameter(sd, _SITE_SD, 0.5, given, is_effect=True))
    given.refuse_unused()

    designs = [*detection.designs, density.design]
    space, switches = build_space(
        selection, detection.keys, detection.adjustments, designs, parameters
    )
    predictors = [*detection.predictors, density, *sizes]
    for predictor in predictors:
        warnings += predictor.warnings(table, survey._samples["count"].to_numpy()[survey._surveyed])

    by_sample: Any = (
        padded(exposure(survey), 0),
        *(padded(x.astype(np.int32)) for x in (detection.key_class, site)),
    )
    layout = Layout(
        detection.weighed_classes()
        if priors and switches and detection.adjustments
        else detection.classes,
        linear(density.matrix, density.offset),
        linear(sizes[0].matrix, sizes[0].offset) if sizes else None,
        *by_sample,
    )
    arrays, names = DistanceArrays(survey, layout), [parameter.name for parameter in parameters]
    likelihood = DistanceLikelihood(detection.function, bool(group))
    means = (
        LogLinearDensity(
            tuple(p.design for p in parts), names, sd, survey._multipliers, survey._columns.region
        )
        for parts in ([density, *sizes], [density])
    )
    return Problem(
        assemble_target(likelihood, arrays.of(survey), parameters, space, flat=not priors),
        parameters,
        reporting_basis(parameters, predictors),
        switches,
        site,
        Population(next(means), next(means), labels, arrays),
        notes,
        warnings,
    )


def _defaults(survey: Survey) -> dict[str, Defaults]:
    """Priors come from the design alone; only the starting values look at the detections."""
    covered, seen = covered_area(survey), survey._detections
    seen_share = min(1.4 * spread(survey) / survey.truncation[1], 0.9) ** survey._dimensions
    density = max(seen["number"].sum(), 1) / covered.sum() / seen_share
    companions = (seen["size"] - 1).sum() + 1 if survey._clustered else 1
    return {
        "density": Defaults(-math.log(covered.mean()), 5.0, 1.0, math.log(density)),
        "size": Defaults(0.0, 3.0, 1.0, math.log(companions / (len(seen) + 1))),
    }


def _data_warnings(survey: Survey) -> list[str]:
    warnings, count = [], survey._samples["count"].sum()
    if count < _FEW_DETECTIONS:
        warnings.append(f"There are only {count} detections; 60 or more are usual.")
    if survey._clustered and count > 2:
        ranks = pd.DataFrame({"size": survey._detections["size"], "y": distances(survey)}).rank()
        if ranks.corr().iloc[0, 1] * math.sqrt(count - 1) > 2:
            warnings.append(
                "Clusters are larger at greater distances, so large ones are easier to detect and "
                'the number of individuals is overestimated. Use method "conventional" with size '
                "in the detection formula, or truncate nearer."
            )
    return warnings

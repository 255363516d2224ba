"""The builder for a detection function alone, whose covariates may be the individual's."""

from typing import Any

import numpy as np

from jds.model.design import Design
from jds.model.detection import Detection, sightings
from jds.model.formula import Formula
from jds.model.parameters import GivenPriors, reporting_basis
from jds.model.problem import Problem, assemble_target, padded
from jds.model.selection import build_space
from jds.model.sites import find_sites
from jds.model.spec import Model
from jds.survey.survey import Survey
from jds_kernels.likelihoods.conditional import ConditionalData, ConditionalLikelihood


def build_conventional(survey: Survey, model: Model) -> Problem:
    """Of the density formula only the sites are used, as the units of a bootstrap."""
    table, seen, selection = survey._by_detection(), survey._detections, model._selection
    detection = Detection(survey, model, model._keys, table, GivenPriors({}))
    detection.refuse_unidentified(survey, bool(selection and selection.adjustment))
    notes, warnings = detection.notes, detection.warnings
    for predictor in detection.predictors:
        warnings += predictor.warnings(table, seen["number"].to_numpy())

    density, site = model._formulas["density"], np.arange(len(survey._surveyed))
    if density.terms or density.offsets or not model._formulas["size"].is_constant:
        notes.append(
            "The conventional method does not use the terms of the density or size formula."
        )
    if density.group:
        samples = survey._covariates.take(survey._surveyed)
        only_sites = Design(Formula("density", True, (), (), density.group), samples)
        site, _ = find_sites(survey, samples, only_sites, notes, [])
    chooses = selection and (
        selection.keys[1:] or selection.adjustment or selection.terms["detection"]
    )
    space, switches = build_space(
        selection if chooses else None,
        detection.keys,
        detection.adjustments,
        detection.designs,
        detection.parameters,
    )
    row_site: Any = padded(site[np.searchsorted(survey._surveyed, seen["sample"])].astype(np.int32))
    data = ConditionalData(
        detection.classes, sightings(survey, seen, detection.key_class), row_site
    )
    likelihood: Any = ConditionalLikelihood(detection.function)
    target = assemble_target(likelihood, data, detection.parameters, space, flat=True)
    basis = reporting_basis(detection.parameters, detection.predictors)
    return Problem(target, detection.parameters, basis, switches, site, None, notes, warnings)

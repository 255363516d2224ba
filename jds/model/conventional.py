"""The builder for a detection function alone, whose covariates may be the individual's."""

from typing import Any

import numpy as np

from jds.errors import InputError
from jds.model.context import Context
from jds.model.detection import KeyDetection
from jds.model.groups import Groups, finest_intercept
from jds.model.observers import ObserverDetection, has_observers
from jds.model.padding import indices, padded
from jds.model.problem import Problem, assemble
from jds_kernels.likelihoods.conditional import ConditionalData, ConditionalLikelihood


def build_conventional(context: Context) -> Problem:
    """Of the density formula only the sites are used, as the units of a bootstrap."""
    survey, model = context.survey, context.model
    table, seen = survey._by_detection(), survey._detections
    counts, density = seen["number"].to_numpy(float), model._formulas["density"]
    model._refuse(("error", "availability", "coverage"), 'to method "conventional"')
    detector: KeyDetection | ObserverDetection
    if has_observers(context):
        detector = ObserverDetection(context, table, counts, survey._observers)
    else:
        model._refuse(
            ("link", "independence", "pool_observers"), 'without protocol = "double-observer"'
        )
        detector = KeyDetection(context, table, counts)
    if context.hyperparameters:
        raise InputError(
            'Method "conventional" takes no smooth or random effect of detection. Use "ml" or '
            '"nuts".'
        )
    if (
        density.terms
        or density.offsets
        or density.smooths
        or {"size", "family", "individual"} & set(model._changed())
    ):
        context.notes.append(
            "The conventional method does not use the terms of the density or size formula, or "
            "any distribution of counts or covariates."
        )
    site, samples = np.arange(len(survey._surveyed)), survey._covariates.take(survey._surveyed)
    if grouping := finest_intercept(density, samples):
        site = Groups(survey, samples, grouping, context.notes, []).of_row
    if (selection := context.selection) and not (
        context.choices
        or selection.adjustment
        or selection.terms["detection"]
        or selection.terms["observers"]
    ):
        context.selection = None
    space = context.space(detector.parameters, detector.adjustments)

    classes, key_class = detector.classes(table, survey._observers)
    by_row: Any = (
        indices(site[np.searchsorted(survey._surveyed, seen["sample"])]),
        padded(np.ones(len(seen)), 0),
    )
    data = ConditionalData(classes, detector.sightings(survey, seen, key_class), *by_row)
    return assemble(
        context,
        ConditionalLikelihood(detector.function),
        data,
        detector.parameters,
        space,
        site,
        detector,
    )

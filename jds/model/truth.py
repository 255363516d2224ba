"""True values for a simulation, checked against the model that is to generate it."""

from collections.abc import Mapping

import numpy as np

from jds.errors import InputError, listing, suggestion
from jds.model.distance import build_distance
from jds.model.problem import Problem
from jds.model.spec import Model
from jds.survey.survey import Survey


def as_design(survey: Survey, truth: Mapping[str, float]) -> Survey:
    """Without its detections, and with clusters if the truth gives them a size."""
    none = survey._detections.iloc[:0].drop(columns="size", errors="ignore")
    if any(name.startswith("size.") for name in truth):
        none = none.assign(size=1.0)
    return survey._with_detections(none)


def generating_model(
    design: Survey, model: Model, truth: Mapping[str, float]
) -> tuple[Problem, np.ndarray]:
    """The full model on the design, and its parameters in order."""
    problem = build_distance(as_design(design, truth), model, priors=False, select=False)
    truth = {one.label: one.estimate for one in design._multipliers if one.se} | dict(truth)
    for name in truth:
        if name not in problem.names:
            raise InputError(
                f"The truth gives {name!r}, which is no parameter. "
                f"{suggestion(name, problem.names)}"
            )
    if missing := [name for name in problem.names if name not in truth]:
        raise InputError(
            f"The truth gives no value for {listing(missing)}. Add each, with 0 for no effect."
        )
    reported = np.array([truth[name] for name in problem.names], float)
    if (negative := problem.positive & (reported < 0)).any():
        raise InputError(
            f"The true {problem.names[negative.argmax()]} is negative. Make it 0 or more."
        )
    return problem, reported

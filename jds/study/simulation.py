"""Surveys simulated from a design and true values, or from a Fit."""

import numpy as np
import pandas as pd
import pydantic

from jds.errors import InputError, validated
from jds.inference.machine import Machine
from jds.inference.simulator import Simulator
from jds.model.spec import Model
from jds.model.truth import example_survey, generating_model
from jds.results.fit import Fit
from jds.survey.survey import Survey
from jds.survey.write import to_table


@validated
def simulate(
    source: Survey | Fit,
    model: Model | None = None,
    truth: dict[str, float] | None = None,
    *,
    seed: pydantic.NonNegativeInt = 1,
) -> pd.DataFrame:
    """One simulated survey, as a table that reads with the same settings as its source.

    Args:
        source: A design (any Survey; its detections are ignored), or a Fit. From a Fit the
            parameters are its estimates or one posterior draw. Integrated site effects are always
            new; other random effects and smooths keep their fitted values.
        model: With a design: the model that generates the data.
        truth: With a design: the value of each of the model's parameters, by name.
        seed: The same seed gives the same survey.
    """
    if isinstance(source, Fit):
        if model or truth:
            raise InputError("A Fit has its own model and values. Give fit.survey to use others.")
        if source.method == "conventional":
            raise InputError(
                'A conventional fit has no model of counts to simulate. Use method "ml".'
            )
        parameters, models = source._estimates.rows()
        draw = np.random.default_rng(seed).integers(len(parameters))
        problem, included = source._problem, models[draw]
        values = problem.values(parameters[draw])
    else:
        model, truth, included = model or Model(), truth or {}, np.zeros(0, bool)
        problem, values = generating_model(example_survey(source, model, truth), model, truth)
    simulator = Simulator(problem, Machine(), new_effects=not isinstance(source, Fit))
    return to_table(simulator(values, included, [seed]).survey)

"""`jds.prior_predictive`: what the priors alone expect of a survey."""

import numpy as np
import pandas as pd

from jds.errors import InputError, validated
from jds.inference.machine import Machine
from jds.inference.simulator import Simulator
from jds.model.build import build_joint
from jds.model.spec import Model
from jds.model.truth import example_survey
from jds.settings import Replicates, Seed
from jds.survey.survey import Survey

_MOST_DETECTIONS = 200_000


@validated
def prior_predictive(
    survey: Survey, model: Model | None = None, *, draws: Replicates = 200, seed: Seed = 1
) -> pd.DataFrame:
    """A row per draw from the full model's prior: its parameters, and a survey simulated from them.

    `detections` and `zeros` (samples without any) describe that survey; `detections` is infinite
    where it is too large to simulate. The parameters of a row can be the `truth` of `jds.simulate`.
    """
    model = model or Model()
    example = survey if len(survey._detections) else example_survey(survey, model, {})
    problem, fixed = build_joint(example, model, priors=True, select=False), np.zeros(0, bool)
    values, rows = problem.prior_draws(np.random.default_rng([seed, 9]), draws), []
    simulate = Simulator(
        problem,
        Machine(),
        new_effects=True,
        most=max(_MOST_DETECTIONS, 10 * len(survey._detections)),
    )
    for index, own in enumerate(values):
        try:
            counts = (
                simulate(own, fixed, [seed, index]).survey._samples["count"].iloc[survey._surveyed]
            )
            rows.append((counts.sum(), (counts == 0).sum()))
        except InputError:
            rows.append((np.inf, np.nan))
    with np.errstate(over="ignore"):
        parameters = pd.DataFrame(problem.report(values, fixed), columns=problem.names)
    return parameters.loc[:, problem.shown].join(
        pd.DataFrame(rows, columns=["detections", "zeros"])
    )

"""Surveys simulated from a design and true values, or from a Fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pydantic

from jds.errors import InputError, validated
from jds.inference.machine import Machine, Program, Request
from jds.model.problem import Problem
from jds.model.spec import Model
from jds.model.truth import generating_model
from jds.results.fit import Fit
from jds.survey.survey import Survey
from jds.survey.write import to_table
from jds_kernels.target import Target


class Simulator:
    """Runs a Target's simulator, making more room for detections as it proves needed."""

    def __init__(
        self, problem: Problem, reported: np.ndarray, included: np.ndarray, machine: Machine
    ) -> None:
        self._problem, self._machine = problem, machine
        self._parameters = problem.values(reported), included
        self._target, self._program = self._compile(problem.target.data)

    def __call__(self, entropy: Sequence[int]) -> Survey:
        seed = np.random.default_rng([*entropy, 3]).integers(2**32, size=2, dtype=np.uint32)
        while True:
            data = self._program(self._target, seed, *self._parameters)
            if survey := self._problem.population.arrays.to_survey(data):
                return survey
            self._target, self._program = self._compile(data)

    def _compile(self, data: object) -> tuple[Target, Program]:
        target = self._machine.put(
            replace(self._problem.target, data=self._problem.population.arrays.with_room(data))
        )
        request = Request(Target.simulate, (target, np.zeros(2, np.uint32), *self._parameters))
        return target, self._machine.compile(request)[0]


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
            parameters are its estimates or one posterior draw. Site effects are always new.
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
        problem, reported, included = source._problem, parameters[draw], models[draw]
    else:
        problem, reported = generating_model(source, model or Model(), truth or {})
        included = np.zeros(0, bool)
    return to_table(Simulator(problem, reported, included, Machine())([seed]))

"""True values for a simulation, checked against the model that is to generate it."""

import math
import statistics
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jds.errors import InputError, listing, suggestion
from jds.model.build import build_joint
from jds.model.problem import Problem
from jds.model.spec import Model
from jds.survey.extras import sample_ends
from jds.survey.survey import WITH_DISTANCES, Survey
from jds.survey.table import Table, column_of
from jds_kernels import links

_FEWEST_EXAMPLES = 60


def example_survey(design: Survey, model: Model, truth: Mapping[str, float]) -> Survey:
    """The design with made-up detections, which tell a builder what kind a simulation will have."""
    if design.protocol not in WITH_DISTANCES and design._occasions:
        counts = np.zeros_like(design._occasions.counts)
        empty = design._with_detections(design._detections.iloc[:0])
        return replace(empty, _occasions=replace(design._occasions, counts=counts))
    count = max(len(design._surveyed), _FEWEST_EXAMPLES)
    shares, row = (np.arange(count) + 0.5) / count, np.arange(count)
    columns: dict[str, Any] = {"sample": np.resize(design._surveyed, count)}
    if design.cutpoints:
        columns["bin"] = row % (len(design.cutpoints) - 1)
    else:
        columns["distance"] = np.interp(shares, [0, 1], design.truncation)
    columns["number"], own = np.ones(count, int), {}
    mixed = np.random.default_rng(0).permutation
    if any(name.startswith("size.") for name in truth):
        mean = math.exp(min(truth.get("size.Intercept", 0), 10))
        own[design._columns.size or "size"] = columns["size"] = 1 + mixed(
            np.round(shares * (3 * mean + 3))
        )
    if design.protocol.startswith("double-observer"):
        columns["history"] = row % 3 + 1
    for name, law in (model._settings["individual"] or {}).items():
        if name not in own:
            own[name] = mixed(_examples(design, name, law, truth, shares))
    if design._columns.location:
        own |= dict(
            zip(
                design._columns.location,
                np.resize(sample_ends(design)[0], (count, 2)).T,
                strict=True,
            )
        )
    table = Table("The design", row, {name: column_of(values) for name, values in own.items()})
    return design._with_detections(pd.DataFrame(columns), table)


def generating_model(
    example: Survey, model: Model, truth: Mapping[str, float]
) -> tuple[Problem, np.ndarray]:
    """The full model on an example survey, and its values. Random effects are zero."""
    problem = build_joint(example, model, priors=False, select=False)
    truth = {one.label: one.estimate for one in example._multipliers if one.se} | dict(truth)
    names = [parameter.name for parameter in problem.parameters if not parameter.latent]
    for name in truth:
        if name not in names:
            raise InputError(
                f"The truth gives {name!r}, which is no parameter. {suggestion(name, names)}"
            )
    if missing := [name for name in names if name not in truth]:
        raise InputError(
            f"The truth gives no value for {listing(missing)}. Add each, with 0 for no effect."
        )
    reported = np.array([truth.get(name, 0.0) for name in problem.names], float)
    if (negative := np.isin(problem.links, [links.LOG, links.LOGIT]) & (reported < 0)).any():
        raise InputError(
            f"The true {problem.names[negative.argmax()]} is negative. Make it 0 or more."
        )
    if (large := (problem.links > links.LOG) & (np.abs(reported) >= 1)).any():
        raise InputError(
            f"The true {problem.names[large.argmax()]} must be below 1 in size. Correct it."
        )
    return problem, problem.values(reported)


def _examples(
    design: Survey, name: str, law: Any, truth: Mapping[str, float], shares: np.ndarray
) -> np.ndarray:
    if law == "categorical":
        seen = design._by_detection()
        law = seen.levels(
            seen.require(name, f'For a design, list the levels: {name} = ["a", "b"].')
        )
    if not isinstance(law, str):
        return np.resize(np.array(law, object), len(shares))
    mean, sd = (truth.get(f"individual.{name}.{what}", 1.0) for what in ("mean", "sd"))
    values = mean + sd * np.array([statistics.NormalDist().inv_cdf(share) for share in shares])
    return np.exp(values) if law == "log-normal" else values

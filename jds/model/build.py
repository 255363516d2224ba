"""The Problem that each method fits."""

from jds.errors import InputError
from jds.model.context import Context
from jds.model.conventional import build_conventional
from jds.model.counts import build_counts
from jds.model.distance import build_distance
from jds.model.problem import Problem
from jds.model.spec import Model
from jds.survey.survey import WITH_DISTANCES, Survey

_CLASSICAL_PROTOCOLS = {
    "conventional": ("distance", "double-observer", "double-observer-trial"),
    "two-stage": ("distance",),
}


def build_problem(survey: Survey, model: Model, method: str) -> Problem:
    if survey.protocol not in _CLASSICAL_PROTOCOLS.get(method, [survey.protocol]):
        raise InputError(
            f'Method "{method}" does not fit a {survey.protocol} survey. Use "ml" or "nuts".'
        )
    if method == "conventional":
        return build_conventional(Context(survey, model, priors=False, select=True))
    if method == "ml" and model._series and model._series.is_chosen:
        raise InputError('Method "ml" fits one model. List the orders, or use method "two-stage".')
    problem = build_joint(
        survey, model, priors=method not in ("ml", "two-stage"), select=method != "ml"
    )
    if method == "two-stage":
        _refuse_joint(problem)
    return problem


def build_joint(survey: Survey, model: Model, *, priors: bool, select: bool) -> Problem:
    builder = build_distance if survey.protocol in WITH_DISTANCES else build_counts
    return builder(Context(survey, model, priors, select))


def _refuse_joint(problem: Problem) -> None:
    layout, observed = problem.target.data
    joint = layout.traits, layout.cells, observed.calibration, observed.rows.history, layout.region
    if problem.target.prior.effects or any(part is not None for part in joint):
        raise InputError(
            'Method "two-stage" takes a key with covariates of the samples, and counts with one '
            'random intercept. Use "ml" or "nuts" for this model.'
        )

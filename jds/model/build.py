"""The Problem that each method fits."""

from jds.errors import InputError
from jds.model.conventional import build_conventional
from jds.model.distance import build_distance
from jds.model.problem import Problem
from jds.model.spec import Model
from jds.survey.survey import Survey


def build_problem(survey: Survey, model: Model, method: str) -> Problem:
    if method == "conventional":
        return build_conventional(survey, model)
    if method == "ml" and model._series and model._series.is_chosen:
        raise InputError('Method "ml" fits one model. List the orders, or use method "two-stage".')
    return build_distance(
        survey, model, priors=method not in ("ml", "two-stage"), select=method != "ml"
    )

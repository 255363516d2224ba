"""Everything that a Fit holds and a saved file restores."""

from dataclasses import dataclass
from functools import cached_property

from jds.model.distance import build_distance
from jds.model.problem import Problem
from jds.model.spec import Model
from jds.results.estimates import Maximum, Posterior
from jds.survey.survey import Survey


@dataclass(frozen=True, eq=False)
class Record:
    survey: Survey
    model: Model
    estimates: Posterior | Maximum
    method: str
    seed: int
    warmup: int
    priors: dict[str, str]
    seconds: dict[str, float]
    warnings: list[str]
    notes: list[str]
    version: str

    @cached_property
    def problem(self) -> Problem:
        return build_distance(self.survey, self.model, flat=isinstance(self.estimates, Maximum))

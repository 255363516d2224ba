"""Tables of what was integrated out or derived on the device, such as site effects."""

import numpy as np
import pandas as pd

from jds.inference.derived import derive
from jds.model.problem import Problem
from jds.results.estimates import Bootstrap, Maximum, Posterior, summarise_draws

_MOST_CELLS = 40_000_000
_FEWEST_DRAWS = 100
_EMPIRICAL_BAYES_DRAWS = 4_000


class Derived:
    def __init__(self, problem: Problem, name: str, seed: int) -> None:
        self._problem, self._name, self._seed = problem, name, seed
        self._labels = problem.population.derived_labels[name]

    def sampled(self, estimates: Posterior | Maximum, level: float) -> pd.DataFrame:
        """Over a posterior, or conditional on an estimate. Draws are thinned to fit in memory."""
        parameters, included = estimates.rows()
        wanted = len(parameters) if len(parameters) > 1 else _EMPIRICAL_BAYES_DRAWS
        count = min(wanted, max(_MOST_CELLS // len(self._labels), _FEWEST_DRAWS))
        picks = np.linspace(0, len(parameters) - 1, count).astype(int)
        return self._labelled(summarise_draws(self._at(parameters[picks], included[picks]), level))

    def summarised(self, estimates: Posterior | Maximum | Bootstrap, level: float) -> pd.DataFrame:
        """For a quantity that the parameters determine."""
        if isinstance(estimates, Posterior):
            return self.sampled(estimates, level)
        if isinstance(estimates, Bootstrap):
            estimate = self._at(*estimates.point.rows())[0]
            return self.sampled(estimates.resampled, level).assign(estimate=estimate)
        model = estimates.included[None]
        return self._labelled(
            estimates.summarise(lambda x: self._at(x, model.repeat(len(x), 0)), level)
        )

    def _at(self, parameters: np.ndarray, included: np.ndarray) -> np.ndarray:
        problem, places = self._problem, self._labels.index
        draws = derive(problem.target, self._name, problem.values(parameters), included, self._seed)
        return np.where(places >= 0, draws[:, places], np.nan)

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.set_axis(self._labels.set_index(list(self._labels)).index)

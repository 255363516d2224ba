"""PSIS-LOO by site, WAIC and DIC. Pointwise likelihoods are computed on demand, and never saved."""

from functools import cached_property

import numpy as np
import pandas as pd

from jds.errors import InputError
from jds.inference.derived import at_draws, evaluate
from jds.model.problem import Problem
from jds.results.estimates import Posterior
from jds.survey.survey import Survey
from jds_kernels import criteria

_MOST_CELLS, _FEWEST_DRAWS = 40_000_000, 200
UNRELIABLE_K = 0.7


class Criteria:
    """A site is a group of the integrated random effect, or without one a sample."""

    def __init__(self, survey: Survey, problem: Problem, posterior: Posterior) -> None:
        self._survey, self._problem = survey, problem
        surveyed = survey._samples["effort"].to_numpy()[problem.population.samples] > 0
        self._sites = np.unique(problem.site[surveyed])
        parameters, included = posterior.thinned(
            max(_MOST_CELLS // len(self._sites), _FEWEST_DRAWS)
        ).rows()
        values = problem.values(parameters)
        # The last row is for DIC.
        found = self._at(
            np.vstack([values, values.mean(axis=0)]), np.vstack([included, included[:1]])
        )
        self.log_likelihood, self._at_mean = found[:-1], found[-1].sum()

    @cached_property
    def by_site(self) -> pd.DataFrame:
        if len(self._sites) < 2:
            raise InputError(
                "LOO and WAIC leave out a site at a time, and the survey has one. Use DIC."
            )
        elpd, shape = evaluate(criteria.leave_one_out, np.ascontiguousarray(self.log_likelihood.T))
        return pd.DataFrame({"elpd": elpd, "pareto_k": shape}, self._labels())

    @cached_property
    def pointwise(self) -> dict[str, np.ndarray]:
        """Each site's part of LOO and WAIC, as deviances."""
        waic = self._fitted - self.log_likelihood.var(axis=0)
        return {"loo": -2 * self.by_site["elpd"].to_numpy(), "waic": -2 * waic}

    def table(self) -> pd.DataFrame:
        rows = {}
        for name, own in self.pointwise.items() if len(self._sites) > 1 else ():
            rows[name] = (
                own.sum(),
                np.sqrt(len(own)) * own.std(),
                own.sum() / 2 + self._fitted.sum(),
            )
        deviance = -2 * self.log_likelihood.sum(axis=1)
        # Across models there is no mean parameter, so the variance of the deviance stands in.
        penalty = (
            deviance.var() / 2 if self._problem.switches else deviance.mean() + 2 * self._at_mean
        )
        rows["dic"] = deviance.mean() + penalty, np.nan, penalty
        table = pd.DataFrame.from_dict(rows, "index", columns=["estimate", "se", "parameters"])
        if "loo" in rows:
            table.loc["loo", "unreliable_sites"] = (self.by_site["pareto_k"] > UNRELIABLE_K).sum()
        return table.rename_axis("criterion")

    @cached_property
    def _fitted(self) -> np.ndarray:
        peak = self.log_likelihood.max(axis=0)
        return peak + np.log(np.exp(self.log_likelihood - peak).mean(axis=0))

    def _at(self, values: np.ndarray, included: np.ndarray) -> np.ndarray:
        pieces = at_draws(
            criteria.pointwise, self._problem.target.refined(), (), (values, included)
        )
        return np.vstack([piece[:, self._sites] for piece in pieces])

    def _labels(self) -> pd.Index:
        population = self._problem.population
        samples = self._survey._samples[["region", "sample"]].iloc[population.samples]
        labels = next(iter(population.site_labels.values()), samples).iloc[self._sites]
        return labels.set_index(list(labels)).index

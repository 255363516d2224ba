"""The Fit of the conventional method, whose abundance comes from the design and not a model."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jds.errors import InputError, validated
from jds.results.estimates import Bootstrap, summarise_draws
from jds.results.fit import Fit
from jds.results.horvitz_thompson import HorvitzThompson, Linearised, linearised, log_normal
from jds.settings import Level
from jds.survey.survey import TOTAL

_SPREAD = ["sd", "lower", "upper"]


class ConventionalFit(Fit):
    """With a bootstrap, sd and limits of density, abundance and size are the resamples'."""

    @validated
    def density(
        self, by: Any = None, *, grid: Any = None, clusters: bool = False, level: Level = 0.95
    ) -> pd.DataFrame:
        _refuse_model_based(by, grid)
        table = self._estimate(*self._estimator.strata.density_mixing(), clusters, level)
        return table.assign(unit=self._unit(clusters, True))

    @validated
    def abundance(
        self,
        by: Any = None,
        *,
        kind: Any = None,
        grid: Any = None,
        clusters: bool = False,
        level: Level = 0.95,
    ) -> pd.DataFrame:
        """Without areas it is `density()`, and for a bare list of distances `covered()`."""
        _refuse_model_based(by, grid, kind)
        if not self.survey._has_samples:
            return self.covered(clusters=clusters, level=level)
        labels, mixing = self._estimator.strata.abundance_mixing()
        if not labels:
            return self.density(clusters=clusters, level=level)
        return self._estimate(labels, mixing, clusters, level).assign(
            unit=self._unit(clusters, False)
        )

    @validated
    def cluster_size(self, level: Level = 0.95) -> pd.DataFrame:
        labels, mixing = self._estimator.strata.density_mixing()
        table = self._estimator.cluster_size(self._linearised, mixing, level)
        if isinstance(self._estimates, Bootstrap):
            with np.errstate(invalid="ignore"):
                ratios = self._resampled(False) @ mixing / (self._resampled(True) @ mixing)
            table = _with_spread(table, ratios, level)
        return table.set_axis(pd.Index(labels, name="stratum"))

    @validated
    def encounter_rate(self, *, clusters: bool = False) -> pd.DataFrame:
        """Effort, covered area, count, and count over effort with its sd, by stratum."""
        labels, mixing = self._estimator.strata.density_mixing()
        return self._estimator.encounter_rates(mixing, clusters).set_axis(
            pd.Index(labels, name="stratum")
        )

    @validated
    def covered(self, *, clusters: bool = False, level: Level = 0.95) -> pd.DataFrame:
        """The number within the truncation distance of the samples, before any multiplier."""
        seen, missed = self.survey._detections, 1 - self._linearised.probability
        size = 1.0 if clusters or not self.survey._clustered else seen["size"].to_numpy()
        each, number = size / self._linearised.probability, seen["number"].to_numpy()
        variance = self._delta_variance(number * each) + number @ (missed * each**2)
        table = log_normal(np.array([number @ each]), [(np.array([variance]), np.inf)], level)
        return (
            table.drop(columns="df")
            .set_axis([TOTAL])
            .assign(unit=f"{self._unit(clusters, False)} in the covered area")
        )

    @validated
    def detection_probability(self, level: Level = 0.95) -> pd.DataFrame:
        """One row: the detections over the clusters in the covered area."""
        return self._mean(self._linearised.probability, self._linearised.slopes, level).set_axis(
            ["Average"]
        )

    @validated
    def observers(self, level: Level = 0.95) -> pd.DataFrame:
        """The errors of g(0) allow for which animals happened to be detected."""
        table, fit = super().observers(level), self._linearised
        rows = table.index[::3]
        for row, at in zip(rows, [0, 1, 2] if len(rows) == 3 else [-1], strict=True):
            if not isinstance(self._estimates, Bootstrap):
                table.loc[row] = self._mean(fit.on_line[at], fit.on_line_slopes[at], level).iloc[0]
        return table

    def _mean(self, chances: np.ndarray, slopes: np.ndarray, level: float) -> pd.DataFrame:
        """Over the animals that the detections stand for: a ratio of two random sums."""
        fit = self._linearised
        weights = self.survey._detections["number"].to_numpy() / fit.probability
        mean = weights @ chances / weights.sum()
        gradient = weights @ slopes - (weights * (chances - mean) / fit.probability) @ fit.slopes
        sampling = weights / fit.probability * (1 - fit.probability) @ (chances - mean) ** 2
        variance = (gradient @ fit.covariance @ gradient + sampling) / weights.sum() ** 2
        table = log_normal(np.array([mean]), [(np.array([variance]), np.inf)], level)
        return table.drop(columns="df").assign(upper=table["upper"].clip(upper=1))

    @cached_property
    def _printed(self) -> dict[str, pd.DataFrame]:
        survey, tables = self.survey, {"detection_probability": self.detection_probability()}
        wanted = {
            "observers": self._problem.observers,
            "density": survey._has_samples,
            "abundance": survey._samples["area"].any() or not survey._has_samples,
            "cluster_size": survey._clustered and survey._has_samples,
        }
        return tables | {name: getattr(self, name)() for name, applies in wanted.items() if applies}

    @cached_property
    def _estimator(self) -> HorvitzThompson:
        if not self.survey._has_samples:
            raise InputError(
                "A bare list of distances has no effort, and so no density. Add Sample.Label "
                "and Effort."
            )
        options = self._record.options
        return HorvitzThompson(self.survey, options["encounter_variance"], options["encounter_of"])

    @cached_property
    def _linearised(self) -> Linearised:
        point = self._point("detection function")
        curvature = self._problem.value_covariance(point.estimate, point.covariance)
        values = self._problem.values(point.estimate)
        return linearised(self._problem, self.survey, values, point.included, curvature)

    def _delta_variance(self, weights: np.ndarray) -> float:
        fit = self._linearised
        gradient = weights / fit.probability @ fit.slopes
        return float(gradient @ fit.covariance @ gradient)

    def _estimate(
        self, labels: list[str], mixing: np.ndarray, clusters: bool, level: float
    ) -> pd.DataFrame:
        table = self._estimator.table(self._linearised, mixing, clusters, level)
        if isinstance(self._estimates, Bootstrap):
            table = _with_spread(table, self._resampled(clusters) @ mixing, level)
        return table.set_axis(pd.Index(labels, name="stratum"))

    def _resampled(self, clusters: bool) -> Any:
        return self._draws("resamples").stats["clusters" if clusters else "individuals"][0]


def _refuse_model_based(*settings: Any) -> None:
    if any(setting is not None for setting in settings):
        raise InputError(
            "The conventional method gives estimates by stratum alone. Make that column the "
            'region, or use method "nuts".'
        )


def _with_spread(table: pd.DataFrame, resampled: np.ndarray, level: float) -> pd.DataFrame:
    table = table[["estimate"]].join(summarise_draws(resampled, level)[_SPREAD])
    return table.assign(cv=table["sd"] / table["estimate"])

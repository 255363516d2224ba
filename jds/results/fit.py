"""The Fit: what `jds.fit` returns and `jds.load` restores."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jds.errors import InputError, validated
from jds.model.problem import MeanDensity, Problem, Quantities
from jds.model.spec import Model
from jds.results import models, storage, text
from jds.results.abundance import Strata, with_values
from jds.results.checks import posterior_warnings
from jds.results.derived import Derived
from jds.results.estimates import Bootstrap, Maximum, Posterior
from jds.results.goodness import DistanceChecks
from jds.results.record import Record
from jds.results.serialise import as_dict
from jds.settings import Level
from jds.survey.files import read_table
from jds.survey.survey import Survey

_ROWS_AT_ONCE = 2_000
_FEWEST_DRAWS_WITHIN = 40


class Fit:
    """A fitted model. Tables have the columns estimate, sd, lower and upper.

    For a posterior these are its mean, sd and equal-tailed interval, averaged over models if there
    was selection. For maximum likelihood they are the estimate, its standard error and a Wald
    interval. `level` is the interval's coverage.
    """

    def __init__(self, record: Record, problem: Problem) -> None:
        self._record, self._estimates, self._problem = record, record.estimates, problem

    @property
    def survey(self) -> Survey:
        return self._record.survey

    @property
    def model(self) -> Model:
        return self._record.model

    @property
    def method(self) -> str:
        return self._record.method

    @property
    def seed(self) -> int:
        return self._record.seed

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the result; any failure to converge comes first."""
        return list(self._record.warnings)

    @property
    def notes(self) -> list[str]:
        """How the input was understood."""
        return list(self._record.notes)

    @property
    def priors(self) -> dict[str, str]:
        return dict(self._record.priors)

    @property
    def seconds(self) -> dict[str, float]:
        return dict(self._record.seconds)

    @property
    def loglik(self) -> float | None:
        """The maximised log likelihood, with every constant."""
        return None if isinstance(self._estimates, Posterior) else self._point("likelihood").loglik

    @property
    def aic(self) -> float | None:
        return None if self.loglik is None else 2 * self._fitted_count() - 2 * self.loglik

    @property
    def divergences(self) -> int | None:
        stats = self._estimates.stats if isinstance(self._estimates, Posterior) else {}
        return int(stats["diverging"].sum()) if "diverging" in stats else None

    @validated
    def summary(self, level: Level = 0.95) -> pd.DataFrame:
        """The parameters; for a posterior also rhat, ess (bulk) and ess_tail."""
        return self._estimates.parameters(self._problem, level).rename_axis("parameter")

    def draws(self) -> pd.DataFrame:
        """A row per draw or resample: the parameters, and True or False for each candidate."""
        posterior = self._draws("draws")
        index = pd.MultiIndex.from_product(
            map(range, posterior.draws.shape[:2]), names=["chain", "draw"]
        )
        parameters, included = posterior.rows()
        switches = pd.DataFrame(included, index, [f"included({n})" for n in self._problem.switches])
        return pd.DataFrame(parameters, index, self._problem.names).join(switches)

    def inclusion(self) -> pd.DataFrame:
        """Each candidate's probability, or share of resamples, with its Monte Carlo error."""
        table = models.inclusion_table(self._problem, self._selection())
        return table if isinstance(self._estimates, Posterior) else table[["probability", "mcse"]]

    def candidates(self) -> pd.DataFrame:
        """The models that a choice by AIC tried, and how far each is behind its stage's best."""
        if not self._chose_by_aic():
            raise InputError(
                'Only methods "conventional" and "two-stage" choose by AIC, given a select.'
            )
        return pd.DataFrame(
            self._record.options["candidates"], columns=["stage", "model", "delta_aic", "chosen"]
        )

    def models(self) -> pd.DataFrame:
        """The visited models by probability, with its Monte Carlo error. Only candidates show."""
        return models.model_table(self._problem, self._selection())

    @validated
    def within(
        self,
        model: int | None = None,
        *,
        key: str | None = None,
        detection: list[str] | None = None,
        density: list[str] | None = None,
    ) -> "Fit":
        """The posterior given a row of `models()`, or given a key and candidate terms.

        With no arguments, the most probable model. Parts that are not named stay averaged.
        """
        if not isinstance(self._estimates, Posterior):
            raise InputError(
                "Only a posterior can be taken within a model. Fit that model on its own."
            )
        posterior = self._selection()
        named = {"key": None if key is None else [key], "detection": detection, "density": density}
        wanted = {part: names for part, names in named.items() if names is not None}
        kept = models.matching(self._problem, posterior.included, wanted)
        if model is not None or not wanted:
            kept &= models.rank_models(posterior)[1] == (model or 0)
        if kept.sum() < max(_FEWEST_DRAWS_WITHIN, 4 * len(kept)):
            raise InputError(f"Only {kept.sum()} draws are from that model. Fit it on its own.")
        restricted = posterior.restricted(kept)
        warnings = list(
            dict.fromkeys(posterior_warnings(self._problem, restricted) + self.warnings)
        )
        notes = [
            *self.notes,
            f"Only the draws of the chosen model are kept, {kept.mean():.1%} of all.",
        ]
        record = replace(self._record, estimates=restricted, warnings=warnings, notes=notes)
        return Fit(record, self._problem)

    @validated
    def density(
        self, by: str | list[str] | None = None, *, clusters: bool = False, level: Level = 0.95
    ) -> pd.DataFrame:
        """Density by stratum and in total, or `by` covariates; of individuals unless `clusters`."""
        strata, mean = Strata(self.survey), self._mean_density(clusters)
        if by is None:
            labels, mixing = strata.density_mixing()
            index, quantities = pd.Index(labels, name="stratum"), strata.mixed(mean, mixing)
        else:
            index, group, weight = strata.groups([by] if isinstance(by, str) else by)
            quantities = mean(strata.table, group, weight)
        return self._table(index, quantities, level).assign(unit=self._unit(clusters, True))

    @validated
    def abundance(self, *, clusters: bool = False, level: Level = 0.95) -> pd.DataFrame:
        """Expected number by stratum and in total. A survey without areas gives `density()`."""
        strata = Strata(self.survey)
        labels, mixing = strata.abundance_mixing()
        if not labels:
            return self.density(clusters=clusters, level=level)
        quantities = strata.mixed(self._mean_density(clusters), mixing)
        table = self._table(pd.Index(labels, name="stratum"), quantities, level)
        return table.assign(unit=self._unit(clusters, False))

    @validated
    def predict(
        self,
        table: str | Path | pd.DataFrame,
        *,
        area: str | float | None = None,
        clusters: bool = False,
        level: Level = 0.95,
    ) -> pd.DataFrame:
        """Density for each row of new covariates, or abundance given an `area` or its column."""
        rows, _ = read_table(table)
        if not len(rows):
            raise InputError(f"{rows.source} has no rows to predict for.")
        areas = np.full(len(rows), 1.0 if area is None or isinstance(area, str) else area)
        if isinstance(area, str):
            areas = rows.numbers(rows.require(area))
        rows.refuse(
            ~(areas >= 0), area if isinstance(area, str) else None, "the area must be 0 or more."
        )
        pieces = []
        for at in np.array_split(np.arange(len(rows)), -(-len(rows) // _ROWS_AT_ONCE)):
            quantities = self._mean_density(clusters)(rows.take(at), at - at[0], np.ones(len(at)))
            pieces.append(self._estimates.summarise(quantities, level).mul(areas[at], axis=0))
        index = table.index if isinstance(table, pd.DataFrame) else pd.Index(rows.rows, name="row")
        return pd.concat(pieces).set_axis(index).assign(unit=self._unit(clusters, area is None))

    @validated
    def ratio(
        self,
        numerator: dict[str, Any],
        denominator: dict[str, Any],
        by: str | list[str] | None = None,
        *,
        level: Level = 0.95,
    ) -> pd.DataFrame:
        """Mean density with some covariates set one way, over that with them set another.

        For example `fit.ratio({"Type": "TREAT"}, {"Type": "CONTROL"})`. Other covariates stay as
        they were surveyed.
        """
        strata = Strata(self.survey)
        index, group, weight = strata.groups([by] if isinstance(by, str) else by or [])
        above, below = (
            self._problem.population.individuals(with_values(strata.table, values), group, weight)
            for values in (numerator, denominator)
        )
        return self._table(index, lambda reported: above(reported) / below(reported), level)

    @validated
    def site_effects(self, level: Level = 0.95) -> pd.DataFrame:
        """Each site's effect on log density; under maximum likelihood, by empirical Bayes."""
        if "site_effect" not in self._problem.population.derived_labels:
            raise InputError(
                "The model has no site effects. Add (1 | site) to the density formula."
            )
        estimates = (
            self._estimates.point if isinstance(self._estimates, Bootstrap) else self._estimates
        )
        return Derived(self._problem, "site_effect", self.seed).sampled(estimates, level)

    @validated
    def detection_probability(self, level: Level = 0.95) -> pd.DataFrame:
        """For each sample, the chance of detecting an animal between the truncation distances."""
        table = Derived(self._problem, "detection_probability", self.seed).summarised(
            self._estimates, level
        )
        return table.assign(upper=table["upper"].clip(upper=1))

    @validated
    def cluster_size(self, level: Level = 0.95) -> pd.DataFrame:
        """The expected size, by stratum and in total: individuals over clusters."""
        strata = Strata(self.survey)
        labels, mixing = strata.density_mixing()
        above, below = (strata.mixed(self._mean_density(flag), mixing) for flag in (False, True))
        return self._table(pd.Index(labels, name="stratum"), lambda x: above(x) / below(x), level)

    @validated
    def goodness_of_fit(self, breaks: list[float] | None = None) -> pd.DataFrame:
        """Tests of the detection function at its estimate. `breaks` are the chi-square's bins."""
        return DistanceChecks(self.survey, self._problem, self._point("tests"), breaks).tests()

    @validated
    def distance_bins(self, breaks: list[float] | None = None) -> pd.DataFrame:
        """The observed and expected detections behind the chi-square test."""
        return DistanceChecks(self.survey, self._problem, self._point("tests"), breaks).bins()

    def to_dict(self) -> dict[str, Any]:
        """What `jds fit --json` prints. Fields that do not apply are left out."""
        return as_dict(self)

    def save(self, path: str | Path) -> None:
        """Write the whole fit, with its survey, as NetCDF in ArviZ's layout."""
        storage.save(self._record, self._problem, Path(path))

    def __repr__(self) -> str:
        return text.describe(self)

    def _table(self, index: pd.Index, quantities: Quantities, level: float) -> pd.DataFrame:
        return self._estimates.summarise(quantities, level).set_axis(index)

    def _mean_density(self, clusters: bool) -> MeanDensity:
        population = self._problem.population
        return population.clusters if clusters else population.individuals

    def _unit(self, clusters: bool, per_area: bool) -> str:
        counted = "clusters" if clusters and self.survey._clustered else "individuals"
        return f"{counted} {self.survey.units.density}" if per_area else counted

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The estimates that are printed."""
        tables = {"density": self.density()}
        if self.survey._samples["area"].any():
            tables["abundance"] = self.abundance()
        return tables | ({"cluster_size": self.cluster_size()} if self.survey._clustered else {})

    def _fitted_count(self) -> int:
        return self._problem.fitted_count(self._point("AIC").included)

    def _compares_draws(self) -> bool:
        return bool(self._problem.switches) and not isinstance(self._estimates, Maximum)

    def _chose_by_aic(self) -> bool:
        return bool(self._problem.switches) and not isinstance(self._estimates, Posterior)

    def _point(self, wanted: str) -> Maximum:
        if isinstance(self._estimates, Posterior):
            raise InputError(f'A posterior has no {wanted} at one estimate. Use method "ml".')
        return self._estimates.point if isinstance(self._estimates, Bootstrap) else self._estimates

    def _draws(self, wanted: str) -> Posterior:
        if isinstance(self._estimates, Maximum):
            raise InputError(f'This fit has no {wanted}. Use method "nuts", or a bootstrap.')
        return (
            self._estimates.resampled if isinstance(self._estimates, Bootstrap) else self._estimates
        )

    def _selection(self) -> Posterior:
        draws = self._draws("model probabilities")
        if not self._problem.switches:
            raise InputError("The fit is of one model. Give the Model a select to compare several.")
        return draws

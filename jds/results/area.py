"""Density and expected abundance over a study area, by stratum or covariates, and as ratios."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jds.errors import InputError
from jds.model.problem import Problem, Quantities
from jds.results.abundance import Strata, groups, with_values
from jds.results.prediction import Prediction
from jds.survey.survey import TOTAL, Survey

By = str | Sequence[str] | None


def study_area(survey: Survey, problem: Problem) -> Strata:
    if survey._grid and survey._columns.cell_area:
        return Strata.of_grid(survey._grid, survey._columns.cell_area)
    return Strata.of(survey, problem.population.places)


def with_total(index: pd.Index) -> pd.Index:
    """A group called Total is told apart, as a stratum is."""
    if index.nlevels > 1:
        return index.append(
            pd.MultiIndex.from_tuples([(TOTAL,) + ("",) * (index.nlevels - 1)], names=index.names)
        )
    return pd.Index([f"{x} (group)" if x == TOTAL else x for x in index] + [TOTAL], name=index.name)


@dataclass(frozen=True)
class Area:
    strata: Strata
    prediction: Prediction

    def density(self, by: By, clusters: bool, level: float) -> pd.DataFrame:
        labels, mixing = self.strata.density_mixing()
        if not by:
            return self._table(
                pd.Index(labels, name="stratum"), self._mixed(mixing, clusters), level
            )
        (index, group), weight = groups(self.strata.table, by), self.strata.in_total(mixing)
        with np.errstate(invalid="ignore"):
            shares = weight / np.bincount(group, weight)[group]
        return self._table(
            index, self.prediction.sums(self.strata.table, group, shares, clusters), level
        )

    def abundance(self, by: By, clusters: bool, level: float) -> pd.DataFrame:
        labels, mixing = self.strata.abundance_mixing()
        if not by:
            return self._table(
                pd.Index(labels, name="stratum"), self._mixed(mixing, clusters), level
            )
        if TOTAL not in labels:
            raise InputError(
                "A stratum has no area, so groups that span strata have no abundance. Give its "
                "area."
            )
        index, group = groups(self.strata.table, by)
        sums = self.prediction.sums(
            self.strata.table, group, self.strata.in_total(mixing), clusters
        )
        return self._table(
            with_total(index),
            lambda x: sums(x) @ np.column_stack([np.eye(len(index)), np.ones(len(index))]),
            level,
        )

    def ratio(
        self,
        numerator: Mapping[str, object],
        denominator: Mapping[str, object],
        by: By,
        level: float,
    ) -> pd.DataFrame:
        (index, group), weight = (
            groups(self.strata.table, by),
            self.strata.in_total(self.strata.density_mixing()[1]),
        )
        tables = [with_values(self.strata.table, values) for values in (numerator, denominator)]
        above, below = (self.prediction.sums(table, group, weight, False) for table in tables)
        return (
            self.prediction.estimates(tables[0])
            .summarise(lambda x: above(x) / below(x), level)
            .set_axis(index)
        )

    def cluster_size(self, level: float) -> pd.DataFrame:
        labels, mixing = self.strata.density_mixing()
        above, below = (self._mixed(mixing, clusters) for clusters in (False, True))
        return self._table(pd.Index(labels, name="stratum"), lambda x: above(x) / below(x), level)

    def _mixed(self, mixing: np.ndarray, clusters: bool) -> Quantities:
        by_stratum = self.prediction.sums(
            self.strata.table, self.strata.of_row, self.strata.shares, clusters
        )
        return lambda reported: by_stratum(reported) @ mixing

    def _table(self, index: pd.Index, quantities: Quantities, level: float) -> pd.DataFrame:
        return (
            self.prediction.estimates(self.strata.table)
            .summarise(quantities, level)
            .set_axis(index)
        )

"""Density on any table, a chunk of rows at a time: for each row, or summed draw by draw."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jds.errors import InputError, listing
from jds.model.density import MeanDensity
from jds.model.problem import Problem, Quantities
from jds.results.estimates import Bootstrap, Estimates, Maximum, Posterior
from jds.survey.table import Table

_NUMBERS_AT_ONCE = 4_000_000  # rows x parameters
_MOST_ROWS_AT_ONCE = 5_000
# Over this many rows x draws, or where each draw needs a solve, a posterior is thinned.
_MOST_CELLS, _THINNED_DRAWS = 200_000_000, 1_000
_COORDINATES = ("x", "y", "easting", "northing", "longitude", "latitude")
_BEYOND = 0.1  # of a covariate's surveyed range


class Prediction:
    def __init__(self, problem: Problem, estimates: Estimates, seed: int) -> None:
        self._problem, self._estimates, self._seed = problem, estimates, seed

    @property
    def density(self) -> MeanDensity:
        if density := self._problem.population.density:
            return density
        raise InputError(
            "A bare list of distances has no effort, and so no density. Add Sample.Label and "
            "Effort."
        )

    def estimates(self, table: Table) -> Estimates:
        """Those to summarise with, for quantities on that table."""
        if self.density.extras and table is not self._problem.population.places.table:
            return self._extended
        if (
            isinstance(found := self._estimates, Posterior)
            and len(table) * found.count > _MOST_CELLS
        ):
            return found.thinned(_THINNED_DRAWS)
        return found

    def sums(
        self, table: Table, group: np.ndarray, weight: np.ndarray, clusters: bool
    ) -> Quantities:
        """Of density times weight. Groups are numbered from 0."""

        def totals(reported: np.ndarray) -> np.ndarray:
            found = np.zeros((len(reported), group.max() + 1))
            for at, rows in self._chunks(table):
                found[:, np.unique(group[at])] += self.density.of(clusters).sums(
                    rows, group[at], weight[at]
                )(reported)
            return found

        return totals

    def by_row(
        self, table: Table, weight: np.ndarray, clusters: bool, level: float
    ) -> pd.DataFrame:
        estimates, density = self.estimates(table), self.density.of(clusters)
        pieces = [
            estimates.summarise(density.sums(rows, at - at[0], np.ones(len(at))), level)
            for at, rows in self._chunks(table)
        ]
        return pd.concat(pieces).mul(weight, axis=0)

    def table(
        self, rows: Table, area: str | float | None, clusters: bool, level: float
    ) -> pd.DataFrame:
        if not len(rows):
            raise InputError(f"{rows.source} has no rows to predict for.")
        column = rows.require(area) if isinstance(area, str) else None
        areas = (
            rows.numbers(column) if column else np.full(len(rows), 1.0 if area is None else area)
        )
        rows.refuse(~(areas >= 0), column, "the area must be 0 or more.")
        found, (marks, doubts) = self.by_row(rows, areas, clusters, level), self.beyond(rows)
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=4)
        for at, name in enumerate(self.coordinates(rows)):
            found.insert(at, name, rows.numbers(name))
        return found.assign(extrapolated=marks)

    def coordinates(self, table: Table) -> list[str]:
        """The columns that place a row: those of a spatial effect, and any with a usual name."""
        smooths = self.density.predictors[0].design.formula.smooths
        names = [name for one in smooths if len(one.suffixes) == 2 for name in one.columns]
        found = dict.fromkeys(map(table.find, [*names, *_COORDINATES]))
        return [name for name in found if name and name in table.columns and table.is_numeric(name)]

    def beyond(self, table: Table) -> tuple[np.ndarray, list[str]]:
        """Marks the rows well outside the surveyed range of a covariate, with a warning if any
        is."""
        fitted, marks, names = self.density.predictors[0], np.zeros(len(table), bool), list[str]()
        formula = fitted.design.formula
        numeric = [
            v for v in (*fitted.design.variables, *formula.smooths) if v not in fitted.design.levels
        ]
        for name in dict.fromkeys(name for variable in numeric for name in variable.columns):
            known, new = (x.numbers(x.require(name)) for x in (fitted.table, table))
            margin = _BEYOND * np.ptp(known)
            if (outside := (new < known.min() - margin) | (new > known.max() + margin)).any():
                marks, names = marks | outside, [*names, name]
        warning = (
            f"{marks.sum():,} of {len(table):,} rows of {table.source} are extrapolated: they lie "
            f"well outside the surveyed range of {listing(names)}, where only the model's form "
            "sets density."
        )
        return marks, [warning] * bool(names)

    def _chunks(self, table: Table) -> Iterator[tuple[np.ndarray, Table]]:
        width = len(self._problem.names) + len(self.density.extras)
        size = min(_NUMBERS_AT_ONCE // width, _MOST_ROWS_AT_ONCE)
        for start in range(0, len(table), size):
            at = np.arange(start, min(start + size, len(table)))
            yield at, table.take(at).compact() if size < len(table) else table

    @cached_property
    def _extended(self) -> Posterior | Bootstrap:
        """A maximum stands in as draws from its normal approximation."""
        generator, problem, found = (
            np.random.default_rng([self._seed, 7]),
            self._problem,
            self._estimates,
        )
        if isinstance(found, Maximum):
            found = found.as_draws(problem, _THINNED_DRAWS, generator)
        draws = (found.resampled if isinstance(found, Bootstrap) else found).thinned(_THINNED_DRAWS)
        draws = replace(draws, draws=self.density.extend(draws.rows()[0], generator)[None])
        if isinstance(found, Posterior):
            return draws
        return Bootstrap(
            replace(found.point, estimate=self.density.extend(found.rows()[0], None)[0]), draws
        )


def check_grid(problem: Problem, grid: Table) -> list[str]:
    """Refuses one that the model cannot predict on, and warns of extrapolation."""
    unfitted: Any = None
    prediction = Prediction(problem, unfitted, 0)
    for _, rows in prediction._chunks(grid):
        for predictor in prediction.density.predictors:
            predictor.design.evaluate(rows)
    return prediction.beyond(grid)[1]

"""Density and abundance by stratum or covariate, for new rows, and as ratios."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jds.errors import InputError
from jds.model.problem import MeanDensity, Quantities
from jds.survey.samples import stratum_labels
from jds.survey.survey import TOTAL, Survey
from jds.survey.table import Table, as_text, group_rows, text_column


class Strata:
    """A stratum's density is the mean over its samples, weighted by effort."""

    def __init__(self, survey: Survey) -> None:
        samples = survey._samples.iloc[survey._surveyed]
        labels = stratum_labels(samples["region"])
        self.names = list(labels)
        self.table = survey._covariates.take(survey._surveyed)
        self.effort = samples["effort"].to_numpy()
        self.of_sample = pd.Index(list(labels)).get_indexer(samples["region"])
        self.area = samples.groupby(self.of_sample)["area"].first().to_numpy()
        # A survey without a stratum column has only its total.
        self.labels = list(labels.values()) if self.table.verbatim else []
        effort = np.bincount(self.of_sample, self.effort)
        self._adds = survey._strata == "add"
        self.weights = self.area if self.area.all() and self._adds else effort

    def density_mixing(self) -> tuple[list[str], np.ndarray]:
        """Row labels, and the matrix that gives their densities from those of the strata."""
        total = self.weights[:, None] / self.weights.sum()
        return [*self.labels, TOTAL], np.hstack([np.eye(len(total))[:, : len(self.labels)], total])

    def abundance_mixing(self) -> tuple[list[str], np.ndarray]:
        """Likewise, for the strata that have an area, and the total if all have."""
        labels, mixing = self.density_mixing()
        mixing = mixing * self.area[:, None]
        if self._adds:
            mixing[:, -1] = self.area
        known = np.flatnonzero([*self.area[: len(self.labels)], self.area.all()])
        return [labels[index] for index in known], mixing[:, known]

    def mixed(self, mean_density: MeanDensity, mixing: np.ndarray) -> Quantities:
        by_stratum = mean_density(self.table, self.of_sample, self.effort)
        return lambda reported: by_stratum(reported) @ mixing

    def groups(self, by: Sequence[str]) -> tuple[pd.Index, np.ndarray, np.ndarray]:
        """The combinations of some columns, each sample's, and its weight as in the total."""
        weight = (
            self.effort * (self.weights / np.bincount(self.of_sample, self.effort))[self.of_sample]
        )
        if not by:
            return pd.Index([TOTAL]), np.zeros(len(weight), int), weight
        names = [self.table.require(name) for name in by]
        columns = [self.table.columns[name] for name in names]
        codes = [
            pd.Index(self.table.levels(name)).get_indexer(np.asarray(column))
            for name, column in zip(names, columns, strict=True)
        ]
        group, first = group_rows(*codes)
        order = np.lexsort([code[first] for code in reversed(codes)])
        labels = pd.DataFrame(
            {n: np.asarray(c[first[order]]) for n, c in zip(names, columns, strict=True)}
        )
        return labels.set_index(names).index, np.argsort(order)[group], weight


def with_values(table: Table, values: Mapping[str, object]) -> Table:
    """The table with some covariates set to one value on every row."""
    if not values:
        raise InputError('Each side of a ratio sets a covariate, as in {"Type": "TREAT"}.')
    everywhere = np.zeros(len(table), int)
    changed = {table.require(n): text_column(everywhere, [as_text(v)]) for n, v in values.items()}
    return replace(table, columns={**table.columns, **changed})

"""Mean density over rows of covariates, as a function of the reported parameters."""

from dataclasses import dataclass

import numpy as np

from jds.model.design import Design
from jds.survey.corrections import Multiplier
from jds.survey.table import Table, group_rows
from jds_kernels.summaries import LogLinear

_CELLS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class GroupMeans:
    """Weighted means of a function of distinct rows, which are sorted by group."""

    by_row: LogLinear
    group: np.ndarray
    share: np.ndarray

    def __call__(self, reported: np.ndarray) -> np.ndarray:
        starts = np.flatnonzero(np.diff(self.group, prepend=-1))
        step = max(_CELLS_AT_ONCE // len(self.group), 1)
        with np.errstate(over="ignore"):
            pieces = (self.by_row(reported[at : at + step]) for at in range(0, len(reported), step))
            return np.vstack([np.add.reduceat(self.share * x, starts, axis=1) for x in pieces])

    def weights(self) -> np.ndarray:
        """(groups, rows)."""
        return self.share * (self.group == np.arange(self.group[-1] + 1)[:, None])


@dataclass(frozen=True)
class LogLinearDensity:
    """The mean over site effects, not the density at a median site.

    With a second design, that of cluster size, it is of individuals.
    """

    designs: tuple[Design, ...]
    names: list[str]  # of all the reported parameters
    sd: str | None
    multipliers: tuple[Multiplier, ...]
    region: str | None  # the column of strata

    def __call__(self, table: Table, group: np.ndarray, weight: np.ndarray) -> GroupMeans:
        """Groups are numbered from 0 without gaps."""
        evaluated = [design.evaluate(table) for design in self.designs]
        applies = [self._applies(one, table) for one in self.multipliers]
        alike, first = group_rows(
            group, *applies, *(x for m, offset in evaluated for x in (*m.T, offset))
        )
        order = np.argsort(group[first], kind="stable")
        rows = first[order]
        share = np.bincount(alike, weight)[order] / np.bincount(group, weight)[group[rows]]
        matrices = np.zeros((len(evaluated), len(self.names), len(rows)))
        for spread, design, (matrix, _) in zip(matrices, self.designs, evaluated, strict=True):
            spread[[self.names.index(f"{design.part}.{name}") for name in design.names]] = matrix[
                rows
            ].T
        offsets = np.array([offset[rows] for _, offset in evaluated])
        for multiplier, where in zip(self.multipliers, applies, strict=True):
            if multiplier.se:
                matrices[0, self.names.index(multiplier.label)] -= where[rows]
            else:
                offsets[0] -= where[rows] * np.log(multiplier.estimate)
        marks = (
            np.isin(self.names, chosen)
            for chosen in ([self.sd or ""], [m.label for m in self.multipliers])
        )
        return GroupMeans(LogLinear(matrices, offsets, *marks), group[rows], share)

    def _applies(self, multiplier: Multiplier, table: Table) -> np.ndarray:
        if multiplier.stratum is None or self.region is None:
            return np.ones(len(table))
        name = table.require(self.region, "Multipliers differ by stratum, so each row needs one.")
        strata = np.asarray(table.columns[name])
        known = [one.stratum for one in self.multipliers if one.stratum]
        table.refuse(
            ~np.isin(strata, known), name, "the stratum has no multiplier. Correct its name."
        )
        return (strata == multiplier.stratum).astype(float)

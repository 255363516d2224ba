"""Mean density over rows of covariates, as a function of the reported parameters."""

from dataclasses import dataclass

import numpy as np

from jds.model.design import Design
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

    def __call__(self, table: Table, group: np.ndarray, weight: np.ndarray) -> GroupMeans:
        """Groups are numbered from 0 without gaps."""
        evaluated = [design.evaluate(table) for design in self.designs]
        alike, first = group_rows(group, *(x for m, offset in evaluated for x in (*m.T, offset)))
        order = np.argsort(group[first], kind="stable")
        rows = first[order]
        share = np.bincount(alike, weight)[order] / np.bincount(group, weight)[group[rows]]
        matrices = np.zeros((len(evaluated), len(self.names), len(rows)))
        for spread, design, (matrix, _) in zip(matrices, self.designs, evaluated, strict=True):
            spread[[self.names.index(f"{design.part}.{name}") for name in design.names]] = matrix[
                rows
            ].T
        offsets = np.array([offset[rows] for _, offset in evaluated])
        is_sd = np.array([name == self.sd for name in self.names])
        return GroupMeans(LogLinear(matrices, offsets, is_sd), group[rows], share)

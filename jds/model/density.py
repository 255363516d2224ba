"""Mean density over rows of covariates, as a function of the reported parameters."""

from dataclasses import dataclass

import numpy as np

from jds.model.design import Design
from jds.model.problem import Quantities
from jds.survey.table import Table, group_rows

_CELLS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class LogLinearDensity:
    """exp(x beta + sd^2 / 2): the mean over site effects, not the density at a median site."""

    design: Design
    coefficients: slice
    sd: int | None

    def __call__(self, table: Table, group: np.ndarray, weight: np.ndarray) -> Quantities:
        """Groups are numbered from 0 without gaps."""
        matrix, offset = self.design.evaluate(table)
        alike, first = group_rows(group, offset, *matrix.T)
        order = np.argsort(group[first], kind="stable")
        rows = first[order]
        share = np.bincount(alike, weight)[order] / np.bincount(group, weight)[group[rows]]
        starts = np.flatnonzero(np.diff(group[rows], prepend=-1))
        columns, offset = matrix[rows].T, offset[rows]

        def some(reported: np.ndarray) -> np.ndarray:
            log_density = reported[:, self.coefficients] @ columns + offset
            if self.sd is not None:
                log_density += reported[:, self.sd, None] ** 2 / 2
            with np.errstate(over="ignore"):
                return np.add.reduceat(share * np.exp(log_density), starts, axis=1)

        step = max(_CELLS_AT_ONCE // len(rows), 1)
        return lambda reported: np.vstack(
            [some(reported[at : at + step]) for at in range(0, len(reported), step)]
        )

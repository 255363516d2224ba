"""Mean density over rows of covariates, as a function of the reported parameters."""

from dataclasses import dataclass

import numpy as np

from jds.model.design import Design
from jds.model.problem import Quantities
from jds.survey.table import Table, group_rows

_CELLS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class LogLinearDensity:
    """exp(x beta + sd^2 / 2): the mean over site effects, not the density at a median site.

    With a second design, that of cluster size, it is multiplied by 1 + exp(z gamma).
    """

    designs: tuple[Design, ...]
    names: list[str]  # of all the reported parameters
    sd: str | None

    def __call__(self, table: Table, group: np.ndarray, weight: np.ndarray) -> Quantities:
        """Groups are numbered from 0 without gaps."""
        evaluated = [design.evaluate(table) for design in self.designs]
        alike, first = group_rows(group, *(x for m, offset in evaluated for x in (*m.T, offset)))
        order = np.argsort(group[first], kind="stable")
        rows = first[order]
        share = np.bincount(alike, weight)[order] / np.bincount(group, weight)[group[rows]]
        starts = np.flatnonzero(np.diff(group[rows], prepend=-1))
        predictors = [
            (
                [self.names.index(f"{d.part}.{name}") for name in d.names],
                matrix[rows].T,
                offset[rows],
            )
            for d, (matrix, offset) in zip(self.designs, evaluated, strict=True)
        ]

        def some(reported: np.ndarray) -> np.ndarray:
            log_density, *sizes = (
                reported[:, at] @ matrix + offset for at, matrix, offset in predictors
            )
            if self.sd:
                log_density += reported[:, self.names.index(self.sd), None] ** 2 / 2
            if sizes:
                log_density += np.logaddexp(0, sizes[0])
            with np.errstate(over="ignore"):
                return np.add.reduceat(share * np.exp(log_density), starts, axis=1)

        step = max(_CELLS_AT_ONCE // len(rows), 1)
        return lambda reported: np.vstack(
            [some(reported[at : at + step]) for at in range(0, len(reported), step)]
        )

"""The Survey: what was searched and what was detected, after validation."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from jds.survey.columns import Columns
from jds.survey.table import Table
from jds.survey.units import Units

Transect = Literal["line", "point"]
TOTAL = "Total"


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """A distance sampling survey. Make one with `jds.read_survey`."""

    transect: Transect
    truncation: tuple[float, float]
    cutpoints: tuple[float, ...] | None
    units: Units
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _samples: pd.DataFrame
    _detections: pd.DataFrame
    _covariates: Table  # a row for each sample
    _columns: Columns

    @property
    def samples(self) -> pd.DataFrame:
        """region, area, sample, effort and count, in the input's order. Effort 0: not surveyed."""
        return self._samples.copy()

    @property
    def detections(self) -> pd.DataFrame:
        """sample (a row of `samples`), distance or bin (from 0), number; size if any is above 1."""
        return self._detections.copy()

    @property
    def _surveyed(self) -> np.ndarray:
        return np.flatnonzero(self._samples["effort"] > 0)

    @property
    def _dimensions(self) -> int:
        return 2 if self.transect == "point" else 1

    @property
    def _clustered(self) -> bool:
        return "size" in self._detections

    def __repr__(self) -> str:
        left, right = self.truncation
        strata = self._samples["region"].nunique()
        return (
            f"{self.transect.capitalize()} transects: {self._samples['count'].sum():,} detections "
            f"in {len(self._samples):,} samples{f' and {strata} strata' if strata > 1 else ''}, "
            f"from {left:g} to {right:g} {self.units.distance or 'units'}"
            + (f" in {len(self.cutpoints) - 1} bins" if self.cutpoints else "")
        )

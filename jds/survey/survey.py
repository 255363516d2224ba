"""The Survey: what was searched and what was detected, after validation."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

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
    _sample_columns: tuple[str, ...]

    @property
    def samples(self) -> pd.DataFrame:
        """region, area, sample, effort and count, in the input's order. Effort 0: not surveyed."""
        return self._samples.copy()

    @property
    def detections(self) -> pd.DataFrame:
        """sample (a row of `samples`), distance or bin (from 0), number, and size if given."""
        return self._detections.copy()

    def __repr__(self) -> str:
        left, right = self.truncation
        strata = self._samples["region"].nunique()
        return (
            f"{self.transect.capitalize()} transects: {self._samples['count'].sum():,} detections "
            f"in {len(self._samples):,} samples{f' and {strata} strata' if strata > 1 else ''}, "
            f"from {left:g} to {right:g} {self.units.distance or 'units'}"
            + (f" in {len(self.cutpoints) - 1} bins" if self.cutpoints else "")
        )

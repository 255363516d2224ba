"""The Survey: what was searched and what was detected, after validation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from jds.survey.columns import Columns
from jds.survey.corrections import Multiplier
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
    _individuals: Table  # a row for each detection, with the columns that vary within samples
    _columns: Columns
    _multipliers: tuple[Multiplier, ...]
    _strata: Literal["add", "average"]

    @property
    def samples(self) -> pd.DataFrame:
        """region, area, sample, effort, fraction and count, in the input's order.

        Effort 0 means not surveyed.
        """
        return self._samples.copy()

    @property
    def detections(self) -> pd.DataFrame:
        """sample (a row of `samples`), distance or bin (from 0), number; size if any is above 1."""
        return self._detections.copy()

    @cached_property
    def _surveyed(self) -> np.ndarray:
        return np.flatnonzero(self._samples["effort"].to_numpy() > 0)

    @property
    def _dimensions(self) -> int:
        return 2 if self.transect == "point" else 1

    @property
    def _clustered(self) -> bool:
        return "size" in self._detections

    @property
    def _has_samples(self) -> bool:
        """False for a bare list of distances."""
        return bool(self._columns.sample)

    def _by_detection(self) -> Table:
        """Every covariate, with a row for each detection."""
        shared, own = (
            self._covariates.take(self._detections["sample"].to_numpy()),
            self._individuals,
        )
        faults = {name: fault for name, fault in shared.faults.items() if name not in own.columns}
        return replace(
            shared, rows=own.rows, columns={**shared.columns, **own.columns}, faults=faults
        )

    def _with_detections(self, detections: pd.DataFrame) -> "Survey":
        """The same samples, with detections that have no covariates of their own."""
        counts = np.bincount(detections["sample"], detections["number"], len(self._samples))
        return replace(
            self,
            notes=(),
            warnings=(),
            _samples=self._samples.assign(count=counts.astype(int)),
            _detections=detections,
            _individuals=Table("The simulated survey", np.arange(len(detections)), {}),
        )

    def __repr__(self) -> str:
        left, right = self.truncation
        strata = self._samples["region"].nunique()
        samples = (
            f" in {len(self._samples):,} samples{f' and {strata} strata' if strata > 1 else ''}"
        )
        return (
            f"{self.transect.capitalize()} transects: {self._samples['count'].sum():,} detections"
            f"{samples * self._has_samples}, from {left:g} to {right:g} "
            f"{self.units.distance or 'units'}"
            + (f" in {len(self.cutpoints) - 1} bins" if self.cutpoints else "")
        )

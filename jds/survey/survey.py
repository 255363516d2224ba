"""The Survey: what was searched and what was detected, after validation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from jds.errors import InputError
from jds.survey.columns import Columns
from jds.survey.corrections import Multiplier
from jds.survey.table import Table
from jds.survey.units import Units

Transect = Literal["line", "point"]
Protocol = Literal[
    "distance",
    "distance-removal",
    "double-observer",
    "double-observer-trial",
    "removal",
    "dependent-observers",
    "independent-observers",
    "capture-recapture",
    "repeated-counts",
    "presence",
]
WITH_DISTANCES = ("distance", "distance-removal", "double-observer", "double-observer-trial")
BY_HISTORY = ("independent-observers", "capture-recapture")
TOTAL = "Total"


class Strip(NamedTuple):
    transect: Transect
    truncation: tuple[float, float]
    cutpoints: tuple[float, ...] | None


@dataclass(frozen=True, eq=False)
class Occasions:
    """The passes, visits, observers or time intervals of each sample."""

    made: np.ndarray  # (samples, occasions)
    counts: np.ndarray  # (samples, cells): a cell is an occasion, or a history by its binary digits
    durations: np.ndarray | None  # (samples, occasions)
    table: Table  # covariates, with a row for each sample and occasion in turn


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """A survey of any protocol. Make one with `jds.read_survey`."""

    protocol: Protocol
    units: Units
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _strip: Strip | None
    _samples: pd.DataFrame
    _detections: pd.DataFrame
    _covariates: Table  # a row for each sample
    _individuals: Table  # a row for each detection, with the columns that vary within samples
    _columns: Columns
    _multipliers: tuple[Multiplier, ...] = ()
    _strata: Literal["add", "average"] = "add"
    _occasions: Occasions | None = None
    _observers: Table | None = None  # two rows for each detection, with the columns that differ
    _grid: Table | None = None
    _calibration: np.ndarray | None = None  # (pairs, 2): true and recorded distances

    @property
    def samples(self) -> pd.DataFrame:
        """region, area, sample, effort, fraction and count, in the input's order.

        Effort 0 means not surveyed. Without distances it is otherwise the area of the site, or 1.
        """
        return self._samples.copy()

    @property
    def detections(self) -> pd.DataFrame:
        """sample (a row of `samples`); distance, bin or cell (from 0); number; size if any is above
        1; and with two observers history: 1 for the first, plus 2 for the second."""
        return self._detections.copy()

    @property
    def transect(self) -> Transect:
        return self._searched.transect

    @property
    def truncation(self) -> tuple[float, float]:
        return self._searched.truncation

    @property
    def cutpoints(self) -> tuple[float, ...] | None:
        return self._searched.cutpoints

    @property
    def _searched(self) -> Strip:
        if self._strip is None:
            raise InputError(f"A {self.protocol} survey has no distances, so this does not apply.")
        return self._strip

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

    @property
    def _has_area(self) -> bool:
        return self._grid is not None or bool(self._samples["area"].any())

    @property
    def _is_of_sites(self) -> bool:
        """Whether abundance is the number at the places surveyed, for want of a study area."""
        if self._has_area:
            return False
        if self._strip is None or not self._has_samples:
            return True
        once = self.transect == "line" or bool((self._samples["effort"] <= 1).all())
        return bool(self._columns.counts) and once and not self._multipliers

    @property
    def _density_unit(self) -> str:
        if self._strip is None:
            return f"per {self.units.area or 'unit of area'}" if self._columns.area else "per site"
        return f"per {self.units.area or 'square unit of distance'}"

    def _by_detection(self) -> Table:
        """Every covariate, with a row for each detection."""
        shared = self._covariates.take(self._detections["sample"].to_numpy())
        return shared.joined(self._individuals)

    def _with_detections(self, detections: pd.DataFrame, own: Table | None = None) -> "Survey":
        """The same samples, with other detections and any covariates of their `own`."""
        counts = np.bincount(detections["sample"], detections["number"], len(self._samples))
        return replace(
            self,
            notes=(),
            warnings=(),
            _samples=self._samples.assign(count=counts.astype(int)),
            _detections=detections,
            _individuals=own or Table("The simulated survey", np.arange(len(detections)), {}),
            _observers=None,
        )

    def __repr__(self) -> str:
        strata, count = self._samples["region"].nunique(), self._samples["count"].sum()
        and_strata = f" and {strata} strata" if strata > 1 else ""
        if self._strip is None and self._occasions:
            return (
                f"{self.protocol.capitalize().replace('-', ' ')}: {count:,} detections at "
                f"{len(self._samples):,} sites{and_strata}, on up to "
                f"{self._occasions.made.shape[1]} occasions"
            )
        left, right = self.truncation
        return (
            f"{self.transect.capitalize()} transects"
            + f" ({self.protocol})" * (self.protocol != "distance")
            + f": {count:,} detections"
            + f" in {len(self._samples):,} samples{and_strata}" * self._has_samples
            + f", from {left:g} to {right:g} {self.units.distance or 'units'}"
            + (f" in {len(self.cutpoints) - 1} bins" if self.cutpoints else "")
        )

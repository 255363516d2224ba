"""Spatially correlated effects: exact at a few hundred places, and on a basis of sines beyond."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jds.errors import InputError
from jds.model.distributions import Distribution
from jds.model.effects import Effect, Form
from jds.model.expression import Variable
from jds.model.groups import sd_parameter
from jds.model.parameters import GivenPriors, bounded_parameter, latent_parameter
from jds.model.smooths import distances_between
from jds.survey.table import Table
from jds_kernels.effects.correlation import SMOOTHNESS, spectral_sd
from jds_kernels.effects.explicit import ExactField, SpectralField

_USUALLY_EXACT, _MOST_EXACT = 250, 1_000
_USUAL_WAVES, _PREDICTING_WAVES = 20, 32
_MARGIN = 0.4  # round the places, as a share of their longer side


class _Sines:
    """The eigenfunctions of the Laplacian on a box, up to one frequency in every direction."""

    def __init__(self, places: np.ndarray, waves: int) -> None:
        margin = _MARGIN * np.ptp(places, axis=0).max()
        self._corner, self._sides = places.min(axis=0) - margin, np.ptp(places, axis=0) + 2 * margin
        orders = np.indices((waves, waves)).reshape(2, -1).T + 1
        frequencies = np.linalg.norm(np.pi * orders / self._sides, axis=1)
        self.highest = np.pi * (waves + 0.9) / self._sides.max()
        kept = frequencies < self.highest
        self.orders, self.frequencies = orders[kept], frequencies[kept]

    def factors(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sines along each side, and the pair in each function. Zero outside the box."""
        shares = np.clip((points - self._corner) / self._sides, 0, 1)
        first, second = (
            np.sin(np.pi * share[:, None] * np.arange(1, most + 1)) * math.sqrt(2 / side)
            for share, most, side in zip(
                shares.T, self.orders.max(axis=0), self._sides, strict=True
            )
        )
        return first, second, self.orders - 1

    def __call__(self, points: np.ndarray) -> np.ndarray:
        first, second, pairs = self.factors(points)
        return first[:, pairs[:, 0]] * second[:, pairs[:, 1]]


class Field(Effect):
    def __init__(
        self,
        part: str,
        variable: Variable,
        table: Table,
        information: np.ndarray,
        given: GivenPriors,
        continuous: bool,
    ) -> None:
        """A `continuous` field is also needed between the table's places, so it is never exact."""
        self._variable, self._state, self.label = variable, dict[Any, Any](), variable.label
        options, points = variable.options, variable.evaluate(table, self._state)
        self._places, self._kind = (
            np.unique(points, axis=0),
            options.get("correlation", "exponential"),
        )
        if len(self._places) < 5:
            raise InputError(
                f"{table.source}: {self.label} has under 5 places. Use a plain site effect."
            )
        usual = len(self._places) <= _USUALLY_EXACT and "k" not in options and not continuous
        self.is_exact = options.get("exact", usual)
        self.form = Form.GROUPS if self.is_exact else Form.FACTORS
        if self.is_exact and (continuous or len(self._places) > _MOST_EXACT):
            raise InputError(
                f"{self.label} can be exact at up to {_MOST_EXACT:,} places, and not in a point "
                "process. Leave exact out."
            )
        self._sines = _Sines(
            self._places, _PREDICTING_WAVES if self.is_exact else options.get("k", _USUAL_WAVES)
        )
        typical = float(np.linalg.norm(np.ptp(self._places, axis=0))) / 8
        default = Distribution("LogNormal", (math.log(typical), 0.8))
        self.hyperparameters = [
            sd_parameter(part, self.label, 1.0, given),
            bounded_parameter(f"{part}.range({self.label})", default, typical, given),
        ]
        names = [f"{part}.{self.label}[wave {a}, {b}]" for a, b in self._sines.orders]
        if self.is_exact:
            self.extras = (*names, f"{part}.{self.label}[finer than the waves]")
            names = [f"{part}.{self.label}[place {at + 1}]" for at in range(len(self._places))]
        self._limit(len(names), len(table), "Lower k.")
        self.latents = [latent_parameter(name) for name in names]
        if self.is_exact:
            self._information = np.bincount(self.groups(table)[0], information)
        else:
            self._information = information @ self.columns(table) ** 2

    def columns(self, table: Table) -> np.ndarray:
        return self._sines(self._variable.evaluate(table, self._state))

    def factors(self, table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._sines.factors(self._variable.evaluate(table, self._state))

    def groups(self, table: Table) -> tuple[np.ndarray, np.ndarray, int]:
        points = self._variable.evaluate(table, self._state)
        level = pd.Index(self._places @ [1, 1j]).get_indexer(points @ [1, 1j])
        return level, np.ones((len(table), 1)), len(self._places)

    def prior(self, start: int, hyper: int) -> Any:
        information: Any = self._information
        if self.is_exact:
            distances: Any = distances_between(self._places, self._places)
            return ExactField(start, hyper, information, distances, self._kind)
        return SpectralField(start, hyper, information, self._sines.frequencies, self._kind)

    def in_log_mean(self, table: Table) -> dict[str, np.ndarray]:
        if not self.is_exact:
            return super().in_log_mean(table)
        new = self.groups(table)[0] < 0
        weights = dict(zip(self.extras, [*(self.columns(table).T * new), 1.0 * new], strict=True))
        return weights if new.all() else super().in_log_mean(table) | weights

    def extend(
        self, draws: Mapping[str, np.ndarray], generator: np.random.Generator | None
    ) -> np.ndarray:
        """Draws of the field between its places, as sines; and half the variance that they lack."""
        basis, rows = self._sines(self._places), []
        known = np.column_stack([draws[latent.name] for latent in self.latents])
        for sd, reach, values in zip(
            *(draws[p.name] for p in self.hyperparameters), known, strict=True
        ):
            sds = spectral_sd(self._kind, self._sines.frequencies, reach)
            scaled, values = basis * sds, values / max(sd, 1e-12)
            finer = max(self.unresolved(reach), 1e-6)
            free, noise = np.zeros(len(sds)), np.zeros(len(values))
            if generator:
                free, noise = (
                    generator.normal(size=len(sds)),
                    generator.normal(0, finer**0.5, len(values)),
                )
            covariance = scaled @ scaled.T + finer * np.eye(len(values))
            free += np.linalg.solve(covariance, values - scaled @ free - noise) @ scaled
            rows.append([*(sd * sds * free), sd**2 * finer / 2])
        return np.array(rows)

    def unresolved(self, reach: float) -> float:
        """The share of the field's variance that lies above the highest frequency of the sines."""
        smoothness = SMOOTHNESS[self._kind]
        return (1 + (reach * self._sines.highest) ** 2 / (2 * smoothness)) ** -smoothness

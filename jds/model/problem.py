"""A Problem: a Target together with what its numbers mean. Nothing past here knows the protocol."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from jds.errors import InputError
from jds.model.density import GroupMeans
from jds.model.parameters import Parameter
from jds.survey.survey import Survey
from jds.survey.table import Table
from jds_kernels.linear import Linear
from jds_kernels.model_space import ModelSpace
from jds_kernels.priors import FLAT, independent
from jds_kernels.summaries import Reporting
from jds_kernels.target import Likelihood, Target

# From reported parameters (draws, parameters) to some quantities (draws, quantities).
Quantities = Callable[[np.ndarray], np.ndarray]
# From (table, group, weight) to the weighted mean density of each group of the table's rows.
MeanDensity = Callable[[Table, np.ndarray, np.ndarray], GroupMeans]


class Arrays(Protocol):
    """Between surveys of one design and a Target's data."""

    def of(self, survey: Survey) -> Any: ...

    def to_survey(self, data: Any) -> Survey | None:
        """From simulated data; None if they lacked room."""

    def with_room(self, data: Any) -> Any:
        """Data with room for simulations like these."""


@dataclass(frozen=True)
class Population:
    """What a model of the animals offers beyond its parameters."""

    individuals: MeanDensity
    clusters: MeanDensity
    # For each derived quantity, a row of labels per value. Its index is the value's place, or -1.
    derived_labels: dict[str, pd.DataFrame]
    arrays: Arrays


@dataclass(frozen=True, eq=False)
class Problem:
    """Its public attributes are `target`, `names`, `switches` and `report`."""

    target: Target
    parameters: Sequence[Parameter]
    basis: np.ndarray  # reported coefficients (logs of positive parameters) = basis @ values
    switches: Sequence[str]
    site: np.ndarray  # of each surveyed sample
    _population: Population | None
    notes: Sequence[str]
    warnings: Sequence[str]

    @property
    def population(self) -> Population:
        if self._population is None:
            raise InputError(
                'The conventional method has no model of density. Use method "nuts" or "ml".'
            )
        return self._population

    def fitted_count(self, included: np.ndarray) -> int:
        """The parameters that AIC counts."""
        external = np.array([parameter.external for parameter in self.parameters], bool)
        return int((self.target.space.active(included) & ~external).sum())

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def positive(self) -> np.ndarray:
        return np.array([parameter.positive for parameter in self.parameters], bool)

    @property
    def reporting(self) -> Reporting:
        return Reporting(self.basis, self.positive)

    def report(self, values: Any, included: Any) -> Any:
        """The parameters in `names`, from the target's values and models (last axis of each)."""
        return self.reporting(values, self.target.space.active(included))

    def values(self, reported: np.ndarray) -> np.ndarray:
        natural = np.nan_to_num(np.where(self.positive, reported, 1.0), nan=1.0)
        logs = np.where(self.positive, np.log(np.maximum(natural, 1e-300)), reported)
        return np.linalg.solve(self.basis, logs.T).T


def assemble_target(
    likelihood: Likelihood,
    data: Any,
    parameters: Sequence[Parameter],
    space: ModelSpace,
    flat: bool,
) -> Target:
    for name, count in Counter(parameter.name for parameter in parameters).items():
        if count > 1:
            raise InputError(f"Two parameters would both be called {name}. Rename the column.")
    marginals = [(FLAT, ()) if flat and not p.external else p.prior for p in parameters]
    prior = independent(marginals, [p.positive and not p.external for p in parameters])
    start: Any = np.array([parameter.start for parameter in parameters])
    scale: Any = np.array([parameter.scale for parameter in parameters])
    return Target(likelihood, data, prior, space, start, scale)


def linear(matrix: np.ndarray, offset: np.ndarray) -> Linear:
    arrays: tuple[Any, ...] = np.ascontiguousarray(padded(matrix.T)), padded(offset)
    return Linear(*arrays)


def padded(array: np.ndarray, fill: float | None = None) -> np.ndarray:
    """Lengthen the last axis by at most an eighth, so that similar surveys share compiled code.

    Without a `fill` the last entry is repeated, which keeps the padding's arithmetic finite.
    """
    size = array.shape[-1]
    step = 1 << max(size.bit_length() - 4, 0)
    widths = [(0, 0)] * (array.ndim - 1) + [(0, -size % step)]
    return (
        np.pad(array, widths, "edge")
        if fill is None
        else np.pad(array, widths, constant_values=fill)
    )

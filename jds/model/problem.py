"""A Problem: a Target together with what its numbers mean. Nothing past here knows the protocol."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jds.errors import InputError
from jds.model.density import GroupMeans
from jds.model.parameters import Parameter
from jds.survey.survey import Survey
from jds.survey.table import Table
from jds_kernels.model_space import ModelSpace
from jds_kernels.priors import FLAT, independent
from jds_kernels.summaries import Reporting
from jds_kernels.target import Likelihood, Target

# From reported parameters (draws, parameters) to some quantities (draws, quantities).
Quantities = Callable[[np.ndarray], np.ndarray]
# From (table, group, weight) to the weighted mean density of each group of the table's rows.
MeanDensity = Callable[[Table, np.ndarray, np.ndarray], GroupMeans]


@dataclass(frozen=True, eq=False)
class Problem:
    """Its public attributes are `target`, `names`, `switches` and `report`."""

    target: Target
    parameters: Sequence[Parameter]
    basis: np.ndarray  # reported coefficients (logs of positive parameters) = basis @ values
    switches: Sequence[str]
    individuals: MeanDensity
    clusters: MeanDensity
    # For each derived quantity, a row of labels per value. Its index is the value's place, or -1.
    derived_labels: dict[str, pd.DataFrame]
    to_survey: Callable[[Any], Survey | None]  # from simulated data; None if they lacked room
    with_room: Callable[[Any], Any]  # data with room for simulations like them
    notes: Sequence[str]
    warnings: Sequence[str]

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def positive(self) -> np.ndarray:
        return np.array([parameter.positive for parameter in self.parameters])

    @property
    def reporting(self) -> Reporting:
        return Reporting(self.basis, self.positive)

    def report(self, values: Any, included: Any) -> Any:
        """The parameters in `names`, from the target's values and models (last axis of each)."""
        return self.reporting(values, self.target.space.active(included))

    def values(self, reported: np.ndarray) -> np.ndarray:
        natural = np.nan_to_num(np.where(self.positive, reported, 1.0), nan=1.0)
        linear = np.where(self.positive, np.log(np.maximum(natural, 1e-300)), reported)
        return np.linalg.solve(self.basis, linear.T).T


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
    marginals = [(FLAT, ()) if flat else parameter.prior for parameter in parameters]
    prior = independent(marginals, [parameter.positive for parameter in parameters])
    start: Any = np.array([parameter.start for parameter in parameters])
    scale: Any = np.array([parameter.scale for parameter in parameters])
    return Target(likelihood, data, prior, space, start, scale)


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

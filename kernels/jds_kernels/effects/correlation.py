"""Matern correlations in the plane, and their spectra. NumPy or JAX arrays.

The spectra give the Hilbert-space approximation of Solin and Sarkka (2020), Statistics and
Computing 30, 419-446.
"""

import math
from typing import Any, Literal

from jds_kernels.numerics import polynomial

Correlation = Literal["exponential", "matern32", "matern52"]
SMOOTHNESS: dict[Correlation, float] = {"exponential": 0.5, "matern32": 1.5, "matern52": 2.5}


def correlation(kind: Correlation, distance: Any) -> Any:
    """At distances in units of the range."""
    scaled = math.sqrt(2 * SMOOTHNESS[kind]) * distance
    factor = polynomial(scaled, [1, 1, 1 / 3][: math.ceil(SMOOTHNESS[kind])])
    return factor * scaled.__array_namespace__().exp(-scaled)


def spectral_sd(kind: Correlation, frequency: Any, reach: Any) -> Any:
    """The root of the spectral density for range `reach`, in a form that cannot overflow."""
    smoothness = SMOOTHNESS[kind]
    falloff = (1 + (reach * frequency) ** 2 / (2 * smoothness)) ** (-(smoothness + 1) / 2)
    return math.sqrt(2 * math.pi) * reach * falloff

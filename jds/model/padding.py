"""Lengths rounded up, so that similar surveys share compiled code."""

import numpy as np


def padded(array: np.ndarray, fill: float | None = None) -> np.ndarray:
    """Lengthen the last axis by at most an eighth.

    Without a `fill` the last entry is repeated, which keeps the padding's arithmetic finite.
    """
    size = array.shape[-1]
    step = 1 << max(size.bit_length() - 4, 0)
    widths = [(0, 0)] * (array.ndim - 1) + [(0, -size % step)]
    if fill is None:
        return np.pad(array, widths, "edge")
    return np.pad(array, widths, constant_values=fill)


def indices(array: np.ndarray) -> np.ndarray:
    return padded(array.astype(np.int32))

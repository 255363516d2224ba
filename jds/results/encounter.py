"""Variances of the encounter rate: Fewster et al. (2009), Biometrics 65, 225-236.

Each takes the counts and efforts of a stratum's samples, in their order on the ground.
"""

from collections.abc import Callable

import numpy as np

# A Newton step that overshoots would leave all the weight on the longest line.
_STEEPEST = 4


def rate_variance(estimator: str, counts: np.ndarray, efforts: np.ndarray) -> tuple[float, int]:
    """Of total count over total effort, for two samples or more; and its degrees of freedom."""
    samples = len(counts)
    freedom = samples - (samples // 2 if estimator.startswith("S") else 1)
    return float(_ESTIMATORS[estimator](counts, efforts)), freedom


def _residuals(counts: np.ndarray, efforts: np.ndarray) -> np.ndarray:
    return counts - efforts * counts.sum() / efforts.sum()


def _r2(counts: np.ndarray, efforts: np.ndarray) -> float:
    return len(counts) * _residuals(counts, efforts).var(ddof=1) / efforts.sum() ** 2


def _weighted(counts: np.ndarray, efforts: np.ndarray, power: float) -> float:
    """Squared deviations of the rates, weighted by a power of effort; unbiased if Poisson."""
    weights = (efforts / efforts.max()) ** power
    return (
        weights
        @ (_residuals(counts, efforts) / efforts) ** 2
        / (weights @ (efforts.sum() / efforts - 1))
    )


def _r4(counts: np.ndarray, efforts: np.ndarray) -> float:
    """The power is the one that is also unbiased for negative binomial counts, found as in the
    paper by one Newton step from 2. That step, unlike the rest, depends on the unit of effort."""
    shares = efforts / efforts.sum()
    if len(counts) == 2 or np.ptp(np.log(shares)) < 1e-5:
        return _weighted(counts, efforts, 2)
    bias = shares**2 * (1 - 2 * shares + shares @ shares * (2 - 1 / shares))
    power = 2 - bias.sum() / (bias @ np.log(efforts))
    return _weighted(counts, efforts, float(np.clip(power, 0, _STEEPEST)))


def _pairs(samples: int) -> list[np.ndarray]:
    """Neighbours in twos, with the last three together if need be."""
    return np.split(np.arange(samples), np.arange(2, samples - 1, 2))


def _s1(counts: np.ndarray, efforts: np.ndarray) -> float:
    residuals = _residuals(counts, efforts)
    return (
        sum(len(at) * residuals[at].var(ddof=1) for at in _pairs(len(counts))) / efforts.sum() ** 2
    )


def _s2(counts: np.ndarray, efforts: np.ndarray) -> float:
    shares = efforts / efforts.sum()
    return sum(shares[at].sum() ** 2 * _r2(counts[at], efforts[at]) for at in _pairs(len(counts)))


def _o1(counts: np.ndarray, efforts: np.ndarray) -> float:
    return (
        len(counts) * (np.diff(_residuals(counts, efforts)) ** 2).mean() / (2 * efforts.sum() ** 2)
    )


def _harmonic(efforts: np.ndarray) -> np.ndarray:
    return 1 / (1 / efforts[1:] + 1 / efforts[:-1])


def _o2(counts: np.ndarray, efforts: np.ndarray) -> float:
    steps = _harmonic(efforts) * np.diff(counts / efforts)
    return 2 * len(counts) * (steps**2).mean() / efforts.sum() ** 2


def _o3(counts: np.ndarray, efforts: np.ndarray) -> float:
    return (_harmonic(efforts) * np.diff(counts / efforts) ** 2).mean() / efforts.sum()


_ESTIMATORS: dict[str, Callable[[np.ndarray, np.ndarray], float]] = {
    "R2": _r2,
    "R3": lambda counts, efforts: _weighted(counts, efforts, 1),
    "R4": _r4,
    "S1": _s1,
    "S2": _s2,
    "O1": _o1,
    "O2": _o2,
    "O3": _o3,
    "P2": lambda counts, efforts: (counts / efforts).var(ddof=1) / len(counts),
    "P3": lambda counts, efforts: _weighted(counts, efforts, 1),
}

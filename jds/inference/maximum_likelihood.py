"""Maximum likelihood on any Target with flat priors: L-BFGS from several starts, then Newton."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jds.inference.programs import compile_programs, in_threads, on_device
from jds.inference.sampling import MOST_REFINEMENTS
from jds.inference.stopwatch import Stopwatch
from jds_kernels.samplers.laplace import Frame, find_mode
from jds_kernels.samplers.lbfgs import climb
from jds_kernels.target import Target

_STARTS = 5
_START_SPREAD = 0.5
_QUADRATURE_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Optimum:
    values: np.ndarray
    covariance: np.ndarray  # the inverse of the observed information
    log_likelihood: float
    converged: bool
    refinements: int
    seconds: dict[str, float]
    warnings: list[str]


def maximise(target: Target, seed: int) -> Optimum:
    watch, included = Stopwatch(), np.zeros(0, bool)
    start, scale = np.asarray(target.start), np.asarray(target.scale)
    jitter = np.random.default_rng(seed).normal(0, _START_SPREAD, (_STARTS - 1, start.size))
    frames: list[Any] = [Frame(*pair) for pair in _starts(start, scale, jitter)]
    # A maximum needs few evaluations, so it can afford a finer rule from the outset.
    target = on_device(target).refined()
    for refinements in range(1, MOST_REFINEMENTS + 1):
        finer = target.refined()
        with watch.timing("compile"):
            rough, newton, full = compile_programs(
                (climb, target, included, frames[0]),
                (find_mode, target, included, frames[0]),
                (Target.full_log_likelihood, finer, start, included),
            )

        def optimise(frame: Frame, target: Target = target, programs: Any = (rough, newton)) -> Any:
            near = frame._replace(origin=programs[0](target, included, frame))
            return programs[1](target, included, near)

        with watch.timing("optimisation"):
            fits = [fit for fit in in_threads(optimise, frames) if np.isfinite(fit.log_density)]
            best = max(fits, key=lambda fit: fit.log_density + 1e-6 * fit.converged)
            log_likelihood, kernel = full(finer, best.frame.origin, included)
        error = abs(kernel - best.log_density)
        if error <= _QUADRATURE_TOLERANCE or not best.converged:
            break
        target = finer

    warnings = []
    if best.converged and error > _QUADRATURE_TOLERANCE:
        warnings.append(f"The log likelihood is uncertain by {error:.2g} on the finest quadrature.")
    covariance = best.frame.root @ best.frame.root.T
    outcome = (float(log_likelihood), bool(best.converged), refinements, watch.seconds, warnings)
    return Optimum(best.frame.origin, covariance, *outcome)


def _starts(start: np.ndarray, scale: np.ndarray, jitter: np.ndarray) -> list[tuple[Any, Any]]:
    return [(origin, np.diag(scale / 10)) for origin in (start, *(start + scale * jitter))]

"""Posterior draws from any Target: compile, search, warm up, sample, and check the quadrature."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jds.errors import InputError
from jds.inference.chains import Chains, batch_size, initial_states
from jds.inference.programs import Program, compile_programs, on_device
from jds.inference.search import blank_atlas, build_atlas, search_requests
from jds.inference.stopwatch import Stopwatch
from jds.inference.warmup import initial_tuning, warm_up
from jds.progress import Progress, silent
from jds_kernels.samplers.chain import Draws, advance_batch
from jds_kernels.target import Target

MOST_REFINEMENTS = 4
_CHECKED_DRAWS = 60
# An error in the log likelihood moves a posterior mean by at most its own sd, in posterior sds.
_QUADRATURE_TOLERANCE = 0.02


@dataclass(frozen=True)
class Sampled:
    draws: Draws  # (chains, draws, ...)
    warmup: int
    refinements: int
    seconds: dict[str, float]
    warnings: list[str]


def sample(
    target: Target,
    *,
    chains: int,
    draws: int,
    warmup: int | None,
    seed: int,
    progress: Progress = silent,
) -> Sampled:
    """If the quadrature proves too coarse, after warm-up or on the draws, start again finer."""
    watch, target, atlas = Stopwatch(), on_device(target), None
    blank = blank_atlas(target)
    states = initial_states(blank, seed, range(batch_size(chains)))
    for refinements in range(MOST_REFINEMENTS + 1):
        progress("Compiling", 0, None)
        with watch.timing("compile"):
            advance, *searchers, finer = compile_programs(
                (advance_batch, target, initial_tuning(blank), states, np.int32(0), np.int32(0)),
                *(search_requests(target) if atlas is None else []),
                (Target.log_density, target.refined(), target.start, blank.widest[0]),
            )
        with watch.timing("warmup"):
            progress("Finding modes", 0, None)
            atlas = atlas or build_atlas(target, *searchers)
            if not np.isfinite(atlas.widest_fits.log_density).all():
                raise InputError(
                    "The model gives the data no probability where the search begins. Check that "
                    "priors and offsets suit the units of the survey."
                )
            running = Chains(target, advance, atlas, seed, chains)
            tuning, trial = warm_up(
                running, atlas, warmup, _counter(progress, "Warming up", warmup)
            )
            error = _quadrature_error(finer, target, trial)
        warmed = running.iteration
        if error <= _QUADRATURE_TOLERANCE or refinements == MOST_REFINEMENTS:
            with watch.timing("sampling"):
                kept = running.run(tuning, draws, _counter(progress, "Sampling", draws))
                error = _quadrature_error(finer, target, kept)
        if error <= _QUADRATURE_TOLERANCE:
            return Sampled(kept, warmed, refinements, watch.seconds, [])
        target = target.refined()
    warning = (
        f"The likelihood's integrals are still uncertain by {error:.2g} on the finest rule, so "
        "estimates may be biased. An extreme site sd or shape does this; tighten its prior."
    )
    return Sampled(kept, warmed, MOST_REFINEMENTS, watch.seconds, [warning])


def _counter(progress: Progress, stage: str, total: int | None) -> Callable[[int], None]:
    done = 0

    def report(count: int) -> None:
        nonlocal done
        done += count
        progress(stage, done, total)

    report(0)
    return report


def _quadrature_error(finer: Program, target: Target, draws: Any) -> float:
    """The sd, over some draws, of the change in log density under a finer rule."""
    refined = target.refined()
    if refined.likelihood == target.likelihood:
        return 0.0
    shape = draws.log_density.shape
    picks = np.linspace(0, np.prod(shape) - 1, _CHECKED_DRAWS).astype(int)
    places = zip(*np.unravel_index(picks, shape), strict=True)
    changes = [
        finer(refined, draws.position[at], draws.included[at]) - draws.log_density[at]
        for at in places
    ]
    return float(np.std(changes))

"""Maximum likelihood on any Target with flat priors."""

from typing import Any

from jds.inference.machine import Machine, Request
from jds.inference.sampling import MOST_REFINEMENTS
from jds.inference.stopwatch import Stopwatch
from jds_kernels.samplers.maximum import draw_jitter, maximise
from jds_kernels.target import Target


def maximum_likelihood(target: Target, seed: int, machine: Machine) -> tuple[Any, dict[str, float]]:
    """The Optimum, on a rule that a finer one confirms if any does, and the time by stage."""
    watch, jitter, target = Stopwatch(), draw_jitter(target, [seed]), machine.put(target)
    work: Any = "usual" if target.prior.effects else "brief"
    for _ in range(MOST_REFINEMENTS):
        # A maximum needs few evaluations, so it can afford a finer rule from the outset.
        target = target.refined()
        with watch.timing("compile"):
            (program,) = machine.compile(Request(maximise, (target, jitter), work=work))
        with watch.timing("optimisation"):
            optimum = program(target, jitter)
        if optimum.excess <= 1 or not optimum.converged:
            break
    return optimum, watch.seconds

"""A Target's derived quantities at given draws."""

from typing import Any

import numpy as np

from jds.inference.machine import Machine, Request
from jds_kernels.target import Target

_DRAWS_AT_ONCE = 64


def derive(
    target: Target, name: str, values: np.ndarray, included: np.ndarray, seed: int
) -> np.ndarray:
    """(draws, entries) of the named quantity."""
    machine = Machine()
    target = machine.put(target)
    seeds = np.random.default_rng(seed).integers(2**32, size=(len(values), 2), dtype=np.uint32)
    starts = range(0, len(values), _DRAWS_AT_ONCE)
    batches: list[Any] = [
        tuple(x[at : at + _DRAWS_AT_ONCE] for x in (seeds, values, included)) for at in starts
    ]
    (program,) = machine.compile(Request(Target.derived, (target, batches[0]), mapped=True))
    return np.vstack([program(target, batch)[name] for batch in batches])

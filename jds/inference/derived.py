"""A Target's derived quantities at given draws."""

import numpy as np

from jds.inference.programs import compile_programs, in_threads, on_device
from jds_kernels.target import Target


def derive(
    target: Target, name: str, values: np.ndarray, included: np.ndarray, seed: int
) -> np.ndarray:
    """(draws, entries) of the named quantity."""
    target = on_device(target)
    seeds = np.random.default_rng(seed).integers(2**32, size=(len(values), 2), dtype=np.uint32)
    (program,) = compile_programs((Target.derived, target, seeds[0], values[0], included[0]))
    draws = zip(seeds, values, included, strict=True)
    return np.array(in_threads(lambda draw: program(target, *draw)[name], draws))

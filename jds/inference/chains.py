"""Running a set of chains in chunks, on every core."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jds.inference.programs import Program, in_threads, on_device
from jds_kernels.samplers.atlas import Atlas
from jds_kernels.samplers.chain import CHUNK, ChainState, Draws, Tuning
from jds_kernels.target import Target

# Chains begin wider than the posterior, so that R-hat can tell when they fail to meet.
_START_SPREAD = 1.5
_START_STEP_SIZE = 0.5


def batch_size(chains: int) -> int:
    """How many chains share one vmap. On a CPU, lone chains in threads run faster."""
    return 1 if jax.default_backend() == "cpu" else chains


def initial_states(atlas: Atlas, seed: int, chains: range) -> ChainState:
    """A chain's start and random numbers depend on the seed and its own number alone."""

    def start(chain: int) -> ChainState:
        generator = np.random.default_rng([seed, chain])
        fields: tuple[Any, ...] = (
            generator.integers(2**32, size=2, dtype=np.uint32),
            atlas.models[generator.choice(np.flatnonzero(atlas.chances))],
            _START_SPREAD * generator.normal(size=atlas.frames.origin.shape[1]),
            np.float64(np.nan),
            np.full(4, np.log(_START_STEP_SIZE)),
        )
        return ChainState(*fields)

    return jax.tree.map(lambda *leaves: np.stack(leaves), *map(start, chains))


class Chains:
    def __init__(
        self, target: Target, advance: Program, atlas: Atlas, seed: int, chains: int
    ) -> None:
        self._target, self._advance = target, advance
        size = batch_size(chains)
        self._batches = [
            initial_states(atlas, seed, range(at, at + size)) for at in range(0, chains, size)
        ]
        self.iteration = 0

    def run(self, tuning: Tuning, count: int, report: Callable[[int], None]) -> Draws:
        """The next `count` draws, as (chains, count, ...). `report` hears of each chunk's size."""
        tuning, chunks = on_device(tuning), []
        for done in range(0, count, CHUNK):
            chunks.append(self._chunk(tuning, min(CHUNK, count - done)))
            report(min(CHUNK, count - done))
        return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis=1), *chunks)

    def _chunk(self, tuning: Tuning, count: int) -> Draws:
        span = np.int32(self.iteration), np.int32(count)
        results = in_threads(
            lambda states: self._advance(self._target, tuning, states, *span), self._batches
        )
        self._batches = [states for states, _ in results]
        self.iteration += count
        batches = (draws for _, draws in results)
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:, :count], *batches)

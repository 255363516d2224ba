"""The sum over animals beyond the fewest that explain a site's counts.

Its terms lie in blocks, of which each site has as many as it needs, and most have none.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jds_kernels.effects.mixing import Mixing
from jds_kernels.linear import add_up, pick

BLOCK = 8
_NEVER = -1e30


class Sums(NamedTuple):
    """What a protocol says of the sum. Its first term, for no further animal, is 1."""

    exposed_share: Array  # (nodes, samples): of the animals, those that the sum accounts for
    log_missed: Any = 0.0  # (nodes, samples): the factor for each further animal
    extra: Any = None  # (width, 1, blocks): each term's number of further animals
    log_weights: Any = None  # (width, nodes or 1, blocks): its other factors


class Polynomials(NamedTuple):
    """Fixed weights make each block a polynomial, which takes one exponential for all its terms.

    It is written from its first term up and from its last down. Whichever has falling powers is
    used, so nothing overflows.
    """

    coefficients: Any  # (2, BLOCK, blocks)
    ends: Any  # (2, blocks): the log weights of the first term and the last
    steps: Any  # (blocks,) between those
    slope: Any  # (blocks,) of the log weights, which is taken out of the coefficients

    @classmethod
    def of(cls, log_weights: np.ndarray, real: np.ndarray) -> "Polynomials":
        steps, power = np.maximum(real.sum(axis=0) - 1, 0), np.arange(BLOCK)[:, None]
        backwards = np.take_along_axis(log_weights, np.maximum(steps - power, 0).astype(int), 0)
        ends = np.stack([log_weights[0], backwards[0]])
        slope = (ends[1] - ends[0]) / np.maximum(steps, 1)
        logs = np.stack([log_weights - power * slope, backwards + power * slope]) - ends[:, None]
        return cls(np.exp(np.where(real > 0, logs, -np.inf)), ends, steps, slope)

    def at(self, growth: Array, first: Array) -> tuple[Array, Array]:
        """The log of each block's larger end, and its sum over that. `first` counts animals."""
        tilt = growth + self.slope[None]
        up = tilt > 0
        ratio, total = jnp.exp(jnp.where(up, -tilt, tilt)), jnp.zeros_like(tilt)
        for power in reversed(range(BLOCK)):
            forwards, backwards = self.coefficients[:, power, None]
            total = total * ratio + jnp.where(up, backwards, forwards)
        height = jnp.where(up, self.ends[1:] + self.steps[None] * growth, self.ends[:1])
        return height + first * growth, total


class Further(NamedTuple):
    sample: Array  # (blocks,)
    number: Array  # (blocks,) among its sample's, from 0
    real: Array  # (BLOCK or 1, blocks): 0 pads
    log_weights: Array | None  # (BLOCK, blocks), where the counts alone set them
    polynomials: Polynomials | None = None

    def extra(self, width: int) -> Array:
        steps = jnp.arange(1, width + 1, dtype=self.number.dtype)
        return width * self.number[None, None] + steps[:, None, None]

    def log_sum(self, sums: Sums, growth: Array, fewest: Array, mixing: Mixing) -> Array:
        """As (nodes, samples)."""
        if self.polynomials and "negative-binomial" not in mixing.families.options:
            heights, factors = self.polynomials.at(pick(growth, self.sample), self.extra(BLOCK)[0])
            heights = jnp.where(self.real[:1] > 0, heights, _NEVER)[None]
        else:
            heights, factors = self._heights(sums, growth, fewest, mixing), jnp.ones(())
        highest = jax.lax.stop_gradient(heights).max(axis=0)
        peak = jnp.zeros_like(growth).at[:, self.sample].max(highest)
        by_block = factors * jnp.exp(heights - pick(peak, self.sample)[None]).sum(axis=0)
        return peak + jnp.log(jnp.exp(-peak) + add_up(by_block, self.sample, len(fewest)))

    def shares(self, sums: Sums, growth: Array, fewest: Array, mixing: Mixing) -> Array:
        """Each term's share of its site's sum."""
        whole = pick(self.log_sum(sums, growth, fewest, mixing), self.sample)
        return jnp.exp(self._heights(sums, growth, fewest, mixing) - whole[None])

    def _heights(self, sums: Sums, growth: Array, fewest: Array, mixing: Mixing) -> Array:
        least = pick(fewest, self.sample)[None, None]
        rising = mixing.rising(least + sums.extra) - mixing.rising(least)
        heights = sums.log_weights + rising + sums.extra * pick(growth, self.sample)[None]
        return jnp.where(self.real[:, None] > 0, heights, _NEVER)

    def mean_and_draw(
        self, rng: Array, shares: Array, extra: Any, fewest: Array
    ) -> tuple[Array, Array]:
        """Of each sample's further animals, from the shares at one node."""
        shares, extra, samples = shares[:, 0], extra[:, 0], len(fewest)
        mean = add_up((shares * extra).sum(axis=0), self.sample, samples)
        # The Gumbel trick needs only maxima, which suit ragged rows.
        noise = jax.random.gumbel(rng, (shares.size + samples,), shares.dtype)
        scores = jnp.log(shares) + noise[samples:].reshape(shares.shape[::-1]).T
        none = jnp.maximum(1 - add_up(shares.sum(axis=0), self.sample, samples), 0)
        best = (jnp.log(none) + noise[:samples]).at[self.sample].max(scores.max(axis=0))
        won = jnp.where(scores >= pick(best, self.sample)[None], extra, 0).max(axis=0)
        return mean, jnp.zeros_like(mean).at[self.sample].max(won)

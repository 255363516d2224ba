"""The sum over animals beyond the fewest that explain a site's counts.

Its terms lie in blocks, of which each site has as many as it needs, and most have none.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jds_kernels.effects.mixing import Mixing
from jds_kernels.linear import add_up, pick

BLOCK = 8
_NEVER = -1e30


class Sums(NamedTuple):
    """What a protocol says of the sum. Its first term, for no further animal, is 1."""

    exposed_share: Array  # (nodes, samples): of the animals, those that the sum accounts for
    log_missed: Any = None  # (nodes, samples): the factor for each further animal
    extra: Any = None  # (width, 1, blocks): each term's number of further animals
    log_weights: Any = None  # (width, nodes or 1, blocks): its other factors


class Further(NamedTuple):
    sample: Array  # (blocks,)
    number: Array  # (blocks,) among its sample's, from 0
    real: Array  # (BLOCK or 1, blocks): 0 pads
    log_weights: Array | None  # (BLOCK, blocks), where the counts alone set them

    def extra(self, width: int) -> Array:
        steps = jnp.arange(1, width + 1, dtype=self.number.dtype)
        return width * self.number[None, None] + steps[:, None, None]

    def log_sum(
        self, sums: Sums, growth: Array, fewest: Array, mixing: Mixing
    ) -> tuple[Array, Array]:
        """As (nodes, samples), and each term's share of it."""
        least = pick(fewest, self.sample)[None, None]
        rising = mixing.rising(least + sums.extra) - mixing.rising(least)
        heights = sums.log_weights + rising + sums.extra * pick(growth, self.sample)[None]
        heights = jnp.where(self.real[:, None] > 0, heights, _NEVER)
        highest = jax.lax.stop_gradient(heights).max(axis=0)
        peak = jnp.zeros_like(growth).at[:, self.sample].max(highest)
        terms = jnp.exp(heights - pick(peak, self.sample)[None])
        total = jnp.exp(-peak) + add_up(terms.sum(axis=0), self.sample, len(fewest))
        return peak + jnp.log(total), terms / pick(total, self.sample)[None]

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

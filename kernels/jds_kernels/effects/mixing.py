"""The family of abundance, as Poisson given a factor u on its mean.

u is 1 (Poisson), gamma with mean 1 (negative binomial), or 0 or 1 (zero-inflated). Each family
stays itself when animals are thinned, so what was not detected sums out in closed form.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jds_kernels import variates
from jds_kernels.likelihoods import negative_binomial
from jds_kernels.model_space import Alternatives
from jds_kernels.numerics import log_sigmoid

Mixture = Literal["poisson", "negative-binomial", "zero-inflated-poisson"]
POISSON = Alternatives(("poisson",))


class Mixing(NamedTuple):
    """log E[u^k exp(-u expected)] is rising(k) + k slope(expected) + level(k, expected)."""

    families: Alternatives
    included: Array
    dispersion: Array
    zero_logit: Array

    @classmethod
    def consume(
        cls, families: Alternatives, values: Array, included: Array
    ) -> tuple["Mixing", Array]:
        """From the log dispersion and the logit of zero inflation, where a family has them."""
        own = []
        for family in ("negative-binomial", "zero-inflated-poisson"):
            used = int(family in families.options)
            own.append(values[:used].sum())
            values = values[used:]
        return cls(families, included, jnp.exp(own[0]), own[1]), values

    def log_moment(self, count: Array, expected: Array) -> Array:
        return self.rising(count) + count * self.slope(expected) + self.level(count, expected)

    def rising(self, count: Array) -> Array:
        return self._only(
            "negative-binomial", lambda: negative_binomial.log_rising(count, self.dispersion), 0.0
        )

    def slope(self, expected: Array) -> Array:
        return self._only("negative-binomial", lambda: -jnp.log1p(self.dispersion * expected), 0.0)

    def level(self, count: Array, expected: Array) -> Array:
        def of(family: Mixture) -> Array:
            if family == "poisson":
                return -expected
            if family == "negative-binomial":
                return -jnp.log1p(self.dispersion * expected) / self.dispersion
            odds = self.zero_logit + expected
            zero = jnp.where(count == 0, -log_sigmoid(-odds), 0.0)
            return log_sigmoid(-self.zero_logit) - expected + zero

        return self.families.select(self.included, of)

    def posterior(self, rng: Array, count: Array, expected: Array) -> tuple[Array, Array]:
        """The mean of u and a draw of it, given `count` seen where `expected` were. Of zeros, the
        prior's."""

        def of(family: Mixture) -> tuple[Array, Array]:
            if family == "poisson":
                return jnp.ones_like(expected), jnp.ones_like(expected)
            if family == "negative-binomial":
                size = 1 / jnp.maximum(self.dispersion, 1e-9)
                draw = variates.gamma(rng, size + count)
                return (size + count) / (size + expected), draw / (size + expected)
            chance = jnp.where(count > 0, 1.0, jax.nn.sigmoid(-self.zero_logit - expected))
            return chance, (jax.random.uniform(rng, chance.shape) < chance).astype(chance.dtype)

        return self.families.select(self.included, of)

    def _only(self, family: Mixture, function: Callable[[], Array], otherwise: float) -> Array:
        return self.families.select(
            self.included, lambda option: function() if option == family else otherwise
        )

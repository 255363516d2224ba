"""Random effects that stay in the parameter vector: normal, with a root that parameters set.

Each is sampled in a coordinate that is non-centred where the data say little of it and centred
where they say much, which removes the funnel between it and its sd. `information` is a guess at how
much they say, as a precision. A poor guess costs speed, and never changes the posterior.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jds_kernels.effects.correlation import Correlation, correlation, spectral_sd
from jds_kernels.linear_algebra import cholesky, solve_lower

_JITTER = 1e-6
# Few places leave a field's range open, and at a long range each count informs every place. A
# second factorisation then allows for that; with more places it costs more than it gains.
_FEW_PLACES = 64


@dataclass(frozen=True)
class Effect:
    start: int = field(metadata={"static": True})  # of its values
    hyper: int = field(
        metadata={"static": True}
    )  # the first of its sds and other parameters, which are linked
    information: Array

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.information.size)

    def colour(self, values: Array, position: Array) -> tuple[Array, Array]:
        """The effects at a position, and the log density of that position."""
        effects, standard, shrinkage = self._solve(values[self.hyper :], position)
        return effects, -(standard**2 + jnp.log(2 * math.pi * shrinkage)).sum() / 2

    def draw(self, rng: Array, values: Array) -> Array:
        noise = jax.random.normal(jax.random.fold_in(rng, self.start), (self.information.size,))
        return replace(self, information=0 * self.information).colour(values, noise)[0]

    def _solve(self, hyper: Array, position: Array) -> tuple[Array, Array, Array]:
        """Effects L v, with v from (I + diag(information d) L) v = sqrt(shrinkage) position.

        L is the lower root of their covariance, d its diagonal, and shrinkage 1 + information d^2.
        Returns the effects, v and the shrinkage.
        """
        raise NotImplementedError


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Varying(Effect):
    """Coefficients by group, as (columns, levels). Its sds come first, then any correlations."""

    correlated: bool = field(metadata={"static": True})

    def _solve(self, hyper: Array, position: Array) -> tuple[Array, Array, Array]:
        count = len(self.information)
        partials = jnp.tanh(hyper[count:]) if self.correlated else None
        effects, standard, shrinkage = [], list[Array](), []
        rows = varying_root(jnp.exp(hyper[:count]), partials)
        for row, information, own in zip(
            rows, self.information, position.reshape(count, -1), strict=True
        ):
            mean = sum(entry * earlier for entry, earlier in zip(row, standard, strict=False))
            shrinkage.append(1 + information * row[-1] ** 2)
            pulled = jnp.sqrt(shrinkage[-1]) * own - information * row[-1] * mean
            standard.append(pulled / shrinkage[-1])
            effects.append(mean + row[-1] * standard[-1])
        return jnp.concatenate(effects), jnp.stack(standard), jnp.stack(shrinkage)


def varying_root(sds: Any, partials: Any) -> list[list[Any]]:
    """The rows of a lower root, from sds and partial correlations along their first axes."""
    rows, used = [], 0
    for index, sd in enumerate(sds):
        row, left = [], sd
        for _ in range(index):
            partial = 0.0 if partials is None else partials[used]
            row.append(left * partial)
            left, used = left * (1 - partial**2) ** 0.5, used + 1
        rows.append([*row, left])
    return rows


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Penalised(Effect):
    """A smooth's coefficients share one sd. They are sampled along the axes of the information."""

    axes: Array

    def _solve(self, hyper: Array, position: Array) -> tuple[Array, Array, Array]:
        effects, *rest = _diagonal(jnp.exp(hyper[0]), self.information, position)
        return self.axes @ effects, rest[0], rest[1]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SpectralField(Effect):
    """The coefficients of a field on a basis of sines. Its parameters are sd and range."""

    frequencies: Array
    kind: Correlation = field(metadata={"static": True})

    def _solve(self, hyper: Array, position: Array) -> tuple[Array, Array, Array]:
        sds = jnp.exp(hyper[0]) * spectral_sd(self.kind, self.frequencies, jnp.exp(hyper[1]))
        return _diagonal(sds, self.information, position)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ExactField(Effect):
    """A field at each of some places. Its parameters are sd and range."""

    distances: Array
    kind: Correlation = field(metadata={"static": True})

    def _solve(self, hyper: Array, position: Array) -> tuple[Array, Array, Array]:
        identity = jnp.eye(position.size, dtype=position.dtype)
        jitter = max(_JITTER, 100 * float(jnp.finfo(position.dtype).eps))
        matrix = correlation(self.kind, self.distances * jnp.exp(-hyper[1])) + jitter * identity
        root = jnp.exp(hyper[0]) * cholesky(matrix)
        if position.size <= _FEW_PLACES:
            precision = identity + root.T * self.information[None] @ root
            lower = jnp.flip(cholesky(jnp.flip(precision))).T
            standard = solve_lower(lower, position)
            return root @ standard, standard, jnp.diagonal(lower) ** 2
        pull = self.information * jnp.diagonal(root)
        shrinkage = 1 + pull * jnp.diagonal(root)
        standard = solve_lower(identity + pull[:, None] * root, jnp.sqrt(shrinkage) * position)
        return root @ standard, standard, shrinkage


def _diagonal(sds: Array, information: Array, position: Array) -> tuple[Array, Array, Array]:
    shrinkage = 1 + information * sds**2
    standard = position * jax.lax.rsqrt(shrinkage)
    return sds * standard, standard, shrinkage

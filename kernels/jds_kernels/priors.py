"""Independent priors on a flat vector, and the map from unconstrained positions to values."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

FLAT = "Flat"


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Prior:
    """One numpyro distribution per coordinate, by name, or FLAT for maximum likelihood.

    Where `logged`, the distribution is of a positive parameter and the value is its logarithm.
    """

    families: tuple[str, ...] = field(metadata={"static": True})
    logged: tuple[bool, ...] = field(metadata={"static": True})
    arguments: dict[str, tuple[Array, ...]]  # by family; each argument spans the whole vector

    def constrain(self, position: Array, active: Array) -> Array:
        position = jnp.where(active, position, 0.0)
        natural = self._by_family(position, position, lambda _, transform, x: transform(x))
        logged = np.array(self.logged, bool)
        values = jnp.where(logged, jnp.log(jnp.where(logged, natural, 1.0)), natural)
        return jnp.where(active, values, 0.0)

    def unconstrain(self, values: Array) -> Array:
        natural = jnp.where(np.array(self.logged), jnp.exp(values), values)
        return self._by_family(natural, natural, lambda _, transform, x: transform.inv(x))

    def log_density(self, position: Array, active: Array) -> Array:
        def term(distribution: Any, transform: Any, x: Array) -> Array:
            natural = transform(x)
            return distribution.log_prob(natural) + transform.log_abs_det_jacobian(x, natural)

        # Inactive coordinates may lie anywhere; zero keeps their gradients finite.
        terms = self._by_family(jnp.where(active, position, 0.0), jnp.zeros_like(position), term)
        return jnp.where(active, terms, 0.0).sum()

    def sample(self, rng: Array, count: int) -> Array:
        """Values as (count, coordinates). Flat coordinates are zero."""
        families = itertools.count()

        def draw(distribution: Any, *_: Any) -> Array:
            # A key for each family, since two that share one would draw related values.
            return distribution.sample(jax.random.fold_in(rng, next(families)), (count,))

        zeros, logged = jnp.zeros(len(self.families)), np.array(self.logged)
        natural = self._by_family(zeros, zeros, draw)
        return jnp.where(logged, jnp.log(jnp.where(logged, natural, 1.0)), natural)

    def part(self, own: slice) -> "Prior":
        families = self.families[own]
        kept = {
            name: [x[own] for x in self.arguments[name]]
            for name in self.arguments
            if name in families
        }
        return Prior(families, self.logged[own], {name: tuple(x) for name, x in kept.items()})

    def _by_family(
        self, vector: Array, flat: Array, apply: Callable[[Any, Any, Array], Array]
    ) -> Array:
        """Each family is applied to the whole vector, which fuses where gathers would not."""
        # Imported here: a program read from the compile cache never needs numpyro.
        from numpyro import distributions

        result = flat
        for family, arguments in self.arguments.items():
            member = np.array(self.families) == family
            distribution = getattr(distributions, family)(*arguments, validate_args=False)
            transform = distributions.biject_to(distribution.support)
            applied = apply(distribution, transform, jnp.where(member, vector, 0.0))
            result = jnp.where(member, applied, result)
        return result


def independent(marginals: Sequence[tuple[str, Sequence[float]]], logged: Sequence[bool]) -> Prior:
    """A Prior from each coordinate's (family, arguments), such as ("Normal", (0, 1))."""
    arguments = {}
    for family, example in dict(marginals).items():
        if family != FLAT:
            rows = [own if name == family else example for name, own in marginals]
            arguments[family] = tuple(np.array(rows, float).T.copy())
    families = tuple(name for name, _ in marginals)
    logged = [log and name != FLAT for name, log in zip(families, logged, strict=True)]
    return Prior(families, tuple(logged), dict(sorted(arguments.items())))

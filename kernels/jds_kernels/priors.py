"""Independent priors on a flat vector, and the map from unconstrained positions to values."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jds_kernels import links
from jds_kernels.effects.explicit import Effect

FLAT = "Flat"


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Prior:
    """One numpyro distribution per coordinate, by name, or FLAT for maximum likelihood.

    The distribution is of a parameter, and the value is that parameter under its link. The
    coordinates of explicit random effects are FLAT here, and get their law from `effects`.
    """

    families: tuple[str, ...] = field(metadata={"static": True})
    links: tuple[int, ...] = field(metadata={"static": True})
    arguments: dict[str, tuple[Array, ...]]  # by family; each argument spans the whole vector
    effects: tuple[Effect, ...] = ()

    def constrain(self, position: Array, active: Array) -> Array:
        values = self._independent_values(position, active)
        for effect in self.effects:
            values = values.at[effect.span].set(effect.colour(values, position[effect.span])[0])
        return values

    def unconstrain(self, values: Array) -> Array:
        """Random effects are taken to be zero."""
        natural = links.natural(values, np.array(self.links))
        return self._by_family(natural, natural, lambda _, transform, x: transform.inv(x))

    def log_density(self, position: Array, active: Array) -> Array:
        def term(distribution: Any, transform: Any, x: Array) -> Array:
            natural = transform(x)
            return distribution.log_prob(natural) + transform.log_abs_det_jacobian(x, natural)

        # Inactive coordinates may lie anywhere; zero keeps their gradients finite.
        terms = self._by_family(jnp.where(active, position, 0.0), jnp.zeros_like(position), term)
        total = jnp.where(active, terms, 0.0).sum()
        for effect in self.effects:
            values = self._independent_values(position, active)
            total += effect.colour(values, position[effect.span])[1]
        return total

    def redraw(self, rng: Array, values: Array) -> Array:
        """With new random effects."""
        for effect in self.effects:
            values = values.at[effect.span].set(effect.draw(rng, values))
        return values

    def sample(self, rng: Array, count: int) -> Array:
        """Values as (count, coordinates). Flat coordinates are zero."""
        families = itertools.count()

        def draw(distribution: Any, *_: Any) -> Array:
            # A key for each family, since two that share one would draw related values.
            return distribution.sample(jax.random.fold_in(rng, next(families)), (count,))

        zeros = jnp.zeros(len(self.families))
        return links.linked(self._by_family(zeros, zeros, draw), np.array(self.links))

    def part(self, own: slice) -> "Prior":
        families = self.families[own]
        kept = {
            name: [x[own] for x in self.arguments[name]]
            for name in self.arguments
            if name in families
        }
        return Prior(families, self.links[own], {name: tuple(x) for name, x in kept.items()})

    def _independent_values(self, position: Array, active: Array) -> Array:
        position = jnp.where(active, position, 0.0)
        natural = self._by_family(position, position, lambda _, transform, x: transform(x))
        return jnp.where(active, links.linked(natural, np.array(self.links)), 0.0)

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


def independent(
    marginals: Sequence[tuple[str, Sequence[float]]],
    linked_by: Sequence[int],
    effects: Sequence[Effect] = (),
) -> Prior:
    """A Prior from each coordinate's (family, arguments), such as ("Normal", (0, 1))."""
    arguments = {}
    for family, example in dict(marginals).items():
        if family != FLAT:
            rows = [own if name == family else example for name, own in marginals]
            arguments[family] = tuple(np.array(rows, float).T.copy())
    families = tuple(name for name, _ in marginals)
    kept = (link * (name != FLAT) for name, link in zip(families, linked_by, strict=True))
    return Prior(families, tuple(kept), dict(sorted(arguments.items())), tuple(effects))

"""The Target: the one seam between observation models and the methods that fit them."""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

import jax
from jax import Array

from jds_kernels.model_space import ModelSpace
from jds_kernels.priors import Prior


class Likelihood(Protocol):
    """An observation model. It is hashable and holds no arrays: compiled code is keyed on it.

    `values` holds the parameters, with zero for those outside the model. `included` is the
    model's mask over the switches of its ModelSpace. `data` is any pytree of arrays.
    """

    def log_likelihood(self, values: Array, included: Array, data: Any) -> Array:
        """The log likelihood, up to a constant that depends on the data alone."""

    def pointwise(self, values: Array, included: Array, data: Any) -> Array:
        """The log likelihood of each independent site, with every constant."""

    def simulate(self, rng: Array, values: Array, included: Array, data: Any) -> Any:
        """`data` with fresh observations, in the same shapes."""

    def derived(self, rng: Array, values: Array, included: Array, data: Any) -> dict[str, Array]:
        """Named quantities, with one conditional draw of whatever was integrated out."""

    def refined(self) -> Self:
        """The same model under finer numerical rules; equal to itself where it is exact."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Target:
    """A posterior over models and a flat, unconstrained `position`. A pytree."""

    likelihood: Likelihood = field(metadata={"static": True})
    data: Any
    prior: Prior
    space: ModelSpace
    start: Array  # plausible values, inside the prior's support
    scale: Array  # for each value, the size of a change that matters

    def values(self, position: Array, included: Array) -> Array:
        return self.prior.constrain(position, self.space.active(included))

    def log_likelihood(self, position: Array, included: Array) -> Array:
        return self.likelihood.log_likelihood(self.values(position, included), included, self.data)

    def log_prior(self, position: Array, included: Array) -> Array:
        """Of the model and of its own parameters; other coordinates do not enter."""
        parameters = self.prior.log_density(position, self.space.active(included))
        return parameters + self.space.log_prior(included)

    def log_density(self, position: Array, included: Array) -> Array:
        return self.log_likelihood(position, included) + self.log_prior(position, included)

    def full_log_likelihood(self, position: Array, included: Array) -> tuple[Array, Array]:
        """With every constant, and as `log_likelihood` has it."""
        pointwise = self.likelihood.pointwise(self.values(position, included), included, self.data)
        return pointwise.sum(), self.log_likelihood(position, included)

    def derived(self, seed: Array, values: Array, included: Array) -> dict[str, Array]:
        """`seed` is the data of a threefry key."""
        rng = jax.random.wrap_key_data(seed, impl="threefry2x32")
        return self.likelihood.derived(rng, values, included, self.data)

    def refined(self) -> "Target":
        return replace(self, likelihood=self.likelihood.refined())

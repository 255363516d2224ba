"""A distance sampling model at one value of its parameters."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jds_kernels.effects.mixing import Mixing
from jds_kernels.likelihoods import negative_binomial, traits
from jds_kernels.likelihoods.distance_data import DistanceData
from jds_kernels.likelihoods.occasions import Chances
from jds_kernels.linear import add_up, pick, row_sums


class State(NamedTuple):
    data: DistanceData
    log_density: Array
    log_companions: Array | None
    dispersion: Array  # of sizes
    mixing: Mixing
    sds: Array  # of the site effect, if there is one
    availability: Chances | None
    trait_weights: Array | None  # (classes of samples or 1, combinations of nodes)
    by_row: Array  # the log density of sizes, covariates and places

    @classmethod
    def of(cls, likelihood: Any, values: Array, included: Array, data: DistanceData) -> "State":
        """From the values after the detector's."""
        (layout, observed), availability, log_companions = data, None, None
        sds, dispersion = jnp.exp(values[len(values) - likelihood.site_effect :]), jnp.ones(())
        if layout.availability:
            logit, values = layout.availability.logit.consume(values)
            availability = Chances(*(x[:, 0] for x in layout.availability.chances(logit)))
        nodes = layout.traits.nodes if layout.traits else ()
        weights, by_row, values = traits.log_laws(likelihood.laws, values, nodes, observed.traits)
        if observed.density:
            by_row += observed.density.consume(values)[0]
        log_density, values = layout.density.consume(values)
        if layout.size and observed.companions is not None:
            log_companions, values = layout.size.consume(values)
            dispersion, values = jnp.exp(values[0]), values[1:]
            law = pick(log_companions, observed.sample), dispersion
            by_row += negative_binomial.log_probability(observed.companions, *law)
            weights += _log_size_weights(layout.traits, log_companions, dispersion)
        return cls(
            data,
            log_density,
            log_companions,
            dispersion,
            Mixing.consume(likelihood.families, values, included)[0],
            sds,
            availability,
            traits.joint_weights(weights) if weights else None,
            observed.rows.number * by_row,
        )

    def over_traits(self, by_class: Array) -> Array:
        """From the detector's classes to those of samples."""
        nodes = self.data.layout.traits
        if nodes is None or self.trait_weights is None:
            return by_class
        return row_sums(self.trait_weights * by_class[nodes.class_of.T])

    def intensity(self, integrals: Array) -> Array:
        """Animals expected by sample or cell, given the (classes, bins) of some function."""
        layout, cells = self.data.layout, self.data.layout.cells
        if cells is None:
            areas = pick(self.over_traits(row_sums(integrals)), layout.sample_class)
            return layout.exposure * areas * jnp.exp(self.log_density)
        areas = integrals[pick(layout.sample_class, cells.sample), cells.ring] * cells.share
        return pick(layout.exposure, cells.sample) * areas * jnp.exp(self.log_density)

    def by_sample(self, intensity: Array) -> Array:
        layout, cells = self.data.layout, self.data.layout.cells
        return intensity if cells is None else add_up(intensity, cells.sample, len(layout.exposure))

    def expected(self, integrals: Array) -> Array:
        """Detections by sample, before site effects and mixing."""
        expected = self.by_sample(self.intensity(integrals))
        return expected if self.availability is None else expected * self.availability.ever_seen

    def present(self, dimensions: int, integrals: Array) -> Array:
        """Likewise the animals between the truncation distances."""
        areas = jnp.diff(self.data.layout.classes.edges.T**dimensions) / dimensions
        return self.by_sample(self.intensity(jnp.broadcast_to(areas, integrals.shape)))

    def total(self) -> Array:
        """N, where it is a parameter."""
        return jnp.asarray(self.data.layout.region) @ jnp.exp(self.log_density)


def _log_size_weights(nodes: Any, log_companions: Array, dispersion: Array) -> list[Array]:
    if nodes is None or nodes.companions is None:
        return []
    log_mean = pick(log_companions, nodes.class_sample)[:, None]
    logs = negative_binomial.log_probability(nodes.companions.T, log_mean, dispersion)
    return [jax.nn.log_softmax(logs + nodes.log_companion_weights.T, axis=1)]

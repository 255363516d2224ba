"""Integrated distance sampling: Poisson counts and their distances in one likelihood.

Oedekoven et al. (2014), Bayesian methods for hierarchical distance sampling models. The effective
area that divides each distance's density cancels the one in its sample's Poisson mean, which
leaves a thinned Poisson process.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jds_kernels.detection.function import Classes, DetectionFunction, Sightings
from jds_kernels.effects import site
from jds_kernels.likelihoods import negative_binomial
from jds_kernels.linear import Linear, pick


class Layout(NamedTuple):
    """What was surveyed."""

    classes: Classes
    density: Linear  # log density, by sample
    size: Linear | None  # log of the mean cluster size less one, by sample
    exposure: Array  # (samples,) times the key's integral is the effective area; 0 pads
    sample_class: Array  # (samples,)
    sample_site: Array  # (samples,)


class Observed(NamedTuple):
    """What was detected. Without sizes, the detections in one bin of a sample share a row."""

    sample_count: Array  # (samples,)
    site_count: Array  # (sites,)
    rows: Sightings
    sample: Array  # (rows,)
    companions: Array | None  # (rows,) the size of the cluster, less one


class DistanceData(NamedTuple):
    layout: Layout
    observed: Observed

    def site_totals(self, by_sample: Array) -> Array:
        sites = self.observed.site_count.shape[0]
        return jax.ops.segment_sum(by_sample, self.layout.sample_site, sites)


class _Population(NamedTuple):
    log_density: Array
    log_companions: Array | None
    dispersion: Array
    sd: Array


@dataclass(frozen=True)
class DistanceLikelihood:
    """After the detection function's values come the coefficients of density and size, and the
    log of the size's dispersion. The log site sd is the last value of all.

    A cluster's size less one is negative binomial.
    """

    detection: DetectionFunction
    site_effect: bool
    site_nodes: int = 9

    def terms(self, values: Array, included: Array, data: DistanceData) -> tuple[Array, ...]:
        """By row, by sample, by site (by sample without site effects), and the shape's prior."""
        seen, integrals, prior = self._detection_terms(values, included, data)
        sizes, by_sample, by_site = self.count_terms(
            values[data.layout.classes.size :], integrals, data
        )
        return seen + sizes, by_sample, by_site, prior

    def count_terms(self, values: Array, integrals: Array, data: DistanceData) -> tuple[Array, ...]:
        """The terms that remain given the detection function, from the values after its own."""
        population = self._population(values, data.layout)
        expected = _expected(population, integrals, data.layout)
        by_site = -expected
        if self.site_effect:
            totals = data.observed.site_count, data.site_totals(expected)
            by_site = site.log_marginal(*totals, population.sd, self.site_nodes)
        return *_count_terms(population, data.observed), by_site

    def explicit_terms(
        self, values: Array, included: Array, data: DistanceData, effects: Array
    ) -> tuple[Array, Array]:
        seen, integrals, prior = self._detection_terms(values, included, data)
        population = self._population(values[data.layout.classes.size :], data.layout)
        sizes, by_sample = _count_terms(population, data.observed)
        common = (seen + sizes).sum() + by_sample.sum() + prior
        expected, sd = _expected(population, integrals, data.layout), population.sd
        if not self.site_effect:
            return common - expected.sum(), effects
        counts = data.observed.site_count * effects - data.site_totals(expected) * jnp.exp(effects)
        return common, counts - (effects / sd) ** 2 / 2 - jnp.log(sd)

    def effect_count(self, data: DistanceData) -> int:
        return len(data.observed.site_count) * self.site_effect

    def pointwise(self, values: Array, included: Array, data: DistanceData) -> Array:
        layout, observed = data
        by_row, by_sample, by_site, _ = self.terms(values, included, data)
        number = observed.rows.number
        by_row += number * self.detection.log_constant(layout.classes, observed.rows)
        if observed.companions is not None:
            by_row -= number * gammaln(observed.companions + 1)
        if self._merges_rows(data):
            by_row -= gammaln(number + 1)
        else:
            by_sample -= gammaln(observed.sample_count + 1)
        exposure = jnp.where(observed.sample_count > 0, layout.exposure, 1.0)
        by_sample += observed.sample_count * jnp.log(exposure)
        by_sample = by_sample.at[observed.sample].add(by_row)
        if not self.site_effect:
            return data.site_totals(by_sample + by_site)
        return data.site_totals(by_sample) + by_site

    def simulate(
        self, rng: Array, values: Array, included: Array, data: DistanceData
    ) -> DistanceData:
        """If the detections outgrow the rows of `data`, their numbers are NaN."""
        (layout, observed), edges = data, data.layout.classes.edges
        effect_rng, count_rng, place_rng, size_rng = jax.random.split(rng, 4)
        curves = self.detection.curves(values, layout.classes)
        population = self._population(values[layout.classes.size :], layout)
        effects = population.sd * jax.random.normal(effect_rng, observed.site_count.shape)
        intensity = layout.exposure * jnp.exp(population.log_density + effects[layout.sample_site])
        integrals = self.detection.bin_integrals(curves, included, edges)[layout.sample_class]
        counts = jax.random.poisson(count_rng, intensity[:, None] * integrals)

        capacity, merged = observed.sample.shape[0], self._merges_rows(data)
        repeats = jnp.minimum(counts, 1).ravel() if merged else counts.ravel()
        cell = jnp.repeat(jnp.arange(repeats.size), repeats, total_repeat_length=capacity)
        sample, place = jnp.divmod(cell, counts.shape[1])
        key_class = layout.sample_class[sample]
        if not self.detection.binned:
            place = self.detection.draw_log_distances(
                place_rng, curves.of(key_class), included, edges
            )
        number = jnp.where(
            jnp.arange(capacity) < repeats.sum(), counts.ravel()[cell] if merged else 1, 0.0
        )
        rows = Sightings(key_class, place, jnp.where(repeats.sum() > capacity, jnp.nan, number))
        companions = None
        if population.log_companions is not None:
            # A key for each row, so that a row's size does not depend on how many rows there are.
            keys, log_mean = jax.random.split(size_rng, capacity), population.log_companions[sample]
            companions = jax.vmap(negative_binomial.sample, (0, 0, None))(
                keys, log_mean, population.dispersion
            )
        totals = counts.sum(axis=1)
        fresh = Observed(totals, data.site_totals(totals), rows, sample, companions)
        return DistanceData(layout, jax.tree.map(lambda a, b: a.astype(b.dtype), fresh, observed))

    def derived(
        self, rng: Array, values: Array, included: Array, data: DistanceData
    ) -> dict[str, Array]:
        (layout, observed), integrals = data, self._detection_terms(values, included, data)[1]
        probability = self.detection.probability(integrals, layout.classes)
        result = {"detection_probability": probability[layout.sample_class]}
        if self.site_effect:
            population = self._population(values[layout.classes.size :], layout)
            expected = data.site_totals(_expected(population, integrals, layout))
            result["site_effect"] = site.sample_conditional(
                rng, observed.site_count, expected, population.sd
            )
        return result

    def sightings(self, data: DistanceData) -> tuple[Classes, Sightings]:
        return data.layout.classes, data.observed.rows

    def refined(self) -> "DistanceLikelihood":
        nodes = 2 * self.site_nodes - 1 if self.site_effect else self.site_nodes
        return replace(self, detection=self.detection.refined(), site_nodes=nodes)

    def _merges_rows(self, data: DistanceData) -> bool:
        return self.detection.binned and data.observed.companions is None

    def _detection_terms(
        self, values: Array, included: Array, data: DistanceData
    ) -> tuple[Array, Array, Array]:
        """The rows' terms, the integrals by class and bin, and the shape's prior."""
        detection, (classes, rows) = self.detection, self.sightings(data)
        curves = detection.curves(values, classes)
        integrals = detection.bin_integrals(curves, included, classes.edges)
        prior = (
            detection.shape_prior(curves, included, classes)
            if detection.adjustment
            else jnp.zeros(())
        )
        return rows.number * detection.log_seen(curves, included, integrals, rows), integrals, prior

    def _population(self, values: Array, layout: Layout) -> _Population:
        unused = jnp.zeros((), values.dtype)
        sd = jnp.exp(values[-1]) if self.site_effect else unused
        log_density, values = layout.density.consume(values)
        if layout.size is None:
            return _Population(log_density, None, unused, sd)
        log_companions, values = layout.size.consume(values)
        return _Population(log_density, log_companions, jnp.exp(values[0]), sd)


def _count_terms(population: _Population, observed: Observed) -> tuple[Array, Array]:
    """Of the sizes by row, and of the counts by sample."""
    sizes = jnp.zeros_like(observed.rows.number)
    if observed.companions is not None and population.log_companions is not None:
        law = population.log_companions[observed.sample], population.dispersion
        sizes = observed.rows.number * negative_binomial.log_probability(observed.companions, *law)
    return sizes, observed.sample_count * population.log_density


def _expected(population: _Population, integrals: Array, layout: Layout) -> Array:
    # A scatter, not a sum: XLA would fuse a sum into the gather and integrate once per sample.
    classes, bins = integrals.shape
    by_class = jax.ops.segment_sum(integrals.ravel(), np.repeat(np.arange(classes), bins), classes)
    return layout.exposure * pick(by_class, layout.sample_class) * jnp.exp(population.log_density)

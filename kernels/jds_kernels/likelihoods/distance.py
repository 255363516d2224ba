"""Integrated distance sampling: Poisson counts and their distances in one likelihood.

Oedekoven et al. (2014), Bayesian methods for hierarchical distance sampling models. The effective
area that divides each distance's density cancels the one in its sample's Poisson mean, which
leaves a thinned Poisson process. Distances are in units of the truncation distance.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jds_kernels.detection.areas import NEAREST, key_integral
from jds_kernels.detection.keys import Key, log_detection
from jds_kernels.effects import site
from jds_kernels.likelihoods import negative_binomial

_BISECTIONS = 40


class Linear(NamedTuple):
    """A linear predictor."""

    matrix: Array  # (coefficients, rows): the long axis comes last, where a CPU vectorises
    offset: Array  # (rows,)


class Layout(NamedTuple):
    """What was surveyed. Samples with the same detection covariates form one class."""

    scale: Linear  # log scale of the key, by class
    shape: Linear  # log shape, by class, or one for all
    density: Linear  # log density, by sample
    size: Linear | None  # log of the mean cluster size less one, by sample
    exposure: Array  # (samples,) times the key's integral is the effective area; 0 pads
    sample_class: Array  # (samples,)
    sample_site: Array  # (samples,)
    edges: Array  # (cutpoints, 1), or the two truncation distances; the last axis is never padded
    log_truncation: Array  # in the survey's unit, for the constant of exact distances


class Observed(NamedTuple):
    """What was detected: a row per detection, or without sizes per occupied bin of a sample."""

    sample_count: Array  # (samples,)
    site_count: Array  # (sites,)
    sample: Array  # (rows,)
    key_class: Array  # (rows,) the sample's class
    place: Array  # (rows,) log distance, or index of the bin
    number: Array  # (rows,) detections in the row; 0 pads
    companions: Array | None  # (rows,) the size of the cluster, less one


class DistanceData(NamedTuple):
    layout: Layout
    observed: Observed


class _Parameters(NamedTuple):
    log_scale: Array
    shape: Array
    log_density: Array
    log_companions: Array | None
    dispersion: Array
    sd: Array


@dataclass(frozen=True)
class DistanceLikelihood:
    """Values are the coefficients of scale, density, shape and size, then the logs of the size's
    dispersion and of the site sd, each where the model has it.

    A cluster's size less one is negative binomial. With several keys, the first switches of `included` choose among them.
    """

    keys: tuple[Key, ...]
    dimensions: int  # 1 on lines, 2 at points
    binned: bool
    site_effect: bool
    site_nodes: int = 9
    key_nodes: int = 24

    def terms(self, values: Array, included: Array, data: DistanceData) -> tuple[Array, ...]:
        """By row of detections, by sample, and by site (by sample without site effects)."""
        layout, observed = data
        parameters = self._parameters(values, layout)
        integrals = self._bin_integrals(parameters, included, layout)
        if self.binned:
            log_integrals = jnp.log(jnp.maximum(integrals, jnp.finfo(integrals.dtype).tiny))
            log_seen = log_integrals[observed.key_class, observed.place]
        else:
            at = [_pick(x, observed.key_class) for x in (parameters.log_scale, parameters.shape)]
            log_seen = _choose(included, [log_detection(k, observed.place, *at) for k in self.keys])
        if observed.companions is not None and parameters.log_companions is not None:
            sizes = (observed.companions, parameters.log_companions[observed.sample])
            log_seen += negative_binomial.log_probability(*sizes, parameters.dispersion)
        expected = _expected(parameters, integrals, layout)
        by_site = -expected
        if self.site_effect:
            by_site = site.log_marginal(
                observed.site_count, _site_totals(expected, data), parameters.sd, self.site_nodes
            )
        return observed.number * log_seen, observed.sample_count * parameters.log_density, by_site

    def pointwise(self, values: Array, included: Array, data: DistanceData) -> Array:
        layout, observed = data
        by_row, by_sample, by_site = self.terms(values, included, data)
        if not self.binned:
            by_row += observed.number * ((self.dimensions - 1) * observed.place)
            by_row -= observed.number * layout.log_truncation
        if observed.companions is not None:
            by_row -= observed.number * gammaln(observed.companions + 1)
        if self._merges_rows(data):
            by_row -= gammaln(observed.number + 1)
        else:
            by_sample -= gammaln(observed.sample_count + 1)
        exposure = jnp.where(observed.sample_count > 0, layout.exposure, 1.0)
        by_sample += observed.sample_count * jnp.log(exposure)
        by_sample = by_sample.at[observed.sample].add(by_row)
        if not self.site_effect:
            return _site_totals(by_sample + by_site, data)
        return _site_totals(by_sample, data) + by_site

    def simulate(
        self, rng: Array, values: Array, included: Array, data: DistanceData
    ) -> DistanceData:
        """If the detections outgrow the rows of `data`, their numbers are NaN."""
        layout, observed = data
        effect_rng, count_rng, place_rng, size_rng = jax.random.split(rng, 4)
        parameters = self._parameters(values, layout)
        effects = parameters.sd * jax.random.normal(effect_rng, observed.site_count.shape)
        intensity = layout.exposure * jnp.exp(parameters.log_density + effects[layout.sample_site])
        integrals = self._bin_integrals(parameters, included, layout)[layout.sample_class]
        counts = jax.random.poisson(count_rng, intensity[:, None] * integrals)

        capacity = observed.sample.shape[0]
        repeats = jnp.minimum(counts, 1).ravel() if self._merges_rows(data) else counts.ravel()
        cell = jnp.repeat(jnp.arange(repeats.size), repeats, total_repeat_length=capacity)
        sample, place = jnp.divmod(cell, counts.shape[1])
        key_class = layout.sample_class[sample]
        number = counts.ravel()[cell] if self._merges_rows(data) else 1
        if not self.binned:
            place = self._draw_log_distances(place_rng, parameters, included, layout, key_class)
        number = jnp.where(jnp.arange(capacity) < repeats.sum(), number, 0.0)
        number = jnp.where(repeats.sum() > capacity, jnp.nan, number)
        totals = counts.sum(axis=1)
        size = None
        if parameters.log_companions is not None:
            log_mean = parameters.log_companions[sample]
            # A key for each row, so that a row's size does not depend on how many rows there are.
            keys = jax.random.split(size_rng, capacity)
            size = jax.vmap(negative_binomial.sample, (0, 0, None))(
                keys, log_mean, parameters.dispersion
            )
        fresh = Observed(totals, _site_totals(totals, data), sample, key_class, place, number, size)
        return DistanceData(layout, jax.tree.map(lambda a, b: a.astype(b.dtype), fresh, observed))

    def derived(
        self, rng: Array, values: Array, included: Array, data: DistanceData
    ) -> dict[str, Array]:
        layout, observed = data
        parameters = self._parameters(values, layout)
        integrals = self._bin_integrals(parameters, included, layout)
        covered = jnp.diff(layout.edges**self.dimensions, axis=0).sum() / self.dimensions
        result = {"detection_probability": integrals.sum(axis=1)[layout.sample_class] / covered}
        if self.site_effect:
            expected = _site_totals(_expected(parameters, integrals, layout), data)
            effect = site.sample_conditional(rng, observed.site_count, expected, parameters.sd)
            result["site_effect"] = effect
        return result

    def refined(self) -> "DistanceLikelihood":
        return replace(
            self,
            site_nodes=2 * self.site_nodes - 1 if self.site_effect else self.site_nodes,
            key_nodes=self.key_nodes + 16 if "hazard-rate" in self.keys else self.key_nodes,
        )

    def _merges_rows(self, data: DistanceData) -> bool:
        return self.binned and data.observed.companions is None

    def _parameters(self, values: Array, layout: Layout) -> _Parameters:
        predictors, used = [], 0
        for matrix, offset in filter(
            None, (layout.scale, layout.density, layout.shape, layout.size)
        ):
            predictors.append(values[used : used + len(matrix)] @ matrix + offset)
            used += len(matrix)
        log_scale, log_density, log_shape, *size = predictors
        unused = jnp.zeros((), values.dtype)
        dispersion = jnp.exp(values[used]) if size else unused
        sd = jnp.exp(values[-1]) if self.site_effect else unused
        companions = size[0] if size else None
        return _Parameters(log_scale, jnp.exp(log_shape), log_density, companions, dispersion, sd)

    def _integral(
        self, included: Array, lower: Array, upper: Array, log_scale: Array, shape: Array
    ) -> Array:
        arguments = (self.dimensions, lower, upper, log_scale, shape, self.key_nodes)
        return _choose(included, [key_integral(key, *arguments) for key in self.keys])

    def _bin_integrals(self, parameters: _Parameters, included: Array, layout: Layout) -> Array:
        """(classes, bins), with one bin for exact distances."""
        lower, upper = layout.edges.T[:, :-1], layout.edges.T[:, 1:]
        log_scale, shape = parameters.log_scale[:, None], parameters.shape[:, None]
        return self._integral(included, lower, upper, log_scale, shape)

    def _draw_log_distances(
        self, rng: Array, parameters: _Parameters, included: Array, layout: Layout, classes: Array
    ) -> Array:
        """Invert each detection's distribution function by bisection."""
        key = _pick(parameters.log_scale, classes), _pick(parameters.shape, classes)
        left, right = (jnp.full_like(key[0], edge) for edge in layout.edges[:, 0])
        goal = jax.random.uniform(rng, left.shape) * self._integral(included, left, right, *key)

        def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bracket
            middle = (low + high) / 2
            short = self._integral(included, left, middle, *key) < goal
            return jnp.where(short, middle, low), jnp.where(short, high, middle)

        _, distance = jax.lax.fori_loop(0, _BISECTIONS, halve, (left, right))
        return jnp.log(jnp.maximum(distance, NEAREST))


def _choose(included: Array, by_key: list[Array]) -> Array:
    chosen = by_key[0]
    for index, other in enumerate(by_key[1:], start=1):
        chosen = jnp.where(included[index], other, chosen)
    return chosen


def _expected(parameters: _Parameters, integrals: Array, layout: Layout) -> Array:
    # A scatter, not a sum: XLA would fuse a sum into the gather and integrate once per sample.
    classes, bins = integrals.shape
    by_class = jax.ops.segment_sum(integrals.ravel(), np.repeat(np.arange(classes), bins), classes)
    return layout.exposure * _pick(by_class, layout.sample_class) * jnp.exp(parameters.log_density)


def _pick(by_class: Array, classes: Array) -> Array:
    if len(by_class) == 1:
        return jnp.broadcast_to(by_class, classes.shape)
    return by_class.at[classes].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _site_totals(by_sample: Array, data: DistanceData) -> Array:
    sites = data.observed.site_count.shape[0]
    return jax.ops.segment_sum(by_sample, data.layout.sample_site, sites)

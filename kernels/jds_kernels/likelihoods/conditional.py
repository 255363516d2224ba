"""The likelihood of distances given that they were detected, and what is read from its fit."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jds_kernels.detection.function import Classes, DetectionFunction, Sightings
from jds_kernels.linear import pick
from jds_kernels.target import Target


class ConditionalData(NamedTuple):
    classes: Classes
    rows: Sightings
    site: Array  # (rows,) what a bootstrap resamples


@dataclass(frozen=True)
class ConditionalLikelihood:
    """It is only ever maximised, so it has no simulator."""

    detection: DetectionFunction

    def terms(self, values: Array, included: Array, data: ConditionalData) -> Array:
        return data.rows.number * self.by_row(values, included, data)[0]

    def by_row(self, values: Array, included: Array, data: ConditionalData) -> tuple[Array, Array]:
        """The log density of each row's distance, and its probability of detection."""
        detection, (classes, rows, _) = self.detection, data
        curves = detection.curves(values, classes)
        integrals = detection.bin_integrals(curves, included, classes.edges)
        log_seen = detection.log_seen(curves, included, integrals, rows)
        # A scatter, not a sum: XLA would fuse a sum into the gather and integrate once per row.
        owner = jnp.arange(len(integrals)).repeat(integrals.shape[1])
        log_whole = jnp.log(jax.ops.segment_sum(integrals.ravel(), owner, len(integrals)))
        log_density = (
            log_seen - pick(log_whole, rows.key_class) + detection.log_constant(classes, rows)
        )
        return log_density, pick(detection.probability(integrals, classes), rows.key_class)

    def margins(self, values: Array, included: Array, data: ConditionalData) -> Array:
        """As in Distance, a hazard-rate shape without covariates is also held at 1 or more."""
        curves = self.detection.curves(values, data.classes)
        bound = jnp.log(curves.shape[: len(data.classes.shape.matrix) == 1 == len(curves.shape)])
        return jnp.concatenate([self.detection.margins(curves, included), bound])

    def sightings(self, data: ConditionalData) -> tuple[Classes, Sightings]:
        return data.classes, data.rows

    def refined(self) -> "ConditionalLikelihood":
        return replace(self, detection=self.detection.refined())


def linearise(target: Target, values: Array, included: Array) -> tuple[Array, ...]:
    """By row: log density, probability of detection, and the gradient of each."""
    likelihood: Any = target.likelihood

    def by_row(values: Array) -> tuple[Array, Array]:
        return likelihood.by_row(values, included, target.data)

    return *by_row(values), *jax.jacfwd(by_row)(values)


def distribution(
    target: Target, values: Array, included: Array, edges: Array
) -> tuple[Array, Array]:
    """For goodness of fit, from any Target with a detection function.

    Returns the fitted distribution function at each row's distance (zeros if they are binned),
    and the detections expected between the `edges`, given their number and covariates.
    """
    likelihood: Any = target.likelihood
    detection, (classes, rows) = likelihood.detection, likelihood.sightings(target.data)
    curves = detection.curves(values, classes)
    integrals = detection.bin_integrals(curves, included, edges[:, None])
    whole = detection.bin_integrals(curves, included, classes.edges).sum(axis=1)
    expected = jax.ops.segment_sum(rows.number, rows.key_class, len(whole)) @ (
        integrals / whole[:, None]
    )
    if detection.binned:
        return jnp.zeros_like(rows.number), expected
    below = detection.integral(
        curves.of(rows.key_class), included, classes.edges[0], jnp.exp(rows.place)
    )
    return below / whole[rows.key_class], expected

"""The likelihood of distances given that they were detected, and what is read from its fit."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jds_kernels.detection.function import DetectionFunction, Sightings, covered, log_constant
from jds_kernels.detection.observers import Observers
from jds_kernels.linear import pick, row_sums
from jds_kernels.target import Target


class ConditionalData(NamedTuple):
    classes: Any
    rows: Sightings
    site: Array  # (rows,) what a bootstrap resamples
    weight: Array  # (rows,) how often that was drawn; 0 pads


class ByRow(NamedTuple):
    log_distance: Array  # the log density of one of the row's distances
    log_history: Array
    probability: Array  # of detection
    on_line: Array  # (observers and then what counts, rows), or no rows for one observer


@dataclass(frozen=True)
class ConditionalLikelihood:
    """It is only ever maximised, so it has no simulator.

    As in mrds, two observers' chances are fitted to the histories alone.
    """

    detection: DetectionFunction | Observers

    def terms(self, values: Array, included: Array, data: ConditionalData) -> Array:
        found, detector = self.by_row(values, included, data), self.detection
        alone = (
            isinstance(detector, Observers)
            and detector.configuration != "pooled"
            and not detector.key
        )
        distances = 0.0 if alone else data.rows.number * found.log_distance
        return data.weight * (distances + found.log_history)

    def by_row(self, values: Array, included: Array, data: ConditionalData) -> ByRow:
        detector, classes, rows = self.detection, data.classes, data.rows
        if isinstance(detector, Observers):
            distances, histories, integrals = detector.parts(values, included, classes, rows)
            on_line = pick(detector.on_line(values, included, classes), rows.key_class)
        else:
            single = rows._replace(number=jnp.ones_like(rows.number))
            distances, integrals, _ = detector.see(values, included, classes, single)
            histories, on_line = 0 * distances, distances[None][:0]
        whole = row_sums(integrals)
        distances += log_constant(detector, classes, rows) - pick(jnp.log(whole), rows.key_class)
        probability = pick(whole, rows.key_class) / covered(classes, detector.dimensions)
        return ByRow(distances, histories, probability, on_line)

    def margins(self, values: Array, included: Array, data: ConditionalData) -> Array:
        """As in Distance, a hazard-rate shape without covariates is also held at 1 or more."""
        key, classes = _key(self.detection, data.classes)
        if key is None:
            return values[:0]
        curves = key.curves(values, classes)
        bound = jnp.log(curves.shape[: len(classes.shape.matrix) == 1 == len(curves.shape)])
        return jnp.concatenate([key.margins(curves, included), bound])

    def sightings(self, data: ConditionalData) -> tuple[Any, Sightings]:
        return data.classes, data.rows

    def refined(self) -> "ConditionalLikelihood":
        return replace(self, detection=self.detection.refined())


def linearise(target: Target, values: Array, included: Array) -> tuple[ByRow, ByRow]:
    """What is known by row, and its gradient along a last axis."""
    likelihood: Any = target.likelihood

    def by_row(values: Array) -> ByRow:
        return likelihood.by_row(values, included, target.data)

    return by_row(values), jax.jacfwd(by_row)(values)


def distribution(
    target: Target, values: Array, included: Array, edges: Array
) -> tuple[Array, Array]:
    """For goodness of fit, from any Target with a detector.

    Returns the fitted distribution function at each row's distance (zeros if they are binned),
    and the detections expected between the `edges`, given their number and covariates.
    """
    likelihood: Any = target.likelihood
    detector, (classes, rows) = likelihood.detection, likelihood.sightings(target.data)
    left = classes.edges[0]
    own = left + 0 * rows.number if detector.binned else jnp.exp(rows.place)
    key, key_classes = _key(detector, classes)
    if key:
        curves = key.curves(values, key_classes)
        at_edges = jnp.cumsum(key.bin_integrals(curves, included, edges[:, None]), axis=1)
        at_edges = jnp.pad(at_edges, ((0, 0), (1, 0)))
        below = key.integral(curves.of(rows.key_class), included, left, own)
    else:
        ends = left + jnp.append(0, jnp.cumsum(classes.widths))
        masses = detector.counted_masses(values, included, classes)
        totals = jnp.pad(jnp.cumsum(masses, axis=1), ((0, 0), (1, 0)))
        at_edges = jax.vmap(jnp.interp, (None, None, 0))(edges, ends, totals)
        below = jax.vmap(jnp.interp, (0, None, 0))(own, ends, totals[rows.key_class])
    whole = at_edges[:, -1]
    numbers = jax.ops.segment_sum(rows.number, rows.key_class, len(whole))
    return below / whole[rows.key_class], numbers @ (jnp.diff(at_edges) / whole[:, None])


def _key(detector: Any, classes: Any) -> tuple[Any, Any]:
    """The key function that gives the distances their shape, if one does, and its classes."""
    return (detector.key, classes.key) if isinstance(detector, Observers) else (detector, classes)

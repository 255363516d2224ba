"""A detection function with covariates, adjustments and a choice of keys.

Distances are in units of the truncation distance.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jds_kernels.detection.adjustments import Adjustment
from jds_kernels.detection.areas import NEAREST, key_integral
from jds_kernels.detection.keys import Key, log_detection
from jds_kernels.linear import Linear, pick
from jds_kernels.numerics import at_least, at_most

_BISECTIONS = 40
# How far a coefficient may stray past a constraint at the cost of one sd of the prior.
_SOFTNESS = 0.02


class Classes(NamedTuple):
    """The distinct rows of detection covariates, and the distances that were searched."""

    scale: Linear  # log scale of the key
    shape: Linear  # log shape; one row serves all classes
    adjustment_units: Array  # (terms, 1): a coefficient is its value times this
    edges: Array  # (cutpoints, 1), or the two truncation distances
    log_truncation: Array  # in the survey's unit, for the constant of exact distances
    log_shape_mass: Array  # (keys, terms + 1, 1): the prior mean of exp(shape_penalty)

    @property
    def size(self) -> int:
        """The number of values."""
        return len(self.scale.matrix) + len(self.shape.matrix) + len(self.adjustment_units)


class Sightings(NamedTuple):
    """A row per detection, or per occupied bin of a sample."""

    key_class: Array
    place: Array  # log distance, or index of the bin
    number: Array  # detections in the row; 0 pads


class Curves(NamedTuple):
    """The parameters by class."""

    log_scale: Array
    shape: Array
    adjustments: Array

    def of(self, classes: Array) -> "Curves":
        return Curves(pick(self.log_scale, classes), pick(self.shape, classes), self.adjustments)


@dataclass(frozen=True)
class DetectionFunction:
    """Its values are the coefficients of scale, shape and adjustments, and come first.

    With several keys, the first switches of `included` choose among them.
    """

    keys: tuple[Key, ...]
    dimensions: int  # 1 on lines, 2 at points
    binned: bool
    adjustment: Adjustment | None = None
    nodes: int = 24

    def curves(self, values: Array, classes: Classes) -> Curves:
        log_scale, values = classes.scale.consume(values)
        log_shape, values = classes.shape.consume(values)
        units = classes.adjustment_units[:, 0]
        return Curves(log_scale, jnp.exp(log_shape), values[: len(units)] * units)

    def integral(self, curves: Curves, included: Array, lower: Array, upper: Array) -> Array:
        """Of g(y) on lines and y g(y) at points."""

        def of_key(key: Key) -> Array:
            if self.adjustment:
                return self.adjustment.integral(
                    key, self.dimensions, (lower, upper), curves, self.nodes
                )
            return key_integral(key, self.dimensions, lower, upper, *curves[:2], self.nodes)

        return self._by_key(included, of_key)

    def bin_integrals(self, curves: Curves, included: Array, edges: Array) -> Array:
        """(classes, bins) from edges of (bins + 1, 1)."""
        columns = Curves(curves.log_scale[:, None], curves.shape[:, None], curves.adjustments)
        return self.integral(columns, included, edges.T[:, :-1], edges.T[:, 1:])

    def probability(self, integrals: Array, classes: Classes) -> Array:
        """By class, of detecting an animal between the truncation distances."""
        near, far = classes.edges[0, 0], classes.edges[-1, 0]
        return (
            integrals.sum(axis=1) * self.dimensions / (far**self.dimensions - near**self.dimensions)
        )

    def log_seen(self, curves: Curves, included: Array, integrals: Array, rows: Sightings) -> Array:
        """For one detection of each row: log g(y), or the log of its bin's integral."""
        if self.binned:
            logs = jnp.log(at_least(integrals, float(jnp.finfo(integrals.dtype).tiny)))
            return logs[rows.key_class, rows.place]
        at = curves.of(rows.key_class)
        log_key = self._by_key(included, lambda key: log_detection(key, rows.place, *at[:2]))
        if self.adjustment:
            return log_key + jnp.log(
                self.adjustment.multiplier(jnp.exp(rows.place), at.adjustments)
            )
        return log_key

    def log_constant(self, classes: Classes, rows: Sightings) -> Array | float:
        """What `log_seen` lacks of a density in the survey's unit of distance."""
        return 0.0 if self.binned else (self.dimensions - 1) * rows.place - classes.log_truncation

    def margins(self, curves: Curves, included: Array) -> Array:
        """Numbers that are all 0 or more where the adjusted function has a proper shape."""
        if not self.adjustment:
            return jnp.zeros(0, curves.shape.dtype)

        def heights(log_y: Array) -> Array:
            first = curves.log_scale[0], curves.shape[0]
            return jnp.exp(self._by_key(included, lambda key: log_detection(key, log_y, *first)))

        return self.adjustment.margins(heights, curves.adjustments)

    def shape_penalty(self, curves: Curves, included: Array) -> Array:
        """The log of a prior factor that is 1 for proper shapes and falls steeply beyond."""
        return -((at_most(self.margins(curves, included), 0.0) / _SOFTNESS) ** 2).sum() / 2

    def shape_prior(self, curves: Curves, included: Array, classes: Classes) -> Array:
        """The penalty, normalised so that it leaves the models' prior probabilities alone."""
        key = included[: len(self.keys)].argmax() if len(self.keys) > 1 else 0
        mass = classes.log_shape_mass[key, jnp.count_nonzero(curves.adjustments), 0]
        return self.shape_penalty(curves, included) - mass

    def draw_log_distances(
        self, rng: Array, curves: Curves, included: Array, edges: Array
    ) -> Array:
        """One for each of the curves, by bisection on its distribution function."""
        left, right = (jnp.full_like(curves.log_scale, edge) for edge in edges[:, 0])
        goal = jax.random.uniform(rng, left.shape) * self.integral(curves, included, left, right)

        def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bracket
            middle = (low + high) / 2
            short = self.integral(curves, included, left, middle) < goal
            return jnp.where(short, middle, low), jnp.where(short, high, middle)

        _, distance = jax.lax.fori_loop(0, _BISECTIONS, halve, (left, right))
        return jnp.log(jnp.maximum(distance, NEAREST))

    def refined(self) -> "DetectionFunction":
        numerical = self.adjustment or "hazard-rate" in self.keys
        return replace(self, nodes=self.nodes + 16) if numerical else self

    def _by_key(self, included: Array, function: Callable[[Key], Array]) -> Array:
        chosen = function(self.keys[0])
        for index, key in enumerate(self.keys[1:], start=1):
            chosen = jnp.where(included[index], function(key), chosen)
        return chosen

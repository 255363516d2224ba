"""A detection function with covariates, adjustments, blur and a choice of keys.

Distances are in units of the truncation distance.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jds_kernels.detection.adjustments import Adjustment
from jds_kernels.detection.areas import NEAREST, key_integral
from jds_kernels.detection.blur import Blur, Mixture
from jds_kernels.detection.keys import Key, log_detection
from jds_kernels.linear import Linear, pick
from jds_kernels.model_space import Alternatives
from jds_kernels.numerics import at_least, at_most, draw_columns, safe_log
from jds_kernels.variates import uniform

# The staircase's edges as shares of a cell: doubling near zero, for a narrow key, and then even.
_STEPS = np.append(2.0 ** np.arange(-20, -5), np.arange(1, 33) / 32)
_HEADROOM = 0.1  # for a peak between two edges, on the log scale
_MOST_ATTEMPTS = 500
# How far a coefficient may stray past a constraint at the cost of one sd of the prior.
_SOFTNESS = 0.02


class Classes(NamedTuple):
    """The distinct rows of detection covariates, and the distances that were searched."""

    scale: Linear  # log scale of the key
    shape: Linear  # log shape; one row serves all classes
    adjustment_units: Array  # (terms, 1): a coefficient is its value times this
    edges: Array  # (cutpoints, 1), from one truncation distance to the other
    log_truncation: Array  # in the survey's unit, for the constant of exact distances
    log_shape_mass: Array  # (keys, terms + 1, 1): the prior mean of exp(shape_penalty)


class Sightings(NamedTuple):
    """A row per detection, or per occupied bin of a sample."""

    key_class: Array
    place: Array  # log distance, or index of the bin
    number: Array  # detections in the row; 0 pads
    history: Any = None  # with two observers: 1 for the first, plus 2 for the second; 0 pads
    predictor: Any = None  # and at exact distances their Linear, as (observers, rows)


class Seen(NamedTuple):
    """What a detector makes of the data."""

    by_row: Array  # log of the intensity of each row's detections, over that of the animals
    integrals: Array  # (classes, bins), of g(y) on lines and y g(y) at points
    log_prior: Array  # of the function's shape


class Curves(NamedTuple):
    """The parameters by class."""

    log_scale: Array
    shape: Array
    adjustments: Array
    mixture: Mixture | None

    def of(self, classes: Array) -> "Curves":
        return self._replace(
            log_scale=pick(self.log_scale, classes), shape=pick(self.shape, classes)
        )


@dataclass(frozen=True)
class DetectionFunction:
    """Its values are the coefficients of scale, shape and adjustments, then the blur's.

    With several keys, the first switches of `included` choose among them.
    """

    keys: tuple[Key, ...]
    dimensions: int  # 1 on lines, 2 at points
    binned: bool
    adjustment: Adjustment | None = None
    blur: Blur | None = None  # never with an adjustment
    nodes: int = 24

    def size(self, classes: Classes) -> int:
        """The number of values."""
        own = classes.scale.size + classes.shape.size + len(classes.adjustment_units)
        return own + (self.blur.size if self.blur else 0)

    def see(self, values: Array, included: Array, classes: Classes, rows: Sightings) -> Seen:
        curves = self.curves(values, classes)
        integrals = self.bin_integrals(curves, included, classes.edges)
        if self.binned:
            log_seen = safe_log(integrals)[rows.key_class, rows.place]
        else:
            log_seen = self.log_height(curves.of(rows.key_class), included, rows.place)
        prior = self._shape_prior(curves, included, classes) if self.adjustment else jnp.zeros(())
        return Seen(rows.number * log_seen, integrals, prior)

    def cells(self, values: Array, included: Array, classes: Classes) -> Array:
        """(classes, cells): where a simulation's rows come from."""
        return self.bin_integrals(self.curves(values, classes), included, classes.edges)

    def draw(
        self, rng: Array, values: Array, included: Array, classes: Classes, rows: Sightings
    ) -> Sightings:
        """Rows whose place is a cell get their distances, by rejection under a staircase."""
        if self.binned:
            return rows
        curves = self.curves(values, classes).of(rows.key_class)
        curves = curves._replace(log_scale=curves.log_scale[None], shape=curves.shape[None])
        left, right = classes.edges[rows.place, 0], classes.edges[rows.place + 1, 0]
        ends = left[None] + (right - left)[None] * jnp.asarray(_STEPS[:, None], left.dtype)
        heights = self.log_height(curves, included, jnp.log(ends))
        ceiling = (
            jnp.maximum(heights[:-1], heights[1:])
            + (self.dimensions - 1) * jnp.log(ends[1:])
            + _HEADROOM
        )
        masses, row = (
            jnp.exp(ceiling - ceiling.max(axis=0)[None]) * jnp.diff(ends, axis=0),
            jnp.arange(len(left)),
        )

        def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            number, kept, done = state
            choice, within, test = uniform(
                jax.random.fold_in(rng, number), (3, len(row)), left.dtype
            )
            step = draw_columns(choice, masses.T, row)
            log_y = jnp.log(ends[step, row] + within * (ends[step + 1, row] - ends[step, row]))
            height = (
                self.log_height(curves, included, log_y[None])[0] + (self.dimensions - 1) * log_y
            )
            # A function that is all but zero, or not a number, must not hold up the rest.
            rejected = (jnp.log(test) > height - ceiling[step, row]) & (number < _MOST_ATTEMPTS)
            return number + 1, jnp.where(done, kept, log_y), done | ~rejected

        first = jnp.array(0), left, jnp.zeros(len(row), bool)
        return rows._replace(
            place=jax.lax.while_loop(lambda state: ~state[2].all(), attempt, first)[1]
        )

    def profile(self, values: Array, included: Array, classes: Classes, y: Array) -> Array:
        """g as (1, distances, classes)."""
        curves = self.curves(values, classes)
        curves = curves._replace(log_scale=curves.log_scale[None], shape=curves.shape[None])
        log_y = jnp.log(jnp.maximum(y, NEAREST))[:, None]
        return jnp.exp(self.log_height(curves, included, log_y))[None]

    def curves(self, values: Array, classes: Classes) -> Curves:
        log_scale, values = classes.scale.consume(values)
        log_shape, values = classes.shape.consume(values)
        units, mixture = classes.adjustment_units[:, 0], None
        if self.blur:
            own = values[: self.blur.size]
            mixture = self.blur.mixture(own, self.dimensions, classes.log_truncation)
        return Curves(log_scale, jnp.exp(log_shape), values[: len(units)] * units, mixture)

    def integral(self, curves: Curves, included: Array, lower: Array, upper: Array) -> Array:
        """Of g(y) on lines and y g(y) at points."""
        if curves.mixture is None:
            return self._key_integral(curves, included, lower, upper)
        lower, upper = jnp.broadcast_arrays(lower, upper, curves.log_scale)[:2]
        each, shift = _by_node(curves, lower.ndim)
        if shift is None:
            found = self._key_integral(each, included, lower[None], upper[None])
        else:
            ends = jnp.stack([lower[None] + shift, upper[None] + shift], axis=1)
            each = each._replace(log_scale=each.log_scale[:, None], shape=each.shape[:, None])
            sides = jnp.where(ends < 0, -1.0, 1.0)
            from_zero = sides * self._key_integral(each, included, 0 * ends, sides * ends)
            found = from_zero[:, 1] - from_zero[:, 0]
        return jnp.tensordot(curves.mixture.weights, found, 1)

    def bin_integrals(self, curves: Curves, included: Array, edges: Array) -> Array:
        """(classes, bins) from edges of (bins + 1, 1)."""
        columns = curves._replace(log_scale=curves.log_scale[:, None], shape=curves.shape[:, None])
        return self.integral(columns, included, edges.T[:, :-1], edges.T[:, 1:])

    def log_height(self, curves: Curves, included: Array, log_y: Array) -> Array:
        """log g(y)."""
        if curves.mixture is None:
            log_key = self._log_key(curves, included, log_y)
            if not self.adjustment:
                return log_key
            return log_key + jnp.log(self.adjustment.multiplier(jnp.exp(log_y), curves.adjustments))
        (each, shift), true = _by_node(curves, log_y.ndim), log_y[None]
        if shift is not None:
            true = jnp.log(at_least(jnp.abs(jnp.exp(true) + shift), NEAREST))
        heights = self._log_key(each, included, true) + (self.dimensions - 1) * (true - log_y[None])
        peak = jax.lax.stop_gradient(heights).max(axis=0)
        return peak + jnp.log(
            jnp.tensordot(curves.mixture.weights, jnp.exp(heights - peak[None]), 1)
        )

    def margins(self, curves: Curves, included: Array) -> Array:
        """Numbers that are all 0 or more where the adjusted function has a proper shape."""
        if not self.adjustment:
            return jnp.zeros(0, curves.shape.dtype)
        first = curves._replace(log_scale=curves.log_scale[0], shape=curves.shape[0])
        return self.adjustment.margins(
            lambda log_y: jnp.exp(self._log_key(first, included, log_y)), curves.adjustments
        )

    def shape_penalty(self, curves: Curves, included: Array) -> Array:
        """The log of a prior factor that is 1 for proper shapes and falls steeply beyond."""
        return -((at_most(self.margins(curves, included), 0.0) / _SOFTNESS) ** 2).sum() / 2

    def refined(self) -> "DetectionFunction":
        numerical = self.adjustment or "hazard-rate" in self.keys
        blur = self.blur and replace(self.blur, nodes=2 * self.blur.nodes - 1)
        return replace(self, blur=blur, nodes=self.nodes + 16 * bool(numerical))

    def _shape_prior(self, curves: Curves, included: Array, classes: Classes) -> Array:
        """The penalty, normalised so that it leaves the models' prior probabilities alone."""
        key = included[: len(self.keys)].argmax() if len(self.keys) > 1 else 0
        mass = classes.log_shape_mass[key, jnp.count_nonzero(curves.adjustments), 0]
        return self.shape_penalty(curves, included) - mass

    def _log_key(self, curves: Curves, included: Array, log_y: Array) -> Array:
        return Alternatives(self.keys).select(
            included, lambda key: log_detection(key, log_y, *curves[:2])
        )

    def _key_integral(self, curves: Curves, included: Array, lower: Array, upper: Array) -> Array:
        def of_key(key: Key) -> Array:
            if self.adjustment:
                return self.adjustment.integral(
                    key, self.dimensions, (lower, upper), curves[:3], self.nodes
                )
            return key_integral(key, self.dimensions, lower, upper, *curves[:2], self.nodes)

        return Alternatives(self.keys).select(included, of_key)


def covered(classes: Any, dimensions: int) -> Array:
    """The integral of a function that is 1 between the truncation distances."""
    return (classes.edges[-1, 0] ** dimensions - classes.edges[0, 0] ** dimensions) / dimensions


def log_constant(detector: Any, classes: Any, rows: Sightings) -> Array | float:
    """What one detection of each row lacks of a density in the survey's unit of distance."""
    if detector.binned:
        return 0.0
    return (detector.dimensions - 1) * rows.place - classes.log_truncation


def _by_node(curves: Curves, rank: int) -> tuple[Curves, Array | None]:
    """The keys of the mixture along a new first axis, and their shifts."""
    _, stretch, shift = jax.tree.map(lambda x: x.reshape(-1, *[1] * rank), curves.mixture)
    each = Curves(curves.log_scale[None] + stretch, curves.shape[None], curves.adjustments, None)
    return each, shift

"""The mean detection function of groups of detections, from any Target with a detector."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jds_kernels.detection.observers import Observers
from jds_kernels.linear import add_up
from jds_kernels.target import Target

_POINTS = 101


def profile(target: Target, groups: Array, draws: tuple[Array, Array]) -> tuple[Array, Array]:
    """By draw: distances from zero up, and heights as (groups, curves, distances).

    `groups` is (groups, rows) of 1 and 0. A detection weighs as the animals that it stands for. The
    curves are each observer's, if there are two, and last that of what counts as a detection.
    """
    likelihood: Any = target.likelihood
    detector, (classes, rows) = likelihood.detection, likelihood.sightings(target.data)
    paired = isinstance(detector, Observers)
    y = jnp.append(0, classes.nodes) if paired else jnp.linspace(0, 1, _POINTS)

    def at(draw: tuple[Array, Array]) -> tuple[Array, Array]:
        heights = detector.profile(*draw, classes, *[y] * (not paired))
        whole = detector.see(*draw, classes, rows).integrals.sum(axis=1)
        weights = add_up(groups * rows.number[None], rows.key_class, len(whole)) / whole[None]
        return y, jnp.einsum("gc,oyc->goy", weights / weights.sum(axis=1, keepdims=True), heights)

    return jax.lax.map(at, draws)

"""The Laplace approximation of a model, and the whitened coordinates that it gives."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jds_kernels.linear_algebra import cholesky, eigh, invert_upper
from jds_kernels.target import Target

_MOST_ITERATIONS = 100


class Frame(NamedTuple):
    """Whitened coordinates z: position = origin + root @ z."""

    origin: Array
    root: Array  # upper triangular, and the identity on parameters outside the model

    def position(self, whitened: Array) -> Array:
        return self.origin + self.root @ whitened

    def log_volume(self) -> Array:
        return jnp.log(jnp.diagonal(self.root)).sum()


class Laplace(NamedTuple):
    frame: Frame  # its origin is the mode
    precision: Array
    neutral: Array  # the position at which, to first order, each value would be zero
    log_density: Array
    log_evidence: Array
    converged: Array  # the gradient vanished and the curvature is that of a maximum


def initial_frame(target: Target) -> Frame:
    """Where a search for the mode begins."""
    origin, scale = jax.jvp(target.prior.unconstrain, (target.start,), (target.scale,))
    return Frame(origin, jnp.diag(jnp.abs(scale)))


class _Search(NamedTuple):
    position: Array
    log_density: Array
    root: Array
    inverse_root: Array
    step: Array
    converged: Array
    iteration: Array


def find_mode(target: Target, included: Array, start: Frame) -> Laplace:
    """Damped Newton steps, with curvature from differences of gradients.

    Differences are taken along the axes that the last step whitened, so they stay accurate
    however the parameters are scaled, and no second derivative has to be compiled.
    """
    active = target.space.active(included)
    dtype, size = start.origin.dtype, start.origin.size
    epsilon = float(jnp.finfo(dtype).eps)
    spacing, tolerance = (1e-5, 1e-9) if dtype == jnp.float64 else (0.05, 1e-4)

    def padded(position: Array) -> Array:
        return target.log_density(position, included) - jnp.where(active, 0, position**2).sum() / 2

    def iterate(search: _Search) -> _Search:
        position = search.position + search.step
        offsets = jnp.concatenate([jnp.zeros((1, size), dtype), spacing * search.root.T])
        densities, gradients = jax.lax.map(jax.value_and_grad(padded), position[None] + offsets)
        slopes = gradients @ search.root
        curvature = (slopes[:1] - slopes[1:]) / spacing
        eigenvalues, axes = eigh(curvature)
        widths = jnp.maximum(jnp.abs(eigenvalues), 1e-3) ** -0.5
        rescale = (axes * widths[None]) @ axes.T
        root, slope = search.root @ rescale, rescale @ slopes[0]
        settled = ((eigenvalues > 0.2) & (eigenvalues < 5)).all()
        advanced = _Search(
            position,
            densities[0],
            root,
            (axes / widths[None]) @ axes.T @ search.inverse_root,
            root @ slope,
            settled & (slope @ slope < tolerance),
            search.iteration + 1,
        )
        retreated = search._replace(step=search.step / 4, iteration=search.iteration + 1)
        rounding = 100 * epsilon * (1 + jnp.abs(densities[0]))
        better = (densities[0] >= search.log_density - rounding) & jnp.isfinite(advanced.step).all()
        return jax.tree.map(lambda a, b: jnp.where(better, a, b), advanced, retreated)

    root = _restrict(start.root, active)
    origin = jnp.where(active, start.origin, 0.0)
    worst, still = jnp.array(-jnp.inf, dtype), jnp.zeros_like(origin)
    search = jax.lax.while_loop(
        lambda search: ~search.converged & (search.iteration < _MOST_ITERATIONS),
        iterate,
        _Search(origin, worst, root, invert_upper(root), still, jnp.array(False), jnp.array(0)),
    )
    mode, precision = search.position, search.inverse_root.T @ search.inverse_root
    values, slope = jax.jvp(lambda x: target.values(x, included), (mode,), (jnp.ones_like(mode),))
    neutral = mode - values / jnp.where(slope == 0, 1.0, slope)
    frame = Frame(mode, _covariance_root(precision, active))
    evidence = log_evidence(search.log_density, frame, active)
    return Laplace(frame, precision, neutral, search.log_density, evidence, search.converged)


def condition(laplace: Laplace, active: Array) -> Frame:
    """A smaller model's frame, from a larger one's Gaussian given that the rest is zero."""
    mode = laplace.frame.origin
    root = _covariance_root(laplace.precision, active)
    pull = laplace.precision @ jnp.where(active, 0.0, mode - laplace.neutral)
    origin = mode + root @ (jnp.where(active, pull, 0.0) @ root)
    return Frame(jnp.where(active, origin, 0.0), root)


def log_evidence(log_density: Array, frame: Frame, active: Array) -> Array:
    """The Laplace estimate of a model's mass, from the log density at its frame's origin."""
    dimensions = active.sum().astype(log_density.dtype)
    return log_density + frame.log_volume() + dimensions * math.log(2 * math.pi) / 2


def _restrict(matrix: Array, active: Array) -> Array:
    identity = jnp.eye(active.size, dtype=matrix.dtype)
    return jnp.where(active[:, None] & active[None, :], matrix, identity)


def _covariance_root(precision: Array, active: Array) -> Array:
    """Upper triangular, so that the last parameters keep their whitened value across models.

    Those are the shape and the site sd, which are the furthest from Gaussian.
    """
    return invert_upper(cholesky(_restrict(precision, active)).T)

"""Maximum likelihood: optax's L-BFGS from several starts, then Newton's method."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jds_kernels.samplers.laplace import Frame, Laplace, find_mode
from jds_kernels.samplers.marginal import marginalised, with_effects
from jds_kernels.samplers.posterior import tolerance
from jds_kernels.target import Target

_STARTS = 5
_START_SPREAD = 0.5
_QUADRATURE_TOLERANCE = 1e-3
_MOST_ITERATIONS = 200
# Newton's method takes over from here.
_SMALL_GRADIENT = 1e-2


class Optimum(NamedTuple):
    frame: Frame  # the estimate, and a square root of its covariance
    converged: Array
    loglik: Array  # with every constant
    excess: Array  # its change under a finer quadrature, over what can be tolerated


def draw_jitter(target: Target, entropy: Sequence[int]) -> np.ndarray:
    """The starts, in units of the target's scale. The first is the target's own."""
    jitter = np.random.default_rng([*entropy, 2]).normal(
        0, _START_SPREAD, (_STARTS, target.start.size)
    )
    return jitter * (np.arange(_STARTS) > 0)[:, None]


def maximise(target: Target, jitter: Array) -> Optimum:
    """For a single model with flat priors."""
    included, finer = target.space.widest[0], target.refined()
    if target.prior.effects:
        # An evaluation costs a Hessian of the effects, so there is one start, and Newton's method.
        marginal = marginalised(target)
        best = find_mode(marginal, included, Frame(marginal.start, jnp.diag(marginal.scale / 10)))
        mode, frame = with_effects(target, best.frame)
    else:
        best = _best_of(target, jitter)
        mode, frame = best.frame.origin, best.frame
    coarse, fine = (one.pointwise(mode, included).sum() for one in (target, finer))
    excess = jnp.abs(fine - coarse) / tolerance(target, _QUADRATURE_TOLERANCE)
    if target.prior.effects:
        fine += best.log_density - target.log_likelihood(mode, included)
        fine -= replace(target.prior, effects=()).log_density(mode, target.space.active(included))
    return Optimum(frame, best.converged, fine, excess)


def _best_of(target: Target, jitter: Array) -> Laplace:
    included = target.space.widest[0]

    def from_start(offset: Array) -> Laplace:
        start = Frame(target.start + target.scale * offset, jnp.diag(target.scale / 10))
        return find_mode(target, included, start._replace(origin=climb(target, included, start)))

    fits = jax.lax.map(from_start, jitter)
    # Among starts that reach the same height, one that converged is preferred.
    merit = fits.log_density + tolerance(target, 1e-6) * fits.converged
    return jax.tree.map(lambda stack: stack[jnp.nan_to_num(merit, nan=-jnp.inf).argmax()], fits)


def climb(target: Target, included: Array, start: Frame) -> Array:
    """A position near a maximum. The search runs in the coordinates of `start`."""
    import optax  # only while tracing: a program read from the compile cache never needs it

    def loss(whitened: Array) -> Array:
        value = -target.log_density(start.position(whitened), included)
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    linesearch = optax.scale_by_backtracking_linesearch(30, decrease_factor=0.5, increase_factor=2)
    solver = optax.lbfgs(linesearch=linesearch)

    def iterate(carry: tuple[Array, Any, Array, Array]) -> tuple[Array, Any, Array, Array]:
        whitened, state, _, iteration = carry
        value, gradient = jax.value_and_grad(loss)(whitened)
        update, state = solver.update(
            gradient, state, whitened, value=value, grad=gradient, value_fn=loss
        )
        sound = jnp.isfinite(update).all()
        going = sound & (jnp.abs(gradient).max() > _SMALL_GRADIENT) & (iteration < _MOST_ITERATIONS)
        return jnp.where(sound, whitened + update, whitened), state, going, iteration + 1

    origin = jnp.zeros_like(start.origin)
    first = (origin, solver.init(origin), jnp.array(True), jnp.array(0))
    return start.position(jax.lax.while_loop(lambda carry: carry[2], iterate, first)[0])

"""Climbing the log density from a rough start, with optax's L-BFGS."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jds_kernels.samplers.laplace import Frame
from jds_kernels.target import Target

_MOST_ITERATIONS = 200
# Newton's method takes over from here.
_SMALL_GRADIENT = 1e-2


def climb(target: Target, included: Array, start: Frame) -> Array:
    """A position near a maximum. The search runs in the coordinates of `start`."""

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

"""Factorisations and solves that stay safe under vmap: on a CPU, a batch is taken one at a time.

jaxlib shares a batched LAPACK call out over XLA's thread pool, and waits for it on a thread of that
pool. As many such calls at once as there are cores therefore wait for ever.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap


def _in_turn(function: Callable[..., Any]) -> Any:
    """The result has no derivative."""
    single = custom_vmap(function)

    @single.def_vmap
    def batched(size: int, mapped: list[bool], matrix: Array, *sides: Array) -> tuple[Any, Any]:
        if not mapped[0]:  # one matrix solves for all the columns together
            columns = jnp.moveaxis(sides[0], 0, 1)
            solved = single(matrix, columns.reshape(len(matrix), -1)).reshape(columns.shape)
            return jnp.moveaxis(solved, 1, 0), True
        if not all(mapped):
            sides = (jnp.broadcast_to(sides[0], (size, *sides[0].shape)),)
        found = jax.lax.platform_dependent(
            matrix,
            *sides,
            cpu=lambda *stacks: jax.lax.map(lambda one: single(*one), stacks),
            default=jax.vmap(function),
        )
        return found, jax.tree.map(lambda _: True, found)

    return single


eigh = _in_turn(lambda matrix: tuple(jnp.linalg.eigh(matrix)))
_factorise = _in_turn(jnp.linalg.cholesky)
_forward = _in_turn(
    lambda lower, sides: jax.scipy.linalg.solve_triangular(lower, sides, lower=True)
)
_backward = _in_turn(lambda upper, sides: jax.scipy.linalg.solve_triangular(upper, sides))


@jax.custom_jvp
def cholesky(matrix: Array) -> Array:
    """The lower root of a symmetric matrix; NaN unless it is positive definite."""
    return _factorise(matrix)


@cholesky.defjvp
def _cholesky_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Murray (2016), Differentiation of the Cholesky decomposition."""
    lower = cholesky(*primals)
    whitened = solve_lower(lower, solve_lower(lower, tangents[0]).T)
    return lower, lower @ (jnp.tril(whitened) - jnp.diag(jnp.diagonal(whitened)) / 2)


def solve_lower(lower: Array, sides: Array) -> Array:
    """For a vector, or for each column of a matrix."""
    solved = jax.lax.custom_linear_solve(
        lambda x: lower @ x,
        sides.reshape(len(lower), -1),
        lambda _, x: _forward(lower, x),
        lambda _, x: _backward(lower.T, x),
    )
    return solved.reshape(sides.shape)


def invert_upper(upper: Array) -> Array:
    """It has no derivative."""
    return _backward(upper, jnp.eye(len(upper), dtype=upper.dtype))

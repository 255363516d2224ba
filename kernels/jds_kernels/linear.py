"""Linear predictors."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class Grouped(NamedTuple):
    """Columns whose coefficients differ by group: a value for each column and level."""

    level: Array  # (rows,)
    columns: Array  # (columns, rows)
    levels: Array  # (levels, 1): only its length is read


class Linear(NamedTuple):
    """The rows may span several axes. The long one comes last, where a CPU vectorises."""

    matrix: Array  # (coefficients, rows)
    offset: Array  # (rows,)
    groups: tuple[Grouped, ...] = ()

    @property
    def size(self) -> int:
        """The number of values."""
        return len(self.matrix) + sum(len(g.columns) * len(g.levels) for g in self.groups)

    def consume(self, values: Array) -> tuple[Array, Array]:
        """The predictor at the first of the values, and the values left over."""
        used = len(self.matrix)
        predictor = jnp.tensordot(values[:used], self.matrix, 1) + self.offset
        for group in self.groups:
            for column in group.columns:
                predictor += column * pick(values[used : used + len(group.levels)], group.level)
                used += len(group.levels)
        return predictor, values[used:]


def pick(by_class: Array, classes: Array) -> Array:
    """Each row's entry of the last axis. A single entry serves every class."""
    if by_class.shape == (1,):
        return jnp.broadcast_to(by_class.reshape([1] * classes.ndim), classes.shape)
    return by_class.at[..., classes].get(mode="promise_in_bounds", wrap_negative_indices=False)


def add_up(by_row: Array, owner: Array, owners: int) -> Array:
    """Each owner's total along the last axis."""
    totals = jnp.zeros((*by_row.shape[:-1], owners), by_row.dtype)
    return totals.at[..., owner].add(by_row, mode="promise_in_bounds", wrap_negative_indices=False)


def row_sums(table: Array) -> Array:
    """A scatter, not a sum: XLA would fuse a sum into a gather and work once per gathered row."""
    rows, columns = table.shape
    return add_up(table.ravel(), jnp.arange(rows * columns) // columns, rows)

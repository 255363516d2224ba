"""Linear predictors."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class Grouped(NamedTuple):
    """Columns whose coefficients differ by group: a value for each column and level."""

    level: Array  # (rows,)
    columns: Array  # (columns, rows)
    levels: Array  # (levels, 1): only its length is read


class Separable(NamedTuple):
    """Columns that are each a product of two factors. The factors are few, and stay in cache."""

    first: Array  # (factors, rows)
    second: Array  # (factors, rows)
    pairs: Array  # (columns, 2): which of each

    def times(self, values: Array) -> Array:
        table = jnp.zeros((len(self.first), len(self.second)), values.dtype)
        table = table.at[self.pairs[:, 0], self.pairs[:, 1]].add(values)
        terms = self.first * jnp.tensordot(table, self.second, 1)
        # As a sum, XLA would fuse this with the product above, whose gradient is then much slower.
        return jnp.tensordot(jnp.ones(len(terms), terms.dtype), terms, 1)


class Linear(NamedTuple):
    """The rows may span several axes. The long one comes last, where a CPU vectorises."""

    matrix: Array  # (coefficients, rows)
    offset: Array  # (rows,)
    products: tuple[Separable, ...] = ()
    groups: tuple[Grouped, ...] = ()

    @property
    def size(self) -> int:
        """The number of values."""
        by_group = sum(len(group.columns) * len(group.levels) for group in self.groups)
        return len(self.matrix) + sum(len(product.pairs) for product in self.products) + by_group

    def consume(self, values: Array) -> tuple[Array, Array]:
        """The predictor at the first of the values, and the values left over."""
        used = len(self.matrix)
        predictor = jnp.tensordot(values[:used], self.matrix, 1) + self.offset
        for product in self.products:
            predictor += product.times(values[used : used + len(product.pairs)])
            used += len(product.pairs)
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

"""Covariates of the individual, given a distribution so that they integrate out of detection.

Buckland, Oedekoven and Borchers (2016), Model-based distance sampling. Each covariate has fixed
nodes; a class of detection is a class of samples with one node of each.
"""

import functools
from collections.abc import Sequence
from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.stats import norm

# A log-normal covariate's nodes and observations are its logarithms.
Law = Literal["categorical", "normal", "log-normal"]


def log_laws(
    laws: Sequence[Law], values: Array, nodes: Sequence[Array], observed: Sequence[Array]
) -> tuple[list[Array], Array, Array]:
    """Each covariate's log weights on its nodes, each row's log density, and the values left.

    The values are a mean and a log sd; or for a categorical covariate, whose nodes are a matrix,
    those that it turns into the levels' log odds.
    """
    weights, by_row = [], jnp.zeros((), values.dtype)
    for law, own, seen in zip(laws, nodes, observed, strict=True):
        if law == "categorical":
            used = len(own) - 1
            weights.append(jax.nn.log_softmax(own[..., 0] @ values[:used]))
            by_row += weights[-1][seen]
        else:
            used, parameters = 2, (values[0], jnp.exp(values[1]))
            weights.append(jax.nn.log_softmax(norm.logpdf(own[:, 0], *parameters)))
            by_row += norm.logpdf(seen, *parameters) - (law == "log-normal") * seen
        values = values[used:]
    return weights, by_row, values


def joint_weights(log_weights: Sequence[Array]) -> Array:
    """(classes or 1, nodes) from each covariate's likewise. The last covariate varies fastest."""

    def cross(left: Array, right: Array) -> Array:
        product = left[:, :, None] + right[:, None, :]
        return product.reshape(len(product), -1)

    return jnp.exp(functools.reduce(cross, map(jnp.atleast_2d, log_weights)))

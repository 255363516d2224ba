"""What information criteria need of a Target's draws."""

import jax
from jax import Array

from jds_kernels.target import Target


def pointwise(target: Target, draws: tuple[Array, Array]) -> Array:
    """(draws, sites), from values and models."""
    return jax.lax.map(
        lambda draw: target.likelihood.pointwise(draw[0], draw[1], target.data), draws
    )


def leave_one_out(log_likelihood: Array) -> tuple[Array, Array]:
    """Each site's expected log predictive density and Pareto k, from (sites, draws), by PSIS."""
    from blackjax.diagnostics import psis_weights

    def of_site(own: Array) -> tuple[Array, Array]:
        log_weights, shape = psis_weights(-own)
        return jax.nn.logsumexp(log_weights + own), shape

    return jax.lax.map(of_site, log_likelihood)

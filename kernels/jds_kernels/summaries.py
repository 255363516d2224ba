"""Reported quantities, and fits reduced to their summaries without leaving the device."""

import statistics
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jds_kernels.model_space import model_tags
from jds_kernels.samplers.chain import ChainState
from jds_kernels.samplers.maximum import maximise
from jds_kernels.samplers.posterior import Plan, checked_draws, quadrature_excess, run_chains
from jds_kernels.target import Target

# A positive parameter under this many standard errors from zero has gone to its boundary.
BOUNDARY = 1e-2


class Reporting(NamedTuple):
    """From values to the parameters as users know them. It takes NumPy or JAX arrays."""

    basis: Any
    positive: Any  # reported as the exponential

    def __call__(self, values: Any, active: Any) -> Any:
        """Outside the model a coefficient is zero, and a positive parameter has no value."""
        xp, linear = values.__array_namespace__(), values @ self.basis.T
        natural = xp.where(self.positive, xp.exp(xp.where(self.positive, linear, 0)), linear)
        return xp.where(active, natural, xp.where(self.positive, xp.nan, 0.0))


class LogLinear(NamedTuple):
    """exp(x beta + sd^2 / 2) by row, times 1 + exp(z gamma) for clusters. NumPy or JAX."""

    matrices: Any  # (1 or 2, parameters, rows)
    offsets: Any  # (1 or 2, rows)
    is_sd: Any  # (parameters,)
    is_multiplier: Any  # these enter by their logarithms

    def __call__(self, reported: Any) -> Any:
        """(draws, parameters) to (draws, rows)."""
        xp = reported.__array_namespace__()
        logs = xp.log(xp.where(self.is_multiplier, reported, 1.0))
        reported = xp.where(self.is_multiplier, logs, xp.nan_to_num(reported))
        log_mean, *size = reported @ self.matrices + self.offsets[:, None]
        log_mean += xp.where(self.is_sd, reported, 0).sum(axis=1, keepdims=True) ** 2 / 2
        return xp.exp(log_mean) * (1 + xp.exp(size[0]) if size else 1)


class Estimands(NamedTuple):
    """The parameters, followed by weighted sums of a positive function of them."""

    reporting: Reporting
    by_row: Any  # a callable pytree, such as LogLinear
    weights: Any  # (sums, rows)

    def __call__(self, values: Any, active: Any) -> Any:
        reported = self.reporting(values, active)
        sums = self.by_row(reported) @ self.weights.T
        return values.__array_namespace__().concatenate([reported, sums], axis=1)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Reduction:
    plan: Plan | None  # None for maximum likelihood
    level: float


def wald(estimate: Any, sd: Any, positive: Any, level: float) -> tuple[Any, Any]:
    """Limits, on the log scale where `positive`. One that has gone to zero has no upper limit."""
    xp, reach = sd.__array_namespace__(), statistics.NormalDist().inv_cdf((1 + level) / 2) * sd
    factor = xp.where(estimate < BOUNDARY * sd, xp.inf, xp.exp(reach / estimate))
    lower = xp.where(positive, estimate / factor, estimate - reach)
    return lower, xp.where(positive, estimate * factor, estimate + reach)


def fit_and_reduce(reduction: Reduction, item: tuple[Target, Estimands, Any]) -> dict[str, Array]:
    """`item` ends with the chains' initial states, or the optimiser's jitter."""
    if reduction.plan is None:
        return _reduce_maximum(reduction.level, *item)
    return _reduce_posterior(reduction.plan, reduction.level, *item)


def _reduce_maximum(
    level: float, target: Target, estimands: Estimands, jitter: Array
) -> dict[str, Array]:
    optimum = maximise(target, jitter)
    mode, root = optimum.frame

    def along_axes(step: Array) -> Array:
        return estimands((mode + root @ step)[None], True)[0]

    estimate = along_axes(jnp.zeros_like(mode))
    sd = jnp.linalg.norm(jax.jacfwd(along_axes)(jnp.zeros_like(mode)), axis=1)
    positive = jnp.ones(estimate.shape, bool).at[: mode.size].set(estimands.reporting.positive)
    lower, upper = wald(estimate, sd, positive, level)
    checks = {name: getattr(optimum, name) for name in ("converged", "loglik", "excess")}
    return {"estimate": estimate, "sd": sd, "lower": lower, "upper": upper, **checks}


def _reduce_posterior(
    plan: Plan, level: float, target: Target, estimands: Estimands, states: ChainState
) -> dict[str, Array]:
    from blackjax import diagnostics

    atlas, draws = run_chains(plan, target, states)
    count, switches = draws.log_density.size, draws.included.shape[-1]
    included = draws.included.reshape(count, switches)
    active = target.space.active(included)
    quantities = estimands(draws.values.reshape(count, -1), active)
    estimate = jnp.nanmean(quantities, axis=0)
    lower, upper = jnp.nanquantile(quantities, jnp.array([1 - level, 1 + level]) / 2, axis=0)

    # Chains are judged on unconstrained positions: without ranks, heavy tails would mislead.
    marks = jnp.concatenate(
        [jnp.where(active, draws.position.reshape(count, -1), jnp.nan), included], 1
    )
    share = jnp.concatenate([active.mean(axis=0), included.mean(axis=0)])
    judged = jnp.where(
        jnp.arange(share.size) < active.shape[1], share > 0.5, abs(share - 0.5) < 0.45
    )
    marks = jnp.nan_to_num(marks - jnp.nanmean(marks, axis=0)).reshape(
        len(states.seed), plan.draws, -1
    )
    halves = jnp.concatenate(jnp.split(marks[:, : plan.draws // 2 * 2], 2, axis=1))
    return {
        "estimate": estimate,
        "sd": jnp.nanstd(quantities, axis=0, ddof=1),
        "lower": lower,
        "upper": upper,
        "rhat": jnp.where(judged, diagnostics.potential_scale_reduction(halves), 0).max(),
        "ess": jnp.where(judged, diagnostics.effective_sample_size(halves), jnp.inf).min(),
        "divergences": draws.diverging.sum(),
        "inclusion": included.mean(axis=0),
        "best": _commonest(included),
        "excess": quadrature_excess(target, atlas, checked_draws(draws)),
    }


def _commonest(models: Array) -> Array:
    if not models.size:
        return models[0]
    tags = model_tags(models)
    ordered = jnp.sort(tags)
    counts = jnp.searchsorted(ordered, tags, "right") - jnp.searchsorted(ordered, tags, "left")
    return models[counts.argmax()]

"""blackjax's NUTS (Hoffman and Gelman 2014) within the current model, in whitened coordinates.

blackjax is imported while tracing: a program read from the compile cache never needs it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jds_kernels.samplers.jump import JumpState, Spread, whitened_log_density
from jds_kernels.target import Target


class NutsInfo(NamedTuple):
    diverging: Array
    leapfrogs: Array
    acceptance: Array


def nuts_step(
    rng: Array, target: Target, spread: Spread, state: JumpState, step_size: Array
) -> tuple[JumpState, NutsInfo]:
    """`spread` is the metric."""
    from blackjax.mcmc import hmc, nuts

    def log_density(offset: Array) -> Array:
        whitened = state.whitened + spread.root @ offset
        return whitened_log_density(target, state.included, state.frame, whitened)

    here = jnp.zeros_like(state.whitened)
    start = hmc.HMCState(here, state.log_density, jnp.zeros_like(here))
    kernel = nuts.build_kernel(integrator=_renewing_leapfrog)
    moved, info = kernel(rng, start, log_density, step_size, jnp.ones_like(here))
    whitened = state.whitened + spread.root @ moved.position
    leapfrogs = jnp.asarray(info.num_integration_steps, jnp.int32)
    report = NutsInfo(info.is_divergent, leapfrogs, info.acceptance_rate)
    return state._replace(whitened=whitened, log_density=moved.logdensity), report


def _renewing_leapfrog(log_density: Callable[..., Array], kinetic_energy: Any) -> Any:
    """Leapfrog that first takes a step of no length from a state whose gradient is all zero.

    Jumps leave no gradient. Renewing it inside the integrator, and not before the trajectory,
    means that the gradient is compiled once instead of twice.
    """
    from blackjax.mcmc.integrators import velocity_verlet

    leapfrog = velocity_verlet(log_density, kinetic_energy)

    def step(state: Any, size: Array) -> Any:
        first = state.logdensity_grad.any().astype(jnp.int32)
        return jax.lax.fori_loop(first, 2, lambda i, at: leapfrog(at, jnp.where(i, size, 0)), state)

    return step


def adapt_step_size(averages: Array, acceptance: Array, goal: Array, iteration: Array) -> Array:
    """One step of dual averaging, which restarts at iteration 0 of a window.

    `averages` holds the log step size, its running mean, the mean error and the anchor.
    """
    from blackjax.adaptation.step_size import (
        DualAveragingAdaptationState,
        dual_averaging_adaptation,
    )

    init, update, _ = dual_averaging_adaptation(goal)
    log_size, log_mean, error, anchor = averages
    running = DualAveragingAdaptationState(log_size, log_mean, iteration + 1, error, anchor)
    state = jax.tree.map(
        lambda a, b: jnp.where(iteration == 0, a, b), init(jnp.exp(log_mean)), running
    )
    state = update(state, jnp.nan_to_num(acceptance))
    updated = [state.log_step_size, state.log_step_size_avg, state.avg_error, state.mu]
    return jnp.stack(updated).astype(averages.dtype)

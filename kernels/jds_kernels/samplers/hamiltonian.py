"""blackjax's NUTS and fixed-length HMC within the current model, in whitened coordinates.

NUTS: Hoffman and Gelman (2014). ChEES: Hoffman, Radul and Sountsov (2021).
blackjax is imported while tracing: a program read from the compile cache never needs it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jds_kernels.samplers.atlas import Atlas
from jds_kernels.samplers.independence import Spread
from jds_kernels.samplers.jump import JumpState, whitened_log_density
from jds_kernels.target import Target, as_key

_CHEES_ITERATIONS = 200
_MOST_LEAPFROGS = 256


class StepInfo(NamedTuple):
    diverging: Array
    leapfrogs: Array
    acceptance: Array


class Trajectory(NamedTuple):
    """The settings of fixed-length HMC."""

    step_size: Array
    longest: Array  # in leapfrog steps

    def leapfrogs(self, iteration: Array) -> Array:
        """Jittered alike in all chains, so that none waits for another."""
        from blackjax.mcmc.dynamic_hmc import halton_sequence

        steps = jnp.ceil(halton_sequence(iteration, 20) * self.longest)
        return jnp.clip(steps, 1, _MOST_LEAPFROGS).astype(jnp.int32)


def hamiltonian_step(
    rng: Array,
    target: Target,
    spread: Spread,
    state: JumpState,
    step_size: Array,
    leapfrogs: Array | None,
) -> tuple[JumpState, StepInfo]:
    """NUTS, or HMC if the number of `leapfrogs` is given. `spread` is the metric."""
    from blackjax.mcmc import hmc, nuts

    def log_density(offset: Array) -> Array:
        whitened = state.whitened + spread.root @ offset
        return whitened_log_density(target, state.included, state.frame, whitened)

    here = jnp.zeros_like(state.whitened)
    start = hmc.HMCState(here, state.log_density, jnp.zeros_like(here))
    family, length = (nuts, ()) if leapfrogs is None else (hmc, (leapfrogs,))
    kernel = family.build_kernel(integrator=_renewing_leapfrog)
    moved, info = kernel(rng, start, log_density, step_size, jnp.ones_like(here), *length)
    whitened = state.whitened + spread.root @ moved.position
    taken = jnp.asarray(info.num_integration_steps, jnp.int32)
    report = StepInfo(info.is_divergent, taken, info.acceptance_rate)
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
    from blackjax.adaptation import step_size

    init, update, _ = step_size.dual_averaging_adaptation(goal)
    log_size, log_mean, error, anchor = averages
    running = step_size.DualAveragingAdaptationState(
        log_size, log_mean, iteration + 1, error, anchor
    )
    state = jax.tree.map(
        lambda a, b: jnp.where(iteration == 0, a, b), init(jnp.exp(log_mean)), running
    )
    state = update(state, jnp.nan_to_num(acceptance))
    updated = [state.log_step_size, state.log_step_size_avg, state.avg_error, state.mu]
    return jnp.stack(updated).astype(averages.dtype)


def tune_trajectory(target: Target, atlas: Atlas, seed: Array, whitened: Array) -> Trajectory:
    """By ChEES in the best model, across the chains whose starts are the rows of `whitened`."""
    import optax
    from blackjax.adaptation.chees_adaptation import chees_adaptation

    target, (included, frame) = atlas.centred(target), atlas.best()
    adaptation = chees_adaptation(
        lambda z: whitened_log_density(target, included, frame, z),
        len(whitened),
        target_acceptance_rate=0.8,
        max_leapfrog_steps=_MOST_LEAPFROGS,
        adaptation_info_fn=lambda *_: None,
    )
    optimiser = optax.adam(0.05, b1=0.0, b2=0.95)
    (_, tuned), _ = adaptation.run(as_key(seed), whitened, 0.3, optimiser, _CHEES_ITERATIONS)
    return Trajectory(tuned["step_size"], tuned["integration_steps_params"][0])

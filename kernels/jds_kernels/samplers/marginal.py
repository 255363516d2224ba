"""The Laplace approximation to a likelihood with its explicit random effects integrated out."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jds_kernels.linear_algebra import cholesky, invert_upper
from jds_kernels.priors import FLAT, Prior
from jds_kernels.samplers.laplace import Frame
from jds_kernels.target import Target

_MOST_STEPS = 60


def marginalised(target: Target) -> Target:
    """A Target over the other parameters alone. It can only be maximised."""
    kept = np.flatnonzero(~_latent(target))
    prior = Prior((FLAT,) * len(kept), (0,) * len(kept), {})
    space, marginal = target.space._replace(owns=target.space.owns[:, kept]), _Marginal()
    return Target(marginal, target, prior, space, target.start[kept], target.scale[kept])  # type: ignore[arg-type]


def with_effects(target: Target, frame: Frame) -> tuple[Array, Frame]:
    """From the marginal's maximum: the joint position, and a frame of all the values."""
    inner, latent = _Inner(target, frame.origin), _latent(target)
    mode, root = inner.mode()

    def values(noise: Array) -> Array:
        moved = _Inner(target, frame.position(noise[np.flatnonzero(~latent)]))
        effects = moved.newton_step(mode, root) + root @ noise[np.flatnonzero(latent)]
        return target.values(moved.position(effects), target.space.widest[0])

    still = jnp.zeros_like(target.start)
    return inner.position(mode), Frame(values(still), jax.jacfwd(values)(still))


@dataclass(frozen=True)
class _Marginal:
    def terms(self, values: Array, included: Array, data: Target) -> Array:
        """The mode and curvature are frozen, and one Newton step carries their first derivative."""
        inner = _Inner(data, values)
        mode, root = _Inner(*jax.lax.stop_gradient((data, values))).mode()
        mode = inner.newton_step(mode, root)

        def along(axis: Array) -> tuple[Array, Array]:
            def slope(effects: Array) -> tuple[Array, Array]:
                return jax.jvp(inner.log_density, (effects,), (axis,))

            (height, _), (_, bend) = jax.jvp(slope, (mode,), (axis,))
            return height, bend

        heights, bends = jax.vmap(along)(root.T)
        volume = jnp.log(jnp.diagonal(root)).sum() + mode.size * math.log(2 * math.pi) / 2
        return heights[0] + (bends + 1).sum() / 2 + volume


@dataclass(frozen=True)
class _Inner:
    """The effects' density, given the other parameters."""

    target: Target
    given: Array

    def position(self, effects: Array) -> Array:
        order = np.argsort(np.argsort(_latent(self.target), kind="stable"))
        return jnp.concatenate([self.given, effects])[order]

    def log_density(self, effects: Array) -> Array:
        return self.target.log_density(self.position(effects), self.target.space.widest[0])

    def newton_step(self, effects: Array, root: Array) -> Array:
        return effects + root @ (jax.grad(self.log_density)(effects) @ root)

    def mode(self) -> tuple[Array, Array]:
        """And the upper root of the covariance there."""
        size, dtype = int(_latent(self.target).sum()), self.given.dtype
        identity, epsilon = jnp.eye(size, dtype=dtype), float(jnp.finfo(dtype).eps)

        def iterate(state: tuple[Any, ...]) -> tuple[Any, ...]:
            at, step, height, root, _, count = state
            (found, slope), push = jax.linearize(jax.value_and_grad(self.log_density), at + step)
            precision = -jax.vmap(push)(identity)[1]
            lower = cholesky(precision)
            # Far from the mode the curvature may not be a maximum's; a short step uphill follows.
            cautious = identity * jnp.sqrt(jnp.abs(precision).sum(axis=1))[None]
            concave = jnp.isfinite(lower).all()
            upper = invert_upper(jnp.where(concave, lower, cautious).T)
            whitened = slope @ upper
            settled = concave & (whitened @ whitened < epsilon**1.2 * 1e3 * size)
            advanced = at + step, upper @ whitened, found, upper, settled, count + 1
            retreated = at, step / 4, height, root, False, count + 1
            better = found >= height - 100 * epsilon * (1 + jnp.abs(height))
            return jax.tree.map(lambda a, b: jnp.where(better, a, b), advanced, retreated)

        zeros, worst = jnp.zeros(size, dtype), jnp.array(-jnp.inf, dtype)
        first = zeros, zeros, worst, identity, jnp.array(False), jnp.array(0)
        found = jax.lax.while_loop(
            lambda state: ~state[4] & (state[5] < _MOST_STEPS), iterate, first
        )
        return found[0], found[3]


def _latent(target: Target) -> np.ndarray:
    marks = np.zeros(target.start.size, bool)
    for effect in target.prior.effects:
        marks[effect.span] = True
    return marks

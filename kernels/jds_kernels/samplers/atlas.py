"""A whitening frame for every model of a space, and the chance of proposing the likely ones."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jds_kernels.model_space import ModelSpace
from jds_kernels.samplers.laplace import Frame, Laplace, condition, log_evidence
from jds_kernels.target import Target


class Atlas(NamedTuple):
    """Listed models have a frame of their own. The rest borrow from a widest model.

    Any frames and proposal chances leave the jump exact; good ones make it quick.
    """

    models: Array  # (listed, switches); rows with no chance are padding
    frames: Frame
    chances: Array  # (listed,)
    widest: Array  # (alternatives, switches): every model lies inside one of these
    widest_fits: Laplace
    moves: Array  # (moves, switches): the switches that a local move flips
    move_chances: Array

    def locate(self, included: Array) -> tuple[Array, Array]:
        """Whether the model is listed, and where."""
        matches = (self.models == included[None]).all(axis=1) & (self.chances > 0)
        return matches.any(), matches.argmax()

    def listed_frame(self, index: Array) -> Frame:
        return jax.tree.map(lambda stack: stack[index], self.frames)

    def frame(self, space: ModelSpace, included: Array) -> Frame:
        listed, index = self.locate(included)
        if not included.size:
            return self.listed_frame(index)
        return jax.lax.cond(
            listed,
            lambda: self.listed_frame(index),
            lambda: borrowed_frame(space, self.widest, self.widest_fits, included),
        )


def borrowed_frame(space: ModelSpace, widest: Array, fits: Laplace, included: Array) -> Frame:
    inside = (widest | ~included[None]).all(axis=1).argmax()
    return condition(jax.tree.map(lambda stack: stack[inside], fits), space.active(included))


def rough_evidence(
    target: Target, widest: Array, fits: Laplace, included: Array
) -> tuple[Array, Frame]:
    """A model's log evidence and borrowed frame, for one evaluation of the density."""
    frame = borrowed_frame(target.space, widest, fits, included)
    log_density = target.log_density(frame.origin, included)
    return log_evidence(log_density, frame, target.space.active(included)), frame

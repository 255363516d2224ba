"""Functions of a Target at given draws."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jds.inference.machine import Machine, Request
from jds.inference.threads import cores
from jds_kernels.target import Target

_DRAWS_AT_ONCE = 250
_NUMBERS_AT_ONCE = 4_000_000
_WORTH_OPTIMISING = 1e7  # draws x numbers in the data


def at_draws(
    function: Callable[..., Any],
    target: Target,
    shared: tuple[Any, ...],
    draws: tuple[np.ndarray, ...],
) -> Iterator[Any]:
    """`function(target, *shared, batch)` on a few batches at a time, whose results are joined."""
    machine, total = Machine(), len(draws[0])
    size = min(_DRAWS_AT_ONCE, total, max(_NUMBERS_AT_ONCE // target.data_size, 1))
    work: Any = "brief" if total * target.data_size < _WORTH_OPTIMISING else "usual"
    target, step, program = machine.put(target), size * cores(), None
    for at in range(0, total, step):
        count = min(step, total - at)
        index = at + np.arange(-(-count // size) * size).reshape(-1, size) % count
        batches = tuple(x[index] for x in draws)
        request = Request(function, (target, *shared, batches), mapped=True, work=work)
        program = program or machine.compile(request)[0]
        found = program(target, *shared, batches)
        yield jax.tree.map(
            lambda x, n=count: x.reshape(x.shape[0] * x.shape[1], *x.shape[2:])[:n], found
        )


def evaluate(function: Callable[..., Any], *arguments: Any) -> Any:
    """Once, compiled as cheaply as can be."""
    return Machine().compile(Request(function, arguments, work="brief"))[0](*arguments)

"""How the chains mixed."""

from typing import Any

import numpy as np

from jds.errors import InputError, refuse_unknown, validated
from jds.plots.axes import GREY, axes, colour, titles
from jds.results.estimates import Posterior
from jds.results.fit import Fit

_MOST_CHAINS, _MOST_DRAWS, _RANK_BINS = 7, 2_000, 15


@validated
def trace(fit: Fit, parameter: str | None = None, *, ax: Any = None) -> Any:
    """A parameter's draws by chain; by default that of the smallest effective sample size."""
    (name, draws), ax = _draws(fit, parameter), axes(ax)
    kept = np.arange(0, draws.shape[1], -(-draws.shape[1] // _MOST_DRAWS))
    for at, chain in enumerate(draws):
        ax.plot(kept, chain[kept], color=colour(at), linewidth=0.4, alpha=0.7)
    return titles(ax, "Draw", name)


@validated
def ranks(fit: Fit, parameter: str | None = None, *, ax: Any = None) -> Any:
    """Each chain's share of the ranks among all draws. Chains that mixed are level."""
    (name, draws), ax = _draws(fit, parameter), axes(ax)
    present, edges = ~np.isnan(draws), np.linspace(0, 1, _RANK_BINS + 1)
    order = np.lexsort([np.random.default_rng(0).random(draws.size), draws.ravel()])
    shares = np.argsort(order).reshape(draws.shape) / present.sum()
    ax.axhline(1, color=GREY)
    for at, (chain, kept) in enumerate(zip(shares, present, strict=True)):
        heights = np.histogram(chain[kept], edges)[0] * _RANK_BINS / max(kept.sum(), 1)
        ax.stairs(heights, edges, color=colour(at), baseline=None)
    ax.set_ylim(0, max(2, ax.get_ylim()[1]))
    return titles(ax, f"Rank of {name}", "Frequency, relative to even")


def _draws(fit: Fit, parameter: str | None) -> tuple[str, np.ndarray]:
    if not isinstance(fit._estimates, Posterior):
        raise InputError('Only a posterior has chains. Use method "nuts".')
    sizes = fit.summary()["ess"]
    name = parameter or sizes.fillna(np.inf).idxmin()
    refuse_unknown([name], list(sizes.index), "parameter")
    return name, fit._estimates.draws[:_MOST_CHAINS, :, fit._problem.names.index(name)]

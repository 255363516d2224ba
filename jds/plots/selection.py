"""Model and inclusion probabilities."""

from typing import Any

from pydantic import PositiveInt

from jds.errors import validated
from jds.plots.axes import axes, colour, legend, rows, titles
from jds.results.fit import Fit


@validated
def models(fit: Fit, *, most: PositiveInt = 8, ax: Any = None) -> Any:
    """The most probable models, with two Monte Carlo errors."""
    table, ax = fit.models().head(most), axes(ax)
    ax.barh(range(len(table)), table["probability"], xerr=2 * table["mcse"], color=colour(0))
    rows(
        ax, [" | ".join(parts) for parts in table.drop(columns=["probability", "mcse"]).to_numpy()]
    )
    return titles(ax, _measure(fit), "")


@validated
def inclusion(fit: Fit, *, ax: Any = None) -> Any:
    """Each candidate's probability, against its prior one."""
    table, ax = fit.inclusion(), axes(ax)
    ax.barh(range(len(table)), table["probability"], xerr=2 * table["mcse"], color=colour(0))
    if "prior" in table:
        legend(
            ax,
            ax.plot(
                table["prior"],
                range(len(table)),
                "|",
                color=colour(1),
                markersize=14,
                markeredgewidth=2,
            ),
            ["prior"],
        )
        ax.get_legend().set(loc="lower right", bbox_to_anchor=(1, 1))
    rows(ax, list(table.index))
    ax.set_xlim(0, 1)
    return titles(ax, _measure(fit), "")


def _measure(fit: Fit) -> str:
    return "Probability" if fit.aic is None else "Share of resamples"

"""The measures of a simulation study."""

from typing import Any, Literal

import numpy as np

from jds.errors import refuse_unknown, validated
from jds.plots.axes import GREY, axes, intervals, titles
from jds.study.performance import Study

_MOST_ROWS = 40


@validated
def study(
    result: Study,
    measure: Literal["coverage", "relative_bias", "bias", "rmse", "width", "power"] = "coverage",
    quantity: str | None = None,
    *,
    ax: Any = None,
) -> Any:
    """A measure with two Monte Carlo errors, for each scenario, model and quantity, or one
    quantity."""
    table, ax = result.summary().reset_index().dropna(subset=measure), axes(ax)
    if quantity:
        refuse_unknown([quantity], list(table["quantity"].unique()), "quantity")
        table = table[table["quantity"] == quantity]
    table = table.head(_MOST_ROWS)
    varying = [name for name in ("scenario", "model", "quantity") if table[name].nunique() > 1] or [
        "quantity"
    ]
    value, reach = table[measure], 2 * np.nan_to_num(table[f"{measure}_mcse"])
    if measure == "coverage" or "bias" in measure:
        ax.axvline(result._level if measure == "coverage" else 0, color=GREY)
    intervals(
        ax,
        table.assign(estimate=value, lower=value - reach, upper=value + reach),
        [", ".join(row) for row in table[varying].to_numpy()],
    )
    return titles(
        ax, measure.replace("_", " ").capitalize() + f" of {quantity}" * bool(quantity), ""
    )

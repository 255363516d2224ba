"""Density and abundance: by group, by site, against a covariate, and on a map."""

import warnings
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from jds.errors import InputError, validated
from jds.plots.axes import GREY, axes, band, colour, intervals, legend, plain, titles
from jds.results.effects import effect_of
from jds.results.fit import Fit
from jds.results.text import row_labels
from jds.settings import Level


@validated
def density(
    fit: Fit, by: str | list[str] | None = None, *, level: Level = 0.95, ax: Any = None
) -> Any:
    """By stratum or covariates, with intervals."""
    table, ax = fit.density(by, level=level), axes(ax)
    intervals(ax, table, row_labels(table))
    ax.set_xlim(0, None)
    return titles(ax, f"Density ({table['unit'].iloc[0]})", "")


@validated
def effect(
    fit: Fit,
    covariate: str,
    *,
    part: Literal["density", "detection", "availability"] = "density",
    level: Level = 0.95,
    ax: Any = None,
) -> Any:
    """The mean of a part as one covariate varies, and the others stay as surveyed."""
    (table, label), ax = effect_of(fit, covariate, part, level), axes(ax)
    if table.index.dtype.kind != "f":
        intervals(ax, table, list(table.index))
        return titles(ax, label, covariate)
    band(ax, table.index.to_numpy(), table, colour(0))
    return titles(ax, covariate, label)


@validated
def site_abundance(fit: Fit, *, level: Level = 0.95, ax: Any = None) -> Any:
    """Each site's realised abundance with its interval, in rising order."""
    table, ax = fit.site_abundance(level=level).dropna().sort_values("estimate"), axes(ax)
    place = np.arange(len(table)) + 1
    spans = ax.vlines(place, table["lower"], table["upper"], color=GREY)
    legend(
        ax,
        [*ax.plot(place, table["estimate"], ".", color=colour(0), markersize=3), spans],
        ["estimate", "interval"],
    )
    return titles(ax, "Sites, in order of abundance", "Animals at the site")


@validated
def density_map(
    fit: Fit,
    grid: str | Path | pd.DataFrame | None = None,
    *,
    show: Literal["estimate", "sd", "cv", "lower", "upper"] = "estimate",
    ax: Any = None,
) -> Any:
    """Density or its uncertainty on a grid, by default the survey's. Extrapolated cells are
    pale."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*are extrapolated")
        return draw_map(fit.predict(grid), show, axes(ax))


def draw_map(cells: pd.DataFrame, show: str, ax: Any) -> Any:
    if list(cells).index("estimate") < 2:
        raise InputError(
            "The grid has no coordinates to draw it by. Name two of its columns x and y."
        )
    x, y = (cells.iloc[:, at].to_numpy() for at in (0, 1))
    values = cells["sd"] / cells["estimate"] if show == "cv" else cells[show]
    shade = {"cmap": "viridis" if show == "estimate" else "magma_r"}
    opacity = np.where(cells["extrapolated"], 0.35, 1.0)
    (columns, column), (lines, line) = (np.unique(z, return_inverse=True) for z in (x, y))
    if min(len(columns), len(lines)) > 1 and len(columns) * len(lines) <= 10 * len(cells):
        image = np.full((2, len(lines), len(columns)), np.nan)
        image[:, line, column] = values, opacity
        drawn = ax.pcolormesh(
            columns, lines, image[0], alpha=np.nan_to_num(image[1]), rasterized=True, **shade
        )
    else:
        drawn = ax.scatter(
            x, y, 2.4e4 / max(len(cells), 200), values, "s", alpha=opacity, linewidths=0, **shade
        )
    label = (
        "Coefficient of variation"
        if show == "cv"
        else f"Density{'' if show == 'estimate' else f', {show}'} ({cells['unit'].iloc[0]})"
    )
    ax.figure.colorbar(drawn, ax=ax, label=plain(label), shrink=0.8)
    ax.set_aspect("equal")
    return titles(ax, *cells.columns[:2])

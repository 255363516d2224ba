"""The detection function against the distances."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from jds.errors import InputError, validated
from jds.model.detection import distances
from jds.plots.axes import GREY, axes, band, colour, legend, titles
from jds.results.abundance import groups
from jds.results.adequacy import typical
from jds.results.estimates import Bootstrap, Posterior
from jds.results.fit import Fit
from jds.results.goodness import DistanceChecks
from jds.results.observers import Curves
from jds.results.text import row_labels
from jds.settings import Level

_MOST_GROUPS = 12
_DRAWS = 400


@validated
def detection_function(
    fit: Fit,
    by: str | list[str] | None = None,
    *,
    kind: Literal["function", "density"] = "function",
    level: Level = 0.95,
    ax: Any = None,
) -> Any:
    """g(y), or the density of the detected distances, over their histogram, with a band.

    Under g(y) a bar at points is its count over its ring's area. `by` gives a curve for each group.
    """
    survey, ax, handles = fit.survey, axes(ax), []
    (left, right), power = survey.truncation, survey._dimensions
    index, group = groups(survey._by_detection(), by)
    if len(index) > _MOST_GROUPS:
        raise InputError(
            f"by makes {len(index)} groups, and a figure takes {_MOST_GROUPS}. Use a factor."
        )
    y, tables = _curves(fit, group, level)
    inside, number = np.linspace(left, right, 200), survey._detections["number"].to_numpy()
    bins = int(np.clip(np.sqrt(number.sum() / len(index)), 4, 20))
    edges = np.array(survey.cutpoints or np.linspace(left, right, bins + 1))
    place = np.searchsorted(edges[1:-1], distances(survey))
    for at, curves in enumerate(tables):
        table = curves[-1].apply(lambda column: pd.Series(np.interp(inside, y, column)))
        whole = np.trapezoid(table["estimate"] * inside ** (power - 1), inside)
        shares = np.bincount(place, number * (group == at), len(edges) - 1) / max(
            number[group == at].sum(), 1
        )
        if kind == "density":
            table, bars = table.mul(inside ** (power - 1) / whole, axis=0), shares / np.diff(edges)
        else:
            bars = whole * shares * power / np.diff(edges**power)
        if by:
            ax.stairs(bars, edges, color=colour(at), alpha=0.6, linewidth=0.8)
        else:
            ax.bar(edges[:-1], bars, np.diff(edges), align="edge", color=GREY, edgecolor="white")
        handles.append(band(ax, inside, table, colour(at)))
    if by:
        legend(ax, handles, row_labels(pd.DataFrame(index=index)))
    ax.set(xlim=(left, right), ylim=(0, None))
    return titles(
        ax,
        _distance(fit),
        "Probability of detection" if kind == "function" else "Probability density",
    )


@validated
def observers(fit: Fit, *, level: Level = 0.95, ax: Any = None) -> Any:
    """Each observer's chance of detection, and that of either, with bands."""
    if not (labels := fit._problem.observers):
        raise InputError('The model has no observers. They need protocol = "double-observer".')
    ax, (y, (curves,)) = axes(ax), _curves(fit, np.zeros(len(fit.survey._detections), int), level)
    shown = curves[-len(labels) :]
    legend(ax, [band(ax, y, table, colour(at)) for at, table in enumerate(shown)], labels)
    ax.set(xlim=(0, fit.survey.truncation[1]), ylim=(0, 1.02))
    return titles(ax, _distance(fit), "Probability of detection")


@validated
def qq(fit: Fit, *, ax: Any = None) -> Any:
    """The fitted distribution function at each exact distance, against the empirical one."""
    if fit.survey.cutpoints:
        raise InputError("A Q-Q plot needs exact distances. Use detection_function.")
    point = fit._estimates.point if isinstance(fit._estimates, Bootstrap) else fit._estimates
    shares: Any = DistanceChecks(
        fit.survey, fit._problem, *typical(fit._problem, point), None
    ).shares
    ax = axes(ax)
    ax.plot([0, 1], [0, 1], color=GREY)
    ax.plot(
        (np.arange(len(shares)) + 0.5) / len(shares), shares, ".", color=colour(0), markersize=3
    )
    return titles(ax, "Empirical distribution function", "Fitted distribution function")


def _curves(
    fit: Fit, group: np.ndarray, level: float
) -> tuple[np.ndarray, list[list[pd.DataFrame]]]:
    """Distances, and for each group a table for each curve."""
    estimates = (
        fit._estimates.thinned(_DRAWS) if isinstance(fit._estimates, Posterior) else fit._estimates
    )
    curves = Curves(fit.survey, fit._problem, estimates, group)
    table = curves.heights(level)
    cells = table.to_numpy().reshape(group.max() + 1, -1, len(curves.distances), table.shape[1])
    return curves.distances, [
        [pd.DataFrame(x, columns=table.columns) for x in own] for own in cells
    ]


def _distance(fit: Fit) -> str:
    return f"Distance ({fit.survey.units.distance})" if fit.survey.units.distance else "Distance"

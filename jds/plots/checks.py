"""The survey against surveys simulated from its fit."""

from typing import Any

import numpy as np

from jds.errors import refuse_unknown, validated
from jds.plots.axes import GREY, axes, colour, legend, titles
from jds.results.fit import Fit
from jds.results.predictive import band_edges
from jds.settings import Replicates

_MOST_BARS = 25


@validated
def predictive_check(
    fit: Fit, statistic: str = "counts", *, replicates: Replicates = 200, ax: Any = None
) -> Any:
    """Frequencies of "counts" or "distances" with the replicates' 95% ranges; or a row of
    `fit.predictive_check()`, as the replicates' histogram with the survey's value."""
    found, ax = fit._predictive(replicates), axes(ax)
    refuse_unknown(
        [statistic],
        ["counts", *["distances"] * (found.bands is not None), *found.statistics],
        "statistic",
    )
    if statistic in found.statistics:
        values = found.statistics[statistic]
        bars = ax.hist(values.iloc[1:].dropna(), 20, color=GREY)[2]
        legend(ax, [ax.axvline(values.iloc[0], color=colour(1)), bars], ["survey", "simulations"])
        return titles(ax, statistic.capitalize(), "Simulations")
    if statistic == "distances" and found.bands is not None:
        edges, frequencies, labels = band_edges(fit.survey), found.bands, ("Distance", "Detections")
    else:
        top = max(found.counts[0].max(), np.quantile(found.counts, 0.999)) + 1
        step = np.ceil(top / _MOST_BARS)
        edges, labels = np.arange(0, top + step, step) - 0.5, ("Count", "Samples")
        frequencies = np.array([np.histogram(row, edges)[0] for row in found.counts])
    middles, (lower, upper) = (
        np.convolve(edges, [0.5, 0.5], "valid"),
        np.quantile(frequencies[1:], [0.025, 0.975], axis=0),
    )
    bars = ax.bar(middles, frequencies[0], np.diff(edges), color=GREY, edgecolor="white")
    ax.plot(middles, frequencies[1:].mean(axis=0), "o", color=colour(0), markersize=3)
    legend(ax, [bars, ax.vlines(middles, lower, upper, color=colour(0))], ["survey", "simulations"])
    return titles(ax, *labels)

"""Predictive checks: features of the survey beside those of surveys simulated from the fit."""

from functools import cached_property

import numpy as np
import pandas as pd

from jds.inference.machine import Machine
from jds.inference.simulator import Simulator
from jds.model.detection import distances
from jds.model.problem import Problem
from jds.results.estimates import Bootstrap, Estimates
from jds.survey.histories import history_labels
from jds.survey.survey import BY_HISTORY, Survey

_MOST_CELLS = 15
_BANDS = 8
_EXTREME = 0.004  # of a p-value; there are a dozen statistics
_REMEDIES = {
    "dispersion": 'Use family = "negative-binomial", or a site effect.',
    "zeros": 'Try family = "zero-inflated-poisson", or covariates of density.',
    "distance": "Try another key, adjustments, covariates of detection or a nearer truncation.",
    "history": "Let detection differ between occasions or observers.",
    "occasion": "Let detection differ between occasions or observers.",
    "cluster": "Try covariates of size.",
}


class Predictive:
    """`p` is the chance of a larger replicate; ties count half."""

    def __init__(
        self, survey: Survey, problem: Problem, estimates: Estimates, replicates: int, seed: int
    ) -> None:
        parameters, included = (
            estimates.resampled if isinstance(estimates, Bootstrap) else estimates
        ).rows()
        picks = np.linspace(0, len(parameters) - 1, replicates).astype(int)
        simulate, values = (
            Simulator(problem, Machine(), new_effects=False),
            problem.values(parameters[picks]),
        )
        draws = enumerate(zip(values, included[picks], strict=True))
        surveys = [survey, *(simulate(*draw, [seed, index, 8]).survey for index, draw in draws)]
        self._pooled = problem.observers == ["either"]
        self.counts = np.array(
            [one._samples["count"].to_numpy()[survey._surveyed] for one in surveys]
        )
        self.bands = np.array([_bands(one) for one in surveys]) if survey._strip else None
        self._features = pd.DataFrame([self._of_detections(one) for one in surveys])

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """A column for each. The first row is the survey's, and the rest the replicates'."""
        counts, found = self.counts, {"detections": self.counts.sum(axis=1)}
        if counts.shape[1] > 1:
            found["dispersion"] = _discrepancy(counts) / counts.shape[1]
            found |= {"zeros": (counts == 0).sum(axis=1), "largest count": counts.max(axis=1)}
        if self.bands is not None:
            found["distance misfit"] = _discrepancy(self.bands)
        return pd.DataFrame(found).join(self._features)

    def table(self, level: float) -> pd.DataFrame:
        observed, replicates = self.statistics.iloc[0], self.statistics.iloc[1:]
        lower, upper = (replicates.quantile((1 + side * level) / 2) for side in (-1, 1))
        chance = (
            (replicates > observed).sum() + (replicates == observed).sum() / 2
        ) / replicates.count()
        columns = {
            "observed": observed,
            "expected": replicates.mean(),
            "lower": lower,
            "upper": upper,
            "p": chance,
        }
        return pd.DataFrame(columns).rename_axis("statistic")

    def warnings(self) -> list[str]:
        found = []
        for name, row in self.table(0.95).iterrows():
            two_sided = name not in ("dispersion", "distance misfit", "largest count")
            if row["p"] < _EXTREME or (two_sided and row["p"] > 1 - _EXTREME):
                remedy = next(
                    (text for word, text in _REMEDIES.items() if word in name),
                    _REMEDIES["dispersion"],
                )
                found.append(
                    f"The model does not reproduce the survey's {name}: {row['observed']:.3g}, "
                    f"against {row['lower']:.3g} to {row['upper']:.3g} in simulations. {remedy}"
                )
        return found

    def _of_detections(self, survey: Survey) -> dict[str, float]:
        seen, found = survey._detections, {}
        if survey._strip:
            found["mean distance"] = (
                distances(survey) @ seen["number"] / (seen["number"].sum() or np.nan)
            )
        if survey._clustered:
            found["largest cluster"] = seen["size"].max()
        if "history" in seen and not self._pooled:
            totals = np.bincount(seen["history"], minlength=4)[1:]
            found |= dict(zip((f"history {x}" for x in history_labels(2)), totals, strict=True))
        if survey._occasions:
            totals, count = survey._occasions.counts.sum(axis=0), survey._occasions.made.shape[1]
            labels = [f"occasion {label}" for label in survey._columns.occasions]
            if survey.protocol in BY_HISTORY:
                by_label = pd.Series(totals, history_labels(count))
                if len(totals) > _MOST_CELLS:
                    by_label = by_label.groupby(
                        lambda history: f"of {history.count('1')} captures"
                    ).sum()
                labels, totals = (
                    [f"history {label}" for label in by_label.index],
                    by_label.to_numpy(),
                )
            found |= dict(zip(labels, totals, strict=True))
        return found


def band_edges(survey: Survey) -> np.ndarray:
    return np.array(survey.cutpoints or np.linspace(*survey.truncation, _BANDS + 1))


def _bands(survey: Survey) -> np.ndarray:
    edges = band_edges(survey)
    band = np.searchsorted(edges[1:-1], distances(survey))
    return np.bincount(band, survey._detections["number"], len(edges) - 1)


def _discrepancy(counts: np.ndarray) -> np.ndarray:
    """Each row's chi-square against the mean shares of the other rows, given its own total."""
    others = counts[1:].sum(axis=0) - counts * (np.arange(len(counts)) > 0)[:, None]
    expected = (
        others
        / np.maximum(others.sum(axis=1, keepdims=True), 1)
        * counts.sum(axis=1, keepdims=True)
    )
    return ((counts - expected) ** 2 / (expected + 0.1)).sum(axis=1)

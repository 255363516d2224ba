"""`jds.compare`: fits side by side by an information criterion."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from jds.errors import InputError, validated
from jds.results import text
from jds.results.fit import Fit


@validated
def compare(
    fits: dict[str, Fit] | list[Fit], by: Literal["aic", "loo", "waic", "dic"] | None = None
) -> pd.DataFrame:
    """A row for each fit, best first. Fits whose likelihoods are of different data are refused.

    Args:
        by: By default AIC, or for posteriors LOO. `delta_se` is the error of a difference by site.
    """
    named: dict[Any, Fit] = fits if isinstance(fits, dict) else dict(enumerate(fits))
    if not named:
        raise InputError("There are no fits to compare.")
    first = next(iter(named))
    by = by or ("loo" if named[first].aic is None else "aic")
    expected = _basis(named[first], by)
    for name, fit in named.items():
        if fit.aic is None and by == "aic":
            raise InputError(
                f'The fit {name!r} is a posterior and has no AIC. Use method "ml", or by = "loo".'
            )
        for what, ours in _basis(fit, by).items():
            if ours != expected[what]:
                raise InputError(
                    f"The fits {first!r} and {name!r} differ in their {what}, so they cannot be "
                    f"compared by {by.upper()}. Fit both to one survey by one method, with one "
                    "grouping into sites."
                )
    rows = [
        {"model": text.model_line(fit)} | _measures(fit, by) | {"warnings": len(fit.warnings)}
        for fit in named.values()
    ]
    table = pd.DataFrame(rows, list(named)).sort_values(by, kind="stable")
    delta, after = table[by] - table[by].min(), list(table).index(by) + 1
    table.insert(after, f"delta_{by}", delta)
    if by == "aic":
        table.insert(after + 1, "weight", np.exp(-delta / 2) / np.exp(-delta / 2).sum())
    elif by != "dic":
        by_site = np.array([_in_order(named[name], by) for name in table.index])
        table.insert(
            after + 1, "delta_se", np.sqrt(by_site.shape[1]) * (by_site - by_site[0]).std(axis=1)
        )
    return table


def _measures(fit: Fit, by: str) -> dict[str, Any]:
    if by != "aic":
        if by != "dic":
            fit.loo()  # refuses a survey of one site
        row = fit.criteria().loc[by].dropna()
        return {"parameters": row.pop("parameters"), by: row.pop("estimate"), **row}
    tests = fit.goodness_of_fit()["p"] if fit.survey._strip else {}
    found = {"parameters": fit._fitted_count(), "loglik": fit.loglik, "aic": fit.aic}
    return found | ({"p": tests.get("Cramer-von Mises", tests["chi-square"])} if len(tests) else {})


def _sites(fit: Fit) -> pd.Series:
    """For each site in the Target's order, the labels of its samples."""
    samples = fit.survey._samples.iloc[fit._problem.population.samples].assign(
        site=fit._problem.site
    )
    surveyed = samples[samples["effort"] > 0]
    return (
        (surveyed["region"] + "\0" + surveyed["sample"])
        .groupby(surveyed["site"])
        .agg(lambda x: "\0\0".join(sorted(x)))
    )


def _in_order(fit: Fit, by: str) -> np.ndarray:
    return fit._criteria.pointwise[by][np.argsort(_sites(fit).to_numpy())]


def _basis(fit: Fit, by: str) -> dict[str, Any]:
    """What a log likelihood is of, whatever the order of the rows."""
    survey, seen = fit.survey, fit.survey._detections
    basis: dict[str, Any] = {
        "protocol": survey.protocol,
        "kind of likelihood": fit.method == "conventional",
    }
    if survey._strip:
        basis |= dict(zip(("transect type", "truncation", "cutpoints"), survey._strip, strict=True))
        basis["distances"] = (
            seen.groupby("bin" if survey.cutpoints else "distance")["number"].sum().to_dict()
        )
        basis["use of the observers' histories"] = fit.model._settings["pool_observers"]
    if survey._occasions:
        basis["counts by occasion"] = sorted(survey._occasions.counts.tolist())
    if fit.method != "conventional":
        basis["counts"] = sorted(survey._samples[["effort", "count"]].itertuples(index=False))
        basis["cluster sizes"] = sorted(seen.get("size", []))
        basis["covariates of the individual"] = sorted(fit.model._settings["individual"] or {})
        basis["use of calibration pairs"] = bool(fit.model._settings["error"])
        basis["use of coordinates"] = bool(survey._columns.location)
    if by in ("loo", "waic"):
        basis["sites"] = sorted(_sites(fit))
    return basis

"""`jds.compare`: fits side by side by AIC."""

from typing import Any

import numpy as np
import pandas as pd

from jds.errors import InputError, validated
from jds.results import text
from jds.results.fit import Fit


@validated
def compare(fits: dict[str, Fit] | list[Fit]) -> pd.DataFrame:
    """A row for each fit, best first. Fits whose likelihoods are of different data are refused."""
    named: dict[Any, Fit] = fits if isinstance(fits, dict) else dict(enumerate(fits))
    if not named:
        raise InputError("There are no fits to compare.")
    first, rows = next(iter(named)), []
    expected = _basis(named[first])
    for name, fit in named.items():
        if fit.aic is None:
            raise InputError(
                f'The fit {name!r} is a posterior and has no AIC. Use method "ml", or select.'
            )
        for what, ours in _basis(fit).items():
            if ours != expected[what]:
                raise InputError(
                    f"The fits {first!r} and {name!r} differ in their {what}, so their AICs cannot "
                    "be compared. Fit both to one survey by one method."
                )
        tests = fit.goodness_of_fit()["p"] if fit.survey._strip else {"chi-square": np.nan}
        row = {
            "model": text.model_line(fit),
            "parameters": fit._fitted_count(),
            "loglik": fit.loglik,
        }
        rows.append(
            row
            | {
                "aic": fit.aic,
                "p": tests.get("Cramer-von Mises", tests["chi-square"]),
                "warnings": len(fit.warnings),
            }
        )
    table = pd.DataFrame(rows, list(named)).sort_values("aic", kind="stable")
    table.insert(4, "delta_aic", table["aic"] - table["aic"].min())
    table.insert(
        5, "weight", np.exp(-table["delta_aic"] / 2) / np.exp(-table["delta_aic"] / 2).sum()
    )
    return table


def _basis(fit: Fit) -> dict[str, Any]:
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
    return basis

"""The conventional and two-stage methods as whole processes, and the two jumps side by side."""

import tempfile
from pathlib import Path

import pandas as pd

from jds.config import read_config
from measure import REFERENCE, need_reference, run_python, show

AMAKIHI = """
[survey]
transect = "point"
truncation = 82.5
units = { distance = "m", area = "ha" }

[model]
key = "hazard-rate"
detection = "OBs + MAS"
"""


def processes(folder: Path) -> None:
    twin = (REFERENCE / "configs" / "covey_twin_select.toml").read_text()
    jobs = {
        "amakihi.csv": (AMAKIHI, "conventional", "under 5 s warm", ("cold", "warm")),
        # One key: 8 detection and 16 density models, and 999 resamples.
        "covey_twin.csv": (
            twin.replace('key = ["half-normal", "hazard-rate"]', ""),
            "two-stage",
            "under 300 s",
            ("cold",),
        ),
    }
    rows = []
    for data, (config, method, target, states) in jobs.items():
        (folder / "fit.toml").write_text(config)
        flags = ("--data", REFERENCE / "data" / data, "--method", method, "--json")
        for state in states:
            run = run_python(
                "-m", "jds", "fit", folder / "fit.toml", *flags, cache=folder / "cache"
            )
            row = {
                "data": data,
                "method": method,
                "cache": state,
                "seconds": run.seconds,
                "target": target,
            }
            rows.append(row | {"aic": run.output["aic"], "warnings": len(run.output["warnings"])})
    show("Whole processes", rows)


def jumps() -> None:
    config, rows = read_config(REFERENCE / "configs" / "bobwhite_select.toml"), []
    for method in ("nuts", "mh"):
        fit = config.fit(method=method)
        undecided = fit.inclusion().loc[["detection.Year", "density.Year"]]
        rate = undecided["ess"].min() / fit.seconds["sampling"]
        rows.append({"method": method, "inclusion ESS a second": rate, **undecided["probability"]})
    table = pd.DataFrame(rows)
    table["nuts / this"] = table.iloc[0, 1] / table.iloc[:, 1]
    show("The whitened jump against the paper's, on the bobwhites", table.to_dict("records"))


if __name__ == "__main__":
    need_reference()
    with tempfile.TemporaryDirectory() as scratch:
        processes(Path(scratch))
    jumps()

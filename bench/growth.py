"""Time and memory of `jds fit` as a point survey grows to 100,000 sites and 600,000 counts."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from measure import run_python, show

CONFIG = """
[survey]
file = "survey.csv"
transect = "point"
truncation = 500

[model]
key = "hazard-rate"
detection = "type"
density = "type + day + state + (1 | site)"

[fit]
draws = 400
"""
TREATMENT_EFFECT = 0.7


def survey(sites: int) -> pd.DataFrame:
    """Like the bobwhites: two points a site, three visits each, about one covey a visit."""
    generator = np.random.default_rng(sites)
    site, treated = np.repeat(np.arange(sites), 6), np.tile([0, 1], 3 * sites)
    day = generator.integers(-25, 25, site.size)
    log_density = -13.2 + TREATMENT_EFFECT * treated - 0.02 * day - 0.4 * (site % 4)
    log_density += generator.normal(0, 0.7, sites)[site]
    owner = np.repeat(np.arange(site.size), generator.poisson(np.exp(log_density) * np.pi * 500**2))
    distance = 500 * np.sqrt(generator.random(owner.size))
    scale = np.exp(5.85 - 0.25 * treated[owner])
    seen = generator.random(owner.size) < -np.expm1(-((distance / scale) ** -3.6))
    samples = pd.DataFrame({"site": site, "type": np.array(["C", "T"])[treated], "day": day})
    samples["state"] = np.array(list("ABCD"))[site % 4]
    rows = samples.join(pd.DataFrame({"distance": distance[seen].round(1)}, index=owner[seen]))
    return rows.rename_axis("Sample.Label")


def main(folder: Path) -> None:
    (folder / "fit.toml").write_text(CONFIG)
    rows: list[dict[str, float]] = []
    for sites in (1_000, 10_000, 100_000):
        survey(sites).to_csv(folder / "survey.csv")
        flags = ("--json", "--out", folder, "--no-report")
        run = run_python("-m", "jds", "fit", folder / "fit.toml", *flags, cache=folder / "cache")
        parameters = pd.DataFrame(run.output["parameters"]).T
        effect = parameters.loc["density.type[T]"]
        if run.output["warnings"] or abs(effect["estimate"] - TREATMENT_EFFECT) > 4 * effect["sd"]:
            raise SystemExit(f"The fit of {sites} sites is wrong: {run.output}")
        row = {
            "sites": sites,
            "process s": run.seconds,
            "sampling s": run.output["seconds"]["sampling"],
        }
        row |= {"ess": parameters["ess"].min(), "peak GB": run.peak_gb}
        for name in ("process", "sampling"):
            row[f"{name} growth"] = row[f"{name} s"] / rows[-1][f"{name} s"] if rows else np.nan
        rows.append(row)
    show("Growth; target at most 12 x the time for 10 x the sites, within 4 GB", rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))

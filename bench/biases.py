"""Studies in which only the right model is unbiased, and that of the double observers' paper."""

import argparse
from typing import Any

import numpy as np
import pandas as pd

import jds
from jds.config import read_config
from measure import ROOT, show

POINTS = {"transect": "point", "truncation": 100, "units": {"distance": "m", "area": "ha"}}
BASE = {"detection.Intercept": 3.5, "density.Intercept": 2.0}
PAIRS = pd.DataFrame({"true": np.linspace(10, 100, 100), "recorded": np.linspace(12, 90, 100)})
# By name: more settings of the survey, the right model and its further true values.
CASES: dict[str, tuple[dict[str, Any], jds.Model, dict[str, float]]] = {
    "size bias": (
        {},
        jds.Model(detection="log(size)"),
        {
            "detection.Intercept": 3.1,
            "detection.log(size)": 0.4,
            "size.Intercept": 0.5,
            "size.dispersion": 0.5,
        },
    ),
    "individual effects": (
        {},
        jds.Model(detection="(1 | individual)"),
        {"detection.sd(individual)": 0.5},
    ),
    "measurement error": (
        {"calibration_table": PAIRS},
        jds.Model(error="multiplicative"),
        {"error.sd": 0.3, "error.bias": 0.1},
    ),
}
MEASURES = ["relative_bias", "relative_bias_mcse", "rmse", "coverage", "coverage_mcse"]


def totals(study: jds.Study, label: str) -> list[dict[str, Any]]:
    table = (
        study.summary()
        .xs("abundance[Total]", level="quantity")[MEASURES]
        .join(study.counts()["ok"])
    )
    return table.reset_index().assign(scenario=label).to_dict("records")


def main(replicates: int) -> None:
    rows = []
    for name, (settings, model, truth) in CASES.items():
        design = jds.read_survey(jds.make_design(50, area=1000), design=True, **POINTS, **settings)
        scenario = jds.Scenario(design, model, BASE | truth)
        study = jds.run_study(
            scenario, {"plain": jds.Model(), "right": model}, replicates=replicates, draws=1000
        )
        rows += totals(study, name)
    show(f"Total abundance over {replicates} replicates", rows)
    paper = read_config(ROOT / "configs" / "double_observer_study.toml").study()
    show("The simulation of Guilherme-Silveira and Kinas (2016)", totals(paper, "N = 200"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    main(parser.parse_args().replicates)

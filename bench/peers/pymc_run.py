"""The bobwhite model in PyMC, compiled by numba and sampled by nutpie. Arguments as for NumPyro."""

import json
import os
import sys
import time
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

KEPT = ("base", "effect", "shape", "site_sd", "centred", "slopes")


def hazard_rate(log_distance: Any, log_scale: Any, shape: Any) -> Any:
    return -pt.expm1(-pt.exp(shape * (log_scale - log_distance)))


def main(
    _: str, path: str, out: str, warmup: str, draws: str, seed: str, metric: str, timed: str
) -> None:
    data = dict(np.load(path))
    with pm.Model() as model:
        base, effect = pm.Normal("base", 5, 2), pm.Normal("effect", 0, 1)
        shape, sd = pm.LogNormal("shape", 1, 0.5), pm.HalfNormal("site_sd", 1)
        slopes = pm.Normal("slopes", 0, data["slope_sd"])
        centred = pm.Normal("centred", -13 + slopes @ data["shift"], 3)
        sites = pm.Normal("sites", 0, 1, shape=int(data["sites"]))
        area = (
            hazard_rate(data["log_nodes"], pt.stack([base, base + effect])[:, None], shape)
            @ data["weights"]
        )
        log_density = centred + data["design"] @ slopes + sd * sites[data["site"] - 1]
        seen = hazard_rate(data["log_distance"], base + effect * data["seen_treated"], shape)
        expected = pt.exp(log_density) @ area[data["treated"]]
        pm.Potential("joint", pt.log(seen).sum() + data["count"] @ log_density - expected)
    compiled, began = nutpie.compile_pymc_model(model), time.perf_counter()
    settings = {
        "tune": int(warmup),
        "draws": int(draws),
        "seed": int(seed),
    }
    settings["low_rank_modified_mass_matrix"] = metric == "low_rank"
    trace = nutpie.sample(
        compiled, chains=4, cores=len(os.sched_getaffinity(0)), progress_bar=False, **settings
    )
    seconds = time.perf_counter() - began
    # nutpie does not time its warm-up apart, so the time is shared out by gradients.
    kept, tuning = (
        float(trace[group]["n_steps"].sum()) for group in ("sample_stats", "warmup_sample_stats")
    )
    np.savez(out, **{name: trace["posterior"][name].to_numpy() for name in KEPT})
    print(json.dumps({"sampling": seconds * kept / (kept + tuning)}))


if __name__ == "__main__":
    main(*sys.argv[1:])

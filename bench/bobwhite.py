"""jds beside NumPyro on the bobwhite model: ESS a second, and time to an answer.

An answer is a whole process that ends with bulk ESS 1,000 and R-hat below 1.01 on all ten
top-level parameters. The engines take turns, and medians over the seeds are reported.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from jds.results import diagnostics
from measure import REFERENCE, ROOT, need_reference, run_python, show

DATA = REFERENCE / "data" / "bobwhite.csv"
# Draws a chain that reach the answer with a small margin; each run is checked.
JDS_DRAWS, PEER_DRAWS = 400, 850
PEER_WARMUPS = (1000, 400)


def jds_run(folder: Path, cache: str, seed: int, draws: int) -> tuple[float, dict, pd.DataFrame]:
    config = (REFERENCE / "configs" / "bobwhite.toml").read_text()
    (folder / "fit.toml").write_text(config.replace("draws = 1000", f"draws = {draws}"))
    flags = ("--data", DATA, "--seed", seed, "--json")
    run = run_python("-m", "jds", "fit", folder / "fit.toml", *flags, cache=folder / cache)
    return run.seconds, run.output["seconds"], pd.DataFrame(run.output["parameters"]).T


def peer_run(
    folder: Path, cache: str, seed: int, *flags: object
) -> tuple[float, dict, pd.DataFrame]:
    script, out = ROOT / "bench" / "numpyro_peer.py", folder / "draws.npz"
    run = run_python(script, DATA, out, "--seed", seed, *flags, cache=folder / cache)
    measures = {"estimate": np.mean, "sd": np.std, "rhat": diagnostics.rhat}
    measures |= {"ess": diagnostics.bulk_ess, "ess_tail": diagnostics.tail_ess}
    table = {name: {m: f(x) for m, f in measures.items()} for name, x in np.load(out).items()}
    return run.seconds, run.output, pd.DataFrame(table).T


def throughput(folder: Path, seeds: range) -> None:
    rows = []
    for seed in seeds:
        runs = {
            "jds": jds_run(folder, "shared", seed, 4000),
            "NumPyro, diagonal": peer_run(folder, "shared", seed, "--throughput"),
            "NumPyro, dense": peer_run(folder, "shared", seed, "--throughput", "--dense"),
        }
        ours = runs["jds"][2]
        for engine, (_, seconds, table) in runs.items():
            error = ours["sd"] * np.sqrt(1 / ours["ess"] + 1 / table["ess"])
            if ((table["estimate"] - ours["estimate"]).abs() > 4.5 * error).any():
                raise SystemExit(f"{engine} and jds disagree on the posterior")
            rates = table[["ess", "ess_tail"]].min() / seconds["sampling"]
            rows.append({"engine": engine, **rates.add_suffix(" a second")})
    table = pd.DataFrame(rows).groupby("engine", sort=False).median()
    table["jds / this"] = table.iloc[0, 0] / table.iloc[:, 0]
    show("ESS a second, warm-up apart; target 15 x", table.reset_index().to_dict("records"))


def time_to_answer(folder: Path, seeds: range) -> None:
    rows = []
    for seed in seeds:
        for state in ("cold", "warm"):
            runs = {"jds": jds_run(folder, f"jds{seed}", seed, JDS_DRAWS)}
            for warmup in PEER_WARMUPS:
                flags = ("--dense", "--warmup", warmup, "--draws", PEER_DRAWS)
                runs[f"NumPyro, warm-up {warmup}"] = peer_run(
                    folder, f"{warmup}-{seed}", seed, *flags
                )
            for engine, (seconds, _, table) in runs.items():
                reached = table["ess"].min() >= 1000 and table["rhat"].max() < 1.01
                rows.append({"engine": engine, state: seconds, "reached": reached})
    summary = {"cold": "median", "warm": "median", "reached": "mean"}
    table = pd.DataFrame(rows).groupby("engine", sort=False).agg(summary)
    for state in ("cold", "warm"):
        table[f"{state} / jds"] = table[state] / table.loc["jds", state]
    title = "Seconds to an answer; targets 2 x cold, 5 x warm"
    show(title, table.reset_index().to_dict("records"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    chosen = range(1, parser.parse_args().seeds + 1)
    need_reference()
    with tempfile.TemporaryDirectory() as scratch:
        throughput(Path(scratch), chosen)
        time_to_answer(Path(scratch), chosen)

"""The bobwhite model in NumPyro, as a whole process; prints its draws' summary as JSON.

Written for speed: standardised covariates, one effective area per detection class, non-centred
site effects, one device per chain and no progress bar. The priors are those of bobwhite.toml.
"""

import argparse
import json
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.infer import MCMC, NUTS, init_to_value

TRUNCATION = 500.0
CHAINS = 4
NODES, WEIGHTS = np.polynomial.legendre.leggauss(48)
NODES, WEIGHTS = (NODES + 1) * TRUNCATION / 2, WEIGHTS * TRUNCATION / 2
SLOPES = ["Type[TREAT]", "JDctr", "State[MS]", "State[NC]", "State[TN]"]
SLOPE_SD = np.array([1.0, 0.05, 1.0, 1.0, 1.0])


def read(path: Path) -> dict[str, np.ndarray]:
    rows = pd.read_csv(path)
    grouped = rows.groupby(["smp.id", "vis.id"])
    visits, seen = grouped.first(), rows.dropna(subset="distance")
    states = [visits["State"] == state for state in ("MS", "NC", "TN")]
    design = np.column_stack([visits["Type"] == "TREAT", visits["JDctr"], *states]).astype(float)
    return {
        "design": (design - design.mean(0)) / design.std(0),
        "centre": design.mean(0),
        "spread": design.std(0),
        "treated": design[:, 0].astype(int),
        "site": pd.factorize(visits["gr.id"])[0],
        "count": grouped["distance"].count().to_numpy(),
        "log_distance": np.log(seen["distance"].to_numpy()),
        "seen_treated": (seen["Type"] == "TREAT").to_numpy().astype(float),
    }


def hazard_rate(log_distance: jax.Array, log_scale: jax.Array, shape: jax.Array) -> jax.Array:
    return -jnp.expm1(-jnp.exp(shape * (log_scale - log_distance)))


def model(data: dict[str, np.ndarray]) -> None:
    base = numpyro.sample("detection.Intercept", dist.Normal(5, 2))
    effect = numpyro.sample("detection.Type[TREAT]", dist.Normal(0, 1))
    shape = numpyro.sample("detection.shape", dist.LogNormal(1, 0.5))
    sd = numpyro.sample("density.sd(gr.id)", dist.HalfNormal(1))
    slopes = numpyro.sample("slopes", dist.Normal(0, SLOPE_SD * data["spread"]))
    shift = slopes @ (data["centre"] / data["spread"])
    centred = numpyro.sample("centred", dist.Normal(-13 + shift, 3))
    sites = numpyro.sample("sites", dist.Normal(0, 1).expand([data["site"].max() + 1]))

    log_scale = jnp.stack([base, base + effect])[:, None]
    area = 2 * np.pi * hazard_rate(np.log(NODES), log_scale, shape) @ (NODES * WEIGHTS)
    log_density = centred + data["design"] @ slopes + sd * sites[data["site"]]
    seen = hazard_rate(data["log_distance"], base + effect * data["seen_treated"], shape)
    expected = jnp.exp(log_density) @ area[data["treated"]]
    numpyro.factor("joint", jnp.log(seen).sum() + data["count"] @ log_density - expected)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path, help="the draws are written here, as .npz")
    parser.add_argument("--warmup", type=int, default=500)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--dense", action="store_true", help="dense metric on the top level")
    parser.add_argument("--throughput", action="store_true", help="time sampling on its own")
    options = parser.parse_args()
    numpyro.set_host_device_count(CHAINS)
    numpyro.enable_x64()

    data = read(options.data)
    start = {"detection.Intercept": 5.5, "detection.shape": 3.0, "centred": -13.0}
    start |= {"detection.Type[TREAT]": 0.0, "density.sd(gr.id)": 0.5, "slopes": np.zeros(5)}
    kernel = NUTS(
        lambda: model(data),
        dense_mass=[tuple(start)] if options.dense else False,
        init_strategy=init_to_value(values=start),
    )
    mcmc = MCMC(
        kernel,
        num_warmup=options.warmup,
        num_samples=options.draws,
        num_chains=CHAINS,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(options.seed))
    draws = jax.device_get(mcmc.get_samples(group_by_chain=True))
    seconds = {}
    if options.throughput:
        seconds["sampling"], draws = time_sampling(kernel, mcmc, options.draws)

    slopes = draws.pop("slopes") / data["spread"]
    draws["density.Intercept"] = draws.pop("centred") - slopes @ data["centre"]
    draws |= {f"density.{name}": slopes[..., i] for i, name in enumerate(SLOPES)}
    del draws["sites"]
    np.savez(options.out, **draws)
    print(json.dumps(seconds))


def time_sampling(kernel: NUTS, mcmc: MCMC, draws: int) -> tuple[float, dict[str, np.ndarray]]:
    """Continue the tuned chains in a loop compiled beforehand, so that only sampling is timed."""
    constrain = kernel.postprocess_fn((), {})

    def step(state: object, _: None) -> tuple[object, dict[str, jax.Array]]:
        state = kernel.sample(state, (), {})
        return state, constrain(state.z)

    run = jax.pmap(lambda state: jax.lax.scan(step, state, length=draws)[1])
    state = mcmc.last_state
    jax.block_until_ready(run(state))
    began = time.perf_counter()
    result = jax.device_get(run(state))
    return time.perf_counter() - began, result


if __name__ == "__main__":
    main()

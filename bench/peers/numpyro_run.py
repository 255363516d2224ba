"""NumPyro as a whole process: MODEL DATA OUT WARMUP DRAWS SEED VARIANT TIMED.

Written for speed: standardised covariates, one effective area per detection class, N summed out,
one device per chain and no progress bar. The priors are those of the jds configs.
"""

import json
import sys
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import sample
from numpyro.infer import MCMC, NUTS, init_to_value

CHAINS = 4
Data = dict[str, np.ndarray]


def hazard_rate(log_distance: Any, log_scale: Any, shape: Any) -> jax.Array:
    return -jnp.expm1(-jnp.exp(shape * (log_scale - log_distance)))


def bobwhite(data: Data) -> None:
    base, effect = sample("base", dist.Normal(5, 2)), sample("effect", dist.Normal(0, 1))
    shape, sd = sample("shape", dist.LogNormal(1, 0.5)), sample("site_sd", dist.HalfNormal(1))
    slopes = sample("slopes", dist.Normal(0, data["slope_sd"]))
    centred = sample("centred", dist.Normal(-13 + slopes @ data["shift"], 3))
    sites = sample("sites", dist.Normal(0, 1).expand([int(data["sites"])]))
    area = (
        hazard_rate(data["log_nodes"], jnp.stack([base, base + effect])[:, None], shape)
        @ data["weights"]
    )
    log_density = centred + data["design"] @ slopes + sd * sites[data["site"] - 1]
    seen = hazard_rate(data["log_distance"], base + effect * data["seen_treated"], shape)
    expected = jnp.exp(log_density) @ area[data["treated"]]
    numpyro.factor("joint", jnp.log(seen).sum() + data["count"] @ log_density - expected)


def darter(data: Data) -> None:
    """Its counts are large, so the centred site effects mix better."""
    chance, sd = sample("p", dist.Uniform(0, 1)), sample("sd", dist.Uniform(0, 100))
    streams = sample("streams", dist.Normal(0, 100).expand([5]))
    log_mean = sample("sites", dist.Normal(streams[data["stream"] - 1], sd))
    seen = data["total"].sum() * jnp.log(chance) + data["escapes"] * jnp.log1p(-chance)
    expected = jnp.exp(log_mean) @ (1 - (1 - chance) ** data["passes"])
    numpyro.factor("joint", seen + data["total"] @ log_mean - expected)


def blackbird(data: Data) -> None:
    """Each site sums over a window above its largest count, with the constants worked out."""
    chance, reach = sample("p", dist.Uniform(0, 1)), sample("reach", dist.HalfNormal(100))
    log_mean = (
        data["design"] @ sample("beta", dist.Normal(0, 100).expand([4])) - reach / data["route"]
    )
    growth = log_mean + data["visits"] * jnp.log1p(-chance)
    sums = jax.nn.logsumexp(data["log_ways"] + data["window"] * growth[:, None], axis=1)
    numpyro.factor(
        "joint", (sums - jnp.exp(log_mean)).sum() + data["total"] * jnp.log(chance / (1 - chance))
    )


STARTS = {
    bobwhite: {
        "base": 5.5,
        "effect": 0.0,
        "shape": 3.0,
        "site_sd": 0.5,
        "centred": -13.0,
        "slopes": np.zeros(5),
    },
    darter: {"p": 0.5, "sd": 0.5, "streams": np.full(5, 3.0)},
    blackbird: {"p": 0.5, "reach": 2.0, "beta": np.array([3.0, 0, -1, 0])},
}


def main(
    name: str, path: str, out: str, warmup: str, draws: str, seed: str, metric: str, timed: str
) -> None:
    numpyro.set_host_device_count(CHAINS)
    numpyro.enable_x64()
    data, model = dict(np.load(path)), globals()[name]
    start = STARTS[model]
    kernel = NUTS(
        lambda: model(data),
        dense_mass=[tuple(start)] if metric == "dense" else False,
        init_strategy=init_to_value(values=start),
    )
    together = "parallel" if jax.local_device_count() >= CHAINS else "vectorized"
    mcmc = MCMC(
        kernel,
        num_warmup=int(warmup),
        num_samples=int(draws),
        num_chains=CHAINS,
        chain_method=together,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(int(seed)))
    found, seconds = jax.device_get(mcmc.get_samples(group_by_chain=True)), 0.0
    if timed == "True":
        seconds, found = time_sampling(kernel, mcmc, int(draws), together == "parallel")
    np.savez(out, **{key: found[key] for key in start})
    print(json.dumps({"sampling": seconds}))


def time_sampling(kernel: NUTS, mcmc: MCMC, draws: int, parallel: bool) -> tuple[float, Data]:
    """Continue the tuned chains in a loop compiled beforehand, so that only sampling is timed."""
    constrain = kernel.postprocess_fn((), {})

    def step(state: object, _: None) -> tuple[object, dict[str, jax.Array]]:
        state = kernel.sample(state, (), {})
        return state, constrain(state.z) if parallel else jax.vmap(constrain)(state.z)

    run = (jax.pmap if parallel else jax.jit)(
        lambda state: jax.lax.scan(step, state, length=draws)[1]
    )
    jax.block_until_ready(run(mcmc.last_state))
    began = time.perf_counter()
    found = jax.device_get(run(mcmc.last_state))
    seconds = time.perf_counter() - began
    return seconds, found if parallel else {key: x.swapaxes(0, 1) for key, x in found.items()}


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Simulation-based calibration (Talts et al. 2018) of parameters and of model probabilities.

A model and its parameters are drawn from the prior, a small survey from them, and the posterior
by the jump. If all is right, the truth's rank among the draws is uniform, and terms that are given
probability p are in the true model with frequency p.
"""

import argparse
import dataclasses

import jax
import numpy as np
from scipy import stats

import jds
from jds.inference.machine import Machine, Request
from jds_kernels.samplers.chain import ChainState, initial_states
from jds_kernels.samplers.posterior import Plan, run_chains
from jds_kernels.target import Target
from measure import show

PLAN, THINNING, BINS = Plan("nuts", 396, None, vmapped=False), 8, 10
PRIORS = {
    "detection.Intercept": ("Normal(3.7, 0.25)", stats.norm(3.7, 0.25)),
    "detection.type[T]": ("Normal(0, 0.3)", stats.norm(0, 0.3)),
    "density.Intercept": ("Normal(0, 0.4)", stats.norm(0, 0.4)),
    "density.type[T]": ("Uniform(0, 1)", stats.uniform(0, 1)),
    "density.cover": ("Normal(0, 0.3)", stats.norm(0, 0.3)),
    "detection.shape": ("LogNormal(1, 0.3)", stats.lognorm(0.3, scale=np.e)),
    "density.sd(site)": ("HalfNormal(0.5)", stats.halfnorm(scale=0.5)),
}


def replicate(
    target: Target, item: tuple[jax.Array, jax.Array, jax.Array, ChainState]
) -> tuple[jax.Array, ...]:
    *truth, states = item
    _, draws = run_chains(PLAN, dataclasses.replace(target, data=target.simulate(*truth)), states)
    return draws.values, draws.included


def main(count: int) -> None:
    samples = jds.make_design(
        20,
        samples_per_site=2,
        sample_covariates={"type": ["C", "T"]},
        site_covariates={"cover": "Normal(0, 1)"},
    )
    design = jds.read_survey(
        samples,
        transect="point",
        truncation=100,
        units={"distance": "m", "area": "ha"},
        design=True,
    )
    select = {"key": ["half-normal", "hazard-rate"], "detection": True, "density": True}
    priors = {name: text for name, (text, _) in PRIORS.items()}
    model = jds.Model(
        "hazard-rate", "type", "type + cover + (1 | site)", priors=priors, select=select
    )
    problem, generator = jds.prepare(design, model), np.random.default_rng(1)
    target = dataclasses.replace(
        problem.target, data=problem.population.arrays.with_room(problem.target.data)
    ).refined()

    models = generator.random((count, len(problem.switches))) < 0.5
    models[:, 0] = ~models[:, 1]
    drawn = np.column_stack([PRIORS[name][1].rvs(count, generator) for name in problem.names])
    values = problem.values(drawn) * target.space.active(models)
    states = jax.tree.map(
        lambda *x: np.stack(x), *(initial_states(target, [i], 2) for i in range(count))
    )
    items = (generator.integers(2**32, size=(count, 2), dtype=np.uint32), values, models, states)
    (program,) = Machine().compile(Request(replicate, (target, items), mapped=True, work="long"))
    draws, included = program(target, items)

    thinned = draws.reshape(count, -1, draws.shape[-1])[:, ::THINNING]
    # An absent effect is exactly zero in the truth and in many draws; ties are split at random.
    ranks = (thinned < values[:, None]).sum(1) + generator.integers(
        (thinned == values[:, None]).sum(1) + 1
    )
    rows = []
    for name, rank in zip(problem.names, ranks.T, strict=True):
        histogram = np.bincount(rank * BINS // (thinned.shape[1] + 1), minlength=BINS)
        rows.append({"test": f"ranks of {name}", "p": stats.chisquare(histogram).pvalue})
    for name, chance, true in zip(
        problem.switches[1:], included.mean((1, 2)).T[1:], models.T[1:], strict=True
    ):
        group = np.digitize(chance, [0.2, 0.4, 0.6, 0.8])
        surplus, variance = (np.bincount(group, x) for x in (true - chance, chance * (1 - chance)))
        rows.append(
            {"test": f"probability of {name}", "p": stats.chi2.sf((surplus**2 / variance).sum(), 5)}
        )
    show(f"Calibration over {count:,} surveys; p-values should be uniform", rows)
    if min(row["p"] for row in rows) < 0.01 / len(rows):
        raise SystemExit("The sampler is not calibrated")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=600)
    main(parser.parse_args().replicates)

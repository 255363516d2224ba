"""`jds.fit`: a Survey and a Model to a Fit, by the chosen method."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np

from jds.errors import InputError, listing, validated
from jds.identity import model_identity, survey_identity
from jds.inference.checkpoint import Checkpoint, Memory
from jds.inference.machine import Machine, Precision
from jds.inference.maximum_likelihood import maximum_likelihood
from jds.inference.sampling import COARSE_QUADRATURE, Sampled, sample
from jds.model.distance import build_distance
from jds.model.problem import Problem
from jds.model.spec import Model
from jds.progress import progress_bar
from jds.results.checks import maximum_warnings, posterior_warnings
from jds.results.estimates import Maximum, Posterior
from jds.results.fit import Fit
from jds.results.record import Record
from jds.settings import Chains, Draws, Method, Seed, Warmup, check_method
from jds.survey.survey import Survey
from jds.version import VERSION

MOST_DRAWN_NUMBERS = 50_000_000
_SAMPLES_WORTH_SHARDING = 200_000


@validated
def fit(
    survey: Survey,
    model: Model | None = None,
    *,
    method: Method = "nuts",
    chains: Chains = 4,
    draws: Draws = 1000,
    warmup: Warmup = None,
    seed: Seed = 1,
    precision: Precision = "float64",
    vectorise: bool | None = None,
    shard: Literal["chains", "sites"] | None = None,
    checkpoint: Path | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a model. Bad input raises InputError before anything is compiled.

    Args:
        survey: From `read_survey`.
        model: By default a half-normal key with constant density.
        method: "nuts" for the posterior, with jumps if the model has a `select`; "hmc" for the
            same with fixed-length trajectories, which suit hundreds of chains; or "ml".
        chains: Markov chains.
        draws: Draws kept from each chain.
        warmup: Iterations spent tuning. By default 100, or 900 where the posterior is awkward.
        seed: The same seed gives the same draws.
        precision: "float64", or "float32" for devices that are slow in it.
        vectorise: Whether chains run under one vmap or in threads. By default threads on a CPU.
        shard: What several devices share out. By default the sites of a very large survey.
        checkpoint: A folder in which sampling saves its work. The same call resumes from it.
        progress: Whether to show a progress bar. By default, on a terminal.
    """
    model = model or Model()
    check_method(method, chains)
    if not len(survey._detections):
        raise InputError(
            "The survey is a design, without detections. Simulate from it, or read it as data."
        )
    problem = build_distance(survey, model, flat=method == "ml")
    if chains * max(draws, warmup or 0) * len(problem.names) > MOST_DRAWN_NUMBERS:
        raise InputError(
            f"Chains x draws x {len(problem.names)} parameters is over the limit of "
            f"{MOST_DRAWN_NUMBERS:,} numbers. Ask for fewer draws."
        )
    notes = [*survey.notes, *_area_notes(survey), *problem.notes]
    large = len(survey._samples) >= _SAMPLES_WORTH_SHARDING
    machine = Machine(precision, vectorise, shard == "sites" if shard else large)
    with progress_bar(progress) as report:
        if method == "ml":
            report("Maximising", 0, None)
            outcome = _maximum(problem, model, seed, machine, notes)
        else:
            settings: dict[str, Any] = {
                "method": method,
                "chains": chains,
                "draws": draws,
                "warmup": warmup,
                "seed": seed,
            }
            with _memory(checkpoint, survey, model, [settings, precision]) as memory:
                sampled = sample(
                    problem.target, **settings, machine=machine, memory=memory, progress=report
                )
            outcome = _posterior(problem, sampled)
    outcome["warnings"] += [*survey.warnings, *problem.warnings]
    record = Record(
        survey, model, method=method, seed=seed, notes=notes, version=VERSION, **outcome
    )
    return Fit(record, problem)


@validated
def prepare(survey: Survey, model: Model | None = None) -> Problem:
    """The model on the survey, for other samplers: its `target`, `names`, `switches` and `report`."""
    return build_distance(survey, model or Model(), flat=False)


@contextlib.contextmanager
def _memory(folder: Path | None, survey: Survey, model: Model, settings: Any) -> Iterator[Memory]:
    """Once the work is done its checkpoint goes."""
    if folder is None:
        yield Memory()
        return
    identity = {
        "data": survey_identity(survey),
        "model": model_identity(model),
        "settings": settings,
    }
    with Checkpoint(folder, identity | {"the version of jds": VERSION}).held() as checkpoint:
        yield Memory(checkpoint)
        checkpoint.discard()


def _posterior(problem: Problem, sampled: Sampled) -> dict[str, Any]:
    kept: Any = sampled.draws
    stats = {"lp": kept.log_density, "diverging": kept.diverging, "n_steps": kept.leapfrogs}
    stats |= {"step_size": kept.step_size, "independence_acceptance": kept.fresh_acceptance}
    posterior = Posterior(problem.report(kept.values, kept.included), kept.included, stats)
    return {
        "estimates": posterior,
        "warmup": sampled.warmup,
        "priors": {parameter.name: parameter.prior_text for parameter in problem.parameters},
        "seconds": sampled.seconds,
        "warnings": posterior_warnings(problem, posterior) + sampled.warnings,
    }


def _maximum(
    problem: Problem, model: Model, seed: int, machine: Machine, notes: list[str]
) -> dict[str, Any]:
    optimum, seconds = maximum_likelihood(problem.target, seed, machine)
    estimate = problem.report(optimum.frame.origin, np.zeros(0, bool))
    root = np.where(problem.positive, estimate, 1.0)[:, None] * problem.basis @ optimum.frame.root
    maximum = Maximum(estimate, root @ root.T, float(optimum.loglik))
    warnings = maximum_warnings(problem, maximum, optimum.converged)
    if optimum.converged and optimum.excess > 1:
        warnings.append(COARSE_QUADRATURE)
    if model._selection:
        warnings.append("Maximum likelihood does not use select: this is the full model alone.")
    if model._priors:
        notes.append("Maximum likelihood does not use the priors.")
    return {
        "estimates": maximum,
        "warmup": 0,
        "priors": {},
        "seconds": seconds,
        "warnings": warnings,
    }


def _area_notes(survey: Survey) -> list[str]:
    lacking = survey._samples["area"] == 0
    if lacking.all():
        return ["The survey gives no area, so there is density but no abundance."]
    if lacking.any():
        strata = listing(survey._samples["region"][lacking].unique())
        return [f"No area is given for {strata}, so there is no abundance there or in total."]
    return []

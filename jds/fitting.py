"""`jds.fit`: a Survey and a Model to a Fit, by the chosen method."""

from typing import Annotated, Any, Literal

import numpy as np
import pydantic

from jds.errors import InputError, listing, validated
from jds.inference.sampling import sample
from jds.model.distance import build_distance
from jds.model.problem import Problem
from jds.model.spec import Model
from jds.progress import Progress, progress_bar
from jds.results.checks import maximum_warnings, posterior_warnings
from jds.results.estimates import Maximum, Posterior
from jds.results.fit import Fit
from jds.results.record import Record
from jds.survey.survey import Survey
from jds.version import VERSION

MOST_DRAWN_NUMBERS = 50_000_000


@validated
def fit(
    survey: Survey,
    model: Model | None = None,
    *,
    method: Literal["nuts", "ml"] = "nuts",
    chains: Annotated[int, pydantic.Field(ge=1, le=4096)] = 4,
    draws: Annotated[int, pydantic.Field(ge=4)] = 1000,
    warmup: Annotated[int, pydantic.Field(ge=20, le=1_000_000)] | None = None,
    seed: Annotated[int, pydantic.Field(ge=0)] = 1,
    progress: bool | None = None,
) -> Fit:
    """Fit a model. Bad input raises InputError before anything is compiled.

    Args:
        survey: From `read_survey`.
        model: By default a half-normal key with constant density.
        method: "nuts" for the posterior, with jumps if the model has a `select`; or "ml".
        chains: Markov chains.
        draws: Draws kept from each chain.
        warmup: Iterations spent tuning. By default 100, or 900 where the posterior is awkward.
        seed: The same seed gives the same draws.
        progress: Whether to show a progress bar. By default, on a terminal.
    """
    model = model or Model()
    problem = build_distance(survey, model, flat=method == "ml")
    notes = [*survey.notes, *_area_notes(survey), *problem.notes]
    with progress_bar(progress) as report:
        if method == "ml":
            report("Maximising", 0, None)
            outcome = _maximum(problem, model, seed, notes)
        else:
            outcome = _posterior(problem, chains, draws, warmup, seed, report)
    outcome["warnings"] += [*survey.warnings, *problem.warnings]
    record = Record(
        survey, model, method=method, seed=seed, notes=notes, version=VERSION, **outcome
    )
    return Fit(record, problem)


def _posterior(
    problem: Problem, chains: int, draws: int, warmup: int | None, seed: int, progress: Progress
) -> dict[str, Any]:
    if chains * max(draws, warmup or 0) * len(problem.names) > MOST_DRAWN_NUMBERS:
        raise InputError(
            f"Chains x draws x {len(problem.names)} parameters is over the limit of "
            f"{MOST_DRAWN_NUMBERS:,} numbers. Ask for fewer draws."
        )
    result = sample(
        problem.target, chains=chains, draws=draws, warmup=warmup, seed=seed, progress=progress
    )
    kept: Any = result.draws
    stats = {"lp": kept.log_density, "diverging": kept.diverging, "n_steps": kept.leapfrogs}
    stats |= {"step_size": kept.step_size, "independence_acceptance": kept.fresh_acceptance}
    posterior = Posterior(problem.report(kept.values, kept.included), kept.included, stats)
    return {
        "estimates": posterior,
        "warmup": result.warmup,
        "priors": {parameter.name: parameter.prior_text for parameter in problem.parameters},
        "seconds": result.seconds,
        "warnings": posterior_warnings(problem, posterior) + result.warnings,
    }


def _maximum(problem: Problem, model: Model, seed: int, notes: list[str]) -> dict[str, Any]:
    # Imported here: optax is slow to load, and sampling does without it.
    from jds.inference.maximum_likelihood import maximise

    optimum = maximise(problem.target, seed)
    estimate = problem.report(optimum.values, np.zeros(0, bool))
    slopes = np.where(problem.positive, estimate, 1.0)[:, None] * problem.basis
    maximum = Maximum(estimate, slopes @ optimum.covariance @ slopes.T, optimum.log_likelihood)
    warnings = maximum_warnings(problem, maximum, optimum.converged) + optimum.warnings
    if model._selection:
        warnings.append("Maximum likelihood does not use select: this is the full model alone.")
    if model._priors:
        notes.append("Maximum likelihood does not use the priors.")
    return {
        "estimates": maximum,
        "warmup": 0,
        "priors": {},
        "seconds": optimum.seconds,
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

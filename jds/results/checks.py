"""Warnings about a finished fit, in plain words."""

from typing import Any

import numpy as np
import pandas as pd

from jds.errors import listing
from jds.model.problem import Problem
from jds.results.estimates import Maximum, Posterior
from jds.results.models import inclusion_table
from jds_kernels import links

_RHAT_LIMIT = 1.01
_SURELY_UNCONVERGED = 1.05
_FEWEST_EFFECTIVE = 400
_CONFLICT_SDS = 4
_UNIDENTIFIED_SDS = 20
_UNINFORMED = 0.8
_DRAWS_FOR_QUARTILES = 2_000


def posterior_warnings(problem: Problem, posterior: Posterior) -> list[str]:
    table = posterior.convergence(problem)
    # A parameter of rarely visited models has few draws through no fault of the sampler.
    table = table[_active(problem, posterior).mean(axis=0)[problem.shown] > 0.5]
    if problem.switches:
        terms = inclusion_table(problem, posterior)
        table = pd.concat([table, terms[terms["probability"].between(0.01, 0.99)]])
    warnings = []
    if len(apart := table[table["rhat"] > _RHAT_LIMIT]):
        verb = (
            "did not converge"
            if apart["rhat"].max() > _SURELY_UNCONVERGED
            else "may not have converged"
        )
        warnings.append(
            f"The fit {verb}: the chains disagree on {listing(apart.index, 5)} (R-hat up to "
            f"{apart['rhat'].max():.3f}). Do not rely on it; use more draws or a simpler model."
        )
    if len(thin := table[~(table["ess"] >= _FEWEST_EFFECTIVE)]):
        warnings.append(
            "Too few effective draws to be sure the fit converged: "
            f"{thin['ess'].fillna(0).min():.0f} for "
            f"{listing(thin.index, 5)}, where {_FEWEST_EFFECTIVE} are needed. Use more draws."
        )
    if divergences := int(np.sum(posterior.stats.get("diverging", 0))):
        warnings.append(
            f"{divergences} NUTS step(s) diverged, so part of the posterior may have been missed. "
            "Use tighter priors or a simpler model."
        )
    return warnings + _prior_warnings(problem, posterior) + _uninformed(problem, posterior)


def maximum_warnings(problem: Problem, maximum: Maximum, converged: Any) -> list[str]:
    warnings = []
    if not converged:
        warnings.append(
            "The fit did not converge: no start led to a maximum of the likelihood. Do not rely on "
            'it; simplify the model, or use method "nuts".'
        )
    names, boundary = np.array(problem.names), maximum.on_boundary(problem)
    with np.errstate(all="ignore"):
        spread = np.sqrt(
            np.abs(np.diagonal(problem.value_covariance(maximum.estimate, maximum.covariance)))
        )
        spread = np.where(problem.shown, spread / np.fmax(problem.target.scale, 1), 0)
    if (
        loose := ~(spread < _UNIDENTIFIED_SDS)
        & ~boundary
        & problem.target.space.active(maximum.included)
    ).any():
        warnings.append(
            f"The data do not determine {listing(names[loose])}: the likelihood is flat or keeps "
            'rising, so these estimates mean little. Simplify the model, or use method "nuts".'
        )
    if boundary.any():
        warnings.append(
            f"{listing(names[boundary])} is estimated as zero, where its interval means little."
        )
    return warnings


def _active(problem: Problem, posterior: Posterior) -> np.ndarray:
    return problem.target.space.active(posterior.rows()[1])


def _uninformed(problem: Problem, posterior: Posterior) -> list[str]:
    """Parameters whose middle half is nearly as wide as under the prior, and about where it was."""
    thinned = posterior.thinned(_DRAWS_FOR_QUARTILES)
    if thinned.count < _FEWEST_EFFECTIVE:
        return []
    with np.errstate(over="ignore"):
        before = links.natural(
            problem.prior_draws(np.random.default_rng(0), _DRAWS_FOR_QUARTILES), problem.links
        )
        after = links.natural(problem.values(thinned.rows()[0]), problem.links)
    names = []
    for parameter, prior, found, present in zip(
        problem.parameters, before.T, after.T, _active(problem, thinned).T, strict=True
    ):
        if present.mean() > 0.5 and not (parameter.latent or parameter.external):
            (low, middle, high), ours = (
                np.quantile(x, [0.25, 0.5, 0.75]) for x in (prior, found[present])
            )
            if ours[2] - ours[0] > _UNINFORMED * (high - low) > abs(ours[1] - middle):
                names.append(parameter.name)
    warning = (
        f"The prior, not the data, sets {listing(names)}: the posterior is nearly as wide. Report "
        "it as an assumption, or simplify the model."
    )
    return [warning] * bool(names)


def _prior_warnings(problem: Problem, posterior: Posterior) -> list[str]:
    """A prior of the user's that the data fight, as one written for other units would be."""
    fought, pressed = [], []
    reported, active = posterior.rows()[0], _active(problem, posterior)
    for parameter, draws, present in zip(problem.parameters, reported.T, active.T, strict=True):
        if parameter.is_default or present.mean() < 0.5:
            continue
        draws, prior = draws[present], parameter.prior
        if (
            prior.family == "Normal"
            and abs(draws.mean() - prior.arguments[0]) > _CONFLICT_SDS * prior.arguments[1]
        ):
            fought.append(f"{parameter.name} ({prior})")
        for bound in prior.support:
            if np.isfinite(bound) and (bound != 0 or not parameter.link):
                gaps = np.abs(draws - bound)
                if np.quantile(gaps, 0.05) < 0.12 * gaps.mean():
                    pressed.append(f"{parameter.name} ({bound:g})")
    warnings = []
    if fought:
        warnings.append(
            f"The data conflict with the prior for {listing(fought)}. Check it against the units."
        )
    if pressed:
        warnings.append(
            f"The posterior presses against the prior's bound for {listing(pressed)}; the "
            "bound shapes the result."
        )
    return warnings

"""Warnings that a model does not suit its data, or that the data cannot set abundance."""

import numpy as np

from jds.inference.derived import evaluate
from jds.model.fields import Field
from jds.model.problem import Problem
from jds.results.estimates import Bootstrap, Estimates, Maximum, Posterior
from jds.results.models import rank_models
from jds.survey.survey import Survey
from jds_kernels.target import Target

_FEWEST_SPARE_SAMPLES = 4
_OVERDISPERSED, _SURELY = 1.25, 3.1  # the variance ratio, and its normal score
# The sd that detection passes on to log abundance: a factor of five across the interval.
_UNIDENTIFIED = 0.41
_MOST_UNRESOLVED = 0.25


def adequacy_warnings(survey: Survey, problem: Problem, estimates: Estimates) -> list[str]:
    point = estimates.point if isinstance(estimates, Bootstrap) else estimates
    return [
        *_unidentified(problem, point),
        *_overdispersed(survey, problem, point),
        *_unresolved(problem, point),
    ]


def typical(problem: Problem, estimates: Posterior | Maximum) -> tuple[np.ndarray, np.ndarray]:
    """Values and a model: the estimate, or the mean within the most probable model."""
    parameters, included = estimates.rows()
    if isinstance(estimates, Posterior) and problem.switches:
        kept = rank_models(estimates)[1].ravel() == 0
        parameters, included = parameters[kept], included[kept]
    return problem.values(parameters).mean(axis=0), included[0]


def _unidentified(problem: Problem, estimates: Posterior | Maximum) -> list[str]:
    if (level := problem.population.level) is None:
        return []
    if isinstance(estimates, Maximum):
        covariance = problem.value_covariance(estimates.estimate, estimates.covariance)
    else:
        covariance = np.atleast_2d(np.cov(problem.values(estimates.thinned(2000).rows()[0]).T))
    own = problem.of_detection
    with np.errstate(all="ignore"):
        used = level != 0
        shared, among = level[used] @ covariance[np.ix_(used, own)], covariance[np.ix_(own, own)]
        sds = np.sqrt(np.diagonal(among)) + 1e-300
        correlation = np.nan_to_num(among / sds / sds[:, None])
        passed_on = np.sqrt(shared / sds @ np.linalg.pinv(correlation) @ (shared / sds))
    if passed_on < _UNIDENTIFIED:
        return []
    return [
        "N is not identified, or barely: many animals that are seldom detected fit these data as "
        "well as few that often are. Priors or chance set the estimate. More occasions or a "
        "simpler model help."
    ]


def _overdispersed(survey: Survey, problem: Problem, estimates: Posterior | Maximum) -> list[str]:
    population = problem.population
    counts = survey._samples["count"].to_numpy()[population.samples]
    fitted = sum(name.startswith("density.") for name in np.array(problem.names)[problem.shown])
    if not population.is_poisson or len(counts) - fitted < _FEWEST_SPARE_SAMPLES:
        return []
    mean, variance = (
        x[: len(counts)]
        for x in evaluate(Target.moments, problem.target, *typical(problem, estimates))
    )
    made = variance > 1e-9
    if (spare := made.sum() - fitted) < _FEWEST_SPARE_SAMPLES:
        return []
    ratio = ((counts - mean)[made] ** 2 / variance[made]).sum() / spare
    # The cube root of a chi-square is nearly normal; small means widen it beyond the usual.
    spread = np.sqrt((2 + 1 / mean[made]).mean() / spare) / 3
    if not (ratio > _OVERDISPERSED and (np.cbrt(ratio) - 1 + spread**2) / spread > _SURELY):
        return []
    site = ":".join(survey._columns.sample)
    return [
        f"The counts are overdispersed: they vary {ratio:.1f} times as much as Poisson counts "
        'would, so the intervals are too narrow. Use family = "negative-binomial", or add (1 | '
        f"{site}) to density."
    ]


def _unresolved(problem: Problem, estimates: Posterior | Maximum) -> list[str]:
    found = []
    for effect in (effect for predictor in problem.predictors for effect in predictor.effects):
        if isinstance(effect, Field) and not effect.is_exact:
            reach = np.median(
                estimates.rows()[0][:, problem.names.index(effect.hyperparameters[1].name)]
            )
            if (share := effect.unresolved(float(reach))) > _MOST_UNRESOLVED:
                found.append(
                    f"The range of {effect.label} is too short for its basis, which lacks "
                    f"{share:.0%} of the field's variance, so its sd and range are off. Raise k, "
                    "or use exact = true."
                )
    return found

"""The parametric bootstrap of a maximum likelihood fit: simulate from it, and refit in batches."""

from dataclasses import replace

import numpy as np

from jds.inference.batch import Job, fit_jobs, lengths, pad
from jds.inference.machine import Machine
from jds.inference.simulator import Simulator
from jds.model.problem import Problem
from jds.progress import Progress
from jds.results.estimates import Bootstrap, Maximum
from jds.results.resampling import bootstrap
from jds_kernels.summaries import Estimands, LogLinear, Reduction

_AT_ONCE = 100


def parametric_bootstrap(
    problem: Problem,
    point: Maximum,
    count: int,
    seed: int,
    machine: Machine,
    progress: Progress,
    warnings: list[str],
) -> Maximum | Bootstrap:
    simulate, values = (
        Simulator(problem, machine, new_effects=False, often=True),
        problem.values(point.estimate),
    )
    estimands, room = only_parameters(problem), None
    estimates, sound = np.zeros((count, len(values))), np.zeros(count, bool)
    for first in range(0, count, _AT_ONCE):
        progress("Resampling", first, count)
        jobs = {}
        for index in range(first, min(first + _AT_ONCE, count)):
            survey = simulate(values, point.included, [seed, index]).survey
            if survey._samples["count"].any():
                target = replace(problem.target, data=problem.population.arrays.of(survey))
                jobs[index] = Job(target, estimands, (seed, index))
        if jobs:
            room = np.max([lengths(job) for job in jobs.values()], axis=0) if room is None else room
            found = fit_jobs(
                [pad(job, room) for job in jobs.values()],
                Reduction(None, 0.95),
                1,
                machine,
                _AT_ONCE,
            )
            estimates[list(jobs)] = [result["columns"][0] for result in found]
            sound[list(jobs)] = [result["converged"] for result in found]
    values = problem.values(estimates)
    external = [parameter.external for parameter in problem.parameters]
    noise = np.random.default_rng([seed, 5]).normal(size=values.shape) * problem.target.scale
    return bootstrap(
        problem, point, values + external * noise, np.zeros((count, 0), bool), sound, {}, warnings
    )


def only_parameters(problem: Problem) -> Estimands:
    size = len(problem.names)
    nothing = LogLinear(np.zeros((1, size, 1)), np.zeros((1, 1)), np.zeros(size, int))
    return Estimands(
        problem.reporting, nothing, np.zeros((0, 1)), None, np.bool_(problem.population.is_local)
    )

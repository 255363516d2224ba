"""A scenario's replicates: simulated, fitted by each model, and reduced to records."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from jds.errors import validated
from jds.inference.batch import lengths, pad
from jds.inference.machine import Machine
from jds.model.spec import Model
from jds.model.truth import as_design, generating_model
from jds.study.batches import Fitter, Record, estimands
from jds.study.many import entropy_of
from jds.study.simulation import Simulator
from jds.survey.survey import Survey

_PILOTS = 12
_HEADROOM = 1.2
# Small enough that little is lost to a crash, and large enough to keep the device busy.
_MOST_IN_THREADS, _MOST_VMAPPED = 50, 2048


class Scenario:
    """A design, the model that generates surveys on it, and that model's true values by name."""

    @validated
    def __init__(self, design: Survey, model: Model, truth: dict[str, float]) -> None:
        generating_model(design, model, truth)
        self.design, self.model, self.truth = as_design(design, truth), model, truth

    def _simulator(self, machine: Machine) -> Simulator:
        problem, reported = generating_model(self.design, self.model, self.truth)
        return Simulator(problem, reported, np.zeros(0, bool), machine)

    def _true_values(self) -> dict[str, float]:
        """Of the parameters, densities and abundances."""
        problem, reported = generating_model(self.design, self.model, self.truth)
        names, found = estimands(self.design, problem)
        return (
            dict(zip(names, found(problem.values(reported)[None], True)[0].tolist(), strict=True))
            | self.truth
        )


@dataclass
class Replicates:
    """All that a worker needs to run any replicates of one scenario."""

    name: str
    scenario: Scenario
    fitters: dict[str, Fitter]
    seed: int
    machine: Machine
    room: dict[str, np.ndarray] = field(default_factory=dict)
    lanes: int = 1

    def truths(self) -> dict[str, dict[str, float]]:
        """By model, for its quantities. An effect that the scenario lacks is zero."""
        known, result = self.scenario._true_values(), {}
        for name, fitter in self.fitters.items():
            prepared = fitter.prepare(self.scenario.design, [])
            effects = {p.name: 0.0 for p in prepared.problem.parameters if p.is_effect}
            result[name] = {q: (effects | known).get(q, np.nan) for q in prepared.quantities}
        return result

    def effects(self) -> set[str]:
        problems = (
            fitter.prepare(self.scenario.design, []).problem for fitter in self.fitters.values()
        )
        return {
            p.name
            for problem in problems
            for p in problem.parameters
            if p.is_effect and not p.positive
        }

    def plan(self, replicates: int, memory_gb: float) -> None:
        """Choose one shape for the replicates, from pilot surveys, and how many go in a chunk."""
        simulate = self.scenario._simulator(self.machine)
        pilots = [
            simulate([self.seed, entropy_of(self.name), index, 1]) for index in range(_PILOTS)
        ]
        self.lanes = min(replicates, _MOST_VMAPPED if self.machine.vmapped else _MOST_IN_THREADS)
        for name, fitter in self.fitters.items():
            jobs = [fitter.prepare(survey, []).job for survey in (self.scenario.design, *pilots)]
            sizes = np.array([lengths(job) for job in jobs])
            # Half-octave steps let scenarios of about the same size share a compiled program.
            roomy = (
                np.ceil(2 ** (np.ceil(2 * np.log2(_HEADROOM * sizes.max(axis=0) + 1)) / 2) / 8) * 8
            )
            self.room[name] = np.where(np.ptp(sizes, axis=0), roomy, sizes[0]).astype(int)
            self.lanes = min(self.lanes, fitter.lanes(pad(jobs[0], self.room[name]), memory_gb))

    def run(self, indices: Sequence[int]) -> list[Record]:
        simulate = self.scenario._simulator(self.machine)
        entropies = [[self.seed, entropy_of(self.name), index, 0] for index in indices]
        surveys, records = [simulate(entropy) for entropy in entropies], []
        for name, fitter in self.fitters.items():
            batch = [fitter.prepare(*pair) for pair in zip(surveys, entropies, strict=True)]
            batch = [replace(one, job=pad(one.job, self.room[name])) for one in batch]
            for index, record in zip(indices, fitter.fit(batch, self.lanes), strict=True):
                records.append({"scenario": self.name, "model": name, "replicate": index} | record)
        return records

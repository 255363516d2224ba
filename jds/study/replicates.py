"""A scenario's replicates: simulated, fitted by each model, and reduced to records."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from jds.errors import validated
from jds.inference.batch import lengths, pad
from jds.inference.machine import Machine
from jds.model.build import build_problem
from jds.model.parameters import Parameter
from jds.model.spec import Model
from jds.model.truth import as_design, generating_model
from jds.settings import BATCHED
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
    typical: Survey | None = None  # a pilot survey, which gives every replicate its starting values

    def truths(self) -> dict[str, float]:
        """By quantity. An effect that a fitted model has and the scenario lacks is zero."""
        return {
            p.name: 0.0 for p in self.parameters() if p.is_effect
        } | self.scenario._true_values()

    def parameters(self) -> list[Parameter]:
        """Of all the fitted models. Any that cannot be built on the design is refused here."""
        # Without detections a conventional model has no rows; in two stages it has the samples.
        problems = (
            build_problem(
                self.scenario.design, f.model, f.method.replace("conventional", "two-stage")
            )
            for f in self.fitters.values()
        )
        return [parameter for problem in problems for parameter in problem.parameters]

    def plan(self, replicates: int, memory_gb: float) -> None:
        """Choose one shape for the replicates, from pilot surveys, and how many go in a chunk."""
        simulate = self.scenario._simulator(self.machine)
        pilots = [
            simulate([self.seed, entropy_of(self.name), index, 1]) for index in range(_PILOTS)
        ]
        self.lanes = min(replicates, _MOST_VMAPPED if self.machine.vmapped else _MOST_IN_THREADS)
        self.typical = sorted(pilots, key=lambda survey: len(survey._detections))[_PILOTS // 2]
        for name, fitter in self.fitters.items():
            if fitter.method not in BATCHED:
                continue
            prepared = fitter.prepare(self.typical, [])
            jobs = [prepared.given(survey, []).job for survey in (self.scenario.design, *pilots)]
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
            pairs = list(zip(surveys, entropies, strict=True))
            if fitter.method in BATCHED and self.typical:
                prepared = fitter.prepare(self.typical, [])
                batch = [prepared.given(*pair) for pair in pairs]
                found = fitter.fit(
                    [replace(one, job=pad(one.job, self.room[name])) for one in batch], self.lanes
                )
            else:
                found = [fitter.fit_alone(*pair) for pair in pairs]
            for index, record in zip(indices, found, strict=True):
                records.append({"scenario": self.name, "model": name, "replicate": index} | record)
        return records

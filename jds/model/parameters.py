"""Groups of parameters with their priors, and the map from a Target's values to what is reported.

A value is a standardised coefficient where the prior is the default, and the reported coefficient
where it is the user's. The priors are then independent, and the user's hold exactly as written.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jds.errors import InputError, listing, suggestion
from jds.model.design import Design
from jds.model.distributions import Distribution
from jds.model.formula import same_term
from jds.model.standardise import nearly_collinear, refuse_collinear, standard_basis
from jds.survey.corrections import Multiplier
from jds.survey.table import Table

_FEW_DETECTIONS = 5


class Parameter(NamedTuple):
    name: str
    term: str  # the term that it belongs to, such as "density.State"
    prior: Distribution
    is_default: bool
    prior_text: str
    start: float
    scale: float
    is_effect: bool  # zero means that it is absent
    positive: bool = False  # its value is the logarithm of what is reported
    unit: float = 1.0  # outside a formula, it is reported as its value times this
    external: bool = False  # known from another study: `prior` is of its value, for every method


class Defaults(NamedTuple):
    """The default priors of a linear predictor, and where its mean is first sought."""

    centre: float
    centre_sd: float
    effect_sd: float
    start: float


@dataclass
class GivenPriors:
    """The user's priors. It remembers the names asked for, to catch those that match none."""

    by_name: Mapping[str, Distribution]
    asked: list[str] = field(default_factory=list)

    def find(self, part: str, *labels: str) -> Distribution | None:
        """The prior under the first of a part's labels that has one. "" is the whole part."""
        self.asked += [f"{part}.{label}" if label else part for label in labels]
        for label in labels:
            for name, prior in self.by_name.items():
                if _means(name, part, label):
                    return prior
        return None

    def refuse_unused(self) -> None:
        known = [name.partition(".")[::2] for name in self.asked]
        for name in self.by_name:
            if not any(_means(name, part, label) for part, label in known):
                hint = suggestion(name, self.asked)
                raise InputError(
                    f"The prior for {name!r} matches no parameter of the model. {hint}"
                )


class Predictor:
    """A formula on the surveyed samples, as `matrix @ values + offset`."""

    def __init__(
        self, design: Design, table: Table, defaults: Defaults, given: GivenPriors
    ) -> None:
        self.design = design
        self.raw, self.offset = design.evaluate(table)
        refuse_collinear(design, table, self.raw)
        standard = standard_basis(design, table, self.raw)
        part, carrier = design.part, design.carrier
        blocks = [block for block in design.blocks for _ in design.names[block.columns]]
        own = [given.find(part, n, b.label, "") for n, b in zip(design.names, blocks, strict=True)]
        to_values = np.where([[prior is not None] for prior in own], standard, np.eye(len(own)))
        self.basis = np.linalg.solve(to_values.T, standard.T).T
        self.matrix = self.raw @ self.basis
        self._standard = standard

        shift = float(self.offset.mean())
        starts = to_values @ [(defaults.start - shift) * (block == carrier) for block in blocks]
        self.parameters = []
        for index, (name, block, prior) in enumerate(zip(design.names, blocks, own, strict=True)):
            if block == carrier:
                default = Distribution("Normal", (defaults.centre - shift, defaults.centre_sd))
                reading = "at the mean of the covariates"
            else:
                default = Distribution("Normal", (0.0, defaults.effect_sd))
                kinds = {variable in design.levels for variable in block.term}
                words = {True: "for each level", False: "per sd of the covariate"}
                reading = ", ".join(words[kind] for kind in sorted(kinds, reverse=True))
            scale = abs(to_values[index, index])
            self.parameters.append(
                Parameter(
                    f"{part}.{name}",
                    f"{part}.{block.label}",
                    prior or default,
                    prior is None,
                    str(prior) if prior else f"default: {default} {reading}",
                    _inside(starts[index], prior or default, scale),
                    scale,
                    block != carrier,
                )
            )

    def warnings(self, table: Table, counts: np.ndarray) -> list[str]:
        """Where the data say too little to set a coefficient."""
        design, found = self.design, []
        for variable, levels in design.levels.items():
            seen = counts @ design.encode(variable, table)
            if scarce := [
                f"{levels[i]} ({seen[i]:.0f})" for i in np.flatnonzero(seen < _FEW_DETECTIONS)
            ]:
                found.append(
                    f"Levels of {variable.label} have almost no detections: {listing(scarce)}. The "
                    f"prior, more than the data, sets their effect on {design.part}, and maximum "
                    "likelihood may give none. Consider merging levels."
                )
        if alike := nearly_collinear(design, self.raw @ self._standard):
            found.append(
                f"In the {design.part} formula, {listing(alike)} is nearly collinear with earlier "
                "terms, so priors sway it. Centre covariates with scale(), or use poly() for "
                "powers."
            )
        return found


def positive_parameter(
    name: str, default: Distribution, start: float, given: GivenPriors, is_effect: bool = False
) -> Parameter:
    prior = given.find(*name.split(".", 1))
    if prior and prior.support[0] < 0:
        raise InputError(
            f"{name} is positive, but its prior {prior} allows negative values. Use one such as "
            "HalfNormal, LogNormal, Gamma, or a Uniform from 0 or more."
        )
    text = str(prior) if prior else f"default: {default}"
    value = math.log(_inside(start, prior or default, 1.0))
    return Parameter(
        name, name, prior or default, prior is None, text, value, 1.0, is_effect, positive=True
    )


def coefficient(name: str, term: str, sd: float, unit: float, given: GivenPriors) -> Parameter:
    """One that belongs to no formula. Its default prior is Normal(0, sd) in the given unit."""
    part, label = name.split(".", 1)
    if prior := given.find(part, label, term):
        return Parameter(
            name, name, prior, False, str(prior), _inside(0, prior, unit), unit / 10, True
        )
    text = f"default: {Distribution('Normal', (0.0, sd * unit))}, where the shape is proper"
    return Parameter(
        name, name, Distribution("Normal", (0.0, sd)), True, text, 0.0, 0.1, True, unit=unit
    )


def multiplier_parameter(known: Multiplier) -> Parameter:
    """Log-normal about its estimate."""
    law = math.log(known.estimate), known.log_sd
    text = f"{Distribution('LogNormal', law)}, from its estimate and se"
    prior = Distribution("Normal", law)
    return Parameter(
        known.label,
        "",
        prior,
        True,
        text,
        law[0],
        law[1],
        is_effect=False,
        positive=True,
        external=True,
    )


def reporting_basis(parameters: Sequence[Parameter], predictors: Sequence[Predictor]) -> np.ndarray:
    names, basis = [p.name for p in parameters], np.diag([float(p.unit) for p in parameters])
    for predictor in predictors:
        own = [names.index(parameter.name) for parameter in predictor.parameters]
        basis[np.ix_(own, own)] = predictor.basis
    return basis


def _means(name: str, part: str, label: str) -> bool:
    own_part, _, own_label = name.strip().partition(".")
    return own_part == part and same_term(own_label, label)


def _inside(start: float, prior: Distribution, scale: float) -> float:
    lower, upper = prior.support
    margin = 0.1 * min(upper - lower, scale)
    return float(np.clip(start, lower + margin, upper - margin))

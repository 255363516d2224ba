"""Groups of parameters with their priors, and the map from a Target's values to what is reported.

A value is a standardised coefficient where the prior is the default, and the reported coefficient
where it is the user's. The priors are then independent, and the user's hold exactly as written.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jds.errors import InputError, suggestion
from jds.model.distributions import Distribution
from jds.model.formula import same_term
from jds.survey.corrections import Multiplier
from jds_kernels.links import FISHER, IDENTITY, LOG, LOGIT, linked
from jds_kernels.priors import FLAT

_BOUNDS = {
    LOG: (0, math.inf, "positive", "HalfNormal, LogNormal, Gamma, or a Uniform from 0 or more"),
    LOGIT: (0, 1, "a probability", "Beta, or a Uniform within 0 to 1"),
    FISHER: (-1, 1, "a correlation", "Uniform(-1, 1)"),
}


class Parameter(NamedTuple):
    name: str
    term: str  # the term that it belongs to, such as "density.State"
    prior: Distribution
    is_default: bool
    prior_text: str
    start: float
    scale: float
    is_effect: bool  # zero means that it is absent
    link: int = IDENTITY  # its value is what is reported under this link
    unit: float = 1.0  # outside a formula, it is reported as its value times this
    external: bool = False  # known from another study: `prior` is of its value, for every method
    latent: bool = False  # a level of a random effect, or a coefficient of a smooth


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


def bounded_parameter(
    name: str,
    default: Distribution,
    start: float,
    given: GivenPriors,
    *,
    link: int = LOG,
    term: str | None = None,
    is_effect: bool = False,
) -> Parameter:
    """A positive parameter, a probability or a correlation, by its `link`."""
    prior, (lowest, highest, kind, examples) = given.find(*name.split(".", 1)), _BOUNDS[link]
    if prior and not lowest <= prior.support[0] < prior.support[1] <= highest:
        raise InputError(
            f"{name} is {kind}, but its prior {prior} allows other values. Use one such as "
            f"{examples}."
        )
    text = str(prior) if prior else f"default: {default}"
    value = float(linked(np.float64(inside(start, prior or default, start or 1.0)), np.array(link)))
    return Parameter(
        name, term or name, prior or default, prior is None, text, value, 1.0, is_effect, link
    )


def free_parameter(name: str, default: Distribution, scale: float, given: GivenPriors) -> Parameter:
    """One that may be any number. Its search starts at its default prior's centre."""
    prior = given.find(*name.split(".", 1))
    text = str(prior) if prior else f"default: {default}"
    start = inside(default.arguments[0], prior or default, scale)
    return Parameter(name, name, prior or default, prior is None, text, start, scale, False)


def latent_parameter(name: str) -> Parameter:
    return Parameter(name, "", Distribution(FLAT, ()), True, "", 0.0, 1.0, False, latent=True)


def coefficient(name: str, term: str, sd: float, unit: float, given: GivenPriors) -> Parameter:
    """One that belongs to no formula. Its default prior is Normal(0, sd) in the given unit."""
    part, label = name.split(".", 1)
    if prior := given.find(part, label, term):
        return Parameter(
            name, name, prior, False, str(prior), inside(0, prior, unit), unit / 10, True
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
        link=LOG,
        external=True,
    )


def _means(name: str, part: str, label: str) -> bool:
    own_part, _, own_label = name.strip().partition(".")
    return own_part == part and same_term(own_label, label)


def inside(start: float, prior: Distribution, scale: float) -> float:
    lower, upper = prior.support
    margin = 0.1 * min(upper - lower, scale)
    return float(np.clip(start, lower + margin, upper - margin))

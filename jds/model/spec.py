"""The Model: what the user asks for, before it meets any data."""

import copy
from typing import Annotated, Any, Literal

import pydantic

from jds.errors import InputError, validated
from jds.model.distributions import parse_distribution
from jds.model.formula import parse_formula
from jds_kernels.detection.adjustments import Series
from jds_kernels.detection.blur import Error
from jds_kernels.detection.keys import Key
from jds_kernels.detection.observers import Link
from jds_kernels.effects.mixing import Mixture
from jds_kernels.likelihoods.traits import Law

_Chance = Annotated[float, pydantic.Field(gt=0, lt=1)]
_Orders = Annotated[list[Annotated[int, pydantic.Field(ge=1, le=12)]], pydantic.Field(min_length=1)]
_MOST_BY_AIC = 5


Family = Literal["poisson", "negative-binomial", "zero-inflated-poisson", "binomial"]
_Terms = bool | list[str]
_INDIVIDUAL = (("individual",), ("object",))


class Model:
    """A model of detection and abundance, or with `select` a set of them.

    Args:
        key: "half-normal", "hazard-rate", "exponential" or "uniform".
        detection: Formula for the log scale of the key, or without distances for the logit of
            detection on one occasion.
        density: Formula for log density, or without areas for the log number at a site.
        shape: Formula for the log shape of the hazard-rate key.
        size: Formula for log(mean cluster size - 1), where the survey has clusters.
        availability: With time removal, formula for the logit of showing in one unit of time.
        observers: Formula for each of two observers' chances, in distance, observer and covariates.
        link: Of that formula: "logit", "probit" or "log".
        independence: Of the observers: "full", or "point" for on the line alone, with the key.
        pool_observers: Use only the distances of what either saw.
        family: Of abundance: "poisson", "negative-binomial" or "zero-inflated-poisson"; or
            "binomial", which makes the total N of a distance survey a parameter.
        coverage: The column of route lengths, where longer routes cover more of a site.
        individual: The distribution of each covariate of the animals: "normal", "log-normal",
            "categorical", or a list of its levels.
        error: Of the recorded distances: "additive" or "multiplicative".
        adjustment: Its "series" ("cosine", "hermite" or "polynomial") and "orders": a list, or
            "aic" to have their number chosen, by AIC or by the jump as the method has it.
        priors: Distributions such as "Normal(0, 1)", by coefficient, term or part.
        select: What is chosen among: "key", "link" and "family" (lists); "detection", "density",
            "availability" and "observers" (True or a list of terms); "adjustment" (True for the
            number of its orders); and "prior_inclusion" (one probability, or some by name).
    """

    @validated
    def __init__(
        self,
        key: Key = "half-normal",
        detection: str = "1",
        density: str = "1",
        *,
        shape: str = "1",
        size: str = "1",
        availability: str = "1",
        observers: str | None = None,
        link: Link = "logit",
        independence: Literal["full", "point"] = "full",
        pool_observers: bool = False,
        family: Family = "poisson",
        coverage: str | None = None,
        individual: dict[str, Law | list[str | int]] | None = None,
        error: Error | None = None,
        adjustment: dict[str, Any] | None = None,
        priors: dict[str, str] | None = None,
        select: dict[str, Any] | None = None,
    ) -> None:
        given: dict[str, Any] = locals() | {"priors": priors or {}}
        self._settings: dict[str, Any] = {name: x for name, x in given.items() if name != "self"}
        texts = {
            part: given[part] for part in ("detection", "density", "shape", "size", "availability")
        }
        texts["observers"] = observers or "distance"
        self._formulas = {part: parse_formula(text, part) for part, text in texts.items()}
        self._priors = {
            name: parse_distribution(text, name) for name, text in (priors or {}).items()
        }
        self._selection = None if select is None else Selection(**select)
        keys = (self._selection and self._selection.options["key"]) or (key,)
        self._series = None if adjustment is None else _Series(keys[0], **adjustment)
        groupings = self._formulas["detection"].groupings
        self._of_individual = next(
            (g for g in groupings if g.is_intercept and g.columns in _INDIVIDUAL), None
        )
        if not self._formulas["shape"].is_constant and "hazard-rate" not in keys:
            raise InputError('Only the hazard-rate key has a shape. Use key = "hazard-rate".')
        if "uniform" in (key, *keys) and {key, *keys} != {"uniform"}:
            raise InputError(
                "The uniform key has no scale, so select cannot swap it for another. Fit it apart."
            )
        if key == "uniform" and (error or not self._formulas["detection"].is_constant):
            raise InputError(
                "The uniform key has no scale for a detection formula or an error to act on. Use "
                "another key."
            )
        if self._series and (error or self._of_individual):
            raise InputError(
                "Adjustments cannot go with an error or an effect of the individual. Remove one."
            )
        if self._selection and self._selection.adjustment and not self._series:
            raise InputError(
                "select chooses adjustments, but the model has none. Give it an adjustment."
            )
        if self._series and self._series.is_chosen:
            self._selection = Selection(**(select or {}) | {"adjustment": True})

    def _changed(self) -> dict[str, Any]:
        """The arguments that are not at their defaults."""
        defaults = Model()._settings
        return {name: value for name, value in self._settings.items() if value != defaults[name]}

    def _refuse(self, settings: tuple[str, ...], reason: str) -> None:
        """If any of them is given, or offered to select."""
        used = {
            *self._changed(),
            *(name for name, x in (self._settings["select"] or {}).items() if x),
        }
        for name in settings:
            if name in used:
                raise InputError(
                    f"The model's setting {name!r} does not apply {reason}. Remove it."
                )

    def to_dict(self) -> dict[str, Any]:
        """The arguments, so that `Model(**model.to_dict())` is the same model."""
        return copy.deepcopy(self._settings)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._settings == other._settings

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in self._changed().items())
        return f"Model({', '.join(given)})"


class Selection:
    """The `select` argument of a Model."""

    @validated
    def __init__(
        self,
        key: list[Key] | None = None,
        link: list[Link] | None = None,
        family: list[Mixture] | None = None,
        detection: _Terms = False,
        density: _Terms = False,
        availability: _Terms = False,
        observers: _Terms = False,
        adjustment: bool = False,
        prior_inclusion: _Chance | dict[str, _Chance] = 0.5,
    ) -> None:
        options: dict[str, Any] = {"key": key, "link": link, "family": family}
        self.options = {name: tuple(dict.fromkeys(x or [])) for name, x in options.items()}
        self.terms = {"detection": detection, "density": density}
        self.terms |= {"availability": availability, "observers": observers}
        self.adjustment, self.prior_inclusion = adjustment, prior_inclusion


class _Series:
    """The `adjustment` argument of a Model."""

    @validated
    def __init__(self, key: Key, series: Series, orders: _Orders | Literal["aic"] = "aic") -> None:
        self.name, self.is_chosen = series, orders == "aic"
        # The first term of each series resembles the key itself, unless that is flat.
        step = 1 if series == "cosine" else 2
        usual = range(step * (1 if key == "uniform" else 2), 99, step)[:_MOST_BY_AIC]
        self.orders = tuple(usual if orders == "aic" else sorted(set(orders)))
        if any(order % step for order in self.orders):
            raise InputError(f"The {series} series takes even orders, not {orders}.")

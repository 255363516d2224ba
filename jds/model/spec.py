"""The Model: what the user asks for, before it meets any data."""

import copy
from typing import Annotated, Any, Literal

import pydantic

from jds.errors import InputError, validated
from jds.model.distributions import parse_distribution
from jds.model.formula import parse_formula
from jds_kernels.detection.adjustments import Series
from jds_kernels.detection.keys import Key

_Chance = Annotated[float, pydantic.Field(gt=0, lt=1)]
_Orders = Annotated[list[Annotated[int, pydantic.Field(ge=1, le=12)]], pydantic.Field(min_length=1)]
_MOST_BY_AIC = 5


class Model:
    """An integrated distance sampling model, or with `select` a set of them.

    Args:
        key: "half-normal", "hazard-rate", "exponential" or "uniform".
        detection: Formula for the log scale of the key.
        density: Formula for log density. It may hold one site effect, as in `(1 | site)`.
        shape: Formula for the log shape of the hazard-rate key.
        size: Formula for log(mean cluster size - 1), where the survey has clusters.
        family: The distribution of counts.
        adjustment: Its "series" ("cosine", "hermite" or "polynomial") and "orders": a list, or
            "aic" to have their number chosen, by AIC or by the jump as the method has it.
        priors: Distributions such as "Normal(0, 1)", by coefficient, term or part.
        select: What is chosen among: "key" (a list), "detection" and "density" (True or a list of
            terms), "adjustment" (True for the number of its orders), and "prior_inclusion" (one
            probability, or some by name).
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
        family: Literal["poisson"] = "poisson",
        adjustment: dict[str, Any] | None = None,
        priors: dict[str, str] | None = None,
        select: dict[str, Any] | None = None,
    ) -> None:
        formulas = {"detection": detection, "density": density, "shape": shape, "size": size}
        self._settings: dict[str, Any] = {"key": key, **formulas, "family": family}
        self._settings |= {"adjustment": adjustment, "priors": priors or {}, "select": select}
        self._formulas = {part: parse_formula(text, part) for part, text in formulas.items()}
        self._priors = {
            name: parse_distribution(text, name) for name, text in (priors or {}).items()
        }
        self._selection = None if select is None else Selection(**select)
        self._keys = (self._selection and self._selection.keys) or (key,)
        self._series = None if adjustment is None else _Series(self._keys[0], **adjustment)
        if not self._formulas["shape"].is_constant and "hazard-rate" not in self._keys:
            raise InputError('Only the hazard-rate key has a shape. Use key = "hazard-rate".')
        if "uniform" in (key, *self._keys) and {key, *self._keys} != {"uniform"}:
            raise InputError(
                "The uniform key has no scale, so select cannot swap it for another. Fit it apart."
            )
        if key == "uniform" and not self._formulas["detection"].is_constant:
            raise InputError(
                "The uniform key has no scale for a detection formula to act on. Use another key."
            )
        if self._selection and self._selection.adjustment and not self._series:
            raise InputError(
                "select chooses adjustments, but the model has none. Give it an adjustment."
            )
        if self._series and self._series.is_chosen:
            self._selection = Selection(**(select or {}) | {"adjustment": True})

    def to_dict(self) -> dict[str, Any]:
        """The arguments, so that `Model(**model.to_dict())` is the same model."""
        return copy.deepcopy(self._settings)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._settings == other._settings

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in self._settings.items() if value)
        return f"Model({', '.join(given)})"


class Selection:
    """The `select` argument of a Model."""

    @validated
    def __init__(
        self,
        key: list[Key] | None = None,
        detection: bool | list[str] = False,
        density: bool | list[str] = False,
        adjustment: bool = False,
        prior_inclusion: _Chance | dict[str, _Chance] = 0.5,
    ) -> None:
        self.keys = tuple(dict.fromkeys(key or []))
        self.terms = {"detection": detection, "density": density}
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

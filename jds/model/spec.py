"""The Model: what the user asks for, before it meets any data."""

from typing import Annotated, Any, Literal

import pydantic

from jds.errors import InputError, refuse_unknown, validated
from jds.model.distributions import parse_distribution
from jds.model.formula import parse_formula

KeyName = Literal["half-normal", "hazard-rate", "exponential"]
_Chance = Annotated[float, pydantic.Field(gt=0, lt=1)]


class Model:
    """An integrated distance sampling model, or with `select` a set of them.

    Args:
        key: "half-normal", "hazard-rate" or "exponential".
        detection: Formula for the log scale of the key.
        density: Formula for log density. It may hold one site effect, as in `(1 | site)`.
        shape: Formula for the log shape of the hazard-rate key.
        size: Formula for log(mean cluster size - 1), where the survey has clusters.
        family: The distribution of counts.
        priors: Distributions such as "Normal(0, 1)", by coefficient, term or part.
        select: What the reversible jump chooses among: "key" (a list), "detection" and "density"
            (True or a list of terms), and "prior_inclusion" (one probability, or some by name).
    """

    @validated
    def __init__(
        self,
        key: KeyName = "half-normal",
        detection: str = "1",
        density: str = "1",
        *,
        shape: str = "1",
        size: str = "1",
        family: Literal["poisson"] = "poisson",
        priors: dict[str, str] | None = None,
        select: dict[str, Any] | None = None,
    ) -> None:
        self._settings: dict[str, Any] = {
            "key": key,
            "detection": detection,
            "density": density,
            "shape": shape,
            "size": size,
            "family": family,
            "priors": priors or {},
            "select": select,
        }
        self._formulas = {
            part: parse_formula(self._settings[part], part)
            for part in ("detection", "density", "shape", "size")
        }
        self._priors = {
            name: parse_distribution(text, name) for name, text in (priors or {}).items()
        }
        refuse_unknown(
            select or {}, ["key", "detection", "density", "prior_inclusion"], "entry of select"
        )
        self._selection = None if select is None else Selection(**select)
        self._keys = (self._selection and self._selection.keys) or (key,)
        if not self._formulas["shape"].is_constant and "hazard-rate" not in self._keys:
            raise InputError('Only the hazard-rate key has a shape. Use key = "hazard-rate".')

    def to_dict(self) -> dict[str, Any]:
        """The arguments, so that `Model(**model.to_dict())` is the same model."""
        select = self._selection and self._selection.to_dict()
        return self._settings | {"priors": dict(self._settings["priors"]), "select": select}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in self.to_dict().items() if value)
        return f"Model({', '.join(given)})"


class Selection:
    """The `select` argument of a Model."""

    @validated
    def __init__(
        self,
        key: list[KeyName] | None = None,
        detection: bool | list[str] = False,
        density: bool | list[str] = False,
        prior_inclusion: _Chance | dict[str, _Chance] = 0.5,
    ) -> None:
        self.keys = tuple(dict.fromkeys(key or []))
        self.terms = {"detection": detection, "density": density}
        self.prior_inclusion = prior_inclusion

    def to_dict(self) -> dict[str, Any]:
        return {"key": list(self.keys), **self.terms, "prior_inclusion": self.prior_inclusion}

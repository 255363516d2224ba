"""TOML configs, whose sections hold the arguments of `read_survey`, `Model` and `fit`."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jds.errors import InputError, refuse_unknown
from jds.fitting import fit
from jds.model.spec import Model
from jds.results.fit import Fit
from jds.survey.files import read_text
from jds.survey.read import read_survey
from jds.survey.survey import Survey

_SECTIONS = ("survey", "model", "select", "priors", "fit")


class Config:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self.sections = tomllib.loads(read_text(path, []))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from None
        with self.naming():
            refuse_unknown(self.sections, _SECTIONS, "section")
            for name, section in self.sections.items():
                if not isinstance(section, dict):
                    raise InputError(
                        f"{name} must be a section. Write [{name}] above its settings."
                    )

    def survey(self, data: Path | None) -> Survey:
        settings = dict(self.sections.get("survey", {}))
        if isinstance(settings.get("file"), str):
            settings["file"] = self.path.parent / settings["file"]
        with self.naming():
            return read_survey(**settings | ({"file": data} if data else {}))

    def model(self) -> Model:
        settings = dict(self.sections.get("model", {}))
        settings |= {
            name: self.sections[name] for name in ("select", "priors") if name in self.sections
        }
        if isinstance(settings.get("priors"), dict):
            settings["priors"] = _dotted(settings["priors"])
        if isinstance(chances := settings.get("select", {}), dict) and isinstance(
            chances.get("prior_inclusion"), dict
        ):
            settings["select"] = chances | {"prior_inclusion": _dotted(chances["prior_inclusion"])}
        with self.naming():
            return Model(**settings)

    def fit(self, data: Path | None, **overrides: Any) -> Fit:
        """Overrides that are None leave the config's setting."""
        model, survey = self.model(), self.survey(data)
        settings = self.sections.get("fit", {}) | {
            k: v for k, v in overrides.items() if v is not None
        }
        with self.naming():
            return fit(**settings | {"survey": survey, "model": model})

    @contextmanager
    def naming(self) -> Iterator[None]:
        """Put the config's name on a message that does not name a row of the data."""
        try:
            yield
        except InputError as error:
            raise error if ", row" in str(error) else InputError(f"{self.path}: {error}") from None


def _dotted(table: dict[str, Any]) -> dict[str, Any]:
    """TOML nests a key such as density.Intercept unless it is quoted; undo that."""
    flat = {}
    for name, value in table.items():
        inner = _dotted(value) if isinstance(value, dict) else {"": value}
        flat |= {f"{name}.{rest}".removesuffix("."): leaf for rest, leaf in inner.items()}
    return flat

"""Which column of the table plays which role."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jds.errors import InputError, refuse_unknown
from jds.survey.table import Table

_DEFAULTS = {
    "region": "Region.Label",
    "area": "Area",
    "sample": "Sample.Label",
    "effort": "Effort",
    "distance": "distance",
    "distbegin": "distbegin",
    "distend": "distend",
    "size": "size",
    "species": "species",
    "angle": "",
}


@dataclass(frozen=True)
class Columns:
    """Names in the table; None where the table has no such column."""

    sample: tuple[str, ...]
    region: str | None
    area: str | None
    effort: str | None
    distance: str | None
    distbegin: str | None
    distend: str | None
    size: str | None
    species: str | None
    angle: str | None
    counts: tuple[str, ...] = ()
    bins_cut: int = 0  # the columns of counts that left truncation removed
    chosen_species: str | None = None


def find_columns(table: Table, given: Mapping[str, str | list[str]], notes: list[str]) -> Columns:
    """A role given as "" has no column, whatever the table holds."""
    refuse_unknown(given, list(_DEFAULTS), "entry of columns")
    found: dict[str, list[str]] = {}
    for role, default in _DEFAULTS.items():
        named = given.get(role, _lookalike(table, default))
        names = [named] if isinstance(named, str) else named
        if len(names) > 1 and role != "sample":
            raise InputError(f"columns gives several names for {role}. Only sample takes a list.")
        found[role] = [table.require(name) for name in names if name]
    if "area" not in given and not found["region"] and found["area"] not in ([], ["Area"]):
        notes.append(
            f"The column {found['area'][0]!r} was read as a covariate. If it is the size of the "
            f'study area, say columns = {{ area = "{found["area"][0]}" }}.'
        )
        found["area"] = []
    sample = tuple(found.pop("sample"))
    single: dict[str, Any] = {role: names[0] if names else None for role, names in found.items()}
    return Columns(sample, **single)


def _lookalike(table: Table, default: str) -> str:
    """The default name, or its like in other letter case or with _ or a space for the dot."""
    spellings = (default.replace(".", mark) for mark in (".", "_", " ", ""))
    return next(filter(None, map(table.find, spellings)), "")

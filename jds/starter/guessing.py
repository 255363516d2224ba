"""`jds init`: a commented config from a file's columns."""

import json
import os
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from jds.errors import InputError, listing
from jds.survey.columns import find_columns
from jds.survey.files import read_table
from jds.survey.survey import WITH_DISTANCES
from jds.survey.table import Table

GUESS = "# CHECK:"
_OTHER_NAMES = {
    "sample": ("transect", "point", "line", "station", "segment", "plot", "site", "sample"),
    "effort": ("length", "line_length", "transect_length", "visits"),
    "distance": ("dist", "perp_distance", "perpendicular_distance", "distance_m"),
    "region": ("stratum", "region"),
}


def guess_config(data: Path, folder: Path, protocol: str | None, transect: str | None) -> str:
    """Every guess that the numbers depend on is marked."""
    table, lines = (
        read_table(data)[0],
        [
            "# From the columns of the survey's file. Settle each line marked CHECK, then run "
            "jds check.",
            "",
            "[survey]",
        ],
    )
    lines.append(_setting("file", Path(os.path.relpath(data, folder)).as_posix()))
    usual = find_columns(table, {}, [], "double-observer")
    alike = {
        role: next(filter(None, map(table.find, names)), "") for role, names in _OTHER_NAMES.items()
    }
    named = {role: name for role, name in alike.items() if name and not getattr(usual, role)}
    distance, series = usual.distance or usual.distend or named.get("distance"), _series(table)
    found = protocol or _protocol(table, bool(distance), series)
    lines.append(
        _setting(
            "protocol",
            found,
            None if protocol or found == "distance" else "guessed; see docs/data.md for the others",
        )
    )
    used = {name for name in (*vars(usual).values(), *usual.sample) if isinstance(name, str)}
    if found in WITH_DISTANCES:
        lines += _of_distances(
            table, distance, usual.effort or named.get("effort"), transect, found
        )
    else:
        named = {role: name for role, name in named.items() if role in ("sample", "region")}
    if not distance and not (table.find("count") or table.find("history")):
        counts = next(
            (names for names in series.values() if all(_is_count(table, name) for name in names)),
            None,
        )
        if not counts:
            raise InputError(
                f"{data} has no column of distances, and no columns of counts such as y1, y2, y3. "
                f"Its columns are: {listing(table.columns, 30)}. Rename them, or start from jds "
                "example."
            )
        by_visit = {
            stem: names
            for stem, names in series.items()
            if names != counts and len(names) == len(counts)
        }
        lines.append(_setting("counts", counts, "a column for each visit, pass, history or bin"))
        lines += [_setting("visit_covariates", by_visit)] * bool(
            by_visit and found not in WITH_DISTANCES
        )
        used |= {name for names in (counts, *by_visit.values()) for name in names}
        if "sample" in named and len(table.levels(named["sample"])) < len(table):
            del named["sample"]
    if named:
        lines.append(_setting("columns", named, "guessed from their names"))
    others = [
        name
        for name in table.columns
        if name not in {*used, *named.values(), "count", "visit", "history", "interval"}
    ]
    lines += [
        "",
        "[model]",
        "# Covariates that the formulas may use:",
        *(f"#   {_describe(table, name)}" for name in others or []),
    ]
    if found in WITH_DISTANCES and not found.startswith("double"):
        lines.append('key = "half-normal"  # or "hazard-rate"')
    lines += [
        'observers = "distance"  # such as "distance * observer"'
        if found.startswith("double")
        else 'detection = "1"',
        'density = "1"  # such as "habitat + scale(elevation) + (1 | site)"',
        '# family = "negative-binomial"  # if the counts vary more than Poisson counts would',
        "",
        "# [select]  # to weigh each term of the formulas, and average over the choice",
        "# density = true",
        "",
        "[fit]",
    ]
    bare = found == "distance" and distance and not (usual.sample or "sample" in named)
    lines.append(
        'method = "conventional"  # no column labels the samples'
        if bare
        else 'method = "nuts"  # or "ml"'
    )
    return "\n".join([*lines, ""])


def _setting(name: str, value: Any, doubt: str | None = None) -> str:
    return f"{name} = {_toml(value)}" + (f"  {GUESS} {doubt}" if doubt else "")


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (
            f"{key if re.fullmatch('[A-Za-z_]+', key) else _toml(key)} = {_toml(x)}"
            for key, x in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _protocol(table: Table, has_distances: bool, series: dict[str, list[str]]) -> str:
    if has_distances:
        paired = table.find("observer") and table.find("detected")
        return (
            "double-observer"
            if paired
            else "distance-removal"
            if table.find("interval")
            else "distance"
        )
    if table.find("history"):
        return "capture-recapture"
    return "removal" if {"pass", "r"} & {stem.lower() for stem in series} else "repeated-counts"


def _of_distances(
    table: Table, distance: str | None, effort: str | None, transect: str | None, protocol: str
) -> list[str]:
    efforts = table.numbers(effort) if effort else np.ones(1)
    visits = bool((np.nan_to_num(efforts) % 1 == 0).all() and np.nanmax(efforts, initial=0) <= 10)
    guess = "point" if visits and not protocol.startswith("double") else "line"
    lines = [
        _setting(
            "transect",
            transect or guess,
            None if transect else 'guessed from the effort: "line" or "point"',
        )
    ]
    if distance:
        furthest = float(np.nanmax(np.abs(table.numbers(distance)), initial=0))
        lines.append(
            _setting(
                "truncation", furthest, "the largest distance; dropping the furthest 5% is usual"
            )
        )
    else:
        lines.append(f"# cutpoints = [0, 50, 100, 150]  {GUESS} the edges of the bins")
    if protocol == "distance-removal":
        count = len(table.levels(table.require("interval")))
        lines.append(_setting("durations", [1] * count, "the length of each time interval"))
    effort_unit = ', effort = "km"' * ((transect or guess) == "line")
    return [
        *lines,
        f'# units = {{ distance = "m"{effort_unit}, area = "km2" }}  {GUESS} without units, all '
        "share one unit of length",
    ]


def _series(table: Table) -> dict[str, list[str]]:
    """Columns whose names differ in a last number, by what comes before it."""
    found = defaultdict(list)
    for name in table.columns:
        if numbered := re.fullmatch(r"(.*?\D)[._ ]?\d+", name):
            found[numbered[1].rstrip("._ ")].append(name)
    return {stem: names for stem, names in found.items() if len(names) > 1}


def _is_count(table: Table, name: str) -> bool:
    return table.is_numeric(name) and all(
        re.fullmatch(r"\d+(\.0*)?", label) for label in table.levels(name)
    )


def _describe(table: Table, name: str) -> str:
    levels = table.levels(name)
    if table.is_numeric(name):
        return f"{name!r}: numbers from {levels[0]!r} to {levels[-1]!r}".replace("'", "")
    return f"{name!r}: levels {listing(map(repr, levels), 6)}"

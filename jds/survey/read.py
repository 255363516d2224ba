"""`read_survey`: files or DataFrames to a Survey."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from jds.errors import InputError, listing, validated
from jds.survey import distances, rows
from jds.survey.columns import Columns, find_columns
from jds.survey.corrections import Fraction, by_stratum, read_multiplier
from jds.survey.files import read_table
from jds.survey.joining import join_tables
from jds.survey.samples import gather_samples, sample_covariates
from jds.survey.survey import Survey, Transect
from jds.survey.table import Table, as_text, text_column
from jds.survey.units import read_units

_Source: TypeAlias = str | Path | pd.DataFrame


@validated
def read_survey(
    file: _Source | list[float],
    *,
    transect: Transect,
    truncation: float | tuple[float, float] | None = None,
    cutpoints: list[float] | None = None,
    units: dict[str, str] | None = None,
    columns: dict[str, str | list[str]] | None = None,
    counts: list[str] | None = None,
    factors: list[str] | None = None,
    species: str | int | None = None,
    fold: bool = False,
    strata: Literal["add", "average"] = "add",
    sample_fraction: Fraction | dict[str, Fraction] = 1.0,
    multipliers: dict[str, dict[str, Any]] | None = None,
    region_table: _Source | None = None,
    sample_table: _Source | None = None,
    observation_table: _Source | None = None,
    design: bool = False,
) -> Survey:
    """Read and validate a survey. Bad input raises InputError.

    Args:
        file: A CSV, .RData or .rds file or a DataFrame, with a row per detection and per sample
            without any. Or a bare list of distances.
        transect: "line" or "point".
        truncation: The furthest distance kept, or [nearest, furthest]. By default all are kept.
        cutpoints: Edges of distance bins. A distance on a cutpoint goes to the nearer bin.
        units: Unit names for "distance", "effort" (lines), "area" and "angle".
        columns: Column names by role, where they are not the usual ones.
        counts: For a table with one row per sample: the columns of counts, one per bin.
        factors: Columns of numbers to be read as levels.
        species: Keep only detections with this value in the species column. All effort stays.
        fold: Negative distances are the other side of the line.
        strata: Whether their abundances add (regions) or average, by effort (years).
        sample_fraction: The share of each strip or circle that was searched; may be by stratum.
        multipliers: By name, what density is divided by: its "estimate", and if known its "se"
            and "df". Each may be by stratum.
        region_table: The area of each stratum, if `file` lacks it.
        sample_table: The effort of each sample, if `file` holds only detections.
        observation_table: The sample of each object, if `file` lacks it.
        design: Read the samples alone, to simulate on. The table need have no detections.
    """
    table, notes = read_table(pd.DataFrame({"distance": file}) if isinstance(file, list) else file)
    if not len(table):
        raise InputError(f"{table.source} has no rows.")
    sources = {"region": region_table, "sample": sample_table, "observation": observation_table}
    if others := {
        role: _other(source, role, notes) for role, source in sources.items() if source is not None
    }:
        table = join_tables(table, others, columns or {})
    roles = find_columns(table, columns or {}, notes)
    if not roles.sample:
        table, roles = _without_labels(table, roles, one_per_row=counts is not None)
    declared = {table.require(name) for name in factors or []}
    regions = frozenset(filter(None, [roles.region]))
    table = replace(table, factors=table.factors | declared | regions, verbatim=regions)

    sample, samples = gather_samples(table, roles, transect)
    names = samples["region"].unique().tolist()
    samples["fraction"] = samples["region"].map(
        by_stratum(sample_fraction, names, "sample_fraction")
    )
    divisors = [
        m
        for name, given in (multipliers or {}).items()
        for m in read_multiplier(name, names, **given)
    ]
    has_lines = transect == "line" and bool(roles.sample)
    named_units = read_units(units or {}, transect, has_lines, has_area=bool(samples["area"].any()))
    warnings: list[str] = []
    if design:
        found = distances.none(len(table), truncation, cutpoints, counts)
    elif counts is None:
        wanted = rows.of_species(table, roles, species, warnings)
        exact = distances.exact_distances(table, roles, transect, fold, named_units.angle)
        found = distances.from_rows(table, roles, wanted, truncation, cutpoints, exact)
        notes += rows.row_notes(found, wanted, sample, truncation is None and cutpoints is None)
        warnings += rows.row_warnings(table, roles, found, sample)
    else:
        _check_wide(table, roles, sample, by_row=species is not None or fold)
        found = distances.from_counts(table, counts, truncation, cutpoints)
        samples.loc[~found.recorded, "effort"] = 0.0

    row = found.kept["row"].to_numpy()
    if not (design or len(row)):
        raise InputError(
            f"{table.source} has no detections between {found.truncation[0]:g} and "
            f"{found.truncation[1]:g}, so nothing can be estimated. Check the distances, their "
            "unit and the truncation."
        )
    detections = found.kept.drop(columns="row").reset_index(drop=True)
    detections.insert(0, "sample", sample[row])
    detected = np.isin(np.arange(len(table)), row)
    if roles.size and counts is None and not design:
        sizes = rows.sizes(table, roles.size, detected)[row]
        if (sizes > 1).any():
            detections["size"] = sizes
    samples["count"] = np.bincount(sample[row], detections["number"], len(samples)).astype(int)
    surveyed = samples["effort"].to_numpy() > 0
    _check_effort(table, roles, samples, detected & ~surveyed[sample])
    if not surveyed.all():
        notes.append(f"{(~surveyed).sum():,} samples have no effort or no counts: not surveyed.")

    covariates = sample_covariates(table, sample, detected, surveyed)
    varying = {
        n: table.labels(n)[row]
        for n in table.columns
        if n not in {*covariates.columns, roles.distance}
    }
    if counts and cutpoints:
        cut = int(np.searchsorted(cutpoints, found.truncation[0]))
        roles = replace(
            roles, counts=tuple(table.find(name) or name for name in counts), bins_cut=cut
        )
    roles = replace(roles, chosen_species=None if species is None else as_text(species))
    return Survey(
        transect,
        found.truncation,
        found.cutpoints,
        named_units,
        tuple(notes),
        tuple(warnings),
        samples,
        detections,
        covariates,
        Table(table.source, table.rows[row], varying),
        roles,
        tuple(divisors),
        strata,
    )


def _other(source: _Source, role: str, notes: list[str]) -> Table:
    table, own = read_table(source)
    notes += own
    return replace(table, source=f"The {role} table") if isinstance(source, pd.DataFrame) else table


def _without_labels(table: Table, roles: Columns, one_per_row: bool) -> tuple[Table, Columns]:
    """Rows of counts are numbered. Distances without any sign of a design stay a bare list."""
    if one_per_row:
        numbers = text_column(np.arange(len(table)), [str(row + 1) for row in range(len(table))])
        table = replace(table, columns={**table.columns, "Sample.Label": numbers})
        return table, replace(roles, sample=("Sample.Label",))
    if roles.effort or roles.area:
        raise InputError(
            f"{table.source} has no column 'Sample.Label'. Name the column that labels each line "
            f'or point: columns = {{ sample = "..." }}. Its columns are: '
            f"{listing(table.columns, 30)}."
        )
    return table, replace(roles, region=None)


def _check_wide(table: Table, roles: Columns, sample: np.ndarray, by_row: bool) -> None:
    if by_row:
        raise InputError("species and fold apply to rows of detections. Remove them, or counts.")
    table.refuse(
        np.bincount(sample)[sample] > 1,
        roles.sample[0],
        "these rows of counts share a label. If they are visits, add the visit's column to "
        "columns = { sample = [...] }.",
    )


def _check_effort(
    table: Table,
    roles: Columns,
    samples: pd.DataFrame,
    detected_without_effort: np.ndarray,
) -> None:
    table.refuse(
        detected_without_effort, roles.effort, "a detection was made with no effort. Correct it."
    )
    effort = samples.groupby("region")["effort"].sum()
    if not effort.all():
        raise InputError(
            f"{table.source}, column {roles.region!r}: no sample was surveyed in stratum "
            f"{listing(effort.index[effort == 0])}. Give its effort, or remove its rows."
        )

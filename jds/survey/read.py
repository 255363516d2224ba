"""`read_survey`: a CSV file or DataFrame to a Survey."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from jds.errors import InputError, listing, suggestion, validated
from jds.survey import distances
from jds.survey.columns import Columns, find_columns
from jds.survey.files import read_table
from jds.survey.samples import gather_samples, sample_covariates
from jds.survey.survey import Survey, Transect
from jds.survey.table import Table, as_text, group_rows, text_column
from jds.survey.units import read_units


@validated
def read_survey(
    file: str | Path | pd.DataFrame,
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
    design: bool = False,
) -> Survey:
    """Read and validate a survey. Bad input raises InputError.

    Args:
        file: A CSV file or a DataFrame, with a row per detection and per sample without any.
        transect: "line" or "point".
        truncation: The furthest distance kept, or [nearest, furthest]. By default all are kept.
        cutpoints: Edges of distance bins. A distance on a cutpoint goes to the nearer bin.
        units: Unit names for "distance", "effort" (lines), "area" and "angle".
        columns: Column names by role, where they are not the usual ones.
        counts: For a table with one row per sample: the columns of counts, one per bin.
        factors: Columns of numbers to be read as levels.
        species: Keep only detections with this value in the species column. All effort stays.
        fold: Negative distances are the other side of the line.
        design: Read the samples alone, to simulate on. The table need have no detections.
    """
    table, notes = read_table(file)
    if not len(table):
        raise InputError(f"{table.source} has no rows.")
    roles = find_columns(table, columns or {}, notes)
    if not roles.sample:
        table, roles = _number_samples(table, roles, one_per_row=counts is not None)
    declared = {table.require(name) for name in factors or []}
    strata = frozenset(filter(None, [roles.region]))
    table = replace(table, factors=table.factors | declared | strata, verbatim=strata)

    sample, samples = gather_samples(table, roles, transect)
    named_units = read_units(units or {}, transect, has_area=bool(samples["area"].any()))
    warnings: list[str] = []
    if design:
        found = distances.none(len(table), truncation, cutpoints, counts)
    elif counts is None:
        wanted = _of_species(table, roles, species, warnings)
        exact = distances.exact_distances(table, roles, transect, fold, named_units.angle)
        found = distances.from_rows(table, roles, wanted, truncation, cutpoints, exact)
        notes += _row_notes(found, wanted, sample, truncation is None and cutpoints is None)
        warnings += _row_warnings(table, roles, found, sample)
    else:
        if species is not None or fold:
            raise InputError(
                "species and fold apply to rows of detections. Remove them, or counts."
            )
        table.refuse(
            np.bincount(sample)[sample] > 1,
            roles.sample[0],
            "these rows of counts share a label. If they are visits, add the visit's column to "
            "columns = { sample = [...] }.",
        )
        found = distances.from_counts(table, counts, truncation, cutpoints)
        samples.loc[~found.recorded, "effort"] = 0.0

    row = found.kept["row"].to_numpy()
    detections = found.kept.drop(columns="row").reset_index(drop=True)
    detections.insert(0, "sample", sample[row])
    detected = np.isin(np.arange(len(table)), row)
    if roles.size and counts is None and not design:
        sizes = _sizes(table, roles.size, detected)[row]
        if (sizes > 1).any():
            detections["size"] = sizes
    samples["count"] = np.bincount(sample[row], detections["number"], len(samples)).astype(int)
    surveyed = samples["effort"].to_numpy() > 0
    if not (design or len(row)):
        raise InputError(
            f"{table.source} has no detections between {found.truncation[0]:g} and "
            f"{found.truncation[1]:g}, so nothing can be estimated. Check the distances, their "
            "unit and the truncation."
        )
    _check_effort(table, roles, samples, detected & ~surveyed[sample])
    if not surveyed.all():
        notes.append(f"{(~surveyed).sum():,} samples have no effort or no counts: not surveyed.")

    covariates = sample_covariates(table, sample, detected, surveyed)
    limits = (found.truncation, found.cutpoints)
    if counts and cutpoints:
        cut = int(np.searchsorted(cutpoints, found.truncation[0]))
        roles = replace(
            roles, counts=tuple(table.find(name) or name for name in counts), bins_cut=cut
        )
    roles = replace(roles, chosen_species=None if species is None else as_text(species))
    tables = (samples, detections, covariates, roles)
    return Survey(transect, *limits, named_units, tuple(notes), tuple(warnings), *tables)


def _number_samples(table: Table, roles: Columns, one_per_row: bool) -> tuple[Table, Columns]:
    if not one_per_row:
        raise InputError(
            f"{table.source} has no column 'Sample.Label'. Name the column that labels each line "
            f'or point: columns = {{ sample = "..." }}. Its columns are: {listing(table.columns, 30)}.'
        )
    numbers = text_column(np.arange(len(table)), [str(row + 1) for row in range(len(table))])
    table = replace(table, columns={**table.columns, "Sample.Label": numbers})
    return table, replace(roles, sample=("Sample.Label",))


def _of_species(
    table: Table, roles: Columns, species: str | int | None, warnings: list[str]
) -> np.ndarray:
    if species is None:
        if roles.species and len(present := table.levels(roles.species)) > 1:
            warnings.append(
                f"The species {listing(present)} are pooled. Set species to choose one."
            )
        return np.ones(len(table), bool)
    name = roles.species or table.require("species", 'Name it: columns = { species = "..." }.')
    column, chosen = table.labels(name), as_text(species)
    if chosen not in column.categories:
        hint = suggestion(chosen, column.categories)
        raise InputError(
            f"{table.source}, column {name!r}: no row has the species {chosen!r}. {hint}"
        )
    for measure in filter(None, [roles.distance, roles.distbegin]):
        table.refuse(
            (column.codes < 0) & (table.labels(measure).codes >= 0),
            name,
            "the detection has no species. Fill it in.",
        )
    return np.asarray(column == chosen)


def _row_notes(
    found: distances.Detections, wanted: np.ndarray, sample: np.ndarray, untruncated: bool
) -> list[str]:
    notes = []
    if mixed := len(np.intersect1d(sample[found.recorded], sample[~found.recorded])):
        notes.append(
            f"{mixed:,} samples have both detections and rows with no distance. "
            "The effort of each counts once."
        )
    if others := (found.recorded & ~wanted).sum():
        notes.append(f"{others:,} detections of other species were set aside; their effort stays.")
    if cut := (found.recorded & wanted).sum() - len(found.kept):
        notes.append(f"Truncation removed {cut:,} detections; their samples stay.")
    if untruncated:
        notes.append(
            f"No truncation was given, so it is the largest distance, {found.truncation[1]:g}."
        )
    return notes


def _row_warnings(
    table: Table, roles: Columns, found: distances.Detections, sample: np.ndarray
) -> list[str]:
    """Signs that the rows are not one detection each, at a distance from the transect."""
    warnings = []
    identity, angle = table.find("object"), table.find("angle")
    if identity in table.columns:
        codes = table.labels(identity).codes
        group, _ = group_rows(sample, codes)
        repeated = (np.bincount(group)[group] > 1) & (codes >= 0) & found.recorded
        if repeated.any():
            problem = "an object has several rows, and each counts as a detection. Keep one."
            warnings.append(str(table.error(repeated, identity, problem)))
    if angle and not roles.angle:
        warnings.append(
            f"The column {angle!r} was not used. If the distances are radial, from an observer on "
            f'a line, say columns = {{ angle = "{angle}" }}.'
        )
    return warnings


def _sizes(table: Table, name: str, detected: np.ndarray) -> np.ndarray:
    sizes = table.numbers(
        name, 'Correct it, or say columns = { size = "" } if it is no group size.'
    )
    table.refuse(
        detected & ~(sizes >= 1), name, "a detection needs a size of 1 or more. Fill it in."
    )
    return sizes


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

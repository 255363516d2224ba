"""A Survey as a table that the settings it was read with would read again."""

import numpy as np
import pandas as pd

from jds.survey.survey import Survey
from jds.survey.table import Table, as_text, parse_numbers


def to_table(survey: Survey) -> pd.DataFrame:
    roles, samples, seen = survey._columns, survey._samples, survey._detections
    covariates = survey._covariates
    of_detections = (
        roles.distance,
        roles.distbegin,
        roles.distend,
        roles.size,
        roles.angle,
        roles.species,
        "object",
    )
    table = pd.DataFrame(
        {
            n: _typed(covariates, n)
            for n in covariates.columns
            if n not in (*of_detections, *roles.counts)
        }
    )
    for name, values in ((roles.area, samples["area"]), (roles.effort, samples["effort"])):
        if name:
            table[name] = values
    if roles.counts:
        counts = np.zeros((len(samples), len(roles.counts)), int)
        np.add.at(counts, (seen["sample"], seen["bin"] + roles.bins_cut), seen["number"])
        for name, column in zip(roles.counts, counts.T, strict=True):
            table[name] = pd.Series(column, dtype="Int64").mask(samples["effort"] == 0)
        return table

    seen = seen.loc[seen.index.repeat(seen["number"])].set_index("sample")
    columns: dict[str | None, object] = {}
    if survey.cutpoints:
        edges = np.array(survey.cutpoints)
        begin, end = edges[seen["bin"]], edges[seen["bin"] + 1]
        columns = {roles.distbegin or "distbegin": begin, roles.distend or "distend": end}
        columns[roles.distance] = (begin + end) / 2
    else:
        columns[roles.distance or "distance"] = seen["distance"].to_numpy()
    columns[roles.angle] = 90.0 if survey.units.angle == "degrees" else np.pi / 2
    columns[roles.species] = roles.chosen_species or "simulated"
    columns[roles.size or ("size" if survey._clustered else None)] = (
        seen["size"].to_numpy() if survey._clustered else 1
    )
    columns.pop(None, None)
    return table.join(pd.DataFrame(columns, index=seen.index)).reset_index(drop=True)


def _typed(table: Table, name: str) -> pd.Series:
    """Numbers where that loses nothing, so that "007" stays a label."""
    column = pd.Series(table.columns[name])
    texts = column.cat.categories.tolist()
    if column.cat.ordered:
        return column
    numbers = parse_numbers(texts)
    if [as_text(number) for number in numbers] == texts or (
        name not in table.factors and "." in "".join(texts) and np.isfinite(numbers).all()
    ):
        return pd.to_numeric(column.astype(object))
    return column.astype(object)

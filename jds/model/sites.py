"""Which samples share a site effect."""

import numpy as np
import pandas as pd

from jds.errors import InputError
from jds.model.design import Design
from jds.survey.survey import Survey
from jds.survey.table import Table, group_rows

_FEW_SITES = 5


def find_sites(
    survey: Survey, table: Table, design: Design, notes: list[str], warnings: list[str]
) -> tuple[np.ndarray, pd.DataFrame]:
    """Each sample's site, and the labels of the sites."""
    names = [table.require(name) for name in design.formula.group]
    effect = f"(1 | {':'.join(names)})"
    site, first = group_rows(*(table.columns[name].codes for name in names))
    for stratum in table.verbatim - set(names):
        nested = group_rows(site, table.columns[stratum].codes)
        if len(nested[1]) == len(first):
            continue
        if set(names) == set(survey._columns.sample):
            (site, first), names = nested, [stratum, *names]
            notes.append(
                f"Sample labels restart in each stratum, so {effect} is read within strata."
            )
        else:
            notes.append(
                f"Some sites of {effect} occur in several strata and keep one effect across them. "
                f"If their labels only restart, write (1 | {':'.join([stratum, *names])})."
            )

    if len(first) < 2:
        raise InputError(
            f"{table.source}: {effect} has one site, which has no variance. Remove it."
        )
    for variable, levels in design.levels.items():
        if design.has({variable}) and len(levels) == len(first):
            level = design.encode(variable, table).argmax(axis=1)
            if len(group_rows(site, level)[1]) == len(first):
                raise InputError(
                    f"{table.source}: {variable.label} and {effect} in the density formula "
                    "make the "
                    "same groups, so they cannot be told apart. Keep one."
                )
    if len(first) < _FEW_SITES:
        warnings.append(
            f"{effect} has only {len(first)} sites, so the prior largely sets their sd."
        )
    return site, pd.DataFrame({name: np.asarray(table.columns[name][first]) for name in names})

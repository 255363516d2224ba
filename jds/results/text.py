"""A fit as plain text, warnings first."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

_WIDTH = 100
_MOST_MODELS = 8
_BY_RESAMPLES = (
    "Share of resamples that chose each term",
    "Share of resamples that chose each model",
)


def describe(fit: Any) -> str:
    header = [repr(fit.survey), model_line(fit), _method_line(fit)]
    sections = [paragraphs("WARNING", fit.warnings), "\n".join(header)]
    by_aic = fit._chose_by_aic()
    if by_aic:
        best = (
            fit.candidates()
            .sort_values("delta_aic")
            .groupby("stage", sort=False)
            .head(_MOST_MODELS)
        )
        sections.append(
            titled("Candidates", best.set_index("stage").sort_index(kind="stable"), decimals=2)
        )
    if fit._compares_draws():
        titles = _BY_RESAMPLES if by_aic else ("Inclusion probabilities", "Most probable models")
        sections.append(titled(titles[0], fit.inclusion(), decimals=3))
        sections.append(titled(titles[1], fit.models().head(_MOST_MODELS), decimals=3))
    averaged = ", averaged over models" * (fit._compares_draws() and not by_aic)
    sections.append(titled(f"Parameters{averaged}", fit.summary()))
    for name, table in fit._tables().items():
        unit = f", {table.pop('unit').iloc[0]}" if "unit" in table else ""
        sections.append(titled(name.capitalize().replace("_", " ") + unit, table))
    if fit.method == "conventional":
        sections.append(titled("Goodness of fit", fit.goodness_of_fit()))
    if fit.priors:
        sections.append(titled("Priors", pd.DataFrame({"": fit.priors})))
    sections.append(paragraphs("Note", [*fit.notes, "Intervals cover 95%."]))
    return "\n\n".join(filter(None, sections))


def paragraphs(heading: str, messages: list[str]) -> str:
    return "\n".join(
        textwrap.fill(_printable(f"{heading}: {message}"), _WIDTH, subsequent_indent="  ")
        for message in messages
    )


def titled(title: str, table: pd.DataFrame, decimals: int | None = None) -> str:
    """Text to the left and numbers to the right. Nothing is cut to fit a narrow terminal."""
    columns = [["", *map(str, table.index)]]
    columns += [[name, *(_cell(name, x, decimals) for x in table[name])] for name in table]
    numeric = [False, *(pd.api.types.is_numeric_dtype(table[name]) for name in table)]
    aligned = []
    for cells, right in zip(columns, numeric, strict=True):
        cells = [_printable(cell) for cell in cells]
        width = max(map(len, cells))
        aligned.append([cell.rjust(width) if right else cell.ljust(width) for cell in cells])
    lines = ("  " + "  ".join(row) for row in zip(*aligned, strict=True))
    return "\n".join([_printable(title), *(line.rstrip() for line in lines if line.strip())])


def _cell(column: str, value: Any, decimals: int | None) -> str:
    if not isinstance(value, float):
        return str(value)
    if np.isnan(value):
        return "-"
    if column.startswith("ess") or 1e4 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    if column == "rhat" or decimals:
        return f"{value:.{decimals or 3}f}"
    return f"{value:#.4g}".removesuffix(".")


def _printable(text: str) -> str:
    """A label must not move a terminal's cursor."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def model_line(fit: Any) -> str:
    model, pieces = fit.model.to_dict(), []
    changed, select = fit.model._changed(), model["select"] or {}
    paired = any(name.startswith("observers.") for name in fit._problem.names)
    applies = {
        "key": fit.survey._strip and (not paired or model["independence"] == "point"),
        "link": paired,
        "family": fit.method != "conventional",
    }
    pieces += [
        f"{name} {' or '.join(select.get(name) or [model[name]])}"
        for name in applies
        if applies[name]
    ]
    if adjustment := model["adjustment"]:
        pieces.append(
            f"{adjustment['series']} adjustments, orders {adjustment.get('orders', 'aic')}"
        )
    if paired:
        changed["observers"] = model["observers"] or "distance"
    pieces += [f"{part} ~ {changed[part]}" for part in fit.model._formulas if part in changed]
    pieces += [
        f"{name} {changed[name]}"
        for name in ("independence", "coverage", "error")
        if name in changed
    ]
    line = "; ".join(pieces)
    return _printable(line[0].upper() + line[1:])


def _method_line(fit: Any) -> str:
    if fit.loglik is not None:
        resamples = fit._record.options.get("resamples")
        facts = f"log likelihood {fit.loglik:.3f}, AIC {fit.aic:.3f}" + (
            f", {resamples:,} resamples" if resamples else ""
        )
    else:
        chains, draws = fit.draws().index.levshape
        facts = f"{chains} chains of {draws:,} draws" + f", {fit.divergences} divergences" * (
            fit.divergences is not None
        )
    return f"Method {fit.method}: {facts}; seed {fit.seed}, {sum(fit.seconds.values()):.1f} s"


def records(table: pd.DataFrame) -> dict[str, dict[str, float]]:
    """JSON has no NaN or infinity."""
    return {
        str(name): {column: value for column, value in row.items() if np.isfinite(value)}
        for name, row in table.to_dict("index").items()
    }


def inert(table: pd.DataFrame) -> pd.DataFrame:
    """For a CSV file: text that a spreadsheet would run as a formula gets an apostrophe."""

    def guard(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell

    words = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    return table.assign(**{name: table[name].map(guard) for name in words})

"""A fit as plain text, warnings first."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

_WIDTH = 100
_MOST_MODELS = 8


def describe(fit: Any) -> str:
    summary = fit.to_dict()
    sections = [
        paragraphs("WARNING", fit.warnings),
        "\n".join([repr(fit.survey), _model_line(fit.model.to_dict()), _method_line(fit, summary)]),
    ]
    selected = "inclusion" in summary
    if selected:
        sections.append(titled("Inclusion probabilities", fit.inclusion(), decimals=3))
        sections.append(titled("Most probable models", fit.models().head(_MOST_MODELS), decimals=3))
    sections.append(titled(f"Parameters{', averaged over models' * selected}", fit.summary()))
    for name in ("density", "abundance"):
        if name in summary:
            table = getattr(fit, name)()
            sections.append(titled(f"{name.capitalize()}, {table.pop('unit').iloc[0]}", table))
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


def _model_line(model: dict[str, Any]) -> str:
    keys = (model["select"] or {}).get("key") or [model["key"]]
    parts = [p for p in ("detection", "shape", "density", "size") if model[p] != "1" or p[0] == "d"]
    return _printable(f"Key {' or '.join(keys)}; " + "; ".join(f"{p} ~ {model[p]}" for p in parts))


def _method_line(fit: Any, summary: dict[str, Any]) -> str:
    took = f"seed {fit.seed}, {sum(fit.seconds.values()):.1f} s"
    if "loglik" in summary:
        return f"Maximum likelihood: log likelihood {fit.loglik:.3f}, AIC {fit.aic:.3f}; {took}"
    chains, draws = fit.draws().index.levshape
    return f"{fit.method.upper()}: {chains} chains of {draws:,} draws, {fit.divergences} divergences; {took}"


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

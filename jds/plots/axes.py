"""What the figures share: axes, colours, and labels that stay text."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jds.results.text import printable

# Okabe and Ito's, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GREY = "#c9ced3"
_LONGEST_LABEL = 45


def axes(ax: Any) -> Any:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def plain(label: object, width: int = _LONGEST_LABEL) -> str:
    """matplotlib would read what lies between dollar signs as mathematics."""
    lines = textwrap.wrap(printable(str(label)), width, max_lines=2, placeholder="...")
    return "\n".join(lines).replace("$", r"\$")


def titles(ax: Any, x: str, y: str) -> Any:
    ax.set(xlabel=plain(x, 70), ylabel=plain(y))
    return ax


def legend(ax: Any, handles: Sequence[Any], labels: Iterable[object]) -> None:
    # The space keeps matplotlib from dropping a label that starts with an underscore.
    ax.legend(handles, [f" {plain(label)}" for label in labels], frameon=False, fontsize="small")


def band(ax: Any, x: np.ndarray, table: pd.DataFrame, shade: str) -> Any:
    ax.fill_between(x, table["lower"], table["upper"], color=shade, alpha=0.18, linewidth=0)
    return ax.plot(x, table["estimate"], color=shade)[0]


def intervals(ax: Any, table: pd.DataFrame, labels: Sequence[str]) -> None:
    """A row each, from the top down."""
    place = np.arange(len(table))
    ax.hlines(place, table["lower"], table["upper"], color=COLOURS[0])
    ax.plot(table["estimate"], place, "o", color=COLOURS[0], markersize=5)
    rows(ax, labels)


def rows(ax: Any, labels: Sequence[str]) -> None:
    ax.set_yticks(
        range(len(labels)),
        [plain(label) for label in labels],
        fontsize="small" if len(labels) < 20 else "xx-small",
    )
    ax.set_ylim(len(labels) - 0.5, -0.5)

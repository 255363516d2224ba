"""Two observers' part of a model: a formula in distance, observer and covariates."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jds.errors import InputError
from jds.model.context import Context
from jds.model.detection import KeyDetection, sightings
from jds.model.padding import padded
from jds.model.parameters import Defaults
from jds.survey.survey import Survey
from jds.survey.table import Table, column_of, group_rows
from jds_kernels.detection.function import Sightings
from jds_kernels.detection.observers import Configuration, ObserverClasses, Observers

_DEFAULTS = Defaults(centre=0.0, centre_sd=2.5, effect_sd=2.5, start=-0.5)
_NODES, _FEWEST_IN_A_BIN = 64, 8
_STANDARD_DISTANCES = 9
UNIDENTIFIED_LINE = (
    "Distances alone cannot separate detection on the line, g(0), from N: neither is identified, "
    "and the priors set both. Use the two observers' histories, or a key, which takes g(0) to be "
    "1."
)


def has_observers(context: Context) -> bool:
    return "history" in context.survey._detections or bool(context.model._settings["observers"])


class ObserverDetection:
    """As KeyDetection."""

    def __init__(
        self, context: Context, table: Table, counts: np.ndarray, by_observer: Table | None = None
    ) -> None:
        survey, model = context.survey, context.model
        self._survey, self._configuration = survey, _configuration(context)
        self._labels = list(
            survey._columns.occasions[: 1 if self._configuration == "pooled" else 2]
        ) or ["1"]
        formula, self._key = model._formulas["observers"], None
        model._refuse(("error", "adjustment"), "to two observers")
        if model._settings["independence"] == "point" and self._configuration != "pooled":
            self._key = KeyDetection(context, table, counts)
        else:
            model._refuse(
                ("key", "detection", "shape"),
                'to observers unless independence = "point"; use the observers formula',
            )
        if self._configuration != "independent" and "observer" in formula.columns:
            raise InputError(
                "Only one observer's chance is estimated here. Remove observer from the "
                "observers formula."
            )
        self._columns = [
            name
            for name in formula.columns
            if name not in ("distance", "observer", survey._columns.distance)
        ]

        kinds, first = self._distinct(table, by_observer)
        distances = np.linspace(*survey.truncation, 2 * _STANDARD_DISTANCES + 1)[1::2]
        standard = self._expand(table, by_observer, first, distances[:, None])
        seen = np.tile(np.bincount(kinds, counts), len(self._labels) * len(distances)) / len(
            distances
        )
        self._predictor = context.predictor(formula, standard, _DEFAULTS, seen)
        self.parameters = [
            *(self._key.parameters if self._key else []),
            *self._predictor.parameters,
        ]
        self.adjustments: list[Any] = []
        key, binned = self._key.function if self._key else None, bool(survey.cutpoints)
        self.function = Observers(
            context.alternatives("link"), self._configuration, survey._dimensions, binned, key
        )

    @property
    def labels(self) -> list[str]:
        """Of the rows of the kernel's chances."""
        each = [f"observer {label}" for label in self._labels]
        return {"independent": [*each, "either"], "trial": each[:1], "pooled": ["either"]}[
            self._configuration
        ]

    def classes(
        self, table: Table, by_observer: Table | None = None
    ) -> tuple[ObserverClasses, np.ndarray]:
        key_class, first = self._distinct(table, by_observer)
        (left, right), cutpoints = self._survey.truncation, self._survey.cutpoints
        edges = np.array(cutpoints or (left, right))
        abscissae, weights = np.polynomial.legendre.leggauss(
            max(_NODES // (len(edges) - 1), _FEWEST_IN_A_BIN)
        )
        spans = np.diff(edges)[:, None]
        nodes, widths = edges[:-1, None] + spans * (abscissae + 1) / 2, spans * weights / 2
        arrays: tuple[Any, ...] = (
            self._key.arrays(table.take(first)) if self._key else None,
            self._linear(table, by_observer, first, np.append(0, nodes)[:, None]),
            nodes[..., None] / right,
            widths[..., None] / right,
            edges[:, None] / right,
            np.float64(math.log(right)),
        )
        return ObserverClasses(*arrays), key_class

    def sightings(self, survey: Survey, rows: pd.DataFrame, key_class: np.ndarray) -> Sightings:
        history, predictor = np.asarray(rows.get("history", np.ones(len(rows))), np.int32), None
        if not survey.cutpoints:
            given = survey._by_detection(), survey._observers, np.arange(len(rows))
            whole = self._linear(*given, rows["distance"].to_numpy()[None])
            predictor = whole._replace(matrix=whole.matrix[:, :, 0], offset=whole.offset[:, 0])
        return sightings(survey, rows, key_class)._replace(
            history=padded(history, 0), predictor=predictor
        )

    def _distinct(self, table: Table, by_observer: Table | None) -> tuple[np.ndarray, np.ndarray]:
        keys = [np.zeros(len(table)), *(self._key.keys(table) if self._key else [])]
        for name in self._columns:
            if by_observer and by_observer.find(name):
                keys += list(by_observer.columns[by_observer.require(name)].codes.reshape(-1, 2).T)
            elif self._survey._observers and self._survey._observers.find(name):
                raise InputError(
                    f"{table.source}, column {name!r}: it differs between the observers, so it is "
                    'not known for animals that both missed. Use method "conventional", or the '
                    "factor observer."
                )
            else:
                keys.append(table.columns[table.require(name)].codes)
        return group_rows(*keys)

    def _expand(
        self, table: Table, by_observer: Table | None, rows: np.ndarray, distances: np.ndarray
    ) -> Table:
        """A row for each observer, distance and one of the `rows`, in that order."""
        shape = len(self._labels), len(distances), len(rows)
        observer, _, at = np.indices(shape).reshape(3, -1)
        expanded = table.take(rows[at])
        if by_observer:
            expanded = expanded.joined(by_observer.take(2 * rows[at] + observer))
        own = column_of(np.broadcast_to(distances, shape).ravel())
        columns = {"distance": own, self._survey._columns.distance or "distance": own}
        columns["observer"] = pd.Categorical.from_codes(observer, self._labels, ordered=True)
        return replace(expanded.with_columns(columns), factors=expanded.factors | {"observer"})

    def _linear(
        self, table: Table, by_observer: Table | None, rows: np.ndarray, distances: np.ndarray
    ) -> Any:
        shape = len(self._labels), len(distances), len(rows)
        found = self._predictor.rows(self._expand(table, by_observer, rows, distances))
        return found.linear(np.arange(math.prod(shape)).reshape(shape))


def _configuration(context: Context) -> Configuration:
    protocol = context.survey.protocol
    if protocol == "double-observer-trial":
        context.model._refuse(("pool_observers",), "to a trial")
        return "trial"
    if protocol == "double-observer" and not context.model._settings["pool_observers"]:
        return "independent"
    context.warnings.append(UNIDENTIFIED_LINE)
    return "pooled"

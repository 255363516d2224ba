"""The chance of detection, or of showing, on each occasion of each sample."""

import math
from typing import Any

import numpy as np

from jds.model.context import Context
from jds.model.formula import Formula
from jds.model.padding import indices, padded
from jds.model.parameters import Defaults
from jds.model.predictor import Predictor
from jds.survey import survey as surveys
from jds.survey.table import group_rows
from jds_kernels.likelihoods.occasions import Occasions

_INFORMATION = 0.2  # on the logit, of one animal


def build_occasions(
    context: Context,
    formula: Formula,
    recorded: surveys.Occasions,
    samples: np.ndarray,
    seen: np.ndarray,
) -> tuple[Predictor, Occasions]:
    """For some rows of the survey's samples. `seen` is their detections as (samples, occasions)."""
    made = recorded.made[samples]
    cells = (samples[:, None] * made.shape[1] + np.arange(made.shape[1]))[made]
    table = recorded.table.take(cells)
    durations = (
        np.ones(len(cells)) if recorded.durations is None else recorded.durations.ravel()[cells]
    )
    # The default is an even chance in an occasion of the mean length, whatever the unit of time.
    even = math.log(math.expm1(min(math.log(2) / durations.mean(), 5)))
    typical = np.broadcast_to(seen.max(axis=1, keepdims=True), made.shape)[made]
    predictor = context.predictor(
        formula, table, Defaults(even, 1.75, 1.0, even), typical, _INFORMATION
    )
    rows = predictor.rows()
    kinds, first = group_rows(durations, *rows.keys())
    of_class = np.zeros(made.shape, int)
    of_class[made] = kinds
    arrays: tuple[Any, ...] = (
        None if recorded.durations is None else padded(durations[first]),
        indices(of_class.T),
        padded(made.T.astype(float), 0),
    )
    return predictor, Occasions(rows.linear(first), *arrays)

"""For a point process: the searched strips and circles, cut into cells with coordinates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jds.model.padding import indices, padded
from jds.survey.extras import sample_ends
from jds.survey.survey import Survey
from jds.survey.table import Table, column_of
from jds_kernels.likelihoods.distance_data import Cells

_PIECES_ACROSS_THE_SURVEY, _MOST_PIECES = 80, 20_000
_BEARINGS = 8


@dataclass(frozen=True)
class Mesh:
    table: Table  # a row for each cell, with its coordinates
    sample: np.ndarray  # among those surveyed
    ring: np.ndarray
    share: np.ndarray
    coverage: np.ndarray  # the share of its sample's area
    foot: np.ndarray  # (cells, 2): the nearest place on the transect,
    outwards: np.ndarray  # and the direction from there

    def kernel(self) -> Cells:
        arrays: Any = indices(self.sample), indices(self.ring), padded(self.share, 0)
        return Cells(*arrays)


def build_mesh(survey: Survey, samples: Table, edges: np.ndarray) -> Mesh:
    """`edges` are those of the rings, in the unit of distance."""
    begins, ends = sample_ends(survey)
    lengths, extent = np.linalg.norm(ends - begins, axis=1), np.ptp([*begins, *ends], axis=0).max()
    step = max(extent / _PIECES_ACROSS_THE_SURVEY, lengths.sum() / _MOST_PIECES, 1e-300)
    pieces = np.maximum(np.ceil(lengths / step), 1).astype(int)
    owner = np.arange(len(pieces)).repeat(pieces)
    along = (np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner] + 0.5) / pieces[owner]
    count = 2 if survey.transect == "line" else _BEARINGS
    piece, side, ring = np.indices((len(owner), count, len(edges) - 1)).reshape(3, -1)
    sample, heading = owner[piece], (ends - begins)[owner[piece]]
    angle = np.arctan2(heading[:, 1], heading[:, 0]) + 2 * np.pi * (side + 0.5) / count
    foot = begins[sample] + along[piece, None] * heading
    outwards = np.column_stack([np.cos(angle), np.sin(angle)])
    points = foot + outwards * np.convolve(edges, [0.5, 0.5], "valid")[ring, None]
    table = samples.take(sample).with_columns(
        dict(zip(survey._columns.location, map(column_of, points.T), strict=True))
    )
    share, areas = 1 / (count * pieces[sample]), np.diff(edges**survey._dimensions)
    return Mesh(table, sample, ring, share, share * areas[ring] / areas.sum(), foot, outwards)

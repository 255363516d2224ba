"""The detection function of a model, on a table of samples or of detections."""

import math
from typing import Any

import jax
import numpy as np

from jds.errors import InputError
from jds.model.design import Design
from jds.model.distributions import Distribution
from jds.model.parameters import (
    Defaults,
    GivenPriors,
    Parameter,
    Predictor,
    coefficient,
    positive_parameter,
)
from jds.model.problem import linear, padded
from jds.model.spec import Model
from jds.survey.survey import Survey
from jds.survey.table import Table, group_rows
from jds_kernels.detection.adjustments import Adjustment
from jds_kernels.detection.areas import NEAREST
from jds_kernels.detection.function import Classes, DetectionFunction, Sightings
from jds_kernels.detection.shape_mass import log_shape_mass
from jds_kernels.priors import independent

_SHAPE = Defaults(centre=1.0, centre_sd=0.5, effect_sd=0.3, start=1.0)
_ADJUSTMENT_SD = {"cosine": 0.5, "hermite": 0.5, "polynomial": 1.0}


class Detection:
    """Its parameters, in the order of the kernel's values, and the kernel's arrays."""

    def __init__(
        self, survey: Survey, model: Model, keys: tuple[Any, ...], table: Table, given: GivenPriors
    ) -> None:
        self.keys, self.notes, self.warnings = keys, list[str](), list[str]()
        has_shape, right = "hazard-rate" in keys, survey.truncation[1]
        defaults = {
            "detection": Defaults(math.log(right / 2), 1.5, 0.5, math.log(1.1 * spread(survey))),
            "shape": _SHAPE,
        }
        wanted = {
            "detection": keys != ("uniform",),
            "shape": has_shape and not model._formulas["shape"].is_constant,
        }
        self.predictors = [
            Predictor(Design(model._formulas[part], table), table, defaults[part], given)
            for part in wanted
            if wanted[part]
        ]
        scale, shape = (*self.predictors, None, None)[:2]
        shapes = list(shape.parameters) if shape else []
        if has_shape and not shape:
            default = Distribution("LogNormal", _SHAPE[:2])
            shapes = [positive_parameter("detection.shape", default, math.exp(_SHAPE.start), given)]
        elif not has_shape and given.find("detection", "shape"):
            self.notes.append(
                "The prior for detection.shape was not used: only the hazard-rate key has one."
            )
        columns = (x for predictor in self.predictors for x in (*predictor.raw.T, predictor.offset))
        self.key_class, first = group_rows(np.zeros(len(table)), *columns)

        adjustment, self.adjustments = self._adjust(model, len(first) == 1, given)
        shapes = [parameter._replace(term="key=hazard-rate") for parameter in shapes]
        self.parameters = [*(scale.parameters if scale else []), *shapes, *self.adjustments]
        self.designs = [scale.design] if scale else []
        self.function = DetectionFunction(
            keys, survey._dimensions, bool(survey.cutpoints), adjustment
        )
        self.function = self.function.refined() if adjustment else self.function
        constant = np.ones((1, len(shapes))), np.zeros(1)
        arrays: tuple[Any, ...] = (
            np.array([[parameter.unit] for parameter in self.adjustments]).reshape(-1, 1),
            np.array(survey.cutpoints or survey.truncation)[:, None] / right,
            np.float64(math.log(right)),
            np.zeros((len(keys), len(self.adjustments) + 1, 1)),
        )
        self.classes = Classes(
            linear(scale.matrix[first], scale.offset[first] - math.log(right))
            if scale
            else linear(*constant),
            linear(shape.matrix[first], shape.offset[first]) if shape else linear(*constant),
            *arrays,
        )

    def refuse_unidentified(self, survey: Survey, adjustments_are_chosen: bool) -> None:
        own = 2 if "hazard-rate" in self.keys else int(self.keys != ("uniform",))
        needed = 1 + own + len(self.adjustments) * (not adjustments_are_chosen)
        if survey.cutpoints and len(survey.cutpoints) - 1 < needed:
            raise InputError(
                f"With {len(survey.cutpoints) - 1} distance bin(s), detection cannot be told apart "
                f"from density. This detection function needs {needed} bins or more."
            )

    def weighed_classes(self) -> Classes:
        """With the constants that a jump needs to compare adjusted functions fairly."""
        prior = independent(
            [p.prior for p in self.parameters], [p.positive for p in self.parameters]
        )
        with jax.enable_x64(True):
            mass: Any = np.asarray(
                jax.jit(log_shape_mass, static_argnums=0)(self.function, self.classes, prior)
            )
        return self.classes._replace(log_shape_mass=mass)

    def _adjust(
        self, model: Model, alike: bool, given: GivenPriors
    ) -> tuple[Adjustment | None, list[Parameter]]:
        if not (series := model._series):
            return None, []
        if not alike:
            self.warnings.append(
                "With covariates of detection, adjustments cannot be held monotone: the fitted "
                "function may rise with distance, or above 1. Prefer a key alone."
            )
        adjustment = Adjustment(series.name, series.orders, monotone=alike)
        reach = np.abs(adjustment.terms(np.linspace(0, 1, 101))).max(axis=1)
        return adjustment, [
            coefficient(
                f"detection.{series.name}[{order}]",
                series.name,
                _ADJUSTMENT_SD[series.name],
                1 / size,
                given,
            )
            for order, size in zip(series.orders, reach, strict=True)
        ]


def distances(survey: Survey) -> np.ndarray:
    """Of each row of detections; the middle of its bin, if it has one."""
    if survey.cutpoints:
        return np.convolve(survey.cutpoints, [0.5, 0.5], "valid")[survey._detections["bin"]]
    return survey._detections["distance"].to_numpy()


def spread(survey: Survey) -> float:
    """A rough half-normal scale, for starting values."""
    number = survey._detections["number"].to_numpy()
    squares = distances(survey) ** 2 @ number + survey.truncation[1] ** 2 / 4
    return math.sqrt(squares / (number.sum() + 1) / survey._dimensions)


def sightings(survey: Survey, rows: Any, key_class: np.ndarray) -> Sightings:
    """From rows like the survey's detections, each with its class."""
    if survey.cutpoints:
        place = rows["bin"].to_numpy(np.int32)
    else:
        place = np.log(np.maximum(rows["distance"].to_numpy() / survey.truncation[1], NEAREST))
    arrays: Any = (
        padded(key_class.astype(np.int32)),
        padded(place),
        padded(rows["number"].to_numpy(float), 0),
    )
    return Sightings(*arrays)

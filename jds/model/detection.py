"""A key function's part of a model, on a table of samples or of detections."""

import math
from typing import Any

import jax
import numpy as np
import pandas as pd

from jds.errors import InputError
from jds.model.context import Context
from jds.model.distributions import Distribution
from jds.model.groups import sd_parameter
from jds.model.padding import indices, padded
from jds.model.parameters import Defaults, Parameter, bounded_parameter, coefficient, free_parameter
from jds.model.predictor import Rows
from jds.survey.survey import Survey
from jds.survey.table import Table, group_rows
from jds_kernels.detection.adjustments import Adjustment
from jds_kernels.detection.areas import NEAREST
from jds_kernels.detection.blur import Blur
from jds_kernels.detection.function import Classes, DetectionFunction, Sightings
from jds_kernels.detection.shape_mass import log_shape_mass
from jds_kernels.priors import independent

_SHAPE = Defaults(centre=1.0, centre_sd=0.5, effect_sd=0.3, start=1.0)
_ADJUSTMENT_SD = {"cosine": 0.5, "hermite": 0.5, "polynomial": 1.0}
_RINGS = 4  # of a point process with exact distances


class KeyDetection:
    """Its parameters, in the order of the kernel's values, and the kernel's arrays."""

    def __init__(self, context: Context, table: Table, counts: np.ndarray) -> None:
        """`table` sets the levels and the standardisation; `counts` are its rows' detections."""
        survey, model, given = context.survey, context.model, context.given
        self._survey, keys = survey, context.alternatives("key").options
        has_shape, right = "hazard-rate" in keys, survey.truncation[1]
        self._scale = self._shape = None
        if keys != ("uniform",):
            defaults = Defaults(math.log(right / 2), 1.5, 0.5, math.log(1.1 * spread(survey)))
            formula = model._formulas["detection"].without(model._of_individual)
            self._scale = context.predictor(formula, table, defaults, counts)
        shapes = []
        if has_shape and not model._formulas["shape"].is_constant:
            self._shape = context.predictor(model._formulas["shape"], table, _SHAPE, counts)
            shapes = self._shape.parameters
        elif has_shape:
            default = Distribution("LogNormal", _SHAPE[:2])
            shapes = [bounded_parameter("detection.shape", default, math.exp(_SHAPE.start), given)]
        elif given.find("detection", "shape"):
            context.notes.append(
                "The prior for detection.shape was not used: only the hazard-rate key has one."
            )
        self._has_shape = has_shape

        adjustment, self.adjustments = self._adjust(context, table)
        blur, blurring = _blur(context)
        self.parameters = [
            *(self._scale.parameters if self._scale else []),
            *(parameter._replace(term="key=hazard-rate") for parameter in shapes),
            *self.adjustments,
            *blurring,
        ]
        self.function = DetectionFunction(
            keys, survey._dimensions, bool(survey.cutpoints), adjustment, blur
        )
        self.function = self.function.refined() if adjustment else self.function
        self._mass = np.zeros((len(keys), len(self.adjustments) + 1, 1))
        self._refuse_unidentified(bool(context.selection and context.selection.adjustment))
        if context.priors and context.selection and adjustment:
            self._mass = self._weigh(table)

    def classes(self, table: Table, by_observer: Table | None = None) -> tuple[Classes, np.ndarray]:
        """The distinct rows of a table, and each row's."""
        key_class, first = group_rows(np.zeros(len(table)), *self.keys(table))
        return self.arrays(table.take(first)), key_class

    def keys(self, table: Table) -> list[np.ndarray]:
        return [key for one in (self._scale, self._shape) if one for key in one.rows(table).keys()]  # noqa: SIM118

    def arrays(self, table: Table) -> Classes:
        """With a class for each row."""
        survey, right = self._survey, self._survey.truncation[1]
        scale = Rows(np.ones((len(table), 0)), np.zeros(len(table)))
        scale = self._scale.rows(table) if self._scale else scale
        shape = (
            self._shape.rows(table)
            if self._shape
            else Rows(np.ones((1, self._has_shape * 1)), np.zeros(1))
        )
        edges = np.linspace(*survey.truncation, _RINGS + 1 if survey._columns.location else 2)
        arrays: tuple[Any, ...] = (
            np.array([[parameter.unit] for parameter in self.adjustments]).reshape(-1, 1),
            np.array(survey.cutpoints or edges)[:, None] / right,
            np.float64(math.log(right)),
            self._mass,
        )
        return Classes(scale.shifted(-math.log(right)).linear(), shape.linear(), *arrays)

    def sightings(self, survey: Survey, rows: pd.DataFrame, key_class: np.ndarray) -> Sightings:
        """From rows like the survey's detections, each with its class."""
        return sightings(survey, rows, key_class)

    def _refuse_unidentified(self, adjustments_are_chosen: bool) -> None:
        needed = (
            1
            + bool(self._scale)
            + self._has_shape
            + bool(self.function.blur and self.function.blur.individual)
        )
        needed += len(self.adjustments) * (not adjustments_are_chosen)
        if (cutpoints := self._survey.cutpoints) and len(cutpoints) - 1 < needed:
            raise InputError(
                f"With {len(cutpoints) - 1} distance bin(s), detection cannot be told apart "
                f"from density. This detection function needs {needed} bins or more."
            )

    def _weigh(self, table: Table) -> np.ndarray:
        """The constants that a jump needs to compare adjusted functions fairly."""
        prior = independent([p.prior for p in self.parameters], [p.link for p in self.parameters])
        with jax.enable_x64(True):
            weigh = jax.jit(log_shape_mass, static_argnums=0)
            return np.asarray(
                weigh(self.function, self.arrays(table.take(np.zeros(1, int))), prior)
            )

    def _adjust(self, context: Context, table: Table) -> tuple[Adjustment | None, list[Parameter]]:
        if not (series := context.model._series):
            return None, []
        alike = not any(np.ptp(key) for key in self.keys(table))
        if not alike:
            context.warnings.append(
                "With covariates of detection, adjustments cannot be held monotone: the fitted "
                "function may rise with distance, or above 1. Prefer a key alone."
            )
        adjustment = Adjustment(series.name, series.orders, monotone=alike)
        reach, sd = (
            np.abs(adjustment.terms(np.linspace(0, 1, 101))).max(axis=1),
            _ADJUSTMENT_SD[series.name],
        )
        return adjustment, [
            coefficient(
                f"detection.{series.name}[{order}]", series.name, sd, 1 / size, context.given
            )
            for order, size in zip(series.orders, reach, strict=True)
        ]


def _blur(context: Context) -> tuple[Blur | None, list[Parameter]]:
    survey, given, error = context.survey, context.given, context.model._settings["error"]
    individual, parameters, pairs = context.model._of_individual, [], survey._calibration
    if individual:
        parameters.append(sd_parameter("detection", individual.columns[0], 0.5, given))
    if not error:
        context.notes += ["The calibration pairs were not used: the model has no error."] * (
            pairs is not None
        )
        return Blur(True, None) if individual else None, parameters
    if pairs is None:
        raise InputError(
            "Distances alone cannot show their own error. Give the survey a calibration_table."
        )
    scale = survey.truncation[1] / 4 if error == "additive" else 0.5
    if error == "multiplicative" and not pairs.all():
        raise InputError(
            "A calibration distance is 0, which a multiplicative error cannot explain. Use error "
            '= "additive".'
        )
    errors = np.diff(pairs if error == "additive" else np.log(pairs))[:, 0]
    default = Distribution("HalfNormal", (scale,))
    parameters.append(bounded_parameter("error.sd", default, float(errors.std()) or scale, given))
    if error == "multiplicative":
        parameters.append(
            free_parameter("error.bias", Distribution("Normal", (0.0, 0.5)), 0.2, given)
        )
    elif abs((clear := errors[pairs[:, 0] > 2 * errors.std()]).sum()) > 3 * np.linalg.norm(clear):
        context.warnings.append(
            'The calibration pairs show a bias, which only error = "multiplicative" corrects.'
        )
    return Blur(bool(individual), error), parameters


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


def sightings(survey: Survey, rows: pd.DataFrame, key_class: np.ndarray) -> Sightings:
    if survey.cutpoints:
        place = rows["bin"].to_numpy(np.int32)
    else:
        place = np.log(np.maximum(rows["distance"].to_numpy() / survey.truncation[1], NEAREST))
    arrays: Any = indices(key_class), padded(place), padded(rows["number"].to_numpy(float), 0)
    return Sightings(*arrays)

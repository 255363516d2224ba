"""Covariates of the individual in the integrated model: their parameters and nodes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jds.errors import InputError, suggestion
from jds.model.context import Context
from jds.model.design import level_index
from jds.model.distributions import Distribution
from jds.model.padding import indices, padded
from jds.model.parameters import Parameter, bounded_parameter, free_parameter
from jds.survey.table import Table, as_text, column_of, group_rows
from jds_kernels.likelihoods.distance_data import Traits

MOST_CLASSES = 100_000
_REACH, _SPACING = 7, 1 / 3  # of a continuous covariate's nodes, in its sds among the detections
_SIZE_REACH, _SIZE_GROWTH = 20, 0.05
_TYPICAL = (np.arange(7) + 0.5) / 7


@dataclass(frozen=True)
class _Trait:
    name: str
    nodes: np.ndarray  # as the formula sees them
    typical: np.ndarray  # for standardising
    law: Any = None  # None for cluster size
    kernel: Any = None


class Individuals:
    """False if detection has no such covariate."""

    def __init__(self, context: Context) -> None:
        survey, formulas = context.survey, context.model._formulas
        self._context, self.parameters = context, list[Parameter]()
        self._columns = [
            n for part in ("detection", "shape", "observers") for n in formulas[part].columns
        ]
        seen, size = survey._by_detection(), survey._columns.size or "size"
        size = next((name for name in self._columns if name.casefold() == size.casefold()), "")
        declared = context.model._settings["individual"] or {}
        self._traits = [
            self._trait(seen, name, law) for name, law in declared.items() if name != size
        ]
        self.laws = tuple(trait.law for trait in self._traits)
        self.has_size = bool(size) and survey._clustered
        if self.has_size:
            self._traits.append(_size_trait(size, survey._detections["size"].to_numpy()))
            self._columns += formulas["size"].columns

    def __bool__(self) -> bool:
        return bool(self._traits)

    def standard(self, samples: Table, counts: np.ndarray) -> tuple[Table, np.ndarray]:
        """A table on which to standardise detection, and its rows' shares of the detections."""
        sample_class, first = self._classes(samples)
        table = self._crossed(samples.take(first), [trait.typical for trait in self._traits])
        each = len(table) // len(first)
        return table, np.bincount(sample_class, counts).repeat(each) / each

    def layout(self, samples: Table, detector: Any) -> tuple[Any, np.ndarray, Traits]:
        """The detector's classes, each sample's class, and the kernel's nodes."""
        sample_class, first = self._classes(samples)
        classes, key_class = detector.classes(
            self._crossed(samples.take(first), [t.nodes for t in self._traits])
        )
        sizes = self._traits[-1].kernel if self.has_size else (None, None)
        arrays: Any = (indices(first), indices(key_class.reshape(len(first), -1).T))
        own = tuple(trait.kernel for trait in self._traits if trait.law)
        return classes, sample_class, Traits(own, *sizes, *arrays)

    def observed(self, seen: Table) -> tuple[np.ndarray, ...]:
        return tuple(
            padded(_read(seen, trait.name, trait.law, trait.nodes))
            for trait in self._traits
            if trait.law
        )

    def at_nodes(self, node: np.ndarray) -> dict[str, np.ndarray]:
        """The covariates of simulated detections."""
        places = np.unravel_index(node, [len(trait.nodes) for trait in self._traits])
        return {
            t.name if t.law else "size": t.nodes[at]
            for t, at in zip(self._traits, places, strict=True)
        }

    def _classes(self, samples: Table) -> tuple[np.ndarray, np.ndarray]:
        own = {
            "distance",
            "observer",
            "object",
            "individual",
            *(trait.name for trait in self._traits),
        }
        names = [samples.require(name) for name in self._columns if name not in own]
        return group_rows(np.zeros(len(samples)), *(samples.columns[name].codes for name in names))

    def _crossed(self, table: Table, values: list[np.ndarray]) -> Table:
        shape = len(table), *map(len, values)
        if math.prod(shape) > MOST_CLASSES:
            raise InputError(
                f"Integrating over the individuals' covariates takes {math.prod(shape):,} "
                f"classes, over the limit of {MOST_CLASSES:,}. Use fewer covariates, or method "
                '"conventional".'
            )
        row, *places = np.indices(shape).reshape(len(shape), -1)
        pairs = zip(self._traits, values, places, strict=True)
        columns = {t.name: column_of(x[at], ordered=t.law == "categorical") for t, x, at in pairs}
        return table.take(row).with_columns(columns)

    def _trait(self, seen: Table, name: str, law: Any) -> _Trait:
        if name not in self._columns:
            hint = suggestion(name, self._columns)
            raise InputError(f"individual names {name!r}, which detection does not use. {hint}")
        given, label = self._context.given, f"individual.{name}"
        if not isinstance(law, str) or law == "categorical":
            levels = (
                seen.levels(seen.require(name)) if isinstance(law, str) else list(map(as_text, law))
            )
            _read(seen, name, "categorical", np.array(levels, object))
            return self._categorical(label, name, np.array(levels, object))
        values = _read(seen, name, law, np.zeros(0))
        if len(np.unique(values)) < 3:
            raise InputError(
                f'{seen.source}, column {name!r} has under 3 values. Call it "categorical".'
            )
        mean, sd = float(values.mean()), float(values.std())
        self.parameters += [
            free_parameter(f"{label}.mean", Distribution("Normal", (mean, 3 * sd)), sd, given),
            bounded_parameter(
                f"{label}.sd", Distribution("LogNormal", (math.log(sd), 1.0)), sd, given
            ),
        ]
        nodes, natural = (
            mean + sd * np.arange(-_REACH, _REACH + _SPACING / 2, _SPACING),
            np.exp if law == "log-normal" else np.asarray,
        )
        return _Trait(
            name, natural(nodes), natural(np.quantile(values, _TYPICAL)), law, nodes[:, None]
        )

    def _categorical(self, label: str, name: str, levels: np.ndarray) -> _Trait:
        """The parameters are log odds against the first level. By default levels are
        exchangeable."""
        if len(set(levels)) < max(len(levels), 2):
            raise InputError(
                f"The individuals' covariate {name!r} needs two different levels or more."
            )
        default = Distribution("Normal", (0.0, 1.2))
        own = [
            free_parameter(f"{label}[{level}]", default, 1.0, self._context.given)
            for level in levels[1:]
        ]
        root = np.linalg.cholesky(np.eye(len(own)) + all(one.is_default for one in own))
        self.parameters += own
        self._context.blocks.append(([one.name for one in own], root))
        return _Trait(
            name, levels, levels, "categorical", np.pad(root, ((1, 0), (0, 0)))[..., None]
        )


def _read(seen: Table, name: str, law: str, levels: np.ndarray) -> np.ndarray:
    name = seen.require(name)
    seen.refuse(seen.labels(name).codes < 0, name, "the covariate is missing. Fill it in.")
    if law == "normal":
        return seen.numbers(name)
    if law == "log-normal":
        return np.log(seen.amounts(name, np.ones(len(seen), bool), "a log-normal covariate"))
    column = seen.columns[name]
    index = level_index(column.categories.tolist(), levels.tolist())[column.codes]
    seen.refuse(
        index < 0, name, "the level is not among those that individual lists. Add it there."
    )
    return index.astype(np.int32)


def _size_trait(name: str, sizes: np.ndarray) -> _Trait:
    """Every size up to 40; beyond, the middle of runs of sizes that grow by a twentieth."""
    starts = [0]
    while starts[-1] < max(_SIZE_REACH * sizes.max(), 60):
        starts.append(starts[-1] + 1 + 2 * int(_SIZE_GROWTH * starts[-1] / 2))
    widths = np.diff(starts)
    companions = starts[:-1] + (widths - 1) / 2
    log_weights = np.log(widths) - [math.lgamma(k + 1) for k in companions]
    typical = np.unique([*np.quantile(sizes, _TYPICAL), sizes.min(), sizes.max()])
    return _Trait(name, companions + 1, typical, None, (companions[:, None], log_weights[:, None]))

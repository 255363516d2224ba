"""Fits as NetCDF files in ArviZ's layout. They hold arrays and JSON, and never pickles."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jds.errors import InputError
from jds.files import replacing, writing
from jds.model.build import build_problem
from jds.model.problem import Problem
from jds.model.spec import Model
from jds.results.estimates import Bootstrap, Maximum, Posterior
from jds.results.record import Record
from jds.survey.columns import Columns
from jds.survey.corrections import Multiplier
from jds.survey.survey import Survey
from jds.survey.table import Table
from jds.survey.units import Units

FORMAT_VERSION = 1
_PLAIN_FIELDS = ("method", "seed", "options", "priors", "seconds", "warnings", "notes", "version")
_SURVEY_NUMBERS = ("area", "effort", "fraction", "count")


def save(record: Record, problem: Problem, path: Path) -> None:
    import xarray as xr  # a fit that is not saved need not wait for it

    survey, estimates = record.survey, record.estimates
    description = {name: getattr(record, name) for name in _PLAIN_FIELDS}
    description |= {"model": record.model.to_dict(), "survey": _describe_survey(survey)}
    description |= {"parameters": problem.names, "switches": list(problem.switches)}
    groups: dict[str, dict[str, Any]] = {
        "observed_data": {n: ("detection", x.to_numpy()) for n, x in survey._detections.items()},
        "constant_data": {n: ("sample", survey._samples[n].to_numpy()) for n in _SURVEY_NUMBERS},
        "jds": {
            "description": ("byte", np.frombuffer(json.dumps(description).encode(), np.uint8)),
            "covariate_codes": (("covariate", "sample"), _codes(survey._covariates)),
            "individual_codes": (("individual", "detection"), _codes(survey._individuals)),
        },
    }
    if isinstance(estimates, Posterior):
        groups["posterior"], groups["sample_stats"] = _draw_groups(estimates, problem)
    elif isinstance(estimates, Bootstrap):
        groups["bootstrap"], groups["bootstrap_stats"] = _draw_groups(estimates.resampled, problem)
        estimates = estimates.point
    if isinstance(estimates, Maximum):
        groups["maximum"] = {
            "parameter": np.array(problem.names, str),
            "estimate": ("parameter", estimates.estimate),
            "covariance": (("parameter", "other_parameter"), estimates.covariance),
            "loglik": ((), estimates.loglik),
            "included": ("candidate", estimates.included),
        }
    tree = xr.DataTree.from_dict({name: xr.Dataset(group) for name, group in groups.items()})
    tree.attrs = {"inference_library": "jds", "jds_fit_format": FORMAT_VERSION}
    with writing(path), replacing(path) as temporary:
        # Built in memory, since HDF5 does not survive a write that fails.
        temporary.write_bytes(tree.to_netcdf(engine="h5netcdf"))


def load(path: Path) -> tuple[Record, Problem]:
    import xarray as xr

    if not path.is_file():
        raise InputError(f"Cannot read {path}: there is no such file. Check the path.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            if (version := int(tree.attrs["jds_fit_format"])) > FORMAT_VERSION:
                raise InputError(
                    f"{path} is in fit format {version}, from a newer jds. Upgrade jds."
                )
            return _restore(tree.load())
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError):
        raise InputError(
            f"{path} is damaged, or is not a fit saved by jds. Fit it again."
        ) from None


def _variable(name: str) -> str:
    """HDF5 reads a slash as a path."""
    return name.replace("%", "%25").replace("/", "%2F")


def _draw_groups(draws: Posterior, problem: Problem) -> tuple[dict[str, Any], dict[str, Any]]:
    axes = ("chain", "draw", "stratum")
    numbers: dict[str, Any] = {
        axis: np.arange(n) for axis, n in zip(axes[:2], draws.draws.shape, strict=False)
    }
    by_name = zip(problem.names, np.moveaxis(draws.draws, 2, 0), strict=True)
    stats = numbers | {name: (axes[: x.ndim], x) for name, x in draws.stats.items()}
    if problem.switches:
        stats |= {
            "included": ((*axes[:2], "candidate"), draws.included),
            "candidate": list(problem.switches),
        }
    return numbers | {_variable(name): (axes[:2], x) for name, x in by_name}, stats


def _restore_draws(parameters: Any, stats: Any, names: list[str]) -> Posterior:
    shape = parameters.sizes["chain"], parameters.sizes["draw"]
    draws = np.reshape(
        [parameters.dataset[_variable(name)] for name in names], (len(names), *shape)
    )
    found = {name: x.to_numpy() for name, x in stats.data_vars.items()}
    included = found.pop("included", np.zeros((*shape, 0), bool))
    return Posterior(np.ascontiguousarray(np.moveaxis(draws, 0, 2)), included, found)


def _restore(tree: Any) -> tuple[Record, Problem]:
    description = json.loads(tree["jds/description"].to_numpy().tobytes())
    names = description["parameters"]
    estimates: Posterior | Maximum | Bootstrap
    if "posterior" in tree:
        estimates = _restore_draws(tree["posterior"], tree["sample_stats"], names)
    else:
        estimate, covariance, loglik, included = (
            tree["maximum"][n].to_numpy() for n in ("estimate", "covariance", "loglik", "included")
        )
        estimates = Maximum(estimate, covariance, float(loglik), included)
        if "bootstrap" in tree:
            estimates = Bootstrap(
                estimates, _restore_draws(tree["bootstrap"], tree["bootstrap_stats"], names)
            )
    survey, model = _restore_survey(tree, description["survey"]), Model(**description["model"])
    record = Record(survey, model, estimates, **{name: description[name] for name in _PLAIN_FIELDS})
    problem = build_problem(survey, model, record.method)
    if problem.names != names or problem.switches != description["switches"]:
        raise ValueError("the parameters are not the model's")
    return record, problem


def _describe_survey(survey: Survey) -> dict[str, Any]:
    return {
        "transect": survey.transect,
        "truncation": survey.truncation,
        "cutpoints": survey.cutpoints,
        "units": asdict(survey.units),
        "notes": survey.notes,
        "warnings": survey.warnings,
        "columns": asdict(survey._columns),
        "multipliers": [asdict(multiplier) for multiplier in survey._multipliers],
        "strata": survey._strata,
        "region": survey._samples["region"].tolist(),
        "sample": survey._samples["sample"].tolist(),
        "detection_columns": list(survey._detections),
        "covariates": _describe_table(survey._covariates),
        "individuals": _describe_table(survey._individuals),
    }


def _restore_survey(tree: Any, saved: dict[str, Any]) -> Survey:
    samples = {name: tree["constant_data"][name].to_numpy() for name in _SURVEY_NUMBERS} | saved
    return Survey(
        saved["transect"],
        tuple(saved["truncation"]),
        saved["cutpoints"] and tuple(saved["cutpoints"]),
        Units(**saved["units"]),
        tuple(saved["notes"]),
        tuple(saved["warnings"]),
        pd.DataFrame({n: samples[n] for n in ("region", "area", "sample", *_SURVEY_NUMBERS[1:])}),
        pd.DataFrame({n: tree["observed_data"][n].to_numpy() for n in saved["detection_columns"]}),
        _restore_table(saved["covariates"], tree["jds/covariate_codes"].to_numpy()),
        _restore_table(saved["individuals"], tree["jds/individual_codes"].to_numpy()),
        Columns(**saved["columns"] | {n: tuple(saved["columns"][n]) for n in ("sample", "counts")}),
        tuple(Multiplier(**fields) for fields in saved["multipliers"]),
        saved["strata"],
    )


def _codes(table: Table) -> np.ndarray:
    return np.array([x.codes for x in table.columns.values()], np.int32).reshape(-1, len(table))


def _describe_table(table: Table) -> dict[str, Any]:
    return {
        "source": table.source,
        "rows": table.rows.tolist(),
        "labels": {n: [x.categories.tolist(), bool(x.ordered)] for n, x in table.columns.items()},
        "factors": sorted(table.factors),
        "verbatim": sorted(table.verbatim),
        "faults": dict(table.faults),
    }


def _restore_table(saved: dict[str, Any], codes: np.ndarray) -> Table:
    columns = {
        name: pd.Categorical.from_codes(own, pd.Index(labels, dtype=object), ordered)
        for (name, (labels, ordered)), own in zip(saved["labels"].items(), codes, strict=True)
    }
    marked = frozenset(saved["factors"]), frozenset(saved["verbatim"])
    return Table(saved["source"], np.array(saved["rows"]), columns, *marked, saved["faults"])

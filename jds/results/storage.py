"""Fits as NetCDF files in ArviZ's layout. They hold arrays and JSON, and never pickles."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jds.errors import InputError
from jds.files import replacing, writing
from jds.model.problem import Problem
from jds.model.spec import Model
from jds.results.estimates import Maximum, Posterior
from jds.results.record import Record
from jds.survey.columns import Columns
from jds.survey.survey import Survey
from jds.survey.table import Table
from jds.survey.units import Units

FORMAT_VERSION = 1
_PLAIN_FIELDS = ("method", "seed", "warmup", "priors", "seconds", "warnings", "notes", "version")
_SURVEY_NUMBERS = ("area", "effort", "count")


def save(record: Record, problem: Problem, path: Path) -> None:
    import xarray as xr  # a fit that is not saved need not wait for it

    survey, estimates = record.survey, record.estimates
    description = {name: getattr(record, name) for name in _PLAIN_FIELDS}
    description |= {"model": record.model.to_dict(), "survey": _describe_survey(survey)}
    description |= {"parameters": problem.names, "switches": list(problem.switches)}
    codes = np.array([column.codes for column in survey._covariates.columns.values()], np.int32)
    groups: dict[str, dict[str, Any]] = {
        "observed_data": {n: ("detection", x.to_numpy()) for n, x in survey._detections.items()},
        "constant_data": {n: ("sample", survey._samples[n].to_numpy()) for n in _SURVEY_NUMBERS},
        "jds": {
            "description": ("byte", np.frombuffer(json.dumps(description).encode(), np.uint8)),
            "covariate_codes": (("covariate", "sample"), codes.reshape(-1, len(survey._samples))),
        },
    }
    if isinstance(estimates, Posterior):
        axes = ("chain", "draw")
        numbers = {axis: np.arange(n) for axis, n in zip(axes, estimates.draws.shape, strict=False)}
        by_name = zip(problem.names, np.moveaxis(estimates.draws, 2, 0), strict=True)
        groups["posterior"] = numbers | {_variable(name): (axes, x) for name, x in by_name}
        groups["sample_stats"] = numbers | {name: (axes, x) for name, x in estimates.stats.items()}
        if problem.switches:
            groups["sample_stats"]["included"] = ((*axes, "candidate"), estimates.included)
            groups["sample_stats"]["candidate"] = list(problem.switches)
    else:
        groups["maximum"] = {
            "parameter": problem.names,
            "estimate": ("parameter", estimates.estimate),
            "covariance": (("parameter", "other_parameter"), estimates.covariance),
            "loglik": ((), estimates.loglik),
        }
    tree = xr.DataTree.from_dict({name: xr.Dataset(group) for name, group in groups.items()})
    tree.attrs = {"inference_library": "jds", "jds_fit_format": FORMAT_VERSION}
    with writing(path), replacing(path) as temporary:
        # Built in memory, since HDF5 does not survive a write that fails.
        temporary.write_bytes(tree.to_netcdf(engine="h5netcdf"))


def load(path: Path) -> Record:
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


def _describe_survey(survey: Survey) -> dict[str, Any]:
    table = survey._covariates
    return {
        "transect": survey.transect,
        "truncation": survey.truncation,
        "cutpoints": survey.cutpoints,
        "units": asdict(survey.units),
        "notes": survey.notes,
        "warnings": survey.warnings,
        "columns": asdict(survey._columns),
        "region": survey._samples["region"].tolist(),
        "sample": survey._samples["sample"].tolist(),
        "detection_columns": list(survey._detections),
        "source": table.source,
        "rows": table.rows.tolist(),
        "covariates": {
            n: [x.categories.tolist(), bool(x.ordered)] for n, x in table.columns.items()
        },
        "factors": sorted(table.factors),
        "verbatim": sorted(table.verbatim),
        "faults": dict(table.faults),
    }


def _restore(tree: Any) -> Record:
    description = json.loads(tree["jds/description"].to_numpy().tobytes())
    estimates: Posterior | Maximum
    if "posterior" in tree:
        draws = [tree["posterior"].dataset[_variable(name)] for name in description["parameters"]]
        stats = {name: x.to_numpy() for name, x in tree["sample_stats"].data_vars.items()}
        included = stats.pop("included", np.zeros((*draws[0].shape, 0), bool))
        estimates = Posterior(np.stack(draws, axis=2), included, stats)
    else:
        estimate, covariance = (tree["maximum"][n].to_numpy() for n in ("estimate", "covariance"))
        estimates = Maximum(estimate, covariance, float(tree["maximum/loglik"]))
    survey, model = _restore_survey(tree, description["survey"]), Model(**description["model"])
    record = Record(survey, model, estimates, **{name: description[name] for name in _PLAIN_FIELDS})
    if (record.problem.names, record.problem.switches) != (
        description["parameters"],
        description["switches"],
    ):
        raise ValueError("the parameters are not the model's")
    return record


def _restore_survey(tree: Any, saved: dict[str, Any]) -> Survey:
    coded = zip(saved["covariates"].items(), tree["jds/covariate_codes"].to_numpy(), strict=True)
    columns = {
        name: pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object), ordered)
        for (name, (labels, ordered)), codes in coded
    }
    marked = frozenset(saved["factors"]), frozenset(saved["verbatim"])
    samples = {name: tree["constant_data"][name].to_numpy() for name in _SURVEY_NUMBERS} | saved
    return Survey(
        saved["transect"],
        tuple(saved["truncation"]),
        saved["cutpoints"] and tuple(saved["cutpoints"]),
        Units(**saved["units"]),
        tuple(saved["notes"]),
        tuple(saved["warnings"]),
        pd.DataFrame({n: samples[n] for n in ("region", "area", "sample", "effort", "count")}),
        pd.DataFrame({n: tree["observed_data"][n].to_numpy() for n in saved["detection_columns"]}),
        Table(saved["source"], np.array(saved["rows"]), columns, *marked, saved["faults"]),
        Columns(**saved["columns"] | {n: tuple(saved["columns"][n]) for n in ("sample", "counts")}),
    )

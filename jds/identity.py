"""What makes two surveys or models the same, for checkpoints.

Checkpoints must stay valid in later releases: a setting at its default is never part of this.
"""

from typing import Any

import numpy as np

from jds.files import digest
from jds.model.spec import Model
from jds.survey.survey import Survey


def model_identity(model: Model) -> dict[str, Any]:
    return model._changed()


def survey_identity(survey: Survey) -> dict[str, Any]:
    table = survey._covariates
    columns = {f"covariate {name}": np.asarray(column) for name, column in table.columns.items()}
    columns |= {f"sample {name}": survey._samples[name] for name in ("region", "area", "effort")}
    columns |= {f"detection {name}": values for name, values in survey._detections.items()}
    if (survey._samples["fraction"] != 1).any():
        columns["sample fraction"] = survey._samples["fraction"]
    others = {
        "individual": survey._individuals,
        "observer": survey._observers,
        "cell": survey._grid,
    }
    if occasions := survey._occasions:
        others["visit"], columns["made"] = occasions.table, occasions.made.ravel()
        columns["durations"] = np.ravel(1 if occasions.durations is None else occasions.durations)
    for kind, other in others.items():
        columns |= {
            f"{kind} {n}": np.asarray(x) for n, x in (other.columns if other else {}).items()
        }
    if survey._calibration is not None:
        columns["calibration"] = survey._calibration.ravel()
    extras = {
        "multipliers": [list(vars(one).values()) for one in survey._multipliers],
        "average": survey._strata != "add",
        "protocol": survey.protocol != "distance" and survey.protocol,
        "coordinates": [*survey._columns.location, *survey._columns.start, *survey._columns.end],
    }
    return {name: value for name, value in extras.items() if value} | {
        "columns": {name: _digest(values.tolist()) for name, values in columns.items()},
        "levels": {name: table.levels(name) for name in table.factors if name in table.columns},
        "geometry": survey._strip,
        "units": {role: name for role, name in vars(survey.units).items() if name},
    }


def _digest(values: list[Any]) -> str:
    return digest("\0".join(map(str, values)).encode())

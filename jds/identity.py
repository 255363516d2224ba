"""What makes two surveys or models the same, for checkpoints.

Checkpoints must stay valid in later releases: a setting at its default is never part of this.
"""

from typing import Any

import numpy as np

from jds.files import digest
from jds.model.spec import Model
from jds.survey.survey import Survey


def model_identity(model: Model) -> dict[str, Any]:
    defaults = Model().to_dict()
    return {name: value for name, value in model.to_dict().items() if value != defaults[name]}


def survey_identity(survey: Survey) -> dict[str, Any]:
    table = survey._covariates
    columns = {f"covariate {name}": np.asarray(column) for name, column in table.columns.items()}
    columns |= {f"sample {name}": survey._samples[name] for name in ("region", "area", "effort")}
    columns |= {f"detection {name}": values for name, values in survey._detections.items()}
    if (survey._samples["fraction"] != 1).any():
        columns["sample fraction"] = survey._samples["fraction"]
    extras = {
        "multipliers": [list(vars(one).values()) for one in survey._multipliers],
        "average": survey._strata != "add",
    }
    return {name: value for name, value in extras.items() if value} | {
        "columns": {name: _digest(values.tolist()) for name, values in columns.items()},
        "levels": {name: table.levels(name) for name in table.factors if name in table.columns},
        "geometry": [survey.transect, survey.truncation, survey.cutpoints],
        "units": {role: name for role, name in vars(survey.units).items() if name},
    }


def _digest(values: list[Any]) -> str:
    return digest("\0".join(map(str, values)).encode())

"""A fit as the dictionary that `jds fit --json` prints."""

from typing import Any

from jds.results.text import records

_MOST_MODELS = 20


def as_dict(fit: Any) -> dict[str, Any]:
    fields = {
        "method": fit.method,
        "parameters": records(fit.summary()),
        "loglik": fit.loglik,
        "aic": fit.aic,
        "divergences": fit.divergences,
    }
    if fit._compares_draws():
        inclusion = fit.inclusion()
        fields["inclusion"] = inclusion["probability"].to_dict()
        fields["inclusion_mcse"] = inclusion["mcse"].to_dict()
        fields["models"] = fit.models().head(_MOST_MODELS).to_dict("records")
    if fit._chose_by_aic():
        candidates = fit.candidates()
        fields["chosen"] = candidates[candidates["chosen"]].set_index("stage")["model"].to_dict()
    for name, table in fit._tables().items():
        fields[name] = records(table.drop(columns="unit", errors="ignore"))
    fields |= {
        "units": {role: name for role, name in vars(fit.survey.units).items() if name} or None,
        "priors": fit.priors or None,
        "seed": fit.seed,
        "seconds": fit.seconds,
        "warnings": fit.warnings,
        "notes": fit.notes,
    }
    return {name: value for name, value in fields.items() if value is not None and value == value}

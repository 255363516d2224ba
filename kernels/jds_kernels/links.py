"""Links between a parameter and the unbounded value that stands for it. NumPy or JAX arrays."""

from typing import Any

import numpy as np

# For any number, a positive one, a probability and a correlation.
IDENTITY, LOG, LOGIT, FISHER = range(4)


def natural(value: Any, links: Any) -> Any:
    xp = value.__array_namespace__()
    forms = {LOG: xp.exp, LOGIT: lambda x: 1 / (1 + xp.exp(-x)), FISHER: xp.tanh}
    return _by_link(value, links, forms)


def linked(parameter: Any, links: Any) -> Any:
    xp = parameter.__array_namespace__()
    forms = {LOG: xp.log, LOGIT: lambda x: xp.log(x / (1 - x)), FISHER: xp.arctanh}
    return _by_link(parameter, links, forms)


def slope(parameter: Any, links: Any) -> Any:
    """Of the parameter by its value."""
    forms = {IDENTITY: lambda x: x**0, LOGIT: lambda x: x * (1 - x), FISHER: lambda x: 1 - x**2}
    return _by_link(parameter, links, forms)


def _by_link(given: Any, links: Any, forms: dict[int, Any]) -> Any:
    xp, result = given.__array_namespace__(), given
    for link, form in forms.items():
        member = links == link
        if not isinstance(member, np.ndarray) or member.any():
            result = xp.where(member, form(xp.where(member, given, 0.5)), result)
    return result

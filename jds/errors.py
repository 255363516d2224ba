"""The one error that bad input raises, and the pieces its messages are made of."""

import difflib
import functools
import inspect
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ParamSpec, TypeVar

import pydantic

_P = ParamSpec("_P")
_T = TypeVar("_T")
_MOST_LISTED = 12


class InputError(ValueError):
    """Data, a formula or a setting cannot be used. The message says where, and what to do."""


def listing(items: Iterable[object], most: int = _MOST_LISTED) -> str:
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggestion(word: str, known: Iterable[str]) -> str:
    """The nearest known word, or failing that all of them."""
    by_folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if close:
        return f"Did you mean {by_folded[close[0]]!r}?"
    return f"Choose from: {listing(by_folded.values(), 30)}."


def refuse_unknown(words: Iterable[str], known: Sequence[str], what: str) -> None:
    for word in words:
        if word not in known:
            raise InputError(f"Unknown {what} {word!r}. {suggestion(str(word), known)}")


def explain(error: pydantic.ValidationError) -> InputError:
    """The first fault that pydantic found, in a sentence."""
    faults = error.errors()
    first = faults[0]
    name = first["loc"][0]
    if first["type"].startswith("missing"):
        return InputError(f"The setting {name!r} is missing; add it.")
    # A union reports once for each of its forms.
    reasons = dict.fromkeys(
        fault["msg"].removeprefix("Input should be ") for fault in faults if fault["loc"][0] == name
    )
    return InputError(
        f"The setting {name!r} cannot take {first['input']!r:.80}. Expected: "
        f"{'; or '.join(reasons)}."
    )


def validated(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Check a public function's arguments against its annotations, raising InputError."""
    signature = inspect.signature(function)
    config = pydantic.ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False)

    @functools.cache
    def checker() -> type[pydantic.BaseModel]:
        fields: dict[str, Any] = {
            name: (p.annotation, ... if p.default is p.empty else p.default)
            for name, p in signature.parameters.items()
            if name != "self"
        }
        return pydantic.create_model(function.__name__, __config__=config, **fields)

    @functools.wraps(function)
    def checked(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        refuse_unknown(kwargs, list(checker().model_fields), "setting")
        given = signature.bind_partial(*args, **kwargs).arguments
        try:
            given.update(checker().model_validate(given))
        except pydantic.ValidationError as error:
            raise explain(error) from None
        call: Callable[..., _T] = function
        return call(**given)

    return checked

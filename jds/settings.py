"""The types and limits of the settings that single fits and batches share."""

from typing import Annotated, Literal

from pydantic import Field

from jds.errors import InputError

Method = Literal["nuts", "hmc", "ml"]
Chains = Annotated[int, Field(ge=1, le=4096)]
Draws = Annotated[int, Field(ge=4, le=10_000_000)]
Warmup = Annotated[int, Field(ge=20, le=1_000_000)] | None
Seed = Annotated[int, Field(ge=0)]
Level = Annotated[float, Field(gt=0, lt=1)]

_FEWEST_HMC_CHAINS = 4


def check_method(method: str, chains: int) -> None:
    if method == "hmc" and chains < _FEWEST_HMC_CHAINS:
        raise InputError(
            f'Method "hmc" tunes across chains and needs {_FEWEST_HMC_CHAINS} or more. Add chains, '
            'or use "nuts".'
        )

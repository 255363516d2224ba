"""What every explicit random effect or smooth offers its predictor."""

from collections.abc import Mapping
from enum import IntEnum, auto
from typing import Any

import numpy as np

from jds.errors import InputError
from jds.model.design import MOST_CELLS
from jds.model.parameters import Parameter
from jds.survey.table import Table

MOST_LATENTS = 2_000


class Form(IntEnum):
    """The method that gives the kernel an effect's rows, in the order that the kernel takes."""

    COLUMNS = auto()
    FACTORS = auto()
    GROUPS = auto()


class Effect:
    """Its `latents` are its levels or coefficients, whose law its `hyperparameters` set."""

    label: str
    form: Form
    latents: list[Parameter]
    hyperparameters: list[Parameter]
    extras: tuple[str, ...] = ()  # what `extend` adds to the parameters, for rows that are new

    def columns(self, table: Table) -> np.ndarray:
        """(rows, latents)."""
        raise NotImplementedError

    def factors(self, table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Two tables (rows, factors), and for each latent the pair whose product is its column."""
        raise NotImplementedError

    def groups(self, table: Table) -> tuple[np.ndarray, np.ndarray, int]:
        """Each row's level or -1, the columns that vary by level, and the count of levels."""
        raise NotImplementedError

    def prior(self, start: int, hyper: int) -> Any:
        """The kernel's Effect, given where its latents and hyperparameters begin."""
        raise NotImplementedError

    def in_log_mean(self, table: Table) -> dict[str, np.ndarray]:
        """The weight in each row of its latents, its extras, and its sds' half squares."""
        if self.form is Form.GROUPS:
            level, columns, count = self.groups(table)
            matrix = (columns[:, :, None] * (level[:, None, None] == np.arange(count))).reshape(
                len(table), -1
            )
        else:
            matrix = self.columns(table)
        return {latent.name: column for latent, column in zip(self.latents, matrix.T, strict=True)}

    def extend(
        self, draws: Mapping[str, np.ndarray], generator: np.random.Generator | None
    ) -> np.ndarray:
        """(draws, extras). Without a generator, their conditional means."""
        raise NotImplementedError

    def _limit(self, latents: int, rows: int, remedy: str) -> None:
        if latents > MOST_LATENTS or latents * rows > MOST_CELLS:
            raise InputError(
                f"{self.label} has {latents:,} effects on {rows:,} rows. The limits are "
                f"{MOST_LATENTS:,} effects and {MOST_CELLS:,} cells. {remedy}"
            )

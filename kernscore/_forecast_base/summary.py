"""Load the blocks of any kind of forecast that is a few numbers for each case."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import numpy as np

from kernscore._forecast_base.protocol import (
    AlignedCall,
    ForecastInputs,
    ForecastKeywords,
    Kept,
    refuse_missing,
)
from kernscore._inputs.align.input import Input, Role
from kernscore._inputs.containers.precision import FULL_DIGITS, snap
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore._typing import Array

_BLOCK_VALUES = 2**16


def open_summary(
    keywords: ForecastKeywords, block: Any, **arrays: tuple[Any, UnitKind]
) -> ForecastInputs:
    """Open a forecast of scalars, from its arrays and how each depends on the unit of the data.

    `block` is its `Partial` class, which takes the observations (n, 1, 1) and then each array (n,).
    """
    keywords.refuse_members(block._is)
    inputs = [
        Input(f"{keywords.name}'s {name}", values, Role.DISTRIBUTION, keywords.name, measure)
        for name, (values, measure) in arrays.items()
    ]
    return ForecastInputs(inputs, partial(SummaryLoader, block), of_scalars=True)


class SummaryLoader:
    """Such numbers, set against the observations. A case is missing if any of them is."""

    at_once: int | None = None

    def __init__(self, block: Callable[..., Any], batch: AlignedCall) -> None:
        self._block, self._batch, (obs,) = block, batch, batch.against
        self._arrays, self._obs = (
            [a.rows(batch.cases) for a in batch.forecast],
            obs.rows(batch.cases),
        )
        self.size = max(1, _BLOCK_VALUES // obs.core[1])

    def context(self) -> AbstractContextManager[None]:
        if not math.prod(self._batch.cases):
            self.score(slice(0, 0))  # a score that cannot take this kind must say so
        return nullcontext()

    def numbers(self, run: slice) -> list[Array]:
        """The forecast's own, (n,) each."""
        return [rows(run)[:, 0, 0].astype(np.float64) for rows in self._arrays]

    def score(self, run: slice) -> tuple[Sequence[Array], Kept]:
        batch, numbers, obs = self._batch, self.numbers(run), self._obs(run).astype(np.float64)
        if (digits := batch.against[0].digits) < FULL_DIGITS:
            snap(obs, digits, batch.scorer.jumps(run))
        known: Any = ~np.isnan(obs).any(axis=(1, 2)), ~np.isnan(numbers).any(axis=0)
        keep = refuse_missing(batch, *known) & batch.scorer.present(run)
        block = self._block(obs[keep], *(values[keep] for values in numbers))
        return batch.scorer(block, run, keep), keep

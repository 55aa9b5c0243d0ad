"""Load forecasts that consist of a few numbers for each case, such as one probability."""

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

# A block holds about this many observed values, which bounds its memory.
_BLOCK_VALUES = 2**16


def open_summary(
    keywords: ForecastKeywords, block: Any, **arrays: tuple[Any, UnitKind]
) -> ForecastInputs:
    """Return the `ForecastInputs` of a scalar forecast that is a few numbers for each case.

    Each keyword gives one of the forecast's arrays, and how it depends on the unit of the data.
    `block` is the forecast's subclass of `PartialBlock`. It is called with the observations
    (n, 1, 1), followed by each array (n,).
    """
    keywords.refuse_members(block._is)
    inputs = [
        Input(f"{keywords.name}'s {name}", values, Role.DISTRIBUTION, keywords.name, measure)
        for name, (values, measure) in arrays.items()
    ]
    return ForecastInputs(inputs, partial(SummaryLoader, block), of_scalars=True)


class SummaryLoader:
    """The `BlockLoader` for a forecast that consists of a few numbers for each case.

    A case is missing if its observation or any of its numbers is NaN.
    """

    at_once: int | None = None

    def __init__(self, block: Callable[..., Any], call: AlignedCall) -> None:
        """Prepare to read a call's arrays by slices. `block` builds the block for each slice."""
        self._block, self._call, (obs,) = block, call, call.against
        self._arrays, self._obs = (
            [a.rows(call.cases) for a in call.forecast],
            obs.rows(call.cases),
        )
        self.size = max(1, _BLOCK_VALUES // obs.core[1])

    def context(self) -> AbstractContextManager[None]:
        """Return a no-op context manager. If the call has no cases, first score an empty block."""
        if not math.prod(self._call.cases):
            self.score(slice(0, 0))  # An unsuitable score must raise even without cases.
        return nullcontext()

    def numbers(self, cases: slice) -> list[Array]:
        """Return each of the forecast's arrays for a slice of cases, in float64 with shape (n,)."""
        return [rows(cases)[:, 0, 0].astype(np.float64) for rows in self._arrays]

    def score(self, cases: slice) -> tuple[Sequence[Array], Kept]:
        """Score a slice of cases. Return the score's outputs, and a mask of the cases they are for.

        A case is left out if its observation, its forecast or a parameter of the score is missing.
        """
        call, numbers, obs = self._call, self.numbers(cases), self._obs(cases).astype(np.float64)
        if (digits := call.against[0].digits) < FULL_DIGITS:
            snap(obs, digits, call.scorer.jumps(cases))
        present: Any = ~np.isnan(obs).any(axis=(1, 2)), ~np.isnan(numbers).any(axis=0)
        keep = refuse_missing(call, *present) & call.scorer.present(cases)
        block = self._block(obs[keep], *(values[keep] for values in numbers))
        return call.scorer(block, cases, keep), keep

"""Bind a score's array parameters to some of the cases."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from kernscore._expression.node import Node
from kernscore._expression.parameters import Slot, array_parameters, with_values
from kernscore._expression.queries import has_observed, jumps, levels_asked, takes_masks, with_mask
from kernscore._forecast_base.protocol import ForecastBlock, Kept
from kernscore._inputs.align.aligned_array import AlignedArray
from kernscore._inputs.align.input import Role
from kernscore._inputs.align.masks import FieldMask
from kernscore._typing import Array, Mask

#: Takes the score, with its parameters cut to a block, and the block's `ForecastBlock`. Gives an array
#: (n,) for each output. It pickles, so that it can travel to a worker.
Compute: TypeAlias = Callable[[Any, Any], Sequence[Array]]


def with_whole(score: Node, parameters: list[AlignedArray], validate: bool = False) -> Any:
    """A score with its parameters for all cases at once."""
    if not parameters:
        return score
    pairs = zip(array_parameters(score), parameters, strict=True)
    values = (p.whole()[..., 0, :] if s.has_components else p.whole()[..., 0, 0] for s, p in pairs)
    return with_values(score, values, validate=validate)


def with_rows(
    score: Node, slots: list[Slot], parameters: Iterable[Array], keep: Kept = slice(None)
) -> Node:
    """A score with parameters that broadcast against (n, K, d), from some of their rows."""
    values = []
    for slot, rows in zip(slots, parameters, strict=True):
        if rows.shape[1] > 1:  # a sweep, which goes on an axis before all the others
            value = rows.swapaxes(0, 1)[:, :, None]
        else:
            value = rows[0, 0] if len(rows) == 1 else rows[keep]
        values.append(value if slot.has_components or value.ndim == 1 else value[..., 0])
    return with_values(score, values)


def with_first_case(score: Node, parameters: list[AlignedArray]) -> Node:
    """Return a score with the parameters of its first case, or of no case if there is none."""
    if not parameters:
        return score
    rows = (p.rows(p.cases)(slice(0, min(1, math.prod(p.cases)))) for p in parameters)
    return with_rows(score, array_parameters(score), (r.astype(np.float64) for r in rows))


class Scorer:
    """A score whose array parameters can be cut to any run of the cases."""

    def __init__(
        self, score: Node, compute: Compute, parameters: list[AlignedArray], cases: tuple[int, ...]
    ) -> None:
        self._score, self._compute = score, compute
        self._slots = array_parameters(score) if parameters else []
        self._readers = [parameter.rows_or_shared(cases) for parameter in parameters]
        self._on_field = [p.role is Role.BY_COMPONENT and p.core[1] > 1 for p in parameters]
        self.has_arrays = bool(parameters)
        self._common = None if parameters else score
        if parameters and all(parameter.is_shared for parameter in parameters):
            self._common = self._bound(slice(0, 1), slice(None))

    @property
    def takes_masks(self) -> bool:
        return takes_masks(self._score)

    @property
    def levels(self) -> tuple[float, ...] | None:
        return levels_asked(self._score)

    def present(self, run: slice, mask: FieldMask | None = None) -> Mask:
        present = np.ones(run.stop - run.start, bool)
        for value in self._values(run, mask):
            present &= ~np.isnan(value).any(axis=(1, 2))
        if mask is not None and (present := present & mask.observed.any(axis=1)).any():
            present[present] = has_observed(self._bound(run, present, mask))
        return present

    def jumps(self, run: slice) -> list[Any]:
        return jumps(self._bound(run, slice(None)))

    def __call__(
        self, forecasts: ForecastBlock, run: slice, keep: Kept, mask: FieldMask | None = None
    ) -> Sequence[Array]:
        return self._compute(self._bound(run, keep, mask), forecasts)

    def _values(self, run: slice, mask: FieldMask | None) -> Iterator[Array]:
        for rows, on_field in zip(self._readers, self._on_field, strict=True):
            yield mask.filled(rows(run)) if mask is not None and on_field else rows(run)

    def _bound(self, run: slice, keep: Kept, mask: FieldMask | None = None) -> Node:
        """The score for some cases of a run, with parameters that broadcast against (n, K, d)."""
        if self._common is not None and mask is None:
            return self._common
        score = with_rows(self._score, self._slots, self._values(run, mask), keep)
        return score if mask is None else with_mask(score, mask.observed[keep])

"""Give a score the values that its array parameters have in a block of cases."""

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

#: A function of a score, with the parameters of a block of n cases, and of that `ForecastBlock`. It
#: returns an array (n,) for each output. It must be picklable, so that dask can send it to a
#: worker.
Compute: TypeAlias = Callable[[Any, Any], Sequence[Array]]


def with_all_cases(score: Node, parameters: list[AlignedArray], validate: bool = False) -> Any:
    """Return a copy of the score that holds its aligned `parameters` for all cases at once.

    Each parameter gets the shape (*cases, d) if it has components, and otherwise (*cases,). With
    `validate`, the values are checked as the constructors would check them.
    """
    if not parameters:
        return score
    pairs = zip(array_parameters(score), parameters, strict=True)
    values = (p.whole()[..., 0, :] if s.has_components else p.whole()[..., 0, 0] for s, p in pairs)
    return with_values(score, values, validate=validate)


def with_rows(
    score: Node, slots: list[Slot], parameters: Iterable[Array], keep: Kept = slice(None)
) -> Node:
    """Return a copy of the score with a block's parameters, shaped to broadcast against its points.

    The points are (n, K, d). `parameters` has an array for each slot: (n, 1, d), from which `keep`
    selects cases; (1, 1, d) if all cases share it; or (n, T, d) for a sweep over T values.
    """
    values = []
    for slot, rows in zip(slots, parameters, strict=True):
        if rows.shape[1] > 1:  # A sweep's axis goes before all the others.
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
    """A callable that scores any slice of the cases, using the parameters of just those cases."""

    def __init__(
        self, score: Node, compute: Compute, parameters: list[AlignedArray], cases: tuple[int, ...]
    ) -> None:
        """Prepare to read the score's aligned `parameters`, broadcast to the shape `cases`."""
        self._score, self._compute = score, compute
        self._slots = array_parameters(score) if parameters else []
        self._readers = [parameter.rows_or_shared(cases) for parameter in parameters]
        self._on_field = [p.role is Role.BY_COMPONENT and p.core[1] > 1 for p in parameters]
        self.has_arrays = bool(parameters)
        # If every case has the same parameters, this one score serves every block.
        self._common = None if parameters else score
        if parameters and all(parameter.is_shared for parameter in parameters):
            self._common = self._bound(slice(0, 1), slice(None))

    @property
    def takes_masks(self) -> bool:
        """Whether the score can leave out the components of a field that were not observed."""
        return takes_masks(self._score)

    @property
    def levels(self) -> tuple[float, ...] | None:
        """The sorted quantile levels that the score needs, or None if it does not fix them."""
        return levels_asked(self._score)

    def present(self, cases: slice, mask: FieldMask | None = None) -> Mask:
        """Return a mask (n,) of the cases in a slice that have no NaN parameter.

        With a `mask` of observed components, a case must also have something left to score.
        """
        present = np.ones(cases.stop - cases.start, bool)
        for value in self._values(cases, mask):
            present &= ~np.isnan(value).any(axis=(1, 2))
        if mask is not None and (present := present & mask.observed.any(axis=1)).any():
            present[present] = has_observed(self._bound(cases, present, mask))
        return present

    def jumps(self, cases: slice) -> list[Any]:
        """Return the values at which the score jumps, in a slice of the cases.

        Each value broadcasts against the points (n, K, d) of those cases.
        """
        return jumps(self._bound(cases, slice(None)))

    def __call__(
        self, block: ForecastBlock, cases: slice, keep: Kept, mask: FieldMask | None = None
    ) -> Sequence[Array]:
        """Return the outputs for a block of forecasts, with one value for each case in the block.

        The block holds the cases that `keep` selects from the slice `cases`.
        """
        return self._compute(self._bound(cases, keep, mask), block)

    def _values(self, cases: slice, mask: FieldMask | None) -> Iterator[Array]:
        """Yield the values of each array parameter in a slice of the cases, as (n or 1, T, d).

        T is 1 except in a sweep. With a `mask`, unobserved components get placeholder values.
        """
        for rows, on_field in zip(self._readers, self._on_field, strict=True):
            yield mask.filled(rows(cases)) if mask is not None and on_field else rows(cases)

    def _bound(self, cases: slice, keep: Kept, mask: FieldMask | None = None) -> Node:
        """Return the score with the parameters of the cases that `keep` selects from a slice.

        The parameters broadcast against points (n, K, d). With a `mask`, the score also leaves out
        the components that were not observed.
        """
        if self._common is not None and mask is None:
            return self._common
        score = with_rows(self._score, self._slots, self._values(cases, mask), keep)
        return score if mask is None else with_mask(score, mask.observed[keep])

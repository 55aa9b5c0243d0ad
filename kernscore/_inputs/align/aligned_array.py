"""Arrays that are lined up, and reading them a run of cases at a time."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kernscore._inputs.align.input import Role
from kernscore._inputs.containers.arrays import as_float, as_real
from kernscore._typing import Array, RealArray


class AlignedArray(NamedTuple):
    """An input as (*cases, *members, *components). An axis that it lacks has length 1."""

    name: str
    role: Role
    values: Any
    inner: tuple[int, ...]  # what its axes of members and components broadcast to
    core: tuple[int, int]  # and their numbers, (M, d), once each kind is joined into one axis
    by_case: bool  # whether it was given with any axis of cases
    digits: int

    @property
    def cases(self) -> tuple[int, ...]:
        """The shape of its own cases."""
        return tuple(self.values.shape[: self.values.ndim - len(self.inner)])

    @property
    def is_shared(self) -> bool:
        """Whether all cases have the same values."""
        return math.prod(self.cases) == 1

    def whole(self) -> Array:
        """All of it, as (*cases, M, d) in float64."""
        values = np.broadcast_to(as_float(self.values, self.name), self.cases + self.inner)
        return values.reshape(self.cases + self.core)

    def rows(self, cases: tuple[int, ...]) -> Callable[[slice], RealArray]:
        """Read a run of the cases as (n, M, d), copying no more than that. Masks become NaN."""
        if type(self.values) is np.ndarray and self.values.dtype.kind == "f":
            return self._rows(self.values, cases)
        values = as_real(self.values, self.name)
        data = self._rows(np.ma.getdata(values), cases)
        if np.ma.getmask(values) is np.ma.nomask:
            return data
        mask = self._rows(np.ma.getmaskarray(values), cases)
        return lambda run: np.where(mask(run), np.nan, data(run))

    def rows_or_shared(self, cases: tuple[int, ...]) -> Callable[[slice], Array]:
        """The same in float64, but as one row if all cases share it."""
        if self.is_shared:
            row = self.whole().reshape(1, *self.core)
            return lambda run: row
        read = self.rows(cases)
        return lambda run: read(run).astype(np.float64, copy=False)

    def _rows(self, array: RealArray, cases: tuple[int, ...]) -> Callable[[slice], RealArray]:
        shape = cases + self.inner
        whole = array if array.shape == shape else np.broadcast_to(array, shape)
        try:
            merged = np.reshape(whole, (-1, *self.inner), copy=False)
        except ValueError:  # the axes of the cases cannot be merged in place
            return lambda run: whole[
                np.unravel_index(np.arange(run.start, run.stop), cases)
            ].reshape(-1, *self.core)
        return lambda run: merged[run].reshape(-1, *self.core)

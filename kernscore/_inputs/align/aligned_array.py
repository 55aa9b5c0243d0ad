"""An input array after alignment, which can be read one slice of cases at a time."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kernscore._inputs.align.input import Role
from kernscore._inputs.containers.arrays import as_float, as_real
from kernscore._typing import Array, RealArray


class AlignedArray(NamedTuple):
    """An input whose axes have been put in the standard order, (*cases, *members, *components).

    An axis that the input lacks has length 1, so that the array broadcasts against the others.
    """

    name: str
    role: Role
    values: Any
    # The shape to which the trailing axes, those of members and components, broadcast.
    inner: tuple[int, ...]
    core: tuple[int, int]  # (M, d): the total numbers of members and of components.
    by_case: bool  # Whether the input was given with at least one axis of cases.
    # The bits of precision in the values as they were given: 24 for float32, 53 for float64.
    digits: int

    @property
    def cases(self) -> tuple[int, ...]:
        """The shape of this array's axes of cases, before broadcasting against the other inputs."""
        return tuple(self.values.shape[: self.values.ndim - len(self.inner)])

    @property
    def is_shared(self) -> bool:
        """Whether the array holds a single case, whose values then apply to all cases."""
        return math.prod(self.cases) == 1

    def whole(self) -> Array:
        """Return the whole array in float64, with shape (*cases, M, d) and NaN where masked."""
        values = np.broadcast_to(as_float(self.values, self.name), self.cases + self.inner)
        return values.reshape(self.cases + self.core)

    def rows(self, cases: tuple[int, ...]) -> Callable[[slice], RealArray]:
        """Return a function that reads a slice of the flattened cases as an array (n, M, d).

        `cases` is the shape to which the array's own cases are broadcast. The function copies at
        most the n cases that it reads. Masked values become NaN.
        """
        if type(self.values) is np.ndarray and self.values.dtype.kind == "f":
            return self._rows(self.values, cases)
        values = as_real(self.values, self.name)
        data = self._rows(np.ma.getdata(values), cases)
        if np.ma.getmask(values) is np.ma.nomask:
            return data
        mask = self._rows(np.ma.getmaskarray(values), cases)
        return lambda case_slice: np.where(mask(case_slice), np.nan, data(case_slice))

    def rows_or_shared(self, cases: tuple[int, ...]) -> Callable[[slice], Array]:
        """Return a function that reads a slice of the flattened cases as float64 (n, M, d).

        If all cases share the same values, the function returns one row, (1, M, d), for any slice.
        """
        if self.is_shared:
            row = self.whole().reshape(1, *self.core)
            return lambda case_slice: row
        read = self.rows(cases)
        return lambda case_slice: read(case_slice).astype(np.float64, copy=False)

    def _rows(self, array: RealArray, cases: tuple[int, ...]) -> Callable[[slice], RealArray]:
        """Return a function that reads a slice of the flattened cases of `array` as (n, M, d).

        The array is first broadcast to the shape `cases`. Its dtype is kept.
        """
        shape = cases + self.inner
        whole = array if array.shape == shape else np.broadcast_to(array, shape)
        try:
            merged = np.reshape(whole, (-1, *self.inner), copy=False)
        # Flattening would copy the whole array, so gather only the cases that are asked for.
        except ValueError:
            return lambda case_slice: whole[
                np.unravel_index(np.arange(case_slice.start, case_slice.stop), cases)
            ].reshape(-1, *self.core)
        return lambda case_slice: merged[case_slice].reshape(-1, *self.core)

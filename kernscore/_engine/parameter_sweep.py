"""The axes of a call along which only the score's parameters vary, as in a sweep of thresholds."""

import math
from typing import NamedTuple, Self

import numpy as np

from kernscore._inputs.align.aligned_array import AlignedArray
from kernscore._typing import Array

# A group of cases holds all its results at once.
_LONGEST = 2**13


class Sweep(NamedTuple):
    """Those axes, set apart so that each case is read once for all of them."""

    shape: tuple[int, ...]  # of the call's results
    axes: tuple[int, ...]

    @classmethod
    def of(cls, arrays: list[AlignedArray], data: int) -> Self:
        """The axes that the first so many arrays lack."""
        shape = np.broadcast_shapes(*(array.cases for array in arrays))
        if data == len(arrays) or arrays[0].core[1] > 1:
            return cls(shape, ())
        own = np.broadcast_shapes((1,) * len(shape), *(array.cases for array in arrays[:data]))
        sweep = cls(shape, tuple(at for at, size in enumerate(shape) if size != own[at]))
        return sweep if 0 < sweep.size <= _LONGEST else cls(shape, ())

    @property
    def size(self) -> int:
        """The results for each case."""
        return math.prod(self.shape[at] for at in self.axes)

    @property
    def cases(self) -> tuple[int, ...]:
        """The shape of the cases, with length 1 along the sweep."""
        return tuple(1 if at in self.axes else size for at, size in enumerate(self.shape))

    def folded(self, parameter: AlignedArray) -> AlignedArray:
        """A parameter that has the sweep where an ensemble has its members, if it varies so."""
        if all(parameter.cases[at] == 1 for at in self.axes):
            return parameter
        count, sizes = len(self.shape), tuple(self.shape[at] for at in self.axes)
        values = np.moveaxis(parameter.values, self.axes, range(count - len(sizes), count))
        inner, core = (*sizes, *parameter.inner), (self.size, parameter.core[1])
        return parameter._replace(values=np.expand_dims(values, self.axes), inner=inner, core=core)

    def unfolded(self, results: Array) -> Array:
        """Results (size, cases), as a view in the shape of the call's."""
        if not self.axes:
            return results.reshape(self.shape)
        order = [*self.axes, *(at for at in range(len(self.shape)) if at not in self.axes)]
        return results.reshape([self.shape[at] for at in order]).transpose(np.argsort(order))

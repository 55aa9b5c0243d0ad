"""Find the axes of a call along which only the score's parameters vary.

A sweep over thresholds is the usual example. Setting those axes apart lets each forecast be read
once for all the values of the parameters.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from kernscore._inputs.align.aligned_array import AlignedArray
from kernscore._typing import Array

# The most parameter values in a sweep. A group of cases holds all its results in memory at once.
_LONGEST_SWEEP = 2**13


class Sweep(NamedTuple):
    """The axes of a call's result along which the parameters vary, but the data do not."""

    shape: tuple[int, ...]  # The shape of the call's results.
    # The positions in `shape` of the swept axes. It is empty if there is no sweep.
    axes: tuple[int, ...]

    @classmethod
    def of(cls, arrays: list[AlignedArray], data: int) -> Self:
        """Return the sweep for `arrays`, which are `data` arrays of data and then the parameters.

        The swept axes are those that only the parameters have. The sweep has no axes if the
        outcomes are vectors, or if it would be empty or longer than `_LONGEST_SWEEP`.
        """
        shape = np.broadcast_shapes(*(array.cases for array in arrays))
        if data == len(arrays) or arrays[0].core[1] > 1:
            return cls(shape, ())
        own = np.broadcast_shapes((1,) * len(shape), *(array.cases for array in arrays[:data]))
        sweep = cls(shape, tuple(at for at, size in enumerate(shape) if size != own[at]))
        return sweep if 0 < sweep.size <= _LONGEST_SWEEP else cls(shape, ())

    @property
    def size(self) -> int:
        """The number of parameter values that each case is scored with, which is 1 if no sweep."""
        return math.prod(self.shape[at] for at in self.axes)

    @property
    def cases(self) -> tuple[int, ...]:
        """The shape of the call's results, but with length 1 along each swept axis."""
        return tuple(1 if at in self.axes else size for at, size in enumerate(self.shape))

    def folded(self, parameter: AlignedArray) -> AlignedArray:
        """Return a parameter with its swept axes moved to where an ensemble has its members.

        A slice of n cases then reads as (n, size, d). A parameter that does not vary along the
        sweep is returned unchanged.
        """
        if all(parameter.cases[at] == 1 for at in self.axes):
            return parameter
        count, sizes = len(self.shape), tuple(self.shape[at] for at in self.axes)
        values = np.moveaxis(parameter.values, self.axes, range(count - len(sizes), count))
        inner, core = (*sizes, *parameter.inner), (self.size, parameter.core[1])
        return parameter._replace(values=np.expand_dims(values, self.axes), inner=inner, core=core)

    def unfolded(self, results: Array) -> Array:
        """Return `results` (size, number of cases) as a view with the call's full result shape."""
        if not self.axes:
            return results.reshape(self.shape)
        order = [*self.axes, *(at for at in range(len(self.shape)) if at not in self.axes)]
        return results.reshape([self.shape[at] for at in order]).transpose(np.argsort(order))

"""Describe the grid that a call's components form, and align weights with windows on that grid."""

import itertools
import operator
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from kernscore._inputs.align.matching import order
from kernscore._inputs.containers.arrays import as_float
from kernscore._inputs.containers.frozen import lock
from kernscore._inputs.containers.predicates import is_data_array, is_pandas, is_plain_index
from kernscore._typing import Array
from kernscore.errors import warn_mismatch


class Grid(NamedTuple):
    """The axes that hold the components of an outcome, such as latitude and longitude.

    `sizes` gives the length of each axis, and `labels` the pandas index of each that has one.
    """

    sizes: Mapping[Hashable, int]
    labels: Mapping[Hashable, Any]

    def is_reshape_of(self, shape: tuple[int, ...]) -> bool:
        """Return whether `shape` is the grid's shape, or results from merging or splitting axes."""
        ours, theirs = (
            set(itertools.accumulate(sizes, operator.mul, initial=1))
            for sizes in (self.sizes.values(), shape)
        )
        return max(ours) == max(theirs) and (ours <= theirs or theirs <= ours)

    def in_own_order(self, values: Any, spare: bool = False) -> Any:
        """Return a DataArray reordered so that its labels follow the order of the grid's labels.

        If `spare`, the array may have only some of the grid's labels. A dimension whose labels do
        not match is left as it is, and so is anything that is not a DataArray.
        """
        shared = self.sizes.keys() & self.labels.keys()
        for dim in shared & values.indexes.keys() if is_data_array(values) else ():
            with suppress(ValueError):  # The caller deals with labels that do not match.
                at = order(self.labels[dim], "", values.indexes[dim], "", spare=spare)
                values = values if isinstance(at, slice) else values.isel({dim: np.argsort(at)})
        return values

    def warn_if_unsorted(self, dim: Hashable) -> None:
        """Warn if the numeric or time labels along `dim` are neither increasing nor decreasing.

        Adjacent positions would then not be neighbours. One jump is allowed, as where longitudes
        wrap round from 359 to 0.
        """
        if dim in self.labels and self.labels[dim].dtype.kind in "iufmM":
            values = self.labels[dim].to_numpy()
            if min((values[1:] > values[:-1]).sum(), (values[1:] < values[:-1]).sum()) > 1:
                warn_mismatch(
                    f"The forecast's coordinate {dim!r} is not in order, so Patched makes windows "
                    f"of points that are no neighbours. Sort it first, with sortby({dim!r})."
                )


def frozen_window_weights(value: Any) -> Any:
    """Return a read-only float64 copy of the window weights of `Patched`, or None for None.

    These weights are the same in every case, and are never lazy. A DataArray keeps its labels.
    Raise if the weights hold NaN or have pandas labels.
    """
    if value is None:
        return None
    if is_pandas(value) and not all(map(is_plain_index, value.axes)):
        raise TypeError(
            "Patched's weights have pandas labels, but windows have none to match them with. Put "
            "the weights in the order of the windows, and pass their .to_numpy()."
        )
    weights = as_float(value, "Patched's weights").copy()
    if np.isnan(weights).any():
        raise ValueError("Patched's weights hold NaN. Give weight 0 to a window to leave it out.")
    lock(weights)
    return value.copy(data=weights) if is_data_array(value) and weights.ndim else weights


def on_windows(value: Any, name: str, shape: tuple[int, ...], grid: Grid | None = None) -> Array:
    """Return `value` as a float64 array that broadcasts against windows on a grid of `shape`.

    The dimensions of a DataArray are matched by name to `grid` or, if that is None, by their
    lengths. Raise ValueError if the result does not broadcast.
    """
    value = value if grid is None else grid.in_own_order(value, spare=True)
    array = as_float(value, name)
    if is_data_array(value):
        axes = (
            _axes_by_length(value, name, shape)
            if grid is None
            else _axes_by_name(value, name, grid)
        )
        lacking = [at for at in range(len(shape)) if at not in axes]
        array = np.expand_dims(array.transpose(np.argsort(axes)), lacking)
    ends = zip(array.shape[::-1], shape[::-1], strict=False)
    if array.ndim > len(shape) or any(length not in (1, wanted) for length, wanted in ends):
        raise ValueError(
            f"{name} has shape {np.shape(value)}, which does not broadcast against the grid of "
            f"windows, {shape}. Give a weight for each window, and not for each point; on an "
            "axis along which it does not vary, give it length 1."
        )
    return array


def _axes_by_length(value: Any, name: str, shape: tuple[int, ...]) -> list[int]:
    """Return the axis of `shape` for each dimension of a DataArray, matching them by length.

    This serves when no labelled data name the grid's axes. Raise ValueError if it is ambiguous.
    """
    if value.shape == shape:
        return list(range(len(shape)))
    if any(shape.count(length) != 1 for length in value.shape):
        raise ValueError(
            f"{name} has the dimensions {dict(value.sizes)}, and no labelled data tell which axes "
            f"of the grid of windows, {shape}, those are. Pass a plain array that broadcasts."
        )
    return [shape.index(length) for length in value.shape]


def _axes_by_name(value: Any, name: str, grid: Grid) -> list[int]:
    """Return the axis of the grid for each dimension of a DataArray, matching them by name.

    Raise ValueError if a dimension is not the grid's, or is sorted in the opposite direction.
    """
    names = list(grid.sizes)
    if not set(value.dims) <= set(names):
        raise ValueError(
            f"{name} has the dimensions {value.dims}, but the grid's are {tuple(names)}. Rename "
            "them, or pass a plain array that broadcasts against the grid of windows."
        )
    for dim in grid.labels.keys() & value.indexes.keys():
        own, data = value.indexes[dim], grid.labels[dim]
        if len(own) > 1 and (
            (own.is_monotonic_increasing and data.is_monotonic_decreasing)
            or (own.is_monotonic_decreasing and data.is_monotonic_increasing)
        ):
            raise ValueError(
                f"{name} runs along {dim!r} the other way from the forecast, and windows are "
                "matched by position. Give both the same order, with sortby."
            )
    return [names.index(dim) for dim in value.dims]

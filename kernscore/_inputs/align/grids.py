"""The grid that a call's components form, and arrays that are given on the windows of one."""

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
    """The axes of the components, with the pandas index of those that have one."""

    sizes: Mapping[Hashable, int]
    labels: Mapping[Hashable, Any]

    def reads_as(self, shape: tuple[int, ...]) -> bool:
        """Whether a shape is this grid's, but for axes that are joined or split."""
        ours, theirs = (
            set(itertools.accumulate(sizes, operator.mul, initial=1))
            for sizes in (self.sizes.values(), shape)
        )
        return max(ours) == max(theirs) and (ours <= theirs or theirs <= ours)

    def in_own_order(self, values: Any, spare: bool = False) -> Any:
        """A DataArray with its labels in the grid's order. If `spare`, it may lack some of them."""
        shared = self.sizes.keys() & self.labels.keys()
        for dim in shared & values.indexes.keys() if is_data_array(values) else ():
            with suppress(ValueError):  # other labels are for the caller to judge
                at = order(self.labels[dim], "", values.indexes[dim], "", spare=spare)
                values = values if isinstance(at, slice) else values.isel({dim: np.argsort(at)})
        return values

    def doubt_neighbours(self, dim: Hashable) -> None:
        """Warn if the numbers along an axis neither rise nor fall, even round a circle."""
        if dim in self.labels and self.labels[dim].dtype.kind in "iufmM":
            values = self.labels[dim].to_numpy()
            if min((values[1:] > values[:-1]).sum(), (values[1:] < values[:-1]).sum()) > 1:
                warn_mismatch(
                    f"The forecast's coordinate {dim!r} is not in order, so Patched makes windows "
                    f"of points that are no neighbours. Sort it first, with sortby({dim!r})."
                )


def fixed_weights(value: Any) -> Any:
    """A copy of the weights of windows, which are the same in every case and are never lazy."""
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
    """An array, with an axis for each of a grid of windows, against which it broadcasts."""
    value = value if grid is None else grid.in_own_order(value, spare=True)
    array = as_float(value, name)
    if is_data_array(value):
        axes = _by_length(value, name, shape) if grid is None else _by_name(value, name, grid)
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


def _by_length(value: Any, name: str, shape: tuple[int, ...]) -> list[int]:
    """Without data to name the grid's axes, only their lengths can tell which is which."""
    if value.shape == shape:
        return list(range(len(shape)))
    if any(shape.count(length) != 1 for length in value.shape):
        raise ValueError(
            f"{name} has the dimensions {dict(value.sizes)}, and no labelled data tell which axes "
            f"of the grid of windows, {shape}, those are. Pass a plain array that broadcasts."
        )
    return [shape.index(length) for length in value.shape]


def _by_name(value: Any, name: str, grid: Grid) -> list[int]:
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

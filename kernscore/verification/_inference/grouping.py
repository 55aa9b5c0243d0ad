"""Assign each case to a group, and to a time step within that group."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from kernscore._inputs.group_keys import Codes, Key, dates_along, steps_along, time_dim_of, time_key
from kernscore.errors import warn_mismatch
from kernscore.verification._bins import Bins
from kernscore.verification._inference.hac_variance import Dependence
from kernscore.verification._inference.paired_cases import PairedCases


@dataclass(frozen=True)
class Timing:
    """The time options of a call: which axis or dimension is time, and the serial dependence.

    An `axis` of None declares every case independent.
    """

    dependence: Dependence
    axis: int | None = 0
    dim: Hashable | None = None
    #: The prefix of the caller's arguments for `axis` and `dim`, for messages. It is "time_" in
    #: `compare`, and empty in `diebold_mariano`.
    prefix: str = "time_"

    def __post_init__(self) -> None:
        """Raise if `axis` is neither an integer nor a None that the other options allow."""
        if self.axis is None and self.prefix:
            if self.dependence.horizon != 1 or self.dim is not None:
                raise ValueError(
                    "time_axis=None declares every case independent, so there is no horizon or "
                    "time_dim. Leave out one or the other."
                )
        elif not isinstance(self.axis, int | np.integer):
            raise TypeError(
                f"{self.prefix}axis={self.axis!r} is not the position of an axis. Pass an integer "
                f"or, for labelled data, the name as {self.prefix}dim=."
            )

    def key(self, cases: PairedCases, by: Sequence[Key] = ()) -> tuple[Key | None, Hashable | None]:
        """Return the key that gives each case's time step, and the name of any repeating dates.

        The key is None if all cases are independent. The name is None unless a date label repeats
        across the steps of a group. `by` holds the keys that group the cases.
        """
        labels, shape, prefix = cases.labels, cases.shape, self.prefix
        if self.axis is None:
            return None, None
        if self.axis != 0 and labels.is_xarray:
            raise ValueError(f"xarray data have no {prefix}axis. Name the time with {prefix}dim=.")
        if self.dim is not None:
            time = time_key(labels, shape, self.dim, f"{prefix}dim", self.dependence.horizon != 1)
            if not (labels.is_xarray and self.dim in labels.dims and time.is_whole):
                return time, None
            (axis,) = time.axes
        elif labels.is_xarray and labels.dims:
            fixed = [key.name for key in by if key.is_whole]
            dims = [dim for dim in labels.dims if dim not in fixed] or labels.dims[:1]
            axis = labels.dims.index(time_dim_of(labels, dims, prefix))
        else:
            axis = self.axis % len(shape)
            if len(shape) > 1 and any(key.is_whole and key.axes == (axis,) for key in by):
                raise ValueError(
                    f"by names the axis {axis}, and time_axis takes that for time. Say which of "
                    "the others is time, or pass time_axis=None if all cases are independent."
                )
        return self._along(cases, axis, _keys_along(by, (axis,)))

    def _along(self, cases: PairedCases, axis: int, by: list[Key]) -> tuple[Key, Hashable | None]:
        """Return the key of time steps along `axis`, and the name of any repeating dates, or None.

        Each position on the axis is a step. Dates that are unique within each group set the order,
        except that an ungrouped series with a horizon above 1 keeps its order, with a warning if
        the dates disagree. `by` holds the grouping keys that vary along the axis.
        """
        groups = _count_distinct(np.zeros((), np.intp), by)
        counted = [
            (key, _count_distinct(key.codes, by))
            for key in dates_along(cases.labels, cases.shape, axis)
        ]
        # Ignore dates that are constant within each group.
        dates = [key for key, count in counted if count > groups]
        # These dates have a different value at every position of a group.
        single = [key for key, count in counted if groups < count == _broadcast_size(key.codes, by)]
        if single and by:
            return single[0], None
        lagged = self.dependence.lags > 1
        strict = lagged or (self.dependence.is_auto and not single)
        steps = steps_along(cases.labels, cases.shape, axis, strict)
        if not single:
            return steps, dates[0].name if dates else None
        orders = steps.codes, steps.size - 1 - steps.codes
        if any(np.array_equal(key.codes, order) for key in single for order in orders):
            return steps, None
        if lagged:
            warn_mismatch(
                f"The rows are not in order of {single[0].name!r}, but lags are counted by "
                f"position. Pass {self.prefix}dim={single[0].name!r}."
            )
        return steps if lagged else single[0], None


class Grouping:
    """The assignment of each case to one of `count` groups and one of `length` time steps.

    Each index is stored as a list of small arrays that broadcast against the cases and are added
    when needed. This avoids building an array of the full shape of the cases.
    """

    def __init__(self, shape: tuple[int, ...], by: Sequence[Key], time: Key | None) -> None:
        """Index the cases by the keys `by` and `time`. If `time` is None, each case is a step."""
        self.sizes = tuple(key.size for key in by)
        self._groups = _strided([(key.codes, key.size) for key in by])
        if time is not None:
            parts = [_rank_within_groups(time.codes, time.size, _keys_along(by, time.axes))]
        else:  # Each case is a time step of its own.
            shared = [key for key in by if not key.is_whole]
            taken = {axis for key in by for axis in key.axes}
            own = np.broadcast_shapes((1,) * len(shape), *(key.codes.shape for key in shared))
            places = np.arange(math.prod(own)).reshape(own)
            axes = tuple({axis for key in shared for axis in key.axes})
            rest = (Key.along(at, shape, at) for at in range(len(shape)) if at not in taken)
            parts = [_rank_within_groups(places, places.size, _keys_along(by, axes))]
            parts += [(key.codes, key.size) for key in rest]
        self._steps = _strided(parts)
        self.count, self.length = math.prod(self.sizes), math.prod(size for _, size in parts)

    def bins(self, place: tuple[slice, ...]) -> tuple[Bins, Bins]:
        """Return the bins by group and the bins by time step of the cases in the block `place`."""
        none = np.zeros((1,) * len(place), np.intp)
        groups, steps = (
            sum((_slice_block(part, place) for part in parts), none)
            for parts in (self._groups, self._steps)
        )
        return Bins.of(groups), Bins.of(steps)


def _slice_block(array: Any, place: tuple[slice, ...]) -> Any:
    """Return `array` sliced to the block `place`, leaving axes of length 1 whole to broadcast."""
    pairs = zip(place, array.shape, strict=True)
    return array[tuple(slice(None) if size == 1 else part for part, size in pairs)]


def _strided(parts: list[tuple[Codes, int]]) -> list[Codes]:
    """Return each array of codes times its stride, so that their sum is a row-major flat index.

    `parts` holds pairs of (codes, number of possible values).
    """
    sizes = [size for _, size in parts]
    return [codes * math.prod(sizes[at + 1 :]) for at, (codes, _) in enumerate(parts)]


def _keys_along(by: Sequence[Key], axes: tuple[int, ...]) -> list[Key]:
    """Return the keys in `by` that vary along at least one of `axes`."""
    return [key for key in by if set(key.axes) & set(axes)]


def _flat_index(codes: Codes, size: int, keys: list[Key]) -> Codes:
    """Return one flat index for each combination of the groups in `keys` and `codes`.

    `codes` has `size` possible values, and varies fastest.
    """
    return reduce(np.add, _strided([*((key.codes, key.size) for key in keys), (codes, size)]))


def _count_distinct(codes: Codes, keys: list[Key]) -> int:
    """Return the number of distinct (group, code) pairs, where `keys` define the groups."""
    return len(np.unique(_flat_index(codes, codes.size, keys)))


def _broadcast_size(codes: Codes, keys: list[Key]) -> int:
    """Return the number of elements when `codes` and the codes of `keys` are broadcast together."""
    return np.broadcast(codes, *(key.codes for key in keys)).size


def _rank_within_groups(codes: Codes, size: int, keys: list[Key]) -> tuple[Codes, int]:
    """Renumber `codes` as 0, 1, 2, ... within each group that `keys` define, keeping their order.

    Return the new codes and the largest number of distinct codes in a group. With no keys, return
    `codes` and `size`, their number of possible values, unchanged.
    """
    if not keys or not size:
        return codes, size
    found = Bins.of(_flat_index(codes, size, keys))
    groups = found.names // size
    ranks = np.arange(len(groups)) - np.searchsorted(groups, groups)
    return ranks[found.places], int(ranks.max(initial=-1)) + 1

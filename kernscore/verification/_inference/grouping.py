"""Which group each case belongs to, and which of that group's time steps."""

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
    """What a call says about time. An `axis` of None declares every case independent."""

    dependence: Dependence
    axis: int | None = 0
    dim: Hashable | None = None
    #: What begins the names of those two arguments.
    prefix: str = "time_"

    def __post_init__(self) -> None:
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
        """The time, if any; and the name of any dates that repeat in it, within a group."""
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
        return self._along(cases, axis, _beside(by, (axis,)))

    def _along(self, cases: PairedCases, axis: int, by: list[Key]) -> tuple[Key, Hashable | None]:
        """The same, where each position on an axis is a step. `by` has those keys that cut it."""
        groups = _count(np.zeros((), np.intp), by)
        counted = [
            (key, _count(key.codes, by)) for key in dates_along(cases.labels, cases.shape, axis)
        ]
        dates = [key for key, count in counted if count > groups]  # the others never change
        single = [key for key, count in counted if groups < count == _size(key.codes, by)]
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
    """A case's group and its step are each a sum of arrays that broadcast against the cases."""

    def __init__(self, shape: tuple[int, ...], by: Sequence[Key], time: Key | None) -> None:
        self.sizes = tuple(key.size for key in by)
        self._groups = _strided([(key.codes, key.size) for key in by])
        if time is not None:
            parts = [_ranked(time.codes, time.size, _beside(by, time.axes))]
        else:  # each case is a step
            shared = [key for key in by if not key.is_whole]
            taken = {axis for key in by for axis in key.axes}
            own = np.broadcast_shapes((1,) * len(shape), *(key.codes.shape for key in shared))
            places = np.arange(math.prod(own)).reshape(own)
            axes = tuple({axis for key in shared for axis in key.axes})
            rest = (Key.along(at, shape, at) for at in range(len(shape)) if at not in taken)
            parts = [_ranked(places, places.size, _beside(by, axes))]
            parts += [(key.codes, key.size) for key in rest]
        self._steps = _strided(parts)
        self.count, self.length = math.prod(self.sizes), math.prod(size for _, size in parts)

    def bins(self, place: tuple[slice, ...]) -> tuple[Bins, Bins]:
        """The groups and the steps of the cases in a block."""
        none = np.zeros((1,) * len(place), np.intp)
        groups, steps = (
            sum((_cut(part, place) for part in parts), none)
            for parts in (self._groups, self._steps)
        )
        return Bins.of(groups), Bins.of(steps)


def _cut(array: Any, place: tuple[slice, ...]) -> Any:
    """The part of an array that broadcasts against a block of the cases."""
    pairs = zip(place, array.shape, strict=True)
    return array[tuple(slice(None) if size == 1 else part for part, size in pairs)]


def _strided(parts: list[tuple[Codes, int]]) -> list[Codes]:
    """Codes, each with its number of values, as the digits of one number."""
    sizes = [size for _, size in parts]
    return [codes * math.prod(sizes[at + 1 :]) for at, (codes, _) in enumerate(parts)]


def _beside(by: Sequence[Key], axes: tuple[int, ...]) -> list[Key]:
    return [key for key in by if set(key.axes) & set(axes)]


def _joined(codes: Codes, size: int, keys: list[Key]) -> Codes:
    return reduce(np.add, _strided([*((key.codes, key.size) for key in keys), (codes, size)]))


def _count(codes: Codes, keys: list[Key]) -> int:
    """How many different codes the groups have, in all."""
    return len(np.unique(_joined(codes, codes.size, keys)))


def _size(codes: Codes, keys: list[Key]) -> int:
    return np.broadcast(codes, *(key.codes for key in keys)).size


def _ranked(codes: Codes, size: int, keys: list[Key]) -> tuple[Codes, int]:
    """Number afresh the codes that each group has, as if it were alone; and count the most."""
    if not keys or not size:
        return codes, size
    found = Bins.of(_joined(codes, size, keys))
    groups = found.names // size
    ranks = np.arange(len(groups)) - np.searchsorted(groups, groups)
    return ranks[found.places], int(ranks.max(initial=-1)) + 1

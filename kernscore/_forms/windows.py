"""The windows of a grid of components, taken a chunk at a time so that few are ever in memory."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from kernscore._array_api import backend

#: A summary of each window, written in terms of ``reduce(ufunc)`` and the number of components.
Pool = Callable[[Callable[[np.ufunc], Any], int], Any]

# Large enough to hide the cost of each NumPy call, and to keep the overlap of two chunks small.
_CHUNK_VALUES = 2**19
_LANES_FROM = 32


class GridAxis(NamedTuple):
    """One axis of a grid, and the windows along it."""

    length: int
    size: int = 1
    stride: int = 1
    periodic: bool = False

    @property
    def windows(self) -> int:
        """How many there are."""
        return (self.length - (1 if self.periodic else self.size)) // self.stride + 1

    def positions(self, windows: range) -> range:
        """From the first point of some windows to the last. It may run on past the end."""
        return range(windows[0] * self.stride, windows[-1] * self.stride + self.size)


class Windows(NamedTuple):
    """All the windows of a grid, numbered as its components are: the last axis varies fastest."""

    axes: tuple[GridAxis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The grid of windows."""
        return tuple(axis.windows for axis in self.axes)

    @property
    def width(self) -> int:
        """The components in one window."""
        return math.prod(axis.size for axis in self.axes)

    def components(self) -> NDArray[np.intp]:
        """The positions of each window's components, (windows, width)."""
        everything = np.arange(math.prod(axis.length for axis in self.axes))
        return self.whole().take(everything[None, None])[:, 0]

    def whole(self, pool: Pool | None = None) -> "WindowChunk":
        """Every window of every case."""
        return WindowChunk(self, slice(None), tuple(map(range, self.shape)), pool)

    def chunks(
        self, cases: int, atoms: int, pool: Pool | None = None, values: int | None = None
    ) -> list["WindowChunk"]:
        """Cover every window of some cases, each of so many points, so many values at a time."""
        apart = math.prod(axis.stride for axis in self.axes)
        each = atoms * (self.width if pool is None else apart)
        room = max(1, (values or _CHUNK_VALUES) // each)
        return [
            WindowChunk(self, slice(rows.start, rows.stop), tuple(box), pool)
            for rows, *box in _boxes((cases, *self.shape), room)
        ]


def _boxes(shape: tuple[int, ...], room: int) -> Iterator[tuple[range, ...]]:
    """Cut an array into consecutive boxes of nearly one size, with at most `room` elements."""
    length, *rest = shape
    if (fit := room // math.prod(rest)) == 0:
        for at in range(length):
            yield from ((range(at, at + 1), *box) for box in _boxes(tuple(rest), room))
        return
    step = math.ceil(length / math.ceil(length / fit)) if length else 1
    for start in range(0, length, step):
        yield range(start, min(start + step, length)), *map(range, rest)


class WindowChunk(NamedTuple):
    """A run of windows in a run of cases. Each window of each case becomes a row."""

    of: Windows
    cases: slice
    box: tuple[range, ...]
    #: If given, a window is taken as this summary of it, which needs no copy of the window.
    pool: Pool | None = None
    #: For tensors, the rows that count, if some do not. No gradient comes back from the others.
    live: Any = None

    @property
    def windows(self) -> slice:
        """The numbers of its windows."""
        first = int(np.ravel_multi_index([span[0] for span in self.box], self.of.shape))
        return slice(first, first + math.prod(map(len, self.box)))

    def repeat(self, values: NDArray[Any]) -> NDArray[Any]:
        """From a row for each case, one for each of ours. One that all cases share stays so."""
        xp, each = backend(values), math.prod(map(len, self.box))
        if not xp.is_autodiff:
            return values if len(values) == 1 else values[self.cases].repeat(each, axis=0)
        if len(values) != 1:
            some, rest = values[self.cases], values.shape[1:]
            values = xp.broadcast_to(some[:, None], (len(some), each, *rest))
            values = xp.reshape(values, (len(some) * each, *rest))
        return self._guarded(values)

    def take(self, points: NDArray[Any]) -> NDArray[Any]:
        """From points (n, K, d), those of its rows: (rows, K, width), or pooled, (rows, K, 1)."""
        slab, rank, xp = self.slab(points), len(self.box), backend(points)
        if self.pool is not None:
            windows = self.pool(lambda ufunc: self._reduced(slab, ufunc), self.of.width)
            windows = windows[(..., *(None,) * rank)]
        elif xp.is_autodiff:
            windows = self._gathered(slab)
        else:
            sizes = [axis.size for axis in self.of.axes]
            windows = sliding_window_view(slab, sizes, tuple(range(2, 2 + rank)))
            windows = windows[:, :, *(slice(None, None, axis.stride) for axis in self.of.axes)]
        atoms, inside = 1, range(2 + rank, 2 + 2 * rank)
        rows, width = (0, *range(2, 2 + rank)), math.prod(windows.shape[2 + rank :])
        count = math.prod(windows.shape[at] for at in rows)
        if count < _LANES_FROM:
            taken = xp.permute_dims(windows, (*rows, atoms, *inside))
            return self._guarded(xp.reshape(taken, (count, points.shape[1], width)))
        # With the rows innermost, the copy runs along the grid, and the forms along vector lanes.
        lanes = xp.compact(xp.permute_dims(windows, (*inside, atoms, *rows)))
        lanes = xp.reshape(lanes, (width, points.shape[1], count))
        return self._guarded(xp.permute_dims(lanes, (2, 1, 0)))

    def slab(self, points: NDArray[Any]) -> NDArray[Any]:
        """The part of the grid that its windows cover, (cases, K, *lengths)."""
        some = points[self.cases]
        slab = some.reshape(*some.shape[:2], *(axis.length for axis in self.of.axes))
        spans = [axis.positions(span) for axis, span in zip(self.of.axes, self.box, strict=True)]
        wraps = [span.stop > axis.length for axis, span in zip(self.of.axes, spans, strict=True)]
        cuts = (
            slice(None) if wrap else slice(span.start, span.stop)
            for wrap, span in zip(wraps, spans, strict=True)
        )
        slab = slab[:, :, *cuts]
        for at in np.flatnonzero(wraps).tolist():
            span, before = spans[at], (slice(None),) * (2 + at)
            ends = slab[*before, span.start :], slab[*before, : span.stop - slab.shape[2 + at]]
            slab = backend(slab).concat(ends, axis=2 + at)
        return slab

    def _reduced(self, slab: NDArray[Any], ufunc: np.ufunc) -> NDArray[Any]:
        combine = getattr(backend(slab), ufunc.__name__)
        for at, axis in enumerate(self.of.axes, start=2):
            slab = _along(slab.swapaxes(0, at), axis, combine).swapaxes(0, at)
        return slab

    def _gathered(self, slab: Any) -> Any:
        """(cases, K, *windows, *sizes), for a library that has no sliding view."""
        xp, rank = backend(slab), len(self.box)
        for back, axis in enumerate(reversed(self.of.axes)):
            starts, after = slab.shape[-1 - back] - axis.size + 1, (slice(None),) * back
            shifted = [slab[..., at : at + starts : axis.stride, *after] for at in range(axis.size)]
            slab = xp.stack(shifted) if shifted[1:] else shifted[0][None]
        return xp.permute_dims(slab, (*range(rank, slab.ndim), *range(rank)))

    def _guarded(self, values: Any) -> Any:
        if self.live is None:
            return values
        xp, live = backend(values), self.live[:, *(None,) * (values.ndim - 1)]
        return xp.where(live, values, xp.stop_gradient(values))


def _along(values: NDArray[Any], axis: GridAxis, ufunc: Callable[[Any, Any], Any]) -> NDArray[Any]:
    """Reduce each window along the first axis, from runs of 1, 2, 4, … values.

    That takes log(size) passes. A running sum would take one, but would lose small values to a
    large one that has left the window.
    """
    starts, result, done = len(values) - axis.size + 1, None, 0
    for span in (2**power for power in range(axis.size.bit_length())):
        if span > 1:
            values = ufunc(values[: -span // 2], values[span // 2 :])
        if axis.size & span:
            piece = values[done : done + starts : axis.stride]
            result, done = piece if result is None else ufunc(result, piece), done + span
    assert result is not None
    return result

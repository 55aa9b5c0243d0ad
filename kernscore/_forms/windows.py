"""Sliding windows over a grid of components, extracted in chunks to bound the memory."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from kernscore._array_api import backend
from kernscore._stored import pickled_as

#: A function that summarises each window by one number, such as its mean. Its arguments are
#: ``reduce``, where ``reduce(ufunc)`` reduces every window, and the number of components in a
#: window.
Pool = Callable[[Callable[[np.ufunc], Any], int], Any]

# The number of values in one chunk. It is large enough to hide the cost of each NumPy call, and to
# keep the overlap between two chunks small.
_CHUNK_VALUES = 2**19
# A chunk with at least this many rows is stored with its rows innermost in memory.
_LANES_FROM = 32


@pickled_as("grid axis")
class GridAxis(NamedTuple):
    """One axis of a grid: its length, the size and stride of its windows, and whether it wraps."""

    length: int
    size: int = 1
    stride: int = 1
    periodic: bool = False

    @property
    def windows(self) -> int:
        """The number of windows along this axis."""
        return (self.length - (1 if self.periodic else self.size)) // self.stride + 1

    def positions(self, windows: range) -> range:
        """Return the range of grid positions that a range of consecutive windows spans.

        On a periodic axis, the range may extend past the end of the axis.
        """
        return range(windows[0] * self.stride, windows[-1] * self.stride + self.size)


@pickled_as("windows")
class Windows(NamedTuple):
    """All the sliding windows of a grid. Windows, like components, are numbered in C order."""

    axes: tuple[GridAxis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of windows along each axis."""
        return tuple(axis.windows for axis in self.axes)

    @property
    def width(self) -> int:
        """The number of components in one window."""
        return math.prod(axis.size for axis in self.axes)

    def components(self) -> NDArray[np.intp]:
        """Return the flat indices of the components in each window, as (windows, width)."""
        everything = np.arange(math.prod(axis.length for axis in self.axes))
        return self.whole().take(everything[None, None])[:, 0]

    def whole(self, pool: Pool | None = None) -> "WindowChunk":
        """Return a single chunk that holds every window of every case."""
        return WindowChunk(self, slice(None), tuple(map(range, self.shape)), pool)

    def chunks(
        self, cases: int, atoms: int, pool: Pool | None = None, values: int | None = None
    ) -> list["WindowChunk"]:
        """Split all the windows of `cases` cases into chunks of about `values` values or fewer.

        `atoms` is the number of points in each case. If `values` is None, a default size is used.
        """
        apart = math.prod(axis.stride for axis in self.axes)
        each = atoms * (self.width if pool is None else apart)
        room = max(1, (values or _CHUNK_VALUES) // each)
        return [
            WindowChunk(self, slice(rows.start, rows.stop), tuple(box), pool)
            for rows, *box in _boxes((cases, *self.shape), room)
        ]


def _boxes(shape: tuple[int, ...], room: int) -> Iterator[tuple[range, ...]]:
    """Yield blocks of at most `room` elements that partition an array of the given shape.

    Each block is a tuple with a range for each axis. The blocks are consecutive in C order, and
    nearly equal in size.
    """
    length, *rest = shape
    if (fit := room // math.prod(rest)) == 0:
        for at in range(length):
            yield from ((range(at, at + 1), *box) for box in _boxes(tuple(rest), room))
        return
    step = math.ceil(length / math.ceil(length / fit)) if length else 1
    for start in range(0, length, step):
        yield range(start, min(start + step, length)), *map(range, rest)


class WindowChunk(NamedTuple):
    """Some consecutive windows in a slice of cases. Each window of each case becomes one row."""

    of: Windows
    cases: slice
    # The range of windows along each axis of the grid.
    box: tuple[range, ...]
    #: If given, each window is reduced to this summary, which avoids copying its components.
    pool: Pool | None = None
    #: For tensors, a mask of the rows that count, or None if all do. The gradient is stopped in the
    #: other rows.
    live: Any = None

    @property
    def windows(self) -> slice:
        """The slice of this chunk's windows, in the flat numbering of all the windows."""
        first = int(np.ravel_multi_index([span[0] for span in self.box], self.of.shape))
        return slice(first, first + math.prod(map(len, self.box)))

    def repeat(self, values: NDArray[Any]) -> NDArray[Any]:
        """Select this chunk's cases from values (n, ...), and repeat each once for each window.

        The result is (rows, ...). A single row that all the cases share is not repeated.
        """
        xp, each = backend(values), math.prod(map(len, self.box))
        if not xp.is_autodiff:
            return values if len(values) == 1 else values[self.cases].repeat(each, axis=0)
        if len(values) != 1:
            some, rest = values[self.cases], values.shape[1:]
            values = xp.broadcast_to(some[:, None], (len(some), each, *rest))
            values = xp.reshape(values, (len(some) * each, *rest))
        return self._stop_unused_gradients(values)

    def take(self, points: NDArray[Any]) -> NDArray[Any]:
        """Extract this chunk's windows from points (n, K, d), and return them as (rows, K, width).

        There is one row for each window of each case. With a `pool`, the shape is (rows, K, 1).
        """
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
            return self._stop_unused_gradients(xp.reshape(taken, (count, points.shape[1], width)))
        # Put the rows innermost in memory. The copy then reads along the grid, and the compiled
        # loops can load several rows into one SIMD vector.
        lanes = xp.compact(xp.permute_dims(windows, (*inside, atoms, *rows)))
        lanes = xp.reshape(lanes, (width, points.shape[1], count))
        return self._stop_unused_gradients(xp.permute_dims(lanes, (2, 1, 0)))

    def slab(self, points: NDArray[Any]) -> NDArray[Any]:
        """Return the part of the grid that this chunk's windows cover, as (cases, K, *lengths).

        `points` is (n, K, d). A periodic axis is extended where the windows wrap round its end.
        """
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
        """Reduce each window of the grid `slab` with a ufunc such as np.add or np.maximum.

        The slab is (cases, K, *lengths), and the result is (cases, K, *windows).
        """
        combine = getattr(backend(slab), ufunc.__name__)
        for at, axis in enumerate(self.of.axes, start=2):
            slab = _reduce_windows(slab.swapaxes(0, at), axis, combine).swapaxes(0, at)
        return slab

    def _gathered(self, slab: Any) -> Any:
        """Return the sliding windows of `slab` as a copy with shape (cases, K, *windows, *sizes).

        This replaces NumPy's `sliding_window_view` for tensors.
        """
        xp, rank = backend(slab), len(self.box)
        for back, axis in enumerate(reversed(self.of.axes)):
            starts, after = slab.shape[-1 - back] - axis.size + 1, (slice(None),) * back
            shifted = [slab[..., at : at + starts : axis.stride, *after] for at in range(axis.size)]
            slab = xp.stack(shifted) if shifted[1:] else shifted[0][None]
        return xp.permute_dims(slab, (*range(rank, slab.ndim), *range(rank)))

    def _stop_unused_gradients(self, values: Any) -> Any:
        """Return values (rows, ...) unchanged, but with the gradient stopped in rows not `live`."""
        if self.live is None:
            return values
        xp, live = backend(values), self.live[:, *(None,) * (values.ndim - 1)]
        return xp.where(live, values, xp.stop_gradient(values))


def _reduce_windows(
    values: NDArray[Any], axis: GridAxis, ufunc: Callable[[Any, Any], Any]
) -> NDArray[Any]:
    """Reduce each sliding window along the first axis with `ufunc`, giving (windows, ...).

    Each window is combined from blocks of 1, 2, 4, … values, in log(size) passes. A running sum
    would take one pass, but would lose small values to a large one that has left the window.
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

"""The choice of how many ensemble cases go in a block, and of the block's order in memory."""

import functools
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from kernscore._forms.compiled import LANES
from kernscore._threads import by_default_at_most
from kernscore._typing import Array

# The number of values in a block. It is small enough to stay in the cache, and large enough to hide
# the cost of each NumPy call.
_BLOCK_VALUES = 2**17
# A call on scalars, or with fewer pairs of values than this, is light: its threads mostly wait for
# the interpreter lock. It runs faster with blocks twice as large, on at most this many threads.
_LIGHT_PAIRS, _LIGHT_THREADS = 2**27, 3
# The limit on the values in all the threads' blocks together. Weighting and scoring those values
# takes a few times as much memory.
_VALUES_IN_FLIGHT = 2**21
# A call with fewer values and fewer pairs of values than these finishes before numba has loaded.
_LARGE_VALUES, _LARGE_PAIRS = 10**6, 10**7
# The limits on the values, the results and the pairs of values in a block that is scored without a
# copy. The last is the most values that a case may have, if blocks are to hold multiples of LANES
# cases.
_IN_PLACE_VALUES, _IN_PLACE_RESULTS, _IN_PLACE_PAIRS, _GROUPED_VALUES = 2**20, 2**16, 2**25, 2**13


@dataclass(frozen=True)
class BlockLayout:
    """The block size, memory order and number of threads for one call.

    They depend only on the shape of the call, so that its rounding errors are reproducible.
    """

    size: int  # The number of cases in a block.
    lanes: bool  # Whether the cases are innermost in memory, so that SIMD vectors run along them.
    threads: int  # The most threads whose blocks fit in memory. The user may ask for more.

    def empty(self, n: int, atoms: int, dim: int) -> Array:
        """Return an uninitialised array of shape (n, atoms, dim), in this layout's memory order."""
        if not self.lanes:
            return np.empty((n, atoms, dim))
        space = np.empty(n * atoms * dim + LANES)  # The spare values let it start on a cache line.
        start = -(space.__array_interface__["data"][0] // 8) % LANES
        return space[start : start - LANES].reshape(dim, atoms, n).T

    @contextmanager
    def context(self) -> Iterator[None]:
        """Limit the threads and NumPy's buffer size for the work inside a ``with`` statement.

        The settings also apply in any threads that the work starts.
        """
        # If blocks are so large that only one runs at a time, the threads share the small tiles of
        # that block, and need no limit.
        threads = self.threads if self.threads > 1 else sys.maxsize
        with by_default_at_most(threads), np.errstate():
            # NumPy copies a broadcast operand into a buffer when its rows are much shorter than the
            # buffer, which doubles the time for our rows. np.errstate restores the size on exit.
            np.setbufsize(1024)
            yield


def is_large(cases: int, atoms: int, dim: int) -> bool:
    """Return whether a call is large enough to be worth loading numba's compiled loops.

    The call has `cases` cases, each of `atoms` points with `dim` components.
    """
    return cases * atoms * dim >= _LARGE_VALUES or cases * _pairs(atoms, dim) >= _LARGE_PAIRS


def _pairs(atoms: int, dim: int) -> int:
    """Estimate how many pairs of values are compared to score `atoms` points of `dim` components.

    Return 0 for scalars, because they are usually scored by sorting.
    """
    return atoms * dim * max(atoms, dim) // 2 if dim > 1 else 0


def zero_copy_block_size(cases: int, members: int, dim: int, sweep: int) -> int:
    """Return the number of cases in each block, for ensembles that are scored without a copy.

    `sweep` is the number of parameter values that each case is scored with. These blocks can be
    large, since only their results need to fit in the cache.
    """
    values = members * dim
    most = min(
        _IN_PLACE_VALUES // values,
        _IN_PLACE_RESULTS // sweep,
        _IN_PLACE_PAIRS // (1 + _pairs(members, dim)),
    )
    group = LANES if values <= _GROUPED_VALUES else 1
    blocks = 4 * math.ceil(cases / (4 * max(most, group)))  # A multiple of 4 suits the threads.
    return group * math.ceil(cases / (blocks * group))


def choose_block_layout(cases: int, atoms: int, dim: int) -> BlockLayout:
    """Return the `BlockLayout` for `cases` cases, each of `atoms` points with `dim` components."""
    values = max(1, atoms * dim)
    light = cases * _pairs(atoms, dim) < _LIGHT_PAIRS
    size = max(1, _BLOCK_VALUES * (2 if light else 1) // values)
    if size >= LANES:
        # Use an odd multiple of LANES cases, so that the rows fall in different cache sets.
        size = ((size // LANES - 1) | 1) * LANES
    if cases > size:
        keep_freed_memory()
    # NumPy is slow along a short innermost axis, so the cases go there instead. But it sorts
    # quickly only along that axis, so large scalar ensembles keep their members innermost.
    short = dim <= 12 if dim > 1 else atoms <= 16
    lanes = short and min(size, cases) >= 32
    threads = max(1, _VALUES_IN_FLIGHT // (size * values))
    if light and cases > size:  # A single block needs no limit, as threads share its tiles.
        threads = min(threads, _LIGHT_THREADS)
    return BlockLayout(size, lanes, threads)


@functools.cache
def keep_freed_memory() -> None:
    """Stop glibc from returning each block's freed arrays to the system, which is slow to undo.

    glibc keeps up to twice the largest allocation that it has seen freed (see mallopt(3)), so this
    allocates and frees one large array. That array is never touched, so it takes no memory.
    """
    np.empty(2**21)

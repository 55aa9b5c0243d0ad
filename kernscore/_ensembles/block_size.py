"""How a call is cut into blocks of cases, and how a block lies in memory."""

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

# Small enough to stay in the cache, and large enough to hide the cost of each NumPy call.
_BLOCK_VALUES = 2**17
# Light work, on scalars or on fewer pairs than this, is held up by threads that wait for the
# interpreter. It does better with blocks twice as large, on few threads.
_LIGHT_PAIRS, _LIGHT_THREADS = 2**27, 3
# The values in all threads' blocks together. Edits and forms take a few times as many.
_VALUES_IN_FLIGHT = 2**21
# A call with fewer values, and fewer pairs of values, is over before numba has loaded.
_LARGE_VALUES, _LARGE_PAIRS = 10**6, 10**7
# The most in a block that is read in place, and the most in a case that may share a group.
_IN_PLACE_VALUES, _IN_PLACE_RESULTS, _IN_PLACE_PAIRS, _GROUPED_VALUES = 2**20, 2**16, 2**25, 2**13


@dataclass(frozen=True)
class BlockLayout:
    """The choices for one call. They depend on its shape alone, so its results do too."""

    size: int  # cases in a block
    lanes: bool  # whether cases are innermost in memory, along the vector lanes
    threads: int  # the most that fit in memory, unless the user asks for more

    def empty(self, n: int, atoms: int, dim: int) -> Array:
        """Return an uninitialised array of shape (n, atoms, dim), in the planned order."""
        if not self.lanes:
            return np.empty((n, atoms, dim))
        space = np.empty(n * atoms * dim + LANES)  # start on a cache line
        start = -(space.__array_interface__["data"][0] // 8) % LANES
        return space[start : start - LANES].reshape(dim, atoms, n).T

    @contextmanager
    def context(self) -> Iterator[None]:
        """Apply the plan to the work done inside this block, and in the threads that it starts."""
        # Blocks so large that they go one at a time share their tiles, which are small.
        threads = self.threads if self.threads > 1 else sys.maxsize
        with by_default_at_most(threads), np.errstate():
            # NumPy copies a broadcast operand into a buffer when its rows are much shorter than
            # that, which doubles the time on our rows. np.errstate restores the size.
            np.setbufsize(1024)
            yield


def is_large(cases: int, atoms: int, dim: int) -> bool:
    """Whether a call repays the loading of compiled loops."""
    return cases * atoms * dim >= _LARGE_VALUES or cases * _pairs(atoms, dim) >= _LARGE_PAIRS


def _pairs(atoms: int, dim: int) -> int:
    """About how many pairs of values a case has. Scalars are mostly sorted, which takes none."""
    return atoms * dim * max(atoms, dim) // 2 if dim > 1 else 0


def zero_copy_block_size(cases: int, members: int, dim: int, sweep: int) -> int:
    """The cases in a block that is read in place. Only its results need fit the cache."""
    values = members * dim
    most = min(
        _IN_PLACE_VALUES // values,
        _IN_PLACE_RESULTS // sweep,
        _IN_PLACE_PAIRS // (1 + _pairs(members, dim)),
    )
    group = LANES if values <= _GROUPED_VALUES else 1
    blocks = 4 * math.ceil(cases / (4 * max(most, group)))  # to share evenly
    return group * math.ceil(cases / (blocks * group))


def choose_block_layout(cases: int, atoms: int, dim: int) -> BlockLayout:
    """Plan a call on `cases` measures, each of `atoms` points with `dim` components."""
    values = max(1, atoms * dim)
    light = cases * _pairs(atoms, dim) < _LIGHT_PAIRS
    size = max(1, _BLOCK_VALUES * (2 if light else 1) // values)
    if size >= LANES:
        # Whole groups, and an odd number of them, so that rows fall in different cache sets.
        size = ((size // LANES - 1) | 1) * LANES
    if cases > size:
        keep_freed_memory()
    # NumPy is slow along a short innermost axis, but sorts only along that one.
    short = dim <= 12 if dim > 1 else atoms <= 16
    lanes = short and min(size, cases) >= 32
    threads = max(1, _VALUES_IN_FLIGHT // (size * values))
    if light and cases > size:  # one block shares its own tiles among threads
        threads = min(threads, _LIGHT_THREADS)
    return BlockLayout(size, lanes, threads)


@functools.cache
def keep_freed_memory() -> None:
    """Stop glibc from returning each block's arrays to the system, to be faulted in again.

    It keeps up to twice the largest allocation that it has seen freed (see mallopt(3)). This one
    is never touched, so it takes no memory.
    """
    np.empty(2**21)

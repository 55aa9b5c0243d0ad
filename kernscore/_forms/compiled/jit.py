"""The decorators, argument types and buffer routines that the compiled loops share.

A loop copies a group of LANES cases at a time into a small buffer, in which each row is one SIMD
vector. Points are (n, K, d) and masses are (n, K) or (1, K), with any strides. Results go to arrays
from `totals`, which are padded to a whole number of groups.
"""

import functools
import hashlib
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib import resources
from typing import Any, TypeAlias

import numba
import numpy as np
from numba.core.types import Array as ArrayType
from numba.core.types import float64, int32, void
from numba.extending import register_jitable

from kernscore._forms.compiled import LANES
from kernscore._forms.compiled.simd_load_store import prefetch, read, read_four, store
from kernscore._forms.compiled.simd_vector import splat
from kernscore._typing import Array

Loop: TypeAlias = Callable[..., None]

# These are the numba types of the loops' arguments. The first four accept any memory layout, so
# that no loop is compiled twice.
WEIGHTS, MASSES, POINTS, STEPS = (ArrayType(float64, n, "A", readonly=True) for n in (1, 2, 3, 4))
INDICES = ArrayType(int32, 1, "C", readonly=True)
OUT, OUT_ROWS, ROWS = float64[::1], float64[:, ::1], ArrayType(float64, 2, "C", readonly=True)

_compiling = threading.RLock()
if hasattr(os, "register_at_fork"):  # A child forked during compilation would inherit held locks.
    os.register_at_fork(
        before=_compiling.acquire,
        after_in_parent=_compiling.release,
        after_in_child=_compiling.release,
    )


def _digest_of_sources() -> str:
    """Return a short hash of the source files in `_forms` and `_forms.compiled`.

    Numba's cache notices changes only in a loop's own file. With this hash in each loop's name, a
    change in any of the other files also causes recompilation.
    """
    folders = map(resources.files, ("kernscore._forms", "kernscore._forms.compiled"))
    files = (file for folder in folders for file in sorted(folder.iterdir(), key=str))
    sources = b"".join(file.read_bytes() for file in files if file.name.endswith((".py", ".pyc")))
    return hashlib.sha256(sources).hexdigest()[:12]


_SOURCES = _digest_of_sources()


def compiled(*arguments: Any, name: object = "", **options: Any) -> Callable[[Loop], Loop]:
    """Return a decorator that compiles a loop with numba on first use, for these argument types.

    The compiled code is cached on disk, if there is anywhere to write it. Closures of one function
    must each have a different `name`, for their files in the cache. `options` go to ``numba.njit``.
    """

    def decorate(function: Loop) -> Loop:
        function.__qualname__ = f"{function.__qualname__.partition('.')[0]}{name}_{_SOURCES}"
        jit = functools.partial(numba.njit, nogil=True, **options)

        @functools.cache
        def build() -> Any:
            """Return the compiled function, from the disk cache if that can be used or repaired."""
            for _ in range(2):
                # Unpickling a damaged cache may raise anything. An error in the loop itself is
                # raised by the last attempt, which uses no cache.
                with suppress(Exception):
                    return jit(void(*arguments), cache=True)(function)
                with suppress(Exception):
                    jit(cache=True)(function).recompile()  # This empties the cache's index.
            return jit(void(*arguments))(function)

        def call(*values: Any) -> None:
            with _compiling:
                loop = build()
            loop(*values)

        return call

    return decorate


def by_dtype(build: Callable[..., Loop]) -> Callable[..., Loop]:
    """Decorate a function that builds a loop, so that it is cached and is called with a dtype.

    The function receives, as its first argument, the numba type of points (n, K, d) of that dtype.
    """

    @functools.cache
    def make(dtype: np.dtype[Any], *options: Any) -> Loop:
        return build(ArrayType(numba.from_dtype(dtype), 3, "A", readonly=True), *options)

    return make


# The decorator for a function that is inlined into loops. Such a function must allocate nothing,
# because reference counting, which is slow, is turned off.
inlined = register_jitable(forceinline=True, _nrt=False)


@functools.cache
def register_profile(formula: Callable[..., Any]) -> str:
    """Let compiled loops call a profile's formula, and return a name for their files in the cache.

    The name includes a digest of the formula's source file, which numba does not watch.
    """
    inlined(formula)
    source = sys.modules[formula.__module__]
    digest = hashlib.sha256(source.__loader__.get_data(source.__file__)).hexdigest()  # type: ignore[union-attr]
    return f"{formula.__name__}_{digest[:12]}"


@register_jitable
def buffer(rows: int) -> Array:
    """Return a flat array of zeros with room for `rows` SIMD vectors, aligned to a cache line."""
    space = np.zeros((rows + 1) * LANES)
    return space[-(np.intp(space.ctypes.data) >> 3) & (LANES - 1) :]


@inlined
def take(points: Array, case: int, x: Array, step: int = 1) -> None:
    """Copy the points (n, K, d) of the LANES cases from `case` on into the SIMD buffer x.

    Component c of point k goes to row (k·d + c)·step, with one case in each lane. Components that
    are contiguous in memory are read four at a time.
    """
    _, count, d = points.shape
    for k in range(count):
        if d < 4 or points.strides[2] != points.itemsize:
            for c in range(d):
                store(x, (k * d + c) * step, read(points, (case, k, c)))
        else:
            for start in range(0, d, 4):
                c = min(start, d - 4)
                four = read_four(points, (case, k, c))
                for at in range(4):
                    store(x, (k * d + c + at) * step, four[at])


@inlined
def prefetch_lines(points: Array, offset: int, lines: int) -> int:
    """Prefetch `lines` cache lines of an array from a byte offset, and return the offset after.

    The memory then arrives while the loop is busy with arithmetic.
    """
    for line in range(lines):
        prefetch(points, offset + 64 * line)
    return offset + 64 * lines


@inlined
def read_or_shared(values: Array, index: Any) -> Any:
    """Return ``values[index]`` and the next LANES − 1 cases along axis 0, as a SIMD vector.

    If axis 0 has length 1, the cases share one value, which is quickly copied to every lane.
    """
    return splat(values[(0, *index[1:])]) if len(values) == 1 else read(values, index)


@inlined
def take_nonzero(points: Array, masses: Array, case: int, x: Array, m: Array, atoms: Any) -> int:
    """Copy the points with non-zero mass, of the LANES cases from `case` on, into SIMD buffers.

    The points go to x and their masses to m, with one case in each lane. Return the largest number
    of points in any lane. Shorter lanes are padded with zero mass. `atoms` is scratch space.
    """
    (n, count, d), most = points.shape, 0
    m[:] = 0
    for lane in range(min(LANES, n - case)):
        row, source, kept = masses[min(case + lane, len(masses) - 1)], points[case + lane], 0
        # Every point is written, and one without mass is overwritten by the next. That leaves no
        # branch for the CPU to mispredict.
        for k in range(count):
            m[np.uintp(kept * LANES + lane)] = mass = row[k]
            if d == 1:
                x[np.uintp(kept * LANES + lane)] = source[k, 0]
            else:
                atoms[np.uintp(kept)] = k
            kept += mass != 0
        for k in range(kept if d > 1 else 0):
            for c in range(d):
                x[(k * d + c) * LANES + lane] = source[atoms[k], c]
        most = max(most, kept)
    return most

"""What the compiled loops share. Each takes LANES cases at a time into a small buffer.

Points are (n, K, d) and masses (n, K) or (1, K), with any strides. Results go to arrays from
`totals`, which have room for a whole last group.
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

# One signature serves every layout, so no form is compiled twice.
WEIGHTS, MASSES, POINTS, STEPS = (ArrayType(float64, n, "A", readonly=True) for n in (1, 2, 3, 4))
INDICES = ArrayType(int32, 1, "C", readonly=True)
OUT, OUT_ROWS, ROWS = float64[::1], float64[:, ::1], ArrayType(float64, 2, "C", readonly=True)

_compiling = threading.RLock()
if hasattr(os, "register_at_fork"):  # a child forked in mid-compilation would inherit held locks
    os.register_at_fork(
        before=_compiling.acquire,
        after_in_parent=_compiling.release,
        after_in_child=_compiling.release,
    )


def _digest_of_sources() -> str:
    """numba's cache watches only a loop's own file, so its name must speak for all the others."""
    folders = map(resources.files, ("kernscore._forms", "kernscore._forms.compiled"))
    files = (file for folder in folders for file in sorted(folder.iterdir(), key=str))
    sources = b"".join(file.read_bytes() for file in files if file.name.endswith((".py", ".pyc")))
    return hashlib.sha256(sources).hexdigest()[:12]


_SOURCES = _digest_of_sources()


def compiled(*arguments: Any, name: object = "", **options: Any) -> Callable[[Loop], Loop]:
    """Compile on first use, and keep the result on disk if there is anywhere to write it.

    Closures of one function need a `name` each, for their files in the cache.
    """

    def decorate(function: Loop) -> Loop:
        function.__qualname__ = f"{function.__qualname__.partition('.')[0]}{name}_{_SOURCES}"
        jit = functools.partial(numba.njit, nogil=True, **options)

        @functools.cache
        def build() -> Any:
            for _ in range(2):
                # Unpickling a damaged cache may raise anything. A fault of ours is raised below.
                with suppress(Exception):
                    return jit(void(*arguments), cache=True)(function)
                with suppress(Exception):
                    jit(cache=True)(function).recompile()  # which empties the cache's index
            return jit(void(*arguments))(function)

        def call(*values: Any) -> None:
            with _compiling:
                loop = build()
            loop(*values)

        return call

    return decorate


def by_dtype(build: Callable[..., Loop]) -> Callable[..., Loop]:
    """Let a maker of loops take a dtype in place of its first argument, the type of such points."""

    @functools.cache
    def make(dtype: np.dtype[Any], *options: Any) -> Loop:
        return build(ArrayType(numba.from_dtype(dtype), 3, "A", readonly=True), *options)

    return make


# A step of a loop. It allocates nothing, so it need not count references, which would be slow.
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
    """Rows of zeros, each on one cache line."""
    space = np.zeros((rows + 1) * LANES)
    return space[-(np.intp(space.ctypes.data) >> 3) & (LANES - 1) :]


@inlined
def take(points: Array, case: int, x: Array, step: int = 1) -> None:
    """Take a group's values, in their order, into rows `step` apart. Runs go four at a time."""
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
def fetch(points: Array, offset: int, lines: int) -> int:
    """Ask for some cache lines, to arrive during the arithmetic. Return the offset after them."""
    for line in range(lines):
        prefetch(points, offset + 64 * line)
    return offset + 64 * lines


@inlined
def read_or_shared(values: Array, index: Any) -> Any:
    """As `read`, and quicker where all cases share one row."""
    return splat(values[(0, *index[1:])]) if len(values) == 1 else read(values, index)


@inlined
def take_nonzero(points: Array, masses: Array, case: int, x: Array, m: Array, atoms: Any) -> int:
    """Take only the points that have mass, and return the most that any lane holds."""
    (n, count, d), most = points.shape, 0
    m[:] = 0
    for lane in range(min(LANES, n - case)):
        row, source, kept = masses[min(case + lane, len(masses) - 1)], points[case + lane], 0
        for k in range(count):  # with no branch to mispredict: the next point overwrites this one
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

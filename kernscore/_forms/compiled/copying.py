"""Compiled loops that copy a block of cases into float64, and detect non-finite values."""

import functools

import numba
from numba.core.types import Array as ArrayType
from numba.core.types import float64, intp

from kernscore._forms.compiled import LANES
from kernscore._forms.compiled.jit import OUT, Loop, compiled
from kernscore._forms.compiled.simd_load_store import load, read, store, write
from kernscore._forms.compiled.simd_vector import splat
from kernscore._typing import Array


@functools.cache
def copy_rows(kind: str) -> Loop:
    """Return a compiled loop that copies scalar points (n, K) into a C-ordered float64 block.

    `kind` names the dtype of the source. The loop also flags any value that is not finite.
    """

    def loop(source: Array, offset: int, block: Array, fault: Array) -> None:
        """Copy `source` into block[:, offset:]. Set fault[0] to NaN if any value is not finite."""
        total = 0.0
        for case in range(len(source)):
            row, into = source[case], block[case, offset:]
            for at in range(len(row)):
                into[at] = value = float64(row[at])
                total += 0 * value
        fault[0] += total

    rows = ArrayType(getattr(numba.types, kind), 2, "C", readonly=True)
    return compiled(rows, intp, float64[:, ::1], OUT, name=kind, fastmath={"reassoc"})(loop)


@functools.cache
def copy_lanes(kind: str) -> Loop:
    """Return a compiled loop that copies points (n, K, d) into a Fortran-ordered float64 block.

    `kind` names the dtype of the source, and there must be at least LANES cases. The loop also
    flags any value that is not finite.
    """

    def loop(source: Array, offset: int, block: Array, fault: Array) -> None:
        """Copy `source` into block[:, offset:]. Put NaN in `fault` if any value is not finite."""
        (n, count, d), total = source.shape, splat(0.0)
        for group in range(0, n, LANES):
            case = min(group, n - LANES)
            for c in range(d):
                for k in range(count):
                    values = read(source, (case, k, c))
                    write(block, (case, offset + k, c), values)
                    total = total + (values - values)
        store(fault, 0, load(fault, 0) + total)

    points = ArrayType(getattr(numba.types, kind), 3, "C", readonly=True)
    return compiled(points, intp, float64[::1, :, :], OUT, name=kind)(loop)

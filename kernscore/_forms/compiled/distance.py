"""Compiled loops for kernels that are functions of distance, with one case in each SIMD lane."""

from typing import Any

import numpy as np
from numba.core.types import boolean, float64

from kernscore._forms.compiled import LANES
from kernscore._forms.compiled.jit import (
    MASSES,
    OUT,
    OUT_ROWS,
    POINTS,
    ROWS,
    Loop,
    buffer,
    by_dtype,
    compiled,
    inlined,
    prefetch_lines,
    read_or_shared,
    register_profile,
    take,
    take_nonzero,
)
from kernscore._forms.compiled.simd_load_store import load, store, write
from kernscore._forms.compiled.simd_vector import if_equal, if_less, splat, sqrt
from kernscore._typing import Array


@inlined
def _take_masses(masses: Array, case: int, m: Array) -> None:
    """Copy the masses of the LANES cases from `case` on into the buffer m, a row for each point.

    `masses` is (n, K). If it is (1, K), all the cases share it, and it is copied only at case 0.
    """
    if case == 0 or len(masses) > 1:
        for k in range(masses.shape[1]):
            store(m, k, read_or_shared(masses, (case, k)))


@inlined
def _squared_distance(x: Array, i: int, j: int, d: int) -> Any:
    """Return the squared distance between points i and j of the buffer x, as a SIMD vector.

    Row k·d + c of x holds component c of point k.
    """
    gap = load(x, i * d) - load(x, j * d)
    even, odd = gap * gap, splat(0.0)  # Two separate sums let the CPU overlap the additions.
    for c in range(1, d - 1, 2):
        gap = load(x, i * d + c) - load(x, j * d + c)
        odd = odd + gap * gap
        gap = load(x, i * d + c + 1) - load(x, j * d + c + 1)
        even = even + gap * gap
    if d % 2 == 0:
        gap = load(x, i * d + d - 1) - load(x, j * d + d - 1)
        odd = odd + gap * gap
    return even + odd


@inlined
def nan_to_zero(r2: Any) -> Any:
    """Return a SIMD vector of squared distances with each NaN replaced by 0.

    A pair with a missing point then adds nothing, because every profile is 0 at 0.
    """
    return if_less(splat(0.0), r2, r2, splat(0.0))


@inlined
def with_last(sums: Any, mass: Any, r2: Any, profile: Any, rate: float) -> Any:
    """Return three running sums of SIMD vectors, after adding the terms for one point.

    The point has this `mass`, and squared distance r2 from the last point (usually the
    observation). The terms are mass·profile(r2), mass and r2. Where r2 is NaN, nothing is added.
    """
    rest = nan_to_zero(r2)
    row = sums[0] + mass * profile(rest, rate)
    return row, sums[1] + if_equal(r2, r2, mass, splat(0.0)), sums[2] + rest


@by_dtype
def by_cases(points: Any, profile: Any, dim: int) -> Loop:
    """Return a compiled loop that sums a distance kernel over pairs, with a case in each lane.

    `points` is the members' array type, for which callers pass a dtype. Each `profile` has its own
    loop, since a choice inside the loop would cost every pair the time of all the profiles. The
    loop is unrolled for `dim` components, unless that is 0.
    """

    def loop(
        rows: Array, last: Array, masses: Array, rate: float, sparse: bool, out: Array
    ) -> None:
        """Write four sums for each case to out (4, n), for points x in `rows` and y in `last`.

        With ρ = profile(r², rate), they are Σ mᵢ mⱼ ρ(xᵢ, xⱼ) over j < i, Σ mᵢ ρ(xᵢ, y), Σ mᵢ and
        Σ ‖xᵢ − y‖². Points that hold NaN are left out, and so are those with zero mass if `sparse`.
        """
        room, d = masses.shape[1], dim or last.shape[2]
        x, m, atoms = buffer((room + 1) * d), buffer(room), np.empty(room, np.intp)
        y, zero, count = x[room * d * LANES :], splat(0.0), room
        for case in range(0, len(rows), LANES):
            if sparse:
                count = take_nonzero(rows, masses, case, x, m, atoms)
            else:
                take(rows, case, x)
                _take_masses(masses, case, m)
            take(last, case, y)
            total, sums, ahead = zero, (zero, zero, zero), (case + LANES) * rows.strides[0]
            for i in range(count):
                row, ahead = zero, prefetch_lines(rows, ahead, d)
                for j in range(i):
                    r2 = nan_to_zero(_squared_distance(x, i, j, d))
                    row = row + load(m, j) * profile(r2, rate)
                total = total + load(m, i) * row
                sums = with_last(sums, load(m, i), _squared_distance(x, i, room, d), profile, rate)
            for at, value in enumerate((total, *sums)):
                write(out.T, (case, at), value)

    name = f"{points.dtype}_{register_profile(profile)}_{dim}"
    return compiled(points, POINTS, MASSES, float64, boolean, OUT_ROWS, name=name)(loop)


@compiled(POINTS, OUT_ROWS)
def pair_distances(points: Array, out: Array) -> None:
    """Write the distance ‖xᵢ − xⱼ‖ for each pair j < i of points (n, K, d) to `out`.

    Each row of `out` is for a group of LANES cases, and holds one SIMD vector for each pair.
    """
    n, count, d = points.shape
    x = buffer(count * d)
    for case in range(0, n, LANES):
        take(points, case, x)
        row, pair = out[case // LANES], 0
        for i in range(count):
            for j in range(i):
                store(row, pair, sqrt(_squared_distance(x, i, j, d)))
                pair += 1


@compiled(ROWS, MASSES, OUT)
def pair_sum(rho: Array, masses: Array, out: Array) -> None:
    """Write each case's quadratic form, −Σ mᵢ mⱼ ρᵢⱼ over the pairs j < i, to `out`.

    Each row of `rho` is for a group of LANES cases, and holds a SIMD vector of kernel values for
    each pair, in the order that `pair_distances` writes.
    """
    count = masses.shape[1]
    m = buffer(count)
    for group in range(len(rho)):
        _take_masses(masses, group * LANES, m)
        values, pair, total = rho[group], 0, splat(0.0)
        for i in range(count):
            row = splat(0.0)
            for j in range(i):
                row = row + load(m, j) * load(values, pair + j)
            pair, total = pair + i, total - load(m, i) * row
        store(out, group, total)

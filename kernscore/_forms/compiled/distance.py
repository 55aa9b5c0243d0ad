"""The compiled loop for a kernel that is a function of distance."""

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
    fetch,
    inlined,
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
    if case == 0 or len(masses) > 1:
        for k in range(masses.shape[1]):
            store(m, k, read_or_shared(masses, (case, k)))


@inlined
def _squared_distance(x: Array, i: int, j: int, d: int) -> Any:
    gap = load(x, i * d) - load(x, j * d)
    even, odd = gap * gap, splat(0.0)  # two sums, so that neither waits for the other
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
def unless_nan(r2: Any) -> Any:
    """A pair with a missing point counts as one at no distance, and so adds nothing."""
    return if_less(splat(0.0), r2, r2, splat(0.0))


@inlined
def with_last(sums: Any, mass: Any, r2: Any, profile: Any, rate: float) -> Any:
    """Add a point to the last three sums of `by_cases`."""
    rest = unless_nan(r2)
    row = sums[0] + mass * profile(rest, rate)
    return row, sums[1] + if_equal(r2, r2, mass, splat(0.0)), sums[2] + rest


@by_dtype
def by_cases(points: Any, profile: Any, dim: int) -> Loop:
    """The loop for one profile: with a choice inside, every pair would pay for all of them.

    It is unrolled for `dim` components, unless that is 0.
    """

    def loop(
        rows: Array, last: Array, masses: Array, rate: float, sparse: bool, out: Array
    ) -> None:
        """Four sums for each case, in which ρ = profile(r²) and y is the `last` point.

        They are Σ mᵢ mⱼ ρ(xᵢ, xⱼ) over j < i, Σ mᵢ ρ(xᵢ, y), Σ mᵢ and Σ r²(xᵢ, y), over the points
        that are not NaN. Each lane holds a case.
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
                row, ahead = zero, fetch(rows, ahead, d)
                for j in range(i):
                    r2 = unless_nan(_squared_distance(x, i, j, d))
                    row = row + load(m, j) * profile(r2, rate)
                total = total + load(m, i) * row
                sums = with_last(sums, load(m, i), _squared_distance(x, i, room, d), profile, rate)
            for at, value in enumerate((total, *sums)):
                write(out.T, (case, at), value)

    name = f"{points.dtype}_{register_profile(profile)}_{dim}"
    return compiled(points, POINTS, MASSES, float64, boolean, OUT_ROWS, name=name)(loop)


@compiled(POINTS, OUT_ROWS)
def pair_distances(points: Array, out: Array) -> None:
    """‖xᵢ − xⱼ‖ for each j < i in turn, with a row of `out` for each group of cases."""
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
    """−Σ mᵢ mⱼ ρᵢⱼ, for values that lie as those of `pair_distances` do."""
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

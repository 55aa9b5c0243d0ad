"""The compiled loop for a distance-based kernel in large cases, with one point in each SIMD lane.

The loop holds a slab, which is a slice of one case's components, in a buffer x. Each component has
`every` rows of that buffer, and each row holds a group of LANES points. A tile is the set of
distances between one group and _TILE other points.
"""

from typing import Any

import numpy as np
from numba.core.types import float64, intp

from kernscore._forms.compiled import HUGE, LANES
from kernscore._forms.compiled.distance import nan_to_zero, with_last
from kernscore._forms.compiled.jit import (
    MASSES,
    OUT_ROWS,
    POINTS,
    Loop,
    buffer,
    by_dtype,
    compiled,
    inlined,
    register_profile,
    take,
)
from kernscore._forms.compiled.simd_load_store import load, prefetch, store
from kernscore._forms.compiled.simd_vector import (
    any_lane,
    compiler_barrier,
    first_lane,
    if_equal,
    if_less,
    splat,
    sum_lanes,
)
from kernscore._typing import Array

# _SLAB is the number of components that are held at once. With at least _DEEP components and _DEEP
# points, it is quicker to centre the points and get their distances from dot products.
_SLAB, _DEEP = 64, 20
# A tile compares a group of points with this many others. More would not fit in AVX2's registers.
_TILE = 5
# If r² is below this fraction of ‖u‖² + ‖v‖² for centred points u and v, it has lost 4 bits to
# cancellation, and is computed again from differences.
_CLOSE = 2.0**-4
_LANE_NUMBERS = np.arange(float(LANES))


@inlined
def _add(total: Any, points: Any, other: float, products: bool) -> Any:
    """Return total + (points − other)², or total + points·other if `products` is True.

    `total` and `points` are SIMD vectors, and `other` is one number.
    """
    gap = points - splat(other)
    total = total + (points * splat(other) if products else gap * gap)
    compiler_barrier()
    return total


@inlined
def _tile(x: Array, place: Any, products: bool, coming: Any, out: Array) -> None:
    """Write the squared distances from a group of LANES points to five points, or dot products.

    `place` is (group, i, every, depth). The five points are i to i + 4 of the buffer x, which has
    `every` rows for each of `depth` components. Rows i to i + 4 of `out` receive the results, which
    are dot products if `products`. `coming` is (array, byte offset, byte step) to prefetch.
    """
    (group, i, every, depth), (source, offset, step) = place, coming
    a = b = c = d = e = splat(0.0)
    for at in range(depth):
        points, k = load(x, at * every + group), at * every * LANES + i
        prefetch(source, offset + at * step)
        a = _add(a, points, x[np.uintp(k)], products)
        b = _add(b, points, x[np.uintp(k + 1)], products)
        c = _add(c, points, x[np.uintp(k + 2)], products)
        d = _add(d, points, x[np.uintp(k + 3)], products)
        e = _add(e, points, x[np.uintp(k + 4)], products)
    store(out, i, a)
    store(out, i + 1, b)
    store(out, i + 2, c)
    store(out, i + 3, d)
    store(out, i + 4, e)


@inlined
def _centre(x: Array, count: int, every: int, depth: int, u: Array, norms: Array) -> bool:
    """Write the points in the buffer x, minus one of them, to u, and the squared norms to `norms`.

    Return whether the norms are small enough that no dot product can overflow. x holds `count`
    members and then the observation, with `every` rows for each of `depth` components.
    """
    first, large = 0, splat(0.0)
    for at in range(depth):
        if np.isnan(x[np.uintp(at * every * LANES)]):
            first = count  # The first member is missing, so centre on the last point, y.
    for group in range(count // LANES + 1):
        even = odd = splat(0.0)
        for at in range(0, depth * every, every):
            gap = load(x, at + group) - splat(x[np.uintp(at * LANES + first)])
            store(u, at + group, gap)
            even, odd = odd, even + gap * gap
        store(norms, group, even + odd)
        large = large + if_less(splat(HUGE), even + odd, splat(1.0), splat(0.0))
    return not any_lane(large)


@inlined
def _from_products(squares: Array, norms: Array, group: int, i: int, points: int) -> bool:
    """Convert a tile of dot products u·v in `squares` to squared distances, in place.

    The tile pairs a `group` of LANES points with the _TILE points from i on, of `points` in all.
    `norms` holds their squared norms. Return False if any result lost too much to cancellation.
    """
    zero, lost = splat(0.0), splat(0.0)
    for k in range(i, min(i + _TILE, points)):
        both, product = load(norms, group) + splat(norms[np.uintp(k)]), load(squares, k)
        r2 = both - (product + product)
        if k < (group + 1) * LANES:  # One lane holds point k itself, whose distance is exactly 0.
            lane = splat(k - group * LANES) - load(_LANE_NUMBERS, 0)
            r2, both = if_equal(lane, zero, zero, r2), if_equal(lane, zero, zero, both)
        store(squares, k, r2)
        lost = lost + if_less(r2, splat(_CLOSE) * both, both, zero)
    return not any_lane(lost)


@inlined
def _row(squares: Array, m: Array, start: int, stop: int, profile: Any, rate: float) -> Any:
    """Return Σ mᵢ·profile(r²ᵢ, rate) over the points i from `start` to `stop`, as a SIMD vector.

    Row i of `squares` holds the squared distances from point i to a group of LANES points, and m
    holds the masses. A distance of NaN adds nothing.
    """
    total = splat(0.0)
    for i in range(start, stop):
        total = total + splat(m[np.uintp(i)]) * profile(nan_to_zero(load(squares, i)), rate)
    return total


@by_dtype
def by_points(points: Any, profile: Any) -> Loop:
    """Return a compiled loop that sums a distance kernel over pairs, with a point in each lane.

    It suits large cases, and gives the same four sums as `by_cases`. `points` is the members' array
    type, for which callers pass a dtype. Each `profile` has its own loop.
    """

    def loop(
        members: Array, last: Array, masses: Array, rate: float, start: int, stop: int, out: Array
    ) -> None:
        """Write four sums to out (4, n), over the members i from `start` to `stop` of (K, n, d).

        With ρ = profile(r², rate) and y in `last`, they are Σ mᵢ mⱼ ρ(xᵢ, xⱼ) over all j > i,
        Σ mᵢ ρ(xᵢ, y), Σ mᵢ and Σ ‖xᵢ − y‖². If the components take several slabs, the squared
        distances are accumulated in a table until the last one.
        """
        count, n, d = members.shape
        count, zero, slab = count - start, splat(0.0), min(d, _SLAB)
        groups, every = -(-min(count, stop - start) // LANES), (count // LANES + 1) | 1
        x, u = buffer(every * slab + 1), buffer(every * slab + 1 if d >= _DEEP else 0)
        m, norms, squares = buffer(every), buffer(every), buffer(count + _TILE)
        table = buffer(groups * (count + 1) if d > slab else 0)
        # The step between prefetches, in bytes, is chosen so that the whole of the next case has
        # been requested by the end of this one.
        pace = min(64, 80 * members.itemsize // (count + 16) + 1) if d == slab else 0
        for case in range(n):
            for k in range(count):
                m[k] = masses[min(case, len(masses) - 1), start + k]
            total, sums, ahead = zero, (zero, zero, zero), (case + 1) * members.strides[1]
            for first in range(0, d, slab):
                part = members[start:, case : case + 1, first : first + slab]
                depth = part.shape[2]
                for own in range(0, count, LANES):
                    take(part, own, x[own:], every)
                for c in range(depth):  # y is stored as one more point, with zero mass.
                    x[np.uintp(c * every * LANES + count)] = last[case, 0, first + c]
                deep = min(depth, count) >= _DEEP and _centre(x, count, every, depth, u, norms)
                for group in range(groups):
                    own, line = group * LANES, group * (count + 1) if d > slab else 0
                    for i in range(own, count + 1, _TILE):
                        place, coming = (group, i, every, depth), (members, ahead, pace)
                        ahead += depth * pace
                        if deep:
                            _tile(u, place, True, coming, squares)
                        if not (deep and _from_products(squares, norms, group, i, count + 1)):
                            _tile(x, place, False, coming, squares)
                    for i in range(own, count + 1 if d > slab else 0):
                        r2 = load(squares, i) + (load(table, line + i) if first else zero)
                        store(squares, i, r2)
                        store(table, line + i, r2)
                    if first + slab >= d:
                        inside = min(own + LANES, count)  # Pairs within the group are met twice.
                        row = splat(0.5) * _row(squares, m, own, inside, profile, rate)
                        row = row + _row(squares, m, inside, count, profile, rate)
                        total = total + load(m, group) * row
                        sums = with_last(sums, load(m, group), load(squares, count), profile, rate)
            for at, value in enumerate((total, *sums)):
                out[at, case] = first_lane(sum_lanes(value))

    name = f"{points.dtype}_{register_profile(profile)}"
    return compiled(points, POINTS, MASSES, float64, intp, intp, OUT_ROWS, name=name)(loop)

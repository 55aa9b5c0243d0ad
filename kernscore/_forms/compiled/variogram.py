"""Compiled loops for the variogram kernel.

A pair of components (i, j) has a weight h, and gives each point x the feature |xᵢ − xⱼ|^order. The
loops take the pairs as three vectors: `first`, `second` and `weights`.
"""

from typing import Any

import numpy as np
from numba.core.types import boolean, float64

from kernscore._forms.compiled import LANES
from kernscore._forms.compiled.jit import (
    INDICES,
    MASSES,
    OUT,
    OUT_ROWS,
    POINTS,
    WEIGHTS,
    Loop,
    buffer,
    by_dtype,
    compiled,
    inlined,
    prefetch_lines,
    take,
)
from kernscore._forms.compiled.simd_load_store import load, read, store, write
from kernscore._forms.compiled.simd_vector import (
    absolute,
    any_lane,
    if_equal,
    if_less,
    splat,
    sqrt,
    sum_lanes,
)
from kernscore._typing import Array

#: The orders that these loops support. They need only square roots and products, and no general
#: power.
ORDERS = (0.25, 0.5, 1.0, 1.5, 2.0)


@inlined
def _power(gap: Any, order: float) -> Any:
    """Return gap**order for a non-negative SIMD vector. The order must be one of ORDERS."""
    if order == 0.5:
        return sqrt(gap)
    if order == 1:
        return gap
    if order == 2:
        return gap * gap
    return gap * sqrt(gap) if order == 1.5 else sqrt(sqrt(gap))


@compiled(POINTS, MASSES, float64, INDICES, INDICES, WEIGHTS, boolean, OUT, OUT)
def feature_sums(
    points: Array,
    masses: Array,
    order: float,
    first: Any,
    second: Any,
    weights: Array,
    pooled: bool,
    net: Array,
    gross: Array,
) -> None:
    """Write each case's variogram quadratic form, Σ h (Σₖ mₖ fₖ)², to `net`.

    The outer sum is over the pairs of components (i, j), with weights h, and fₖ is |xᵢ − xⱼ|^order
    at point k. `gross` receives Σ h (Σₖ |mₖ| fₖ)², which shows how many digits have cancelled. If
    `pooled`, each group of LANES rows holds parts of one case, and their inner sums are added.
    """
    n, room, d = points.shape
    x, m = buffer(room * d), buffer(room)
    for case in range(0, n, LANES):
        count = 0
        for k in range(room):
            mass = read(masses, (case, k))
            if any_lane(mass):
                store(m, count, mass)
                for c in range(d):
                    store(x, c * room + count, read(points, (case, k, c)))
                count += 1
        net_total = gross_total = splat(0.0)
        for pair in range(len(first)):
            i, j = first[pair] * room, second[pair] * room
            mean = size = splat(0.0)
            for k in range(count):
                feature = _power(absolute(load(x, i + k) - load(x, j + k)), order)
                mean, size = mean + load(m, k) * feature, size + absolute(load(m, k)) * feature
            if pooled:
                mean, size = sum_lanes(mean), sum_lanes(size)
            net_total = net_total + splat(weights[pair]) * mean * mean
            gross_total = gross_total + splat(weights[pair]) * size * size
        store(net, case // LANES, net_total)
        store(gross, case // LANES, gross_total)


@by_dtype
def gap_sums(points: Any) -> Loop:
    """Return a compiled loop for the sums that give the variogram score of equally likely members.

    The sums are over differences between each member's features |xᵢ − xⱼ|^order and those of the
    observation. `points` is the members' array type, for which callers pass a dtype.
    """

    def loop(
        rows: Array, obs: Array, order: float, first: Any, second: Any, weights: Array, out: Array
    ) -> None:
        """Write Σ h (Σₖ gₖ)², Σ h Σₖ gₖ², Σ h f(y)² and a count to the four rows of out (4, n).

        Here f is a pair's feature, and gₖ = f(xₖ) − f(y) for member xₖ and observation y. The count
        is the number of members that have no NaN, or ∞ if any of those is infinite.
        """
        d, zero = obs.shape[2], splat(0.0)
        members = rows.shape[1] * rows.shape[2] // d
        taken, x, y = buffer(members * d), buffer(members * d), buffer(d)
        for case in range(0, len(rows), LANES):
            take(rows, case, taken)
            take(obs, case, y)
            count = peak = zero
            ahead = (case + LANES) * rows.strides[0]
            for k in range(members):
                size, ahead = zero, prefetch_lines(rows, ahead, min(d, 8))
                for c in range(d):
                    size = size + absolute(load(taken, k * d + c))
                for c in range(d):  # A missing member is replaced by y, so that it adds nothing.
                    store(
                        x, c * members + k, if_equal(size, size, load(taken, k * d + c), load(y, c))
                    )
                count = count + if_equal(size, size, splat(1.0), zero)
                peak = if_less(peak, size, size, peak)
            net = squares = own = zero
            for pair in range(len(first)):
                i, j, h = first[pair], second[pair], splat(weights[pair])
                seen = _power(absolute(load(y, i) - load(y, j)), order)
                total = square = zero
                for k in range(members):
                    gap = absolute(load(x, i * members + k) - load(x, j * members + k))
                    g = _power(gap, order) - seen
                    total, square = total + g, square + g * g
                net, squares, own = (
                    net + h * total * total,
                    squares + h * square,
                    own + h * seen * seen,
                )
            count = if_less(peak, splat(np.inf), count, peak)
            for at, value in enumerate((net, squares, own, count)):
                write(out.T, (case, at), value)

    return compiled(
        points, POINTS, float64, INDICES, INDICES, WEIGHTS, OUT_ROWS, name=points.dtype
    )(loop)

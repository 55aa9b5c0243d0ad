"""Compiled loops for scalar ensembles: the CRPS, counts in an interval, and sums of |x − x′|.

Each loop treats LANES cases at once. In a buffer such as `x`, row k is a SIMD vector that holds
member k of each of those cases.

The loops can transform the members as they read them, through a table of steps (n, S, 4, T). Each
of the S steps has the parameters (lower, upper, below, above), for each of T parameter settings. A
step replaces values under `lower` by `below`, and values over `upper` by `above`. A replacement of
NaN drops the member. The first `snaps` steps differ: they replace only values equal to `lower`, by
`below`, which restores a threshold that was rounded when the members were stored.
"""

from typing import Any

import numpy as np
from numba.core.types import float64, intp

from kernscore._forms.compiled import HUGE, LANES
from kernscore._forms.compiled.jit import (
    MASSES,
    OUT,
    OUT_ROWS,
    POINTS,
    STEPS,
    Loop,
    buffer,
    by_dtype,
    compiled,
    inlined,
    prefetch_lines,
    read_or_shared,
    take,
    take_nonzero,
)
from kernscore._forms.compiled.simd_load_store import load, read, store, write
from kernscore._forms.compiled.simd_vector import (
    absolute,
    any_lane,
    if_at_most,
    if_equal,
    if_less,
    if_negative,
    splat,
)
from kernscore._typing import Array


@inlined
def _min_max(a: Any, b: Any) -> Any:
    """Return the minimum and the maximum of two SIMD vectors, lane by lane."""
    # With a separate comparison for each result, LLVM emits minimum and maximum instructions, and
    # not slower masked stores.
    return if_less(b, a, b, a), if_less(a, b, b, a)


@inlined
def _merge_twos(a: Any, b: Any, c: Any, d: Any) -> Any:
    """Return four SIMD vectors sorted lane by lane, given that a ≤ b and c ≤ d."""
    (a, c), (b, d) = _min_max(a, c), _min_max(b, d)
    return a, *_min_max(b, c), d


@inlined
def load_four(x: Array, four: int) -> Any:
    """Return rows 4·four to 4·four + 3 of the buffer x, as a tuple of four SIMD vectors."""
    return load(x, 4 * four), load(x, 4 * four + 1), load(x, 4 * four + 2), load(x, 4 * four + 3)


@inlined
def _store_four(x: Array, four: int, values: Any) -> None:
    """Write four SIMD vectors to rows 4·four to 4·four + 3 of the buffer x."""
    for k in range(4):
        store(x, 4 * four + k, values[k])


@inlined
def _merge_fours(x: Array, i: int, j: int) -> None:
    """Merge two sorted blocks of four rows of the buffer x in place, lane by lane.

    Block i receives the four lowest values, and block j the four highest, each in order.
    """
    a, b = load_four(x, i), load_four(x, j)
    even, odd = _merge_twos(a[0], a[2], b[0], b[2]), _merge_twos(a[1], a[3], b[1], b[3])
    low, high = _min_max(odd[1], even[2])
    _store_four(x, i, (even[0], *_min_max(odd[0], even[1]), low))
    _store_four(x, j, (high, *_min_max(odd[2], even[3]), odd[3]))


@inlined
def sort(x: Array, fours: int, rows: Array, ahead: int) -> None:
    """Sort the first 4·fours rows of the buffer x in place, separately in each SIMD lane.

    This is Batcher's merge exchange (Knuth, 5.2.2 M), whose comparisons do not depend on the data.
    It moves sorted blocks of four rows, which halves the stores that limit its speed. Meanwhile it
    prefetches the next cases from `rows`, starting at the byte offset `ahead`.
    """
    for i in range(fours):
        a, b, c, d = load_four(x, i)
        _store_four(x, i, _merge_twos(*_min_max(a, b) + _min_max(c, d)))
        ahead = prefetch_lines(rows, ahead, 1)
    top = 1
    while 2 * top < fours:
        top *= 2
    p = top
    while p:
        q, i, step = top, 0, p
        while step:
            bit = i
            while i + step < fours:
                _merge_fours(x, i, i + step)
                ahead = prefetch_lines(rows, ahead, 1)
                i = ((i | p) + 1) & ~p | bit  # Go to the next index with i & p == bit.
            q, i, step = q >> 1, p, q - p
        p >>= 1


# A finite value that sorts after every usable member. It replaces missing members, and pads the
# buffer.
_PADDING = 1e300


@inlined
def _count_and_pad(x: Array, members: int, z: Array) -> Any:
    """Return, for each lane, the number of non-NaN members in x, and a bound on their size.

    Also prepare the buffer z, which may be x, for sorting: pad it with three rows of a huge value.
    If any member is not finite, copy the members to z with that huge value in place of each NaN.
    """
    for k in range(members, members + 3):
        store(x, k, splat(0.0))
    count, peak = splat(members), splat(0.0)
    for four in range((members + 3) // 4):
        a, b, c, d = load_four(x, four)
        peak = peak + ((absolute(a) + absolute(b)) + (absolute(c) + absolute(d)))
    if any_lane(peak - peak):
        count = peak = splat(0.0)
        for k in range(members):
            a = load(x, k)
            store(z, k, if_less(a, splat(_PADDING), a, splat(_PADDING)))
            count = count + if_equal(a, a, splat(1.0), splat(0.0))
            peak = if_less(peak, absolute(a), absolute(a), peak)
    for k in range(members, members + 3):
        store(z, k, splat(_PADDING))
    return count, peak


@inlined
def _apply_steps(
    x: Array, members: int, steps: Array, snaps: int, t: int, case: int, z: Array
) -> None:
    """Apply the steps (n, S, 4, T), at setting t, to the members in x, and write the results to z.

    A step (lower, upper, below, above) replaces values under `lower` by `below`, and values over
    `upper` by `above`. The first `snaps` steps replace only values equal to `lower`, by `below`.
    If there are no steps, z is left unchanged.
    """
    for s in range(steps.shape[1]):
        source, step = z if s else x, steps[:, s]
        (lower, upper), (below, above) = _ends(step, t, case), _ends(step[:, 2:], t, case)
        for k in range(members):
            a = load(source, k)
            if s < snaps:
                store(z, k, if_equal(a, lower, below, a))
            else:
                store(z, k, if_less(a, lower, below, if_less(upper, a, above, a)))


@inlined
def _ends(ends: Array, t: int, case: int) -> Any:
    """Return ends[:, 0, t] and ends[:, 1, t] as SIMD vectors, for the LANES cases from `case` on.

    A first or last axis of length 1 is broadcast.
    """
    at = min(t, ends.shape[2] - 1)
    return read_or_shared(ends, (case, 0, at)), read_or_shared(ends, (case, 1, at))


@inlined
def _fill_slopes(count: Any, members: int, fairness: float, slopes: Array) -> None:
    """Fill `slopes` with the coefficient of (member − observation) in the CRPS, for each rank.

    Row 2k is for the member of rank k if it is below the observation, and row 2k + 1 if it is
    above. Ranks beyond the `count` members that are present get 0. `fairness` is 0 for the ordinary
    estimator, and 1 for the fair estimator.
    """
    zero, one = splat(0.0), splat(1.0)
    own = splat(1 - fairness) / (count * count)
    pair = own + splat(fairness) / (count * if_less(one, count, count - one, one))
    rank, pair = zero, pair + pair
    for k in range(members + 1):
        above = count - one - rank
        store(slopes, 2 * k, if_negative(above, zero, zero - (rank * pair + own)))
        store(slopes, 2 * k + 1, if_negative(above, zero, above * pair + own))
        rank = rank + one


@inlined
def _term(ranked: Array, slopes: Array, k: int, y: Any, lower: Any, upper: Any) -> Any:
    """Return what the sorted member of rank k adds to the CRPS, as a SIMD vector.

    The member is clipped to [lower, upper], and its difference from the observation y is multiplied
    by the slope for its rank and its side of y.
    """
    a = load(ranked, k)
    a = if_less(lower, a, a, lower)
    gap = if_less(a, upper, a, upper) - y
    return gap * if_negative(gap, load(slopes, 2 * k), load(slopes, 2 * k + 1))


@by_dtype
def ranked_sum(points: Any, swept: bool, few: int) -> Loop:
    """Return a compiled loop that computes the CRPS of equally weighted members by sorting them.

    `points` is the members' array type, for which callers pass a dtype. If `swept` is False, the
    loop applies no steps to the members, and has only one parameter setting. If `few` is not 0, the
    loop is unrolled for exactly that many members.
    """

    def loop(
        rows: Array,
        obs: Array,
        steps: Array,
        snaps: int,
        bounds: Array,
        fairness: float,
        present: Array,
        out: Array,
    ) -> None:
        """Write the CRPS to out (T, n), and the number of members that are not NaN to `present`.

        Each of the T settings has its own observations, (n, T), and clipping bounds, (n, 2, T). The
        result is ∞ if it might overflow, and NaN if no member is left. Snaps and clips preserve the
        order of the members, so one sort serves all T settings unless there are other steps.
        """
        members, shuffled = few or rows.shape[1] * rows.shape[2], swept and steps.shape[1] > snaps
        x, z, slopes = buffer(members + 3), buffer(members + 3), buffer(2 * members + 2)
        fours, known = (members + 3) // 4, splat(-1.0)
        for case in range(0, len(rows), LANES):
            take(rows, case, x)
            ahead = (case + LANES) * rows.strides[0]
            count, peak = _count_and_pad(x, members, z if shuffled else x)
            store(present, case // LANES, count)
            if not shuffled:
                sort(x, fours, rows, ahead)
            for t in range(len(out) if swept else 1):
                if swept:
                    _apply_steps(x, members, steps, snaps, t, case, z)
                if shuffled:
                    count, edited = _count_and_pad(z, members, z)
                    peak = peak + edited
                    sort(z, fours, rows, ahead)
                if any_lane(count - known):
                    _fill_slopes(count, members, fairness, slopes)
                    known = count
                ranked = z if swept and steps.shape[1] else x
                y = read(obs, (case, min(t, obs.shape[1] - 1)))
                (lower, upper), even, odd = _ends(bounds, t, case), splat(0.0), splat(0.0)
                for k in range(0, members, 2):
                    even = even + _term(ranked, slopes, k, y, lower, upper)
                    odd = odd + _term(ranked, slopes, k + 1, y, lower, upper)
                total = if_less(splat(0.0), count, even + odd, splat(np.nan))
                write(out.T, (case, t), if_less(peak, splat(HUGE), total, splat(np.inf)))

    types = points, MASSES, STEPS, intp, POINTS, float64, OUT, OUT_ROWS
    return compiled(*types, name=f"{points.dtype}_{swept}_{few}")(loop)


@inlined
def _count_at_least(x: Array, members: int, bound: Any) -> Any:
    """Return, for each SIMD lane, how many of the members in the buffer x are ≥ `bound`."""
    zero, one = splat(0.0), splat(1.0)
    count = if_at_most(bound, load(x, members - 1), one, zero) if members % 2 else zero
    for k in range(0, members - 1, 2):
        a, b = load(x, k), load(x, k + 1)
        count = count + (if_at_most(bound, a, one, zero) + if_at_most(bound, b, one, zero))
    return count


@by_dtype
def counts(points: Any) -> Loop:
    """Return a compiled loop that counts each case's members inside an interval, and outside it.

    `points` is the members' array type, for which callers pass a dtype.
    """

    def loop(
        rows: Array,
        steps: Array,
        snaps: int,
        ends: Array,
        present: Array,
        inside: Array,
        out: Array,
    ) -> None:
        """Count the members in each of T intervals [a, b), given as `ends` (n, 2, T).

        The counts inside go to `inside` (T, n), and the counts outside to `out` (T, n). Members
        that are NaN, or that the steps drop, are in neither. `inside` is ∞ if a member is huge or
        infinite. `present` receives the number of members that are not NaN.
        """
        members = rows.shape[1] * rows.shape[2]
        x, z, zero, one = buffer(members + 3), buffer(members + 3), splat(0.0), splat(1.0)
        for case in range(0, len(rows), LANES):
            take(rows, case, x)
            count, peak = _count_and_pad(x, members, z)
            store(present, case // LANES, count)
            for t in range(len(out)):
                _apply_steps(x, members, steps, snaps, t, case, z)
                edited, (lower, upper) = z if steps.shape[1] else x, _ends(ends, t, case)
                if steps.shape[1] > snaps:
                    count = _count_at_least(z, members, splat(-np.inf))
                reached, beyond = count, zero  # These are the counts if the ends are infinite.
                if any_lane(if_equal(lower, splat(-np.inf), zero, one)):
                    reached = _count_at_least(edited, members, lower)
                if any_lane(if_equal(upper, splat(np.inf), zero, one)):
                    beyond = _count_at_least(edited, members, upper)
                within = if_less(beyond, reached, reached - beyond, zero)
                write(inside.T, (case, t), if_less(peak, splat(HUGE), within, splat(np.inf)))
                write(out.T, (case, t), count - within)

    return compiled(points, STEPS, intp, POINTS, OUT, OUT_ROWS, OUT_ROWS, name=points.dtype)(loop)


@compiled(POINTS, MASSES, OUT)
def absolute_sum(points: Array, masses: Array, out: Array) -> None:
    """Write −Σ mᵢ mⱼ |xᵢ − xⱼ|, summed over the pairs i < j of each case, to `out`.

    `points` is (n, K, 1). The points i are taken four at a time, so that each load of a point j
    serves four pairs.
    """
    n, room, _ = points.shape
    x, m, atoms = buffer(room + 3), buffer(room + 3), np.empty(room, np.intp)
    for case in range(0, n, LANES):
        count = take_nonzero(points, masses, case, x, m, atoms)
        total = splat(0.0)
        for i in range(0, count - 1, 4):
            x0, x1, x2, x3 = load(x, i), load(x, i + 1), load(x, i + 2), load(x, i + 3)
            m0, m1, m2, m3 = load(m, i), load(m, i + 1), load(m, i + 2), load(m, i + 3)
            s0 = m1 * absolute(x0 - x1) + m2 * absolute(x0 - x2) + m3 * absolute(x0 - x3)
            s1 = m2 * absolute(x1 - x2) + m3 * absolute(x1 - x3)
            s2, s3 = m3 * absolute(x2 - x3), splat(0.0)
            for j in range(i + 4, count):
                at, mass = load(x, j), load(m, j)
                s0, s1 = s0 + mass * absolute(x0 - at), s1 + mass * absolute(x1 - at)
                s2, s3 = s2 + mass * absolute(x2 - at), s3 + mass * absolute(x3 - at)
            total = total - (m0 * s0 + m1 * s1 + m2 * s2 + m3 * s3)
        store(out, case // LANES, total)

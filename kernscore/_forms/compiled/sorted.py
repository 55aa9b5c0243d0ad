"""The compiled loops for ρ = |x − x′|: a sum over ranks, counts, and a sum over pairs."""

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
    fetch,
    inlined,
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
def _in_order(a: Any, b: Any) -> Any:
    # With a comparison each, these are a minimum and a maximum, not masked stores.
    return if_less(b, a, b, a), if_less(a, b, b, a)


@inlined
def _merge_twos(a: Any, b: Any, c: Any, d: Any) -> Any:
    """Sort four values, given a ≤ b and c ≤ d."""
    (a, c), (b, d) = _in_order(a, c), _in_order(b, d)
    return a, *_in_order(b, c), d


@inlined
def load_four(x: Array, four: int) -> Any:
    return load(x, 4 * four), load(x, 4 * four + 1), load(x, 4 * four + 2), load(x, 4 * four + 3)


@inlined
def _store_four(x: Array, four: int, values: Any) -> None:
    for k in range(4):
        store(x, 4 * four + k, values[k])


@inlined
def _merge_fours(x: Array, i: int, j: int) -> None:
    """Of two sorted fours, leave the lower values in the first and the higher in the second."""
    a, b = load_four(x, i), load_four(x, j)
    even, odd = _merge_twos(a[0], a[2], b[0], b[2]), _merge_twos(a[1], a[3], b[1], b[3])
    low, high = _in_order(odd[1], even[2])
    _store_four(x, i, (even[0], *_in_order(odd[0], even[1]), low))
    _store_four(x, j, (high, *_in_order(odd[2], even[3]), odd[3]))


@inlined
def sort(x: Array, fours: int, rows: Array, ahead: int) -> None:
    """Batcher's merge exchange, whose comparisons do not depend on the data (Knuth, 5.2.2 M).

    It moves sorted fours in place of single values, which halves the stores that limit its speed.
    Meanwhile it fetches the next cases from `rows`.
    """
    for i in range(fours):
        a, b, c, d = load_four(x, i)
        _store_four(x, i, _merge_twos(*_in_order(a, b) + _in_order(c, d)))
        ahead = fetch(rows, ahead, 1)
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
                ahead = fetch(rows, ahead, 1)
                i = ((i | p) + 1) & ~p | bit  # the next index with i & p == bit
            q, i, step = q >> 1, p, q - p
        p >>= 1


_BEYOND = 1e300


@inlined
def _survey(x: Array, members: int, z: Array) -> Any:
    """Count the members, and bound their size. Any that is NaN goes beyond the others, in z."""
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
            store(z, k, if_less(a, splat(_BEYOND), a, splat(_BEYOND)))
            count = count + if_equal(a, a, splat(1.0), splat(0.0))
            peak = if_less(peak, absolute(a), absolute(a), peak)
    for k in range(members, members + 3):
        store(z, k, splat(_BEYOND))
    return count, peak


@inlined
def _edit(x: Array, members: int, steps: Array, snaps: int, t: int, case: int, z: Array) -> None:
    """Copy members through some steps, (n, S, 4, T), of which the first are snaps."""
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
    at = min(t, ends.shape[2] - 1)
    return read_or_shared(ends, (case, 0, at)), read_or_shared(ends, (case, 1, at))


@inlined
def _slopes(count: Any, members: int, fairness: float, slopes: Array) -> None:
    """For each rank, what a member adds for each unit that it lies below y, and above."""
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
    a = load(ranked, k)
    a = if_less(lower, a, a, lower)
    gap = if_less(a, upper, a, upper) - y
    return gap * if_negative(gap, load(slopes, 2 * k), load(slopes, 2 * k + 1))


@by_dtype
def ranked_sum(points: Any, swept: bool, few: int) -> Loop:
    """The CRPS of equal members: each one's distance from y, times a slope that its rank gives.

    Unless `swept`, it has no steps and T is 1. It is unrolled for `few` members, unless that is 0.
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
        """For each of T observations (n, T) and clips (n, 2, T). It is ∞ if it might overflow.

        Snaps and clips keep the order, so without other steps one sort serves all T.
        """
        members, shuffled = few or rows.shape[1] * rows.shape[2], swept and steps.shape[1] > snaps
        x, z, slopes = buffer(members + 3), buffer(members + 3), buffer(2 * members + 2)
        fours, known = (members + 3) // 4, splat(-1.0)
        for case in range(0, len(rows), LANES):
            take(rows, case, x)
            ahead = (case + LANES) * rows.strides[0]
            count, peak = _survey(x, members, z if shuffled else x)
            store(present, case // LANES, count)
            if not shuffled:
                sort(x, fours, rows, ahead)
            for t in range(len(out) if swept else 1):
                if swept:
                    _edit(x, members, steps, snaps, t, case, z)
                if shuffled:
                    count, edited = _survey(z, members, z)
                    peak = peak + edited
                    sort(z, fours, rows, ahead)
                if any_lane(count - known):
                    _slopes(count, members, fairness, slopes)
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
def _reaching(x: Array, members: int, bound: Any) -> Any:
    """How many members are at or above a bound."""
    zero, one = splat(0.0), splat(1.0)
    count = if_at_most(bound, load(x, members - 1), one, zero) if members % 2 else zero
    for k in range(0, members - 1, 2):
        a, b = load(x, k), load(x, k + 1)
        count = count + (if_at_most(bound, a, one, zero) + if_at_most(bound, b, one, zero))
    return count


@by_dtype
def counts(points: Any) -> Loop:
    """The numbers of members in an interval, and outside it."""

    def loop(
        rows: Array,
        steps: Array,
        snaps: int,
        ends: Array,
        present: Array,
        inside: Array,
        out: Array,
    ) -> None:
        """For each of T intervals [a, b), (n, 2, T). Those that the steps drop are in neither."""
        members = rows.shape[1] * rows.shape[2]
        x, z, zero, one = buffer(members + 3), buffer(members + 3), splat(0.0), splat(1.0)
        for case in range(0, len(rows), LANES):
            take(rows, case, x)
            count, peak = _survey(x, members, z)
            store(present, case // LANES, count)
            for t in range(len(out)):
                _edit(x, members, steps, snaps, t, case, z)
                edited, (lower, upper) = z if steps.shape[1] else x, _ends(ends, t, case)
                if steps.shape[1] > snaps:
                    count = _reaching(z, members, splat(-np.inf))
                reached, beyond = count, zero  # as they are for an end at infinity
                if any_lane(if_equal(lower, splat(-np.inf), zero, one)):
                    reached = _reaching(edited, members, lower)
                if any_lane(if_equal(upper, splat(np.inf), zero, one)):
                    beyond = _reaching(edited, members, upper)
                within = if_less(beyond, reached, reached - beyond, zero)
                write(inside.T, (case, t), if_less(peak, splat(HUGE), within, splat(np.inf)))
                write(out.T, (case, t), count - within)

    return compiled(points, STEPS, intp, POINTS, OUT, OUT_ROWS, OUT_ROWS, name=points.dtype)(loop)


@compiled(POINTS, MASSES, OUT)
def absolute_sum(points: Array, masses: Array, out: Array) -> None:
    """−Σ mᵢ mⱼ |xᵢ − xⱼ| over i < j, for scalars. Each load of a point j serves four points i."""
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

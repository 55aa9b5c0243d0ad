"""The compiled loops for ρ = |x − x′|: a sorting network, and a sum over pairs."""

from typing import Any

import numpy as np

from kernscore.forms.compiled import LANES
from kernscore.forms.compiled.lanes import (
    absolute,
    any_lane,
    if_less,
    load,
    read,
    splat,
    store,
)
from kernscore.forms.compiled.loop import (
    MASSES,
    OUT,
    POINTS,
    buffer,
    compiled,
    inlined,
    take_nonzero,
)
from kernscore.inputs.arrays import Array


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
def _load_four(x: Array, four: int) -> Any:
    return load(x, 4 * four), load(x, 4 * four + 1), load(x, 4 * four + 2), load(x, 4 * four + 3)


@inlined
def _store_four(x: Array, four: int, values: Any) -> None:
    for k in range(4):
        store(x, 4 * four + k, values[k])


@inlined
def _merge_fours(x: Array, i: int, j: int) -> None:
    """Of two sorted fours, leave the lower values in the first and the higher in the second."""
    a, b = _load_four(x, i), _load_four(x, j)
    even, odd = _merge_twos(a[0], a[2], b[0], b[2]), _merge_twos(a[1], a[3], b[1], b[3])
    low, high = _in_order(odd[1], even[2])
    _store_four(x, i, (even[0], *_in_order(odd[0], even[1]), low))
    _store_four(x, j, (high, *_in_order(odd[2], even[3]), odd[3]))


@inlined
def _sort(x: Array, fours: int) -> None:
    """Batcher's merge exchange, whose comparisons do not depend on the data (Knuth, 5.2.2 M).

    It moves sorted fours in place of single values, which halves the stores that limit its speed.
    """
    for i in range(fours):
        a, b, c, d = _load_four(x, i)
        _store_four(x, i, _merge_twos(*_in_order(a, b) + _in_order(c, d)))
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
                i = ((i | p) + 1) & ~p | bit  # the next index with i & p == bit
            q, i, step = q >> 1, p, q - p
        p >>= 1


@compiled(POINTS, OUT)
def ranked_sum(points: Array, out: Array) -> None:
    """Σₖ zₖ (M·1{zₖ > 0} − k − ½), over the sorted z = x − y.

    A zero changes no other term. So rows of zeros, which chains and dry days leave, are not sorted,
    and zeros fill the last four.
    """
    n, members = len(points), points.shape[1] - 1
    z, zero = buffer(members + 3), splat(0.0)
    for case in range(0, n, LANES):
        obs, count = read(points, (case, members, 0)), members
        for k in range(members):
            store(z, k, read(points, (case, k, 0)) - obs)
        if not any_lane(load(z, 0) * load(z, members // 2) * load(z, members - 1)):  # worth a look
            count = 0
            for k in range(members):
                gaps = load(z, k)
                store(z, count, gaps)
                count += any_lane(gaps)
        for k in range(3):
            store(z, count + k, zero)
        count += -count % 4
        _sort(z, count // 4)
        total, below, above = zero, splat(-0.5), splat(count - 0.5)
        for k in range(count):
            a = load(z, k)
            total = total + a * if_less(zero, a, above, below)
            below, above = below - splat(1.0), above - splat(1.0)
        store(out, case // LANES, total)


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

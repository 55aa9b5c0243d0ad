"""The compiled loops. Each takes LANES cases at a time into a buffer that fits the cache.

Points are (n, K, d) and masses (n, K) or (1, K), with any strides. Results go to arrays from
`totals`, which have room for a whole last group.

The loops and their steps share one file because numba's cache watches only that of the loop.
"""

import functools
import math
import os
import threading
from collections.abc import Callable
from typing import Any, TypeAlias

import numba
import numpy as np
from numba.core.types import Array as ArrayType
from numba.core.types import boolean, float64, int32, intp, void
from numba.extending import register_jitable

from kernscore.engine.arrays import Array
from kernscore.engine.compiled import LANES
from kernscore.engine.compiled.lanes import (
    absolute,
    any_lane,
    as_exponent,
    if_less,
    load,
    pool,
    read,
    splat,
    split,
    sqrt,
    store,
    write,
)
from kernscore.engine.forms.profiles import DECAY, INVERSE_ROOT, POWER, ROOT

Loop: TypeAlias = Callable[..., None]

# One signature serves every layout, so no form is compiled twice.
_WEIGHTS, _MASSES, _POINTS = (ArrayType(float64, n, "A", readonly=True) for n in (1, 2, 3))
_INDICES = ArrayType(int32, 1, "C", readonly=True)
_OUT = float64[::1]

_compiling = threading.RLock()
if hasattr(os, "register_at_fork"):  # a child forked in mid-compilation would inherit held locks
    os.register_at_fork(
        before=_compiling.acquire,
        after_in_parent=_compiling.release,
        after_in_child=_compiling.release,
    )


def _loop(*arguments: Any, name: object = "", **options: Any) -> Callable[[Loop], Loop]:
    """Compile on first use, and keep the result on disk if there is anywhere to write it.

    Closures of one function need a `name` each, for their files in the cache.
    """

    def decorate(function: Loop) -> Loop:
        function.__qualname__ = f"{function.__qualname__.partition('.')[0]}{name}"

        @functools.cache
        def build() -> Any:
            try:
                return numba.njit(void(*arguments), nogil=True, cache=True, **options)(function)
            except (RuntimeError, OSError):
                return numba.njit(void(*arguments), nogil=True, **options)(function)

        def call(*values: Any) -> None:
            with _compiling:
                compiled = build()
            compiled(*values)

        return call

    return decorate


# A step of a loop. It allocates nothing, so it need not count references, which would be slow.
_step = register_jitable(forceinline=True, _nrt=False)


def totals(n: int) -> Array:
    """Zeros for n cases, rounded up to whole groups."""
    return np.zeros(n + -n % LANES)


@register_jitable
def _buffer(rows: int) -> Array:
    """Rows of zeros, each on one cache line."""
    space = np.zeros((rows + 1) * LANES)
    return space[-(np.intp(space.ctypes.data) >> 3) & (LANES - 1) :]


@functools.cache
def copy_rows(kind: str) -> Loop:
    """The loop that loads scalars of one dtype into a block whose points are innermost."""

    def loop(source: Array, offset: int, block: Array, fault: Array) -> None:
        """Copy into the points from `offset` on. `fault` becomes NaN if a value is not finite."""
        total = 0.0
        for case in range(len(source)):
            row, into = source[case], block[case, offset:]
            for at in range(len(row)):
                into[at] = value = float64(row[at])
                total += 0 * value
        fault[0] += total

    rows = ArrayType(getattr(numba.types, kind), 2, "C", readonly=True)
    return _loop(rows, intp, float64[:, ::1], _OUT, name=kind, fastmath={"reassoc"})(loop)


@functools.cache
def copy_lanes(kind: str) -> Loop:
    """The same for a block whose cases are innermost, and are at least LANES."""

    def loop(source: Array, offset: int, block: Array, fault: Array) -> None:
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
    return _loop(points, intp, float64[::1, :, :], _OUT, name=kind)(loop)


@_step
def _take_points(points: Array, case: int, x: Array) -> None:
    _, count, d = points.shape
    for k in range(count):
        for c in range(d):
            store(x, k * d + c, read(points, (case, k, c)))


@_step
def _take_masses(masses: Array, case: int, m: Array) -> None:
    if case == 0 or len(masses) > 1:
        for k in range(masses.shape[1]):
            store(m, k, read(masses, (case, k)))


@_step
def _take_nonzero(points: Array, masses: Array, case: int, x: Array, m: Array, atoms: Any) -> int:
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


@_step
def _in_order(a: Any, b: Any) -> Any:
    # With a comparison each, these are a minimum and a maximum, not masked stores.
    return if_less(b, a, b, a), if_less(a, b, b, a)


@_step
def _merge_twos(a: Any, b: Any, c: Any, d: Any) -> Any:
    """Sort four values, given a ≤ b and c ≤ d."""
    (a, c), (b, d) = _in_order(a, c), _in_order(b, d)
    return a, *_in_order(b, c), d


@_step
def _load_four(x: Array, four: int) -> Any:
    return load(x, 4 * four), load(x, 4 * four + 1), load(x, 4 * four + 2), load(x, 4 * four + 3)


@_step
def _store_four(x: Array, four: int, values: Any) -> None:
    for k in range(4):
        store(x, 4 * four + k, values[k])


@_step
def _merge_fours(x: Array, i: int, j: int) -> None:
    """Of two sorted fours, leave the lower values in the first and the higher in the second."""
    a, b = _load_four(x, i), _load_four(x, j)
    even, odd = _merge_twos(a[0], a[2], b[0], b[2]), _merge_twos(a[1], a[3], b[1], b[3])
    low, high = _in_order(odd[1], even[2])
    _store_four(x, i, (even[0], *_in_order(odd[0], even[1]), low))
    _store_four(x, j, (high, *_in_order(odd[2], even[3]), odd[3]))


@_step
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


@_loop(_POINTS, _OUT)
def ranked_sum(points: Array, out: Array) -> None:
    """Σₖ zₖ (M·1{zₖ > 0} − k − ½), over the sorted z = x − y.

    A zero changes no other term. So rows of zeros, which chains and dry days leave, are not sorted,
    and zeros fill the last four.
    """
    n, members = len(points), points.shape[1] - 1
    z, zero = _buffer(members + 3), splat(0.0)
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


@_loop(_POINTS, _MASSES, _OUT)
def absolute_sum(points: Array, masses: Array, out: Array) -> None:
    """−Σ mᵢ mⱼ |xᵢ − xⱼ| over i < j, for scalars. Each load of a point j serves four points i."""
    n, room, _ = points.shape
    x, m, atoms = _buffer(room + 3), _buffer(room + 3), np.empty(room, np.intp)
    for case in range(0, n, LANES):
        count = _take_nonzero(points, masses, case, x, m, atoms)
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


@_step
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


_TAYLOR = np.array([1 / math.factorial(power) for power in range(13, 1, -1)])
_ARTANH = 1 / np.arange(19, 0, -2)
_LOG_2 = math.log(2)
_ROUNDER = 1.5 * 2**52 + 1023  # adding it leaves a whole number, biased, in a float's last bits


@_step
def _polynomial(x: Any, terms: Array) -> Any:
    """An even number of terms, the highest first, in two sums that do not wait for each other."""
    square, odd, even = x * x, splat(terms[0]), splat(terms[1])
    for at in range(2, len(terms), 2):
        odd, even = odd * square + splat(terms[at]), even * square + splat(terms[at + 1])
    return odd * x + even


@_step
def _decay(t: Any) -> Any:
    """1 − exp(−t) for t ≥ 0, within 2 ulp: −t = k log 2 + r, and a series for exp(r) − 1."""
    t = if_less(splat(40.0), t, splat(40.0), t)  # beyond which the result rounds to 1
    rounded = splat(_ROUNDER) - t * splat(1 / _LOG_2)
    r, scale = (splat(_ROUNDER) - rounded) * splat(_LOG_2) - t, as_exponent(rounded)
    return (splat(1.0) - scale) - scale * (r + r * r * _polynomial(r, _TAYLOR))


@_step
def _raised(x: Any, exponent: float) -> Any:
    """x to a power in (0, 1), within 2 ulp: x = 2ᵉ m, a series for log m, and one for exp."""
    one, (m, e) = splat(1.0), split(x)
    s = (m - one) / (m + one)
    log = splat(2 * exponent) * s * _polynomial(s * s, _ARTANH)
    high = np.floor(exponent * 2**30) / 2**30  # so that its product with e is exact
    rounded = splat(_ROUNDER) + (e * splat(high) + log * splat(1 / _LOG_2))
    left = e * splat(high) - (rounded - splat(_ROUNDER))
    r, scale = (left + e * splat(exponent - high)) * splat(_LOG_2) + log, as_exponent(rounded)
    result = scale + scale * (r + r * r * _polynomial(r, _TAYLOR))
    return if_less(x, splat(2.0**-1022), splat(0.0), if_less(x, splat(np.inf), result, x))


@_step
def _profile(r2: Any, code: int, rate: float) -> Any:
    if code == ROOT:
        return sqrt(r2)
    if code == POWER:
        return _raised(r2, rate)
    if code == INVERSE_ROOT:
        t = r2 * splat(rate)
        t = if_less(splat(1e300), t, splat(1e300), t)
        return t / (splat(1.0) + t + sqrt(splat(1.0) + t))
    return _decay((r2 if code == DECAY else sqrt(r2)) * splat(rate))


@functools.cache
def distance_sum(code: int) -> Loop:
    """The loop for one profile: with a choice inside, every pair would pay for all of them."""

    def loop(
        points: Array, masses: Array, rate: float, sparse: bool, start: int, stop: int, out: Array
    ) -> None:
        """−Σ mᵢ mⱼ profile(‖xᵢ − xⱼ‖²) over j < i, for i from start to stop."""
        n, count, d = points.shape
        x, m, atoms = _buffer(count * d), _buffer(count), np.empty(count, np.intp)
        for case in range(0, n, LANES):
            if sparse:
                count = _take_nonzero(points, masses, case, x, m, atoms)
            else:
                _take_points(points, case, x)
                _take_masses(masses, case, m)
            total = splat(0.0)
            for i in range(start, min(stop, count)):
                row = splat(0.0)
                for j in range(i):
                    row = row + load(m, j) * _profile(_squared_distance(x, i, j, d), code, rate)
                total = total - load(m, i) * row
            store(out, case // LANES, total)

    return _loop(_POINTS, _MASSES, float64, boolean, intp, intp, _OUT, name=code)(loop)


#: The variogram orders that need no general power.
ORDERS = (0.25, 0.5, 1.0, 1.5, 2.0)


@_step
def _power(gap: Any, order: float) -> Any:
    if order == 0.5:
        return sqrt(gap)
    if order == 1:
        return gap
    if order == 2:
        return gap * gap
    return gap * sqrt(gap) if order == 1.5 else sqrt(sqrt(gap))


@_loop(_POINTS, _MASSES, float64, _INDICES, _INDICES, _WEIGHTS, boolean, _OUT, _OUT)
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
    """Σ h (Σₖ mₖ fₖ)² and Σ h (Σₖ |mₖ| fₖ)², over pairs, for the feature f = |xᵢ − xⱼ|ᵖ.

    If `pooled`, the lanes hold parts of one case.
    """
    n, room, d = points.shape
    x, m = _buffer(room * d), _buffer(room)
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
                mean, size = pool(mean), pool(size)
            net_total = net_total + splat(weights[pair]) * mean * mean
            gross_total = gross_total + splat(weights[pair]) * size * size
        store(net, case // LANES, net_total)
        store(gross, case // LANES, gross_total)

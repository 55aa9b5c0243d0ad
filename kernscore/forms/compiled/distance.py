"""The compiled loop for a kernel that is a function of distance."""

import functools
import math
from typing import Any

import numpy as np
from numba.core.types import boolean, float64, intp

from kernscore.forms.compiled import LANES
from kernscore.forms.compiled.lanes import (
    as_exponent,
    if_less,
    load,
    read,
    splat,
    split,
    sqrt,
    store,
)
from kernscore.forms.compiled.loop import (
    MASSES,
    OUT,
    OUT_ROWS,
    POINTS,
    ROWS,
    Loop,
    buffer,
    compiled,
    inlined,
    take_nonzero,
)
from kernscore.forms.profiles import DECAY, INVERSE_ROOT, POWER, ROOT
from kernscore.inputs.arrays import Array


@inlined
def _take_points(points: Array, case: int, x: Array) -> None:
    _, count, d = points.shape
    for k in range(count):
        for c in range(d):
            store(x, k * d + c, read(points, (case, k, c)))


@inlined
def _take_masses(masses: Array, case: int, m: Array) -> None:
    if case == 0 or len(masses) > 1:
        for k in range(masses.shape[1]):
            store(m, k, read(masses, (case, k)))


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


_TAYLOR = np.array([1 / math.factorial(power) for power in range(13, 1, -1)])
_ARTANH = 1 / np.arange(19, 0, -2)
_LOG_2 = math.log(2)
_ROUNDER = 1.5 * 2**52 + 1023  # adding it leaves a whole number, biased, in a float's last bits


@inlined
def _polynomial(x: Any, terms: Array) -> Any:
    """An even number of terms, the highest first, in two sums that do not wait for each other."""
    square, odd, even = x * x, splat(terms[0]), splat(terms[1])
    for at in range(2, len(terms), 2):
        odd, even = odd * square + splat(terms[at]), even * square + splat(terms[at + 1])
    return odd * x + even


@inlined
def _decay(t: Any) -> Any:
    """1 − exp(−t) for t ≥ 0, within 2 ulp: −t = k log 2 + r, and a series for exp(r) − 1."""
    t = if_less(splat(40.0), t, splat(40.0), t)  # beyond which the result rounds to 1
    rounded = splat(_ROUNDER) - t * splat(1 / _LOG_2)
    r, scale = (splat(_ROUNDER) - rounded) * splat(_LOG_2) - t, as_exponent(rounded)
    return (splat(1.0) - scale) - scale * (r + r * r * _polynomial(r, _TAYLOR))


@inlined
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


@inlined
def profile_of(r2: Any, code: int, rate: float) -> Any:
    """One of the profiles that `fusible` knows, by its code."""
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
        x, m, atoms = buffer(count * d), buffer(count), np.empty(count, np.intp)
        for case in range(0, n, LANES):
            if sparse:
                count = take_nonzero(points, masses, case, x, m, atoms)
            else:
                _take_points(points, case, x)
                _take_masses(masses, case, m)
            total = splat(0.0)
            for i in range(start, min(stop, count)):
                row = splat(0.0)
                for j in range(i):
                    row = row + load(m, j) * profile_of(_squared_distance(x, i, j, d), code, rate)
                total = total - load(m, i) * row
            store(out, case // LANES, total)

    return compiled(POINTS, MASSES, float64, boolean, intp, intp, OUT, name=code)(loop)


@compiled(POINTS, OUT_ROWS)
def pair_distances(points: Array, out: Array) -> None:
    """‖xᵢ − xⱼ‖ for each j < i in turn, with a row of `out` for each group of cases."""
    n, count, d = points.shape
    x = buffer(count * d)
    for case in range(0, n, LANES):
        _take_points(points, case, x)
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

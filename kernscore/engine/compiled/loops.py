"""The compiled loops. Each takes LANES cases at a time into a buffer that fits the cache.

Points are (n, K, d) and masses (n, K) or (1, K), with any strides. Results go to arrays from
`totals`, which have room for a whole last group.
"""

import functools
import os
import threading
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable
from numba.types import Array as ArrayType
from numba.types import boolean, float64, int32, intp, void

from kernscore.engine.arrays import Array
from kernscore.engine.compiled import LANES
from kernscore.engine.compiled.lanes import absolute, if_less, load, pool, read, splat, sqrt, store

# One signature serves every layout, so nothing is compiled twice.
_WEIGHTS, _MASSES, _POINTS = (ArrayType(float64, n, "A", readonly=True) for n in (1, 2, 3))
_INDICES, _TILE = (ArrayType(kind, 1, "C", readonly=True) for kind in (int32, float64))
_OUT = float64[::1]

_compiling = threading.RLock()
if hasattr(os, "register_at_fork"):  # a child forked in mid-compilation would inherit held locks
    os.register_at_fork(
        before=_compiling.acquire,
        after_in_parent=_compiling.release,
        after_in_child=_compiling.release,
    )


def _loop(*arguments: Any) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Compile on first use, and keep the result on disk if there is anywhere to write it."""

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        @functools.cache
        def build() -> Any:
            try:
                return numba.njit(void(*arguments), nogil=True, cache=True)(function)
            except (RuntimeError, OSError):
                return numba.njit(void(*arguments), nogil=True)(function)

        def call(*values: Any) -> None:
            with _compiling:
                compiled = build()
            compiled(*values)

        return call

    return decorate


def totals(n: int) -> Array:
    """Zeros for n cases, rounded up to whole groups."""
    return np.zeros(n + -n % LANES)


@register_jitable
def _buffer(rows: int) -> Array:
    """Scratch rows, each on one cache line."""
    space = np.empty((rows + 1) * LANES)
    return space[-(np.intp(space.ctypes.data) >> 3) & (LANES - 1) :]


@register_jitable
def _take_points(points: Array, case: int, x: Array, atom_step: int, component_step: int) -> None:
    for k in range(points.shape[1]):
        for c in range(points.shape[2]):
            store(x, k * atom_step + c * component_step, read(points, (case, k, c)))


@register_jitable
def _take_masses(masses: Array, case: int, m: Array) -> None:
    if case == 0 or len(masses) > 1:
        for k in range(masses.shape[1]):
            store(m, k, read(masses, (case, k)))


@register_jitable(inline="always")
def _sort(x: Array, m: Array, count: int, with_masses: bool) -> None:
    """Batcher's merge exchange, whose comparisons do not depend on the data (Knuth, 5.2.2 M)."""
    top = 1
    while 2 * top < count:
        top *= 2
    p = top
    while p:
        q, i, step = top, 0, p
        while step:
            bit = i
            while i + step < count:
                j = i + step
                a, b, mass_a, mass_b = load(x, i), load(x, j), load(m, i), load(m, j)
                # Each store's own comparison makes it a plain minimum or maximum, not a slow
                # masked store.
                store(x, i, if_less(b, a, b, a))
                store(x, j, if_less(a, b, b, a))
                if with_masses:
                    store(m, i, if_less(b, a, mass_b, mass_a))
                    store(m, j, if_less(b, a, mass_a, mass_b))
                i = ((i | p) + 1) & ~p | bit  # the next index with i & p == bit
            q, i, step = q >> 1, p, q - p
        p >>= 1


@_loop(_POINTS, _OUT)
def ranked_sum(points: Array, out: Array) -> None:
    """Σₖ zₖ (M·1{zₖ > 0} − k − ½), over the sorted z = x − y."""
    members = points.shape[1] - 1
    z, zero = _buffer(members), splat(0.0)
    for case in range(0, len(points), LANES):
        y = read(points, (case, members, 0))
        for k in range(members):
            store(z, k, read(points, (case, k, 0)) - y)
        _sort(z, z, members, False)
        total = zero
        for k in range(members):
            a = load(z, k)
            total = total + a * if_less(zero, a, splat(members - k - 0.5), splat(-k - 0.5))
        store(out, case // LANES, total)


@_loop(_POINTS, _MASSES, _OUT)
def cumulative_sum(points: Array, masses: Array, out: Array) -> None:
    """Σ gap · |mass below · mass above|, over the gaps between the sorted points."""
    count = points.shape[1]
    x, m, above = _buffer(count), _buffer(count), _buffer(count)
    for case in range(0, len(points), LANES):
        for k in range(count):
            store(x, k, read(points, (case, k, 0)))
            store(m, k, read(masses, (case, k)))
        _sort(x, m, count, True)
        total = below = running = splat(0.0)
        for k in range(count - 1, 0, -1):
            running = running + load(m, k)
            store(above, k, running)
        for k in range(1, count):
            below = below + load(m, k - 1)
            total = total + absolute((load(x, k) - load(x, k - 1)) * below * load(above, k))
        store(out, case // LANES, total)


@register_jitable(inline="always")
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


@_loop(_POINTS, _MASSES, intp, intp, _OUT)
def distance_sum(points: Array, masses: Array, start: int, stop: int, out: Array) -> None:
    """Subtract Σ mᵢ mⱼ ‖xᵢ − xⱼ‖ over j < i, for i from start to stop."""
    n, count, d = points.shape
    x, m = _buffer(count * d), _buffer(count)
    for case in range(0, n, LANES):
        _take_points(points, case, x, d, 1)
        _take_masses(masses, case, m)
        total = load(out, case // LANES)
        for i in range(start, stop):
            row = splat(0.0)
            for j in range(i):
                row = row + load(m, j) * sqrt(_squared_distance(x, i, j, d))
            total = total - load(m, i) * row
        store(out, case // LANES, total)


@_loop(_POINTS, intp, intp, _OUT)
def fill_tile(points: Array, start: int, stop: int, tile: Array) -> None:
    """List ‖xᵢ − xⱼ‖² for the same pairs."""
    n, count, d = points.shape
    x, at = _buffer(count * d), 0
    for case in range(0, n, LANES):
        _take_points(points, case, x, d, 1)
        for i in range(start, stop):
            for j in range(i):
                store(tile, at + j, _squared_distance(x, i, j, d))
            at += i


@_loop(_TILE, _MASSES, intp, intp, _OUT)
def tile_sum(tile: Array, masses: Array, start: int, stop: int, out: Array) -> None:
    """Subtract Σ mᵢ mⱼ ρᵢⱼ, where ρ is listed as by `fill_tile`."""
    m, at = _buffer(masses.shape[1]), 0
    for case in range(0, len(out), LANES):
        _take_masses(masses, case, m)
        total = load(out, case // LANES)
        for i in range(start, stop):
            row = splat(0.0)
            for j in range(i):
                row = row + load(m, j) * load(tile, at + j)
            total, at = total - load(m, i) * row, at + i
        store(out, case // LANES, total)


#: The variogram orders that need no general power.
ORDERS = (0.25, 0.5, 1.0, 1.5, 2.0)


@register_jitable(inline="always")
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
    n, count, d = points.shape
    x, m = _buffer(count * d), _buffer(count)
    for case in range(0, n, LANES):
        _take_points(points, case, x, 1, count)
        _take_masses(masses, case, m)
        net_total = gross_total = splat(0.0)
        for pair in range(len(first)):
            i, j = first[pair] * count, second[pair] * count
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

"""The compiled loop for a distance-based kernel in each of many overlapping windows of a grid.

Each SIMD lane holds one window, and neighbouring lanes hold windows that are one component apart.
"""

import functools
from typing import Any

import numpy as np
from numba.core.types import float64

from kernscore._forms.compiled import LANES
from kernscore._forms.compiled.jit import (
    INDICES,
    MASSES,
    OUT_ROWS,
    POINTS,
    Loop,
    buffer,
    compiled,
    inlined,
    register_profile,
)
from kernscore._forms.compiled.simd_load_store import load, load_from, store
from kernscore._forms.compiled.simd_vector import splat
from kernscore._typing import Array

#: The loop works on a strip of this many SIMD vectors of consecutive windows at a time.
_STRIP = 16


@inlined
def _take_strip(points: Array, first: int, rows: Any, length: int, x: Array) -> None:
    """Copy the values that a strip of consecutive windows needs into the SIMD buffer x.

    `points` (K, d) is one case on a flattened grid. For each point and each row of a window, this
    copies up to length·LANES consecutive values, starting at the component ``first + rows[row]``.
    """
    for k in range(len(points)):
        for row in range(len(rows)):
            start, to = first + rows[row], (k * len(rows) + row) * length * LANES
            for at in range(min(length * LANES, points.shape[1] - start)):
                x[np.uintp(to + at)] = points[k, np.uintp(start + at)]


@inlined
def _column(x: Array, a: int, b: int, height: int, length: int) -> Any:
    """Return the squared differences of two points, summed down a window's column, in each lane.

    The points' values start at rows a and b of the buffer x. The window has `height` rows, which
    are `length` rows apart in the buffer.
    """
    total = splat(0.0)
    for row in range(height):
        gap = load(x, a + row * length) - load(x, b + row * length)
        total = total + gap * gap
    return total


@functools.cache
def sliding_sum(profile: Any, height: int, width: int) -> Loop:
    """Return a compiled loop that computes a distance kernel's quadratic form in sliding windows.

    Each profile and each window size, `height` rows by `width` columns, has its own loop, so that
    the sums can be unrolled.
    """
    length = _STRIP + (width + LANES - 2) // LANES

    def loop(points: Array, masses: Array, rows: Any, rate: float, out: Array) -> None:
        """Write −Σ mᵢ mⱼ profile(r²), over j < i, for the window at each component to out[case].

        `points` is (n, K, d) on a flattened grid. A window has `width` consecutive components from
        each offset in `rows`. Neighbouring windows share the sums down their columns. Nothing is
        subtracted from those sums as the window slides, so no digits are lost.
        """
        n, count, _ = points.shape
        x, columns, total = buffer(count * height * length), buffer(3 * length), buffer(length)
        for case in range(n):
            own = min(case, len(masses) - 1)
            for first in range(0, out.shape[1], _STRIP * LANES):
                _take_strip(points[case], first, rows, length, x)
                total[:], columns[:] = 0, 0
                left = min(out.shape[1] - first, _STRIP * LANES)
                # One pair's profile is evaluated while the next pair's columns are summed, so that
                # the CPU can overlap them. A dummy pair (i, i) at the end lets the last real pair
                # finish.
                waiting, old, new = splat(0.0), 0, length
                for i in range(count):
                    for j in range(i + (i == count - 1)):
                        mass = masses[own, i] * masses[own, j]
                        if mass == 0 and i != j:
                            continue
                        a, b = i * height * length, j * height * length
                        for at in range((left + width + LANES - 2) // LANES):
                            r2 = load(columns, old + at)
                            store(columns, new + at, _column(x, a + at, b + at, height, length))
                            for step in range(1, width):
                                r2 = r2 + load_from(columns, (old + at) * LANES + step)
                            store(total, at, load(total, at) - waiting * profile(r2, rate))
                        waiting, old, new = splat(mass), new, old
                for at in range(left):
                    out[case, first + at] = total[at]

    name = f"{register_profile(profile)}_{height}_{width}"
    return compiled(POINTS, MASSES, INDICES, float64, OUT_ROWS, name=name)(loop)

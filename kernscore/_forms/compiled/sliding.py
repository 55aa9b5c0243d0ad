"""The compiled loop for a function of distance in each of many overlapping windows."""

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

#: The windows that are treated together, as so many rows of lanes.
_STRIP = 16


@inlined
def _take_strip(points: Array, first: int, rows: Any, length: int, x: Array) -> None:
    """For each point, and each row of a window, the values from the first window's on."""
    for k in range(len(points)):
        for row in range(len(rows)):
            start, to = first + rows[row], (k * len(rows) + row) * length * LANES
            for at in range(min(length * LANES, points.shape[1] - start)):
                x[np.uintp(to + at)] = points[k, np.uintp(start + at)]


@inlined
def _column(x: Array, a: int, b: int, height: int, length: int) -> Any:
    """The sum of two points' squared differences, down the rows of a window."""
    total = splat(0.0)
    for row in range(height):
        gap = load(x, a + row * length) - load(x, b + row * length)
        total = total + gap * gap
    return total


@functools.cache
def sliding_sum(profile: Any, height: int, width: int) -> Loop:
    """The loop for one profile and one size of window, whose sums can then be unrolled."""
    length = _STRIP + (width + LANES - 2) // LANES

    def loop(points: Array, masses: Array, rows: Any, rate: float, out: Array) -> None:
        """−Σ mᵢ mⱼ profile(r²) over j < i, for the window that starts at each component.

        A window is `width` components on from each of its `rows`. Neighbours share the sums down
        their columns. Nothing is ever subtracted from a sum, so no digit is lost.
        """
        n, count, _ = points.shape
        x, columns, total = buffer(count * height * length), buffer(3 * length), buffer(length)
        for case in range(n):
            own = min(case, len(masses) - 1)
            for first in range(0, out.shape[1], _STRIP * LANES):
                _take_strip(points[case], first, rows, length, x)
                total[:], columns[:] = 0, 0
                left = min(out.shape[1] - first, _STRIP * LANES)
                # A pair's profile is taken while the next pair's columns are summed, as each would
                # otherwise wait for the other. A last idle pair, (i, i), lets the final one finish.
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

"""The quadratic form of a distance-based kernel in each sliding window of a grid.

The windows overlap, so they are read from the grid and are never copied out.
"""

import math

import numpy as np

from kernscore._array_api import backend
from kernscore._forms.compiled import LANES, loops_for
from kernscore._forms.distance import has_tiny
from kernscore._forms.measure import SignedMeasure
from kernscore._forms.profiles import Profile
from kernscore._forms.windows import WindowChunk
from kernscore._typing import Array

# If the number of points times the rows in a window exceeds this, the strip of windows that the
# compiled loop works on does not fit in the cache.
_MOST_ROWS = 4096


def sliding_form(mu: SignedMeasure, chunk: WindowChunk, profile: Profile) -> Array | None:
    """Return the quadratic form for ρ = profile(‖x − x′‖²) in each window of each case in a chunk.

    The result is flat, and equals `distance_form` of ``mu.windowed(chunk)``. Return None if the
    compiled loop is unavailable, slower or may have lost accuracy. The caller then uses that call.
    """
    *leading, last = axes = chunk.of.axes
    height = math.prod(axis.size for axis in leading)
    if backend(mu.points).is_autodiff or last.size == 1 or height * mu.points.shape[1] > _MOST_ROWS:
        return None
    if profile.compiled is None or not (loops := loops_for("sliding")):
        return None
    slab = chunk.slab(mu.points)
    n, count, *lengths = slab.shape
    corner = [length - axis.size for length, axis in zip(lengths, axes, strict=True)]
    starts = int(np.ravel_multi_index(corner, lengths)) + 1
    # The loop computes a window starting at every component. Those that the stride skips, or that
    # cross an edge of the grid, are wasted work.
    if math.prod(map(len, chunk.box)) < max(starts / 2, 4 * LANES):
        return None

    first_column = np.indices([*(axis.size for axis in leading), 1]).reshape(len(axes), -1)
    rows = np.ravel_multi_index(tuple(first_column), lengths).astype(np.int32)
    points, out = slab.reshape(n, count, -1), np.empty((n, starts))
    masses = mu.cases(chunk.cases).masses
    loop = loops.sliding_sum(profile.compiled, height, last.size)
    loop(points, masses, rows, profile.parameter, out)

    grid = np.pad(out, ((0, 0), (0, points.shape[2] - starts))).reshape(n, *lengths)
    kept = (slice(0, end + 1, axis.stride) for end, axis in zip(corner, axes, strict=True))
    total = grid[:, *kept].ravel()
    return total if np.isfinite(total).all() and not has_tiny(points) else None

"""The form for a function of distance in every window of a chunk, with no copy of the windows."""

import math

import numpy as np

from kernscore._array_api import backend
from kernscore._forms.compiled import LANES, loops_for
from kernscore._forms.distance import has_tiny
from kernscore._forms.measure import SignedMeasure
from kernscore._forms.profiles import Profile
from kernscore._forms.windows import WindowChunk
from kernscore._typing import Array

# Beyond so many rows of all the points together, a strip of windows no longer fits the cache.
_MOST_ROWS = 4096


def sliding_form(mu: SignedMeasure, chunk: WindowChunk, profile: Profile) -> Array | None:
    """Return `distance_form` of ``mu.windowed(chunk)``; or None, where that itself serves better."""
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
    # The loop takes a window at every component, and those that do not exist are wasted work.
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

"""The generic form: every pair of points, a tile at a time."""

import math
from collections.abc import Callable

import numpy as np

from kernscore.engine.arrays import Array
from kernscore.engine.measure import SignedMeasure
from kernscore.engine.threads import checkpoint

_TILE_VALUES = 2**17


def pairwise_form(mu: SignedMeasure, func: Callable[[Array, Array], Array]) -> Array:
    """Return the form for ρ = func, which maps (n, I, 1, d) and (n, 1, J, d) to (n, I, J)."""
    n, count, d = mu.points.shape
    side = max(1, math.isqrt(_TILE_VALUES // max(1, n * d)))
    total = np.zeros(n)
    for i in range(0, count, side):
        rows = slice(i, i + side)
        for j in range(i, count, side):
            checkpoint()
            columns = slice(j, j + side)
            tile = func(mu.points[:, rows, None], mu.points[:, None, columns])
            inner = (tile * mu.masses[:, None, columns]).sum(axis=2)
            # A kernel is symmetric, so a tile off the diagonal stands for its mirror image too.
            total -= (0.5 if i == j else 1.0) * (inner * mu.masses[:, rows]).sum(axis=1)
    return total

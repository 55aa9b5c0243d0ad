"""The quadratic form for any kernel, summed over every pair of points.

The matrix of kernel values is computed one square block, or tile, at a time, to bound the memory.
"""

import math
from collections.abc import Callable

import numpy as np

from kernscore._array_api import backend
from kernscore._forms import autodiff
from kernscore._forms.measure import SignedMeasure
from kernscore._threads import checkpoint, sum_in_order
from kernscore._typing import Array

#: The number of values in one tile. A tile and its temporaries should fit the second-level cache.
TILE = 2**16
#: A case with at least this many points has enough work for several threads.
MANY_POINTS = 1024


def pairwise_form(mu: SignedMeasure, func: Callable[[Array, Array], Array]) -> Array:
    """Return the quadratic form −½ Σᵢ Σⱼ mᵢ mⱼ func(xᵢ, xⱼ) of each case, with shape (n,).

    `func` maps points (n, I, 1, d) and (n, 1, J, d) to kernel values (n, I, J).
    """
    if backend(mu.points).is_autodiff:
        return autodiff.pairwise_form(mu, func)
    mu = mu.trimmed()
    n, _, d = mu.points.shape
    side = max(1, math.isqrt(2 * TILE // max(1, n * d)))
    return tiled_form(mu, lambda i, j: func(mu.points[:, i, None], mu.points[:, None, j]), side)


def tiled_form(mu: SignedMeasure, tile: Callable[[slice, slice], Array], side: int) -> Array:
    """Return the quadratic form of each case, (n,), summed over tiles of the kernel matrix.

    `tile(rows, columns)` returns the kernel values (n, I, J) between two slices of at most `side`
    points. The kernel is symmetric, so only the tiles on and above the diagonal are computed.
    """
    count = mu.points.shape[1]
    # Even out the tiles, so the last is not tiny.
    side = math.ceil(count / math.ceil(count / side))

    def strip(i: int) -> Array:
        """Return the contribution of the row of tiles that starts at point i."""
        rows, total = slice(i, i + side), np.zeros(len(mu.points))
        for j in range(i, count, side):
            checkpoint()
            columns = slice(j, j + side)
            values = _contract(tile(rows, columns), mu.masses[:, rows], mu.masses[:, columns])
            # A tile above the diagonal also counts for its mirror image below.
            total -= values / 2 if i == j else values
        return total

    return sum_in_order(strip, range(0, count, side), count >= MANY_POINTS)


def _contract(tile: Array, left: Array, right: Array) -> Array:
    """Return Σᵢ Σⱼ leftᵢ·tileᵢⱼ·rightⱼ for each case, (n,), for a tile (n, I, J) and its masses.

    A point with zero mass contributes nothing, even where the tile is infinite or NaN.
    """
    with np.errstate(invalid="ignore"):
        total = np.einsum("ni,ni->n", np.einsum("nij,nj->ni", tile, right), left)
    if np.isnan(total).any():  # This may be 0·∞, where ρ overflows at a point without mass.
        tile = np.where((left[:, :, None] == 0) | (right[:, None] == 0), 0, tile)
        total = np.einsum("ni,ni->n", np.einsum("nij,nj->ni", tile, right), left)
    return np.asarray(total)


def map_case_slices(form: Callable[[SignedMeasure], Array], mu: SignedMeasure, size: int) -> Array:
    """Apply `form` to slices of at most `size` cases, and return the joined results, (n,)."""
    n, size = len(mu.points), max(1, size)
    if n <= size:
        return form(mu)
    return np.concatenate([form(mu.cases(slice(at, at + size))) for at in range(0, n, size)])

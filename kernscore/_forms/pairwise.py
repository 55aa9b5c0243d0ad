"""The generic form: every pair of points, a tile at a time."""

import math
from collections.abc import Callable

import numpy as np

from kernscore._array_api import backend
from kernscore._forms import autodiff
from kernscore._forms.measure import SignedMeasure
from kernscore._threads import checkpoint, sum_in_order
from kernscore._typing import Array

#: The values in one tile. With its temporaries, it should fit the second-level cache.
TILE = 2**16
#: The points in a case that has work enough for several threads.
MANY_POINTS = 1024


def pairwise_form(mu: SignedMeasure, func: Callable[[Array, Array], Array]) -> Array:
    """Return the form for ρ = func, which maps (n, I, 1, d) and (n, 1, J, d) to (n, I, J)."""
    if backend(mu.points).is_autodiff:
        return autodiff.pairwise_form(mu, func)
    mu = mu.trimmed()
    n, _, d = mu.points.shape
    side = max(1, math.isqrt(2 * TILE // max(1, n * d)))
    return tiled_form(mu, lambda i, j: func(mu.points[:, i, None], mu.points[:, None, j]), side)


def tiled_form(mu: SignedMeasure, tile: Callable[[slice, slice], Array], side: int) -> Array:
    """Return the form from square tiles of ρ, (n, I, J), on and above the diagonal."""
    count = mu.points.shape[1]
    side = math.ceil(count / math.ceil(count / side))  # no sliver at the edge

    def strip(i: int) -> Array:
        rows, total = slice(i, i + side), np.zeros(len(mu.points))
        for j in range(i, count, side):
            checkpoint()
            columns = slice(j, j + side)
            values = _contract(tile(rows, columns), mu.masses[:, rows], mu.masses[:, columns])
            total -= values / 2 if i == j else values  # which stands for its mirror image too
        return total

    return sum_in_order(strip, range(0, count, side), count >= MANY_POINTS)


def _contract(tile: Array, left: Array, right: Array) -> Array:
    with np.errstate(invalid="ignore"):
        total = np.einsum("ni,ni->n", np.einsum("nij,nj->ni", tile, right), left)
    if np.isnan(total).any():  # a point without mass counts for nothing, even where ρ overflows
        tile = np.where((left[:, :, None] == 0) | (right[:, None] == 0), 0, tile)
        total = np.einsum("ni,ni->n", np.einsum("nij,nj->ni", tile, right), left)
    return np.asarray(total)


def by_runs(form: Callable[[SignedMeasure], Array], mu: SignedMeasure, size: int) -> Array:
    """Apply a form to about `size` cases at a time."""
    n, size = len(mu.points), max(1, size)
    if n <= size:
        return form(mu)
    return np.concatenate([form(mu.cases(slice(at, at + size))) for at in range(0, n, size)])

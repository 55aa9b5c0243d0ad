"""The quadratic form for points with many components, with distances from matrix products.

The identity ‖a − b‖² = ‖a‖² + ‖b‖² − 2 a·b lets BLAS do the work, but loses digits when a and b are
close. So the points are centred first, and pairs that are still too close are computed again from
their differences.
"""

import math

import numpy as np

from kernscore._forms.measure import SignedMeasure
from kernscore._forms.pairwise import TILE, map_case_slices, tiled_form
from kernscore._forms.profiles import Profile
from kernscore._threads import checkpoint
from kernscore._typing import Array, Mask

# OpenBLAS stays on the calling thread for a product of at most this many multiplications, or 2/5 as
# many for a matrix times its own transpose. Its own threads would compete with ours, and would make
# the rounding depend on their number.
_MOST_MULTIPLICATIONS = 2**19 - 1
# If a squared distance is below this fraction of ‖a‖², it has lost 8 bits to cancellation, and is
# computed again from differences.
_CLOSE = 2.0**-8


def blas_form(mu: SignedMeasure, profile: Profile) -> Array:
    """Return the quadratic form of each case, (n,), for ρ = profile(‖x − x′‖²), using BLAS."""
    _, count, d = mu.points.shape
    side = min(count, max(96, min(256, math.isqrt(_MOST_MULTIPLICATIONS // d))))

    def form(some: SignedMeasure) -> Array:
        points = np.ascontiguousarray(some.points)
        centre = _central_point(points)
        return tiled_form(some, lambda i, j: profile(_distance_tile(points, i, j, centre)), side)

    return map_case_slices(form, mu, 4 * TILE // (side * max(side, d)))


def _central_point(points: Array) -> Array:
    """Return a central point of each case, (n, 1, d), chosen from its points (n, K, d).

    It is the point with the median sum of a few components. If most of the points nearly coincide,
    it is one of those.
    """
    n, count, d = points.shape
    along = np.einsum("nkd->nk", points[..., :: max(1, d // 4)])
    return points[np.arange(n), along.argpartition(count // 2, axis=1)[:, count // 2], None]


def _distance_tile(points: Array, rows: slice, columns: slice, centre: Array) -> Array:
    """Return the squared distances between points[:, rows] and points[:, columns], as (n, I, J).

    They come from matrix products of the points minus `centre`. Any distance that has lost too many
    digits is computed again from differences.
    """
    a = points[:, rows]
    b = a if rows == columns else points[:, columns]
    depth = max(1, _MOST_MULTIPLICATIONS // (a.shape[1] * b.shape[1]))
    r2, norms = (
        _distances_by_one_product(a, b, centre)
        if a.shape[2] + 2 <= depth
        else _distances_by_slices(a, b, centre, depth)
    )
    diagonal = np.einsum("nii->ni", r2) if a is b else np.empty(0)
    diagonal[...] = np.inf
    # Overflow gives NaN, for which both comparisons are false, so those entries are recomputed too.
    if not (r2.min(axis=(1, 2)) >= _CLOSE * norms.max(axis=1)).all():
        _recompute(r2, ~(r2 >= _CLOSE * norms[:, :, None]), a, b)
    diagonal[...] = 0
    return r2


def _distances_by_one_product(a: Array, b: Array, centre: Array) -> tuple[Array, Array]:
    """Return the squared distances between a (n, I, d) and b (n, J, d), from one matrix product.

    The result is a pair: the distances, (n, I, J), and ‖a − centre‖², (n, I). With u = a − centre
    and v = b − centre, each distance is the dot product (u, ‖u‖², 1)·(−2v, 1, ‖v‖²).
    """
    n, height, d = a.shape
    left, right = np.empty((n, height, d + 2)), np.empty((n, d + 2, b.shape[1]))
    u = np.subtract(a, centre, out=left[..., :d])
    v = u if a is b else b - centre
    left[..., d], left[..., d + 1] = (norms := _squares(u)), 1
    np.multiply(v.mT, -2, out=right[:, :d])
    right[:, d], right[:, d + 1] = 1, norms if a is b else _squares(v)
    return left @ right, norms


def _distances_by_slices(a: Array, b: Array, centre: Array, depth: int) -> tuple[Array, Array]:
    """Return the squared distances between a (n, I, d) and b (n, J, d), for a very large d.

    The result is a pair: the distances, (n, I, J), and ‖a − centre‖², (n, I). They are summed over
    slices of the components, and no matrix product covers more than `depth` components.
    """
    n, height, d = a.shape
    slab = depth * max(1, TILE // (n * height * depth))
    sums = None
    for start in range(0, d, slab):
        checkpoint()
        part = (..., slice(start, start + slab))
        u = a[part] - centre[part]
        if a is b:
            terms = [_products(u, u, depth)]
        else:
            v = b[part] - centre[part]
            terms = [_products(u, v, depth), _squares(u), _squares(v)]
        sums = terms if sums is None else list(map(np.add, sums, terms))
    assert sums is not None
    r2, *norms = sums
    left, right = norms or [np.einsum("nii->ni", r2).copy()] * 2
    r2 *= -2
    r2 += left[:, :, None]
    r2 += right[:, None]
    return r2, left


def _squares(u: Array) -> Array:
    """Return the squared norm of each point of u (n, K, d), with shape (n, K)."""
    return np.asarray(np.einsum("nkd,nkd->nk", u, u))


def _products(u: Array, v: Array, depth: int) -> Array:
    """Return u vᵀ for each case, (n, I, J), for u (n, I, d) and v (n, J, d).

    It is summed from products over at most `depth` components, so that BLAS stays on one thread.
    """
    if u.shape[2] <= depth:
        # The copy gives the memory layout for which small products are quickest.
        return u @ v.mT.copy()
    whole, rest = divmod(u.shape[2], part := max(1, depth * 2 // 5) if u is v else depth)
    a, b = (w[..., rest:].reshape(*w.shape[:2], whole, part).swapaxes(1, 2) for w in (u, v))
    total = (a @ b.mT).sum(axis=1)
    return np.asarray(total + _products(u[..., :rest], v[..., :rest], depth) if rest else total)


def _recompute(r2: Array, inaccurate: Mask, a: Array, b: Array) -> None:
    """Overwrite the masked entries of r2 (n, I, J) with ‖aᵢ − bⱼ‖², computed from differences."""
    case, i, j = np.unravel_index(np.flatnonzero(inaccurate), inaccurate.shape)
    step = max(1, TILE // a.shape[2])
    for start in range(0, len(case), step):
        checkpoint()
        c, row, column = (index[start : start + step] for index in (case, i, j))
        gaps = a[c, row] - b[c, column]
        r2[c, row, column] = np.einsum("pd,pd->p", gaps, gaps)

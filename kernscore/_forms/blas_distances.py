"""Squared distances from matrix products, ‖a‖² + ‖b‖² − 2 a·b, without their loss of digits."""

import math

import numpy as np

from kernscore._forms.measure import SignedMeasure
from kernscore._forms.pairwise import TILE, by_runs, tiled_form
from kernscore._forms.profiles import Profile
from kernscore._threads import checkpoint
from kernscore._typing import Array, Mask

# OpenBLAS keeps a product of fewer multiplications, or a square of 2/5 as many, on the calling
# thread. Its own threads would fight ours, and make the rounding depend on their number.
_PRODUCT = 2**19 - 1
# A pair with r² below this share of ‖a‖² has lost 8 bits, and is computed again from differences.
_CLOSE = 2.0**-8


def blas_form(mu: SignedMeasure, profile: Profile) -> Array:
    """Return the form for ρ = profile(r²), for points with many components."""
    _, count, d = mu.points.shape
    side = min(count, max(96, min(256, math.isqrt(_PRODUCT // d))))

    def form(some: SignedMeasure) -> Array:
        points = np.ascontiguousarray(some.points)
        centre = _central_point(points)
        return tiled_form(some, lambda i, j: profile(_tile(points, i, j, centre)), side)

    return by_runs(form, mu, 4 * TILE // (side * max(side, d)))


def _central_point(points: Array) -> Array:
    """The median point along one direction: if most points nearly coincide, it is among them."""
    n, count, d = points.shape
    along = np.einsum("nkd->nk", points[..., :: max(1, d // 4)])
    return points[np.arange(n), along.argpartition(count // 2, axis=1)[:, count // 2], None]


def _tile(points: Array, rows: slice, columns: slice, centre: Array) -> Array:
    a = points[:, rows]
    b = a if rows == columns else points[:, columns]
    depth = max(1, _PRODUCT // (a.shape[1] * b.shape[1]))
    r2, norms = (
        _at_once(a, b, centre) if a.shape[2] + 2 <= depth else _by_slabs(a, b, centre, depth)
    )
    diagonal = np.einsum("nii->ni", r2) if a is b else np.empty(0)
    diagonal[...] = np.inf
    # Both comparisons are false for NaN, from overflow.
    if not (r2.min(axis=(1, 2)) >= _CLOSE * norms.max(axis=1)).all():
        _recompute(r2, ~(r2 >= _CLOSE * norms[:, :, None]), a, b)
    diagonal[...] = 0
    return r2


def _at_once(a: Array, b: Array, centre: Array) -> tuple[Array, Array]:
    """r² and ‖u‖², from one product: (u, ‖u‖², 1)·(−2v, 1, ‖v‖²), for u and v about the centre."""
    n, height, d = a.shape
    left, right = np.empty((n, height, d + 2)), np.empty((n, d + 2, b.shape[1]))
    u = np.subtract(a, centre, out=left[..., :d])
    v = u if a is b else b - centre
    left[..., d], left[..., d + 1] = (norms := _squares(u)), 1
    np.multiply(v.mT, -2, out=right[:, :d])
    right[:, d], right[:, d + 1] = 1, norms if a is b else _squares(v)
    return left @ right, norms


def _by_slabs(a: Array, b: Array, centre: Array, depth: int) -> tuple[Array, Array]:
    """The same, summed over slabs of the components."""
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
    return np.asarray(np.einsum("nkd,nkd->nk", u, u))


def _products(u: Array, v: Array, depth: int) -> Array:
    """u vᵀ for each case, as a sum of products over at most `depth` components."""
    if u.shape[2] <= depth:
        return u @ v.mT.copy()  # the quickest of BLAS's small products
    whole, rest = divmod(u.shape[2], part := max(1, depth * 2 // 5) if u is v else depth)
    a, b = (w[..., rest:].reshape(*w.shape[:2], whole, part).swapaxes(1, 2) for w in (u, v))
    total = (a @ b.mT).sum(axis=1)
    return np.asarray(total + _products(u[..., :rest], v[..., :rest], depth) if rest else total)


def _recompute(r2: Array, doubtful: Mask, a: Array, b: Array) -> None:
    case, i, j = np.unravel_index(np.flatnonzero(doubtful), doubtful.shape)
    step = max(1, TILE // a.shape[2])
    for start in range(0, len(case), step):
        checkpoint()
        c, row, column = (index[start : start + step] for index in (case, i, j))
        gaps = a[c, row] - b[c, column]
        r2[c, row, column] = np.einsum("pd,pd->p", gaps, gaps)

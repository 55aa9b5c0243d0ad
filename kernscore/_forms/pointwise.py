"""Kernel values between two arrays of points (..., d) that broadcast, in bounded memory."""

from collections.abc import Callable

import numpy as np

from kernscore._array_api import backend
from kernscore._forms import autodiff
from kernscore._forms.measure import SignedMeasure
from kernscore._forms.pairwise import TILE
from kernscore._forms.profiles import power
from kernscore._forms.variogram import variogram_form
from kernscore._forms.variogram_pairs import VariogramPairs
from kernscore._threads import checkpoint
from kernscore._typing import Array


def squared_distances(x: Array, y: Array) -> Array:
    """Return ‖x − y‖², with shape (...), for points (..., d) that broadcast."""
    if backend(x).is_autodiff:
        return autodiff.squared_distances(x, y)
    return _in_pieces(lambda a, b: _squares(a - b), x, y)


def powered_distances(x: Array, y: Array, degree: float) -> Array:
    """Return ‖x − y‖^degree, with shape (...), for points (..., d) that broadcast.

    For NumPy arrays, the result is accurate even where ‖x − y‖² would overflow or underflow.
    """
    if backend(x).is_autodiff:
        return power(squared_distances(x, y), degree / 2)

    def piece(a: Array, b: Array) -> Array:
        gaps = a - b
        r2 = _squares(gaps)
        out_of_range = (r2 < 1e-280) | (r2 == np.inf)
        result = power(r2, degree / 2)
        if out_of_range.any() and (out_of_range := out_of_range & gaps.any(axis=-1)).any():
            result[out_of_range] = np.hypot.reduce(gaps[out_of_range], axis=-1, initial=0) ** degree
        return result

    return _in_pieces(piece, x, y)


def variogram_distances(x: Array, y: Array, order: float, pairs: VariogramPairs | None) -> Array:
    """Return the variogram kernel ρ(x, y), with shape (...), for points (..., d) that broadcast.

    It is computed as the quadratic form of the measure with mass 1 at x and mass −1 at y.
    """
    if backend(x).is_autodiff:
        return autodiff.variogram_distances(x, y, order, pairs)

    def piece(a: Array, b: Array) -> Array:
        *shape, d = a.shape
        points = np.empty((d, 2, *shape[::-1]))
        points[:, 0], points[:, 1] = a.T, b.T
        mu = SignedMeasure(points.reshape(d, 2, -1).T, np.array([[1.0, -1.0]]))
        return variogram_form(mu, order, pairs).reshape(shape[::-1]).T

    return _in_pieces(piece, x, y)


def _squares(gaps: Array) -> Array:
    """Return the sum of squares over the last axis of `gaps`."""
    return np.asarray(np.einsum("...d,...d->...", gaps, gaps))


def _in_pieces(func: Callable[[Array, Array], Array], x: Array, y: Array) -> Array:
    """Return func(x, y), with shape (...), computed in slices so that temporaries stay small.

    x and y are points (..., d), and are broadcast against each other first.
    """
    x, y = np.broadcast_arrays(x, y)
    if not x.size:
        return np.zeros(x.shape[:-1])
    if x.size <= 2 * TILE or x.size == x.shape[-1]:
        return func(x, y)
    result = np.empty_like(x[..., 0], dtype=np.float64)
    axis = int(np.argmax(x.shape[:-1]))
    step = max(1, 2 * TILE * x.shape[axis] // x.size)
    for start in range(0, x.shape[axis], step):
        checkpoint()
        piece = (slice(None),) * axis + (slice(start, start + step),)
        result[piece] = _in_pieces(func, x[piece], y[piece])
    return result

"""The form for the variogram kernel: the squared norm of the mean feature vector."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from kernscore.engine.arrays import Array
from kernscore.engine.measure import SignedMeasure

_TILE_VALUES = 2**17


@attrs.frozen(eq=False)
class VariogramPairs:
    """The pairs of components i < j that have weight, with hᵢⱼ + hⱼᵢ."""

    first: Any
    second: Any
    weights: Array


def variogram_pairs(h: Any) -> VariogramPairs:
    """Prepare pair weights (d, d), dense or sparse, for the forms."""
    h = h + h.T
    i, j = h.nonzero()
    i, j = i[i < j], j[i < j]
    return VariogramPairs(i, j, np.asarray(h[i, j], dtype=float).ravel() if len(i) else np.zeros(0))


def _tiles(pairs: VariogramPairs | None, d: int, rows: int) -> Iterator[tuple[Any, Any, Array]]:
    if pairs is None:
        pairs = variogram_pairs(np.ones((d, d)))
    step = max(1, _TILE_VALUES // max(1, rows))
    for start in range(0, len(pairs.weights), step):
        part = slice(start, start + step)
        yield pairs.first[part], pairs.second[part], pairs.weights[part]


def feature_form(mu: SignedMeasure, order: float, pairs: VariogramPairs | None) -> Array:
    """Return the form for the variogram kernel, for a total mass of zero."""
    n, count, d = mu.points.shape
    total = np.zeros(n)
    for i, j, h in _tiles(pairs, d, n * count):
        features = np.abs(mu.points[..., i] - mu.points[..., j]) ** order
        total += ((features * mu.masses[..., None]).sum(axis=1) ** 2 * h).sum(axis=1)
    return total


def feature_distances(x: Array, y: Array, order: float, pairs: VariogramPairs | None) -> Array:
    """Return the variogram kernel for arrays (..., d) that broadcast."""
    total = np.zeros(np.broadcast_shapes(x.shape, y.shape)[:-1])
    for i, j, h in _tiles(pairs, x.shape[-1], total.size):
        gap = np.abs(x[..., i] - x[..., j]) ** order - np.abs(y[..., i] - y[..., j]) ** order
        total += (gap * gap * h).sum(axis=-1)
    return total

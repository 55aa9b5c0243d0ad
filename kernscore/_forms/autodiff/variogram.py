"""The quadratic form on tensors, for the variogram kernel.

A pair of components (i, j) has the weight hᵢⱼ, and gives each point the feature |xᵢ − xⱼ|^order.
The pairs are taken a few at a time, to bound the memory.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from kernscore._array_api import backend
from kernscore._forms.autodiff.pairwise import Ring
from kernscore._forms.measure import SignedMeasure
from kernscore._forms.variogram_pairs import VariogramPairs


def variogram_form(mu: SignedMeasure, order: float, pairs: VariogramPairs | None) -> Any:
    """Return the quadratic form for the variogram kernel, (n,), for masses that sum to zero.

    It is Σ h (Σₖ mₖ fₖ)² over the pairs of components (i, j), where h is the pair's weight and fₖ
    is |xᵢ − xⱼ|^order at point k. If `pairs` is None, every ordered pair has weight 1.
    """
    xp = backend(mu.points)

    def mean(features: Callable[[Any], Any], points: Any, masses: Any) -> Any:
        return xp.sum(features(points) * masses, axis=-1)

    return _over_pairs(mean, order, pairs, _components_first(mu.points), mu.masses)


def variogram_distances(x: Any, y: Any, order: float, pairs: VariogramPairs | None) -> Any:
    """Return the variogram kernel ρ(x, y), with shape (...), between points (..., d).

    x and y must broadcast, and have the same number of axes.
    """

    def change(features: Callable[[Any], Any], x: Any, y: Any) -> Any:
        return features(x) - features(y)

    return _over_pairs(change, order, pairs, _components_first(x), _components_first(y))


def _components_first(points: Any) -> Any:
    """Return points (..., d) as a contiguous array (d, ...), with the components first."""
    xp = backend(points)
    return xp.compact(xp.moveaxis(points, -1, 0))


def _over_pairs(
    combine: Callable[..., Any], order: float, pairs: VariogramPairs | None, *arrays: Any
) -> Any:
    """Return the sum over pairs of components of h·combine(features, *arrays)².

    h is the pair's weight. `features` maps points (d, ...) to |xᵢ − xⱼ|^order for one batch of
    pairs, (pairs, ...). If `pairs` is None, every ordered pair has weight 1.
    """
    xp, largest = backend(*arrays), max(arrays, key=lambda array: math.prod(array.shape))
    steps, step = (
        _batch_all_pairs(arrays[0], largest)
        if pairs is None
        else _batch_listed_pairs(pairs, largest)
    )

    def term(k: Any, *given: Any) -> Any:
        first, second, h = step(k)

        def features(points: Any) -> Any:
            gaps = xp.take(points, first, axis=0) - xp.take(points, second, axis=0)
            return xp.pow(xp.abs(gaps), order)

        squares = xp.pow(combine(features, *given), 2)
        return xp.sum(squares * xp.reshape(h, (-1, *(1,) * (squares.ndim - 1))), axis=0)

    return xp.scan_sum(term, steps, *arrays)


def _batch_all_pairs(points: Any, largest: Any) -> tuple[int, Callable[[Any], Any]]:
    """Split all pairs of components into batches. Return their number, and a function `step`.

    `step(k)` returns three vectors for batch k: the components i and j of each pair, and its weight
    hᵢⱼ + hⱼᵢ, with every h equal to 1. `points` is (d, ...), and `largest` sets the batch size.
    """
    xp, ring = backend(points), Ring.of(largest if largest.ndim == points.ndim else points, 0)

    def step(k: Any) -> Any:
        partners, shares = ring.step(xp, k)
        places = xp.arange(ring.shifts * ring.size)
        return places % ring.size, partners, 2 * xp.take(shares, places // ring.size, axis=0)

    return ring.steps, step


def _batch_listed_pairs(pairs: VariogramPairs, largest: Any) -> tuple[int, Callable[[Any], Any]]:
    """Split the weighted pairs into equal batches. Return their number, and a function `step`.

    `step(k)` returns three vectors for batch k: the components i and j of each pair, and its
    weight. The last batch is padded with pairs of weight 0. The array `largest` sets the size.
    """
    xp = backend(largest)
    columns = [np.concatenate(each) for each in zip(*map(pairs.part, pairs.parts()), strict=True)]
    total = max(1, len(columns[0]))
    room = max(pairs.dim, xp.room(largest) * pairs.dim // max(1, math.prod(largest.shape)))
    steps = math.ceil(total / room)
    width = math.ceil(total / steps)
    tables = [np.pad(c, (0, steps * width - len(c))).reshape(steps, width) for c in columns]
    return steps, lambda k: [xp.row(table, k) for table in tables]

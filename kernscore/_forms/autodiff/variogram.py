"""The form for the variogram kernel, a few pairs of components at a time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from kernscore._array_api import backend
from kernscore._forms.autodiff.pairwise import Ring
from kernscore._forms.measure import SignedMeasure
from kernscore._forms.variogram_pairs import VariogramPairs


def variogram_form(mu: SignedMeasure, order: float, pairs: VariogramPairs | None) -> Any:
    """Return Σ h (Σₖ mₖ fₖ)², for a total mass of zero."""
    xp = backend(mu.points)

    def mean(features: Callable[[Any], Any], points: Any, masses: Any) -> Any:
        return xp.sum(features(points) * masses, axis=-1)

    return _over_pairs(mean, order, pairs, _components_first(mu.points), mu.masses)


def variogram_distances(x: Any, y: Any, order: float, pairs: VariogramPairs | None) -> Any:
    """Return the variogram kernel, between points (..., d) of one rank that broadcast."""

    def change(features: Callable[[Any], Any], x: Any, y: Any) -> Any:
        return features(x) - features(y)

    return _over_pairs(change, order, pairs, _components_first(x), _components_first(y))


def _components_first(points: Any) -> Any:
    xp = backend(points)
    return xp.compact(xp.moveaxis(points, -1, 0))


def _over_pairs(
    combine: Callable[..., Any], order: float, pairs: VariogramPairs | None, *arrays: Any
) -> Any:
    """Σ h·combine(features, *arrays)², where features maps points (d, ...) to (pairs, ...)."""
    xp, largest = backend(*arrays), max(arrays, key=lambda array: math.prod(array.shape))
    steps, step = _all(arrays[0], largest) if pairs is None else _listed(pairs, largest)

    def term(k: Any, *given: Any) -> Any:
        first, second, h = step(k)

        def features(points: Any) -> Any:
            gaps = xp.take(points, first, axis=0) - xp.take(points, second, axis=0)
            return xp.pow(xp.abs(gaps), order)

        squares = xp.pow(combine(features, *given), 2)
        return xp.sum(squares * xp.reshape(h, (-1, *(1,) * (squares.ndim - 1))), axis=0)

    return xp.scan_sum(term, steps, *arrays)


def _all(points: Any, largest: Any) -> tuple[int, Callable[[Any], Any]]:
    """The number of steps, and for each its components i and j, and hᵢⱼ + hⱼᵢ."""
    xp, ring = backend(points), Ring.of(largest if largest.ndim == points.ndim else points, 0)

    def step(k: Any) -> Any:
        partners, shares = ring.step(xp, k)
        places = xp.arange(ring.shifts * ring.size)
        return places % ring.size, partners, 2 * xp.take(shares, places // ring.size, axis=0)

    return ring.steps, step


def _listed(pairs: VariogramPairs, largest: Any) -> tuple[int, Callable[[Any], Any]]:
    """The same for the pairs that have weight. The last step is filled up with pairs of none."""
    xp = backend(largest)
    columns = [np.concatenate(each) for each in zip(*map(pairs.part, pairs.parts()), strict=True)]
    total = max(1, len(columns[0]))
    room = max(pairs.dim, xp.room(largest) * pairs.dim // max(1, math.prod(largest.shape)))
    steps = math.ceil(total / room)
    width = math.ceil(total / steps)
    tables = [np.pad(c, (0, steps * width - len(c))).reshape(steps, width) for c in columns]
    return steps, lambda k: [xp.row(table, k) for table in tables]

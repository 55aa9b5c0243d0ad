"""Pre-ranks: ways to order the K vectors of each case, from points (n, K, d) to (n, K).

Each returns whole numbers, so that rounding neither makes nor breaks a tie.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernscore._typing import Array

_PAIRS_AT_ONCE = 2**20


def multivariate(points: Array) -> NDArray[Any]:
    """Count the points that are no larger in any component (Gneiting et al., 2008)."""
    n, count, _ = points.shape
    components = np.ascontiguousarray(np.moveaxis(points, -1, 0))
    preranks = np.empty((n, count), dtype=np.intp)
    step = max(1, _PAIRS_AT_ONCE // (n * count))
    for start in range(0, count, step):
        rows = slice(start, start + step)
        dominated = components[0][:, None, :] <= components[0][:, rows, None]
        for component in components[1:]:
            dominated &= component[:, None, :] <= component[:, rows, None]
        preranks[:, rows] = dominated.sum(axis=-1)
    return preranks


def average(points: Array) -> NDArray[Any]:
    """Order by the mean of the components' mid-ranks (Thorarinsdottir et al., 2016)."""
    below, above = _below_and_above(points)
    return (below - above).sum(axis=-1)


def band_depth(points: Array) -> NDArray[Any]:
    """Count the pairs of points that enclose each component (Thorarinsdottir et al., 2016)."""
    below, above = _below_and_above(points)
    return (_pairs(points.shape[1]) - _pairs(below) - _pairs(above)).sum(axis=-1)


def _pairs(count: Any) -> Any:
    return count * (count - 1) // 2


def _below_and_above(points: Array) -> tuple[NDArray[Any], NDArray[Any]]:
    """How many of the case's points are strictly below, and strictly above, by component."""
    from scipy.stats import rankdata

    return (
        rankdata(points, "min", axis=1).astype(np.int64) - 1,
        points.shape[1] - rankdata(points, "max", axis=1).astype(np.int64),
    )


PRERANKS: dict[str, Callable[[Array], NDArray[Any]]] = {
    "multivariate": multivariate,
    "average": average,
    "band_depth": band_depth,
}

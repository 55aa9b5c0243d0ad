"""Evaluate a function that holds parameters for all cases at points that belong to only some."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kernscore._typing import Array

#: For each row of an array of points, the index of the case that the row belongs to.
Rows: TypeAlias = NDArray[np.intp]
#: Passed as `rows`, this means that there is one row for each case, in order.
ALL = slice(None)

# `on_rows` splits its work so that a padded array holds about this many values at most.
_MOST_VALUES = 2**19


def pick(value: Any, rows: Any) -> Any:
    """Return ``value[rows]`` for an array, and any other value unchanged, as all cases share it."""
    return value[rows] if isinstance(value, np.ndarray) else value


def on_rows(function: Callable[[Array], Array], x: Array, rows: Rows, filler: Array) -> Array:
    """Evaluate at x, (L, K), an elementwise function that needs a row for each of the n cases.

    `rows`, (L,), gives the case of each row of x, and may repeat or omit cases. The points are
    packed into arrays (n, J), padded with each case's `filler`, (n, 1). The result is (L, K).
    """
    order = np.argsort(rows, kind="stable")
    # `turn` counts, for each row, the earlier rows that belong to the same case.
    turn = np.empty_like(rows)
    turn[order] = np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])
    result, count, width = np.empty(x.shape), len(filler), x.shape[1]
    turns, step = turn.max(initial=-1) + 1, max(1, _MOST_VALUES // (count * width))
    for start in range(0, turns, step):
        now = (turn >= start) & (turn < start + step)
        at = rows[now], turn[now] - start
        padded = np.empty((count, min(step, turns - start), width))
        padded[...] = filler[..., None]
        padded[at] = x[now]
        result[now] = function(padded.reshape(count, -1)).reshape(padded.shape)[at]
    return result

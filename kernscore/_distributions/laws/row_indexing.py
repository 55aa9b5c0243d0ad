"""Call a function that holds parameters for all cases on points that belong to only some."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kernscore._typing import Array

#: For each row of points, the case that it belongs to.
Rows: TypeAlias = NDArray[np.intp]
#: One row for each case, in order.
ALL = slice(None)

_MOST_VALUES = 2**19


def pick(value: Any, rows: Any) -> Any:
    """Some rows of an array. Anything else is the same in every case."""
    return value[rows] if isinstance(value, np.ndarray) else value


def on_rows(function: Callable[[Array], Array], x: Array, rows: Rows, filler: Array) -> Array:
    """Evaluate at x, (L, K), a function of (n, J). Idle cases get their `filler`, (n, 1)."""
    order = np.argsort(rows, kind="stable")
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

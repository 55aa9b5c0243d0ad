"""Integrals of a function with values in [0, 1] that has no closed form, and may jump."""

from collections.abc import Callable

import numpy as np

from kernscore._typing import Array


def lobatto_rule(count: int) -> tuple[Array, Array]:
    """Nodes on [−1, 1], and weights that sum to 1. With both ends, it cannot overlook a jump."""
    top = np.polynomial.Legendre.basis(count - 1)
    inner = top.deriv().roots().real  # they are real, but NumPy 2.5 gives them a complex dtype
    nodes = np.concatenate([[-1], np.sort(inner), [1]])
    return nodes, 1 / (count * (count - 1) * top(nodes) ** 2)


_NODES, _WEIGHTS = lobatto_rule(7)
_TOLERANCE = 1e-14
_MOST_HALVINGS = 56
_MOST_PANELS = 200_000


def integrate_between(function: Callable[[Array], Array], edges: Array, source: object) -> Array:
    """Integrate between neighbouring edges, (n, K + 1) and sorted, to give (n, K).

    The function takes and gives (n, J). Panels are halved until they agree with their halves.
    """
    rows = np.arange(len(edges))[:, None]
    lower, upper = edges[:, :-1], edges[:, 1:]
    totals = np.zeros(lower.shape)
    cell = np.broadcast_to(np.arange(lower.shape[1]), lower.shape)
    whole = _lobatto(function, lower, upper)
    size = np.maximum(np.abs(lower), np.abs(upper))  # the scale of the edges' own rounding
    for _ in range(_MOST_HALVINGS):
        middle = lower / 2 + upper / 2
        left, right = _lobatto(function, lower, middle), _lobatto(function, middle, upper)
        unsettled = np.abs(left + right - whole) > _TOLERANCE * size
        np.add.at(totals, (rows, cell), np.where(unsettled, 0, left + right))
        count = unsettled.sum(axis=1).max(initial=0)
        if count == 0:
            return totals
        if count * len(edges) > max(_MOST_PANELS, totals.size):
            raise ValueError(
                f"{source} is too rough to integrate numerically. Write its antiderivative, and "
                "pass it as CustomChain(func, weight=...)."
            )
        # Rows keep equal lengths, so that parameters per case still line up: pad with empty panels.
        pick = rows, np.argsort(~unsettled, axis=1, kind="stable")[:, :count]
        live = np.tile(unsettled[pick], 2)
        lower = np.hstack([lower[pick], middle[pick]])
        upper = np.where(live, np.hstack([middle[pick], upper[pick]]), lower)
        whole = np.hstack([left[pick], right[pick]]) * live
        cell, size = np.tile(cell[pick], 2), np.tile(size[pick], 2)
    np.add.at(totals, (rows, cell), whole)
    return totals


def _lobatto(function: Callable[[Array], Array], lower: Array, upper: Array) -> Array:
    width = upper - lower
    # One step inside the ends, so that a jump on an edge belongs to neither side.
    first, last = np.nextafter(lower, upper), np.nextafter(upper, lower)
    nodes = [first, *(lower + width * (node + 1) / 2 for node in _NODES[1:-1]), last]
    return width * sum(weight * function(at) for weight, at in zip(_WEIGHTS, nodes, strict=True))

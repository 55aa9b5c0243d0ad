"""Adaptive numerical integration of a weight: a function with values in [0, 1] that may jump."""

from collections.abc import Callable

import numpy as np

from kernscore._typing import Array


def lobatto_rule(count: int) -> tuple[Array, Array]:
    """Return the `count` Gauss–Lobatto nodes on [−1, 1], and their weights, scaled to sum to 1.

    The nodes include both ends, so the rule cannot overlook a jump near the end of a panel.
    """
    top = np.polynomial.Legendre.basis(count - 1)
    inner = top.deriv().roots().real  # they are real, but NumPy 2.5 gives them a complex dtype
    nodes = np.concatenate([[-1], np.sort(inner), [1]])
    return nodes, 1 / (count * (count - 1) * top(nodes) ** 2)


_NODES, _WEIGHTS = lobatto_rule(7)
# The error allowed in one panel, relative to the magnitude of the edges of its original interval.
_TOLERANCE = 1e-14
# After this many halvings, a panel is narrower than the rounding error of its interval's edges.
_MOST_HALVINGS = 56
# A function that needs more panels than this at once is rejected as too rough.
_MOST_PANELS = 200_000


def integrate_between(function: Callable[[Array], Array], edges: Array, source: object) -> Array:
    """Return the integrals of a function between neighbouring sorted edges (n, K + 1), as (n, K).

    The function maps an array (n, J) to (n, J). Each panel is halved until its integral agrees with
    the sum over its halves. Raise ValueError, naming `source`, if that needs too many panels.
    """
    rows = np.arange(len(edges))[:, None]
    lower, upper = edges[:, :-1], edges[:, 1:]
    totals = np.zeros(lower.shape)
    cell = np.broadcast_to(np.arange(lower.shape[1]), lower.shape)
    whole = _lobatto(function, lower, upper)
    size = np.maximum(np.abs(lower), np.abs(upper))  # This sets the scale of the edges' rounding.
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
        # Keep one row for each case, so that parameters that vary by case still broadcast. Rows
        # with fewer unfinished panels are padded with empty ones.
        pick = rows, np.argsort(~unsettled, axis=1, kind="stable")[:, :count]
        live = np.tile(unsettled[pick], 2)
        lower = np.hstack([lower[pick], middle[pick]])
        upper = np.where(live, np.hstack([middle[pick], upper[pick]]), lower)
        whole = np.hstack([left[pick], right[pick]]) * live
        cell, size = np.tile(cell[pick], 2), np.tile(size[pick], 2)
    np.add.at(totals, (rows, cell), whole)
    return totals


def _lobatto(function: Callable[[Array], Array], lower: Array, upper: Array) -> Array:
    """Return the 7-point Gauss–Lobatto estimate of the integral over each panel [lower, upper]."""
    width = upper - lower
    # The end nodes are moved one float inwards, so that a jump exactly on an edge affects neither
    # of the panels that meet there.
    first, last = np.nextafter(lower, upper), np.nextafter(upper, lower)
    nodes = [first, *(lower + width * (node + 1) / 2 for node in _NODES[1:-1]), last]
    return width * sum(weight * function(at) for weight, at in zip(_WEIGHTS, nodes, strict=True))

"""Prepare quantiles for a score. A chain gives those of v(X) only if v never decreases."""

import numpy as np

from kernscore._array_api import backend
from kernscore._forms.protocols import ChainSpec
from kernscore._typing import Array


def limit_ends(levels: Array, quantiles: Array, obs: Array) -> None:
    """At level 0 or 1, move in place to y any quantile (n, L, ...) that lies further out.

    That changes no score, and gives an infinite quantile its limit.
    """
    if levels[0] == 0:
        quantiles[:, 0] = np.maximum(quantiles[:, 0], obs)
    if levels[-1] == 1:
        quantiles[:, len(levels) - 1] = np.minimum(quantiles[:, len(levels) - 1], obs)


def moved_in_order(chain: ChainSpec, points: Array) -> Array:
    """v at points (n, K, d). A chain of unknown order is tried on them, and at its own edges."""
    if chain.reshapes or (points.shape[2] > 1 and not chain.by_component):
        raise TypeError(
            f"forecast gives the quantiles of each component alone, which do not determine those "
            f"of {chain.source}. Pass an ensemble, or the quantiles of that summary itself."
        )
    if chain.increasing:
        return chain(points)
    if (xp := backend(points)).is_autodiff:  # a case whose points change their order gives NaN
        moved = chain(points)
        ordered = xp.take_along_axis(moved, xp.argsort(xp.stop_gradient(points), axis=1), 1)
        return xp.where(
            xp.any(ordered[:, 1:] < ordered[:, :-1], axis=1, keepdims=True), np.nan, moved
        )
    tried = points
    if chain.slope is not None and (marks := chain.breakpoints()):
        edges = np.hstack([mark + np.zeros((len(points), 1)) for mark in marks])
        edges = np.where(np.isfinite(edges), edges, 0)
        around = (np.nextafter(edges, side) for side in (-np.inf, edges, np.inf))
        tried = np.hstack([points, *(each[..., None] for each in around)])
    moved = chain(tried)
    ordered = np.take_along_axis(moved, np.argsort(tried, axis=1), axis=1)
    if (ordered[:, 1:] < ordered[:, :-1]).any():
        raise ValueError(
            f"{chain.source} decreases somewhere, so it does not carry the quantiles of forecast "
            "to quantiles. Use a non-decreasing chain, such as Log or Clip, or pass an ensemble."
        )
    return moved[:, : points.shape[1]]

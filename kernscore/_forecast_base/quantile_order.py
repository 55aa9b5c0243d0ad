"""Prepare a forecast's quantiles for scoring, and map them through a chain.

A chain v maps the quantiles of X to those of v(X) only if v never decreases, so that is checked.
"""

import numpy as np

from kernscore._array_api import backend
from kernscore._forms.protocols import ChainSpec
from kernscore._typing import Array


def clip_end_quantiles(levels: Array, quantiles: Array, obs: Array) -> None:
    """Move the quantiles at levels 0 and 1 to the observation, in place, if they lie beyond it.

    `levels` is increasing, `quantiles` is (n, L, ...) and `obs` is (n, ...). The move changes no
    finite quantile's score, and gives an infinite quantile the limiting score instead of NaN.
    """
    if levels[0] == 0:
        quantiles[:, 0] = np.maximum(quantiles[:, 0], obs)
    if levels[-1] == 1:
        quantiles[:, len(levels) - 1] = np.minimum(quantiles[:, len(levels) - 1], obs)


def apply_monotone_chain(chain: ChainSpec, points: Array) -> Array:
    """Return the points (n, K, d) mapped through a chain, after checking that it keeps their order.

    A chain that is not known to be non-decreasing is tested at the points and around its
    breakpoints. If it decreases, raise ValueError; for tensors, return NaN in the affected cases
    instead. Raise TypeError if the chain combines components.
    """
    if chain.reshapes or (points.shape[2] > 1 and not chain.by_component):
        raise TypeError(
            f"forecast gives the quantiles of each component alone, which do not determine those "
            f"of {chain.source}. Pass an ensemble, or the quantiles of that summary itself."
        )
    if chain.increasing:
        return chain(points)
    # A loss cannot raise on the values of tensors, so a case whose order changes gives NaN.
    if (xp := backend(points)).is_autodiff:
        moved = chain(points)
        ordered = xp.take_along_axis(moved, xp.argsort(xp.stop_gradient(points), axis=1), 1)
        return xp.where(
            xp.any(ordered[:, 1:] < ordered[:, :-1], axis=1, keepdims=True), np.nan, moved
        )
    tried = points
    if chain.slope is not None and (breaks := chain.breakpoints()):
        edges = np.hstack([mark + np.zeros((len(points), 1)) for mark in breaks])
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

"""What the precision of the input has done to it: near thresholds, and to weights of zero."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

FULL_DIGITS = 53
#: Beside the largest weight, this is the rounding of a float32 cosine.
WEIGHT_ROUNDING = 2.0**-22


def digits_of(dtype: np.dtype[Any]) -> int:
    """The bits of precision in a dtype, if it has fewer than float64."""
    return np.finfo(dtype).nmant + 1 if dtype.kind == "f" and dtype.itemsize < 8 else FULL_DIGITS


def snap(points: NDArray[np.float64], digits: int, thresholds: Iterable[Any]) -> None:
    """Set to each threshold, in place, the values that equal it in their own precision.

    float32 holds 25.4 as 25.39999962, which would otherwise fall short of ``Above(25.4)``.
    """
    for threshold in thresholds:
        fraction, exponent = np.frexp(threshold)
        stored = np.ldexp(np.rint(np.ldexp(fraction, digits)), exponent - digits)
        if np.any(stored != threshold):
            np.copyto(points, threshold, where=points == stored)


def without_rounding(weights: NDArray[np.float64], axis: int | None = None) -> NDArray[np.float64]:
    """Weights, with 0 for any that only rounding has made negative, as at a pole."""
    if not (negative := weights < 0).any():
        return weights
    largest = np.fmax.reduce(weights, axis=axis, keepdims=True)
    return np.where(negative & (weights >= -WEIGHT_ROUNDING * largest), 0.0, weights)

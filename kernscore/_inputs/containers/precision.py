"""What the precision of the input has done to it: near thresholds, and to weights of zero."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernscore._array_api import backend

FULL_DIGITS, SINGLE_DIGITS = 53, 24
#: Beside the largest weight, this is the rounding of a float32 cosine.
WEIGHT_ROUNDING = 2.0**-22


def digits_of(dtype: np.dtype[Any]) -> int:
    """The bits of precision in a dtype, if it has fewer than float64."""
    return np.finfo(dtype).nmant + 1 if dtype.kind == "f" and dtype.itemsize < 8 else FULL_DIGITS


def digits_with(eps: float) -> int:
    """The same from a type's epsilon, for one that NumPy may lack, such as bfloat16."""
    return 1 - round(math.log2(eps))


def slack_of(digits: int) -> float:
    """How far rounding may have moved a probability that is stored with so many bits."""
    return max(WEIGHT_ROUNDING, 2.0 ** (1 - digits))


def rounded(values: Any, digits: int) -> Any:
    """Values as they would be stored with so many bits."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(np.ldexp(fraction, digits)), exponent - digits)


def in_common_precision(values: Any, *digits: int) -> Any:
    """Values from arrays of several precisions, so that those tie which do in the least."""
    return values if min(digits) == max(digits) else rounded(values, min(digits))


def snap(points: NDArray[np.float64], digits: int, thresholds: Iterable[Any]) -> None:
    """Set to each threshold, in place, the values that equal it in their own precision.

    float32 holds 25.4 as 25.39999962, which would otherwise fall short of ``Above(25.4)``.
    """
    for threshold in thresholds:
        stored = rounded(threshold, digits)
        if np.any(stored != threshold):
            np.copyto(points, threshold, where=points == stored)


def without_rounding(weights: NDArray[np.float64], axis: int | None = None) -> NDArray[np.float64]:
    """Weights, with 0 for any that only rounding has made negative, as at a pole."""
    if not (negative := weights < 0).any():
        return weights
    error = weight_error(np.fmax.reduce(weights, axis=axis, keepdims=True))
    return np.where(negative & (weights >= -error), 0.0, weights)


def weight_error(largest: Any) -> Any:
    """How far below 0 rounding may have left a weight, given the largest beside it."""
    xp = backend(largest)
    # The error of a cosine is absolute, so a polar region's own weights are too small a measure.
    return WEIGHT_ROUNDING * xp.maximum(largest, xp.minimum(256 * largest, 1.0))


def restore_decimals(
    values: NDArray[np.float64], digits: int, offset: float
) -> NDArray[np.float64]:
    """Undo, in place, the rounding that a change of unit has left on short decimals.

    32 °F must become 0 °C, and not 6·10⁻¹⁴, or it would no longer tie with a threshold. `digits` is
    the precision of what was converted, and `offset` what was added to it.
    """
    values = values if values.flags.forc else values.copy()
    flat, places = np.ma.getdata(values).ravel("K"), min(9, digits // 4)
    for start in range(0, flat.size, 2**16):
        part = flat[start : start + 2**16]
        with np.errstate(all="ignore"):
            size = np.abs(part) + 2 * abs(offset)
            power = places - 1 - np.floor(np.log10(size))
            up, down = 10.0 ** np.maximum(power, 0), 10.0 ** np.maximum(-power, 0)
            short = np.rint(part * up / down) * down / up
            error = 2.0**-digits * size + 2.0**-50 * (size + 16 * abs(offset))
            np.copyto(part, short, where=np.abs(short - part) <= error)
    return values

"""Correct for rounding in the input, which matters at thresholds and for weights near zero.

Throughout, `digits` is a number of bits of precision, such as 24 for float32.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernscore._array_api import backend

# The bits of precision of float64 and of float32.
FULL_DIGITS, SINGLE_DIGITS = 53, 24
#: The rounding error of a float32 cosine, such as a latitude weight, relative to the largest
#: weight.
WEIGHT_ROUNDING = 2.0**-22


def digits_of(dtype: np.dtype[Any]) -> int:
    """Return the bits of precision of a float16 or float32 dtype, and 53 for any other dtype."""
    return np.finfo(dtype).nmant + 1 if dtype.kind == "f" and dtype.itemsize < 8 else FULL_DIGITS


def digits_from_eps(eps: float) -> int:
    """Return the bits of precision of a float type whose machine epsilon is `eps`.

    This also works for types that NumPy lacks, such as bfloat16.
    """
    return 1 - round(math.log2(eps))


def probability_tolerance(digits: int) -> float:
    """Return the tolerance for rounding error in a probability stored with `digits` bits."""
    return max(WEIGHT_ROUNDING, 2.0 ** (1 - digits))


def rounded(values: Any, digits: int) -> Any:
    """Return `values` rounded to `digits` significant bits, without changing their float dtype."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(np.ldexp(fraction, digits)), exponent - digits)


def in_common_precision(values: Any, *digits: int) -> Any:
    """Return `values` rounded to the fewest of `digits` bits, or unchanged if those are all equal.

    `values` combines arrays that were stored with different precisions. After rounding, numbers
    that are equal in the lowest of those precisions tie exactly.
    """
    return values if min(digits) == max(digits) else rounded(values, min(digits))


def snap(points: NDArray[np.float64], digits: int, thresholds: Iterable[Any]) -> None:
    """Set to each threshold, in place, the `points` that equal it when rounded to `digits` bits.

    For example, float32 stores 25.4 as 25.39999962, which would otherwise fall short of
    ``Above(25.4)``.
    """
    for threshold in thresholds:
        stored = rounded(threshold, digits)
        if np.any(stored != threshold):
            np.copyto(points, threshold, where=points == stored)


def zero_tiny_negatives(
    weights: NDArray[np.float64], axis: int | None = None
) -> NDArray[np.float64]:
    """Return `weights` with 0 in place of those that are negative only through rounding error.

    An example is the cosine of latitude at a pole. The error is measured against the largest weight
    along `axis`. Weights that are more negative are kept, for the caller to reject.
    """
    if not (negative := weights < 0).any():
        return weights
    error = weight_error(np.fmax.reduce(weights, axis=axis, keepdims=True))
    return np.where(negative & (weights >= -error), 0.0, weights)


def weight_error(largest: Any) -> Any:
    """Return how far below 0 rounding may have put a weight, given the largest in its set."""
    xp = backend(largest)
    # The error of a cosine is absolute. In a polar region all the weights are small, so a tolerance
    # relative to the largest would be too tight, and is widened by up to 256 times.
    return WEIGHT_ROUNDING * xp.maximum(largest, xp.minimum(256 * largest, 1.0))


def restore_decimals(
    values: NDArray[np.float64], digits: int, offset: float
) -> NDArray[np.float64]:
    """Return `values`, with those within rounding error of a short decimal set to that decimal.

    This follows a change of unit: 32 °F must become 0 °C, and not 6·10⁻¹⁴, or it would no longer
    tie with a threshold. `digits` is the bits of precision before the conversion, and `offset` is
    what the conversion added. A contiguous array is changed in place.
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

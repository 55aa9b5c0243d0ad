"""Find the first float at which a condition holds, by bisection on the floats' bit patterns.

The search is exact, takes about 64 steps at most, and accepts infinite bounds.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from kernscore._typing import Array, Mask

# The int64 in which only the sign bit is set.
_SIGN = np.int64(-(2**63))


def first_where(holds: Callable[[Array], Mask], lower: Array, upper: Array) -> Array:
    """Return, for each element, the smallest float in [lower, upper] at which `holds` is true.

    The condition must stay true once it has become true, and is assumed to be true at `upper`.
    `lower`, `upper` and the result are float64 arrays of the same shape.
    """
    low, high = (_in_order(np.ascontiguousarray(end).view(np.int64)) for end in (lower, upper))
    while (open_ := low < high).any():
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        found = holds(_in_order(middle).view(np.float64)) | ~open_
        low, high = np.where(found, low, middle + 1), np.where(found & open_, middle, high)
    return _in_order(high).view(np.float64)


def _in_order(bits: NDArray[np.int64]) -> NDArray[np.int64]:
    """Map the bit patterns of floats to integers that sort as the floats do, or map them back."""
    return np.where(bits < 0, _SIGN - bits, bits)

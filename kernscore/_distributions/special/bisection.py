"""Find the first float at which a condition holds, by halving its bits."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from kernscore._typing import Array, Mask

_SIGN = np.int64(-(2**63))


def first_where(holds: Callable[[Array], Mask], lower: Array, upper: Array) -> Array:
    """The least x in [lower, upper] from which on it holds. It is taken to hold at `upper`."""
    low, high = (_in_order(np.ascontiguousarray(end).view(np.int64)) for end in (lower, upper))
    while (open_ := low < high).any():
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        found = holds(_in_order(middle).view(np.float64)) | ~open_
        low, high = np.where(found, low, middle + 1), np.where(found & open_, middle, high)
    return _in_order(high).view(np.float64)


def _in_order(bits: NDArray[np.int64]) -> NDArray[np.int64]:
    """Map the bits of floats to integers in the same order, or back."""
    return np.where(bits < 0, _SIGN - bits, bits)

"""The array libraries, behind one namespace, so that each formula is written once for all.

``xp = namespace(z)`` has the functions of the array API, and the few others that `plain` lists. A
formula may hand it NumPy constants, and ``out=``, which a library is free to ignore.
"""

from typing import Any

import numpy as np

from kernscore.extras import is_instance
from kernscore.libraries.plain import NUMPY

_PLAIN = (np.ndarray, np.generic, float)


def namespace(*values: Any) -> Any:
    """That of the first tensor among some values, or NumPy's if there is none."""
    for value in values:
        if isinstance(value, _PLAIN):
            continue
        if is_instance(value, "torch", "Tensor"):
            from kernscore.libraries.of_torch import Torch

            return Torch(value.dtype, value.device)
        if is_instance(value, "jax", "Array"):
            from kernscore.libraries.of_jax import Jax

            return Jax(value.dtype)
    return NUMPY


def largest(values: Any) -> float:
    """The largest finite number of some values' type."""
    return float(namespace(values).finfo(getattr(values, "dtype", np.float64)).max)

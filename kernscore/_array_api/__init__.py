"""The array libraries, behind one namespace, so that each formula is written once for all.

``xp = namespace(z)`` has the functions of the array API, and the few others that `plain` lists. A
formula may hand it NumPy constants, and ``out=``, which a library is free to ignore.
"""

from typing import Any

import numpy as np

from kernscore._array_api.numpy_backend import NUMPY
from kernscore._optional import is_instance

_PLAIN = (np.ndarray, np.generic, float)


def backend(*values: Any) -> Any:
    """That of the first tensor among some values, or NumPy's if there is none."""
    for value in values:
        if isinstance(value, _PLAIN):
            continue
        if is_instance(value, "torch", "Tensor"):
            from kernscore._array_api.torch_backend import Torch

            return Torch(value.dtype, value.device)
        if is_instance(value, "jax", "Array"):
            from kernscore._array_api.jax_backend import Jax

            return Jax(value.dtype)
    return NUMPY


def largest(values: Any) -> float:
    """The largest finite number of some values' type."""
    return float(backend(values).finfo(getattr(values, "dtype", np.float64)).max)

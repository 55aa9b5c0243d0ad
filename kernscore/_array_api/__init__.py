"""One interface to NumPy, PyTorch and JAX, so that each formula is written once for all three.

``xp = backend(z)`` has the functions of the array API standard, and the further ones that
`numpy_backend` lists. A formula may pass it NumPy constants, and ``out=``, which a library is free
to ignore. Its gradients are finite at kinks and ties. The public `namespace` gives the standard's
own functions, for users' formulas.
"""

from typing import Any

import numpy as np

from kernscore._array_api.numpy_backend import NUMPY
from kernscore._optional import import_extra, is_instance

_PLAIN = (np.ndarray, np.generic, float)


def namespace(x: Any) -> Any:
    """Return the array API namespace of a NumPy, PyTorch or JAX array.

    Write your own kernel, weight or chain with its functions in place of NumPy's. The same formula
    then verifies forecasts, where it gets NumPy arrays, and trains a model in a `Loss`, where it
    gets tensors. Only the functions of the `array API standard <https://data-apis.org/array-api/>`_
    are sure to be there.

    Parameters
    ----------
    x : array or tensor
        An argument of your formula.

    Examples
    --------
    >>> import kernscore as ks
    >>> def squashed(z):
    ...     return ks.namespace(z).tanh(z)
    >>> round((ks.CRPS() @ ks.CustomChain(squashed))(0, [1]), 4)
    0.7616
    """
    if isinstance(x, (*_PLAIN, int)):
        return np
    if is_instance(x, "torch", "Tensor"):
        return import_extra("array_api_compat.torch", "torch", "The namespace of a PyTorch tensor")
    if is_instance(x, "jax", "Array"):
        return backend(x).api
    raise TypeError(
        f"x must be a NumPy, PyTorch or JAX array, but it is a {type(x).__name__}. Pass an "
        "argument of your formula, or convert it with np.asarray."
    )


def backend(*values: Any) -> Any:
    """Return our functions for the first tensor among some values, or NumPy's if there is none."""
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
    """Return the largest finite number of the floating type that some values have."""
    return float(backend(values).finfo(getattr(values, "dtype", np.float64)).max)

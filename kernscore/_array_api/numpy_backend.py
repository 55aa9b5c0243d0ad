"""The array namespace for NumPy.

Its methods are the operations that every backend provides beyond the array API. Those that only
affect gradients do nothing here.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

# The functions that come from scipy.special. All others come from NumPy.
_SPECIAL = ("erf", "erfcx", "expit", "log_expit", "log_ndtr", "logsumexp", "ndtr")


class _NumPy:
    """The array namespace for NumPy arrays, whose working dtype is float64."""

    #: Whether the backend's arrays may carry gradients. If so, code must not branch on their
    #: values.
    is_autodiff = False

    def __getattr__(self, name: str) -> Any:
        """Return the attribute of this name from NumPy or `scipy.special`, and cache it."""
        # Look up on first use, so that importing kernscore does not load scipy.special.
        setattr(self, name, found := getattr(scipy.special if name in _SPECIAL else np, name))
        return found

    def constant(self, value: Any) -> Any:
        """Return a number or NumPy array unchanged. Other backends convert arrays to tensors."""
        return value

    def subtract_constant(self, values: Any, constant: Any) -> Any:
        """Return ``values - constant``.

        Backends that work in float32 take care to keep the extra precision of the constant.
        """
        return values - constant

    def pow(self, values: Any, exponent: float) -> Any:
        """Return ``values**exponent``. Unlike `np.pow`, this is fast for squares and roots."""
        return values**exponent

    def as_float(self, values: Any) -> Any:
        """Return the values as an array of the working dtype, which is float64."""
        return np.asarray(values, np.float64)

    def stop_gradient(self, values: Any) -> Any:
        """Return `values` unchanged. Autodiff backends stop the gradient here."""
        return values

    def straight_through(self, values: Any, near: Any) -> Any:
        """Return `values` unchanged.

        Autodiff backends give them the gradient of `near`, which equals them up to rounding.
        """
        return values

    def propagate_nan(self, points: Any, values: Any) -> Any:
        """Return `values` (...), the results of a step function at `points` (..., d), unchanged.

        Autodiff backends put NaN wherever a point has a NaN component.
        """
        return values

    def zero_nonfinite_grad(self, values: Any) -> Any:
        """Return `values` unchanged. Autodiff backends replace non-finite gradients by 0 here."""
        return values

    def checkpoint(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return ``function(*arguments)``, which must be a single array.

        Autodiff backends keep only the arguments for the backward pass, and recompute the rest.
        """
        return function(*arguments)

    def compact(self, values: Any) -> Any:
        """Return the values as a C-contiguous array, copying only if necessary."""
        return np.ascontiguousarray(values)

    def reduce(self, ufunc: np.ufunc, values: Any) -> Any:
        """Return the sum, maximum or minimum over the last axis, which is kept with length 1.

        `ufunc` is `np.add`, `np.maximum` or `np.minimum`.
        """
        return ufunc.reduce(values, axis=-1, keepdims=True)

    def product(self, matrix: Any, rows: Any) -> Any:
        """Return ``rows @ matrix.T``, (n, k), for a constant dense or sparse matrix (k, d)."""
        return rows @ matrix.T if isinstance(matrix, np.ndarray) else (matrix @ rows.T).T

    def qr_upper(self, matrices: Any) -> Any:
        """Return the upper triangular factor R of the QR decomposition of each matrix."""
        return np.linalg.qr(matrices, mode="r")

    def invert_upper(self, matrices: Any) -> Any:
        """Return the inverses of upper triangular matrices (..., d, d) with non-zero diagonals."""
        return 1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices)

    def only_where(self, mask: Any, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return the results of ``function(*arguments)``, computed only where `mask` is true.

        The mask and each of the function's several results have shape (n, 1). The other rows hold
        unspecified values: they are 0, unless so few are skipped that all rows are computed.
        """
        rows = np.flatnonzero(mask)
        if len(rows) > 0.9 * len(mask):
            return function(*arguments)
        selected = (
            a.take(rows, axis=0) if np.shape(a)[:1] == mask.shape[:1] else a for a in arguments
        )
        results = []
        for part in function(*selected):
            results.append(whole := np.zeros(mask.shape))
            whole[:, 0][rows] = part[:, 0]
        return results


NUMPY: Any = _NumPy()

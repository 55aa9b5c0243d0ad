"""NumPy's namespace, which also shows what the others provide beyond the array API."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

_SPECIAL = ("erf", "erfcx", "expit", "log_expit", "log_ndtr", "logsumexp", "ndtr")


class _NumPy:
    #: Whether its arrays may have gradients, and values that no step may look at.
    is_autodiff = False

    def __getattr__(self, name: str) -> Any:
        # SciPy loads a submodule on first use, which must not be on import.
        setattr(self, name, found := getattr(scipy.special if name in _SPECIAL else np, name))
        return found

    def constant(self, value: Any) -> Any:
        """A number or a NumPy array, made fit for arithmetic with this library's arrays."""
        return value

    def less_constant(self, values: Any, constant: Any) -> Any:
        """A difference that keeps the digits of a constant more precise than the values."""
        return values - constant

    def pow(self, values: Any, exponent: float) -> Any:
        """The operator, unlike `np.pow`, knows the quick way to a root or a square."""
        return values**exponent

    def as_float(self, values: Any) -> Any:
        """In the floating type that is being worked in."""
        return np.asarray(values, np.float64)

    def stop_gradient(self, values: Any) -> Any:
        """The same values, with no gradient."""
        return values

    def straight_through(self, values: Any, near: Any) -> Any:
        """Values, with the gradient of others that equal them but for rounding."""
        return values

    def or_nan(self, points: Any, values: Any) -> Any:
        """Values (...) of a step function, with NaN wherever the point (..., d) holds one."""
        return values

    def zero_nonfinite_grad(self, values: Any) -> Any:
        """The same values. A gradient that is not finite stops here, and counts as 0."""
        return values

    def checkpoint(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """A function's one result, for whose gradient nothing but the arguments is kept."""
        return function(*arguments)

    def compact(self, values: Any) -> Any:
        """The same values, with the last axis innermost in memory."""
        return np.ascontiguousarray(values)

    def reduce(self, ufunc: np.ufunc, values: Any) -> Any:
        """The sum, maximum or minimum over the last axis, which stays."""
        return ufunc.reduce(values, axis=-1, keepdims=True)

    def product(self, matrix: Any, rows: Any) -> Any:
        """A dense or sparse constant (k, d) times each row of (n, d)."""
        return rows @ matrix.T if isinstance(matrix, np.ndarray) else (matrix @ rows.T).T

    def upper_of(self, matrices: Any) -> Any:
        """The R of a QR decomposition."""
        return np.linalg.qr(matrices, mode="r")

    def invert_upper(self, matrices: Any) -> Any:
        """The inverses of upper triangular matrices with no 0 on the diagonal."""
        return 1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices)

    def only_where(self, mask: Any, function: Callable[..., Any], *arguments: Any) -> Any:
        """A function's several results, which need be right only under a mask (n, 1)."""
        rows = np.flatnonzero(mask)
        if len(rows) > 0.9 * len(mask):
            return function(*arguments)
        some = (a.take(rows, axis=0) if np.shape(a)[:1] == mask.shape[:1] else a for a in arguments)
        results = []
        for part in function(*some):
            results.append(whole := np.zeros(mask.shape))
            whole[:, 0][rows] = part[:, 0]
        return results


NUMPY: Any = _NumPy()

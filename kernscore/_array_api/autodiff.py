"""The base class of the PyTorch and JAX array namespaces.

The two frameworks disagree on the gradient at a kink, and both give NaN for 0·∞. Functions with
kinks or poles are therefore defined here, with a chosen gradient. Most are built from ``where``,
which passes no gradient to the branch that it does not select.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

#: The number of array elements to process in one step of a loop, under a compiler or on an
#: accelerator.
MOST_VALUES = 2**24
_ROOT_HALF = math.sqrt(0.5)
# The number of terms of the continued fraction in `Tensors.mean_excess`.
_FRACTION_TERMS = 30
# The rounding error of a squared distance computed from inner products is at most this fraction of
# ‖a‖². Subtracting that much keeps the distance between equal points at exactly 0.
_TIE_TOLERANCE = 2.0**-45
# The array API's reduction for each NumPy ufunc.
_REDUCTIONS = {"add": "sum", "maximum": "max", "minimum": "min"}


class Tensors:
    """The array namespace of an autodiff framework, for one floating dtype: the working dtype.

    It offers the functions of the array API, and the extra methods that formulas and their
    gradients need. `numpy_backend` has the NumPy versions of those that all backends share.
    """

    is_autodiff = True
    #: The framework's array API module, and its module of special functions.
    api: Any
    special: Any
    dtype: Any
    #: The most precise floating dtype that is available.
    widest: Any

    def __getattr__(self, name: str) -> Any:
        """Return the framework's array API attribute of this name.

        A function is wrapped so that it accepts NumPy arrays as arguments, and ignores ``out=``.
        """
        if not callable(found := getattr(self.api, name)) or isinstance(found, type):
            return found
        return lambda *given, out=None, **options: found(*map(self.constant, given), **options)

    def array(self, values: Any) -> Any:
        """Return numbers or a NumPy array as a new tensor. Floats get the working dtype."""
        raise NotImplementedError

    def stop_gradient(self, values: Any) -> Any:
        """Return the same values, through which no gradient flows."""
        raise NotImplementedError

    def scan_sum(self, term: Callable[..., Any], count: int, *arguments: Any) -> Any:
        """Return the sum of ``term(k, *arguments)`` for k in ``range(count)``, with checkpointing.

        The backward pass keeps only the arguments, and recomputes each term. Every tensor that
        `term` uses must be among the arguments, or in a tuple or dataclass among them.
        """
        raise NotImplementedError

    def room(self, values: Any) -> int:
        """Return how many array elements one step of a loop over `values` should process."""
        return MOST_VALUES

    def constant(self, value: Any) -> Any:
        """Return a NumPy array or NumPy scalar as a tensor, and any other value unchanged."""
        return self.array(value) if isinstance(value, np.ndarray | np.generic) else value

    def subtract_constant(self, values: Any, constant: Any) -> Any:
        """Return ``values - constant``, without first rounding the constant to the working dtype.

        Below float64, the constant is split into a float32 and a remainder, subtracted in turn.
        """
        if self.api.finfo(self.dtype).bits == 64:
            return values - self.constant(constant)
        near = np.asarray(constant, np.float32)
        rest = constant - near.astype(np.float64)
        values = values - self.array(near)
        return values - self._optimisation_barrier(self.array(rest)) if rest.any() else values

    def adopted(self, tensor: Any) -> Any:
        """Return a caller's tensor cast to the working dtype."""
        return self.as_float(tensor)

    def as_float(self, values: Any) -> Any:
        """Return a tensor, NumPy array or number as a tensor of the working dtype."""
        return self.api.astype(self._as_tensor(values), self.dtype, copy=False)

    def straight_through(self, values: Any, near: Any) -> Any:
        """Return `values` with the gradient of `near`, which equals them up to rounding."""
        return self.stop_gradient(values) + (near - self.stop_gradient(near))

    def propagate_nan(self, points: Any, values: Any) -> Any:
        """Return `values` (...), with NaN wherever any component of `points` (..., d) is NaN."""
        # The maximum propagates NaN, and connects the result to the points for the backward pass.
        largest = self.api.max(points, axis=-1)
        return self.where(self.api.isnan(largest), largest, values)

    def row(self, table: Any, k: Any) -> Any:
        """Return row `k` of a constant NumPy table as a tensor.

        `k` is the loop index of `scan_sum`, so it may be an int or a JAX tracer.
        """
        return self.array(table[k]) if isinstance(k, int) else self.array(table)[k]

    def piecewise_linear(self, slopes: Callable[[Any], Any], x: Any, y: Any) -> Any:
        """Return the sum of ``slopes(z) * z`` over members, where ``z = (x - y).T``.

        `x` is (n, M), `y` is (n, 1), z is (M, n) and the result is (n,). `slopes` must be piecewise
        constant in z, as it is not differentiated. An infinite result becomes NaN.
        """
        z = (x - y).T
        total = self.api.sum(slopes(self.stop_gradient(z)) * z, axis=0)
        return total + 0 * self.stop_gradient(total)

    def signs_between(self, z: Any) -> Any:
        """Return Σⱼ sign(zᵢ − zⱼ) for each i along the first axis of `z`, in the shape of `z`."""
        return sum(self.sign(z - z[j]) for j in range(z.shape[0]))

    def squared_distances(self, points: Any, centre: Any) -> Any:
        """Return the squared distances between points (n, K, d), and from each to a centre.

        The results have shapes (n, K, K) and (n, K). They are computed from inner products about
        the centre (n, 1, d), in the most precise dtype available.
        """
        offsets = self.astype(points, self.widest) - self.astype(centre, self.widest)
        return self._from_products(offsets @ offsets.mT)

    def split_last_axis(self, values: Any, size: int) -> Any:
        """Return `values` as a sequence of chunks of the last axis, each of about `size`.

        This default returns a single chunk. A backend splits the array only if that is faster.
        """
        return [values]

    def nan_if_nonfinite(self, points: Any) -> Any:
        """Return an array (n,) that is 0 where a case's points (n, K, d) are finite, else NaN."""
        return 0 * self.api.sum(self.stop_gradient(points), axis=(1, 2))

    def checkpoint(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return ``function(*arguments)``, keeping only the arguments for the backward pass."""
        return self.scan_sum(lambda _, *given: function(*given), 1, *arguments)

    def only_where(self, mask: Any, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return ``function(*arguments)`` for all cases, ignoring `mask`.

        Only the NumPy backend saves work by skipping the cases where the mask is false.
        """
        return function(*arguments)

    def reduce(self, ufunc: np.ufunc, values: Any) -> Any:
        """Return the sum, maximum or minimum over the last axis, which is kept with length 1.

        `ufunc` is `np.add`, `np.maximum` or `np.minimum`.
        """
        return getattr(self.api, _REDUCTIONS[ufunc.__name__])(values, axis=-1, keepdims=True)

    def product(self, matrix: Any, rows: Any) -> Any:
        """Return ``rows @ matrix.T``, (n, k), for a constant dense or sparse matrix (k, d)."""
        if isinstance(matrix, np.ndarray):
            return self.checkpoint(lambda rows: self.matmul(rows, matrix.T), rows)
        entries = matrix.tocoo()
        terms = self.take(rows, entries.col, axis=1) * self.array(entries.data)
        return self.add_at(terms, self.array(entries.row), matrix.shape[0])

    def qr_upper(self, matrices: Any) -> Any:
        """Return the upper triangular factor R of the QR decomposition of each matrix."""
        return self.api.linalg.qr(matrices)[1]

    def where(self, mask: Any, a: Any, b: Any) -> Any:
        """Return `a` where `mask` is true and `b` elsewhere. Any may be a number or NumPy array."""
        return self.api.where(*map(self._as_tensor, (mask, a, b)))

    def maximum(self, a: Any, b: Any) -> Any:
        """Return the elementwise maximum of two tensors, NumPy arrays or numbers."""
        return self.api.maximum(self._as_tensor(a), self._as_tensor(b))

    def minimum(self, a: Any, b: Any) -> Any:
        """Return the elementwise minimum of two tensors, NumPy arrays or numbers."""
        return self.api.minimum(self._as_tensor(a), self._as_tensor(b))

    def is_above(self, x: Any, bound: Any) -> Any:
        """Return 1 where ``x > bound`` and 0 elsewhere, in the dtype of `x`."""
        return self.astype(x > bound, x.dtype)

    def abs(self, x: Any) -> Any:
        """Return the absolute value of `x`, with a gradient of 0 at 0."""
        return x * self.sign(self.stop_gradient(x))

    def clip(self, x: Any, lower: Any, upper: Any, out: Any = None) -> Any:
        """Return `x` clipped to [lower, upper], where a bound of None means no bound.

        The gradient in `x` is 1 on a bound, to agree with the indicator of the closed interval.
        """
        x = self._as_tensor(x)
        for bound, sign in ((lower, -1), (upper, 1)):
            if bound is not None and not (isinstance(bound, float) and bound == sign * math.inf):
                bound = self._as_tensor(bound)
                x = self.api.where(x > bound if sign > 0 else x < bound, bound, x)
        return x

    def pow(self, x: Any, exponent: float) -> Any:
        """Return ``x**exponent`` for x ≥ 0, with a gradient of 0 at 0 unless the exponent is 1.

        The true gradient at 0 may be infinite.
        """
        if exponent in (1, 2):
            return x if exponent == 1 else self.api.square(x)
        # Mask the zeros by arithmetic, which on a CPU is ten times as fast as torch's ``where``.
        nonzero = self.is_above(self.stop_gradient(x), float(self.api.finfo(self.dtype).tiny))
        x = x + (1 - nonzero)
        return nonzero * (self.api.sqrt(x) if exponent == 0.5 else x**exponent)

    def sqrt(self, x: Any, out: Any = None) -> Any:
        """Return the square root of x ≥ 0, with a gradient of 0 at 0."""
        return self.pow(x, 0.5)

    def cbrt(self, x: Any) -> Any:
        """Return the cube root of x ≥ 0, with a gradient of 0 at 0."""
        return self.pow(x, 1 / 3)

    def log(self, x: Any, out: Any = None) -> Any:
        """Return the natural logarithm of `x`. At 0 it is −∞, with a gradient of 0."""
        return self._safe_log(self.api.log, x, x == 0)

    def log1p(self, x: Any) -> Any:
        """Return log(1 + x). At −1 it is −∞, with a gradient of 0."""
        return self._safe_log(self.api.log1p, x, x == -1)

    def spacing(self, x: Any) -> Any:
        """Return the distance from `x` to the next larger floating-point number."""
        return self.api.nextafter(x, self._as_tensor(math.inf)) - x

    def logsumexp(self, x: Any, axis: int) -> Any:
        """Return log Σ exp(x) over an axis, without overflow."""
        peak = self.stop_gradient(self.api.max(x, axis=axis, keepdims=True))
        peak = self.where(self.api.isinf(peak), 0.0, peak)
        total = self.api.sum(self.api.exp(x - peak), axis=axis)
        return self.log(total) + self.api.squeeze(peak, axis=axis)

    def logaddexp(self, a: Any, b: Any) -> Any:
        """Return log(exp(a) + exp(b)), without overflow."""
        a, b = self._as_tensor(a), self._as_tensor(b)
        # Factor out the larger term, so that log1p keeps the precision of the smaller one.
        high, low = self.where(a > b, a, b), self.where(a > b, b, a)
        gap = self.where(self.api.isinf(high), -math.inf, low - high)
        return high + self.api.log1p(self.api.exp(gap))

    def erf(self, x: Any) -> Any:
        """Return the error function of `x`."""
        return self.special.erf(x)

    def erfcx(self, x: Any) -> Any:
        """Return the scaled complementary error function, exp(x²)·erfc(x), for x ≥ 0."""
        s = x / _ROOT_HALF
        return math.sqrt(2 / math.pi) / (s + self.mean_excess(s))

    def mean_excess(self, s: Any) -> Any:
        """Return the mean excess E(Z − s | Z > s) of a standard normal Z, for s ≥ 0.

        For large s, it uses Laplace's continued fraction, which avoids cancellation.
        """
        edge = 2.0 if self.api.finfo(self.dtype).bits < 64 else 4.0

        def excess(s: Any) -> Any:
            inside = s < edge
            near, far, fraction = self.where(inside, s, edge), self.where(inside, edge, s), 0.0
            for k in range(_FRACTION_TERMS, 0, -1):
                fraction = k / (far + fraction)
            hazard = self.api.exp(near * near / -2) / (math.sqrt(math.tau) * self.ndtr(-near))
            return self.where(inside, hazard - near, fraction)

        return self.checkpoint(excess, s)

    def expit(self, x: Any) -> Any:
        """Return the logistic function, 1 / (1 + exp(−x))."""
        return self.special.expit(x)

    def ndtr(self, x: Any) -> Any:
        """Return the standard normal CDF at `x`."""
        # torch's own ndtr rounds to 0 in the lower tail.
        return self.special.erfc(x * -_ROOT_HALF) / 2

    def log_ndtr(self, x: Any) -> Any:
        """Return the logarithm of the standard normal CDF at `x`.

        The frameworks' own versions have gradients that lose all precision in the lower tail.
        """
        s = self.clip(self.where(x < 0, -x, x), None, self.api.finfo(self.dtype).max ** 0.49)
        tail = self.api.log(self.erfcx(s * _ROOT_HALF) / 2) - s * s / 2
        return self.where(x < 0, tail, self.api.log1p(-self.api.exp(tail)))

    def log_expit(self, x: Any) -> Any:
        """Return the logarithm of the logistic function, −log(1 + exp(−x))."""
        return -self.logaddexp(0.0, -x)

    def _optimisation_barrier(self, constant: Any) -> Any:
        """Return a constant unchanged. A backend overrides this to prevent constant folding."""
        return constant

    def _from_products(self, products: Any) -> tuple[Any, Any]:
        """Return squared distances (n, K, K) and squared norms (n, K) from Gram matrices.

        `products` (n, K, K) holds the inner products of K points. The results are non-negative, and
        have the working dtype.
        """
        norms = self.api.linalg.diagonal(products)
        r2 = -2 * products
        r2 += norms[:, None]
        r2 += (1 - _TIE_TOLERANCE) * norms[:, :, None]
        return self.maximum(self.as_float(r2), 0.0), self.as_float(norms)

    def _safe_log(self, log: Callable[[Any], Any], x: Any, at_pole: Any) -> Any:
        """Return ``log(x)``, but −∞ with a gradient of 0 where the mask `at_pole` is true."""
        return self.where(at_pole, -math.inf, log(self.where(at_pole, 1.0, x)))

    def _as_tensor(self, value: Any) -> Any:
        """Return a Python number or NumPy array as a tensor, and a tensor unchanged.

        Python ints become floats of the working dtype, and bools stay Boolean.
        """
        if isinstance(value, int | float):
            return self.array(value if isinstance(value, bool) else float(value))
        return self.constant(value)

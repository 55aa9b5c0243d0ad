"""What the namespaces of PyTorch and JAX share: the slope of each function where it has none.

The two disagree at kinks, and either gives NaN for 0·∞. So those functions are written here, from
``where``, which passes on no gradient from the side that it does not choose.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

#: In one step of a loop, for a compiler or an accelerator.
MOST_VALUES = 2**24
_ROOT_HALF = math.sqrt(0.5)
_FRACTION_TERMS = 30
# This share of ‖a‖² bounds the rounding in an r² from products. Taking it off leaves ties at 0.
_TIED = 2.0**-45
_REDUCTIONS = {"add": "sum", "maximum": "max", "minimum": "min"}


class Tensors:
    """A framework's namespace, for one floating type. `plain` describes the methods it shares."""

    is_autodiff = True
    #: The framework's own functions of the array API, and the special functions.
    api: Any
    special: Any
    dtype: Any
    #: The most precise floating type at hand.
    widest: Any

    def __getattr__(self, name: str) -> Any:
        if not callable(found := getattr(self.api, name)) or isinstance(found, type):
            return found
        return lambda *given, out=None, **options: found(*map(self.constant, given), **options)

    def array(self, values: Any) -> Any:
        """A new tensor, of the working type if the values are floats."""
        raise NotImplementedError

    def stop_gradient(self, values: Any) -> Any:
        raise NotImplementedError

    def scan_sum(self, term: Callable[..., Any], count: int, *arguments: Any) -> Any:
        """Σₖ term(k, *arguments), for whose gradient nothing but the arguments is kept.

        Each tensor that a term takes must be among them, or in a tuple or dataclass among them.
        """
        raise NotImplementedError

    def room(self, values: Any) -> int:
        """How many values one step of a loop over these should hold."""
        return MOST_VALUES

    def constant(self, value: Any) -> Any:
        return self.array(value) if isinstance(value, np.ndarray | np.generic) else value

    def less_constant(self, values: Any, constant: Any) -> Any:
        if self.api.finfo(self.dtype).bits == 64:
            return values - self.constant(constant)
        near = np.asarray(constant, np.float32)
        rest = constant - near.astype(np.float64)
        values = values - self.array(near)
        return values - self._apart(self.array(rest)) if rest.any() else values

    def adopted(self, tensor: Any) -> Any:
        """A caller's tensor, in the working type."""
        return self.as_float(tensor)

    def as_float(self, values: Any) -> Any:
        return self.api.astype(self._operand(values), self.dtype, copy=False)

    def straight_through(self, values: Any, near: Any) -> Any:
        return self.stop_gradient(values) + (near - self.stop_gradient(near))

    def or_nan(self, points: Any, values: Any) -> Any:
        largest = self.api.max(points, axis=-1)  # which also leaves the gradient a way back
        return self.where(self.api.isnan(largest), largest, values)

    def row(self, table: Any, k: Any) -> Any:
        """The row of a constant for a step of `summed`."""
        return self.array(table[k]) if isinstance(k, int) else self.array(table)[k]

    def piecewise_linear(self, slopes: Callable[[Any], Any], x: Any, y: Any) -> Any:
        """Σ slopes(z)·z over the first axis of z = (x − y)ᵀ, where the slopes are flat in z.

        It is NaN where it would be infinite.
        """
        z = (x - y).T
        total = self.api.sum(slopes(self.stop_gradient(z)) * z, axis=0)
        return total + 0 * self.stop_gradient(total)

    def signs_between(self, z: Any) -> Any:
        """Σⱼ sign(zᵢ − zⱼ), over the first axis."""
        return sum(self.sign(z - z[j]) for j in range(z.shape[0]))

    def squared_distances(self, points: Any, centre: Any) -> Any:
        """Those between points (n, K, d), and to a centre, from products in float64."""
        offsets = self.astype(points, self.widest) - self.astype(centre, self.widest)
        return self._from_products(offsets @ offsets.mT)

    def in_runs(self, values: Any, size: int) -> Any:
        """Parts of the last axis, of about a size if that is quicker than the whole."""
        return [values]

    def nan_if_nonfinite(self, points: Any) -> Any:
        """For points (n, K, d), 0 in each case where all are finite, and NaN in the others."""
        return 0 * self.api.sum(self.stop_gradient(points), axis=(1, 2))

    def checkpoint(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.scan_sum(lambda _, *given: function(*given), 1, *arguments)

    def only_where(self, mask: Any, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments)

    def reduce(self, ufunc: np.ufunc, values: Any) -> Any:
        return getattr(self.api, _REDUCTIONS[ufunc.__name__])(values, axis=-1, keepdims=True)

    def product(self, matrix: Any, rows: Any) -> Any:
        if isinstance(matrix, np.ndarray):
            return self.checkpoint(lambda rows: self.matmul(rows, matrix.T), rows)
        entries = matrix.tocoo()
        terms = self.take(rows, entries.col, axis=1) * self.array(entries.data)
        return self.add_at(terms, self.array(entries.row), matrix.shape[0])

    def upper_of(self, matrices: Any) -> Any:
        return self.api.linalg.qr(matrices)[1]

    def where(self, mask: Any, a: Any, b: Any) -> Any:
        return self.api.where(*map(self._operand, (mask, a, b)))

    def maximum(self, a: Any, b: Any) -> Any:
        return self.api.maximum(self._operand(a), self._operand(b))

    def minimum(self, a: Any, b: Any) -> Any:
        return self.api.minimum(self._operand(a), self._operand(b))

    def is_above(self, x: Any, bound: Any) -> Any:
        """1 or 0, as a float."""
        return self.astype(x > bound, x.dtype)

    def abs(self, x: Any) -> Any:
        """With a slope of 0 at 0."""
        return x * self.sign(self.stop_gradient(x))

    def clip(self, x: Any, lower: Any, upper: Any, out: Any = None) -> Any:
        """With a slope of 1 on a bound, which an indicator of the interval counts as inside."""
        x = self._operand(x)
        for bound, sign in ((lower, -1), (upper, 1)):
            if bound is not None and not (isinstance(bound, float) and bound == sign * math.inf):
                bound = self._operand(bound)
                x = self.api.where(x > bound if sign > 0 else x < bound, bound, x)
        return x

    def pow(self, x: Any, exponent: float) -> Any:
        """Of x ≥ 0. The slope at 0, which may be infinite, counts as 0."""
        if exponent in (1, 2):
            return x if exponent == 1 else self.api.square(x)
        # By arithmetic, which on a CPU is ten times as quick as torch's ``where``.
        some = self.is_above(self.stop_gradient(x), float(self.api.finfo(self.dtype).tiny))
        x = x + (1 - some)
        return some * (self.api.sqrt(x) if exponent == 0.5 else x**exponent)

    def sqrt(self, x: Any, out: Any = None) -> Any:
        return self.pow(x, 0.5)

    def cbrt(self, x: Any) -> Any:
        return self.pow(x, 1 / 3)

    def log(self, x: Any, out: Any = None) -> Any:
        return self._logarithm(self.api.log, x, x == 0)

    def log1p(self, x: Any) -> Any:
        return self._logarithm(self.api.log1p, x, x == -1)

    def spacing(self, x: Any) -> Any:
        return self.api.nextafter(x, self._operand(math.inf)) - x

    def logsumexp(self, x: Any, axis: int) -> Any:
        peak = self.stop_gradient(self.api.max(x, axis=axis, keepdims=True))
        peak = self.where(self.api.isinf(peak), 0.0, peak)
        total = self.api.sum(self.api.exp(x - peak), axis=axis)
        return self.log(total) + self.api.squeeze(peak, axis=axis)

    def logaddexp(self, a: Any, b: Any) -> Any:
        a, b = self._operand(a), self._operand(b)
        # About the larger, by way of log1p, which keeps the digits of the smaller.
        high, low = self.where(a > b, a, b), self.where(a > b, b, a)
        gap = self.where(self.api.isinf(high), -math.inf, low - high)
        return high + self.api.log1p(self.api.exp(gap))

    def erf(self, x: Any) -> Any:
        return self.special.erf(x)

    def erfcx(self, x: Any) -> Any:
        """Of x ≥ 0."""
        s = x / _ROOT_HALF
        return math.sqrt(2 / math.pi) / (s + self.mean_excess(s))

    def mean_excess(self, s: Any) -> Any:
        """E(Z − s | Z > s) for a standard normal, at s ≥ 0. Far out it is Laplace's fraction."""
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
        return self.special.expit(x)

    def ndtr(self, x: Any) -> Any:
        return self.special.erfc(x * -_ROOT_HALF) / 2  # torch's own is 0 in the lower tail

    def log_ndtr(self, x: Any) -> Any:
        """The frameworks' own slopes lose all their digits in the lower tail."""
        s = self.clip(self.where(x < 0, -x, x), None, self.api.finfo(self.dtype).max ** 0.49)
        tail = self.api.log(self.erfcx(s * _ROOT_HALF) / 2) - s * s / 2
        return self.where(x < 0, tail, self.api.log1p(-self.api.exp(tail)))

    def log_expit(self, x: Any) -> Any:
        return -self.logaddexp(0.0, -x)

    def _apart(self, constant: Any) -> Any:
        """A constant that no compiler may fold into another."""
        return constant

    def _from_products(self, products: Any) -> tuple[Any, Any]:
        norms = self.api.linalg.diagonal(products)
        r2 = -2 * products
        r2 += norms[:, None]
        r2 += (1 - _TIED) * norms[:, :, None]
        return self.maximum(self.as_float(r2), 0.0), self.as_float(norms)

    def _logarithm(self, log: Callable[[Any], Any], x: Any, at_pole: Any) -> Any:
        return self.where(at_pole, -math.inf, log(self.where(at_pole, 1.0, x)))

    def _operand(self, value: Any) -> Any:
        if isinstance(value, int | float):
            return self.array(value if isinstance(value, bool) else float(value))
        return self.constant(value)

"""A block of distributions, seen through their quantiles and the probabilities of their tails."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from kernscore.forecasts.distributions.densities import log_integral, log_sum
from kernscore.forecasts.distributions.families import Family
from kernscore.forecasts.distributions.rows import Rows, on_rows
from kernscore.inputs.arrays import Array, Mask

# Below this a probability is about to underflow, and we turn to logarithms.
_FAINT = 1e-280
_GRAIN = 2.0**-53
# The logarithms of the probabilities at which floats begin to lose digits, and have none left.
_SUBNORMAL, _ZERO = -690, -746


@dataclass(frozen=True, eq=False)
class Law:
    """n distributions. A method takes points (L, K), and the case of each of the L rows."""

    family: Family
    values: list[Array]  # the family's array parameters, (n, 1) each
    #: If it hides array parameters, their shape, and the place of each case in that.
    hidden: tuple[int, ...]
    places: Rows

    def __len__(self) -> int:
        return len(self.places)

    def cases(self, which: Mask) -> "Law":
        """Some of the distributions."""
        values = [value[which] for value in self.values]
        return replace(self, values=values, places=self.places[which])

    def unshifted(self) -> tuple["Law", Any]:
        """The distributions with their location taken out, if it is known, and that location."""
        family, location = self.family.unshifted(self.values)
        return (self if family is self.family else replace(self, family=family)), location

    def quantiles(self, *levels: float) -> Array:
        """The same quantiles of every case, (n, len(levels))."""
        if not self.values and not self.hidden:
            return np.tile(self.call("ppf", np.array([levels]), self.places[:1]), (len(self), 1))
        return self.call("ppf", np.tile(levels, (len(self), 1)), np.arange(len(self)))

    @cached_property
    def median(self) -> Array:
        """(n, 1). It parts the left tail from the right."""
        return self.quantiles(0.5)

    @cached_property
    def support(self) -> tuple[Array, Array]:
        """Its ends, (n, 1) each; infinite unless ppf says otherwise and cdf agrees."""
        try:
            ends = self.quantiles(0.0, 1.0)
        except (ValueError, ArithmeticError):  # a ppf for the open interval only
            ends = np.full((len(self), 2), np.nan)
        known = np.isfinite(ends)
        if not self.family.by_case and known.any():  # a ppf may clip its levels, or use a table
            beyond = ends + 1e-9 * (ends - self.median) + 4 * np.abs(np.spacing(ends)) * [-1, 1]
            cdf = self.call("cdf", np.where(known, beyond, self.median), np.arange(len(self)))
            known &= ~((cdf - [0, 1]) * [1, -1] > 4 * _GRAIN)
        ends = np.where(known, ends, [-np.inf, np.inf])
        return ends[:, :1], ends[:, 1:]

    @cached_property
    def origin(self) -> Array | None:
        """(n, 1), for a distribution on whole steps from it."""
        origin = self.family.origin(self.values)
        return None if origin is None else origin + np.zeros((len(self), 1))

    @cached_property
    def grain(self) -> float:
        """The absolute error of the right tail, where that has to be found as 1 − cdf."""
        if not self.family.has("sf"):
            return _GRAIN
        if self.family.by_case:  # one of SciPy's
            return 0.0
        x, rows = self.quantiles(0.9993, 0.99997), np.arange(len(self))
        tail = self.call("sf", x, rows)
        faint = tail[(tail > 0) & (tail < 1e-3)] / _GRAIN
        return _GRAIN if faint.size and (faint == np.rint(faint)).all() else 0.0

    def tail(self, x: Array, rows: Rows, right: Mask) -> Array:
        """P(X > x) in the rows marked `right`, and P(X ≤ x) in the others."""
        result = np.empty(x.shape)
        result[~right] = self.call("cdf", x[~right], rows[~right])
        beyond = self.call("cdf" if self.grain else "sf", x[right], rows[right])
        result[right] = 1 - beyond if self.grain else beyond
        # A formula need not hold at or beyond the ends of the support.
        if not self.family.by_case or np.isnan(result).any():
            lower, upper = (end[rows] for end in self.support)
            margin = 1e-14 * (np.abs(x) + np.abs(self.median[rows]))
            known = np.isnan(result) & ((x <= lower + margin) | (x >= upper - margin))
            known |= (x < lower - margin) | (x > upper + margin)
            result[known] = ((x >= upper - margin) != right[:, None])[known]
        return np.clip(result, 0, 1, out=result)

    def scaled_tail(self, x: Array, rows: Rows, right: Mask) -> tuple[Array, Array]:
        """The `tail` over its largest value in the row, and the logarithm of that, (L,)."""
        tail = self.tail(x, rows, right)
        peak = tail.max(axis=1)
        tail /= np.where(peak > 0, peak, 1)[:, None]
        log = np.log(peak)
        for method, side in (("logcdf", ~right), ("logsf", right)):
            if (faint := side & (peak < _FAINT)).any() and self.family.has(method):
                logs = self._log_tail(method, x[faint], rows[faint])
                logs[np.isnan(logs)] = -np.inf
                log[faint] = logs.max(axis=1)
                tail[faint] = np.nan_to_num(np.exp(logs - log[faint, None]))
        return tail, log

    def _log_tail(self, method: str, x: Array, rows: Rows) -> Array:
        """logcdf or logsf, mended where it is merely the logarithm of a number that underflows."""
        logs, (lower, upper) = self.call(method, x, rows), self.support
        lost = ~np.isfinite(logs) | ((logs < _SUBNORMAL) & (logs > _ZERO))
        lost &= (lower[rows] < x) & (x < upper[rows])
        density = "logpdf" if self.origin is None else "logpmf"
        if not (lost.any() and self.family.by_case and self.family.has(density)):
            return logs
        cases, points = rows[np.nonzero(lost)[0]], x[lost][:, None]
        function = partial(self.call, density, rows=cases)
        if self.origin is None:
            found = log_integral(function, points, 1e-4 * (points - self.median[cases]))
        else:
            # Half way between two atoms, rounding cannot make us miss either.
            right = method == "logsf"
            first = self.origin[cases] + (self.floor(points, cases) + right + 0.5)
            found = log_sum(function, first, 1 if right else -1)
        mended = logs.copy()
        # Anything larger would not have underflowed, so the formula has failed in another way.
        mended[lost] = np.where(found < np.log(_FAINT), found, np.nan)[:, 0]
        # A row that is only partly mended would seem to jump.
        return np.where(np.isnan(mended).any(axis=1, keepdims=True), logs, mended)

    def inverse_tail(self, tail: Array, rows: Rows, right: Mask) -> Array:
        """Where the `tail` takes these values."""
        direct = right & self.family.has("isf")
        levels = np.where((right & ~direct)[:, None], 1 - tail, tail)
        result = np.empty(tail.shape)
        for method, side in (("ppf", ~direct), ("isf", direct)):
            result[side] = self.call(method, levels[side], rows[side])
        return result

    def floor(self, x: Array, rows: Any = slice(None)) -> Array:
        """The number of steps from the `origin` to the last possible value at or below x."""
        assert self.origin is not None
        steps = np.rint(x - self.origin[rows])
        return steps - (self.origin[rows] + steps > x)

    def call(self, method: str, x: Array, rows: Rows) -> Array:
        """A method of the distributions, by the name that frozen ones use."""
        if not x.size:
            return x
        if self.origin is not None and method not in ("ppf", "isf"):
            x = self.origin[rows] + self.floor(x, rows)
        if not self.hidden:
            result = self.family.call(method, x, [value[rows] for value in self.values])
            return np.array(result, np.float64).reshape(x.shape)

        def whole(points: Array) -> Array:
            result = self.family.call(method, points.T.reshape(-1, *self.hidden), [])
            return np.asarray(result, np.float64).reshape(points.shape[::-1]).T

        # Most formulas are quick at infinity.
        filler = np.full((np.prod(self.hidden), 1), 0.5 if method in ("ppf", "isf") else np.inf)
        return on_rows(whole, x, self.places[rows], filler)

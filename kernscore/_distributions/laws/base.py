"""A block of distributions, seen through their quantiles and the probabilities of their tails."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial.laguerre import laggauss
from numpy.polynomial.legendre import leggauss

from kernscore._distributions.closed_form.pieces import Pieces, same
from kernscore._distributions.laws.row_indexing import ALL, Rows, pick
from kernscore._typing import Array, Mask

_RULES = laggauss(6), laggauss(10)
_SHORT_RULES = leggauss(3), leggauss(6)
_TERMS_AT_ONCE, _MOST_TERMS = 16, 4096


def log_integral(log_density: Callable[[Array], Array], x: Array, step: Array) -> Array:
    """log ∫f from x onwards, in the direction of a small `step`; NaN if unsure. All are (L, 1)."""
    start = log_density(x)
    # So far out, the density is nearly an exponential, for which Laguerre's rules are exact.
    scale = step / (start - log_density(x + step))
    coarse, fine = (
        (weights * np.exp(log_density(x + scale * nodes) - start + nodes)).sum(1, keepdims=True)
        for nodes, weights in _RULES
    )
    sure = (scale / step > 0) & (np.abs(coarse - fine) < (1e-9 + 1e-14 * np.abs(start)) * fine)
    return np.where(sure, start + np.log(np.abs(scale) * fine), np.nan)


def log_short_integral(log_density: Callable[[Array], Array], a: Array, b: Array) -> Array:
    """log ∫f from a to b, where f hardly changes; NaN if unsure. All are (L, 1)."""
    half = (b - a) / 2
    start = log_density(a + half)
    coarse, fine = (
        (weights * np.exp(log_density(a + half * (1 + nodes)) - start)).sum(1, keepdims=True)
        for nodes, weights in _SHORT_RULES
    )
    return np.where(np.abs(coarse - fine) < 1e-10 * fine, start + np.log(half * fine), np.nan)


def log_sum(log_mass: Callable[[Array], Array], x: Array, sign: int) -> Array:
    """log Σp over x, x + sign, x + 2·sign and so on; NaN if unsure. Both are (L, 1)."""
    start, total = log_mass(x), np.zeros(x.shape)
    for steps in np.arange(_MOST_TERMS).reshape(-1, _TERMS_AT_ONCE):
        terms = np.exp(log_mass(x + sign * steps) - start)
        total += terms.sum(axis=1, keepdims=True)
        if not (unfinished := terms[:, -1:] > 1e-12).any():
            break
    return np.where(unfinished, np.nan, start + np.log(total))


#: The spacing of floats just below 1.
GRAIN = 2.0**-53
#: Below this a probability is about to underflow, and we turn to logarithms.
FAINT = 1e-280
# The logarithms of the probabilities at which floats begin to lose digits, and have none left.
_SUBNORMAL, _ZERO = -690, -746
_LEAST = math.log(1e-322)  # the error of a float that has underflowed
_ROUNDING, _CANCELLED = math.log(1e-14), math.log(1e-9)


class LogMass(NamedTuple):
    """The logarithms of a probability, and of a bound on its error."""

    value: Array
    error: Array


@dataclass(frozen=True, eq=False)
class Law:
    """n distributions. A method takes points (L, K), and the case of each of the L rows.

    A field is a float, an array with a row for each case, another law, or a collection of those.
    """

    places: Rows  # (n,): where each case is, in a distribution that hides its parameters

    def call(self, method: str, x: Array, rows: Rows | slice) -> Array:
        """A method of the distributions, by the name that SciPy's frozen ones use."""
        raise NotImplementedError

    def has(self, method: str) -> bool:
        """Whether it has such a method that is worth calling."""
        return method in ("sf", "isf", "logcdf", "logsf")

    @property
    def inner(self) -> tuple["Law", ...]:
        """Those that it is made of."""
        return ()

    @property
    def trusted(self) -> bool:
        """Whether its formulas are SciPy's or ours, and so hold on the whole line."""
        return all(law.trusted for law in self.inner)

    @property
    def has_plateaus(self) -> bool:
        """Whether its cdf may all but stand still between two modes, and lose its digits there."""
        return any(law.has_plateaus for law in self.inner)

    @property
    def atomless(self) -> bool:
        """Whether it is known to have no atom."""
        return False

    @property
    def discrete(self) -> Mask | bool:
        """The cases, (n, 1), that are known to have nothing but atoms."""
        return self.origin is not None

    @property
    def origin(self) -> Array | None:
        """(n, 1), for a distribution on whole steps from it."""
        return None

    @property
    def hides(self) -> bool:
        """Whether it works out every case at each call, as its parameters cannot be sliced."""
        return any(law.hides for law in self.inner)

    @property
    def is_shared(self) -> bool:
        """Whether all cases are known to have one distribution."""
        return False

    def knots(self) -> list[Any]:
        """Points at which its cdf is known to jump or bend. Each broadcasts against (n, 1)."""
        return [knot for law in self.inner for knot in law.knots()]

    def atoms(self) -> Array:
        """Unless it is `discrete`, the points (n, k) where it may have an atom."""
        return np.empty((len(self), 0))

    def present(self) -> Mask:
        """The cases that have a distribution, (n,). It raises for parameters that allow none."""
        raise NotImplementedError

    def doubtful(self) -> Mask:
        """The cases, (n,), whose probabilities have too few digits for any score."""
        return reduce(
            np.logical_or, (law.doubtful() for law in self.inner), np.zeros(len(self), bool)
        )

    def likelihood(self, y: Array) -> tuple[Array, Mask | bool]:
        """At points (n, 1), the logarithm of its mass or density, and where that is a mass."""
        raise NotImplementedError

    def nearest(self, y: Array) -> Array:
        """Points (n, 1), each put on any shifted atom that it equals but for rounding."""
        return reduce(lambda at, law: law.nearest(at), self.inner, y)

    def moments(self) -> tuple[Array, Array] | None:
        """Its mean and standard deviation, (n, 1) each, if it has formulas for them."""
        return None

    def pieces(self) -> Pieces | None:
        """Itself as pieces of a family that has closed forms, if it is such."""
        return None

    def unshifted(self) -> tuple["Law", Any]:
        """The distributions with their location taken out, if it is known, and that location."""
        return self, 0.0

    def __len__(self) -> int:
        return len(self.places)

    def cases(self, which: Mask) -> Self:
        """Some of the distributions."""

        def some(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: some(item) for name, item in value.items()}
            if type(value) is tuple:
                return tuple(map(some, value))
            return value.cases(which) if isinstance(value, Law) else pick(value, which)

        return replace(self, **{f.name: some(getattr(self, f.name)) for f in fields(self)})

    def quantiles(self, *levels: float) -> Array:
        """The same quantiles of every case, (n, len(levels))."""
        if len(self) > 1 and self.is_shared:
            return np.tile(self.call("ppf", np.array([levels]), slice(1)), (len(self), 1))
        return self.call("ppf", np.tile(levels, (len(self), 1)), ALL)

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
        if not self.trusted and known.any():  # a ppf may clip its levels, or use a table
            beyond = ends + 1e-9 * (ends - self.median) + 4 * np.abs(np.spacing(ends)) * [-1, 1]
            cdf = self.call("cdf", np.where(known, beyond, self.median), ALL)
            known &= ~((cdf - [0, 1]) * [1, -1] > 4 * GRAIN)
        ends = np.where(known, ends, [-np.inf, np.inf])
        return ends[:, :1], ends[:, 1:]

    @property
    def grain(self) -> float:
        """The absolute error of the right tail, where that has to be found as 1 − cdf."""
        return max((law.grain for law in self.inner), default=0.0)

    @property
    def noise(self) -> Array:
        """That error in each case, (n, 1), as a truncation may have magnified it."""
        return reduce(
            np.maximum, (law.noise for law in self.inner), np.full((len(self), 1), self.grain)
        )

    def side(self, x: Array, rows: Rows | slice, right: bool) -> Array:
        """P(X > x) if `right`, and otherwise P(X ≤ x)."""
        if right and self.grain:
            result = 1 - self.call("cdf", x, rows)
        else:
            result = self.call("sf" if right else "cdf", x, rows)
        # A formula need not hold at or beyond the ends of the support.
        if not self.trusted or np.isnan(result).any():
            lower, upper = (end[rows] for end in self.support)
            margin = 1e-14 * (np.abs(x) + np.abs(self.median[rows]))
            known = np.isnan(result) & ((x <= lower + margin) | (x >= upper - margin))
            known |= (x < lower - margin) | (x > upper + margin) | np.isinf(x)
            result = np.where(
                known, np.where(np.isinf(x), x > 0, x >= upper - margin) != right, result
            )
        return np.clip(result, 0, 1)

    def tail(self, x: Array, rows: Rows, right: Mask) -> Array:
        """The same, with a side for each row."""
        result = np.empty(x.shape)
        for side, some in ((False, ~right), (True, right)):
            if some.any():
                result[some] = self.side(x[some], rows[some], side)
        return result

    def log_between(self, a: Any, b: Any, rows: Rows | slice = ALL) -> LogMass:
        """P(a < X ≤ b), with all its digits in either tail. An end may be one float for all."""
        if same(b, math.inf):
            return self._log_side(a, rows, True)
        if same(a, -math.inf):
            return self._log_side(b, rows, False)
        after, before = self._log_side(a, rows, True), self._log_side(b, rows, False)
        right = after.value < before.value
        outer, error = (np.where(right, *pair) for pair in zip(after, before, strict=True))
        rest = np.where(right, self._log_side(b, rows, True)[0], self._log_side(a, rows, False)[0])
        logs = np.where(
            np.isneginf(outer), -np.inf, outer + np.log(-np.expm1(np.minimum(rest - outer, 0)))
        )
        a, b, cases = np.broadcast_arrays(a, b, np.arange(len(self))[rows, None])
        empty = self._is_empty(a, b, rows)
        if (
            self.atomless
            and self.has("logpdf")
            and (short := ~empty & (error > logs + _CANCELLED)).any()
        ):
            density = partial(self.call, "logpdf", rows=cases[short])
            found = log_short_integral(density, a[short][:, None], b[short][:, None])[:, 0]
            logs[short] = np.where(np.isnan(found), logs[short], found)
            error[short] = np.where(np.isnan(found), error[short], found + _CANCELLED - 2)
        return LogMass(np.where(empty, -np.inf, logs), np.where(empty, -np.inf, error))

    def log_beside(self, x: Array, rows: Rows | slice, right: bool) -> Array:
        """The logarithm of a `side`, by way of `log_between`."""
        return self.log_between(x if right else -math.inf, math.inf if right else x, rows).value

    def _is_empty(self, a: Array, b: Array, rows: Rows | slice) -> Mask:
        """Where (a, b] is known to have no mass."""
        if self.origin is not None:
            return self.floor(a, rows) >= self.floor(b, rows)
        return (np.nextafter(a, np.inf) if self.atomless else a) >= b

    def _log_side(self, x: Any, rows: Rows | slice, right: bool) -> LogMass:
        if np.shape(x)[:1] != (count := len(self.places[rows]),):
            x = x + np.zeros((count, 1))
        tail = self.side(x, rows, right)
        logs = np.log(tail)
        error = logs + _ROUNDING
        if right and self.grain:
            error = np.maximum(error, np.log(self.noise[rows]))
        if not (faint := tail < FAINT).any():
            return LogMass(logs, error)
        cases, points = np.arange(len(self))[rows][np.nonzero(faint)[0]], x[faint][:, None]
        lower, upper = (end[cases] for end in self.support)
        left = points <= lower if self.atomless else points < lower
        outside = ((points >= upper) if right else left | np.isneginf(points))[:, 0]
        found, method = logs[faint], "logsf" if right else "logcdf"
        errors = np.where(outside, -np.inf, np.maximum(error[faint], _LEAST))
        if self.has(method) and not outside.all():
            own = self._log_tail(method, points[~outside], cases[~outside])[:, 0]
            better = np.isfinite(own) & (own != found[~outside])
            mended = np.flatnonzero(~outside)[better]
            found[mended] = own[better]
            # The second factor keeps the two apart, however large they are.
            errors[mended] = (found[mended] + _ROUNDING) * (1 + 2.0**-50)
        logs[faint], error[faint] = found, errors
        return LogMass(logs, error)

    def scaled_tail(self, x: Array, rows: Rows, right: Mask) -> tuple[Array, Array]:
        """The `tail` over its largest value in the row, and the logarithm of that, (L,)."""
        tail = self.tail(x, rows, right)
        peak = tail.max(axis=1)
        tail /= np.where(peak > 0, peak, 1)[:, None]
        log = np.log(peak)
        for method, side in (("logcdf", ~right), ("logsf", right)):
            if (faint := side & (peak < FAINT)).any() and self.has(method):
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
        if not (lost.any() and self.trusted and self.has(density)):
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
        mended[lost] = np.where(found < np.log(FAINT), found, np.nan)[:, 0]
        # A row that is only partly mended would seem to jump.
        return np.where(np.isnan(mended).any(axis=1, keepdims=True), logs, mended)

    def inverse_tail(self, tail: Array, rows: Rows, right: Mask) -> Array:
        """Where the `tail` takes these values."""
        direct = right & self.has("isf")
        levels = np.where((right & ~direct)[:, None], 1 - tail, tail)
        result = np.empty(tail.shape)
        for method, side in (("ppf", ~direct), ("isf", direct)):
            result[side] = self.call(method, levels[side], rows[side])
        return result

    def floor(self, x: Array, rows: Rows | slice = ALL) -> Array:
        """The number of steps from the `origin` to the last possible value at or below x."""
        assert self.origin is not None
        steps = np.rint(x - self.origin[rows])
        return steps - (self.origin[rows] + steps > x)


def log_total(masses: Iterable[LogMass]) -> LogMass:
    """The sum of some probabilities."""
    return reduce(lambda a, b: LogMass(*map(np.logaddexp, a, b)), masses)


def relative_error(mass: LogMass) -> Array:
    """That of a probability, with the rounding of its logarithm; 0 if it is exactly 0."""
    error = np.exp(mass.error - mass.value) + GRAIN * np.abs(mass.value)
    return np.where(np.isneginf(mass.error), 0, error)

"""Define `Law`, the interface to a block of n univariate distributions.

A subclass supplies the cdf, the quantile function and a few facts about itself. The base class
derives the probabilities of tails and intervals from them, with estimates of their errors. It works
in logarithms where a probability would underflow.
"""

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

# Pairs of a coarse and a fine Gauss rule. A result is accepted only if the two rules agree.
_TAIL_RULES = laggauss(6), laggauss(10)
_SHORT_RULES = leggauss(3), leggauss(6)
# The terms of a discrete tail are summed in batches of the first size, up to the second in all.
_TERMS_AT_ONCE, _MOST_TERMS = 16, 4096


def log_integral(log_density: Callable[[Array], Array], x: Array, step: Array) -> Array:
    """Return the log of the integral of a density over the far tail beyond x, or NaN if unsure.

    The sign of the small offset `step` says which tail: positive for the right one. The density's
    rate of decay is measured over that offset. `x`, `step` and the result are (L, 1).
    """
    start = log_density(x)
    # So far out the density is nearly exponential, and for that Gauss–Laguerre rules are exact.
    scale = step / (start - log_density(x + step))
    coarse, fine = (
        (weights * np.exp(log_density(x + scale * nodes) - start + nodes)).sum(1, keepdims=True)
        for nodes, weights in _TAIL_RULES
    )
    sure = (scale / step > 0) & (np.abs(coarse - fine) < (1e-9 + 1e-14 * np.abs(start)) * fine)
    return np.where(sure, start + np.log(np.abs(scale) * fine), np.nan)


def log_short_integral(log_density: Callable[[Array], Array], a: Array, b: Array) -> Array:
    """Return the log of the integral of a density over a short interval from a to b.

    The result is NaN where the density varies too much for a fixed Gauss–Legendre rule. `a`, `b`
    and the result are (L, 1).
    """
    half = (b - a) / 2
    start = log_density(a + half)
    coarse, fine = (
        (weights * np.exp(log_density(a + half * (1 + nodes)) - start)).sum(1, keepdims=True)
        for nodes, weights in _SHORT_RULES
    )
    return np.where(np.abs(coarse - fine) < 1e-10 * fine, start + np.log(half * fine), np.nan)


def log_sum(log_mass: Callable[[Array], Array], x: Array, sign: int) -> Array:
    """Return the log of the total mass at x, x + sign, x + 2·sign and so on, for `sign` ±1.

    The result is NaN where the terms do not die out soon enough. `x` and the result are (L, 1).
    """
    start, total = log_mass(x), np.zeros(x.shape)
    for steps in np.arange(_MOST_TERMS).reshape(-1, _TERMS_AT_ONCE):
        terms = np.exp(log_mass(x + sign * steps) - start)
        total += terms.sum(axis=1, keepdims=True)
        if not (unfinished := terms[:, -1:] > 1e-12).any():
            break
    return np.where(unfinished, np.nan, start + np.log(total))


#: The spacing of floats just below 1, and so the absolute error of a tail computed as 1 − cdf.
GRAIN = 2.0**-53
#: A probability below this is close to underflow, so we work with its logarithm instead.
NEAR_UNDERFLOW = 1e-280
# Between these two log probabilities, a float is close to underflow and may have lost digits. Below
# the second, it is zero.
_SUBNORMAL, _ZERO = -690, -746
_LEAST = math.log(1e-322)  # the log of the absolute error of a float that underflowed
# The logs of two relative errors. The first is assumed for any tail probability. Above the second,
# a difference of two tails has cancelled too much, and we integrate the density instead.
_ROUNDING, _CANCELLED = math.log(1e-14), math.log(1e-9)


class LogMass(NamedTuple):
    """The logarithm of a probability, and the logarithm of a bound on its absolute error."""

    value: Array
    error: Array


@dataclass(frozen=True, eq=False)
class Law:
    """The base class for a block of n univariate distributions, one for each case.

    Methods that take points of shape (L, K) also take `rows`, which gives the case of each of the L
    rows. `ALL` means one row for each case, in order.

    So that `cases` can slice it, each field of a subclass must be a value that all cases share, an
    array with a row for each case, another law, or a tuple or dict of those.
    """

    places: Rows  # (n,): each case's flat index in an object that hides its parameters

    def call(self, method: str, x: Array, rows: Rows | slice) -> Array:
        """Evaluate the method with this SciPy name, such as "cdf" or "ppf", at x, (L, K).

        `rows` gives the case of each row. The result has the shape of x.
        """
        raise NotImplementedError

    def has(self, method: str) -> bool:
        """Return whether `call` has a useful version of this optional method, such as "logsf"."""
        return method in ("sf", "isf", "logcdf", "logsf")

    @property
    def inner(self) -> tuple["Law", ...]:
        """The laws that this law is built from, such as the components of a mixture."""
        return ()

    @property
    def trusted(self) -> bool:
        """Whether the formulas are SciPy's or ours, and so are valid outside the support too."""
        return all(law.trusted for law in self.inner)

    @property
    def has_plateaus(self) -> bool:
        """Whether the cdf may be almost flat between two modes, so that its differences cancel."""
        return any(law.has_plateaus for law in self.inner)

    @property
    def atomless(self) -> bool:
        """Whether the distributions are known to give no single point a positive probability."""
        return False

    @property
    def discrete(self) -> Mask | bool:
        """Which cases are known to be purely discrete: a mask (n, 1), or one bool for all."""
        return self.origin is not None

    @property
    def origin(self) -> Array | None:
        """The offset, (n, 1), such that all the mass is on offset + integers; None if not so."""
        return None

    @property
    def hides_parameters(self) -> bool:
        """Whether the parameters cannot be sliced, so that every call evaluates all the cases."""
        return any(law.hides_parameters for law in self.inner)

    @property
    def is_shared(self) -> bool:
        """Whether all cases are known to have the same distribution."""
        return False

    def knots(self) -> list[Any]:
        """Return the points at which the cdf is known to jump or bend.

        Each item of the list is a float, or an array with one row or n rows.
        """
        return [knot for law in self.inner for knot in law.knots()]

    def atoms(self) -> Array:
        """Return the points, (n, k), that may have positive probability. NaN is padding.

        The list need not be complete for a `discrete` law.
        """
        return np.empty((len(self), 0))

    def present(self) -> Mask:
        """Return a mask, (n,), of the non-missing cases. Raise for invalid parameters."""
        raise NotImplementedError

    def doubtful(self) -> Mask:
        """Return a mask, (n,), of the cases whose probabilities are too inaccurate to score."""
        return reduce(
            np.logical_or, (law.doubtful() for law in self.inner), np.zeros(len(self), bool)
        )

    def likelihood(self, y: Array) -> tuple[Array, Mask | bool]:
        """Return the log density or log mass at points y, (n, 1), and where it is a mass."""
        raise NotImplementedError

    def nearest(self, y: Array) -> Array:
        """Return points y, (n, 1), snapped to any shifted atom that they miss only by rounding."""
        return reduce(lambda at, law: law.nearest(at), self.inner, y)

    def moments(self) -> tuple[Array, Array] | None:
        """Return the mean and the standard deviation, (n, 1) each, or None without formulas."""
        return None

    def pieces(self) -> Pieces | None:
        """Return the law as `Pieces` of a family with a closed-form CRPS, or None if it is not."""
        return None

    def unshifted(self) -> tuple["Law", Any]:
        """Return the law with its location parameter subtracted, and that location.

        A law with no known location returns itself and 0.
        """
        return self, 0.0

    def __len__(self) -> int:
        return len(self.places)

    def cases(self, which: Mask) -> Self:
        """Return the law of only those cases that the mask `which`, (n,), selects."""

        def some(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: some(item) for name, item in value.items()}
            if type(value) is tuple:
                return tuple(map(some, value))
            return value.cases(which) if isinstance(value, Law) else pick(value, which)

        return replace(self, **{f.name: some(getattr(self, f.name)) for f in fields(self)})

    def quantiles(self, *levels: float) -> Array:
        """Return the quantiles of every case at the given levels, (n, len(levels))."""
        if len(self) > 1 and self.is_shared:
            return np.tile(self.call("ppf", np.array([levels]), slice(1)), (len(self), 1))
        return self.call("ppf", np.tile(levels, (len(self), 1)), ALL)

    @cached_property
    def median(self) -> Array:
        """The median of each case, (n, 1). It separates the left tail from the right."""
        return self.quantiles(0.5)

    @cached_property
    def support(self) -> tuple[Array, Array]:
        """The lower and upper ends of the support, (n, 1) each.

        An end is infinite unless ppf gives a finite value there. For a user's object, the cdf must
        also agree that no mass lies beyond that value.
        """
        try:
            ends = self.quantiles(0.0, 1.0)
        except (ValueError, ArithmeticError):  # the ppf may reject the levels 0 and 1
            ends = np.full((len(self), 2), np.nan)
        known = np.isfinite(ends)
        if not self.trusted and known.any():  # a user's ppf may clip its levels, or use a table
            beyond = ends + 1e-9 * (ends - self.median) + 4 * np.abs(np.spacing(ends)) * [-1, 1]
            cdf = self.call("cdf", np.where(known, beyond, self.median), ALL)
            known &= ~((cdf - [0, 1]) * [1, -1] > 4 * GRAIN)
        ends = np.where(known, ends, [-np.inf, np.inf])
        return ends[:, :1], ends[:, 1:]

    @property
    def complement_error(self) -> float:
        """The absolute error of the right tail if it is computed as 1 − cdf, and otherwise 0."""
        return max((law.complement_error for law in self.inner), default=0.0)

    @property
    def noise(self) -> Array:
        """The absolute error, (n, 1), that computing the right tail as 1 − cdf causes.

        This equals `complement_error`, unless a truncation has magnified it.
        """
        return reduce(
            np.maximum,
            (law.noise for law in self.inner),
            np.full((len(self), 1), self.complement_error),
        )

    def side(self, x: Array, rows: Rows | slice, right: bool) -> Array:
        """Return P(X > x) if `right`, and otherwise P(X ≤ x), at points x, (L, K)."""
        if right and self.complement_error:
            result = 1 - self.call("cdf", x, rows)
        else:
            result = self.call("sf" if right else "cdf", x, rows)
        # A formula may fail at or beyond the ends of the support, where the answer is 0 or 1.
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
        """Return tail probabilities at points x, (L, K), with a choice of tail for each row.

        A row holds P(X > x) where `right`, (L,), is true, and P(X ≤ x) elsewhere.
        """
        result = np.empty(x.shape)
        for side, some in ((False, ~right), (True, right)):
            if some.any():
                result[some] = self.side(x[some], rows[some], side)
        return result

    def log_between(self, a: Any, b: Any, rows: Rows | slice = ALL) -> LogMass:
        """Return log P(a < X ≤ b) and the log of its error, accurately even in the far tails.

        Each end is an array (L, K) or (L, 1), or one float for all rows.
        """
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

    def log_one_tail(self, x: Array, rows: Rows | slice, right: bool) -> Array:
        """Return log P(X > x) if `right`, and otherwise log P(X ≤ x), using `log_between`."""
        return self.log_between(x if right else -math.inf, math.inf if right else x, rows).value

    def _is_empty(self, a: Array, b: Array, rows: Rows | slice) -> Mask:
        """Return a mask of the intervals (a, b] that are known to have probability zero."""
        if self.origin is not None:
            return self.floor(a, rows) >= self.floor(b, rows)
        return (np.nextafter(a, np.inf) if self.atomless else a) >= b

    def _log_side(self, x: Any, rows: Rows | slice, right: bool) -> LogMass:
        """Return log P(X > x) if `right`, and otherwise log P(X ≤ x), with the log of its error.

        `x` is (L, K) or a float. Where the probability nears underflow, use logsf or logcdf.
        """
        if np.shape(x)[:1] != (count := len(self.places[rows]),):
            x = x + np.zeros((count, 1))
        tail = self.side(x, rows, right)
        logs = np.log(tail)
        error = logs + _ROUNDING
        if right and self.complement_error:
            error = np.maximum(error, np.log(self.noise[rows]))
        if not (faint := tail < NEAR_UNDERFLOW).any():
            return LogMass(logs, error)
        cases, points = np.arange(len(self))[rows][np.nonzero(faint)[0]], x[faint][:, None]
        lower, upper = (end[cases] for end in self.support)
        left = points <= lower if self.atomless else points < lower
        outside = ((points >= upper) if right else left | np.isneginf(points))[:, 0]
        found, method = logs[faint], "logsf" if right else "logcdf"
        errors = np.where(outside, -np.inf, np.maximum(error[faint], _LEAST))
        if self.has(method) and not outside.all():
            own = self._repaired_log_tail(method, points[~outside], cases[~outside])[:, 0]
            better = np.isfinite(own) & (own != found[~outside])
            mended = np.flatnonzero(~outside)[better]
            found[mended] = own[better]
            # The factor keeps the error below the value, even if the logarithm is so large that
            # adding `_ROUNDING` does not change it.
            errors[mended] = (found[mended] + _ROUNDING) * (1 + 2.0**-50)
        logs[faint], error[faint] = found, errors
        return LogMass(logs, error)

    def scaled_tail(self, x: Array, rows: Rows, right: Mask) -> tuple[Array, Array]:
        """Return tail probabilities at x, (L, K), scaled so that they do not underflow.

        Each row of `tail` is divided by its largest value. The second result, (L,), is the
        logarithm of that divisor.
        """
        tail = self.tail(x, rows, right)
        peak = tail.max(axis=1)
        tail /= np.where(peak > 0, peak, 1)[:, None]
        log = np.log(peak)
        for method, side in (("logcdf", ~right), ("logsf", right)):
            if (faint := side & (peak < NEAR_UNDERFLOW)).any() and self.has(method):
                logs = self._repaired_log_tail(method, x[faint], rows[faint])
                logs[np.isnan(logs)] = -np.inf
                log[faint] = logs.max(axis=1)
                tail[faint] = np.nan_to_num(np.exp(logs - log[faint, None]))
        return tail, log

    def _repaired_log_tail(self, method: str, x: Array, rows: Rows) -> Array:
        """Return "logcdf" or "logsf" at points x, (L, K), recomputing values that underflowed.

        SciPy often just takes the logarithm of a probability. Where that has underflowed, integrate
        the log density, or sum the log masses, over the tail instead.
        """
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
            # Evaluate half way between atoms, so that rounding cannot select the wrong atom.
            right = method == "logsf"
            first = self.origin[cases] + (self.floor(points, cases) + right + 0.5)
            found = log_sum(function, first, 1 if right else -1)
        mended = logs.copy()
        # A larger value would not have underflowed, so there the formula failed for another reason.
        mended[lost] = np.where(found < np.log(NEAR_UNDERFLOW), found, np.nan)[:, 0]
        # Repair a row fully or not at all, since a partly repaired row would seem to jump.
        return np.where(np.isnan(mended).any(axis=1, keepdims=True), logs, mended)

    def inverse_tail(self, tail: Array, rows: Rows, right: Mask) -> Array:
        """Return the points, (L, K), at which the tail probabilities take the values in `tail`.

        A row inverts P(X > x) where `right`, (L,), is true, and P(X ≤ x) elsewhere.
        """
        direct = right & self.has("isf")
        levels = np.where((right & ~direct)[:, None], 1 - tail, tail)
        result = np.empty(tail.shape)
        for method, side in (("ppf", ~direct), ("isf", direct)):
            result[side] = self.call(method, levels[side], rows[side])
        return result

    def floor(self, x: Array, rows: Rows | slice = ALL) -> Array:
        """Return the largest integer k with ``origin + k <= x``, for a law that has an origin."""
        assert self.origin is not None
        steps = np.rint(x - self.origin[rows])
        return steps - (self.origin[rows] + steps > x)


def log_total(masses: Iterable[LogMass]) -> LogMass:
    """Return the sum of probabilities that are given as logarithms, adding their errors too."""
    return reduce(lambda a, b: LogMass(*map(np.logaddexp, a, b)), masses)


def relative_error(mass: LogMass) -> Array:
    """Return the relative error of a probability, including the rounding of its logarithm.

    The result is 0 where the error bound is 0, as it is for a probability of exactly 0.
    """
    error = np.exp(mass.error - mass.value) + GRAIN * np.abs(mass.value)
    return np.where(np.isneginf(mass.error), 0, error)

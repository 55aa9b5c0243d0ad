"""Handle truncated distributions, which are conditioned on lying in one or more intervals."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from kernscore._distributions.closed_form.pieces import Pieces, same
from kernscore._distributions.laws.base import Law, LogMass, log_total, relative_error
from kernscore._distributions.laws.row_indexing import ALL, Rows, pick
from kernscore._distributions.special.bisection import first_where
from kernscore._inputs.align.levels import ROUNDING
from kernscore._typing import Array, Mask

#: Disjoint intervals (a, b], in increasing order. Each end is a float, or an array (n, 1).
Spans = tuple[tuple[Any, Any], ...]

# A case cannot be scored if the probability of its intervals has a larger relative error than this.
_MAX_RELATIVE_ERROR = 2e-8
# The base law's quantile function is accurate enough only if the interval's probability exceeds the
# first number, and its ratio to the base's tail probability exceeds the second.
_LEAST_MASS, _LEAST_SHARE = 1e-200, 1e-3


class _Inverse(NamedTuple):
    """Quantiles, (L, K), and a mask, (L,), of the rows in which they are accurate."""

    points: Array
    sure: Mask


@dataclass(frozen=True, eq=False)
class TruncatedLaw(Law):
    """The law of X given that it lies in one of the intervals `spans`, where X follows `base`.

    Probabilities are computed as logarithms, so the intervals may lie far out in a tail.
    """

    base: Law
    spans: Spans

    @property
    def inner(self) -> tuple[Law, ...]:
        """A tuple that holds the law before truncation."""
        return (self.base,)

    @property
    def atomless(self) -> bool:
        """Whether the law before truncation is known to have no atoms."""
        return self.base.atomless

    @property
    def discrete(self) -> Mask | bool:
        """Which cases are known to be purely discrete before truncation, and so after it too."""
        return self.base.discrete

    @property
    def origin(self) -> Array | None:
        """The offset, (n, 1), of the base law's integer lattice, or None if it has no lattice."""
        return self.base.origin

    @cached_property
    def noise(self) -> Array:
        """The absolute error, (n, 1), of a right tail found as 1 − cdf, after renormalising."""
        if not self.complement_error:
            return self.base.noise
        return np.fmax(self.base.noise, np.exp(self.total.error - self.total.value))

    @cached_property
    def total(self) -> LogMass:
        """The log of the base law's probability of the intervals, and of its error, (n, 1) each."""
        return log_total([self.base.log_between(*span) for span in self.spans])

    def call(self, method: str, x: Array, rows: Rows | slice) -> Array:
        """Evaluate the truncated cdf, sf, logcdf, logsf, ppf or isf at x, (L, K)."""
        if method in ("ppf", "isf"):
            return self._quantile(x, rows, method == "isf")
        logs = self.log_one_tail(x, rows, method.endswith("sf"))
        return logs if method.startswith("log") else np.exp(logs)

    def log_between(self, a: Any, b: Any, rows: Rows | slice = ALL) -> LogMass:
        """Return log P(a < X ≤ b) under the truncated law, and the log of its error."""
        parts = []
        for span in self.spans:
            start, stop = (pick(end, rows) for end in span)
            start = start if same(a, -math.inf) else np.maximum(a, start)
            stop = stop if same(b, math.inf) else np.minimum(b, stop)
            parts.append(self.base.log_between(start, stop, rows))
        mass, total = log_total(parts), self.total.value[rows]
        return LogMass(np.minimum(mass.value - total, 0), mass.error - total)

    def knots(self) -> list[Any]:
        """Return the points where the cdf may jump or bend: the bounds, and the base's knots."""
        return [*(end for span in self.spans for end in span), *self.base.knots()]

    def atoms(self) -> Array:
        """Return the base law's possible atoms, (n, k), including any outside the intervals."""
        return self.base.atoms()

    def present(self) -> Mask:
        """Return a mask, (n,), of the non-missing cases. Raise if an interval has no mass."""
        ((start, stop),) = self.spans  # only a user's Truncated gets here, with one interval
        present = self.base.present() & ~np.ravel(np.isnan(start) | np.isnan(stop))
        if (empty := present & np.isneginf(self.total.value[:, 0])).any():
            low, high = (np.broadcast_to(end, (len(self), 1))[empty][0, 0] for end in (start, stop))
            low = low if self.atomless else math.nextafter(low, math.inf) + 0.0
            raise ValueError(
                f"Truncated has no mass between lower={low:g} and upper={high:g}, "
                "or too little for its distribution's cdf to show. Widen the bounds, or use NaN "
                "to treat the case as missing."
            )
        return present

    def doubtful(self) -> Mask:
        """Return a mask, (n,), of the cases whose normalising constant or base is inaccurate."""
        own = relative_error(self.total) > _MAX_RELATIVE_ERROR
        return np.asarray(own[:, 0] | self.base.doubtful())

    def likelihood(self, y: Array) -> tuple[Array, Mask | bool]:
        """Return the truncated log density or log mass at y, (n, 1), and where it is a mass."""
        (logs, at_atom), inside = self.base.likelihood(y), self._contains(self.nearest(y))
        return np.where(inside, logs - self.total.value, -np.inf), inside & at_atom

    def pieces(self) -> Pieces | None:
        """Return the base's closed-form `Pieces` within the intervals, or None if it has none."""
        pieces = self.base.pieces()
        return pieces and pieces.restricted(self.spans, self._contains)

    def unshifted(self) -> tuple[Law, Any]:
        """Return the law with the base's location subtracted, bounds too, and that location.

        A law that may have atoms returns itself and 0, as rounding could move one across a bound.
        """
        if not self.atomless:
            return self, 0.0
        base, loc = self.base.unshifted()
        return replace(self, base=base, spans=tuple((a - loc, b - loc) for a, b in self.spans)), loc

    def _contains(self, x: Any) -> Any:
        """Return where x lies in one of the intervals. Without atoms, lower ends count too."""
        each = (((x >= a) if self.atomless else (x > a)) & (x <= b) for a, b in self.spans)
        return reduce(np.logical_or, each)

    def _quantile(self, levels: Array, rows: Rows | slice, right: bool) -> Array:
        """Return the truncated law's quantiles at `levels`, (L, K): isf if `right`, else ppf.

        Use the base law's quantile function where that is accurate, and bisection elsewhere.
        """
        cases = np.arange(len(self))[rows]
        low, high = (end[rows] for end in self.base.support)
        first, last = pick(self.spans[0][0], rows), pick(self.spans[-1][1], rows)
        low, high = np.maximum(low, first), np.minimum(high, last)
        result, sure = self._quantile_from_base(levels, cases, right)
        if not sure.all():
            result[~sure] = self._bisect(
                levels[~sure], cases[~sure], right, low[~sure], high[~sure]
            )
        top, bottom = (levels == float(end != right) for end in (True, False))
        result = np.where(top & np.isinf(high), high, np.where(bottom & np.isinf(low), low, result))
        if self.atomless and len(self.spans) == 1 and not self.has_plateaus:
            result = np.where(top, high, np.where(bottom, low, result))
        missing = np.isnan(levels) | ~(self.total.value[rows] > -np.inf)
        return np.where(missing, np.nan, np.clip(result, low, high))

    def _quantile_from_base(self, levels: Array, rows: Rows, right: bool) -> _Inverse:
        """Return truncated quantiles from the base's ppf or isf, and the rows that are accurate.

        `levels`, (L, K), are right-tail probabilities if `right`. No row is accurate if there are
        several intervals, or if the law may have atoms.
        """
        if len(self.spans) > 1 or not self.atomless:
            return _Inverse(np.empty(levels.shape), np.zeros(len(rows), bool))
        zeros, mass = np.zeros((len(rows), 1)), np.exp(self.total.value[rows])
        start, stop = (pick(end, rows) + zeros for end in self.spans[0])
        lower, upper = (1 - levels, levels) if right else (levels, 1 - levels)
        before = self.base.side(start, rows, False) + lower * mass
        after = self.base.side(stop, rows, True) + upper * mass
        side, tail = after < before, np.minimum(before, after)
        points = self.base.inverse_tail(
            tail.reshape(-1, 1), rows.repeat(tail.shape[1]), side.ravel()
        )
        sure = (mass > _LEAST_MASS) & (mass > _LEAST_SHARE * tail)
        sure &= (lower * upper * mass > _LEAST_SHARE**2 * tail) | (lower * upper == 0)
        return _Inverse(points.reshape(levels.shape), np.asarray(sure.all(axis=1)))

    def _bisect(self, levels: Array, rows: Rows, right: bool, low: Array, high: Array) -> Array:
        """Return the truncated quantiles at `levels`, (L, K), by bisection from `low` to `high`.

        The levels are right-tail probabilities if `right`, and otherwise values of the cdf.
        """
        # Compare each level in the tail where its probability is smaller, to keep its digits.
        lower, upper = (1 - levels, levels) if right else (levels, 1 - levels)
        slack = 0.0 if self.atomless and not self.has_plateaus else ROUNDING

        def reached(x: Array) -> Mask:
            before, after = (self.call(method, x, rows) for method in ("logcdf", "logsf"))
            early = (before >= np.log(lower) - slack) & (before > -np.inf)
            return np.where(lower <= upper, early, after <= np.log(upper) + slack)

        return first_where(reached, *np.broadcast_arrays(low, high, levels)[:2])


def truncated(law: Law, spans: Spans, used: Mask) -> TruncatedLaw:
    """Return a law conditioned on the intervals `spans`, in the cases that `used`, (n,), marks.

    The other cases are left untruncated, since they may have no mass in the intervals.
    """
    if not used.all():
        idle = [(-np.inf, np.inf), *[(np.inf, np.inf)] * (len(spans) - 1)]
        spans = tuple(
            (np.where(used[:, None], a, c), np.where(used[:, None], b, d))
            for (a, b), (c, d) in zip(spans, idle, strict=True)
        )
    return TruncatedLaw(law.places, law, spans)

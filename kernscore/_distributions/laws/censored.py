"""Handle censored distributions, whose mass beyond two bounds is moved onto those bounds."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from kernscore._distributions.closed_form.pieces import Pieces
from kernscore._distributions.laws.base import Law, LogMass
from kernscore._distributions.laws.row_indexing import ALL, Rows, pick
from kernscore._typing import Array, Mask


def check_bounds(kind: str, lower: Any, upper: Any) -> None:
    """Raise ValueError if no real number lies between a lower bound and its upper bound.

    NaN is allowed, and marks a missing case. `kind` names the forecast class in the message.
    """
    wrong = (lower > upper) | (lower == math.inf) | (upper == -math.inf)
    if wrong is not False and np.any(wrong):
        low, high = (np.broadcast_to(end, np.shape(wrong))[wrong][0] for end in (lower, upper))
        cause = "so lower > upper" if low > high else "and no outcome lies between them"
        raise ValueError(
            f"{kind} has lower={low:g} and upper={high:g}, {cause}. Swap them if they are the "
            "wrong way round, and leave out a bound that does not apply."
        )


def below(law: Law, x: Any) -> Any:
    """Return the bound a for which X > a has the probability of X ≥ x under the law.

    That is the float just below x, or x itself if the law has no atoms.
    """
    if law.atomless:
        return x
    return math.nextafter(x, -math.inf) if isinstance(x, float) else np.nextafter(x, -np.inf)


@dataclass(frozen=True, eq=False)
class CensoredLaw(Law):
    """The law of clip(X, lower, upper), where X follows `base`. A bound is a float or (n, 1)."""

    base: Law
    lower: Any
    upper: Any

    @property
    def inner(self) -> tuple[Law, ...]:
        """A tuple that holds the law before censoring."""
        return (self.base,)

    @property
    def discrete(self) -> Mask | bool:
        """Which cases are purely discrete, because the base law is or the two bounds are equal."""
        return self.base.discrete | (self.lower == self.upper)

    @cached_property
    def origin(self) -> Array | None:
        """The offset, (n, 1), such that all the mass is on offset + integers; None if not so.

        The base law's lattice is kept only if the finite bounds lie on it.
        """
        if (origin := self.base.origin) is None:  # a point mass is on a lattice of its own
            single = len(self) and np.all(self.lower == self.upper)
            return self.lower + np.zeros((len(self), 1)) if single else None
        stray = (np.abs(origin + np.rint(end - origin) - end) > 0 for end in self._bounds)
        return None if any(map(np.any, stray)) else origin

    @cached_property
    def support(self) -> tuple[Array, Array]:
        """The ends of the base law's support, clipped to the bounds, (n, 1) each."""
        lower, upper = (np.clip(end, *self._bounds) for end in self.base.support)
        return lower, upper

    def call(self, method: str, x: Array, rows: Rows | slice) -> Array:
        """Evaluate the censored cdf, sf, logcdf, logsf, ppf or isf at x, (L, K)."""
        lower, upper = pick(self.lower, rows), pick(self.upper, rows)
        if method in ("cdf", "sf"):
            right = method == "sf"
            inside = self.base.side(np.clip(x, lower, upper), rows, right)
            return np.where(x < lower, float(right), np.where(x >= upper, float(not right), inside))
        if method in ("logcdf", "logsf"):
            return self.log_one_tail(x, rows, method == "logsf")
        return np.clip(self._quantile(x, rows, method == "isf"), lower, upper)

    def log_between(self, a: Any, b: Any, rows: Rows | slice = ALL) -> LogMass:
        """Return log P(a < X ≤ b) under the censored law, and the log of its error."""
        lower, upper = pick(self.lower, rows), pick(self.upper, rows)
        start, stop = _replace_end(a < lower, a, -math.inf), _replace_end(b >= upper, b, math.inf)
        mass = self.base.log_between(start, stop, rows)
        empty = (a >= upper) | (b < lower) | (a >= b)
        return LogMass(*(np.where(empty, -np.inf, part) for part in mass))

    def knots(self) -> list[Any]:
        """Return the points where the cdf may jump or bend: the bounds, and the base's knots."""
        return [*self._bounds, *self.base.knots()]

    def atoms(self) -> Array:
        """Return the possible atoms, (n, k): those of the base law, and the two bounds."""
        bounds = (end + np.zeros((len(self), 1)) for end in self._bounds)
        return np.hstack([self.base.atoms(), *bounds])

    def present(self) -> Mask:
        """Return a mask, (n,), of the non-missing cases. Raise for invalid bounds or parameters."""
        check_bounds("Censored", *self._bounds)
        present, missing = self.base.present(), np.isnan(self.lower) | np.isnan(self.upper)
        return present & ~missing.ravel()

    def likelihood(self, y: Array) -> tuple[Array, Mask | bool]:
        """Return the censored log density or log mass at y, (n, 1), and where it is a mass.

        On a bound, the mass is all of the base law's probability at or beyond that bound.
        """
        logs, at_atom = self.base.likelihood(np.clip(y, *self._bounds))
        inside, on_bound = (
            (y >= self.lower) & (y <= self.upper),
            (y == self.lower) | (y == self.upper),
        )
        logs, on_bound = np.where(inside, logs, -np.inf), on_bound & np.isfinite(y)
        if len(rows := np.flatnonzero(on_bound)):
            at = y[rows]
            start = np.where(at == pick(self.lower, rows), -np.inf, below(self.base, at))
            stop = np.where(at == pick(self.upper, rows), np.inf, at)
            logs[rows] = self.base.log_between(start, stop, rows).value
        return logs, on_bound | (inside & at_atom)

    def pieces(self) -> Pieces | None:
        """Return the base's closed-form `Pieces` clipped to the bounds, or None if it has none."""
        pieces = self.base.pieces()
        return pieces and pieces.clipped(*self._bounds)

    def unshifted(self) -> tuple[Law, Any]:
        """Return the law with the base's location subtracted, bounds too, and that location.

        If the base law may have atoms, return this law unchanged and 0.
        """
        if not self.base.atomless:
            return self, 0.0
        base, loc = self.base.unshifted()
        return replace(self, base=base, lower=self.lower - loc, upper=self.upper - loc), loc

    @property
    def _bounds(self) -> tuple[Any, Any]:
        """The pair of the lower and the upper censoring bound."""
        return self.lower, self.upper

    def _quantile(self, levels: Array, rows: Rows | slice, right: bool) -> Array:
        """Return quantiles at `levels`, (L, K), for the caller to clip: isf if `right`, else ppf.

        A level within the atom at `lower` gives exactly `lower`, without a call of the base law's
        slow quantile function. Other levels give the base law's quantile.
        """
        lower, cases = pick(self.lower, rows), np.arange(len(self))[rows]
        if self.has_plateaus:  # where the cdf is flat, its value cannot locate the quantile
            return self.base.inverse_tail(levels, cases, np.full(len(cases), right))
        edge = self.base.side(lower + np.zeros((len(cases), 1)), rows, right)
        # The atom's probability may have been rounded to 0 or 1, so exclude the extreme levels.
        low = (levels >= edge if right else levels <= edge) & (levels != float(not right))
        low = (low & (edge != float(right))) | (lower == pick(self.upper, rows))
        result = np.array(np.broadcast_to(lower, levels.shape))
        cases = np.broadcast_to(cases[:, None], levels.shape)[~low]
        side = np.full(len(cases), right)
        result[~low] = self.base.inverse_tail(levels[~low][:, None], cases, side)[:, 0]
        return result


def _replace_end(beyond: Any, end: Any, instead: float) -> Any:
    """Return the interval end `end`, replaced by `instead` where `beyond` is true.

    Unlike `np.where`, this returns a plain float when it can, so that callers can see that an end
    is infinite without inspecting an array.
    """
    if isinstance(end, float) and (end == instead or isinstance(beyond, bool)):
        return instead if beyond is True else end
    return np.where(beyond, instead, end)

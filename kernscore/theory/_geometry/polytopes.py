"""Exact solution of systems of linear inequalities, by Fourier–Motzkin elimination.

A `Polytope` says whether its inequalities have a solution, and can pick one.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from random import Random
from typing import NamedTuple

from kernscore.theory._geometry.numbers import Number, Point, Undecided, float_if_exact, nearly

# Elimination gives up when it holds more inequalities than this, as their number can grow quickly.
_MOST_INEQUALITIES = 150
#: Only this many components of a picked point get independent random values. Later components with
#: the same range share one value, which is much quicker for a large field.
_MOST_VARIED = 32


class Span(NamedTuple):
    """An interval of values for one component. Each end may be open or closed."""

    lower: Number = -math.inf
    upper: Number = math.inf
    open_below: bool = False
    open_above: bool = False

    def cut(self, bound: Number, strict: bool, from_below: bool) -> "Span":
        """Return the part of the interval above `bound` if `from_below`, or else below `bound`.

        If `strict`, the bound itself is excluded.
        """
        if from_below and (bound, strict) > (self.lower, self.open_below):
            return Span(bound, self.upper, strict, self.open_above)
        if not from_below and (bound, not strict) < (self.upper, not self.open_above):
            return Span(self.lower, bound, self.open_below, strict)
        return self

    @property
    def is_empty(self) -> bool:
        """Whether the interval is surely empty. Ends that cross by a tiny amount do not count."""
        if self.lower == self.upper:
            return self.open_below or self.open_above
        return self.lower > self.upper and not nearly(self.lower, self.upper)

    def pick(self, rng: Random) -> Number:
        """Return a random value from the interior of the interval, with few binary digits.

        If the interval is a single point, return that point.
        """
        if self.lower == self.upper:
            return self.lower
        low, high = float(self.lower), float(self.upper)
        if math.isinf(low) or math.isinf(high):
            end = next((end for end in (low, high) if math.isfinite(end)), 0.0)
            reach = max(4.0, abs(end) * 2.0**-10)
            low, high = max(low, end - reach), min(high, end + reach)
        step = 2.0 ** math.floor(math.log2(max((high - low) / 8, 1e-300)))
        return round((low + (high - low) * rng.uniform(0.1, 0.9)) / step) * step


class Inequality(NamedTuple):
    """The linear inequality Σ bᵢ zᵢ ≥ bound, or > if `strict`, with coefficients {i: bᵢ}."""

    coefficients: dict[int, Fraction]
    bound: Fraction
    strict: bool

    def solved_for(self, axis: int) -> "Inequality":
        """Return the equivalent inequality that is scaled so that `axis` has coefficient ±1."""
        size = abs(self.coefficients[axis])
        if size == 1:
            return self
        scaled = {other: b / size for other, b in self.coefficients.items()}
        return Inequality(scaled, self.bound / size, self.strict)

    def plus(self, other: "Inequality") -> "Inequality":
        """Return the sum of two inequalities, without the terms that cancel."""
        total = dict(self.coefficients)
        for axis, b in other.coefficients.items():
            total[axis] = total.get(axis, 0) + b
        kept = {axis: b for axis, b in total.items() if b}
        return Inequality(kept, self.bound + other.bound, self.strict or other.strict)


class Polytope:
    """A convex set, given by intervals for single components and by general linear inequalities.

    `spans` maps an axis to its interval. Construction sets `is_empty`, and raises Undecided if
    that takes too much work.
    """

    def __init__(self, spans: dict[int, Span], inequalities: Iterable[Inequality]) -> None:
        self.spans = spans
        # For each eliminated axis, the inequalities that bound it in terms of later axes.
        self._stages: dict[int, list[Inequality]] = {}
        self.is_empty = not self._eliminate(list(inequalities))

    def _eliminate(self, remaining: list[Inequality]) -> bool:
        """Eliminate each variable in turn, and return False if the inequalities have no solution.

        The inequalities that bound each variable are stored in `_stages`, for `pick` to use. Raise
        Undecided if the elimination produces too many inequalities.
        """
        for axis in sorted({axis for item in remaining for axis in item.coefficients}):
            stage = [item.solved_for(axis) for item in remaining if axis in item.coefficients]
            remaining = [item for item in remaining if axis not in item.coefficients]
            self._stages[axis] = stage
            span = self.spans.get(axis, Span())
            ends = [(1, span.lower, span.open_below), (-1, span.upper, span.open_above)]
            both = stage + [
                Inequality({axis: Fraction(sign)}, sign * Fraction(end), strict)
                for sign, end, strict in ends
                if abs(end) != math.inf
            ]
            for below in (item for item in both if item.coefficients[axis] > 0):
                for above in (item for item in both if item.coefficients[axis] < 0):
                    if (total := below.plus(above)).coefficients:
                        remaining.append(total)
                    elif Span(below.bound, -above.bound, total.strict).is_empty:
                        return False
            if len(remaining) > _MOST_INEQUALITIES:
                raise Undecided
        return True

    def has_free_axis(self, dim: int) -> bool:
        """Return whether any of the `dim` components appears in no constraint at all."""
        return len(self.spans.keys() | self._stages.keys()) < dim

    def pick(self, dim: int, rng: Random) -> tuple[Point, bool]:
        """Return a random point of the set, and whether that is the only point in the set."""
        point: dict[int, Number] = {}
        alone, free = True, Span()
        alike: dict[Span, Number] = {}
        # In a large field, most components are unconstrained. If the last component is one of them,
        # the others copy its value, and need not be visited.
        plain = dim > _MOST_VARIED and dim - 1 not in self.spans and dim - 1 not in self._stages
        axes = {*range(_MOST_VARIED), dim - 1, *self.spans, *self._stages} if plain else range(dim)
        for axis in sorted(axes, reverse=True):
            span = self.spans.get(axis, free)
            for item in self._stages.get(axis, ()) if span.lower != span.upper else ():
                sign = item.coefficients[axis]
                rest = sum(
                    b * Fraction(point[i]) for i, b in item.coefficients.items() if i != axis
                )
                span = span.cut(float_if_exact((item.bound - rest) / sign), item.strict, sign > 0)
            alone = alone and span.lower == span.upper
            if axis < _MOST_VARIED or span not in alike:
                alike[span] = span.pick(rng)
            point[axis] = alike[span]
        values = [point[dim - 1]] * dim
        for axis, value in point.items():
            values[axis] = value
        return tuple(values), alone

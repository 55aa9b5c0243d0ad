"""Whether linear inequalities have a solution, and which: Fourier–Motzkin elimination, exactly."""

import math
from collections.abc import Iterable
from fractions import Fraction
from random import Random
from typing import NamedTuple

from kernscore.theory._geometry.numbers import Number, Point, Undecided, nearly, tidy

_MOST_INEQUALITIES = 150
#: Beyond so many, the components of a point share their values, which is much quicker for a field.
_MOST_VARIED = 32


class Span(NamedTuple):
    """The values that one component may take."""

    lower: Number = -math.inf
    upper: Number = math.inf
    open_below: bool = False
    open_above: bool = False

    def cut(self, bound: Number, strict: bool, from_below: bool) -> "Span":
        """The part above a bound, or below it."""
        if from_below and (bound, strict) > (self.lower, self.open_below):
            return Span(bound, self.upper, strict, self.open_above)
        if not from_below and (bound, not strict) < (self.upper, not self.open_above):
            return Span(self.lower, bound, self.open_below, strict)
        return self

    @property
    def is_empty(self) -> bool:
        """Whether it is surely empty."""
        if self.lower == self.upper:
            return self.open_below or self.open_above
        return self.lower > self.upper and not nearly(self.lower, self.upper)

    def pick(self, rng: Random) -> Number:
        """A round value, inside if there is an inside."""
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
    """Σ bᵢ zᵢ ≥ bound, or > if strict."""

    coefficients: dict[int, Fraction]
    bound: Fraction
    strict: bool

    def solved_for(self, axis: int) -> "Inequality":
        size = abs(self.coefficients[axis])
        if size == 1:
            return self
        scaled = {other: b / size for other, b in self.coefficients.items()}
        return Inequality(scaled, self.bound / size, self.strict)

    def plus(self, other: "Inequality") -> "Inequality":
        total = dict(self.coefficients)
        for axis, b in other.coefficients.items():
            total[axis] = total.get(axis, 0) + b
        kept = {axis: b for axis, b in total.items() if b}
        return Inequality(kept, self.bound + other.bound, self.strict or other.strict)


class Polytope:
    """A convex set: a span for each component, cut by oblique inequalities."""

    def __init__(self, spans: dict[int, Span], inequalities: Iterable[Inequality]) -> None:
        self.spans = spans
        self._stages: dict[int, list[Inequality]] = {}
        self.is_empty = not self._eliminate(list(inequalities))

    def _eliminate(self, remaining: list[Inequality]) -> bool:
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
        """Whether nothing bounds some component."""
        return len(self.spans.keys() | self._stages.keys()) < dim

    def pick(self, dim: int, rng: Random) -> tuple[Point, bool]:
        """A point of the set, and whether it is the only one."""
        point: dict[int, Number] = {}
        alone, free = True, Span()
        alike: dict[Span, Number] = {}
        # Most components of a field are free, and share the value of the last.
        plain = dim > _MOST_VARIED and dim - 1 not in self.spans and dim - 1 not in self._stages
        axes = {*range(_MOST_VARIED), dim - 1, *self.spans, *self._stages} if plain else range(dim)
        for axis in sorted(axes, reverse=True):
            span = self.spans.get(axis, free)
            for item in self._stages.get(axis, ()) if span.lower != span.upper else ():
                sign = item.coefficients[axis]
                rest = sum(
                    b * Fraction(point[i]) for i, b in item.coefficients.items() if i != axis
                )
                span = span.cut(tidy((item.bound - rest) / sign), item.strict, sign > 0)
            alone = alone and span.lower == span.upper
            if axis < _MOST_VARIED or span not in alike:
                alike[span] = span.pick(rng)
            point[axis] = alike[span]
        values = [point[dim - 1]] * dim
        for axis, value in point.items():
            values[axis] = value
        return tuple(values), alone

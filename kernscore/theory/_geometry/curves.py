"""Non-decreasing functions of one component, which the prover uses to model chains.

Every kind of curve has the same interface. `push` evaluates it, `reaches` gives the set on which it
is at least some level, and `flats` lists the intervals on which it is constant. `segments` is None
unless it is piecewise linear, and `domain` is None if it is defined on the whole line.
"""

from collections.abc import Callable, Hashable, Iterable
from fractions import Fraction
from math import exp, inf, isfinite, log
from typing import NamedTuple, Self

import attrs
import numpy as np

from kernscore._typing import Array
from kernscore.theory._geometry.numbers import (
    Number,
    Undecided,
    affine,
    compare,
    float_if_exact,
    stand_in,
)
from kernscore.theory._geometry.polytopes import Span
from kernscore.theory._geometry.regions import EVERYWHERE, NOWHERE, Region, ray


class Segment(NamedTuple):
    """One piece of a piecewise linear curve: slope·x + intercept, for x from `start` to `end`."""

    start: Number
    end: Number
    slope: Number
    intercept: Number


@attrs.frozen
class Polyline:
    """A non-decreasing, piecewise linear function on the real line, which may have jumps."""

    segments: tuple[Segment, ...]
    #: If True, each segment includes its end and excludes its start. If False, it is the other way
    #: round. This matters only where the curve jumps.
    strict: bool = False

    domain = None

    @classmethod
    def line(cls, location: float, scale: float) -> Self:
        """Return the straight line x ↦ (x − location)/scale."""
        slope = 1 / Fraction(scale)
        return cls(
            (
                Segment(
                    -inf, inf, float_if_exact(slope), float_if_exact(-slope * Fraction(location))
                ),
            )
        )

    @classmethod
    def ramp(cls, rising: Iterable[Span]) -> Self:
        """Return the continuous curve with slope 1 on the intervals `rising`, and 0 elsewhere.

        The intervals must be in order. On the first of them, the curve equals x.
        """
        segments: list[Segment] = []
        edge: Number = -inf
        level: Number | None = None
        for start, end, *_ in rising:
            shift = 0.0 if level is None else float_if_exact(Fraction(level) - Fraction(start))
            if edge < start:
                segments.append(Segment(edge, start, 0.0, start if level is None else level))
            segments.append(Segment(start, end, 1.0, shift))
            edge, level = end, affine(end, 1.0, shift) if end < inf else None
        if edge < inf:
            segments.append(Segment(edge, inf, 0.0, 0.0 if level is None else level))
        return cls(tuple(segments))

    @classmethod
    def clip(cls, lower: float, upper: float) -> Self:
        """Return the curve that clips x to the interval [lower, upper]."""
        constant = lower == upper
        return (
            cls((Segment(-inf, inf, 0.0, lower),)) if constant else cls.ramp([Span(lower, upper)])
        )

    @classmethod
    def steps(cls, jumps: Iterable[tuple[float, float]], strict: bool = False) -> Self:
        """Return the step function Σ mass·1{x ≥ threshold}, from (threshold, mass) pairs.

        If `strict`, the comparison is x > threshold.
        """
        segments = [Segment(-inf, inf, 0.0, 0.0)]
        for threshold, mass in sorted(jump for jump in jumps if jump[1]):
            last = segments.pop()
            if last.start < threshold:
                segments.append(last._replace(end=threshold))
            segments.append(Segment(threshold, inf, 0.0, affine(mass, 1.0, last.intercept)))
        return cls(tuple(segments), strict)

    @property
    def flats(self) -> list[Span]:
        """The intervals on which the curve is constant."""
        jumps = not any(segment.slope for segment in self.segments)
        ends = self.strict, jumps and not self.strict
        return [Span(s.start, s.end, *ends) for s in self.segments if not s.slope]

    @property
    def keeps_values(self) -> bool:
        """Whether the curve only clips, so that each output is the input or one of the bounds."""
        rising = [segment[2:] for segment in self.segments if segment.slope]
        return rising == [(1, 0)]

    def push(self, x: Number) -> Number:
        """Return the exact value of the curve at x."""
        segment = self.segment_at(x)
        return affine(x, segment.slope, segment.intercept)

    def segment_at(self, x: Number) -> Segment:
        """Return the segment that contains x. Raise Undecided if x nearly equals a breakpoint."""
        return next(s for s in self.segments if compare(x, s.end) < self.strict)

    def reaches(self, axis: int, level: Number, strict: bool) -> Region:
        """Return the region where curve(z[axis]) ≥ level, or > level if `strict`."""
        for start, end, slope, intercept in self.segments:
            if not slope:
                if compare(intercept, level) >= strict:
                    return ray(axis, start, self.strict)
            elif (
                x := float_if_exact((Fraction(level) - Fraction(intercept)) / Fraction(slope))
            ) < end:
                return ray(axis, x, strict) if x >= start else ray(axis, start)
        return NOWHERE


@attrs.frozen
class Curved:
    """A continuous, non-decreasing function that can only be evaluated numerically.

    It is strictly increasing outside the intervals `flats`. `name` identifies the function.
    """

    name: Hashable
    function: Callable[[Array], Array] = attrs.field(eq=False)
    flats: list[Span] = attrs.field(eq=False, factory=list)
    #: The limits of the curve at −∞ and +∞, or None if they are unknown.
    limits: tuple[float, float] | None = None
    # The centre and the width of the range in which the curve bends. They set the starting bracket
    # when it is inverted.
    bend: tuple[float, float] = (0.0, 1.0)

    #: A cache of the values computed so far, since each may need a numerical integral.
    _values: dict[Number, Number] = attrs.field(eq=False, init=False, factory=dict)

    segments = domain = None
    keeps_values = False

    def push(self, x: Number) -> Number:
        """Return the value of the curve at x, as a Fraction that approximates it.

        All the points of one flat interval get exactly the same value.
        """
        for lower, upper, *_ in self.flats:
            if compare(x, lower) >= 0 >= compare(x, upper):
                x = next((end for end in (lower, upper) if isfinite(end)), 0.0)
        if x not in self._values:
            self._values[x] = stand_in(float(self.function(np.array([float(x)]))[0]), self.name, x)
        return self._values[x]

    def reaches(self, axis: int, level: Number, strict: bool) -> Region:
        """Return the region where curve(z[axis]) ≥ level, or > level if `strict`.

        The boundary is found by a numerical search. Raise Undecided if the curve's limits are
        unknown, or if the level is very near the upper limit.
        """
        if self.limits is None:
            raise Undecided
        low, high = self.limits
        if compare(level, low) <= 0:
            return EVERYWHERE
        # Near its upper limit the curve is too flat for the crossing to be found accurately.
        if high and abs(float(level) / high - 1) < 1e-4:
            raise Undecided
        if compare(level, high) >= 0:
            return NOWHERE
        middle, width = self.bend
        reach = 800 * width + abs(float(level))
        ends = np.array([middle - reach, middle + reach])
        for _ in range(9):
            grid = np.linspace(ends[0], ends[1], 257)
            past = np.clip(np.count_nonzero(self.function(grid) < float(level)), 1, 256)
            ends = grid[past - 1 : past + 1]
        return ray(axis, stand_in(float(ends[1]), "inverse", self.name, level), strict)


class _HalfLineCurve:
    """The base class of curves that are defined only on a half-line, and strictly increase there.

    The regions that `reaches` returns are meaningful only within that domain.
    """

    segments = None
    keeps_values = False
    flats: tuple[Span, ...] = ()

    @property
    def domain(self) -> tuple[Number, bool]:
        """The lower end of the domain, and whether that end is excluded."""
        raise NotImplementedError

    def _check_in_domain(self, x: Number) -> None:
        """Raise Undecided if x is outside the domain of the curve."""
        start, is_open = self.domain
        if compare(x, start) < is_open:
            raise Undecided


@attrs.frozen
class Logarithm(_HalfLineCurve):
    """The curve x ↦ log(x + offset)."""

    offset: float

    @property
    def domain(self) -> tuple[Number, bool]:
        """The pair (−offset, True), which means that the curve is defined for x > −offset."""
        return 0.0 - self.offset, True

    def push(self, x: Number) -> Number:
        """Return log(x + offset), approximated by a Fraction unless it is 0.

        Raise Undecided if x is outside the domain.
        """
        self._check_in_domain(x)
        shifted = affine(x, 1.0, self.offset)
        return 0.0 if shifted == 1 else stand_in(log(shifted), "log", Fraction(shifted))

    def reaches(self, axis: int, level: Number, strict: bool) -> Region:
        """Return the region where log(z[axis] + offset) ≥ level, or > level if `strict`."""
        # Beyond this range, exp(level) comes close to overflow or underflow.
        if not -700 <= level <= 700:
            raise Undecided
        shifted = 1.0 if level == 0 else stand_in(exp(level), "exp", Fraction(level))
        return ray(axis, affine(shifted, 1.0, -self.offset), strict)


@attrs.frozen
class Radical(_HalfLineCurve):
    """The root x ↦ x^(1/order), for x ≥ 0."""

    order: float

    @property
    def domain(self) -> tuple[Number, bool]:
        """The pair (0, False), which means that the curve is defined for x ≥ 0."""
        return 0.0, False

    def push(self, x: Number) -> Number:
        """Return x^(1/order), as a float if that is exact, and otherwise as a nearby Fraction.

        Raise Undecided if x is negative.
        """
        self._check_in_domain(x)
        root = _power(x, 1 / self.order)
        for near in (root, float(round(root))) if isfinite(root) else ():
            if self._inverse(near) == x:
                return near
        return stand_in(root, self, Fraction(x))

    def reaches(self, axis: int, level: Number, strict: bool) -> Region:
        """Return the region where z[axis]^(1/order) ≥ level, or > level if `strict`."""
        return EVERYWHERE if compare(level, 0.0) < 0 else ray(axis, self._inverse(level), strict)

    def _inverse(self, level: Number) -> Number:
        """Return level^order, the inverse of the root. It is exact for whole orders up to 16."""
        if level in (0, 1):
            return float(level)
        if self.order in range(1, 17):
            return float_if_exact(Fraction(level) ** int(self.order))
        return stand_in(_power(level, self.order), "inverse", self, Fraction(level))


def _power(x: Number, exponent: float) -> float:
    """Return x**exponent as a float. Overflow gives infinity, with no error or warning."""
    with np.errstate(over="ignore"):
        return float(np.float64(x) ** exponent)


Curve = Polyline | Curved | Logarithm | Radical

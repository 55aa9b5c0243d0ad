"""Non-decreasing functions of one component, as far as reasoning about regions needs them."""

from collections.abc import Callable, Hashable, Iterable
from fractions import Fraction
from math import exp, inf, isfinite, log
from typing import NamedTuple, Self

import attrs
import numpy as np

from kernscore._typing import Array
from kernscore.theory._geometry.numbers import Number, Undecided, affine, compare, stand_in, tidy
from kernscore.theory._geometry.polytopes import Span
from kernscore.theory._geometry.regions import EVERYWHERE, NOWHERE, Region, ray


class Segment(NamedTuple):
    """slope·x + intercept, from `start` to `end`."""

    start: Number
    end: Number
    slope: Number
    intercept: Number


@attrs.frozen
class Polyline:
    """A piecewise linear curve."""

    segments: tuple[Segment, ...]
    #: Whether a segment holds its end, and not its start. That matters only where the curve jumps.
    strict: bool = False

    domain = None

    @classmethod
    def line(cls, location: float, scale: float) -> Self:
        """(x − location)/scale."""
        slope = 1 / Fraction(scale)
        return cls((Segment(-inf, inf, tidy(slope), tidy(-slope * Fraction(location))),))

    @classmethod
    def ramp(cls, rising: Iterable[Span]) -> Self:
        """Slope 1 on some intervals and 0 between them, equal to x on the first."""
        segments: list[Segment] = []
        edge: Number = -inf
        level: Number | None = None
        for start, end, *_ in rising:
            shift = 0.0 if level is None else tidy(Fraction(level) - Fraction(start))
            if edge < start:
                segments.append(Segment(edge, start, 0.0, start if level is None else level))
            segments.append(Segment(start, end, 1.0, shift))
            edge, level = end, affine(end, 1.0, shift) if end < inf else None
        if edge < inf:
            segments.append(Segment(edge, inf, 0.0, 0.0 if level is None else level))
        return cls(tuple(segments))

    @classmethod
    def clip(cls, lower: float, upper: float) -> Self:
        """x, held between two bounds."""
        constant = lower == upper
        return (
            cls((Segment(-inf, inf, 0.0, lower),)) if constant else cls.ramp([Span(lower, upper)])
        )

    @classmethod
    def steps(cls, jumps: Iterable[tuple[float, float]], strict: bool = False) -> Self:
        """Σ mass·1{x ≥ threshold}, or >."""
        segments = [Segment(-inf, inf, 0.0, 0.0)]
        for threshold, mass in sorted(jump for jump in jumps if jump[1]):
            last = segments.pop()
            if last.start < threshold:
                segments.append(last._replace(end=threshold))
            segments.append(Segment(threshold, inf, 0.0, affine(mass, 1.0, last.intercept)))
        return cls(tuple(segments), strict)

    @property
    def flats(self) -> list[Span]:
        """The intervals that it sends to one value each."""
        jumps = not any(segment.slope for segment in self.segments)
        ends = self.strict, jumps and not self.strict
        return [Span(s.start, s.end, *ends) for s in self.segments if not s.slope]

    @property
    def keeps_values(self) -> bool:
        """Whether it only clips."""
        rising = [segment[2:] for segment in self.segments if segment.slope]
        return rising == [(1, 0)]

    def push(self, x: Number) -> Number:
        """The value at x."""
        segment = self.segment_at(x)
        return affine(x, segment.slope, segment.intercept)

    def segment_at(self, x: Number) -> Segment:
        """The segment that holds x."""
        return next(s for s in self.segments if compare(x, s.end) < self.strict)

    def reaches(self, axis: int, level: Number, strict: bool) -> Region:
        """Where it is at least the level, or above it."""
        for start, end, slope, intercept in self.segments:
            if not slope:
                if compare(intercept, level) >= strict:
                    return ray(axis, start, self.strict)
            elif (x := tidy((Fraction(level) - Fraction(intercept)) / Fraction(slope))) < end:
                return ray(axis, x, strict) if x >= start else ray(axis, start)
        return NOWHERE


@attrs.frozen
class Curved:
    """A continuous curve that rises except on its flats, and that we can only evaluate."""

    name: Hashable
    function: Callable[[Array], Array] = attrs.field(eq=False)
    flats: list[Span] = attrs.field(eq=False, factory=list)
    #: Its limits at −∞ and +∞, and the middle and width of its bend, where these are known.
    limits: tuple[float, float] | None = None
    bend: tuple[float, float] = (0.0, 1.0)

    #: The values found so far, since each may take a quadrature.
    _values: dict[Number, Number] = attrs.field(eq=False, init=False, factory=dict)

    segments = domain = None
    keeps_values = False

    def push(self, x: Number) -> Number:
        """The value at x."""
        for lower, upper, *_ in self.flats:
            if compare(x, lower) >= 0 >= compare(x, upper):
                x = next((end for end in (lower, upper) if isfinite(end)), 0.0)
        if x not in self._values:
            self._values[x] = stand_in(float(self.function(np.array([float(x)]))[0]), self.name, x)
        return self._values[x]

    def reaches(self, axis: int, level: Number, strict: bool) -> Region:
        """Where it is at least the level, or above it."""
        if self.limits is None:
            raise Undecided
        low, high = self.limits
        if compare(level, low) <= 0:
            return EVERYWHERE
        if high and abs(float(level) / high - 1) < 1e-4:  # too flat there to find the place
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
    """A curve that rises on all its domain. What it says of points outside that is idle."""

    segments = None
    keeps_values = False
    flats: tuple[Span, ...] = ()

    @property
    def domain(self) -> tuple[Number, bool]:
        """Where the half-line starts, and whether it is open."""
        raise NotImplementedError

    def _check(self, x: Number) -> None:
        start, is_open = self.domain
        if compare(x, start) < is_open:
            raise Undecided


@attrs.frozen
class Logarithm(_HalfLineCurve):
    """log(x + offset)."""

    offset: float

    @property
    def domain(self) -> tuple[Number, bool]:
        return 0.0 - self.offset, True

    def push(self, x: Number) -> Number:
        """The value at x."""
        self._check(x)
        shifted = affine(x, 1.0, self.offset)
        return 0.0 if shifted == 1 else stand_in(log(shifted), "log", Fraction(shifted))

    def reaches(self, axis: int, level: Number, strict: bool) -> Region:
        """Where it is at least the level, or above it."""
        if not -700 <= level <= 700:
            raise Undecided
        shifted = 1.0 if level == 0 else stand_in(exp(level), "exp", Fraction(level))
        return ray(axis, affine(shifted, 1.0, -self.offset), strict)


@attrs.frozen
class Radical(_HalfLineCurve):
    """x^(1/order)."""

    order: float

    @property
    def domain(self) -> tuple[Number, bool]:
        return 0.0, False

    def push(self, x: Number) -> Number:
        """The value at x."""
        self._check(x)
        root = _power(x, 1 / self.order)
        for near in (root, float(round(root))) if isfinite(root) else ():
            if self._raised(near) == x:
                return near
        return stand_in(root, self, Fraction(x))

    def reaches(self, axis: int, level: Number, strict: bool) -> Region:
        """Where it is at least the level, or above it."""
        return EVERYWHERE if compare(level, 0.0) < 0 else ray(axis, self._raised(level), strict)

    def _raised(self, level: Number) -> Number:
        if level in (0, 1):
            return float(level)
        if self.order in range(1, 17):
            return tidy(Fraction(level) ** int(self.order))
        return stand_in(_power(level, self.order), "inverse", self, Fraction(level))


def _power(x: Number, exponent: float) -> float:
    with np.errstate(over="ignore"):
        return float(np.float64(x) ** exponent)


Curve = Polyline | Curved | Logarithm | Radical

"""Sets of outcomes: half-spaces, sets that we cannot see into, and their Boolean combinations."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from fractions import Fraction
from math import inf

import attrs

from kernscore.theory._geometry.numbers import Number, Point, Undecided, compare, nearly, tidy


class Region:
    """A set of points. `contains` gives None where it cannot tell."""

    __slots__ = ()

    def contains(self, point: Point) -> bool | None:
        raise NotImplementedError

    def replace(self, change: Callable[["Region"], "Region"]) -> "Region":
        """Put another region in place of each atom."""
        return change(self)

    def atoms(self) -> Iterator["Region"]:
        yield self

    def __and__(self, other: "Region") -> "Region":
        return all_of([self, other])

    def __or__(self, other: "Region") -> "Region":
        return any_of([self, other])

    def __invert__(self) -> "Region":
        return Not(self)

    def __sub__(self, other: "Region") -> "Region":
        return self & ~other


@attrs.frozen(cache_hash=True)
class Ray(Region):
    """zᵢ ≥ bound, or > if strict."""

    axis: int
    bound: Number
    strict: bool

    def contains(self, point: Point) -> bool | None:
        try:
            return compare(point[self.axis], self.bound) >= self.strict
        except Undecided:
            return None


@attrs.frozen(cache_hash=True)
class Oblique(Region):
    """Σ bᵢ zᵢ ≥ bound, or > if strict, for two or more components."""

    coefficients: tuple[tuple[int, Fraction], ...]
    bound: Fraction
    strict: bool
    #: The numbers from which a weight computes it, where that is known. Its rounding is theirs.
    formula: Hashable = attrs.field(default=None, eq=False)

    def contains(self, point: Point) -> bool | None:
        terms = [b * Fraction(point[axis]) for axis, b in self.coefficients]
        total = sum(terms, Fraction())
        if nearly(total, self.bound, float(max(map(abs, terms)))):
            return None
        return total > self.bound if self.strict else total >= self.bound


@attrs.frozen(cache_hash=True)
class Opaque(Region):
    """A set known only by name, and perhaps by a test. Equal names mean equal sets."""

    name: Hashable
    test: Callable[[Point], bool | None] = attrs.field(eq=False, default=lambda point: None)

    def contains(self, point: Point) -> bool | None:
        try:
            return self.test(point)
        except Undecided:
            return None


@attrs.frozen(cache_hash=True)
class Not(Region):
    """The complement."""

    part: Region

    def contains(self, point: Point) -> bool | None:
        inside = self.part.contains(point)
        return None if inside is None else not inside

    def replace(self, change: Callable[[Region], Region]) -> Region:
        return ~self.part.replace(change)

    def atoms(self) -> Iterator[Region]:
        return self.part.atoms()

    def __invert__(self) -> Region:
        return self.part


@attrs.frozen(cache_hash=True)
class All(Region):
    """The intersection."""

    parts: tuple[Region, ...]

    def contains(self, point: Point) -> bool | None:
        result: bool | None = True
        for part in self.parts:
            if (inside := part.contains(point)) is False:
                return False
            result = result and inside
        return result

    def replace(self, change: Callable[[Region], Region]) -> Region:
        return all_of(part.replace(change) for part in self.parts)

    def atoms(self) -> Iterator[Region]:
        for part in self.parts:
            yield from part.atoms()


EVERYWHERE: Region = All(())
NOWHERE: Region = ~EVERYWHERE


def all_of(regions: Iterable[Region]) -> Region:
    """The intersection."""
    parts = dict.fromkeys(regions)
    parts.pop(EVERYWHERE, None)
    if NOWHERE in parts:
        return NOWHERE
    return next(iter(parts)) if len(parts) == 1 else All(tuple(parts))


def any_of(regions: Iterable[Region]) -> Region:
    """The union."""
    return ~all_of(~region for region in regions)


def ray(axis: int, bound: Number, strict: bool = False) -> Region:
    """zᵢ ≥ bound, which may be infinite."""
    if isinstance(bound, float) and abs(bound) == inf:
        return EVERYWHERE if bound < 0 else NOWHERE
    return Ray(axis, bound, strict)


def interval(axis: int, lower: Number, upper: Number, strict: bool = False) -> Region:
    """lower ≤ zᵢ ≤ upper."""
    return ray(axis, lower, strict) - ray(axis, upper, not strict)


def box(lower: Point, upper: Point, strict: bool = False) -> Region:
    """Every component between its bounds."""
    ends = enumerate(zip(lower, upper, strict=True))
    return all_of(interval(axis, low, high, strict) for axis, (low, high) in ends)


def only(point: Point) -> Region:
    """One point."""
    return box(point, point)


def half_space(
    coefficients: Mapping[int, Number],
    bound: Number,
    strict: bool = False,
    formula: Hashable = None,
) -> Region:
    """Σ bᵢ zᵢ ≥ bound, scaled so that equal sets are equal objects."""
    terms = [(axis, Fraction(b)) for axis, b in sorted(coefficients.items()) if b]
    if not terms or bound == -inf:
        return EVERYWHERE if compare(0.0, bound) >= strict else NOWHERE
    axis, first = terms[0]
    level, strict = Fraction(bound) / first, strict == (first > 0)
    if len(terms) == 1:
        region: Region = Ray(axis, tidy(level), strict)
    else:
        region = Oblique(tuple((axis, b / first) for axis, b in terms), level, strict, formula)
    return region if first > 0 else ~region


def hyperplane(coefficients: Mapping[int, Number], level: Number) -> Region:
    """Σ bᵢ zᵢ = level."""
    return half_space(coefficients, level) - half_space(coefficients, level, strict=True)

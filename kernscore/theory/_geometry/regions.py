"""Symbolic sets of outcomes, built by complement, intersection and union.

The basic sets, called atoms, are half-spaces (`Ray` and `Oblique`) and sets whose shape is unknown
(`Opaque`).
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from fractions import Fraction
from math import inf

import attrs

from kernscore.theory._geometry.numbers import (
    Number,
    Point,
    Undecided,
    compare,
    float_if_exact,
    nearly,
)


class Region:
    """A set of points. Regions are combined with the operators &, |, ~ and -."""

    __slots__ = ()

    def contains(self, point: Point) -> bool | None:
        """Return whether the point is in the region, or None if that cannot be decided."""
        raise NotImplementedError

    def replace(self, change: Callable[["Region"], "Region"]) -> "Region":
        """Return the region with each of its atoms (basic sets) replaced by `change(atom)`."""
        return change(self)

    def atoms(self) -> Iterator["Region"]:
        """Yield the basic sets from which the region is built. A basic set yields itself."""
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
    """The set of points with z[axis] ≥ bound, or > bound if `strict`."""

    axis: int
    bound: Number
    strict: bool

    def contains(self, point: Point) -> bool | None:
        """Return whether the point meets the bound, or None if it is too close to tell."""
        try:
            return compare(point[self.axis], self.bound) >= self.strict
        except Undecided:
            return None


@attrs.frozen(cache_hash=True)
class Oblique(Region):
    """The half-space Σ bᵢ zᵢ ≥ bound, or > if `strict`, that involves two or more components."""

    coefficients: tuple[tuple[int, Fraction], ...]
    bound: Fraction
    strict: bool
    #: The numbers from which a weight or chain computes this set in floating point, or None if they
    #: are unknown. Sets with the same formula are rounded in the same way.
    formula: Hashable = attrs.field(default=None, eq=False)

    def contains(self, point: Point) -> bool | None:
        """Return whether the point is in the half-space, or None if it is too near the boundary."""
        terms = [b * Fraction(point[axis]) for axis, b in self.coefficients]
        total = sum(terms, Fraction())
        if nearly(total, self.bound, float(max(map(abs, terms)))):
            return None
        return total > self.bound if self.strict else total >= self.bound


@attrs.frozen(cache_hash=True)
class Opaque(Region):
    """A set whose shape is unknown. It has a name, and perhaps a function that tests one point.

    Two opaque sets with equal names are taken to be the same set.
    """

    name: Hashable
    test: Callable[[Point], bool | None] = attrs.field(eq=False, default=lambda point: None)

    def contains(self, point: Point) -> bool | None:
        """Return the result of the set's own test of the point, or None if it cannot tell."""
        try:
            return self.test(point)
        except Undecided:
            return None


@attrs.frozen(cache_hash=True)
class Not(Region):
    """The complement of a region."""

    part: Region

    def contains(self, point: Point) -> bool | None:
        """Return whether the point is outside `part`, or None if that cannot be decided."""
        inside = self.part.contains(point)
        return None if inside is None else not inside

    def replace(self, change: Callable[[Region], Region]) -> Region:
        """Return the complement of `part`, with each of its atoms replaced by `change(atom)`."""
        return ~self.part.replace(change)

    def atoms(self) -> Iterator[Region]:
        """Return an iterator over the basic sets from which `part` is built."""
        return self.part.atoms()

    def __invert__(self) -> Region:
        return self.part


@attrs.frozen(cache_hash=True)
class All(Region):
    """The intersection of some regions. With no parts, it is the whole space."""

    parts: tuple[Region, ...]

    def contains(self, point: Point) -> bool | None:
        """Return whether the point is in every part, or None if that cannot be decided."""
        result: bool | None = True
        for part in self.parts:
            if (inside := part.contains(point)) is False:
                return False
            result = result and inside
        return result

    def replace(self, change: Callable[[Region], Region]) -> Region:
        """Return the intersection of the parts, with each atom replaced by `change(atom)`."""
        return all_of(part.replace(change) for part in self.parts)

    def atoms(self) -> Iterator[Region]:
        """Yield the basic sets from which each of the parts is built."""
        for part in self.parts:
            yield from part.atoms()


EVERYWHERE: Region = All(())
NOWHERE: Region = ~EVERYWHERE


def all_of(regions: Iterable[Region]) -> Region:
    """Return the intersection of some regions, with repeated and trivial parts simplified away."""
    parts = dict.fromkeys(regions)
    parts.pop(EVERYWHERE, None)
    if NOWHERE in parts:
        return NOWHERE
    return next(iter(parts)) if len(parts) == 1 else All(tuple(parts))


def any_of(regions: Iterable[Region]) -> Region:
    """Return the union of some regions."""
    return ~all_of(~region for region in regions)


def ray(axis: int, bound: Number, strict: bool = False) -> Region:
    """Return the region z[axis] ≥ bound, or > bound if `strict`. The bound may be infinite."""
    if isinstance(bound, float) and abs(bound) == inf:
        return EVERYWHERE if bound < 0 else NOWHERE
    return Ray(axis, bound, strict)


def interval(axis: int, lower: Number, upper: Number, strict: bool = False) -> Region:
    """Return the region lower ≤ z[axis] ≤ upper. If `strict`, both ends are excluded."""
    return ray(axis, lower, strict) - ray(axis, upper, not strict)


def box(lower: Point, upper: Point, strict: bool = False) -> Region:
    """Return the region where each component is between its bounds, exclusive if `strict`."""
    ends = enumerate(zip(lower, upper, strict=True))
    return all_of(interval(axis, low, high, strict) for axis, (low, high) in ends)


def only(point: Point) -> Region:
    """Return the region that contains only the given point."""
    return box(point, point)


def half_space(
    coefficients: Mapping[int, Number],
    bound: Number,
    strict: bool = False,
    formula: Hashable = None,
) -> Region:
    """Return the region Σ bᵢ zᵢ ≥ bound, or > bound if `strict`, for coefficients {i: bᵢ}.

    The first coefficient is scaled to 1, so that equal sets compare equal. `formula` records how
    the set is computed in floating point (see `Oblique`).
    """
    terms = [(axis, Fraction(b)) for axis, b in sorted(coefficients.items()) if b]
    if not terms or bound == -inf:
        return EVERYWHERE if compare(0.0, bound) >= strict else NOWHERE
    axis, first = terms[0]
    level, strict = Fraction(bound) / first, strict == (first > 0)
    if len(terms) == 1:
        region: Region = Ray(axis, float_if_exact(level), strict)
    else:
        region = Oblique(tuple((axis, b / first) for axis, b in terms), level, strict, formula)
    return region if first > 0 else ~region


def hyperplane(coefficients: Mapping[int, Number], level: Number) -> Region:
    """Return the region Σ bᵢ zᵢ = level, for coefficients {i: bᵢ}."""
    return half_space(coefficients, level) - half_space(coefficients, level, strict=True)

"""Questions about regions: is one empty, inside another, or finite, and what is a point of it?

A region is split into convex cells. An opaque set may hold or not at will, so "empty" and "inside"
are proofs, whereas a sampled point is checked before it is returned.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import count, islice
from math import inf
from random import Random
from typing import Any

from kernscore.theory._geometry.numbers import Number, Point, Undecided
from kernscore.theory._geometry.polytopes import Inequality, Polytope, Span
from kernscore.theory._geometry.regions import All, Not, Oblique, Ray, Region

_MOST_BRANCHES = 3_000
_MOST_POINTS = 64

Claim = tuple[Region, bool]  # the point is, or is not, in the region


def cells(region: Region) -> Iterator[Polytope]:
    """Convex sets that cover the region. They may overlap."""
    return _Branch({}, {}, [], [], count()).explore((region, True))


def is_empty(region: Region) -> bool:
    """Whether the region is provably empty."""
    try:
        return next(cells(region), None) is None
    except Undecided:
        return False


def is_within(inner: Region, outer: Region) -> bool:
    """Whether one region is provably inside another."""
    return inner == outer or is_empty(inner - outer)


def is_same(a: Region, b: Region) -> bool:
    """Whether two regions are provably equal."""
    return is_within(a, b) and is_within(b, a)


def finite_points(region: Region, dim: int) -> list[Point] | None:
    """The region's points, if it is provably finite."""
    points: dict[Point, None] = {}
    try:
        for cell in cells(region):
            if cell.has_free_axis(dim):
                return None
            point, alone = cell.pick(dim, Random(0))
            if not alone or len(points) > _MOST_POINTS:
                return None
            if region.contains(point) is not False:
                points[point] = None
    except Undecided:
        return None
    return list(points)


def sample(region: Region, dim: int, rng: Random, size: int = 1) -> list[Point]:
    """Up to so many points, of floats, that are surely in the region."""
    found: dict[Point, None] = {}
    some: list[Polytope] = []
    with suppress(Undecided):  # the cells found before the search gave up still serve
        some.extend(islice(cells(region), size))
    with suppress(Undecided):
        for attempt in range(size + 8 if some else 0):
            point = tuple(map(float, some[attempt % len(some)].pick(dim, rng)[0]))
            if region.contains(point):
                found[point] = None
            if len(found) == size:
                break
    return list(found)


def intervals(region: Region) -> list[Span] | None:
    """For scalars, the region's intervals that have length, in order, joined where they touch."""
    if not all(isinstance(atom, Ray) for atom in region.atoms()):
        return None
    return [Span(*ends) for ends in _stretches(region)]


def _stretches(region: Any) -> list[tuple[Number, Number]]:
    if isinstance(region, Ray):
        return [(region.bound, inf)]
    if isinstance(region, Not):
        return _gaps(_stretches(region.part))
    return _gaps(sorted(gap for part in region.parts for gap in _gaps(_stretches(part))))


def _gaps(stretches: list[tuple[Number, Number]]) -> list[tuple[Number, Number]]:
    """What some intervals, in order of their lower ends, leave of the line."""
    gaps: list[tuple[Number, Number]] = []
    reached: Number = -inf
    for lower, upper in [*stretches, (inf, inf)]:
        if reached < lower:
            gaps.append((reached, lower))
        reached = max(reached, upper)
    return gaps


class _Branch:
    """What has been assumed so far on one branch of the search for a point."""

    def __init__(
        self,
        assumed: dict[Region, bool],
        spans: dict[int, Span],
        inequalities: list[Inequality],
        choices: list[tuple[Region, ...]],
        counter: Iterator[int],
    ) -> None:
        self.assumed, self.spans, self.inequalities = assumed, spans, inequalities
        self.choices = choices  # of each of these, at least one region must miss the point
        self.counter = counter

    def explore(self, *claims: Claim) -> Iterator[Polytope]:
        if next(self.counter) > _MOST_BRANCHES:
            raise Undecided
        if (
            not self._settle(claims)
            or (polytope := Polytope(self.spans, self.inequalities)).is_empty
        ):
            return
        if not self.choices:
            yield polytope
            return
        # An option that leads nowhere is ruled out for the others too. Otherwise each of them would
        # meet the same dead ends again, and the work would multiply at every level.
        ruled_out: list[Claim] = []
        for option in self.choices[0]:
            state = dict(self.assumed), dict(self.spans), list(self.inequalities), self.choices[1:]
            cell = None
            for cell in _Branch(*state, self.counter).explore((option, False), *ruled_out):
                yield cell
            if cell is None:
                ruled_out.append((option, True))

    def _settle(self, claims: Sequence[Claim]) -> bool:
        """Add some claims and all that they force, and return whether they are consistent."""
        while claims:
            if not all(self._assume(*claim) for claim in claims):
                return False
            seen: dict[Region, bool | None] = {}
            choices = []
            for options in self.choices:
                undecided = []
                for option in options:
                    if (inside := self._known(option, seen)) is False:
                        break
                    if inside is None:
                        undecided.append(option)
                else:
                    if not undecided:
                        return False
                    choices.append(tuple(undecided))
            claims = [(options[0], False) for options in choices if len(options) == 1]
            self.choices = sorted((options for options in choices if len(options) > 1), key=len)
        return True

    def _assume(self, region: Region, inside: bool) -> bool:
        """Add a claim, and return whether it is consistent so far."""
        if isinstance(region, Not):
            return self._assume(region.part, not inside)
        if region in self.assumed:
            return self.assumed[region] == inside
        self.assumed[region] = inside
        if isinstance(region, All):
            if inside:
                return all(self._assume(part, True) for part in region.parts)
            self.choices.append(region.parts)
        elif isinstance(region, Ray):
            self.spans[region.axis] = self._cut(region, inside)
            return not self.spans[region.axis].is_empty
        elif isinstance(region, Oblique):
            sign = 1 if inside else -1
            terms = {axis: sign * b for axis, b in region.coefficients}
            self.inequalities.append(
                Inequality(terms, sign * region.bound, region.strict == inside)
            )
        return True

    def _known(self, region: Region, seen: dict[Region, bool | None]) -> bool | None:
        """Whether the claims so far plainly put the point in a region, or out of it."""
        if isinstance(region, Not):
            inside = self._known(region.part, seen)
            return None if inside is None else not inside
        if region in seen:
            return seen[region]
        inside = self.assumed.get(region)
        if inside is None and isinstance(region, Ray) and region.axis in self.spans:
            sides = (not side for side in (True, False) if self._cut(region, side).is_empty)
            inside = next(sides, None)
        elif inside is None and isinstance(region, All):
            inside = True
            for part in region.parts:
                if (known := self._known(part, seen)) is False:
                    inside = False
                    break
                inside = inside and known
        seen[region] = inside
        return inside

    def _cut(self, ray: Ray, inside: bool) -> Span:
        return self.spans.get(ray.axis, Span()).cut(ray.bound, ray.strict == inside, inside)

"""Tests of whether a region is empty, inside another, or finite, and ways to sample its points.

A backtracking search splits a region into convex cells. The search lets a point be either inside or
outside each Opaque set, so the cells may cover more than the region. An answer of "empty" or
"inside" is therefore a proof, whereas a sampled point must be checked before it is returned.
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

# The search raises Undecided after visiting this many branches.
_MOST_BRANCHES = 3_000
# `finite_points` gives up on a region with more than about this many points.
_MOST_POINTS = 64

# A region, and whether the point that is sought lies inside it (True) or outside it (False).
Claim = tuple[Region, bool]


def cells(region: Region) -> Iterator[Polytope]:
    """Return an iterator of convex polytopes that together cover the region, and may overlap.

    The iterator raises Undecided if the search takes too much work.
    """
    return _Branch({}, {}, [], [], count()).explore((region, True))


def is_empty(region: Region) -> bool:
    """Return True if the region is provably empty. False means not empty, or unknown."""
    try:
        return next(cells(region), None) is None
    except Undecided:
        return False


def is_within(inner: Region, outer: Region) -> bool:
    """Return whether `inner` is provably a subset of `outer`."""
    return inner == outer or is_empty(inner - outer)


def is_same(a: Region, b: Region) -> bool:
    """Return whether two regions are provably the same set."""
    return is_within(a, b) and is_within(b, a)


def finite_points(region: Region, dim: int) -> list[Point] | None:
    """Return a list of the region's points if it provably has only a few, and otherwise None.

    A point whose membership cannot be decided is included.
    """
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
    """Return up to `size` distinct random points (of floats) that are surely in the region."""
    found: dict[Point, None] = {}
    some: list[Polytope] = []
    # If the search gives up, the cells that it has found so far are still usable.
    with suppress(Undecided):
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
    """Return a region of scalars as a sorted list of disjoint intervals.

    Single points are ignored, and intervals that touch are joined. Return None unless the region is
    built only from half-lines.
    """
    if not all(isinstance(atom, Ray) for atom in region.atoms()):
        return None
    return [Span(*ends) for ends in _as_intervals(region)]


def _as_intervals(region: Any) -> list[tuple[Number, Number]]:
    """Return a region built from half-lines as a sorted list of disjoint (lower, upper) intervals.

    Single points are ignored, as is whether each end is open or closed.
    """
    if isinstance(region, Ray):
        return [(region.bound, inf)]
    if isinstance(region, Not):
        return _gaps(_as_intervals(region.part))
    return _gaps(sorted(gap for part in region.parts for gap in _gaps(_as_intervals(part))))


def _gaps(stretches: list[tuple[Number, Number]]) -> list[tuple[Number, Number]]:
    """Return the intervals of the real line that the given (lower, upper) intervals do not cover.

    The given intervals must be sorted by their lower ends, and may overlap.
    """
    gaps: list[tuple[Number, Number]] = []
    reached: Number = -inf
    for lower, upper in [*stretches, (inf, inf)]:
        if reached < lower:
            gaps.append((reached, lower))
        reached = max(reached, upper)
    return gaps


class _Branch:
    """One branch of the backtracking search for a point, with the constraints assumed so far."""

    def __init__(
        self,
        assumed: dict[Region, bool],
        spans: dict[int, Span],
        inequalities: list[Inequality],
        choices: list[tuple[Region, ...]],
        counter: Iterator[int],
    ) -> None:
        self.assumed, self.spans, self.inequalities = assumed, spans, inequalities
        # The choices that are still open. For each tuple, the point must lie outside at least one
        # of its regions.
        self.choices = choices
        self.counter = counter

    def explore(self, *claims: Claim) -> Iterator[Polytope]:
        """Add the claims to this branch, and yield convex cells that cover its remaining points.

        A claim is a pair (region, whether the point is inside it). Raise Undecided if the search
        visits too many branches.
        """
        if next(self.counter) > _MOST_BRANCHES:
            raise Undecided
        if (
            not self._propagate(claims)
            or (polytope := Polytope(self.spans, self.inequalities)).is_empty
        ):
            return
        if not self.choices:
            yield polytope
            return
        # If an option yields no cell, it is ruled out while the later options are explored.
        # Otherwise each of them would meet the same dead ends again, and the work would multiply at
        # every level.
        ruled_out: list[Claim] = []
        for option in self.choices[0]:
            state = dict(self.assumed), dict(self.spans), list(self.inequalities), self.choices[1:]
            cell = None
            for cell in _Branch(*state, self.counter).explore((option, False), *ruled_out):
                yield cell
            if cell is None:
                ruled_out.append((option, True))

    def _propagate(self, claims: Sequence[Claim]) -> bool:
        """Assume the claims and all that follows from them. Return False on a contradiction.

        This is unit propagation: a choice with only one option left becomes a new claim.
        """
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
        """Record that the point is inside a region, or outside it if `inside` is False.

        Return False if that directly contradicts what has been assumed already.
        """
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
        """Return whether the assumptions so far put the point inside a region (True) or outside.

        None means that they do not directly decide it. `seen` caches the answers.
        """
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
        """Return the interval left for the ray's axis if the point is inside (or outside) `ray`.

        The branch itself is not changed.
        """
        return self.spans.get(ray.axis, Span()).cut(ray.bound, ray.strict == inside, inside)

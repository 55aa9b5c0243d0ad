"""Exact features of the kernels that are not characteristic."""

from fractions import Fraction
from functools import cached_property
from itertools import combinations
from typing import Any

import attrs
import numpy as np

from kernscore.theory._geometry.maps import Move
from kernscore.theory._geometry.numbers import Point, stand_in, tidy
from kernscore.theory._geometry.regions import EVERYWHERE, NOWHERE, Region, all_of, hyperplane
from kernscore.theory._rules.term import Features

_MOST_PAIRS = 15
_MOST_CHANGES = 6


def mean_features(point: Point) -> Features:
    """The components themselves, for the squared distance."""
    return {axis: Fraction(value) for axis, value in enumerate(point) if value}


@attrs.frozen
class Arcs:
    """What the circular kernel sees. A direction and its opposite add up to a constant in it."""

    period: float

    def features(self, point: Point) -> Features:
        """The line through the direction, with a sign for its end."""
        half_turns, line = divmod(Fraction(point[0]), Fraction(self.period) / 2)
        return {line: Fraction(-1 if half_turns % 2 else 1)}

    @property
    def shifts(self) -> tuple[Move, ...]:
        """Those that lead to the four points of a compass, and once round it."""
        return tuple({0: self.period / parts} for parts in (4, 2, 1))


@attrs.frozen(eq=False, slots=False)
class Differences:
    """What the variogram sees: the size of each weighted difference between components."""

    dim: int
    order: float
    pair_weights: Any
    #: The first point that it was asked about.
    _origin: list[Point] = attrs.field(init=False, factory=list)

    @cached_property
    def _pairs(self) -> list[tuple[int, int]] | None:
        """The pairs that have weight, if they are few."""
        if self.pair_weights is None:
            few = self.dim * (self.dim - 1) <= 2 * _MOST_PAIRS
            return list(combinations(range(self.dim), 2)) if few else None
        used = self.pair_weights != 0
        if used.sum() - used.diagonal().sum() > 4 * _MOST_PAIRS:
            return None
        pairs = np.sort(np.transpose(used.nonzero())).tolist()
        return sorted({(i, j) for i, j in pairs if i != j})

    def features(self, point: Point) -> Features:
        """Each pair's powered difference; or, if there are many, something that fixes them."""
        if self._pairs is None:
            return self._without_pairs(point)
        gaps = {(i, j): abs(Fraction(point[i]) - Fraction(point[j])) for i, j in self._pairs}
        return {pair: self._power(gap) for pair, gap in gaps.items() if gap}

    def _without_pairs(self, point: Point) -> Features:
        """The point up to a shift; or, near the first point, what changed, singly and in pairs."""
        self._origin[:] = self._origin or [point]
        # A field has few distinct values, and exact arithmetic is done on those alone.
        pairs = set(zip(point, self._origin[0], strict=True))
        if len({Fraction(x) - Fraction(y) for x, y in pairs}) == 1:
            return {(): Fraction(1)}
        changes = [(i, x) for i, x in enumerate(point) if x != self._origin[0][i]]
        if len(changes) > min(_MOST_CHANGES, self.dim // 2):
            shape = {x: tidy(Fraction(x) - Fraction(point[0])) for x, _ in pairs}
            return {("shape", *map(shape.get, point)): Fraction(1)}
        subsets = (some for size in range(3) for some in combinations(changes, size))
        return dict.fromkeys(subsets, Fraction(1))

    def shifts(self, point: Point | None) -> Region:
        """The points that have the same differences as this one."""
        if self._pairs == []:
            return EVERYWHERE
        if point is None or self._pairs is None:
            return NOWHERE
        return all_of(
            hyperplane({i: 1.0, j: -1.0}, Fraction(point[i]) - Fraction(point[j]))
            for i, j in self._pairs
        )

    def _power(self, gap: Fraction) -> Fraction:
        with np.errstate(over="ignore"):
            return stand_in(float(np.float64(gap) ** self.order), self.order, gap)

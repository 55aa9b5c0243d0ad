"""Exact features of the built-in kernels whose scores are not strictly proper.

The features of a point z are a sparse vector φ(z) of rational numbers. Two distributions with the
same mean features get the same score, so features lead to counterexamples to strict propriety.
"""

from fractions import Fraction
from functools import cached_property
from itertools import combinations
from typing import Any

import attrs
import numpy as np

from kernscore.theory._geometry.maps import Move
from kernscore.theory._geometry.numbers import Point, float_if_exact, stand_in
from kernscore.theory._geometry.regions import EVERYWHERE, NOWHERE, Region, all_of, hyperplane
from kernscore.theory._rules.term import Features

#: The most pairs of components that an unweighted variogram lists one by one. With pair weights,
#: the limit is four times as many non-zero entries off the diagonal.
_MOST_PAIRS = 15
#: The most components in which a point may differ from the reference point, and still be described
#: by those differences.
_MOST_CHANGES = 6


def mean_features(point: Point) -> Features:
    """Return the features of the squared distance kernel: the point's non-zero components."""
    return {axis: Fraction(value) for axis, value in enumerate(point) if value}


@attrs.frozen
class Arcs:
    """The exact features of the circular kernel with a given period.

    The distances to a direction and to its opposite add up to half a turn. So the kernel depends
    only on the difference between the masses at opposite directions.
    """

    period: float

    def features(self, point: Point) -> Features:
        """Return one feature, keyed by the angle modulo half a turn, with the value 1 or −1.

        Opposite directions have the same key and opposite signs.
        """
        half_turns, line = divmod(Fraction(point[0]), Fraction(self.period) / 2)
        return {line: Fraction(-1 if half_turns % 2 else 1)}

    @property
    def shifts(self) -> tuple[Move, ...]:
        """The shifts by a quarter, a half and a whole turn, which lead to tied distributions."""
        return tuple({0: self.period / parts} for parts in (4, 2, 1))


@attrs.frozen(eq=False, slots=False)
class Differences:
    """The exact features of the variogram kernel, built from differences between components."""

    dim: int
    order: float
    pair_weights: Any
    #: The reference point, which is the first point whose features were asked for. A list holds it
    #: because the class is frozen.
    _origin: list[Point] = attrs.field(init=False, factory=list)

    @cached_property
    def _pairs(self) -> list[tuple[int, int]] | None:
        """The pairs (i, j), i < j, of components with non-zero weight, or None if too many."""
        if self.pair_weights is None:
            few = self.dim * (self.dim - 1) <= 2 * _MOST_PAIRS
            return list(combinations(range(self.dim), 2)) if few else None
        used = self.pair_weights != 0
        if used.sum() - used.diagonal().sum() > 4 * _MOST_PAIRS:
            return None
        pairs = np.sort(np.transpose(used.nonzero())).tolist()
        return sorted({(i, j) for i, j in pairs if i != j})

    def features(self, point: Point) -> Features:
        """Return the variogram features of a point: |zᵢ − zⱼ| ** order for each weighted pair.

        If there are too many pairs to list, return fewer features whose mean determines theirs.
        """
        if self._pairs is None:
            return self._features_without_pairs(point)
        gaps = {(i, j): abs(Fraction(point[i]) - Fraction(point[j])) for i, j in self._pairs}
        return {pair: self._power(gap) for pair, gap in gaps.items() if gap}

    def _features_without_pairs(self, point: Point) -> Features:
        """Return variogram features of a point without listing every pair of components.

        The first point passed becomes the reference, and its constant shifts share its feature. A
        point that differs from it in a few components gets an indicator for each subset of up to
        two of those changes. Any other point gets the indicator of itself up to a constant shift.
        """
        self._origin[:] = self._origin or [point]
        # Exact arithmetic is slow, so it is done only on the distinct values, of which a field has
        # few.
        pairs = set(zip(point, self._origin[0], strict=True))
        if len({Fraction(x) - Fraction(y) for x, y in pairs}) == 1:
            return {(): Fraction(1)}
        changes = [(i, x) for i, x in enumerate(point) if x != self._origin[0][i]]
        if len(changes) > min(_MOST_CHANGES, self.dim // 2):
            shape = {x: float_if_exact(Fraction(x) - Fraction(point[0])) for x, _ in pairs}
            return {("shape", *map(shape.get, point)): Fraction(1)}
        subsets = (some for size in range(3) for some in combinations(changes, size))
        return dict.fromkeys(subsets, Fraction(1))

    def shifts(self, point: Point | None) -> Region:
        """Return a region of points with the same difference as `point` in each weighted pair.

        If no pair has weight, that is the whole space. Otherwise the region is left empty if
        `point` is None or there are too many pairs to list.
        """
        if self._pairs == []:
            return EVERYWHERE
        if point is None or self._pairs is None:
            return NOWHERE
        return all_of(
            hyperplane({i: 1.0, j: -1.0}, Fraction(point[i]) - Fraction(point[j]))
            for i, j in self._pairs
        )

    def _power(self, gap: Fraction) -> Fraction:
        """Return a rational approximation to ``gap ** order`` that keeps distinct gaps apart."""
        with np.errstate(over="ignore"):
            return stand_in(float(np.float64(gap) ** self.order), self.order, gap)

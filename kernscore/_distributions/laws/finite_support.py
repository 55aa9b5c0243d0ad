"""Blocks of distributions on a list of points, as ``rv_discrete(values=...)`` makes."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from kernscore._distributions.laws.base import Law
from kernscore._distributions.laws.row_indexing import ALL, Rows, pick
from kernscore._distributions.laws.validity import is_at, with_distribution
from kernscore._inputs.align.levels import ROUNDING
from kernscore._typing import Array, Mask


class MassTable(NamedTuple):
    """K points in order, their masses, and the mass before and after each of the K + 1 gaps."""

    points: Array
    masses: Array
    before: Array
    after: Array

    @classmethod
    def of(cls, points: Any, masses: Any) -> Self:
        """From points in order. Those with no mass are left out."""
        points, masses = np.asarray(points, np.float64), np.asarray(masses, np.float64)
        points, masses = points[masses > 0], masses[masses > 0] / masses.sum()
        before, after = np.cumsum(masses[:-1]), np.cumsum(masses[:0:-1])[::-1]
        return cls(points, masses, np.r_[0, before, 1], np.r_[1, after, 0])


@dataclass(frozen=True, eq=False)
class ListedLaw(Law):
    """One table, with a shift for each case."""

    table: MassTable
    loc: Any

    @property
    def discrete(self) -> bool:
        return True

    def has(self, method: str) -> bool:
        return method in ("sf", "isf")

    def call(self, method: str, x: Array, rows: Rows | slice) -> Array:
        points, _, before, after = self.table
        loc = pick(self.loc, rows)
        if method == "ppf":
            found = points[np.searchsorted(before[1:-1], x * (1 - ROUNDING))] + loc
        elif method == "isf":
            found = points[np.searchsorted(-after[1:-1], -x * (1 + ROUNDING))] + loc
        else:
            found = (before if method == "cdf" else after)[self._passed(x, rows)]
        return np.where(np.isnan(x + loc), np.nan, found)

    def knots(self) -> list[Any]:
        return [self.table.points[None] + self.loc]

    def atoms(self) -> Array:
        return np.asarray(self.knots()[0] + np.zeros((len(self), 1)))

    def present(self) -> Mask:
        return with_distribution(self.median, {"loc": self.loc})

    def likelihood(self, y: Array) -> tuple[Array, Mask]:
        at = np.maximum(self._passed(y := self.nearest(y), ALL) - 1, 0)
        mass = self.table.masses[at] * (self.table.points[at] + self.loc == y)
        return np.log(mass), mass > 0

    def nearest(self, y: Array) -> Array:
        beside = self._passed(y, ALL) + np.array([-1, 0])
        for atom in (self.table.points.take(beside, mode="clip") + self.loc).T[..., None]:
            y = np.where(is_at(y, atom, self.loc), atom, y)
        return y

    def moments(self) -> tuple[Array, Array]:
        points, masses = self.table[:2]
        mean, zeros = points @ masses, np.zeros((len(self), 1))
        return mean + self.loc + zeros, np.sqrt((points - mean) ** 2 @ masses) + zeros

    def _is_empty(self, a: Array, b: Array, rows: Rows | slice) -> Mask:
        return self._passed(a, rows) >= self._passed(b, rows)

    def _passed(self, x: Array, rows: Rows | slice) -> NDArray[np.intp]:
        """How many atoms lie at or below x. The shift is added to them, as it is in a quantile."""
        points, loc = np.r_[np.nan, self.table.points, np.nan], pick(self.loc, rows)
        count = np.searchsorted(points[1:-1], x - loc, "right")
        return np.asarray(count + (points[count + 1] + loc <= x) - (points[count] + loc > x))

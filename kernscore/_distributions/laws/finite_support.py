"""Handle distributions on a finite list of points, as ``rv_discrete(values=...)`` makes them."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from kernscore._distributions.laws.base import Law
from kernscore._distributions.laws.row_indexing import ALL, Rows, pick
from kernscore._distributions.laws.validity import equals_atom, present_cases
from kernscore._inputs.align.levels import ROUNDING
from kernscore._typing import Array, Mask


class MassTable(NamedTuple):
    """K sorted points and their probabilities, with the cumulative sums from both ends.

    `before[k]` is the total probability of the first k points, and `after[k]` is that of the rest.
    Both have K + 1 entries.
    """

    points: Array
    masses: Array
    before: Array
    after: Array

    @classmethod
    def of(cls, points: Any, masses: Any) -> Self:
        """Build the table from sorted points, normalising the masses and dropping zero ones."""
        points, masses = np.asarray(points, np.float64), np.asarray(masses, np.float64)
        points, masses = points[masses > 0], masses[masses > 0] / masses.sum()
        before, after = np.cumsum(masses[:-1]), np.cumsum(masses[:0:-1])[::-1]
        return cls(points, masses, np.r_[0, before, 1], np.r_[1, after, 0])


@dataclass(frozen=True, eq=False)
class ListedLaw(Law):
    """Discrete distributions that share one table of points, shifted by `loc` in each case."""

    table: MassTable
    loc: Any

    @property
    def discrete(self) -> bool:
        """True, since all the mass is on the table's points."""
        return True

    def has(self, method: str) -> bool:
        """Return whether `method` is "sf" or "isf", the optional methods that a table has."""
        return method in ("sf", "isf")

    def call(self, method: str, x: Array, rows: Rows | slice) -> Array:
        """Evaluate "cdf", "sf", "ppf" or "isf" at x, (L, K), by looking it up in the table."""
        points, _, before, after = self.table
        loc = pick(self.loc, rows)
        if method == "ppf":
            found = points[np.searchsorted(before[1:-1], x * (1 - ROUNDING))] + loc
        elif method == "isf":
            found = points[np.searchsorted(-after[1:-1], -x * (1 + ROUNDING))] + loc
        else:
            found = (before if method == "cdf" else after)[self._count_atoms(x, rows)]
        return np.where(np.isnan(x + loc), np.nan, found)

    def knots(self) -> list[Any]:
        """Return a list with one array: the shifted points, (1, K) or (n, K)."""
        return [self.table.points[None] + self.loc]

    def atoms(self) -> Array:
        """Return the shifted points of every case, (n, K)."""
        return np.asarray(self.knots()[0] + np.zeros((len(self), 1)))

    def present(self) -> Mask:
        """Return a mask, (n,), of the cases whose shift is not NaN. Raise if one is infinite."""
        return present_cases(self.median, {"loc": self.loc})

    def likelihood(self, y: Array) -> tuple[Array, Mask]:
        """Return the log probability of points y, (n, 1), and a mask of those that are atoms."""
        at = np.maximum(self._count_atoms(y := self.nearest(y), ALL) - 1, 0)
        mass = self.table.masses[at] * (self.table.points[at] + self.loc == y)
        return np.log(mass), mass > 0

    def nearest(self, y: Array) -> Array:
        """Return points y, (n, 1), snapped to any shifted atom that they miss only by rounding."""
        beside = self._count_atoms(y, ALL) + np.array([-1, 0])
        for atom in (self.table.points.take(beside, mode="clip") + self.loc).T[..., None]:
            y = np.where(equals_atom(y, atom, self.loc), atom, y)
        return y

    def moments(self) -> tuple[Array, Array]:
        """Return the mean and the standard deviation of each shifted table, (n, 1) each."""
        points, masses = self.table[:2]
        mean, zeros = points @ masses, np.zeros((len(self), 1))
        return mean + self.loc + zeros, np.sqrt((points - mean) ** 2 @ masses) + zeros

    def _is_empty(self, a: Array, b: Array, rows: Rows | slice) -> Mask:
        """Return a mask of the intervals (a, b] that contain no atom."""
        return self._count_atoms(a, rows) >= self._count_atoms(b, rows)

    def _count_atoms(self, x: Array, rows: Rows | slice) -> NDArray[np.intp]:
        """Return the number of atoms at or below each of the points x, (L, K).

        The final comparison adds the shift to the atoms, so that it rounds as the quantiles do.
        """
        points, loc = np.r_[np.nan, self.table.points, np.nan], pick(self.loc, rows)
        count = np.searchsorted(points[1:-1], x - loc, "right")
        return np.asarray(count + (points[count + 1] + loc <= x) - (points[count] + loc > x))

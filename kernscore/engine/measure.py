"""The signed measure μ = P − Q, and the three edits from which every weighting is made."""

from collections.abc import Callable
from typing import Protocol, Self, TypeAlias

import attrs
import numpy as np

from kernscore.engine.arrays import Array

#: A weight, from points (..., d) to (...), or a chain, from points (..., d) to (..., d′).
PointFunction: TypeAlias = Callable[[Array], Array]


class Editable(Protocol):
    """What a composed kernel may do to a signed measure before its leaf sees it."""

    def moved(self, chain: PointFunction) -> Self:
        """Move each point z to v(z)."""

    def reweighted(self, weight: PointFunction) -> Self:
        """Multiply the mass at each point z by w(z)."""

    def balanced(self, centre: Array) -> Self:
        """Put at the centre the mass that brings the total to zero."""


@attrs.frozen(eq=False)
class SignedMeasure:
    """A block of n signed measures, each on K points of d components.

    Every value is finite. The arrays may have any strides, and nothing writes to them.
    """

    points: Array  # (n, K, d)
    masses: Array  # (n, K), or (1, K) when the cases share them
    compiled: bool = False  # whether the call is large enough to repay compiled loops

    def moved(self, chain: PointFunction) -> Self:
        """Move each point z to v(z)."""
        return attrs.evolve(self, points=chain(self.points))

    def reweighted(self, weight: PointFunction) -> Self:
        """Multiply the mass at each point z by w(z)."""
        return attrs.evolve(self, masses=self.masses * weight(self.points))

    def balanced(self, centre: Array) -> Self:
        """Put at the centre the mass that brings the total to zero."""
        n, count, d = self.points.shape
        points = np.empty_like(self.points, shape=(n, count + 1, d))
        points[:, :count], points[:, count:] = self.points, centre
        masses = np.empty_like(self.masses, shape=(len(self.masses), count + 1))
        masses[:, :count], masses[:, count] = self.masses, -self.masses.sum(axis=1)
        return attrs.evolve(self, points=points, masses=masses)

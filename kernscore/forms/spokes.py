"""The measures δ_x − δ_y from each member to the observation, which give a score's error term."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from kernscore.forms.measure import PointFunction
from kernscore.forms.protocols import Leaf
from kernscore.inputs.arrays import Array


@dataclass(frozen=True, eq=False)
class Spokes:
    """One small signed measure for each case and member, open to the same edits as any other.

    An atom that all members share, such as the observation, is held and edited once.
    """

    points: tuple[Array, ...]  # each (n, M, d) or (n, 1, d)
    masses: tuple[Array | float, ...] = (1.0, -1.0)

    def moved(self, chain: PointFunction) -> Self:
        """Move each point z to v(z)."""
        return replace(self, points=tuple(map(chain, self.points)))

    def reweighted(self, weight: PointFunction) -> Self:
        """Multiply the mass at each point z by w(z)."""
        atoms = zip(self.points, self.masses, strict=True)
        return replace(self, masses=tuple(mass * weight(at) for at, mass in atoms))

    def balanced(self, centre: Array) -> Self:
        """Put at the centre the mass that brings the total to zero."""
        centre = np.broadcast_to(centre, self.points[-1].shape)
        return type(self)((*self.points, centre), (*self.masses, -sum(self.masses)))

    def form(self, leaf: Leaf) -> Array:
        """−½ ∬ ρ dμ dμ for each measure, (n, M)."""
        atoms = list(zip(self.points, self.masses, strict=True))
        terms: list[Any] = [
            -mass * other_mass * leaf._gap(at, other)
            for index, (at, mass) in enumerate(atoms)
            for other, other_mass in atoms[index + 1 :]
        ]
        if np.any(total := sum(self.masses)):
            terms.append(-0.5 * total * sum(mass * leaf._diagonal(at) for at, mass in atoms))
        return sum(terms[1:], terms[0])

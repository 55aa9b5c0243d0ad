"""The measures δ_x − δ_y from each member to the observation, which give a score's error term."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from kernscore._array_api import backend
from kernscore._forms.measure import PointFunction, SignedMeasure
from kernscore._forms.protocols import LeafKernel
from kernscore._typing import Array


@dataclass(frozen=True, eq=False)
class ErrorMeasures:
    """One small signed measure for each case and member, open to the same edits as any other.

    An atom that all members share, such as the observation, is held and edited once.
    """

    points: tuple[Array, ...]  # each (n, M, d) or (n, 1, d)
    masses: tuple[Array | float, ...] = (1.0, -1.0)

    def pushforward(self, chain: PointFunction) -> Self:
        """Move each point z to v(z)."""
        return replace(self, points=tuple(map(chain, self.points)))

    def reweighted(self, weight: PointFunction) -> Self:
        """Multiply the mass at each point z by w(z)."""
        atoms = zip(self.points, self.masses, strict=True)
        return replace(self, masses=tuple(mass * weight(at) for at, mass in atoms))

    def centred(self, centre: Array) -> Self:
        """Put at the centre the mass that brings the total to zero."""
        xp = backend(self.points[-1])
        centre = xp.broadcast_to(xp.as_float(centre), self.points[-1].shape)
        return type(self)((*self.points, centre), (*self.masses, -sum(self.masses)))

    @property
    def only_moved(self) -> bool:
        """Whether each is still δ_x − δ_y."""
        return len(self.masses) == 2 and isinstance(self.masses[0], float)

    def nan_if_nonfinite(self) -> Any:
        """For tensors, 0 in each case whose points are all finite, and NaN in the others."""
        return sum(map(backend(self.points[0]).nan_if_nonfinite, self.points))

    def mean(self, p: Array) -> SignedMeasure:
        """The mean of each case's measures, under its members' probabilities (n, M) or (1, M)."""
        xp = backend(p)
        first, *shared = (p * mass for mass in self.masses)
        masses = [first, *(xp.sum(mass, axis=1, keepdims=True) for mass in shared)]
        rows = max(map(len, masses))
        masses = [xp.broadcast_to(mass, (rows, mass.shape[1])) for mass in masses]
        return SignedMeasure(xp.concat(list(self.points), axis=1), xp.concat(masses, axis=1))

    def form(self, leaf: LeafKernel) -> Array:
        """−½ ∬ ρ dμ dμ for each measure, (n, M)."""
        atoms = list(zip(self.points, self.masses, strict=True))
        terms: list[Any] = [
            -mass * other_mass * leaf._traits.semimetric(at, other)
            for index, (at, mass) in enumerate(atoms)
            for other, other_mass in atoms[index + 1 :]
        ]
        if backend(total := sum(self.masses)).is_autodiff or np.any(total):
            terms.append(-0.5 * total * sum(mass * leaf._traits.diagonal(at) for at, mass in atoms))
        return sum(terms[1:], terms[0])

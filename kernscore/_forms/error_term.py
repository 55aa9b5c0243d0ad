"""The signed measures δ_x − δ_y, for each member x of an ensemble and its observation y.

The mean of their quadratic forms over the members is the error term Eρ(X, y) of a kernel score.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from kernscore._array_api import backend
from kernscore._forms.measure import PointFunction, SignedMeasure
from kernscore._forms.protocols import LeafKernel
from kernscore._typing import Array


@dataclass(frozen=True, eq=False)
class ErrorMeasures:
    """One small signed measure for each case and member, which starts as δ_member − δ_observation.

    Chains and weights act on it as they do on a `SignedMeasure`. A point that all the members
    share, such as the observation, is stored and transformed only once.
    """

    points: tuple[Array, ...]  # The members (n, M, d), and then each shared point, (n, 1, d).
    # The mass at each of those points: a float, or an array that broadcasts against (n, M).
    masses: tuple[Array | float, ...] = (1.0, -1.0)

    def pushforward(self, chain: PointFunction) -> Self:
        """Return the measures with each point z moved to chain(z)."""
        return replace(self, points=tuple(map(chain, self.points)))

    def reweighted(self, weight: PointFunction) -> Self:
        """Return the measures with the mass at each point z multiplied by weight(z)."""
        atoms = zip(self.points, self.masses, strict=True)
        return replace(self, masses=tuple(mass * weight(at) for at, mass in atoms))

    def centred(self, centre: Array) -> Self:
        """Return the measures with a point added at `centre`, whose mass makes each total zero."""
        xp = backend(self.points[-1])
        centre = xp.broadcast_to(xp.as_float(centre), self.points[-1].shape)
        return type(self)((*self.points, centre), (*self.masses, -sum(self.masses)))

    @property
    def has_unit_masses(self) -> bool:
        """Whether each measure still has just the masses 1 and −1: not reweighted, nor centred."""
        return len(self.masses) == 2 and isinstance(self.masses[0], float)

    def nan_if_nonfinite(self) -> Any:
        """Return a tensor (n,) that is 0 for a case whose points are all finite, and else NaN."""
        return sum(map(backend(self.points[0]).nan_if_nonfinite, self.points))

    def mean(self, p: Array) -> SignedMeasure:
        """Return the mean of each case's measures over its members, as one `SignedMeasure`.

        `p` holds the members' probabilities, (n, M) or (1, M).
        """
        xp = backend(p)
        first, *shared = (p * mass for mass in self.masses)
        masses = [first, *(xp.sum(mass, axis=1, keepdims=True) for mass in shared)]
        rows = max(map(len, masses))
        masses = [xp.broadcast_to(mass, (rows, mass.shape[1])) for mass in masses]
        return SignedMeasure(xp.concat(list(self.points), axis=1), xp.concat(masses, axis=1))

    def form(self, leaf: LeafKernel) -> Array:
        """Return the quadratic form −½ ∬ ρ dμ dμ of each measure, (n, M), for the kernel `leaf`."""
        atoms = list(zip(self.points, self.masses, strict=True))
        terms: list[Any] = [
            -mass * other_mass * leaf._traits.semimetric(at, other)
            for index, (at, mass) in enumerate(atoms)
            for other, other_mass in atoms[index + 1 :]
        ]
        if backend(total := sum(self.masses)).is_autodiff or np.any(total):
            terms.append(-0.5 * total * sum(mass * leaf._traits.diagonal(at) for at, mass in atoms))
        return sum(terms[1:], terms[0])

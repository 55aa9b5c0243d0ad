"""The generic form: each pair of points once, a few rotations of a ring at a time."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

from kernscore._array_api import backend
from kernscore._forms.measure import SignedMeasure


class Ring(NamedTuple):
    """Pairs each of some things with the one s places on, for s up to half their number."""

    size: int
    shifts: int  # in one step
    steps: int

    @classmethod
    def of(cls, points: Any, axis: int) -> Self:
        """For an axis of some points. A step holds as many copies of them as there is room for."""
        size = points.shape[axis]
        half, copies = max(1, size // 2), backend(points).room(points)
        steps = math.ceil(half / max(1, copies // max(1, math.prod(points.shape))))
        return cls(size, math.ceil(half / steps), steps)

    def step(self, xp: Any, k: Any) -> tuple[Any, Any]:
        """Each one's partners, (shifts·size,), and how much each shift counts."""
        shifts = 1 + k * self.shifts + xp.arange(self.shifts)
        partners = xp.reshape((shifts[:, None] + xp.arange(self.size)) % self.size, (-1,))
        # Opposite ones meet twice, and the last step may go beyond them.
        return partners, (
            xp.as_float(2 * shifts < self.size) + xp.as_float(2 * shifts <= self.size)
        ) / 2

    def turned(self, k: Any, *arrays: Any) -> tuple[Any, ...]:
        """Arrays with the ring on their second axis, at each of a step's shifts; and its shares."""
        xp = backend(*arrays)
        partners, shares = self.step(xp, k)
        taken = (xp.take(array, partners, axis=1) for array in arrays)
        return *(
            xp.reshape(a, (len(a), self.shifts, self.size, *a.shape[2:])) for a in taken
        ), shares


def pairwise_form(mu: SignedMeasure, func: Callable[[Any, Any], Any]) -> Any:
    """Return the form for ρ = func, which maps points (n, I, J, d) that broadcast to (n, I, J)."""
    xp, points = backend(mu.points), mu.points[:, None]
    return between_points(mu, func) - xp.sum(mu.masses**2 * func(points, points)[:, 0], axis=1) / 2


def between_points(mu: SignedMeasure, func: Callable[[Any, Any], Any]) -> Any:
    """The same, without the diagonal."""
    xp, ring = backend(mu.points), Ring.of(mu.points, 1)

    def term(k: Any, points: Any, masses: Any) -> Any:
        y, m, shares = ring.turned(k, points, masses)
        return -xp.sum(
            func(points[:, None], y) * (m * masses[:, None] * shares[:, None]), axis=(1, 2)
        )

    return xp.scan_sum(term, ring.steps, mu.points, mu.masses)

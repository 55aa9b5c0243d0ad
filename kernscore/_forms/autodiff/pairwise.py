"""The quadratic form on tensors, for any kernel.

Each pair of points is visited once. The points are paired with cyclic shifts of themselves, a few
shifts at a time, which bounds the memory and gives every step arrays of the same shape.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

from kernscore._array_api import backend
from kernscore._forms.measure import SignedMeasure


class Ring(NamedTuple):
    """A schedule that visits every pair among `size` items, in steps of equal size.

    The items are placed in a circle. Shift s pairs each item with the item s places further on, so
    the shifts from 1 to size/2 reach every pair.
    """

    size: int
    shifts: int  # The number of shifts in one step.
    steps: int

    @classmethod
    def of(cls, points: Any, axis: int) -> Self:
        """Return the schedule for pairing the items along one axis of the array `points`.

        Each shift needs a copy of the array, so a step takes as many shifts as memory allows.
        """
        size = points.shape[axis]
        half, copies = max(1, size // 2), backend(points).room(points)
        steps = math.ceil(half / max(1, copies // max(1, math.prod(points.shape))))
        return cls(size, math.ceil(half / steps), steps)

    def step(self, xp: Any, k: Any) -> tuple[Any, Any]:
        """Return the partner indices for step k, (shifts·size,), and shift weights, (shifts,).

        The weights make each unordered pair of items count exactly once over all the steps.
        """
        shifts = 1 + k * self.shifts + xp.arange(self.shifts)
        partners = xp.reshape((shifts[:, None] + xp.arange(self.size)) % self.size, (-1,))
        # A shift of exactly size/2 meets each pair twice, so its weight is ½. The last step may
        # include larger shifts, whose weight is 0.
        return partners, (
            xp.as_float(2 * shifts < self.size) + xp.as_float(2 * shifts <= self.size)
        ) / 2

    def shifted(self, k: Any, *arrays: Any) -> tuple[Any, ...]:
        """Return each array rolled along axis 1 by each shift of step k, and then the weights.

        An array (n, size, ...) becomes (n, shifts, size, ...). The last element of the returned
        tuple is the weight of each shift, (shifts,).
        """
        xp = backend(*arrays)
        partners, shares = self.step(xp, k)
        taken = (xp.take(array, partners, axis=1) for array in arrays)
        return *(
            xp.reshape(a, (len(a), self.shifts, self.size, *a.shape[2:])) for a in taken
        ), shares


def pairwise_form(mu: SignedMeasure, func: Callable[[Any, Any], Any]) -> Any:
    """Return the quadratic form −½ Σᵢ Σⱼ mᵢ mⱼ func(xᵢ, xⱼ) of each case, with shape (n,).

    `func` maps two arrays of points that broadcast to (n, I, J, d) to kernel values (n, I, J).
    """
    xp, points = backend(mu.points), mu.points[:, None]
    return between_points(mu, func) - xp.sum(mu.masses**2 * func(points, points)[:, 0], axis=1) / 2


def between_points(mu: SignedMeasure, func: Callable[[Any, Any], Any]) -> Any:
    """Return −Σ mᵢ mⱼ func(xᵢ, xⱼ) over the pairs i < j of each case, with shape (n,).

    This is the quadratic form without its diagonal terms.
    """
    xp, ring = backend(mu.points), Ring.of(mu.points, 1)

    def term(k: Any, points: Any, masses: Any) -> Any:
        y, m, shares = ring.shifted(k, points, masses)
        return -xp.sum(
            func(points[:, None], y) * (m * masses[:, None] * shares[:, None]), axis=(1, 2)
        )

    return xp.scan_sum(term, ring.steps, mu.points, mu.masses)

"""What a score identifies: what P and Q must share if P scores as well as the truth Q does."""

from collections.abc import Callable, Iterable
from typing import Any, Self

import attrs

from kernscore.theory._geometry.linear_maps import Affine
from kernscore.theory._geometry.numbers import Point
from kernscore.theory._geometry.region_queries import finite_points, is_empty
from kernscore.theory._geometry.regions import EVERYWHERE, NOWHERE, Region, any_of, only
from kernscore.theory._rules import theorems
from kernscore.theory.verdict import Rule, Verdict, holds


@attrs.frozen
class MeasureAssumptions:
    """What a term may assume of the signed measure that reaches it."""

    dim: int
    #: Whether it may have mass in a region.
    reaches: Callable[[Region], bool] = lambda region: not is_empty(region)
    #: Whether its total mass is zero.
    balanced: bool = True
    #: Whether the kernel is raised to a power below 1.
    powered: bool = False

    def through(self, change: Callable[[Region], Region], **changes: Any) -> Self:
        """The view further in, where mass in a region comes from `change(region)`."""
        return attrs.evolve(self, reaches=lambda region: self.reaches(change(region)), **changes)


@attrs.frozen
class Identified:
    """Three kinds of agreement between P and Q, and the steps that prove them."""

    #: P = Q on this set.
    points: Region = NOWHERE
    #: On each of these, P = cQ for some c > 0.
    shapes: tuple[Region, ...] = ()
    #: For each of these, E f is the same for some f that is positive on it and 0 off it.
    masses: tuple[Region, ...] = ()
    why: tuple[Verdict, ...] = ()
    #: Points on which P and Q are assumed to have no mass.
    atoms: tuple[Point, ...] = ()
    #: Under a power, linear views each of which has the same law.
    laws: tuple[Affine, ...] = ()

    @classmethod
    def joined(cls, parts: Iterable["Identified"]) -> Self:
        """All that several terms know."""
        items = list(parts)
        return cls(
            any_of(item.points for item in items),
            sum((item.shapes for item in items), ()),
            sum((item.masses for item in items), ()),
            sum((item.why for item in items), ()),
            laws=sum((item.laws for item in items), ()),
        )

    def because(self, reason: str, rule: Rule, *premises: Verdict) -> Self:
        """Add a step to the proof, if there is anything to prove."""
        if not self.why:
            return self
        return attrs.evolve(self, why=(holds(reason, rule, *premises, *self.why),))

    def closed(
        self, view: MeasureAssumptions, universe: Region = EVERYWHERE, provisos: bool = False
    ) -> Self:
        """Draw the consequences, for P and Q of equal mass on the universe.

        With `provisos`, finitely many points that stand in the way are excluded as atoms.
        """
        if not self.why or self.points == EVERYWHERE:
            return self
        known, masses = self, dict.fromkeys((*self.masses, universe))
        for _ in range(len(masses)):  # each round that goes on has used up a mass
            before = known
            for mass in masses:
                known = known._step(mass, view, provisos) or known
            if known is before:
                break
        return known

    def covering(self, region: Region, part: Region, dim: int) -> Self | None:
        """Exclude the points of a region that lie outside a part of it, if they are few."""
        if (left := finite_points(region - part, dim)) is None:
            return None
        atoms = tuple(dict.fromkeys((*self.atoms, *left)))
        return attrs.evolve(self, points=self.points | any_of(map(only, left)), atoms=atoms)

    def _step(self, mass: Region, view: MeasureAssumptions, provisos: bool) -> Self | None:
        rest = mass - self.points
        if not view.reaches(rest):
            return None
        for shape in self.shapes:
            mismatch = (rest - shape) | (shape - mass - self.points)
            known = self if not view.reaches(mismatch) else None
            if known is None and provisos and view.reaches(rest & shape):
                known = self.covering(mismatch, NOWHERE, view.dim)
            if known is not None:
                reason = "The shape on the region and its total mass are both identified."
                return attrs.evolve(known, points=known.points | shape | mass).because(
                    reason, theorems.COMPLEMENT
                )
        if len(finite_points(rest, view.dim) or ()) == 1:
            reason = "One point is left, and a known total fixes its mass."
            return attrs.evolve(self, points=self.points | mass).because(
                reason, theorems.TOTAL_MASS
            )
        return None

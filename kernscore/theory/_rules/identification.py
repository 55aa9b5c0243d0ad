"""A record of what a score identifies, and the rules that draw further conclusions from it.

A forecast P *ties* the truth Q if it has the same expected score. A score *identifies* whatever P
and Q must then have in common. A proper score that identifies the whole distribution is strict.
"""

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
    """What a term may assume about the signed measure that it receives.

    The measure starts as P − Q, forecast minus truth. Each enclosing chain or weight changes it.
    """

    #: The number of components of each point.
    dim: int
    #: A test of whether the measure may have mass in a given region.
    reaches: Callable[[Region], bool] = lambda region: not is_empty(region)
    #: Whether the total mass of the measure is zero.
    balanced: bool = True
    #: Whether an enclosing term raises the kernel to a power below 1.
    powered: bool = False

    def through(self, change: Callable[[Region], Region], **changes: Any) -> Self:
        """Return the assumptions that hold after a chain or weight has changed the measure.

        The new measure may have mass in a region only if this one may in `change(region)`. The
        keyword arguments replace other fields.
        """
        return attrs.evolve(self, reaches=lambda region: self.reaches(change(region)), **changes)


@attrs.frozen
class Identified:
    """What a forecast P and the truth Q must share if they tie, with the proof of it."""

    #: The set on which P = Q.
    points: Region = NOWHERE
    #: Sets on each of which P is proportional to Q: P = cQ for some c > 0.
    shapes: tuple[Region, ...] = ()
    #: Sets whose weighted total mass is known. For each set, P and Q have the same mean of some
    #: function that is positive on the set and 0 elsewhere.
    masses: tuple[Region, ...] = ()
    #: The steps of the proof. There are none if nothing is identified.
    why: tuple[Verdict, ...] = ()
    #: Points on which P and Q are assumed to have no mass.
    atoms: tuple[Point, ...] = ()
    #: Linear maps A such that AX has the same distribution under P and Q. They are recorded only
    #: for a kernel that is raised to a power below 1.
    laws: tuple[Affine, ...] = ()

    @classmethod
    def joined(cls, parts: Iterable["Identified"]) -> Self:
        """Return the union of what several terms identify, with all their proofs."""
        items = list(parts)
        return cls(
            any_of(item.points for item in items),
            sum((item.shapes for item in items), ()),
            sum((item.masses for item in items), ()),
            sum((item.why for item in items), ()),
            laws=sum((item.laws for item in items), ()),
        )

    def because(self, reason: str, rule: Rule, *premises: Verdict) -> Self:
        """Return a copy whose proof ends in a new step, which cites `rule` and gives `reason`.

        The step rests on `premises` and the proof so far. If nothing is identified, return self.
        """
        if not self.why:
            return self
        return attrs.evolve(self, why=(holds(reason, rule, *premises, *self.why),))

    def closed(
        self, measure: MeasureAssumptions, universe: Region = EVERYWHERE, provisos: bool = False
    ) -> Self:
        """Return this record with the set on which P = Q enlarged as far as the rules allow.

        P and Q are taken to have equal total mass on `universe`. With `provisos`, finitely many
        points that block a deduction are assumed to have no mass, and are recorded in `atoms`.
        """
        if not self.why or self.points == EVERYWHERE:
            return self
        known, masses = self, dict.fromkeys((*self.masses, universe))
        # A round that makes progress uses up one known total, so this many rounds are enough.
        for _ in range(len(masses)):
            before = known
            for mass in masses:
                known = known._deduce_from_total(mass, measure, provisos) or known
            if known is before:
                break
        return known

    def covering(self, region: Region, part: Region, dim: int) -> Self | None:
        """Return a copy that assumes no mass on the points of `region` outside `part`.

        Those points are added to `atoms` and to the set on which P = Q. Return None unless they
        are provably few.
        """
        if (left := finite_points(region - part, dim)) is None:
            return None
        atoms = tuple(dict.fromkeys((*self.atoms, *left)))
        return attrs.evolve(self, points=self.points | any_of(map(only, left)), atoms=atoms)

    def _deduce_from_total(
        self, mass: Region, measure: MeasureAssumptions, provisos: bool
    ) -> Self | None:
        """Try to deduce that P = Q on the region `mass`, whose weighted total mass is known.

        This succeeds if P is proportional to Q on the part not yet identified, or if that part is
        one point. Return the enlarged record, or None if nothing new follows. With `provisos`,
        finitely many points that block the deduction may be excluded as atoms.
        """
        rest = mass - self.points
        if not measure.reaches(rest):
            return None
        for shape in self.shapes:
            mismatch = (rest - shape) | (shape - mass - self.points)
            known = self if not measure.reaches(mismatch) else None
            if known is None and provisos and measure.reaches(rest & shape):
                known = self.covering(mismatch, NOWHERE, measure.dim)
            if known is not None:
                reason = "The shape on the region and its total mass are both identified."
                return attrs.evolve(known, points=known.points | shape | mass).because(
                    reason, theorems.COMPLEMENT
                )
        if len(finite_points(rest, measure.dim) or ()) == 1:
            reason = "One point is left, and a known total fixes its mass."
            return attrs.evolve(self, points=self.points | mass).because(
                reason, theorems.TOTAL_MASS
            )
        return None

"""The rules for the edits that multiply a score by w(y)."""

from fractions import Fraction
from functools import cached_property
from random import Random

import attrs

from kernscore.theory._geometry.numbers import Point
from kernscore.theory._geometry.region_queries import is_empty, is_within, sample
from kernscore.theory._geometry.regions import EVERYWHERE, NOWHERE, Region, only
from kernscore.theory._rules import theorems
from kernscore.theory._rules.identification import Identified, MeasureAssumptions
from kernscore.theory._rules.kernel_edits import Weighted
from kernscore.theory._rules.term import Embedding, Features, Masses, combined, granted
from kernscore.theory.verdict import Verdict, holds, unknown

_ONE = Fraction(1)


@attrs.frozen(eq=False, slots=False)
class Conditioned(Weighted):
    """Outcome weighting (Holzmann and Klar, 2017)."""

    dim: int

    @cached_property
    def _is_constant(self) -> bool:
        """Whether the inner score can tell no two points of the region apart."""
        support = self.weight.support
        return is_empty(support) or any(
            is_within(support, self.inner.alike(point) | only(point))
            for point in sample(support, self.dim, Random(0))
        )

    def proper(self, view: MeasureAssumptions) -> Verdict:
        reason = f"Outcome weighting by {self.weight} keeps a score proper."
        return granted(
            reason, theorems.OUTCOME_WEIGHTING, self.inner.proper(self._on_support(view))
        )

    def knowledge(self, view: MeasureAssumptions) -> Identified:
        support, inside = self.weight.support, self._on_support(view)
        inner = self.inner.knowledge(inside)
        if not view.reaches(~self.weight.certain):  # nothing is reweighted
            return inner
        inner = inner.closed(inside, support)
        shapes = tuple(shape & support for shape in (inner.points, *inner.shapes))
        known = Identified(shapes=shapes, why=inner.why).because(
            f"Outcome weighting identifies the shape where {self.weight} is positive.",
            theorems.OUTCOME_WEIGHTING,
            *self.weight.assumed,
        )
        return known.closed(view)

    def alike(self, point: Point | None) -> Region:
        if self._is_constant:
            return EVERYWHERE
        domain = self.conditioning()
        if point is None or domain.contains(point) is False:
            return ~domain
        certain = self.weight.certain
        return self.inner.alike(point) & certain if certain.contains(point) else NOWHERE

    def why_alike(self) -> tuple[Verdict, ...]:
        reason = f"The outcome-weighted score sees a forecast only where {self.weight} is positive."
        premises = (*self.weight.assumed, *self.inner.why_alike())
        return (holds(reason, theorems.OUTCOME_WEIGHTING, *premises),)

    def conditioning(self) -> Region:
        inner = self.inner.conditioning()
        domain = self.weight.support if inner is None else self.weight.support & inner
        return NOWHERE if self._is_constant else domain

    def outcomes(self) -> Region:
        return self.weight.support & self.inner.outcomes()

    def embedding(self, truth: Masses | None) -> Embedding:
        value = self.weight.value
        weighted = {z: mass * w for z, mass in (truth or {}).items() if (w := value(z))}
        total = sum(weighted.values())
        given = {z: mass / total for z, mass in weighted.items()}
        inner = self.inner.embedding(given or None)
        # Near a truth, P_w has the same mean features as Q_w if w·(φ − that mean) averages to 0.
        # With no truth at hand, ask more: that E w is the same too.
        mean: Features = {self: -_ONE}
        if given:
            mean = combined(*((mass, inner(z)) for z, mass in given.items()))
        return lambda z: combined((w, inner(z)), (-w, mean)) if (w := value(z)) else {}

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        reason = f"Outcome weighting ignores how much mass lies where {self.weight} is positive."
        own = holds(reason, theorems.OUTCOME_WEIGHTING)
        sides = {self.weight.support.contains(point) for point in points}
        return (own,) * (sides >= {True, False}) + super().blind_spots(points)

    def domains(self, enough: bool) -> list[Region]:
        return [self.weight.support & inner for inner in (EVERYWHERE, *self.inner.domains(enough))]

    def scope(self) -> list[str]:
        own = [] if self.weight.source.positive else [f"E w(X) > 0 for w = {self.weight}"]
        # An outcome weighting further in needs mass under P_w, and mass under P is not enough.
        after = f" given {self.weight}" * bool(own)
        return own + [need + after * need.startswith("E ") for need in self.inner.scope()]


@attrs.frozen(eq=False, slots=False)
class Naive(Weighted):
    """w(y)·S(P, y), which is proper only where the weight does nothing."""

    def _is_idle(self, view: MeasureAssumptions) -> bool:
        return not view.reaches(self.inner.outcomes() - self.weight.certain)

    def proper(self, view: MeasureAssumptions) -> Verdict:
        assumed = self.weight.assumed
        if self._is_idle(view):
            reason = f"{self.weight} is 1 wherever the score is not 0."
            return granted(reason, theorems.IDLE_WEIGHT, self.inner.proper(view), *assumed)
        if not view.reaches(self.outcomes()) or not view.reaches(~self.inner.alike(None)):
            return holds("The score is the same for all forecasts.", theorems.IDLE_WEIGHT, *assumed)
        return unknown(
            f"No rule keeps a score proper when it is multiplied by {self.weight} of the outcome, "
            "and a search found no counterexample: use OutcomeWeighted in place of NaivelyWeighted."
        )

    def knowledge(self, view: MeasureAssumptions) -> Identified:
        return self.inner.knowledge(view) if self._is_idle(view) else Identified()

    def alike(self, point: Point | None) -> Region:
        return EVERYWHERE if is_empty(self.outcomes()) else self.inner.alike(point)

    def conditioning(self) -> Region | None:
        return self.inner.conditioning()

    def outcomes(self) -> Region:
        return self.weight.support & self.inner.outcomes()

    def embedding(self, truth: Masses | None) -> Embedding:
        return (lambda point: {}) if is_empty(self.outcomes()) else self.inner.embedding(truth)

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        return self.inner.blind_spots(points)

"""The rules for outcome weighting and naive weighting, which multiply a score by w(y)."""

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
from kernscore.theory._rules.term import (
    Embedding,
    Features,
    Masses,
    combined,
    holds_if_premises_hold,
)
from kernscore.theory.verdict import Verdict, holds, unknown

_ONE = Fraction(1)


@attrs.frozen(eq=False, slots=False)
class Conditioned(Weighted):
    """Outcome weighting (Holzmann and Klar, 2017): the score w(y)·S(P_w, y).

    P_w is the forecast P reweighted by w and normalised, and S is the inner term.
    """

    dim: int

    @cached_property
    def _is_constant(self) -> bool:
        """Whether the inner score provably tells no two points of positive weight apart.

        If so, every forecast gets the same outcome-weighted score.
        """
        support = self.weight.support
        return is_empty(support) or any(
            is_within(support, self.inner.alike(point) | only(point))
            for point in sample(support, self.dim, Random(0))
        )

    def proper(self, measure: MeasureAssumptions) -> Verdict:
        """Return a verdict that the outcome-weighted score is proper if the inner term is."""
        reason = f"Outcome weighting by {self.weight} keeps a score proper."
        return holds_if_premises_hold(
            reason, theorems.OUTCOME_WEIGHTING, self.inner.proper(self._on_support(measure))
        )

    def knowledge(self, measure: MeasureAssumptions) -> Identified:
        """Return what the outcome-weighted score identifies about the forecast.

        Where the weight is positive, what the inner term identifies is kept up to a constant
        factor. If the weight is 1 wherever there is mass, nothing is lost.
        """
        support, inside = self.weight.support, self._on_support(measure)
        inner = self.inner.knowledge(inside)
        if not measure.reaches(~self.weight.certain):  # The weight is 1 wherever there is mass.
            return inner
        inner = inner.closed(inside, support)
        shapes = tuple(shape & support for shape in (inner.points, *inner.shapes))
        known = Identified(shapes=shapes, why=inner.why).because(
            f"Outcome weighting identifies the shape where {self.weight} is positive.",
            theorems.OUTCOME_WEIGHTING,
            *self.weight.assumed,
        )
        return known.closed(measure)

    def alike(self, point: Point | None) -> Region:
        """Return the outcomes that the outcome-weighted score cannot tell from `point`.

        If `point` is None or outside the region on which the forecast is conditioned, these are all
        outcomes outside it. If its weight is 1, they are the inner term's points of weight 1.
        """
        if self._is_constant:
            return EVERYWHERE
        domain = self.conditioning()
        if point is None or domain.contains(point) is False:
            return ~domain
        certain = self.weight.certain
        return self.inner.alike(point) & certain if certain.contains(point) else NOWHERE

    def why_alike(self) -> tuple[Verdict, ...]:
        """Return the proof that outcome weighting ignores the forecast where the weight is 0."""
        reason = f"The outcome-weighted score sees a forecast only where {self.weight} is positive."
        premises = (*self.weight.assumed, *self.inner.why_alike())
        return (holds(reason, theorems.OUTCOME_WEIGHTING, *premises),)

    def conditioning(self) -> Region:
        """Return the region on which the forecast is conditioned: where the weight is positive.

        It is intersected with the inner term's region, and is empty if the forecast is ignored.
        """
        inner = self.inner.conditioning()
        domain = self.weight.support if inner is None else self.weight.support & inner
        return NOWHERE if self._is_constant else domain

    def outcomes(self) -> Region:
        """Return the observations that have positive weight and may have a non-zero inner score."""
        return self.weight.support & self.inner.outcomes()

    def embedding(self, truth: Masses | None) -> Embedding:
        """Return the feature map z ↦ w(z)·(φ(z) − m), where φ are the inner term's features.

        Here m is the mean of φ under the reweighted `truth`. With no `truth`, the features are
        w(z)·φ(z) and w(z).
        """
        value = self.weight.value
        weighted = {z: mass * w for z, mass in (truth or {}).items() if (w := value(z))}
        total = sum(weighted.values())
        given = {z: mass / total for z, mass in weighted.items()}
        inner = self.inner.embedding(given or None)
        # P_w has the same mean features as the reweighted truth Q_w if w·(φ − that mean) averages
        # to 0 under P. With no truth, require more: that P and Q also have the same E w.
        mean: Features = {self: -_ONE}
        if given:
            mean = combined(*((mass, inner(z)) for z, mass in given.items()))
        return lambda z: combined((w, inner(z)), (-w, mean)) if (w := value(z)) else {}

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        """Return the reasons why two distributions on `points` might tie, as verdicts.

        If only some points have weight, the first is that their total mass is ignored.
        """
        reason = f"Outcome weighting ignores how much mass lies where {self.weight} is positive."
        own = holds(reason, theorems.OUTCOME_WEIGHTING)
        sides = {self.weight.support.contains(point) for point in points}
        return (own,) * (sides >= {True, False}) + super().blind_spots(points)

    def domains(self, enough: bool) -> list[Region]:
        """Return the regions in which a forecast needs mass to have a score.

        These are the support of the weight, and its intersection with each inner such region.
        """
        return [self.weight.support & inner for inner in (EVERYWHERE, *self.inner.domains(enough))]

    def scope(self) -> list[str]:
        """Return the conditions, in words: E w(X) > 0 unless w > 0, and those of the inner term."""
        own = [] if self.weight.source.positive else [f"E w(X) > 0 for w = {self.weight}"]
        # A nested outcome weighting needs mass under the reweighted forecast P_w. Mass under P is
        # not enough.
        after = f" given {self.weight}" * bool(own)
        return own + [need + after * need.startswith("E ") for need in self.inner.scope()]


@attrs.frozen(eq=False, slots=False)
class NaivelyWeightedTerm(Weighted):
    """Naive weighting: the score w(y)·S(P, y), which in general is not proper."""

    def _has_no_effect(self, measure: MeasureAssumptions) -> bool:
        """Return whether the weight is 1 at each possible outcome where the score may not be 0.

        If so, multiplying the inner score by the weight changes nothing.
        """
        return not measure.reaches(self.inner.outcomes() - self.weight.certain)

    def proper(self, measure: MeasureAssumptions) -> Verdict:
        """Return a verdict on whether the naively weighted score is proper.

        It holds if the weight leaves a proper inner score unchanged, or if all forecasts get the
        same score. Otherwise it is unknown.
        """
        assumed = self.weight.assumed
        if self._has_no_effect(measure):
            reason = f"{self.weight} is 1 wherever the score is not 0."
            return holds_if_premises_hold(
                reason, theorems.IDLE_WEIGHT, self.inner.proper(measure), *assumed
            )
        if not measure.reaches(self.outcomes()) or not measure.reaches(~self.inner.alike(None)):
            return holds("The score is the same for all forecasts.", theorems.IDLE_WEIGHT, *assumed)
        return unknown(
            f"No rule keeps a score proper when it is multiplied by {self.weight} of the outcome, "
            "and a search found no counterexample: use OutcomeWeighted in place of NaivelyWeighted."
        )

    def knowledge(self, measure: MeasureAssumptions) -> Identified:
        """Return what the inner term identifies if the weight has no effect, otherwise nothing."""
        return self.inner.knowledge(measure) if self._has_no_effect(measure) else Identified()

    def alike(self, point: Point | None) -> Region:
        """Return the outcomes that `inner` cannot tell from `point`, or all if the score is 0."""
        return EVERYWHERE if is_empty(self.outcomes()) else self.inner.alike(point)

    def conditioning(self) -> Region | None:
        """Return the region on which the inner term conditions the forecast, or None if none."""
        return self.inner.conditioning()

    def outcomes(self) -> Region:
        """Return the observations that have positive weight and may have a non-zero inner score."""
        return self.weight.support & self.inner.outcomes()

    def embedding(self, truth: Masses | None) -> Embedding:
        """Return the inner term's feature map, or one with no features if the score is always 0."""
        return (lambda point: {}) if is_empty(self.outcomes()) else self.inner.embedding(truth)

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        """Return the inner term's reasons why two distributions on `points` might tie."""
        return self.inner.blind_spots(points)

"""The rules for the operations that turn one kernel score into another.

These are threshold weighting by a chain, centring, vertical rescaling and raising to a power.
"""

from collections.abc import Sequence
from fractions import Fraction

import attrs

from kernscore.theory._geometry.linear_maps import Affine
from kernscore.theory._geometry.maps import Move
from kernscore.theory._geometry.numbers import Point, Undecided
from kernscore.theory._geometry.regions import EVERYWHERE, NOWHERE, Region, any_of, only
from kernscore.theory._rules import theorems
from kernscore.theory._rules.identification import Identified, MeasureAssumptions
from kernscore.theory._rules.part_models import ChainModel, WeightModel, exact_text, stated
from kernscore.theory._rules.term import (
    Edit,
    Embedding,
    Features,
    Masses,
    Term,
    combined,
    holds_if_premises_hold,
)
from kernscore.theory.verdict import Verdict, holds

_ONE = Fraction(1)


def moved(inner: Term, steps: Sequence[ChainModel]) -> Term:
    """Return the term that applies the `steps` of a chain, in order, and then scores by `inner`."""
    for step in reversed(steps):
        inner = ChainedTerm(inner, step.before(inner.regions))
    return inner


@attrs.frozen(eq=False, slots=False)
class ChainedTerm(Edit):
    """Threshold weighting: one step of a chain is applied before the inner term.

    Its rules are Propositions 3, 4 and 5 of the paper.
    """

    chain: ChainModel

    def _inner_measure(self, measure: MeasureAssumptions) -> MeasureAssumptions:
        """Return what the inner term may assume of the measure once the chain has mapped it."""
        return measure.through(self.chain.map.pull, dim=self.chain.map.dimension(measure.dim))

    def proper(self, measure: MeasureAssumptions) -> Verdict:
        """Return a verdict that the threshold-weighted score is proper if the inner term is."""
        reason = f"Moving forecast and observation alike by {self.chain} keeps that."
        inner = self.inner.proper(self._inner_measure(measure))
        return holds_if_premises_hold(reason, theorems.PROPOSITION_3, inner)

    def knowledge(self, measure: MeasureAssumptions) -> Identified:
        """Return what the inner term identifies, pulled back through the chain.

        The distribution is not identified on points that the chain merges with others.
        """
        v = self.chain.map
        inner = self.inner.knowledge(self._inner_measure(measure))
        merged = any_of(fold.merged for fold in v.folds if measure.reaches(fold.source))
        seen = v.pull(inner.points)
        events = (event for event in v.events if not measure.reaches(event - seen))
        known = Identified(
            seen - merged,
            tuple(v.pull(shape) - merged for shape in inner.shapes),
            (*map(v.pull, inner.masses), *events),
            inner.why,
        )
        if measure.powered and isinstance(v, Affine) and inner.why and not measure.reaches(~seen):
            known = attrs.evolve(known, laws=(v,))
        if merged == NOWHERE:
            reason = f"{self.chain} is injective where there is mass, and so loses nothing."
            return known.because(reason, theorems.PROPOSITION_3, *self.chain.assumed)
        reason = f"{self.chain} loses nothing away from the points that it merges."
        return known.because(reason, theorems.PROPOSITION_5, *self.chain.assumed)

    def alike(self, point: Point | None) -> Region:
        """Return the outcomes whose images the inner term cannot tell from the image of `point`.

        If `point` is None, return one region of outcomes that cannot be told from each other.
        """
        v = self.chain.map
        if point is None:
            inner = self.inner.alike(None)
            return v.pull(inner) if v.lump is None or inner == EVERYWHERE else v.lump
        try:
            return v.fibre(point) | v.pull(self.inner.alike(v.push(point)))
        except Undecided:
            return NOWHERE

    def why_alike(self) -> tuple[Verdict, ...]:
        """Return the proof, by Proposition 4, that the chain hides differences between outcomes."""
        reason = f"{self.chain} sends the points outside to where the score cannot tell them apart."
        return (
            holds(reason, theorems.PROPOSITION_4, *self.chain.assumed, *self.inner.why_alike()),
        )

    def null(self) -> Region:
        """Return the points that the chain maps to where mass has no effect on the inner term."""
        return self.chain.map.pull(self.inner.null())

    def conditioning(self) -> Region | None:
        """Return the preimage of the region on which the inner term conditions, or None if none."""
        inner = self.inner.conditioning()
        return None if inner is None else self.chain.map.pull(inner)

    def outcomes(self) -> Region:
        """Return the observations that the chain maps to where the inner term may be non-zero."""
        return self.chain.map.pull(self.inner.outcomes())

    def embedding(self, truth: Masses | None) -> Embedding:
        """Return a map from a point to the inner term's features of its image under the chain."""
        push = self.chain.map.push
        if any(fact.rule is theorems.ROUNDING for fact in self.chain.missing_facts):
            # Equal images tie on whichever side of a boundary rounding puts them.
            return lambda point: {push(point): _ONE}
        if truth is not None:
            images = combined(*((mass, {push(point): _ONE}) for point, mass in truth.items()))
            near = self.inner.embedding(images)
            return lambda point: near(push(point))
        inner = self.inner.embedding(None)

        def embed(point: Point) -> Features:
            try:
                return inner(push(point))
            except Undecided:  # A feature of its own keeps this point out of every tie.
                return {(self, point): _ONE}

        return embed

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        """Return the reasons why two distributions on `points` might tie, as verdicts.

        They name the first two points that the chain merges, and then the inner term's reasons.
        """
        sources: dict[Point, Point] = {}
        own: tuple[Verdict, ...] = ()
        for point in points:
            try:
                other = sources.setdefault(self.chain.map.push(point), point)
            except Undecided:
                continue
            if other != point and not own:
                reason = f"{self.chain} merges {exact_text(other)} with {exact_text(point)}."
                own = (holds(reason, theorems.PROPOSITION_3, *self.chain.assumed),)
        return own + self.inner.blind_spots(list(sources))

    def regions(self) -> list[Region]:
        """Return regions where the chain merges or changes, and preimages of the inner regions."""
        folds = [region for fold in self.chain.map.folds[:2] for region in fold]
        return [*folds, *self.chain.active, *map(self.chain.map.pull, self.inner.regions())]

    def domains(self, enough: bool) -> list[Region]:
        """Return the preimages of the regions in which the inner term needs a forecast's mass."""
        return list(map(self.chain.map.pull, self.inner.domains(enough)))

    def scope(self) -> list[str]:
        """Return the inner term's conditions on distributions, with "after <chain>" if needed."""
        # Most built-in chains grow at most linearly. For those, a condition on a moment of X is
        # enough, and need not mention the chain.
        source = self.chain.source
        moments_too = source._traits.user_defined or source._traits.domain or source._components
        return [
            f"{need} after {self.chain}" if moments_too or need.startswith("E ") else need
            for need in self.inner.scope()
        ]

    def defined_on(self) -> Region:
        """Return the outcomes that the chain accepts and maps into the inner term's domain."""
        return self.chain.domain_given(self.inner.defined_on())

    def moves(self, point: Point) -> list[Move]:
        """Return shifts from `point` that the score may be unable to detect.

        These are shifts that leave the chain's value unchanged or, if there are none, the inner
        term's shifts carried back through the chain.
        """
        v = self.chain.map
        try:
            lifted = (v.lift(point, move) for move in self.inner.moves(v.push(point)))
            return v.moves(point) or list(filter(None, lifted))
        except Undecided:
            return []

    def with_squares(self) -> Term:
        """Return a copy whose inner term has its features extended by their pairwise products."""
        return ChainedTerm(self.inner.with_squares(), self.chain)

    def missing_facts(self) -> tuple[Verdict, ...]:
        """Return the "unknown" verdicts for facts missing about the chain and the inner term."""
        return self.chain.missing_facts + self.inner.missing_facts()

    def is_plain(self) -> bool:
        """Return whether the term's properties depend only on the order of its parameter values.

        The chain and the inner term must both be plain. If the inner term has thresholds, the
        chain must also do no arithmetic on the components.
        """
        harmless = self.chain.map.keeps_values or not self.inner.regions()
        return self.chain.plain and harmless and self.inner.is_plain()


@attrs.frozen(eq=False, slots=False)
class CentredTerm(Edit):
    """A kernel centred at a point, which is ρ* in the paper.

    Centring amounts to adding enough mass at `centre` to bring the measure's total to zero.
    """

    centre: Point

    def _inner_measure(self, measure: MeasureAssumptions) -> MeasureAssumptions:
        """Return what the inner term may assume of the measure after centring.

        Its total mass is then zero. If the total was not zero before, the centre may have mass.
        """

        def reaches(region: Region) -> bool:
            return region.contains(self.centre) is not False or measure.reaches(region)

        return (
            measure if measure.balanced else attrs.evolve(measure, reaches=reaches, balanced=True)
        )

    def proper(self, measure: MeasureAssumptions) -> Verdict:
        """Return a verdict that the centred kernel is negative definite if `inner` is proper."""
        reason = "Once centred, the kernel is negative definite."
        return holds_if_premises_hold(
            reason, theorems.DEFINITION_6, self.inner.proper(self._inner_measure(measure))
        )

    def knowledge(self, measure: MeasureAssumptions) -> Identified:
        """Return what the inner term identifies, except for the mass at the centre.

        Nothing is lost if the measure already has total mass zero.
        """
        inner = self.inner.knowledge(self._inner_measure(measure))
        if measure.balanced:  # No mass needs to be added at the centre.
            return inner
        masses = tuple(mass for mass in inner.masses if mass.contains(self.centre) is False)
        known = Identified(inner.points - only(self.centre), (), masses, inner.why)
        reason = "Centring hides only the mass at the centre."
        return known.because(reason, theorems.CENTRING)

    def alike(self, point: Point | None) -> Region:
        """Return the outcomes that the inner kernel cannot tell from `point`."""
        return self.inner.alike(point)

    def null(self) -> Region:
        """Return the region where mass has no effect: the centre, and points that look like it."""
        return only(self.centre) | self.inner.alike(self.centre)

    def embedding(self, truth: Masses | None) -> Embedding:
        """Return a map from a point to its inner features minus those of the centre."""
        inner = self.inner.embedding(None)
        origin = inner(self.centre)
        return lambda point: combined((_ONE, inner(point)), (-_ONE, origin))

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        """Return the reasons why two distributions on `points` might tie, as verdicts.

        These are the inner term's, preceded by one about the centre if it is among the points.
        """
        reason = f"Mass at the centre, {exact_text(self.centre)}, counts for nothing."
        own = (holds(reason, theorems.CENTRING),) * (self.centre in points)
        return own + self.inner.blind_spots(list(dict.fromkeys([*points, self.centre])))

    def regions(self) -> list[Region]:
        """Return the region that holds just the centre, followed by the inner term's regions."""
        return [only(self.centre), *self.inner.regions()]

    def defined_on(self) -> Region:
        """Return the inner term's domain, or the empty region if the centre lies outside it."""
        inner = self.inner.defined_on()
        return NOWHERE if inner.contains(self.centre) is False else inner


@attrs.frozen(eq=False, slots=False)
class Weighted(Edit):
    """The base class for terms that apply a weight function to an inner term."""

    weight: WeightModel

    def _on_support(self, measure: MeasureAssumptions, **changes: bool) -> MeasureAssumptions:
        """Return the assumptions with the measure restricted to where the weight is positive.

        The keyword arguments replace other fields of the assumptions.
        """
        return measure.through(lambda region: region & self.weight.support, **changes)

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        """Return the reasons why two distributions on `points` might tie, as verdicts.

        One names the points with zero weight. The rest are the inner term's, for the other points.
        """
        seen = [point for point in points if self.weight.support.contains(point) is not False]
        unseen = " and ".join(exact_text(point) for point in points if point not in seen)
        own = (stated(self.weight.source, f"is 0 at {unseen}"),) if unseen else ()
        return own + (self.inner.blind_spots(seen) if seen else ())

    def regions(self) -> list[Region]:
        """Return the regions at whose boundaries the weight or the inner term changes behaviour."""
        return [*self.weight.regions, *self.inner.regions()]

    def defined_on(self) -> Region:
        """Return the outcomes on which both the weight and the inner term are defined."""
        return self.weight.domain & self.inner.defined_on()

    def missing_facts(self) -> tuple[Verdict, ...]:
        """Return the "unknown" verdicts for facts missing about the weight and the inner term."""
        return self.weight.missing_facts + self.inner.missing_facts()

    def is_plain(self) -> bool:
        """Return whether both weight and inner term depend only on the order of the parameters."""
        return self.weight.plain and self.inner.is_plain()


@attrs.frozen(eq=False, slots=False)
class RescaledTerm(Weighted):
    """Vertical rescaling: the kernel is multiplied by w(x)·w(x′).

    Its rules are Definition 6 and Propositions 6 and 7 of the paper.
    """

    def proper(self, measure: MeasureAssumptions) -> Verdict:
        """Return a verdict that the score is proper if the inner kernel is negative definite."""
        reason = f"Rescaled by {self.weight}, a negative definite kernel has a proper score."
        inner = self.inner.proper(self._on_support(measure, balanced=False))
        return holds_if_premises_hold(reason, theorems.THEOREM_1, inner)

    def knowledge(self, measure: MeasureAssumptions) -> Identified:
        """Return what the inner term identifies, restricted to where the weight is positive."""
        support = self.weight.support
        inner = self.inner.knowledge(self._on_support(measure, balanced=False))
        masses = tuple(mass & support for mass in inner.masses)
        rule = theorems.PROPOSITION_6 if support == EVERYWHERE else theorems.PROPOSITION_7
        if any(isinstance(part, CentredTerm) for part in self.inner.walk()):
            # Propositions 6 and 7 need an integrally strict kernel, which a centred kernel never
            # is.
            rule = theorems.CENTRING
        known = Identified(inner.points & support, (), masses, inner.why).because(
            f"Rescaling loses nothing where {self.weight} is positive.", rule, *self.weight.assumed
        )
        if not measure.balanced:
            return known
        return known.closed(measure, EVERYWHERE if measure.reaches(~support) else support)

    def alike(self, point: Point | None) -> Region:
        """Return the outcomes that the rescaled score cannot tell from `point`.

        If `point` is None or mass there has no effect, these are all points where mass has no
        effect. If its weight is 1, they are the inner term's points of weight 1. Else none.
        """
        null = self.null()
        if point is None or null.contains(point):
            return null
        certain = self.weight.certain
        return self.inner.alike(point) & certain if certain.contains(point) else NOWHERE

    def why_alike(self) -> tuple[Verdict, ...]:
        """Return the proof that the rescaled score ignores outcomes where the weight is 0."""
        reason = f"The rescaled score sees a forecast only where {self.weight} is positive."
        return (
            holds(reason, theorems.DEFINITION_6, *self.weight.assumed, *self.inner.why_alike()),
        )

    def null(self) -> Region:
        """Return the region where mass has no effect, as the weight is 0 or `inner` ignores it."""
        return ~self.weight.support | self.inner.null()

    def embedding(self, truth: Masses | None) -> Embedding:
        """Return a map from a point to its inner features multiplied by its weight."""
        inner = self.inner.embedding(None)
        return lambda point: combined((w, inner(point))) if (w := self.weight.value(point)) else {}


@attrs.frozen(eq=False, slots=False)
class Powered(Edit):
    """A kernel ρ with a zero diagonal, raised to a power α between 0 and 1."""

    alpha: float
    #: The user's declarations that the kernel is zero on the diagonal, if the proof needs any.
    assumed: tuple[Verdict, ...]

    def proper(self, measure: MeasureAssumptions) -> Verdict:
        """Return a verdict that the power of the kernel has a proper score if the kernel has."""
        reason = f"The power {self.alpha:g} of a zero-diagonal kernel is again a kernel."
        return holds_if_premises_hold(
            reason, theorems.POWERS, self.inner.proper(measure), *self.assumed
        )

    def knowledge(self, measure: MeasureAssumptions) -> Identified:
        """Return what the power of the kernel identifies, which is at least what the kernel does.

        It identifies the whole distribution if the kernel is a sum of strict terms applied to
        linear maps that together are injective.
        """
        known = self.inner.knowledge(attrs.evolve(measure, powered=True))
        if known.laws[1:] and known.points != EVERYWHERE and not Affine.together(known.laws).folds:
            reason = f"The power {self.alpha:g} joins terms that together see every direction."
            return attrs.evolve(known, points=EVERYWHERE).because(
                reason, theorems.ROOTS, *self.assumed
            )
        reason = f"The power {self.alpha:g} loses nothing, and makes a squared distance strict."
        return known.because(reason, theorems.POWERS, *self.assumed)

    def alike(self, point: Point | None) -> Region:
        """Return the outcomes that the inner kernel, and so its power, cannot tell from `point`."""
        return self.inner.alike(point)

    def unit(self) -> float:
        """Return the scale of the values: the inner term's scale to the power `alpha`."""
        return float(self.inner.unit() ** self.alpha)

    def embedding(self, truth: Masses | None) -> Embedding:
        """Return a map from a point to one indicator feature, keyed by all its inner features."""
        inner = self.inner.embedding(None)
        return lambda point: {frozenset(inner(point).items()): _ONE}

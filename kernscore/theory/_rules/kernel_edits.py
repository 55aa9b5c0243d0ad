"""The rules for the edits that keep a kernel score one: moving, centring, rescaling and powers."""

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
from kernscore.theory._rules.term import Edit, Embedding, Features, Masses, Term, combined, granted
from kernscore.theory.verdict import Verdict, holds

_ONE = Fraction(1)


def moved(inner: Term, steps: Sequence[ChainModel]) -> Term:
    """A term behind the steps of a chain, which are taken in order."""
    for step in reversed(steps):
        inner = Moved(inner, step.before(inner.regions))
    return inner


@attrs.frozen(eq=False, slots=False)
class Moved(Edit):
    """Threshold weighting: Propositions 3, 4 and 5."""

    chain: ChainModel

    def _further_in(self, view: MeasureAssumptions) -> MeasureAssumptions:
        return view.through(self.chain.map.pull, dim=self.chain.map.dimension(view.dim))

    def proper(self, view: MeasureAssumptions) -> Verdict:
        reason = f"Moving forecast and observation alike by {self.chain} keeps that."
        inner = self.inner.proper(self._further_in(view))
        return granted(reason, theorems.PROPOSITION_3, inner)

    def knowledge(self, view: MeasureAssumptions) -> Identified:
        v = self.chain.map
        inner = self.inner.knowledge(self._further_in(view))
        merged = any_of(fold.merged for fold in v.folds if view.reaches(fold.source))
        seen = v.pull(inner.points)
        events = (event for event in v.events if not view.reaches(event - seen))
        known = Identified(
            seen - merged,
            tuple(v.pull(shape) - merged for shape in inner.shapes),
            (*map(v.pull, inner.masses), *events),
            inner.why,
        )
        if view.powered and isinstance(v, Affine) and inner.why and not view.reaches(~seen):
            known = attrs.evolve(known, laws=(v,))
        if merged == NOWHERE:
            reason = f"{self.chain} is injective where there is mass, and so loses nothing."
            return known.because(reason, theorems.PROPOSITION_3, *self.chain.assumed)
        reason = f"{self.chain} loses nothing away from the points that it merges."
        return known.because(reason, theorems.PROPOSITION_5, *self.chain.assumed)

    def alike(self, point: Point | None) -> Region:
        v = self.chain.map
        if point is None:
            inner = self.inner.alike(None)
            return v.pull(inner) if v.lump is None or inner == EVERYWHERE else v.lump
        try:
            return v.fibre(point) | v.pull(self.inner.alike(v.push(point)))
        except Undecided:
            return NOWHERE

    def why_alike(self) -> tuple[Verdict, ...]:
        reason = f"{self.chain} sends the points outside to where the score cannot tell them apart."
        return (
            holds(reason, theorems.PROPOSITION_4, *self.chain.assumed, *self.inner.why_alike()),
        )

    def null(self) -> Region:
        return self.chain.map.pull(self.inner.null())

    def conditioning(self) -> Region | None:
        inner = self.inner.conditioning()
        return None if inner is None else self.chain.map.pull(inner)

    def outcomes(self) -> Region:
        return self.chain.map.pull(self.inner.outcomes())

    def embedding(self, truth: Masses | None) -> Embedding:
        push = self.chain.map.push
        if any(doubt.rule is theorems.ROUNDING for doubt in self.chain.missing_facts):
            return lambda point: {push(point): _ONE}  # whatever is made of the edge
        if truth is not None:
            images = combined(*((mass, {push(point): _ONE}) for point, mass in truth.items()))
            near = self.inner.embedding(images)
            return lambda point: near(push(point))
        inner = self.inner.embedding(None)

        def embed(point: Point) -> Features:
            try:
                return inner(push(point))
            except Undecided:  # a feature of its own keeps it out of any tie
                return {(self, point): _ONE}

        return embed

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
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
        folds = [region for fold in self.chain.map.folds[:2] for region in fold]
        return [*folds, *self.chain.active, *map(self.chain.map.pull, self.inner.regions())]

    def domains(self, enough: bool) -> list[Region]:
        return list(map(self.chain.map.pull, self.inner.domains(enough)))

    def scope(self) -> list[str]:
        # Most built-in chains are close to linear, and for those a moment of X says enough.
        source = self.chain.source
        moments_too = source._custom or source._domain or source._components
        return [
            f"{need} after {self.chain}" if moments_too or need.startswith("E ") else need
            for need in self.inner.scope()
        ]

    def defined_on(self) -> Region:
        return self.chain.domain_given(self.inner.defined_on())

    def moves(self, point: Point) -> list[Move]:
        v = self.chain.map
        try:
            lifted = (v.lift(point, move) for move in self.inner.moves(v.push(point)))
            return v.moves(point) or list(filter(None, lifted))
        except Undecided:
            return []

    def with_squares(self) -> Term:
        return Moved(self.inner.with_squares(), self.chain)

    def missing_facts(self) -> tuple[Verdict, ...]:
        return self.chain.missing_facts + self.inner.missing_facts()

    def is_plain(self) -> bool:
        harmless = self.chain.map.keeps_values or not self.inner.regions()
        return self.chain.plain and harmless and self.inner.is_plain()


@attrs.frozen(eq=False, slots=False)
class CentredTerm(Edit):
    """The paper's ρ*: the mass that is left over goes to the centre."""

    centre: Point

    def _further_in(self, view: MeasureAssumptions) -> MeasureAssumptions:
        def reaches(region: Region) -> bool:
            return region.contains(self.centre) is not False or view.reaches(region)

        return view if view.balanced else attrs.evolve(view, reaches=reaches, balanced=True)

    def proper(self, view: MeasureAssumptions) -> Verdict:
        reason = "Once centred, the kernel is negative definite."
        return granted(reason, theorems.DEFINITION_6, self.inner.proper(self._further_in(view)))

    def knowledge(self, view: MeasureAssumptions) -> Identified:
        inner = self.inner.knowledge(self._further_in(view))
        if view.balanced:  # nothing is left over
            return inner
        masses = tuple(mass for mass in inner.masses if mass.contains(self.centre) is False)
        known = Identified(inner.points - only(self.centre), (), masses, inner.why)
        reason = "Centring hides only the mass at the centre."
        return known.because(reason, theorems.CENTRING)

    def alike(self, point: Point | None) -> Region:
        return self.inner.alike(point)

    def null(self) -> Region:
        return only(self.centre) | self.inner.alike(self.centre)

    def embedding(self, truth: Masses | None) -> Embedding:
        inner = self.inner.embedding(None)
        origin = inner(self.centre)
        return lambda point: combined((_ONE, inner(point)), (-_ONE, origin))

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        reason = f"Mass at the centre, {exact_text(self.centre)}, counts for nothing."
        own = (holds(reason, theorems.CENTRING),) * (self.centre in points)
        return own + self.inner.blind_spots(list(dict.fromkeys([*points, self.centre])))

    def regions(self) -> list[Region]:
        return [only(self.centre), *self.inner.regions()]

    def defined_on(self) -> Region:
        inner = self.inner.defined_on()
        return NOWHERE if inner.contains(self.centre) is False else inner


@attrs.frozen(eq=False, slots=False)
class Weighted(Edit):
    """An edit that involves a weight."""

    weight: WeightModel

    def _on_support(self, view: MeasureAssumptions, **changes: bool) -> MeasureAssumptions:
        return view.through(lambda region: region & self.weight.support, **changes)

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        seen = [point for point in points if self.weight.support.contains(point) is not False]
        unseen = " and ".join(exact_text(point) for point in points if point not in seen)
        own = (stated(self.weight.source, f"is 0 at {unseen}"),) if unseen else ()
        return own + (self.inner.blind_spots(seen) if seen else ())

    def regions(self) -> list[Region]:
        return [*self.weight.regions, *self.inner.regions()]

    def defined_on(self) -> Region:
        return self.weight.domain & self.inner.defined_on()

    def missing_facts(self) -> tuple[Verdict, ...]:
        return self.weight.missing_facts + self.inner.missing_facts()

    def is_plain(self) -> bool:
        return self.weight.plain and self.inner.is_plain()


@attrs.frozen(eq=False, slots=False)
class RescaledTerm(Weighted):
    """Vertical rescaling: Definition 6, and Propositions 6 and 7."""

    def proper(self, view: MeasureAssumptions) -> Verdict:
        reason = f"Rescaled by {self.weight}, a negative definite kernel has a proper score."
        inner = self.inner.proper(self._on_support(view, balanced=False))
        return granted(reason, theorems.THEOREM_1, inner)

    def knowledge(self, view: MeasureAssumptions) -> Identified:
        support = self.weight.support
        inner = self.inner.knowledge(self._on_support(view, balanced=False))
        masses = tuple(mass & support for mass in inner.masses)
        rule = theorems.PROPOSITION_6 if support == EVERYWHERE else theorems.PROPOSITION_7
        if any(isinstance(part, CentredTerm) for part in self.inner.walk()):
            rule = theorems.CENTRING  # no centred kernel is integrally strict, as those two require
        known = Identified(inner.points & support, (), masses, inner.why).because(
            f"Rescaling loses nothing where {self.weight} is positive.", rule, *self.weight.assumed
        )
        if not view.balanced:
            return known
        return known.closed(view, EVERYWHERE if view.reaches(~support) else support)

    def alike(self, point: Point | None) -> Region:
        null = self.null()
        if point is None or null.contains(point):
            return null
        certain = self.weight.certain
        return self.inner.alike(point) & certain if certain.contains(point) else NOWHERE

    def why_alike(self) -> tuple[Verdict, ...]:
        reason = f"The rescaled score sees a forecast only where {self.weight} is positive."
        return (
            holds(reason, theorems.DEFINITION_6, *self.weight.assumed, *self.inner.why_alike()),
        )

    def null(self) -> Region:
        return ~self.weight.support | self.inner.null()

    def embedding(self, truth: Masses | None) -> Embedding:
        inner = self.inner.embedding(None)
        return lambda point: combined((w, inner(point))) if (w := self.weight.value(point)) else {}


@attrs.frozen(eq=False, slots=False)
class Powered(Edit):
    """ρ^α for α < 1."""

    alpha: float
    #: That the diagonal is zero, where the user says so.
    assumed: tuple[Verdict, ...]

    def proper(self, view: MeasureAssumptions) -> Verdict:
        reason = f"The power {self.alpha:g} of a zero-diagonal kernel is again a kernel."
        return granted(reason, theorems.POWERS, self.inner.proper(view), *self.assumed)

    def knowledge(self, view: MeasureAssumptions) -> Identified:
        known = self.inner.knowledge(attrs.evolve(view, powered=True))
        if known.laws[1:] and known.points != EVERYWHERE and not Affine.together(known.laws).folds:
            reason = f"The power {self.alpha:g} joins terms that together see every direction."
            return attrs.evolve(known, points=EVERYWHERE).because(
                reason, theorems.ROOTS, *self.assumed
            )
        reason = f"The power {self.alpha:g} loses nothing, and makes a squared distance strict."
        return known.because(reason, theorems.POWERS, *self.assumed)

    def alike(self, point: Point | None) -> Region:
        return self.inner.alike(point)

    def unit(self) -> float:
        return float(self.inner.unit() ** self.alpha)

    def embedding(self, truth: Masses | None) -> Embedding:
        inner = self.inner.embedding(None)
        return lambda point: {frozenset(inner(point).items()): _ONE}

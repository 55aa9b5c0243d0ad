"""The innermost terms: a kernel, each score that has no kernel, and a user's own score."""

from collections.abc import Callable, Hashable
from fractions import Fraction
from functools import cached_property
from itertools import combinations_with_replacement, pairwise
from typing import Any

import attrs

from kernscore.theory._geometry.maps import Move
from kernscore.theory._geometry.numbers import Point, compare
from kernscore.theory._geometry.polytopes import Span
from kernscore.theory._geometry.region_queries import intervals, is_empty
from kernscore.theory._geometry.regions import EVERYWHERE, NOWHERE, Region, interval
from kernscore.theory._rules import theorems
from kernscore.theory._rules.identification import Identified, MeasureAssumptions
from kernscore.theory._rules.part_models import WeightModel, stated, undeclared
from kernscore.theory._rules.term import MOST_SPANNED, Embedding, Features, Masses, Term, granted
from kernscore.theory.verdict import Verdict, holds, unknown

#: Each fact about a kernel, in words, with the stronger facts that imply it.
KERNEL_FACTS = {
    "conditionally_negative_definite": (
        "conditionally negative definite",
        ("negative_definite", "characteristic", "integrally_strict"),
    ),
    "negative_definite": ("negative definite", ("integrally_strict",)),
    "zero_diagonal": ("zero on the diagonal", ()),
    "characteristic": ("characteristic", ("integrally_strict",)),
    "integrally_strict": ("integrally strict", ()),
}


def kernel_fact(kernel: Any, name: str) -> Verdict:
    """A fact that a kernel states, or that a stronger one implies."""
    words, stronger = KERNEL_FACTS[name]
    for fact in (name, *stronger):
        if getattr(kernel, fact):
            implied = "" if fact == name else f", and so {words}"
            return stated(kernel, f"is {KERNEL_FACTS[fact][0]}{implied}", fact)
    if not kernel._custom:  # there is nothing for the user to declare
        return unknown(f"{kernel} is not {words}, and no rule shows that this use of it is.")
    return undeclared(kernel, f"be {words}", name)


def finite_moment(order: float) -> str:
    """The condition under which a kernel that grows like a power has a score."""
    return "a finite first moment" if order == 1 else f"a finite moment of order {order:g}"


@attrs.frozen(eq=False, slots=False)
class KernelLeaf(Term):
    """A kernel with no edit in it."""

    kernel: Any
    #: Equal for kernels that are equal as functions.
    key: Hashable
    #: What distributions need for its score to exist.
    moment: str | None = None
    #: For a kernel that is not characteristic: what it sees, in words and as exact features.
    sees: str | None = None
    features: Embedding | None = None
    #: Whether it is ‖x − x′‖², which a power makes strict. That ρ(x, x′) > 0 for all distinct
    #: points is not enough: under 1{x ≠ x′} and its powers, all continuous distributions tie.
    squared: bool = False
    #: The points that it cannot tell from a given one.
    ignores: Callable[[Point | None], Region] | None = None
    #: Shifts that lead to its ties, where a search would not come upon them.
    shifts: tuple[Move, ...] = ()

    def moves(self, point: Point) -> list[Move]:
        return list(self.shifts)

    def proper(self, view: MeasureAssumptions) -> Verdict:
        if not view.balanced:
            return kernel_fact(self.kernel, "negative_definite")
        fact = kernel_fact(self.kernel, "conditionally_negative_definite")
        return granted(f"The score of {self.kernel} is proper.", theorems.THEOREM_1, fact)

    def knowledge(self, view: MeasureAssumptions) -> Identified:
        fact = kernel_fact(self.kernel, "characteristic" if view.balanced else "integrally_strict")
        if fact.status != "holds" and view.powered and self.squared:
            fact = stated(self.kernel, "is a squared distance")
        return Identified(EVERYWHERE, why=(fact,)) if fact.status == "holds" else Identified()

    def alike(self, point: Point | None) -> Region:
        return NOWHERE if self.ignores is None else self.ignores(point)

    def why_alike(self) -> tuple[Verdict, ...]:
        return () if self.ignores is None else self.blind_spots([])

    def embedding(self, truth: Masses | None) -> Embedding:
        return self.features or super().embedding(truth)

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        return () if self.sees is None else (stated(self.kernel, f"sees only {self.sees}"),)

    def scope(self) -> list[str]:
        return [] if self.moment is None else [self.moment]

    def missing_facts(self) -> tuple[Verdict, ...]:
        if not self.kernel._custom:
            return ()
        wanted = ["characteristic", *["integrally_strict"] * bool(self.kernel.negative_definite)]
        facts = (kernel_fact(self.kernel, name) for name in wanted)
        return tuple(fact for fact in facts if fact.status != "holds")

    def is_plain(self) -> bool:
        return self.ignores is None and not self.shifts


@attrs.frozen(eq=False, slots=False)
class BinaryTerm(Term):
    """A strictly proper score of the probability E w(X)."""

    weight: WeightModel
    key: Hashable

    def proper(self, view: MeasureAssumptions) -> Verdict:
        if not view.balanced:
            return unknown("The kernel of a binary score is not negative definite: centre it.")
        return holds(f"The binary score of {self.weight} is proper.", theorems.BINARY)

    def knowledge(self, view: MeasureAssumptions) -> Identified:
        if not view.balanced:
            return Identified()
        reason = f"The binary score identifies the mean of {self.weight}."
        why = holds(reason, theorems.BINARY, *self.weight.assumed)
        return Identified(masses=(self.weight.support, ~self.weight.certain), why=(why,))

    def alike(self, point: Point | None) -> Region:
        if point is None or self.weight.support.contains(point) is False:
            return ~self.weight.support
        return self.weight.certain if self.weight.certain.contains(point) else NOWHERE

    def why_alike(self) -> tuple[Verdict, ...]:
        reason = f"The binary score sees only the mean of {self.weight}."
        return (holds(reason, theorems.BINARY, *self.weight.assumed),)

    def embedding(self, truth: Masses | None) -> Embedding:
        return lambda point: {"w": value} if (value := self.weight.value(point)) else {}

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        return self.why_alike()

    def regions(self) -> list[Region]:
        return self.weight.regions

    def defined_on(self) -> Region:
        return self.weight.domain

    def missing_facts(self) -> tuple[Verdict, ...]:
        return self.weight.missing_facts

    def is_plain(self) -> bool:
        return self.weight.plain


@attrs.frozen(eq=False, slots=False)
class QuantileTerm(Term):
    """The quantile form of the CRPS, with a weight on the level."""

    weight: WeightModel
    key: Hashable = "quantiles"

    @cached_property
    def _ignored(self) -> list[Span] | None:
        """The intervals of levels that have no weight."""
        return intervals(interval(0, 0.0, 1.0) - self.weight.support)

    def proper(self, view: MeasureAssumptions) -> Verdict:
        reason = f"Each level's quantile score is proper, and {self.weight} is not negative."
        return holds(reason, theorems.PROPOSITION_1)

    def knowledge(self, view: MeasureAssumptions) -> Identified:
        if self._ignored != []:
            return Identified()
        reason = f"{self.weight} is positive at almost every level."
        return Identified(
            EVERYWHERE, why=(holds(reason, theorems.QUANTILES, *self.weight.assumed),)
        )

    def alike(self, point: Point | None) -> Region:
        idle = is_empty(interval(0, 0.0, 1.0, strict=True) & self.weight.support)
        return EVERYWHERE if idle or self._ignored == [Span(0.0, 1.0)] else NOWHERE

    def embedding(self, truth: Masses | None) -> Embedding:
        if truth is None or not self._ignored:
            return super().embedding(truth)
        # Mass may cross a gap between the truth's points if the level there has no weight. So the
        # points fall into blocks, and only the mass of each block counts.
        atoms, level, block = sorted(truth), Fraction(0), 0
        blocks, gaps = [], [0 if self._ignores(level) else None]
        for atom in atoms:
            blocks.append(block)
            level += truth[atom]
            gaps.append(block if self._ignores(level) else None)
            block += gaps[-1] is None

        def embed(point: Point) -> dict[Hashable, Fraction]:
            passed = sum(compare(atom[0], point[0]) < 0 for atom in atoms)
            key = blocks[passed] if point in truth else gaps[passed]
            return {point if key is None else key: Fraction(1)}

        return embed

    def _ignores(self, level: Fraction) -> bool:
        return any(
            (low < level or low == 0) and (level < high or high == 1)
            for low, high, *_ in self._ignored or ()
        )

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        reason = f"The score sees only the quantiles at levels where {self.weight} is positive."
        return (holds(reason, theorems.QUANTILES),) if self._ignored else ()

    def levels(self) -> list[Fraction]:
        return [(Fraction(low) + Fraction(high)) / 2 for low, high, *_ in self._ignored or ()]

    def scope(self) -> list[str]:
        return [finite_moment(1)]

    def missing_facts(self) -> tuple[Verdict, ...]:
        return self.weight.missing_facts


#: They stand in for the levels of a forecast that the theory does not see.
HUB_LEVELS = (0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99)


@attrs.frozen(eq=False, slots=False)
class DiscreteLevelsTerm(QuantileTerm):
    """The same at a few levels alone."""

    at: tuple[float, ...] = ()
    #: Whether those are the score's own. If not, they serve only for counterexamples.
    given: bool = True

    @cached_property
    def _seen(self) -> list[float]:
        return [level for level in self.at if self.weight.support.contains((level,)) is not False]

    @cached_property
    def _ignored(self) -> list[Span]:
        return [Span(*ends) for ends in pairwise(sorted({0.0, *self._seen, 1.0}))]

    def proper(self, view: MeasureAssumptions) -> Verdict:
        reason = "The quantile at each level has the best expected score at that level."
        return holds(reason, theorems.QUANTILE_SCORE)

    def knowledge(self, view: MeasureAssumptions) -> Identified:
        return Identified()

    def alike(self, point: Point | None) -> Region:
        idle = (
            not self._seen if self.given else is_empty(interval(0, 0.0, 1.0) & self.weight.support)
        )
        return EVERYWHERE if idle else NOWHERE

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        return (holds("The score sees only the quantiles at its levels.", theorems.QUANTILE_SCORE),)


@attrs.frozen(eq=False, slots=False)
class Logarithmic(Term):
    """The logarithmic score. A counterexample's distributions have masses for their densities."""

    key: Hashable = "logarithm"

    def proper(self, view: MeasureAssumptions) -> Verdict:
        return holds("Its divergence is that of Kullback and Leibler.", theorems.LOGARITHM)

    def knowledge(self, view: MeasureAssumptions) -> Identified:
        reason = "That divergence is 0 only for equal densities."
        return Identified(EVERYWHERE, why=(holds(reason, theorems.LOGARITHM),))

    def scope(self) -> list[str]:
        return ["densities for one common measure (the same atoms)", "a finite entropy"]


@attrs.frozen(eq=False, slots=False)
class TwoMoments(Term):
    """The Dawid–Sebastiani score."""

    key: Hashable = "two moments"

    def proper(self, view: MeasureAssumptions) -> Verdict:
        reason = "The true mean and covariance have the best expected score."
        return holds(reason, theorems.TWO_MOMENTS)

    def embedding(self, truth: Masses | None) -> Embedding:
        def embed(point: Point) -> Features:
            if len(point) > MOST_SPANNED:
                return {point: Fraction(1)}
            pairs = combinations_with_replacement(enumerate(Fraction(x) for x in (1.0, *point)), 2)
            return {(i, j): a * b for (i, a), (j, b) in pairs if a and b}

        return embed

    def moves(self, point: Point) -> list[Move]:
        return [{0: 1.0}]  # four points on a line have a dependence

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        return (holds("The score sees only the mean and the covariance.", theorems.TWO_MOMENTS),)

    def scope(self) -> list[str]:
        return [finite_moment(2), "E (X − μ)(X − μ)ᵀ of full rank"]

    def needs_spread(self) -> bool:
        return True


@attrs.frozen(eq=False, slots=False)
class CustomScore(Term):
    """A user's score, of which we know only what they declare."""

    score: Any
    declared: tuple[str, ...]

    def __attrs_post_init__(self) -> None:
        if isinstance(self.declared, str) or {*self.declared} - {"proper", "strictly_proper"}:
            raise ValueError(
                f"{type(self.score).__name__}.declared_properties is {self.declared!r}. Make it "
                "('proper',) or ('strictly_proper',): the other properties depend on a weight."
            )

    @property
    def key(self) -> Hashable:
        return self.score

    def proper(self, view: MeasureAssumptions) -> Verdict:
        if "proper" in self.declared or "strictly_proper" in self.declared:
            return stated(self.score, "is proper")
        return self._lacking("proper")

    def knowledge(self, view: MeasureAssumptions) -> Identified:
        if "strictly_proper" not in self.declared:
            return Identified()
        return Identified(EVERYWHERE, why=(stated(self.score, "is strictly proper"),))

    def scope(self) -> list[str]:
        return [f"a finite {self.score}"]

    def missing_facts(self) -> tuple[Verdict, ...]:
        return () if "strictly_proper" in self.declared else (self._lacking("strictly_proper"),)

    def _lacking(self, name: str) -> Verdict:
        return unknown(
            f"{self.score} is not known to be {name.replace('_', ' ')}: if it is so, put {name!r} "
            "in its declared_properties."
        )

"""The leaves of a tree of terms: a kernel, each score with no kernel, and a user's own score."""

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
from kernscore.theory._rules.term import (
    MOST_SPANNED,
    Embedding,
    Features,
    Masses,
    Term,
    holds_if_premises_hold,
)
from kernscore.theory.verdict import Verdict, holds, unknown

#: For each attribute that states a fact about a kernel: the fact in words, and the attributes of
#: the stronger facts that imply it.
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
    """Return a verdict on whether a kernel has the property `name`, a key of `KERNEL_FACTS`.

    It holds if the kernel declares that property or a stronger one, and is unknown otherwise.
    """
    words, stronger = KERNEL_FACTS[name]
    for fact in (name, *stronger):
        if getattr(kernel, fact):
            implied = "" if fact == name else f", and so {words}"
            return stated(kernel, f"is {KERNEL_FACTS[fact][0]}{implied}", fact)
    if (
        not kernel._traits.user_defined
    ):  # The kernel is built in, so the user has nothing to declare.
        return unknown(f"{kernel} is not {words}, and no rule shows that this use of it is.")
    return undeclared(kernel, f"be {words}", name)


def finite_moment(order: float) -> str:
    """Return the phrase for a finite moment of this order, such as "a finite first moment"."""
    return "a finite first moment" if order == 1 else f"a finite moment of order {order:g}"


@attrs.frozen(eq=False, slots=False)
class KernelLeaf(Term):
    """The term of a basic kernel, with no chain, weight, centre or power applied to it."""

    kernel: Any
    #: A value that is equal for two kernels if they are the same function.
    key: Hashable
    #: The condition, in words, that a distribution must meet to have a score, if there is one.
    moment: str | None = None
    #: For a kernel that is not characteristic, `sees` says in words what the score depends on, and
    #: `features` gives that as an exact feature map.
    sees: str | None = None
    features: Embedding | None = None
    #: Whether the kernel is ‖x − x′‖², whose score a power below 1 makes strictly proper. That ρ(x,
    #: x′) > 0 for all distinct points is not enough: under 1{x ≠ x′} and its powers, all continuous
    #: distributions tie.
    squared: bool = False
    #: A function that returns the points that the kernel cannot tell from a given point.
    ignores: Callable[[Point | None], Region] | None = None
    #: Shifts of a point that lead to ties which a random search would not find.
    shifts: tuple[Move, ...] = ()

    def moves(self, point: Point) -> list[Move]:
        """Return the kernel's fixed list of shifts that lead to ties, whatever the point."""
        return list(self.shifts)

    def proper(self, measure: MeasureAssumptions) -> Verdict:
        """Return a verdict that the score is proper if ρ is conditionally negative definite.

        If `measure` need not have total mass zero, return the verdict on negative definiteness.
        """
        if not measure.balanced:
            return kernel_fact(self.kernel, "negative_definite")
        fact = kernel_fact(self.kernel, "conditionally_negative_definite")
        return holds_if_premises_hold(
            f"The score of {self.kernel} is proper.", theorems.THEOREM_1, fact
        )

    def knowledge(self, measure: MeasureAssumptions) -> Identified:
        """Return that the whole distribution is identified if the kernel is strict, else nothing.

        Strict means characteristic, or integrally strict if `measure` need not have total mass
        zero. A squared distance under a power below 1 also counts.
        """
        fact = kernel_fact(
            self.kernel, "characteristic" if measure.balanced else "integrally_strict"
        )
        if fact.status != "holds" and measure.powered and self.squared:
            fact = stated(self.kernel, "is a squared distance")
        return Identified(EVERYWHERE, why=(fact,)) if fact.status == "holds" else Identified()

    def alike(self, point: Point | None) -> Region:
        """Return the outcomes that the kernel cannot tell from `point`, if any are known."""
        return NOWHERE if self.ignores is None else self.ignores(point)

    def why_alike(self) -> tuple[Verdict, ...]:
        """Return the fact that explains why the kernel cannot tell some points apart, if any."""
        return () if self.ignores is None else self.blind_spots([])

    def embedding(self, truth: Masses | None) -> Embedding:
        """Return the kernel's own feature map or, if it has none, the indicator of each point."""
        return self.features or super().embedding(truth)

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        """Return a verdict that says what little the kernel depends on, or () if none is known."""
        return () if self.sees is None else (stated(self.kernel, f"sees only {self.sees}"),)

    def scope(self) -> list[str]:
        """Return the kernel's moment condition in words, as a list of at most one item."""
        return [] if self.moment is None else [self.moment]

    def missing_facts(self) -> tuple[Verdict, ...]:
        """Return an "unknown" verdict for each strictness that a custom kernel has not declared."""
        if not self.kernel._traits.user_defined:
            return ()
        wanted = ["characteristic", *["integrally_strict"] * bool(self.kernel.negative_definite)]
        facts = (kernel_fact(self.kernel, name) for name in wanted)
        return tuple(fact for fact in facts if fact.status != "holds")

    def is_plain(self) -> bool:
        """Return whether the kernel's properties depend only on the order of parameter values.

        This is False if it has points that it cannot tell apart, or shifts that lead to ties.
        """
        return self.ignores is None and not self.shifts


@attrs.frozen(eq=False, slots=False)
class BinaryTerm(Term):
    """The term of a strictly proper binary score, such as Brier's, of the probability E w(X)."""

    weight: WeightModel
    #: A value that names the binary scoring rule, for comparing two scores.
    key: Hashable

    def proper(self, measure: MeasureAssumptions) -> Verdict:
        """Return a verdict that the binary score is proper.

        The verdict is unknown if `measure` need not have total mass zero, because the kernel is not
        negative definite.
        """
        if not measure.balanced:
            return unknown("The kernel of a binary score is not negative definite: centre it.")
        return holds(f"The binary score of {self.weight} is proper.", theorems.BINARY)

    def knowledge(self, measure: MeasureAssumptions) -> Identified:
        """Return that the means of w and 1 − w are identified, if `measure` has total mass zero."""
        if not measure.balanced:
            return Identified()
        reason = f"The binary score identifies the mean of {self.weight}."
        why = holds(reason, theorems.BINARY, *self.weight.assumed)
        return Identified(masses=(self.weight.support, ~self.weight.certain), why=(why,))

    def alike(self, point: Point | None) -> Region:
        """Return the outcomes that have the same weight as `point`, if that weight is 0 or 1.

        A `point` of None counts as having weight 0. For other weights, the region is empty.
        """
        if point is None or self.weight.support.contains(point) is False:
            return ~self.weight.support
        return self.weight.certain if self.weight.certain.contains(point) else NOWHERE

    def why_alike(self) -> tuple[Verdict, ...]:
        """Return the proof step that says the binary score depends only on the mean weight."""
        reason = f"The binary score sees only the mean of {self.weight}."
        return (holds(reason, theorems.BINARY, *self.weight.assumed),)

    def embedding(self, truth: Masses | None) -> Embedding:
        """Return a map from a point to a single feature, which is the weight at that point."""
        return lambda point: {"w": value} if (value := self.weight.value(point)) else {}

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        """Return the reason for any tie: the binary score depends only on the mean weight."""
        return self.why_alike()

    def regions(self) -> list[Region]:
        """Return the regions at whose boundaries the weight changes behaviour."""
        return self.weight.regions

    def defined_on(self) -> Region:
        """Return the region of outcomes on which the weight is defined."""
        return self.weight.domain

    def missing_facts(self) -> tuple[Verdict, ...]:
        """Return an "unknown" verdict for each fact that is missing about the weight."""
        return self.weight.missing_facts

    def is_plain(self) -> bool:
        """Return whether the term's properties depend only on the order of its parameters."""
        return self.weight.plain


@attrs.frozen(eq=False, slots=False)
class QuantileTerm(Term):
    """The term of the CRPS as an integral of quantile scores, with a weight on the level."""

    weight: WeightModel
    key: Hashable = "quantiles"

    @cached_property
    def _ignored(self) -> list[Span] | None:
        """The intervals of quantile levels that have zero weight, or None if they are not known."""
        return intervals(interval(0, 0.0, 1.0) - self.weight.support)

    def proper(self, measure: MeasureAssumptions) -> Verdict:
        """Return a verdict that the quantile-weighted score is proper, as it is for any weight."""
        reason = f"Each level's quantile score is proper, and {self.weight} is not negative."
        return holds(reason, theorems.PROPOSITION_1)

    def knowledge(self, measure: MeasureAssumptions) -> Identified:
        """Return that the whole distribution is identified if almost every level has weight.

        Otherwise return that nothing is identified.
        """
        if self._ignored != []:
            return Identified()
        reason = f"{self.weight} is positive at almost every level."
        return Identified(
            EVERYWHERE, why=(holds(reason, theorems.QUANTILES, *self.weight.assumed),)
        )

    def alike(self, point: Point | None) -> Region:
        """Return the outcomes that look alike: all if the levels have no weight, otherwise none."""
        idle = is_empty(interval(0, 0.0, 1.0, strict=True) & self.weight.support)
        return EVERYWHERE if idle or self._ignored == [Span(0.0, 1.0)] else NOWHERE

    def embedding(self, truth: Masses | None) -> Embedding:
        """Return a feature map under which mass can move freely at levels that have no weight.

        The points of `truth` are grouped into blocks, and a point's feature is the indicator of its
        block. With no `truth`, or no ignored levels, each point has its own indicator.
        """
        if truth is None or not self._ignored:
            return super().embedding(truth)
        # Mass may cross the gap between two of the truth's points if the cumulative probability
        # there is a level with no weight. Points joined by such gaps form a block, and only the
        # total mass of each block affects the score.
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
        """Return whether a quantile level lies inside an interval of levels with zero weight.

        The ends of an interval do not count, unless they are 0 or 1.
        """
        return any(
            (low < level or low == 0) and (level < high or high == 1)
            for low, high, *_ in self._ignored or ()
        )

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        """Return a verdict that levels with no weight are ignored, or () if there are none."""
        reason = f"The score sees only the quantiles at levels where {self.weight} is positive."
        return (holds(reason, theorems.QUANTILES),) if self._ignored else ()

    def levels(self) -> list[Fraction]:
        """Return the midpoint of each interval of quantile levels that has zero weight."""
        return [(Fraction(low) + Fraction(high)) / 2 for low, high, *_ in self._ignored or ()]

    def scope(self) -> list[str]:
        """Return the one condition on distributions, in words: a finite first moment."""
        return [finite_moment(1)]

    def missing_facts(self) -> tuple[Verdict, ...]:
        """Return an "unknown" verdict for each fact that is missing about the weight on levels."""
        return self.weight.missing_facts


#: The 23 quantile levels that forecast hubs use. Counterexamples use them for a score that takes
#: its levels from the forecast, since a proof has no forecast to take them from.
HUB_LEVELS = (0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99)


@attrs.frozen(eq=False, slots=False)
class DiscreteLevelsTerm(QuantileTerm):
    """The term of a weighted sum of quantile scores at finitely many levels."""

    #: The quantile levels.
    at: tuple[float, ...] = ()
    #: Whether the score itself fixes those levels. If not, they serve only for counterexamples.
    given: bool = True

    @cached_property
    def _weighted_levels(self) -> list[float]:
        """The quantile levels, among those in `at`, whose weight may be positive."""
        return [level for level in self.at if self.weight.support.contains((level,)) is not False]

    @cached_property
    def _ignored(self) -> list[Span]:
        """The intervals into which the levels with weight cut [0, 1], which the score ignores."""
        return [Span(*ends) for ends in pairwise(sorted({0.0, *self._weighted_levels, 1.0}))]

    def proper(self, measure: MeasureAssumptions) -> Verdict:
        """Return a verdict that the score is proper, as every sum of quantile scores is."""
        reason = "The quantile at each level has the best expected score at that level."
        return holds(reason, theorems.QUANTILE_SCORE)

    def knowledge(self, measure: MeasureAssumptions) -> Identified:
        """Return that nothing is identified, as a few quantiles fix no part of a distribution."""
        return Identified()

    def alike(self, point: Point | None) -> Region:
        """Return the outcomes that look alike: all if no level has weight, otherwise none."""
        idle = (
            not self._weighted_levels
            if self.given
            else is_empty(interval(0, 0.0, 1.0) & self.weight.support)
        )
        return EVERYWHERE if idle else NOWHERE

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        """Return the reason for any tie: the score depends only on the quantiles at its levels."""
        return (holds("The score sees only the quantiles at its levels.", theorems.QUANTILE_SCORE),)


@attrs.frozen(eq=False, slots=False)
class Logarithmic(Term):
    """The term of the logarithmic score.

    In a counterexample, the probability masses of the discrete distributions serve as densities.
    """

    key: Hashable = "logarithm"

    def proper(self, measure: MeasureAssumptions) -> Verdict:
        """Return a verdict that the logarithmic score is proper."""
        return holds("Its divergence is that of Kullback and Leibler.", theorems.LOGARITHM)

    def knowledge(self, measure: MeasureAssumptions) -> Identified:
        """Return that the logarithmic score identifies the whole distribution."""
        reason = "That divergence is 0 only for equal densities."
        return Identified(EVERYWHERE, why=(holds(reason, theorems.LOGARITHM),))

    def scope(self) -> list[str]:
        """Return the conditions, in words: densities for one measure, and a finite entropy."""
        return ["densities for one common measure (the same atoms)", "a finite entropy"]


@attrs.frozen(eq=False, slots=False)
class TwoMoments(Term):
    """The term of the Dawid–Sebastiani score, which depends only on the mean and covariance."""

    key: Hashable = "two moments"

    def proper(self, measure: MeasureAssumptions) -> Verdict:
        """Return a verdict that the Dawid–Sebastiani score is proper."""
        reason = "The true mean and covariance have the best expected score."
        return holds(reason, theorems.TWO_MOMENTS)

    def embedding(self, truth: Masses | None) -> Embedding:
        """Return a map from a point to a constant, its components and their pairwise products.

        A point with more than `MOST_SPANNED` components gets its own indicator instead.
        """

        def embed(point: Point) -> Features:
            if len(point) > MOST_SPANNED:
                return {point: Fraction(1)}
            pairs = combinations_with_replacement(enumerate(Fraction(x) for x in (1.0, *point)), 2)
            return {(i, j): a * b for (i, a), (j, b) in pairs if a and b}

        return embed

    def moves(self, point: Point) -> list[Move]:
        """Return one unit shift along the first axis, from which the search builds a tie."""
        return [{0: 1.0}]  # The features of any four points on a line are linearly dependent.

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        """Return the reason for any tie: the score depends only on the mean and the covariance."""
        return (holds("The score sees only the mean and the covariance.", theorems.TWO_MOMENTS),)

    def scope(self) -> list[str]:
        """Return the conditions, in words: a finite second moment and a full-rank covariance."""
        return [finite_moment(2), "E (X − μ)(X − μ)ᵀ of full rank"]

    def needs_spread(self) -> bool:
        """Return True, because a point mass has a singular covariance and so has no score."""
        return True


@attrs.frozen(eq=False, slots=False)
class CustomScore(Term):
    """The term of a user's own score, about which only its declared properties are known."""

    score: Any
    declared: tuple[str, ...]

    def __attrs_post_init__(self) -> None:
        """Raise ValueError unless `declared` lists only "proper" or "strictly_proper"."""
        if isinstance(self.declared, str) or {*self.declared} - {"proper", "strictly_proper"}:
            raise ValueError(
                f"{type(self.score).__name__}.declared_properties is {self.declared!r}. Make it "
                "('proper',) or ('strictly_proper',): the other properties depend on a weight."
            )

    @property
    def key(self) -> Hashable:
        """The user's score itself, by which two terms are compared for equivalence."""
        return self.score

    def proper(self, measure: MeasureAssumptions) -> Verdict:
        """Return a verdict that holds by assumption if the user declared the score proper.

        Declaring it strictly proper also counts. Otherwise the verdict is unknown.
        """
        if "proper" in self.declared or "strictly_proper" in self.declared:
            return stated(self.score, "is proper")
        return self._undeclared_verdict("proper")

    def knowledge(self, measure: MeasureAssumptions) -> Identified:
        """Return that all is identified if the score is declared strictly proper, else nothing."""
        if "strictly_proper" not in self.declared:
            return Identified()
        return Identified(EVERYWHERE, why=(stated(self.score, "is strictly proper"),))

    def scope(self) -> list[str]:
        """Return the one condition on distributions, in words: that the score is finite."""
        return [f"a finite {self.score}"]

    def missing_facts(self) -> tuple[Verdict, ...]:
        """Return an "unknown" verdict on strict propriety, or () if the user has declared it."""
        return (
            ()
            if "strictly_proper" in self.declared
            else (self._undeclared_verdict("strictly_proper"),)
        )

    def _undeclared_verdict(self, name: str) -> Verdict:
        """Return an "unknown" verdict that tells the user how to declare the property `name`."""
        return unknown(
            f"{self.score} is not known to be {name.replace('_', ' ')}: if it is so, put {name!r} "
            "in its declared_properties."
        )

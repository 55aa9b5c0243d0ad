"""A score, for one case and one dimension, as the rules see it: edits of a measure around leaves.

Each kind of term answers the same few questions from the answers of the terms inside it, so each
result of the theory is written once, and applies however deeply it is nested.
"""

from collections.abc import Callable, Hashable, Iterator
from fractions import Fraction
from itertools import product
from typing import Any, TypeAlias

import attrs

from kernscore.theory._geometry.maps import Move
from kernscore.theory._geometry.numbers import Point
from kernscore.theory._geometry.regions import EVERYWHERE, NOWHERE, Region, all_of, any_of, only
from kernscore.theory._rules import theorems
from kernscore.theory._rules.identification import Identified, MeasureAssumptions
from kernscore.theory.verdict import Rule, Status, Verdict, holds, unknown

#: A sparse vector φ(z). If P − Q gives φ a mean of zero, then P scores just as Q does.
Features: TypeAlias = dict[Hashable, Fraction]
Embedding: TypeAlias = Callable[[Point], Features]
#: Masses on a few points.
Masses: TypeAlias = dict[Point, Fraction]

#: The most components for which we seek a counterexample with a covariance of full rank.
MOST_SPANNED = 64
_MOST_FEATURES = 32


class Term:
    """The questions, with the answers that are safe for any score."""

    def proper(self, view: MeasureAssumptions) -> Verdict:
        """Holds or unknown. For a measure that is not balanced: is the kernel negative definite?"""
        raise NotImplementedError

    def knowledge(self, view: MeasureAssumptions) -> Identified:
        """What it identifies, given that it is proper."""
        return Identified()

    def alike(self, point: Point | None) -> Region:
        """A set among whose points, and this one, a forecast may move mass with no effect."""
        return NOWHERE

    def alike_sets(self, points: list[Point]) -> list[Region]:
        """Sets within each of which it ignores how mass is spread: one, and one for each point."""
        return [self.alike(None), *(self.alike(z) | only(z) for z in points)]

    def why_alike(self) -> tuple[Verdict, ...]:
        """The steps behind `alike`."""
        return sum((part.why_alike() for part in self.parts()), ())

    def null(self) -> Region:
        """A set on which mass, of any amount, has no effect."""
        return NOWHERE

    def conditioning(self) -> Region | None:
        """A set such that the score sees a forecast only as conditioned on it."""
        return None

    def outcomes(self) -> Region:
        """A set of observations off which the score is 0."""
        return EVERYWHERE

    def embedding(self, truth: Masses | None) -> Embedding:
        """Features that are exact. Given a truth, they need hold only for forecasts near it."""
        return lambda point: {point: Fraction(1)}

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        """Why it might not tell apart two distributions on these points."""
        return sum((part.blind_spots(points) for part in self.parts()), ())

    def regions(self) -> list[Region]:
        """Sets on whose edges something happens."""
        return [region for part in self.parts() for region in part.regions()]

    def domains(self, enough: bool) -> list[Region]:
        """Sets on each of which a forecast needs mass; or, with `enough`, such that that suffices.

        The two differ only where there are too many to list.
        """
        return [region for part in self.parts() for region in part.domains(enough)]

    def defined_on(self) -> Region:
        """The outcomes that its chains take."""
        return all_of(part.defined_on() for part in self.parts())

    def needs_spread(self) -> bool:
        """Whether a point mass has no score."""
        return any(part.needs_spread() for part in self.parts())

    def moves(self, point: Point) -> list[Move]:
        """Shifts from a point, such that each of its terms may be blind to one."""
        return [move for part in self.parts() for move in part.moves(point)]

    def with_squares(self) -> "Term":
        """A kernel's term, with features that fix the mean of its diagonal in feature space too."""
        return _WithSquares(self)

    def scope(self) -> list[str]:
        """What distributions must have."""
        return [condition for part in self.parts() for condition in part.scope()]

    def missing_facts(self) -> tuple[Verdict, ...]:
        """Facts that the user has not declared."""
        return sum((part.missing_facts() for part in self.parts()), ())

    def is_plain(self) -> bool:
        """Whether its properties depend on its parameters only through their order."""
        return all(part.is_plain() for part in self.parts())

    def unit(self) -> float:
        """The factor that its values carry, and so their rounding errors too."""
        return max((part.unit() for part in self.parts()), default=1.0)

    def levels(self) -> list[Fraction]:
        """Cumulative probabilities near which it ignores a change."""
        return [level for part in self.parts() for level in part.levels()]

    def parts(self) -> tuple["Term", ...]:
        return ()

    def walk(self) -> Iterator["Term"]:
        yield self
        for part in self.parts():
            yield from part.walk()

    def with_leaves(self, change: Callable[["Term"], "Term"]) -> "Term":
        """A copy with each leaf changed."""
        return change(self)


@attrs.frozen(eq=False, slots=False)
class Edit(Term):
    """A term that has one other inside it."""

    inner: Term

    def parts(self) -> tuple[Term, ...]:
        return (self.inner,)

    def with_leaves(self, change: Callable[[Term], Term]) -> Term:
        return attrs.evolve(self, inner=self.inner.with_leaves(change))


@attrs.frozen(eq=False, slots=False)
class _WithSquares(Edit):
    """A kernel is a quadratic form in its features, and so linear in their products."""

    def embedding(self, truth: Masses | None) -> Embedding:
        inner = self.inner.embedding(None)

        def embed(point: Point) -> Features:
            if len(features := inner(point)) > _MOST_FEATURES:
                return {point: Fraction(1)}
            pairs = product([(_WithSquares, Fraction(1)), *features.items()], features.items())
            return {(i, j): a * b for (i, a), (j, b) in pairs}

        return embed


def granted(reason: str, rule: Rule, *premises: Verdict) -> Verdict:
    """A conclusion that holds if all its premises do, and otherwise names the first that lacks."""
    lacking = [premise for premise in premises if premise.status is not Status.HOLDS]
    return unknown(lacking[0].reason, *lacking) if lacking else holds(reason, rule, *premises)


def combined(*terms: tuple[Fraction, dict[Any, Fraction]]) -> dict[Any, Fraction]:
    """Σ c·φ, without its zeros."""
    total: Features = {}
    for factor, features in terms:
        for key, value in features.items() if factor else ():
            total[key] = total.get(key, 0) + factor * value
    return {key: value for key, value in total.items() if value}


@attrs.frozen(eq=False, slots=False)
class Sum(Term):
    """Σ c·term, with every c positive."""

    terms: tuple[Term, ...]
    factor: float = 1.0

    def parts(self) -> tuple[Term, ...]:
        return self.terms

    def with_leaves(self, change: Callable[[Term], Term]) -> Term:
        return Sum(tuple(part.with_leaves(change) for part in self.terms), self.factor)

    def unit(self) -> float:
        return self.factor * sum(part.unit() for part in self.terms)

    def with_squares(self) -> Term:
        return Sum(tuple(part.with_squares() for part in self.terms), self.factor)

    def proper(self, view: MeasureAssumptions) -> Verdict:
        each = [part.proper(view) for part in self.terms]
        return (
            granted("Every term of the sum is proper.", theorems.SUMS, *each)
            if each[1:]
            else each[0]
        )

    def knowledge(self, view: MeasureAssumptions) -> Identified:
        known = Identified.joined(part.knowledge(view) for part in self.terms)
        reason = "A sum identifies whatever any of its terms does."
        return known.because(reason, theorems.SUMS) if self.terms[1:] else known

    def alike(self, point: Point | None) -> Region:
        return all_of(part.alike(point) for part in self.terms)

    def why_alike(self) -> tuple[Verdict, ...]:
        steps = super().why_alike()
        return (
            (holds("No term looks outside.", theorems.SUMS, *steps),) if self.terms[1:] else steps
        )

    def null(self) -> Region:
        return all_of(part.null() for part in self.terms)

    def conditioning(self) -> Region | None:
        each = [part.conditioning() for part in self.terms]
        return None if None in each else any_of(filter(None, each))

    def outcomes(self) -> Region:
        return any_of(part.outcomes() for part in self.terms)

    def embedding(self, truth: Masses | None) -> Embedding:
        each = [part.embedding(truth) for part in self.terms]
        return lambda point: {
            (index, key): value
            for index, embed in enumerate(each)
            for key, value in embed(point).items()
        }

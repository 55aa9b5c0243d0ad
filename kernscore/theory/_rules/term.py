"""The tree of terms that represents a score in proofs, for fixed parameters and dimension.

A leaf of the tree is a kernel or a score with no kernel (see `leaves`). An *edit* wraps one term
and changes it, as a chain or a weight does. A `Sum` adds terms.

Every term answers the same questions, using the answers of the terms inside it. So each result of
the theory is written once, and applies at any depth of nesting.

A forecast P *ties* the truth Q if it has the same expected score. A score *identifies* whatever P
and Q must then have in common.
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

#: The features φ(z) of a point, as a sparse vector. If P and Q have the same mean features, then
#: they get the same score.
Features: TypeAlias = dict[Hashable, Fraction]
#: A feature map: the function from a point to its features.
Embedding: TypeAlias = Callable[[Point], Features]
#: A distribution or a signed measure on finitely many points, as the mass at each point.
Masses: TypeAlias = dict[Point, Fraction]

#: The most components for which we seek a counterexample with a covariance of full rank.
MOST_SPANNED = 64
#: The most features whose pairwise products are formed.
_MOST_FEATURES = 32


class Term:
    """The base class for the parts of a score in a proof.

    Each method answers one question that the prover asks. A default answer either claims nothing
    or combines the answers of the terms inside.
    """

    def proper(self, measure: MeasureAssumptions) -> Verdict:
        """Return a verdict on whether this term is proper: "holds" or "unknown", never "fails".

        If `measure` need not have total mass zero, the verdict is instead on whether the kernel is
        negative definite.
        """
        raise NotImplementedError

    def knowledge(self, measure: MeasureAssumptions) -> Identified:
        """Return what a forecast must share with the truth to score equally well on average.

        The term is assumed to be proper. By default, nothing is identified.
        """
        return Identified()

    def alike(self, point: Point | None) -> Region:
        """Return a region of outcomes that the score provably cannot tell from `point`.

        A forecast may move mass among the region and `point` without changing its score. If `point`
        is None, this holds within the region alone. By default, the region is empty.
        """
        return NOWHERE

    def alike_sets(self, points: list[Point]) -> list[Region]:
        """Return regions within each of which moving a forecast's mass leaves its score unchanged.

        The first is `alike(None)`. One region follows for each of `points`, and contains it.
        """
        return [self.alike(None), *(self.alike(z) | only(z) for z in points)]

    def why_alike(self) -> tuple[Verdict, ...]:
        """Return the proof steps that show why the score cannot tell some outcomes apart."""
        return sum((part.why_alike() for part in self.parts()), ())

    def null(self) -> Region:
        """Return a region where mass of any amount has no effect on the score. Empty by default."""
        return NOWHERE

    def conditioning(self) -> Region | None:
        """Return a region A such that the score depends only on the forecast conditioned on A.

        None, the default, means that no such region is known.
        """
        return None

    def outcomes(self) -> Region:
        """Return a region of observations outside which the score is 0. By default, all space."""
        return EVERYWHERE

    def embedding(self, truth: Masses | None) -> Embedding:
        """Return a map from points to exact features, such that equal mean features imply a tie.

        If `truth` is given, this need hold only between it and forecasts near it. The default
        feature is the indicator of the point, which is valid for any score.
        """
        return lambda point: {point: Fraction(1)}

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        """Return the reasons why two distributions on `points` might tie, as verdicts."""
        return sum((part.blind_spots(points) for part in self.parts()), ())

    def regions(self) -> list[Region]:
        """Return the regions at whose boundaries the weights and chains change behaviour."""
        return [region for part in self.parts() for region in part.regions()]

    def domains(self, enough: bool) -> list[Region]:
        """Return regions in each of which a forecast needs mass to have an outcome-weighted score.

        Mass in each region is sufficient if `enough` is true, and necessary otherwise. The two
        lists differ only if there are too many regions to list them all.
        """
        return [region for part in self.parts() for region in part.domains(enough)]

    def defined_on(self) -> Region:
        """Return the region of outcomes that lie in the domain of every chain in this term."""
        return all_of(part.defined_on() for part in self.parts())

    def needs_spread(self) -> bool:
        """Return whether the score is undefined for a forecast that is a point mass."""
        return any(part.needs_spread() for part in self.parts())

    def moves(self, point: Point) -> list[Move]:
        """Return shifts from `point` that some part of the score may be unable to detect.

        Each shift maps axes to distances. The search for ties builds its points from them.
        """
        return [move for part in self.parts() for move in part.moves(point)]

    def with_squares(self) -> "Term":
        """Return this kernel term with its features extended by their pairwise products.

        The mean of the extended features determines the spread E ρ(X, X′) as well as the score.
        """
        return _WithSquares(self)

    def scope(self) -> list[str]:
        """Return the conditions, in words, that a distribution must meet to have a score."""
        return [condition for part in self.parts() for condition in part.scope()]

    def missing_facts(self) -> tuple[Verdict, ...]:
        """Return an "unknown" verdict for each fact that a proof may need but does not have.

        Most of these are properties that the user has not declared of a custom part.
        """
        return sum((part.missing_facts() for part in self.parts()), ())

    def is_plain(self) -> bool:
        """Return whether the term's properties depend only on the order of its parameter values.

        If so, one proof serves all the cases whose parameters are in the same order.
        """
        return all(part.is_plain() for part in self.parts())

    def unit(self) -> float:
        """Return the constant factor in the term's values, which also scales rounding errors."""
        return max((part.unit() for part in self.parts()), default=1.0)

    def levels(self) -> list[Fraction]:
        """Return quantile levels near which the score ignores changes in the forecast."""
        return [level for part in self.parts() for level in part.levels()]

    def parts(self) -> tuple["Term", ...]:
        """Return the terms directly inside this one. A leaf has none."""
        return ()

    def walk(self) -> Iterator["Term"]:
        """Yield this term and then every term nested inside it, depth first."""
        yield self
        for part in self.parts():
            yield from part.walk()

    def with_leaves(self, change: Callable[["Term"], "Term"]) -> "Term":
        """Return a copy of the tree of terms, with each leaf replaced by `change(leaf)`."""
        return change(self)


@attrs.frozen(eq=False, slots=False)
class Edit(Term):
    """The base class for terms that wrap one `inner` term, as a chain or a weight does."""

    inner: Term

    def parts(self) -> tuple[Term, ...]:
        """Return a tuple that holds just the inner term."""
        return (self.inner,)

    def with_leaves(self, change: Callable[[Term], Term]) -> Term:
        """Return a copy in which each leaf of the inner term is replaced by `change(leaf)`."""
        return attrs.evolve(self, inner=self.inner.with_leaves(change))


@attrs.frozen(eq=False, slots=False)
class _WithSquares(Edit):
    """A kernel term whose features are extended by their pairwise products.

    A kernel is a quadratic form in its features, so it is linear in the extended features.
    """

    def embedding(self, truth: Masses | None) -> Embedding:
        """Return a map from a point to the inner term's features and their pairwise products.

        A point with too many features gets its own indicator instead.
        """
        inner = self.inner.embedding(None)

        def embed(point: Point) -> Features:
            if len(features := inner(point)) > _MOST_FEATURES:
                return {point: Fraction(1)}
            pairs = product([(_WithSquares, Fraction(1)), *features.items()], features.items())
            return {(i, j): a * b for (i, a), (j, b) in pairs}

        return embed


def holds_if_premises_hold(reason: str, rule: Rule, *premises: Verdict) -> Verdict:
    """Return a verdict that holds by `rule` if all the `premises` hold.

    Otherwise return an unknown verdict, with the reason of the first premise that does not hold.
    """
    lacking = [premise for premise in premises if premise.status is not Status.HOLDS]
    return unknown(lacking[0].reason, *lacking) if lacking else holds(reason, rule, *premises)


def combined(*terms: tuple[Fraction, dict[Any, Fraction]]) -> dict[Any, Fraction]:
    """Return the linear combination Σ c·φ of (factor c, sparse vector φ) pairs.

    The sparse vectors are dicts. Entries that come to zero are left out of the result.
    """
    total: Features = {}
    for factor, features in terms:
        for key, value in features.items() if factor else ():
            total[key] = total.get(key, 0) + factor * value
    return {key: value for key, value in total.items() if value}


@attrs.frozen(eq=False, slots=False)
class Sum(Term):
    """The sum of several terms, multiplied by a positive `factor`."""

    terms: tuple[Term, ...]
    factor: float = 1.0

    def parts(self) -> tuple[Term, ...]:
        """Return the terms that are added."""
        return self.terms

    def with_leaves(self, change: Callable[[Term], Term]) -> Term:
        """Return a copy of the sum, with each leaf of each term replaced by `change(leaf)`."""
        return Sum(tuple(part.with_leaves(change) for part in self.terms), self.factor)

    def unit(self) -> float:
        """Return the scale of the sum's values: `factor` times the sum of its terms' scales."""
        return self.factor * sum(part.unit() for part in self.terms)

    def with_squares(self) -> Term:
        """Return the sum with each term's features extended by their pairwise products."""
        return Sum(tuple(part.with_squares() for part in self.terms), self.factor)

    def proper(self, measure: MeasureAssumptions) -> Verdict:
        """Return a verdict that the sum is proper if every term is, or else an unknown verdict."""
        each = [part.proper(measure) for part in self.terms]
        return (
            holds_if_premises_hold("Every term of the sum is proper.", theorems.SUMS, *each)
            if each[1:]
            else each[0]
        )

    def knowledge(self, measure: MeasureAssumptions) -> Identified:
        """Return what the sum identifies, which is whatever any of its terms identifies."""
        known = Identified.joined(part.knowledge(measure) for part in self.terms)
        reason = "A sum identifies whatever any of its terms does."
        return known.because(reason, theorems.SUMS) if self.terms[1:] else known

    def alike(self, point: Point | None) -> Region:
        """Return the outcomes that no term of the sum can tell from `point`."""
        return all_of(part.alike(point) for part in self.terms)

    def why_alike(self) -> tuple[Verdict, ...]:
        """Return the proof that the sum cannot tell outcomes apart if none of its terms can."""
        steps = super().why_alike()
        return (
            (holds("No term looks outside.", theorems.SUMS, *steps),) if self.terms[1:] else steps
        )

    def null(self) -> Region:
        """Return the region where mass has no effect on any term of the sum."""
        return all_of(part.null() for part in self.terms)

    def conditioning(self) -> Region | None:
        """Return the union of the regions on which the terms condition the forecast.

        Return None if some term has no such region.
        """
        each = [part.conditioning() for part in self.terms]
        return None if None in each else any_of(filter(None, each))

    def outcomes(self) -> Region:
        """Return the region of observations at which some term of the sum may be non-zero."""
        return any_of(part.outcomes() for part in self.terms)

    def embedding(self, truth: Masses | None) -> Embedding:
        """Return a map from a point to the features of all terms, keyed by (term index, key)."""
        each = [part.embedding(truth) for part in self.terms]
        return lambda point: {
            (index, key): value
            for index, embed in enumerate(each)
            for key, value in embed(point).items()
        }

"""Decide whether two scores are the same function of the forecast and the observation.

The manual's theory page proves the rule, under "Same form".
"""

from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kernscore.theory._counterexamples import inequalities
from kernscore.theory._counterexamples.score_under_test import ScoreUnderTest
from kernscore.theory._geometry.maps import AffineForm, Map, OntoPoint
from kernscore.theory._geometry.numbers import Undecided
from kernscore.theory._geometry.region_queries import is_empty, is_same, is_within
from kernscore.theory._geometry.regions import EVERYWHERE, Region, all_of, hyperplane, only
from kernscore.theory._prover.base import Prover
from kernscore.theory._rules import theorems
from kernscore.theory._rules.kernel_edits import (
    CentredTerm,
    ChainedTerm,
    Powered,
    RescaledTerm,
    Weighted,
)
from kernscore.theory._rules.leaves import BinaryTerm, QuantileTerm
from kernscore.theory._rules.part_models import WeightModel
from kernscore.theory._rules.scaling import ScaledBySpreadTerm
from kernscore.theory._rules.term import Sum, Term
from kernscore.theory.verdict import Verdict, fails, holds, unknown


class _ExpandedTerm(NamedTuple):
    """One term of a score whose sums have been multiplied out."""

    factor: Fraction
    # A (kind, parameter) pair for each chain, centre or weight, from the outermost inwards. The
    # last pair is for the leaf, which may be a whole expanded score under a power or `Scaled`.
    steps: tuple[tuple[Any, Any], ...]


class Equivalence(Prover):
    """A prover that compares two scores by bringing both to a normal form.

    The normal form is a sum of terms, in which rescaling by an indicator is written as a chain
    (Proposition 8).
    """

    compares_values = True

    def __init__(self, a: ScoreUnderTest, b: ScoreUnderTest) -> None:
        self._a, self._b = a, b
        # The proof steps for each use of Proposition 8, which become the verdict's premises.
        self._used: list[Verdict] = []

    def regions(self) -> list[Region]:
        """Return the sets of outcomes at whose boundaries either score changes behaviour."""
        return [*self._a.all_regions(), *self._b.all_regions()]

    def is_plain(self) -> bool:
        """Return False, since equivalence depends on the parameters' values, not just order."""
        return False

    @cached_property
    def equivalent(self) -> Verdict:
        """The verdict on whether the two scores are equal for every forecast and observation.

        It holds if the normal forms match, and fails if a search finds a forecast that the two
        score differently. Otherwise it is unknown.
        """
        if self._same_sum(
            *(list(self._terms(side.term, True, side.dim)) for side in (self._a, self._b))
        ):
            used = tuple(dict.fromkeys(self._used))
            rule = theorems.PROPOSITION_8 if used else theorems.SAME_FORM
            return holds("They give the same score to every forecast.", rule, *used)
        if example := inequalities.difference(self._a, self._b):
            reason = "They give different scores to one forecast."
            return fails(reason, theorems.DEFINITION, example)
        return unknown("No rule turns one into the other, yet no search tells them apart.")

    def _terms(self, term: Term, balanced: bool, dim: int) -> Iterator[_ExpandedTerm]:
        """Yield the terms of the normal form of `term`, with all its sums multiplied out.

        `balanced` says whether the signed measure that `term` receives has total mass zero, and
        `dim` is the number of components of its points.
        """
        if isinstance(term, Sum):
            for part in term.terms:
                for factor, steps in self._terms(part, balanced, dim):
                    yield _ExpandedTerm(factor * Fraction(term.factor), steps)
        elif isinstance(term, Powered | ScaledBySpreadTerm):
            kind = term.alpha if isinstance(term, Powered) else ScaledBySpreadTerm
            yield _ExpandedTerm(Fraction(1), ((kind, list(self._terms(term.inner, True, dim))),))
        elif isinstance(term, ChainedTerm | CentredTerm | Weighted):
            step = self._step(term, balanced, dim)
            dim = term.chain.map.dimension(dim) if isinstance(term, ChainedTerm) else dim
            inside = isinstance(term, CentredTerm) or (
                balanced and not (step and isinstance(term, RescaledTerm))
            )
            for factor, steps in self._terms(term.inner, inside, dim):
                yield _ExpandedTerm(factor, self._as_collapse((*step, *steps), term, balanced))
        else:
            weight = term.weight if isinstance(term, BinaryTerm | QuantileTerm) else None
            yield _ExpandedTerm(Fraction(1), ((term.key, weight),))  # type: ignore[attr-defined]

    def _step(
        self, term: ChainedTerm | CentredTerm | Weighted, balanced: bool, dim: int
    ) -> tuple[Any, ...]:
        """Return a tuple of one (kind, parameter) pair for the term's chain, centre or weight.

        Return an empty tuple if the edit does nothing: an identity chain, a weight that is 1
        everywhere, or centring of a measure that is `balanced` (of total mass zero).
        """
        if isinstance(term, ChainedTerm):
            is_identity = _same_map(term.chain.map, OntoPoint(EVERYWHERE, (0.0,) * dim))
            return () if is_identity else ((ChainedTerm, term.chain.map),)
        if isinstance(term, CentredTerm):
            return () if balanced else ((CentredTerm, term.centre),)
        return () if is_empty(~term.weight.certain) else ((type(term), term.weight),)

    def _as_collapse(self, steps: tuple[Any, ...], term: Term, balanced: bool) -> tuple[Any, ...]:
        """Return `steps` with a leading rescaling and centring rewritten as one collapsing chain.

        This is Proposition 8, whose use is recorded in `_used`. It needs `term` to rescale by a 0/1
        weight, and a measure of total mass zero (`balanced`). Otherwise return `steps` unchanged.
        """
        kinds = [kind for kind, _ in steps[:2]]
        if not (
            balanced and isinstance(term, RescaledTerm) and kinds == [RescaledTerm, CentredTerm]
        ):
            return steps
        if not _is_indicator(weight := term.weight):
            return steps
        reason = f"Rescaling by {weight}, which is 0 or 1, is the same as collapsing to the centre."
        self._used.append(holds(reason, theorems.PROPOSITION_8, *weight.assumed))
        return ((ChainedTerm, OntoPoint(weight.support, steps[1][1])), *steps[2:])

    def _same_sum(self, a: list[_ExpandedTerm], b: list[_ExpandedTerm]) -> bool:
        """Return whether two sums of terms are equal, once the factors of like terms are added."""

        def total(terms: list[_ExpandedTerm], like: _ExpandedTerm) -> Fraction:
            return sum((p.factor for p in terms if self._same(p.steps, like.steps)), Fraction())

        return all(total(a, term) == total(b, term) for term in (*a, *b))

    def _same(self, a: Any, b: Any) -> bool:
        """Return whether two pieces of a normal form are provably equal.

        They may be maps, weights, lists of terms, tuples of such pieces, or plain values.
        """
        if isinstance(a, Map) and isinstance(b, Map):
            return _same_map(a, b)
        if isinstance(a, WeightModel) and isinstance(b, WeightModel):
            both = _is_indicator(a) and _is_indicator(b)
            return a.source == b.source or (both and is_same(a.support, b.support))
        if isinstance(a, list) and isinstance(b, list):
            return self._same_sum(a, b)
        if isinstance(a, tuple) and isinstance(b, tuple):
            return len(a) == len(b) and all(map(self._same, a, b))
        return bool(np.all(a == b))


def _is_indicator(weight: WeightModel) -> bool:
    """Return whether a weight provably takes only the values 0 and 1."""
    return is_within(weight.support, weight.certain)


def _same_map(a: Map, b: Map) -> bool:
    """Return whether two maps provably send each point to the same image. False if undecided."""

    def agree(x: AffineForm, y: AffineForm) -> Region:
        """Return the region of points at which two affine forms have the same value."""
        axes = {*x.coefficients, *y.coefficients}
        gap = {
            i: Fraction(x.coefficients.get(i, 0)) - Fraction(y.coefficients.get(i, 0)) for i in axes
        }
        return hyperplane(gap, Fraction(y.constant) - Fraction(x.constant))

    if isinstance(a, OntoPoint) and isinstance(b, OntoPoint) and a.centre == b.centre:
        # The centre maps to itself, whether or not it counts among the points that are kept.
        return is_same(a.kept | only(a.centre), b.kept | only(a.centre))
    try:
        return a == b or (
            a.pieces is not None
            and b.pieces is not None
            and all(
                len(one.rows) == len(other.rows)
                and is_within(one.region & other.region, all_of(map(agree, one.rows, other.rows)))
                for one in a.pieces
                for other in b.pieces
            )
        )
    except Undecided:
        return False

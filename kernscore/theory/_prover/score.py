"""The prover for the properties of a score, for fixed parameters and one dimension.

It holds the facts and searches that the rules in `properties` share. A verdict of "holds" comes
from theorems alone. A counterexample is sought only if no theorem applies.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from random import Random

import attrs

from kernscore.theory._counterexamples.score_under_test import ScoreUnderTest
from kernscore.theory._counterexamples.ties import as_arrays, find_tie
from kernscore.theory._geometry.numbers import Point
from kernscore.theory._geometry.region_queries import (
    finite_points,
    is_empty,
    is_same,
    is_within,
    sample,
)
from kernscore.theory._geometry.regions import EVERYWHERE, Region, any_of, only
from kernscore.theory._prover.base import Property, Prover
from kernscore.theory._rules import theorems
from kernscore.theory._rules.identification import Identified, MeasureAssumptions
from kernscore.theory._rules.kernel_edits import ChainedTerm
from kernscore.theory._rules.leaves import KernelLeaf
from kernscore.theory._rules.outcome_edits import NaivelyWeightedTerm
from kernscore.theory._rules.part_models import WeightModel
from kernscore.theory._rules.term import Masses, holds_if_premises_hold
from kernscore.theory.verdict import Rule, Status, Verdict, fails, holds, unknown

# The verdict on a local property if the score's parts have weights with different regions.
MIXED_WEIGHTS = unknown("Its parts have different weights: pass weight= to say which is meant.")


class ScoreProver(Prover):
    """A prover for the score of a distribution. Each verdict is derived when first asked for."""

    def __init__(
        self,
        subject: ScoreUnderTest,
        weight: WeightModel,
        *others: WeightModel,
        inner_localising: Callable[[], Verdict | None] = lambda: None,
    ) -> None:
        """Store the score, the `weight` for the local properties, and any other weights.

        If the score only applies another score to transformed outcomes, ``inner_localising()``
        returns the proof that the inner score is localising, or None if there is no such proof.
        """
        self.subject, self.weight, self._others, self.inner_localising = (
            subject,
            weight,
            others,
            inner_localising,
        )

    @cached_property
    def has_mixed_weights(self) -> bool:
        """Whether the score has several weights, which are positive on different regions."""
        return not all(is_same(w.support, self.weight.support) for w in self._others)

    def verdict(self, prop: Property) -> Verdict:
        """Return the verdict on a property, with a scope that names the distributions covered."""
        if (refusal := self.refusal(prop)) is not None:
            return refusal
        return attrs.evolve(self.derived(prop), scope=self.subject.scope)

    def refusal(self, prop: Property) -> Verdict | None:
        """Return an "unknown" verdict if the question about `prop` is ill-posed, or else None.

        It is ill-posed if no outcome is in the score's domain, or if the property is local and the
        score has weights with different regions.
        """
        if self.subject.limits and is_empty(self.subject.domain):
            return unknown(
                f"No outcome has a score, as none lies in the domain of {self.subject.limits}: "
                "mend the chains before it, or the centre of a rescaling."
            )
        return MIXED_WEIGHTS if prop.local and self.has_mixed_weights else None

    @cached_property
    def compares_values(self) -> bool:  # type: ignore[override]
        """Whether a property that fails might hold in some other dimension, by a coincidence.

        This needs a chain that sums the components. The total may then make a whole turn of a
        periodic kernel, or several naive weightings may add up to no weighting at all.
        """
        parts = list(self.subject.term.walk())
        periodic = any(isinstance(part, KernelLeaf) and part.shifts for part in parts)
        sums = any(isinstance(part, ChainedTerm) and part.chain.map.sums for part in parts)
        return sums and (
            periodic or sum(isinstance(part, NaivelyWeightedTerm) for part in parts) > 1
        )

    def is_void(self) -> bool:
        """Return whether the score is defined for no distribution at all."""
        return self.subject.is_void()

    @property
    def trial_points(self) -> list[Point]:
        """The distinct points from which to build counterexamples, any of zero weight first."""
        return list(
            dict.fromkeys([*self.subject.in_domain(self.points_outside), *self.subject.probes])
        )

    @cached_property
    def measure(self) -> MeasureAssumptions:
        """The assumptions on forecast minus truth: total mass zero, within the score's domain."""
        return MeasureAssumptions(self.subject.dim).through(
            lambda region: region & self.subject.domain
        )

    @cached_property
    def inside(self) -> Region:
        """The region of outcomes in the score's domain where the weight is positive."""
        return self.weight.support & self.subject.domain

    @cached_property
    def outside(self) -> Region:
        """The region of outcomes in the score's domain where the weight is 0."""
        return self.subject.domain - self.weight.support

    def is_plain(self) -> bool:
        """Return whether the verdicts depend only on the order of the parameters' values."""
        return self.subject.term.is_plain() and all(w.plain for w in (self.weight, *self._others))

    def regions(self) -> list[Region]:
        """Return the regions of the score's parts, the weights' supports and the score's domain."""
        supports = [weight.support for weight in (self.weight, *self._others)]
        return [*self.subject.all_regions(), *supports, self.subject.domain]

    @property
    def is_naive(self) -> bool:
        """Whether the score has a `NaivelyWeighted` part, which multiplies a score by w(obs)."""
        return any(isinstance(part, NaivelyWeightedTerm) for part in self.subject.term.walk())

    @cached_property
    def identified(self) -> Identified:
        """What a forecast must share with the truth if both have the same expected score."""
        return self.subject.term.knowledge(self.measure).closed(self.measure, self.subject.domain)

    @cached_property
    def points_outside(self) -> list[Point]:
        """A list of one point where the weight is 0, or an empty list if none is found."""
        return sample(self.outside, self.subject.dim, Random(0))

    def without_collisions(self, region: Region) -> Region:
        """Return `region` less the isolated points in which it meets the score's own regions.

        They are removed only if some fact about a part is missing. With that fact, the property
        might hold for distributions with no mass there, so a counterexample must avoid them.
        """
        if not self.subject.term.missing_facts():
            return region
        each = (finite_points(region & other, self.subject.dim) for other in self.subject.regions)
        return region - any_of(only(point) for points in each for point in points or ())

    def covering(
        self, known: Identified, parts: Callable[..., Iterable[Region]]
    ) -> Identified | None:
        """Return a proof that the score identifies the forecast where the weight is positive.

        ``parts(known)`` lists the identified sets, one of which must contain the weight's region.
        Return `known` if one does. Otherwise return a copy that assumes no mass on finitely many
        points, if that closes the gap, or else None.
        """
        region, dim = self.inside, self.subject.dim
        if any(is_within(region, part) for part in parts(known)):
            return known
        # Excluding points from a finite region could leave nothing for the verdict to be about.
        if finite_points(region, dim) is not None:
            return None
        for version in (known, known.closed(self.measure, self.subject.domain, provisos=True)):
            for part in parts(version):
                covered = version.covering(region, part, dim)
                if covered and (self.is_void() or not self.subject.is_void(covered.atoms)):
                    return covered
        return None

    def holds_locally(self, known: Identified, claim: str, *premises: Verdict) -> Verdict:
        """Return the verdict that a local property holds, by the proof `known` and `premises`.

        Its reason is "It <claim> where <weight> is positive". The points that `known` assumes to
        have no mass become its excluded atoms.
        """
        why = known.why
        rule = why[0].rule if why else theorems.DEFINITION
        if known.atoms:
            why += (holds("Only finitely many points are merged with others.", theorems.COLLISION),)
        reason = f"It {claim} where {self.weight} is positive."
        verdict = self.conclude(reason, rule, *premises, *why)
        atoms = [tuple(self.subject.widened(atom).tolist()) for atom in sorted(known.atoms)]
        shown = [atom[0] for atom in atoms] if self.subject.scalar else atoms
        return attrs.evolve(verdict, excluded_atoms=tuple(shown))

    def conclude(self, reason: str, rule: Rule | None, *premises: Verdict) -> Verdict:
        """Return a verdict, with the score's scope, that holds by `rule` if all the `premises` do.

        If some premise does not hold, the verdict is unknown.
        """
        assert rule is not None
        return attrs.evolve(
            holds_if_premises_hold(reason, rule, *premises), scope=self.subject.scope
        )

    def tie(
        self,
        region: Region,
        extra: list[Point],
        differ: Callable[[Masses, Masses], bool],
        local: bool = False,
    ) -> Verdict | None:
        """Return a "fails" verdict with a false forecast that has the truth's expected score.

        Return None if the search finds no such forecast. The forecast p and the truth q may differ
        only in `region` and at the `extra` points, and must pass ``differ(p, q)``. `local` affects
        only which rule is cited.
        """
        foci = (*self.weight.active[:1], EVERYWHERE)
        pairs = (find_tie(self.subject, region, extra, differ, focus) for focus in foci)
        if (pair := next(filter(None, pairs), None)) is None:
            return None
        p, q = pair
        shows = "p differs from the truth q, yet scores just as well on average"
        example = self.subject.counterexample(*as_arrays(p, q), shows)
        spots = self.subject.term.blind_spots([z for z in {**p, **q} if p.get(z) != q.get(z)])
        cause = spots[0].reason.removesuffix(".") if spots else "It cannot tell all forecasts apart"
        rule = theorems.TIES
        if len(spots) == 1 and spots[0].rule is theorems.PROPOSITION_3:
            rule = theorems.PROPOSITION_5 if local else theorems.PROPOSITION_3
        return fails(f"{cause}, so a false forecast ties the truth.", rule, example, *spots)

    def unproved(self, claim: str, *needed: Verdict) -> Verdict:
        """Return an "unknown" verdict for a `claim` that was neither proved nor refuted.

        The reason is that of the first unknown verdict in `needed`, or else of the first missing
        fact about a part. If there is neither, it says that no rule shows the claim.
        """
        lacking = [verdict for verdict in needed if verdict.status is Status.UNKNOWN]
        lacking += [*self.subject.term.missing_facts(), *self.weight.missing_facts]
        if lacking:
            return unknown(lacking[0].reason, *dict.fromkeys(lacking))
        return unknown(
            f"No rule shows that {claim}, and no counterexample is large enough to see: a score "
            "with fewer weights and chains, or with their thresholds closer, is easier to judge."
        )

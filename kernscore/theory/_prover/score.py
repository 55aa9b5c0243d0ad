"""The five verdicts on a score, for one case and one dimension.

"Holds" comes from the rules alone. Only if they give nothing do we look for a counterexample.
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

MIXED = unknown("Its parts have different weights: pass weight= to say which is meant.")


class ScoreProver(Prover):
    """Each verdict is derived when it is first asked for."""

    def __init__(
        self,
        subject: ScoreUnderTest,
        weight: WeightModel,
        *rivals: WeightModel,
        viewed: Callable[[], Verdict | None] = lambda: None,
    ) -> None:
        """`viewed` proves, if it can, that the subject is a view of a localising score."""
        self.subject, self.weight, self._rivals, self.inner_localising = (
            subject,
            weight,
            rivals,
            viewed,
        )

    @cached_property
    def has_rival(self) -> bool:
        """Whether the score's own weights have different regions."""
        return not all(is_same(w.support, self.weight.support) for w in self._rivals)

    def verdict(self, prop: Property) -> Verdict:
        """Return the verdict on a property, with the distributions that it is about as its scope."""
        if (refusal := self.refusal(prop)) is not None:
            return refusal
        return attrs.evolve(self.derived(prop), scope=self.subject.scope)

    def refusal(self, prop: Property) -> Verdict | None:
        """Why there is nothing to judge, if that is so."""
        if self.subject.limits and is_empty(self.subject.domain):
            return unknown(
                f"No outcome has a score, as none lies in the domain of {self.subject.limits}: "
                "mend the chains before it, or the centre of a rescaling."
            )
        return MIXED if prop.local and self.has_rival else None

    @cached_property
    def compares_values(self) -> bool:  # type: ignore[override]
        """Naive weightings may add up to none, and a total to a whole turn of a circle."""
        parts = list(self.subject.term.walk())
        periodic = any(isinstance(part, KernelLeaf) and part.shifts for part in parts)
        sums = any(isinstance(part, ChainedTerm) and part.chain.map.sums for part in parts)
        return sums and (
            periodic or sum(isinstance(part, NaivelyWeightedTerm) for part in parts) > 1
        )

    def is_void(self) -> bool:
        return self.subject.is_void()

    @property
    def telling_points(self) -> list[Point]:
        """Points at which to try it, with one that has no weight first."""
        return list(
            dict.fromkeys([*self.subject.in_domain(self.points_outside), *self.subject.probes])
        )

    @cached_property
    def measure(self) -> MeasureAssumptions:
        return MeasureAssumptions(self.subject.dim).through(
            lambda region: region & self.subject.domain
        )

    @cached_property
    def inside(self) -> Region:
        """The outcomes that have weight."""
        return self.weight.support & self.subject.domain

    @cached_property
    def outside(self) -> Region:
        """Those that have none."""
        return self.subject.domain - self.weight.support

    def is_plain(self) -> bool:
        return self.subject.term.is_plain() and all(w.plain for w in (self.weight, *self._rivals))

    def regions(self) -> list[Region]:
        supports = [weight.support for weight in (self.weight, *self._rivals)]
        return [*self.subject.all_regions(), *supports, self.subject.domain]

    @property
    def is_naive(self) -> bool:
        """Whether some part of it is multiplied by a weight of the outcome."""
        return any(isinstance(part, NaivelyWeightedTerm) for part in self.subject.term.walk())

    @cached_property
    def identified(self) -> Identified:
        return self.subject.term.knowledge(self.measure).closed(self.measure, self.subject.domain)

    @cached_property
    def points_outside(self) -> list[Point]:
        """A point where the weight is 0, if we can find one."""
        return sample(self.outside, self.subject.dim, Random(0))

    def without_collisions(self, region: Region) -> Region:
        """Leave out the lone points that a proviso might yet excuse, were more facts declared."""
        if not self.subject.term.missing_facts():
            return region
        each = (finite_points(region & other, self.subject.dim) for other in self.subject.regions)
        return region - any_of(only(point) for points in each for point in points or ())

    def covering(
        self, known: Identified, parts: Callable[..., Iterable[Region]]
    ) -> Identified | None:
        """The knowledge, with any atoms that it must exclude, if a part of it covers the region."""
        region, dim = self.inside, self.subject.dim
        if any(is_within(region, part) for part in parts(known)):
            return known
        if finite_points(region, dim) is not None:  # a proviso would leave nothing to judge
            return None
        for version in (known, known.closed(self.measure, self.subject.domain, provisos=True)):
            for part in parts(version):
                covered = version.covering(region, part, dim)
                if covered and (self.is_void() or not self.subject.is_void(covered.atoms)):
                    return covered
        return None

    def holds_locally(self, known: Identified, claim: str, *premises: Verdict) -> Verdict:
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

    def in_doubt(self, claim: str, *needed: Verdict) -> Verdict:
        """An unknown verdict on a claim, which names the first premise that is missing."""
        lacking = [verdict for verdict in needed if verdict.status is Status.UNKNOWN]
        lacking += [*self.subject.term.missing_facts(), *self.weight.missing_facts]
        if lacking:
            return unknown(lacking[0].reason, *dict.fromkeys(lacking))
        return unknown(
            f"No rule shows that {claim}, and no counterexample is large enough to see: a score "
            "with fewer weights and chains, or with their thresholds closer, is easier to judge."
        )

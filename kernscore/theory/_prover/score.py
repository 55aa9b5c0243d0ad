"""The five verdicts on a score, for one case and one dimension.

"Holds" comes from the rules alone. Only if they give nothing do we look for a counterexample.
"""

from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import cached_property
from random import Random
from typing import Any

import attrs

from kernscore.theory._counterexamples import inequalities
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
from kernscore.theory._prover.base import Prover, Suggestion
from kernscore.theory._rules import theorems
from kernscore.theory._rules.identification import Identified, MeasureAssumptions
from kernscore.theory._rules.kernel_edits import Moved
from kernscore.theory._rules.leaves import KernelLeaf
from kernscore.theory._rules.outcome_edits import Naive
from kernscore.theory._rules.part_models import WeightModel, exact_text
from kernscore.theory._rules.term import Masses, granted
from kernscore.theory.verdict import Rule, Status, Verdict, fails, holds, unknown

_VISIBLE = Fraction(1, 1000)  # the least difference in probability that a counterexample shows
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
        self.subject, self.weight, self._rivals, self._viewed = subject, weight, rivals, viewed

    @cached_property
    def has_rival(self) -> bool:
        """Whether the score's own weights have different regions."""
        return not all(is_same(w.support, self.weight.support) for w in self._rivals)

    def verdict(self, name: str) -> Verdict:
        if (refusal := self.refusal(name)) is not None:
            return refusal
        return attrs.evolve(super().verdict(name), scope=self.subject.scope)

    def refusal(self, name: str) -> Verdict | None:
        """Why there is nothing to judge, if that is so."""
        if self.subject.limits and is_empty(self.subject.domain):
            return unknown(
                f"No outcome has a score, as none lies in the domain of {self.subject.limits}: "
                "mend the chains before it, or the centre of a rescaling."
            )
        return MIXED if "local" in name and self.has_rival else None

    def cures(self, name: str) -> list[Suggestion]:
        w = self.weight
        if name == "proper":
            cure = "use OutcomeWeighted or VerticallyRescaled in place of NaivelyWeighted"
            return [Suggestion(cure)] * self.is_naive
        if name == "localising":
            return [_restored(f"threshold weighting with chain=Collapse({w}, centre=...)")]
        if name == "proportionally_locally_proper":
            return [
                Suggestion(f"OutcomeWeighted(base, {w}) alone has it, for a strictly proper base")
            ]
        if name == "strictly_proper" and self.proper.status is Status.HOLDS:
            strict = "CRPS()" if self.subject.scalar else "EnergyScore()"
            return [_restored(f"adding {strict}", general=not self.is_naive)]
        if name != "strictly_locally_proper" or not self._is_local:
            return []
        added = [f"VerticallyRescaled(InverseMultiquadric(), {w})"]
        if self._cover(self._knowledge, lambda known: [known.points, *known.shapes]):
            added.insert(0, f"Brier({w})")
        return [_restored(f"adding {score}", general=False) for score in added]

    def holds_in_general(self, name: str) -> bool:
        if name == "localising":
            return not self.has_rival and self._viewed() is not None
        return name == "proper" and not self.is_naive and self.proper.status is Status.HOLDS

    @cached_property
    def compares_values(self) -> bool:  # type: ignore[override]
        """Naive weightings may add up to none, and a total to a whole turn of a circle."""
        parts = list(self.subject.term.walk())
        periodic = any(isinstance(part, KernelLeaf) and part.shifts for part in parts)
        sums = any(isinstance(part, Moved) and part.chain.map.sums for part in parts)
        return sums and (periodic or sum(isinstance(part, Naive) for part in parts) > 1)

    def is_void(self) -> bool:
        return self.subject.is_void()

    @property
    def telling_points(self) -> list[Point]:
        """Points at which to try it, with one that has no weight first."""
        return list(dict.fromkeys([*self.subject.in_domain(self._outside), *self.subject.probes]))

    @cached_property
    def _view(self) -> MeasureAssumptions:
        return MeasureAssumptions(self.subject.dim).through(
            lambda region: region & self.subject.domain
        )

    @cached_property
    def _inside(self) -> Region:
        """The outcomes that have weight."""
        return self.weight.support & self.subject.domain

    @cached_property
    def _zero(self) -> Region:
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
        return any(isinstance(part, Naive) for part in self.subject.term.walk())

    @cached_property
    def proper(self) -> Verdict:
        proof = self.subject.term.proper(self._view)
        if proof.status is Status.HOLDS:
            return self._holds("No forecast beats the truth on average.", proof.rule, proof)
        if example := inequalities.improper(self.subject, self.subject.probes):
            return fails(
                "A false forecast beats the truth on average.", theorems.DEFINITION, example
            )
        return proof

    @cached_property
    def strictly_proper(self) -> Verdict:
        if (failure := inherited(self, self.weight, local=False)) is not None:
            return failure
        known = self._knowledge
        if self.proper.status is Status.HOLDS and is_within(self.subject.domain, known.points):
            reason = "Only the truth has the best expected score."
            return self._holds(reason, known.why[0].rule, self.proper, *known.why)
        if (tie := self._tie(~known.points, [], _apart(EVERYWHERE))) is not None:
            return tie
        return self.in_doubt("it identifies every distribution", self.proper)

    @cached_property
    def localising(self) -> Verdict:
        term, zero, dim = self.subject.term, self._zero, self.subject.dim
        if is_empty(zero):
            reason = f"{self.weight} is positive everywhere."
            return self._holds(reason, theorems.POSITIVE_WEIGHT, *self.weight.assumed)
        if (inner := self._viewed()) is not None:
            reason = f"It ignores how mass is spread where {self.weight} is 0."
            return self._holds(reason, theorems.VIEWS, inner)
        alike = term.alike_sets(self._outside)
        if any(is_within(zero, region) for region in alike):
            why = term.why_alike()
            reason = f"It ignores how mass is spread where {self.weight} is 0."
            rule = why[0].rule if why else theorems.TOTAL_MASS
            return self._holds(reason, rule, *why, *self.weight.assumed)
        unlike = sample(zero - alike[-1], dim, Random(0), 3)
        outside = [*self._outside, *unlike] * 3 + self.subject.spread_over(zero)
        if example := inequalities.not_localising(self.subject, self.weight.support, outside):
            reason = f"It depends on how mass is spread where {self.weight} is 0."
            rule = theorems.PROPOSITION_4 if isinstance(term, Moved) else theorems.DEFINITION
            return fails(reason, rule, example, *self.weight.assumed)
        return self.in_doubt(f"it ignores the outcomes where {self.weight} is 0")

    @cached_property
    def strictly_locally_proper(self) -> Verdict:
        if (settled := self._settled_for_both()) is not None:
            return settled
        region, known, claim = self._inside, self._knowledge, "identifies the forecast"
        if self._is_local and (proved := self._cover(known, lambda known: [known.points])):
            return self._locally(proved, claim)
        hidden = self._less_collisions(region - known.points)
        verdict = self._tie(hidden, self._outside, _apart(region), local=True)
        if verdict is None:
            verdict = self.in_doubt(f"it {claim} on the region", self.proper, self.localising)
        left = finite_points(region - known.points, self.subject.dim)
        if not (left and self._is_local) or self.is_void() or not self.subject.is_void(left):
            return verdict
        why = (
            f"To exclude {' and '.join(map(exact_text, left))} would leave an empty scope, of no "
            "distribution, as outcome weighting needs mass there."
        )
        return attrs.evolve(verdict, reason=f"{why} {verdict.reason}")

    @cached_property
    def proportionally_locally_proper(self) -> Verdict:
        if (settled := self._settled_for_both()) is not None:
            return settled
        region, claim = self._inside, "identifies the forecast's shape, and no more,"
        seen = self.subject.term.conditioning()
        scale_free = is_empty(region) or (
            seen is not None and is_within(seen & self.subject.domain, region)
        )
        if self._is_local and scale_free:
            proved = self._cover(self._knowledge, lambda known: [known.points, *known.shapes])
            if proved:
                return self._locally(proved, claim)
        if not scale_free and (
            example := inequalities.not_scale_free(self.subject, region, self._outside)
        ):
            reason = f"It also judges how much mass lies where {self.weight} is positive."
            return fails(reason, theorems.DEFINITION, example)
        tie = self._tie(self._less_collisions(region), self._outside, _unlike(region), local=True)
        if tie is not None:
            return tie
        return self.in_doubt(f"it {claim} on the region", self.proper, self.localising)

    @cached_property
    def _knowledge(self) -> Identified:
        return self.subject.term.knowledge(self._view).closed(self._view, self.subject.domain)

    @cached_property
    def _outside(self) -> list[Point]:
        """A point where the weight is 0, if we can find one."""
        return sample(self._zero, self.subject.dim, Random(0))

    @property
    def _is_local(self) -> bool:
        return self.proper.status is self.localising.status is Status.HOLDS

    def _settled_for_both(self) -> Verdict | None:
        """The verdict on both kinds of local strictness, if an earlier one decides it."""
        if (failure := inherited(self, self.weight, local=True)) is not None:
            return failure
        if not is_empty(self._zero):
            return None
        strict = self.strictly_proper
        reason = f"{self.weight} is positive everywhere, so this is the same as strictly proper."
        if strict.status is Status.UNKNOWN:
            return strict
        premises = (strict, *self.weight.assumed)
        return attrs.evolve(strict, reason=reason, rule=theorems.POSITIVE_WEIGHT, premises=premises)

    def _less_collisions(self, region: Region) -> Region:
        """Leave out the lone points that a proviso might yet excuse, were more facts declared."""
        if not self.subject.term.missing_facts():
            return region
        each = (finite_points(region & other, self.subject.dim) for other in self.subject.regions)
        return region - any_of(only(point) for points in each for point in points or ())

    def _cover(
        self, known: Identified, parts: Callable[..., Iterable[Region]]
    ) -> Identified | None:
        """The knowledge, with any atoms that it must exclude, if a part of it covers the region."""
        region, dim = self._inside, self.subject.dim
        if any(is_within(region, part) for part in parts(known)):
            return known
        if finite_points(region, dim) is not None:  # a proviso would leave nothing to judge
            return None
        for version in (known, known.closed(self._view, self.subject.domain, provisos=True)):
            for part in parts(version):
                covered = version.covering(region, part, dim)
                if covered and (self.is_void() or not self.subject.is_void(covered.atoms)):
                    return covered
        return None

    def _locally(self, known: Identified, claim: str) -> Verdict:
        why = known.why
        rule = why[0].rule if why else theorems.DEFINITION
        if known.atoms:
            why += (holds("Only finitely many points are merged with others.", theorems.COLLISION),)
        reason = f"It {claim} where {self.weight} is positive."
        verdict = self._holds(reason, rule, self.proper, self.localising, *why)
        atoms = [tuple(self.subject.widened(atom).tolist()) for atom in sorted(known.atoms)]
        shown = [atom[0] for atom in atoms] if self.subject.scalar else atoms
        return attrs.evolve(verdict, excluded_atoms=tuple(shown))

    def _holds(self, reason: str, rule: Rule | None, *premises: Verdict) -> Verdict:
        assert rule is not None
        return attrs.evolve(granted(reason, rule, *premises), scope=self.subject.scope)

    def _tie(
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


def _restored(change: str, general: bool = True) -> Suggestion:
    return Suggestion(f"{change} would restore it", general)


def inherited(judge: Any, weight: WeightModel, local: bool) -> Verdict | None:
    """The failure of a kind of strictness, if a property that its definition asks for fails."""
    if judge.proper.status is Status.FAILS:
        reason, failed = "It is not proper.", judge.proper
    elif local and judge.localising.status is Status.FAILS:
        reason, failed = f"It is not localising for {weight}.", judge.localising
    else:
        return None
    return fails(reason, theorems.DEFINITION, failed.counterexample, failed)


def _apart(region: Region) -> Callable[[Masses, Masses], bool]:
    """Whether two distributions differ visibly on a region."""
    return lambda p, q: any(
        abs(p.get(z, Fraction()) - q.get(z, Fraction())) > _VISIBLE
        for z in {**p, **q}
        if region.contains(z)
    )


def _unlike(region: Region) -> Callable[[Masses, Masses], bool]:
    """Whether two distributions are visibly not proportional on a region."""

    def differ(p: Masses, q: Masses) -> bool:
        a, b = ({z: m for z, m in masses.items() if region.contains(z)} for masses in (p, q))
        if not (a and b):
            return sum(a.values()) + sum(b.values()) > _VISIBLE
        ratio = sum(a.values(), Fraction()) / sum(b.values())
        return _apart(region)(a, {z: ratio * mass for z, mass in b.items()})

    return differ

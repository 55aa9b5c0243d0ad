"""The five verdicts on the expected score of members that are drawn from the forecast."""

from functools import cached_property
from typing import NamedTuple

import attrs

from kernscore.theory._counterexamples import draws
from kernscore.theory._geometry.regions import Region
from kernscore.theory._prover.base import Prover, Suggestion
from kernscore.theory._prover.score import ScoreProver, inherited
from kernscore.theory._rules import theorems
from kernscore.theory.verdict import Status, Verdict, fails, holds, unknown


class Sampling(NamedTuple):
    """How an ensemble is drawn and scored."""

    members: int
    fairness: float
    #: Whether the fair estimator of this score exists, and is unbiased.
    can_be_fair: bool


class EnsembleProver(Prover):
    """For a kernel or Brier score, the expected score is S(P, y) + (1 − fairness)·spread(P)/M."""

    def __init__(self, law: ScoreProver, sampling: Sampling) -> None:
        self._law, self._sampling = law, sampling
        self.compares_values = law.compares_values
        self._is_fair = sampling.can_be_fair and sampling.fairness == 1
        self._is_quadratic = sampling.can_be_fair and not law.is_naive

    @property
    def has_rival(self) -> bool:
        """Whether the score's own weights have different regions."""
        return self._law.has_rival

    def verdict(self, name: str) -> Verdict:
        if (refusal := self._law.refusal(name)) is not None:
            return refusal
        if self._unbiased is not None:
            verdict = self._law.verdict(name)
            return attrs.evolve(verdict, premises=(*verdict.premises, self._unbiased))
        verdict = super().verdict(name) if name in ("proper", "localising") else self._strict(name)
        return attrs.evolve(verdict, scope=self._law.subject.scope)

    def cures(self, name: str) -> list[Suggestion]:
        if self._unbiased is not None or name == "localising":
            return self._law.cures(name)
        if name != "proper" or not self._is_quadratic or self._law.proper.status != Status.HOLDS:
            return []
        more = ", with two members or more," * (self._sampling.members == 1)
        return [Suggestion(f'estimator="fair"{more} would restore it')]

    def holds_in_general(self, name: str) -> bool:
        kept = self._is_fair or (name == "localising" and self._is_quadratic)
        return kept and self._law.holds_in_general(name)

    def is_void(self) -> bool:
        return self._law.is_void()

    def is_plain(self) -> bool:
        return self._law.is_plain()

    def regions(self) -> list[Region]:
        return self._law.regions()

    @cached_property
    def proper(self) -> Verdict:
        law, (members, fairness, _) = self._law, self._sampling
        if not self._is_quadratic:
            example = draws.beaten(law.subject, law.telling_points, members, fairness)
            reason = "Members drawn from a false forecast beat those from the truth on average."
            return fails(reason, theorems.DEFINITION, example) if example else self._no_rule
        if example := draws.timid(law.subject, law.telling_points, members, fairness):
            reason = (
                "It rewards too little spread, so never forecasting an outcome that is rarer than "
                f"1 in {1 + members / (1 - fairness):,.6g} can beat the truth."
            )
            return fails(reason, theorems.ENSEMBLES, example)
        return law.in_doubt("its spread is always zero")

    @cached_property
    def localising(self) -> Verdict:
        of_law = self._law.localising
        if of_law.counterexample is not None:
            example = draws.not_localising(self._law.subject, of_law.counterexample)
            return attrs.evolve(of_law, counterexample=example) if example else self._no_rule
        if of_law.status is Status.UNKNOWN or of_law.rule is theorems.POSITIVE_WEIGHT:
            return of_law
        if not self._is_quadratic:
            return self._no_rule
        return holds(of_law.reason, theorems.ENSEMBLES, of_law)

    def _strict(self, name: str) -> Verdict:
        """None of these can hold, as the expected score is not shown to be proper."""
        failure = inherited(self, self._law.weight, local="local" in name)
        return self.proper if failure is None else failure

    @cached_property
    def _unbiased(self) -> Verdict | None:
        """The proof, if there is one, that the expected score is that of the distribution."""
        reason = "The ensemble's expected score is that of the distribution it is drawn from"
        if self._is_fair:
            return holds(f"{reason}, as the estimator is fair.", theorems.ENSEMBLES)
        if self._is_quadratic and self._law.subject.ignores_forecast:
            return holds(f"{reason}, as the spread is always zero.", theorems.ENSEMBLES)
        return None

    @property
    def _no_rule(self) -> Verdict:
        return unknown(
            "For an ensemble, the rules cover only kernel and Brier scores, and a search found no "
            "counterexample: use one of those, or leave out members= to judge the distribution."
        )

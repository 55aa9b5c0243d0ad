"""The five verdicts on the expected score of members that are drawn from the forecast."""

from functools import cached_property
from typing import NamedTuple

import attrs

from kernscore.theory._geometry.regions import Region
from kernscore.theory._prover.base import Property, Prover, Rules, Suggestion
from kernscore.theory._prover.score import ScoreProver
from kernscore.theory._rules import theorems
from kernscore.theory.verdict import Verdict, holds


class Sampling(NamedTuple):
    """How an ensemble is drawn and scored."""

    members: int
    fairness: float
    #: Whether the fair estimator of this score exists, and is unbiased.
    can_be_fair: bool


class EnsembleProver(Prover):
    """For a kernel or Brier score, the expected score is S(P, y) + (1 − fairness)·spread(P)/M."""

    def __init__(self, law: ScoreProver, sampling: Sampling) -> None:
        self.distribution, self.sampling = law, sampling
        self.compares_values = law.compares_values
        self._is_fair = sampling.can_be_fair and sampling.fairness == 1
        self.is_quadratic = sampling.can_be_fair and not law.is_naive

    @property
    def has_rival(self) -> bool:
        """Whether the score's own weights have different regions."""
        return self.distribution.has_rival

    def rules_for(self, prop: Property) -> Rules:
        """Return a property's rules for ensembles."""
        return prop.ensemble_rules

    def verdict(self, prop: Property) -> Verdict:
        """Return the verdict on a property, which an unbiased estimator may share with the distribution."""
        if (refusal := self.distribution.refusal(prop)) is not None:
            return refusal
        if prop.of_expected_score and self._unbiased is not None:
            verdict = self.distribution.verdict(prop)
            return attrs.evolve(verdict, premises=(*verdict.premises, self._unbiased))
        return attrs.evolve(self.derived(prop), scope=self.distribution.subject.scope)

    def cures(self, prop: Property) -> list[Suggestion]:
        """Return the changes that would restore a property for this ensemble, the best first."""
        if prop.of_expected_score and self._unbiased is not None:
            return self.distribution.cures(prop)
        return super().cures(prop)

    def holds_in_general(self, prop: Property) -> bool:
        """Return whether a property holds for all parameters and dimensions, by one proof."""
        if prop.of_expected_score and self._is_fair:
            return self.distribution.holds_in_general(prop)
        return super().holds_in_general(prop)

    def is_void(self) -> bool:
        return self.distribution.is_void()

    def is_plain(self) -> bool:
        return self.distribution.is_plain()

    def regions(self) -> list[Region]:
        return self.distribution.regions()

    @cached_property
    def _unbiased(self) -> Verdict | None:
        """The proof, if there is one, that the expected score is that of the distribution."""
        reason = "The ensemble's expected score is that of the distribution it is drawn from"
        if self._is_fair:
            return holds(f"{reason}, as the estimator is fair.", theorems.ENSEMBLES)
        if self.is_quadratic and self.distribution.subject.ignores_forecast:
            return holds(f"{reason}, as the spread is always zero.", theorems.ENSEMBLES)
        return None

"""The prover for the expected score of a finite ensemble that is drawn from the forecast."""

from functools import cached_property
from typing import NamedTuple

import attrs

from kernscore.theory._geometry.regions import Region
from kernscore.theory._prover.base import Property, Prover, Rules, Suggestion
from kernscore.theory._prover.score import ScoreProver
from kernscore.theory._rules import theorems
from kernscore.theory.verdict import Verdict, holds


class Sampling(NamedTuple):
    """The size of an ensemble of independent draws, and the estimator that scores it."""

    members: int
    # 0 for the empirical estimator, 1 for the fair one, and α for `AlmostFair(α)`.
    fairness: float
    #: Whether the fair estimator of this score exists, and is unbiased.
    can_be_fair: bool


class EnsembleProver(Prover):
    """A prover for the expected score of M members that are drawn independently from a forecast P.

    For a kernel or Brier score, that expected score is S(P, y) + (1 − fairness)·spread(P)/M.
    """

    def __init__(self, prover: ScoreProver, sampling: Sampling) -> None:
        """Wrap the `prover` for the score of the distribution from which members are drawn."""
        self.distribution, self.sampling = prover, sampling
        self.compares_values = prover.compares_values
        self._is_fair = sampling.can_be_fair and sampling.fairness == 1
        # This says whether the formula in the class's docstring applies to the score.
        self.is_quadratic = sampling.can_be_fair and not prover.is_naive

    @property
    def has_mixed_weights(self) -> bool:
        """Whether the score's own weights have different regions."""
        return self.distribution.has_mixed_weights

    def rules_for(self, prop: Property) -> Rules:
        """Return the rules that decide a property for ensembles, rather than for distributions."""
        return prop.ensemble_rules

    def verdict(self, prop: Property) -> Verdict:
        """Return the verdict on a property of the ensemble's expected score.

        If the estimator is unbiased, a property of the expected score takes the verdict for the
        distribution, with the proof of unbiasedness as one more premise.
        """
        if (refusal := self.distribution.refusal(prop)) is not None:
            return refusal
        if prop.of_expected_score and self._unbiased is not None:
            verdict = self.distribution.verdict(prop)
            return attrs.evolve(verdict, premises=(*verdict.premises, self._unbiased))
        return attrs.evolve(self.derived(prop), scope=self.distribution.subject.scope)

    def suggestions(self, prop: Property) -> list[Suggestion]:
        """Return the changes that would restore a property for this ensemble, the best first."""
        if prop.of_expected_score and self._unbiased is not None:
            return self.distribution.suggestions(prop)
        return super().suggestions(prop)

    def holds_in_general(self, prop: Property) -> bool:
        """Return whether a property holds for all parameters and dimensions, by one proof."""
        if prop.of_expected_score and self._is_fair:
            return self.distribution.holds_in_general(prop)
        return super().holds_in_general(prop)

    def is_void(self) -> bool:
        """Return whether the score is defined for no distribution at all."""
        return self.distribution.is_void()

    def is_plain(self) -> bool:
        """Return whether the verdicts depend only on the order of the parameters' values."""
        return self.distribution.is_plain()

    def regions(self) -> list[Region]:
        """Return the sets of outcomes that the proofs about the distribution's score compare."""
        return self.distribution.regions()

    @cached_property
    def _unbiased(self) -> Verdict | None:
        """The proof that the ensemble's expected score is the distribution's, or else None."""
        reason = "The ensemble's expected score is that of the distribution it is drawn from"
        if self._is_fair:
            return holds(f"{reason}, as the estimator is fair.", theorems.ENSEMBLES)
        if self.is_quadratic and self.distribution.subject.ignores_forecast:
            return holds(f"{reason}, as the spread is always zero.", theorems.ENSEMBLES)
        return None

"""Scores of the probability C = E w(X) that a forecast gives to the event that a weight defines."""

from typing import Any, ClassVar

import attrs
import numpy as np

from kernscore._array_api import backend
from kernscore._expression.latex import ScoreContext
from kernscore._expression.node import kind_of, node
from kernscore._forecast_base.protocol import ForecastBlock
from kernscore._typing import Array
from kernscore.kernels.event import EventKernel
from kernscore.scores._traits import ScoreTraits
from kernscore.scores.base import Score
from kernscore.theory._rules.leaves import BinaryTerm
from kernscore.weights import WeightFunction


@node
class _BinaryScore(Score):
    """The base class of scores that compare the forecast probability E w(X) with w(y)."""

    _positional: ClassVar[int] = 1
    weight: WeightFunction = attrs.field(validator=kind_of(WeightFunction))

    def _binary_traits(self, rule: str, template: str, **others: Any) -> ScoreTraits:
        """Return the record of a binary score, with `others` as further fields.

        `rule` names the scoring rule for the prover: "Brier" or "log". `template` is the formula in
        LaTeX, with $w for w(y) and $C for the forecast probability.
        """

        def latex(at: ScoreContext) -> str:
            outcome, member = (at.formula.call(self.weight, at.seen(z)) for z in "yX")
            return at.formula.fill(self, template, w=outcome, C=at.mean(member))

        return ScoreTraits(
            self,
            proof_term=lambda dim: BinaryTerm(self.weight._traits.proof_term(dim), rule),
            own_weights=lambda: [self.weight],
            latex=latex,
            **others,
        )


@node
class Brier(_BinaryScore):
    """The Brier score of the event that a weight defines.

    It is w(y)(1 − C)² + (1 − w(y))C², where C = E w(X) is the forecast probability of the event.
    Adding it to an `OutcomeWeighted` score with the same weight makes the sum strictly locally
    proper (Holzmann and Klar, 2017). If the weight is an indicator, the Brier score is the kernel
    score of (w(x) − w(x′))².

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Brier(ks.Above(30))(42, [10, 20, 25, 35])
    0.5625
    """

    def _describe(self) -> ScoreTraits:
        """Return the record of the Brier score, which has a kernel for an indicator weight."""
        return self._binary_traits(
            "Brier",
            r"$w (1 - $C)^2 + (1 - $w)\, $C^2",
            kernel=lambda: EventKernel(self.weight) if self.weight.indicator else None,
            mixture="threshold",
            evaluate=self._evaluate,
            suits_zero_copy=lambda block: block.can_count(self.weight._pointwise),
        )

    def _evaluate(self, block: ForecastBlock) -> Array:
        """Return the Brier scores of a block, (n,), less any correction for a fair estimator."""
        weight = self.weight._pointwise
        outcome, (chance, rest) = weight(block.obs)[..., 0], block.event_probability(weight)
        empirical = outcome * rest**2 + (1 - outcome) * chance**2
        return empirical - block.sampling_variance(weight)


@node
class BinaryLog(_BinaryScore):
    """The logarithmic score of the event that a weight defines.

    It is −w(y) log C − (1 − w(y)) log(1 − C), where C = E w(X) is the forecast probability of the
    event. The score is infinite when the forecast rules out what happens, as small ensembles often
    do.

    Examples
    --------
    >>> import kernscore as ks
    >>> round(ks.BinaryLog(ks.Above(30))(42, [10, 20, 25, 35]), 4)
    1.3863
    """

    def _describe(self) -> ScoreTraits:
        """Return the record of the binary logarithmic score, which has no kernel or fair form."""
        return self._binary_traits(
            "log",
            r"\left(-$w \log $C - (1 - $w) \log(1 - $C)\right)",
            why_not_fair="a logarithm has no unbiased estimate from a finite ensemble",
            evaluate=self._evaluate,
        )

    def _evaluate(self, block: ForecastBlock) -> Array:
        """Return the logarithmic scores of the event for a block, (n,), taking 0 log 0 as 0."""
        weight = self.weight._pointwise
        xp = backend(block.obs)
        total: Any = 0.0
        for share, log in zip(
            weight.logs(block.obs), block.log_event_probability(weight), strict=True
        ):
            ruled_out = log == -np.inf
            term = xp.exp(share[:, 0]) * xp.where(ruled_out, 0.0, log)
            total = total - xp.where(ruled_out & (share[:, 0] > -np.inf), -np.inf, term)
        return total

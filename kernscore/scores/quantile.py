"""Quantile weighting, which puts a weight on the quantile levels of a CRPS or a quantile score."""

from typing import Any

import attrs
import numpy as np

from kernscore._expression.component_shapes import check_dimension
from kernscore._expression.latex import ScoreContext, number
from kernscore._expression.node import ComponentShape, kind_of, node
from kernscore._expression.parameters import array_parameters
from kernscore._forecast_base.protocol import ForecastBlock
from kernscore._typing import Array
from kernscore.scores._traits import ScoreTraits, holds_a_kernel, is_mixture, mixture_terms
from kernscore.scores.quantile_score import pinball
from kernscore.scores.weighted import Weighting
from kernscore.theory._rules.leaves import DiscreteLevelsTerm, QuantileTerm
from kernscore.theory._rules.term import Term
from kernscore.weights import WeightFunction


@node
class QuantileWeighted(Weighting):
    r"""The quantile form of a CRPS or twCRPS, with a weight on the level α.

    .. math:: 2 \int_0^1 (1\{q_\alpha \ge v(y)\} - \alpha)(q_\alpha - v(y))\, w(\alpha)\, d\alpha

    Here v is the chain of the base score, if it has one, and q are the quantiles of v(X). The score
    emphasises a part of each forecast distribution, such as its upper tail, rather than a region of
    outcomes (Gneiting and Ranjan, 2011, and the paper's remark after Proposition 1).

    An ensemble's quantile function is a step function, and is integrated exactly. If the base is a
    `QuantileScore`, the term for each level α is multiplied by w(α).

    Parameters
    ----------
    base : Score or Kernel
        ``CRPS()`` or a `QuantileScore`, or a `ThresholdWeighted` form of one.
    weight : WeightFunction
        A weight on the levels in (0, 1). It must be the same for all cases.

    Examples
    --------
    >>> import kernscore as ks
    >>> round(ks.QuantileWeighted(ks.CRPS(), ks.Above(0.5))(2, [1, 3]), 12)
    0.25
    """

    weight: WeightFunction = attrs.field(validator=kind_of(WeightFunction))

    def __attrs_post_init__(self) -> None:
        """Raise ValueError unless the base has a quantile form and the weight suits levels."""
        if not is_mixture(self._inner, "quantile"):
            raise ValueError(
                f"QuantileWeighted's base must have a quantile form, and {self.base} has none. "
                "Use CRPS() or QuantileScore(), or a ThresholdWeighted form of one."
            )
        if slots := array_parameters(self.weight):
            raise ValueError(
                f"{slots[0].name} is an array, but QuantileWeighted's weight is on the level, and "
                "is the same for all cases. Give one number."
            )
        check_dimension(self.weight, 1)
        bounds = np.ravel(self.weight._traits.breakpoints())
        if self.weight.indicator and ((bounds < 0) | (bounds > 1))[np.isfinite(bounds)].any():
            raise ValueError(
                f"QuantileWeighted's weight is on levels between 0 and 1, but {self.weight} has a "
                "bound outside them. Use a level such as 0.9; to weight outcomes, use "
                "ThresholdWeighted."
            )

    def _describe(self) -> ScoreTraits:
        """Return the record of a score that integrates its weight and has no fair form."""
        is_numerical = not self.weight._traits.has_all_breakpoints and holds_a_kernel(self._inner)
        obstacle = (
            "the weight {part.weight} is integrated numerically over the levels. Use built-in "
            "weights, with no chain; or weight a QuantileScore(levels)"
        )
        return ScoreTraits(
            self,
            why_not_fair="an ensemble's quantiles are biased in a way that is not known",
            integrates=("weight",),
            autodiff_obstacle=obstacle if is_numerical else None,
            evaluate=self._evaluate,
            proof_term=self._proof_term,
            own_weights=self._inner._traits.own_weights,
            latex=self._latex,
        )

    def _evaluate(self, block: ForecastBlock) -> Array:
        """Return the scores of a block, (n,): the sum of the base's terms, weighted by level."""
        weight = self.weight._pointwise
        total: Any = 0.0
        for factor, leaf, moved in mixture_terms(self._inner, block):
            term = (
                moved.quantile_score(weight)
                if leaf is None
                else leaf._traits.evaluate(moved, weight)
            )
            total = total + factor * term
        return total

    def _child_shape(self, name: str, outer: ComponentShape) -> ComponentShape:
        """Return the components that a child is given: one level for the weight, else `outer`."""
        return ComponentShape((1,)) if name == "weight" else outer

    def _proof_term(self, dim: int) -> Term:
        """Return the prover's model of the base score, with the weight on each leaf's levels."""
        weight = self.weight._traits.proof_term(1)

        def weighted(leaf: Term) -> Term:
            return (
                attrs.evolve(leaf, weight=weight)
                if isinstance(leaf, DiscreteLevelsTerm)
                else QuantileTerm(weight)
            )

        return self._inner._traits.proof_term(dim).with_leaves(weighted)

    def _latex(self, at: ScoreContext) -> str:
        """Return the score in LaTeX, as weighted integrals or sums of quantile losses."""
        terms = []
        for factor, leaf, chained in mixture_terms(self._inner, at):
            if leaf is None:
                integral = rf"\int_0^1 {pinball(at.formula, chained, self.weight)}\, d\alpha"
                terms.append(f"{number(2 * factor)} {integral}")
            else:
                terms.append(
                    rf"{number(factor)} \cdot " * (factor != 1)
                    + leaf._traits.latex(chained, self.weight)
                )
        return " + ".join(terms)

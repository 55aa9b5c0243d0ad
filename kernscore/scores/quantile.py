"""The CRPS with a weight on the quantile level."""

from typing import Any, ClassVar

import attrs
import numpy as np

from kernscore.expressions.latex import Setting, number
from kernscore.expressions.node import Sight, kind_of, node
from kernscore.expressions.parameters import array_parameters
from kernscore.expressions.sights import check_dimension
from kernscore.forecasts.base import Forecasts
from kernscore.inputs.arrays import Array
from kernscore.scores.weighted import Weighting
from kernscore.theory.rules.leaves import Quantiles
from kernscore.theory.rules.term import Term
from kernscore.weights import WeightFunction


@node
class QuantileWeighted(Weighting):
    r"""The quantile form of a CRPS or twCRPS, with a weight on the level α.

    .. math:: 2 \int_0^1 (1\{q_\alpha \ge v(y)\} - \alpha)(q_\alpha - v(y))\, w(\alpha)\, d\alpha

    Here q are the quantiles of v(X). It stresses a part of each forecast, not a part of the
    outcomes (Gneiting and Ranjan, 2011, and the paper's remark after Proposition 1). An ensemble's
    step function is integrated exactly.

    Parameters
    ----------
    base : Score or Kernel
        ``CRPS()``, or a `ThresholdWeighted` form of it.
    weight : WeightFunction
        A weight on (0, 1), the same for all cases.

    Examples
    --------
    >>> import kernscore as ks
    >>> round(ks.QuantileWeighted(ks.CRPS(), ks.Above(0.5))(2, [1, 3]), 12)
    0.25
    """

    _why_not_fair: ClassVar[str] = "an ensemble's quantiles are biased in a way that is not known"
    weight: WeightFunction = attrs.field(validator=kind_of(WeightFunction))

    def __attrs_post_init__(self) -> None:
        if self._inner.kernel is None or not self._inner.kernel._is_chained_distance:
            raise ValueError(
                f"QuantileWeighted's base must have a quantile form, and {self.base} has none. "
                "Use CRPS(), or ThresholdWeighted(CRPS(), ...)."
            )
        if slots := array_parameters(self.weight):
            raise ValueError(
                f"{slots[0].name} is an array, but QuantileWeighted's weight is on the level, and "
                "is the same for all cases. Give one number."
            )
        check_dimension(self.weight, 1)
        marks = np.ravel(self.weight._landmarks())
        if self.weight.indicator and ((marks < 0) | (marks > 1))[np.isfinite(marks)].any():
            raise ValueError(
                f"QuantileWeighted's weight is on levels between 0 and 1, but {self.weight} has a "
                "bound outside them. Use a level such as 0.9; to weight outcomes, use "
                "ThresholdWeighted."
            )

    def _evaluate(self, forecasts: Forecasts) -> Array:
        assert self._inner.kernel is not None
        terms = self._inner.kernel._reduce(forecasts)  # type: ignore[type-var]  # chains only
        levels = self.weight._pointwise
        return np.asarray(sum(factor * moved.quantile_score(levels) for factor, _, moved in terms))

    def _sight(self, name: str, outer: Sight) -> Sight:
        return Sight((1,)) if name == "weight" else outer  # which sees levels

    def _jumps(self) -> list[Any]:
        return self.base._jumps()

    def _model(self, dim: int) -> Term:
        leaf = Quantiles(self.weight._model(1))
        return self._inner._model(dim).with_leaves(lambda distance: leaf)

    def _own_weights(self) -> list[WeightFunction | None]:
        return self._inner._own_weights()  # a weight on levels is not one on outcomes

    def _latex(self, at: Setting) -> str:
        assert self._inner.kernel is not None
        terms = []
        for factor, _, behind in self._inner.kernel._reduce(at):  # type: ignore[type-var]
            q, y = at.formula.fresh("q"), behind.seen("y")
            law = rf"\mathrm{{P}}_{{{at.forecast}}}({behind.seen('X')} \leq s)"
            at.formula.define(q, rf"{q}(\alpha) = \inf\{{s : {law} \geq \alpha\}}")
            loss = rf"(\mathbf{{1}}\{{{q}(\alpha) \geq {y}\}} - \alpha)({q}(\alpha) - {y})"
            level = at.formula.call(self.weight, r"\alpha")
            terms.append(rf"{number(2 * factor)} \int_0^1 {loss}\, {level}\, d\alpha")
        return " + ".join(terms)

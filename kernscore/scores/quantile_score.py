"""The mean quantile score over a set of levels, also known as the weighted interval score."""

from typing import Any, ClassVar

import attrs
import numpy as np

from kernscore._array_api import backend
from kernscore._expression.latex import Formula, ScoreContext, number, text
from kernscore._expression.node import node
from kernscore._forecast_base.protocol import ForecastBlock
from kernscore._forms.measure import row_means
from kernscore._forms.protocols import WeightSpec
from kernscore._inputs.align.levels import as_levels, same_level
from kernscore._typing import Array
from kernscore.scores._traits import ScoreTraits
from kernscore.scores.base import Score
from kernscore.scores.unweighted import not_a_function
from kernscore.theory._rules.leaves import HUB_LEVELS, DiscreteLevelsTerm
from kernscore.theory._rules.part_models import WeightModel
from kernscore.theory._rules.term import Term


def _sorted_levels(value: Any) -> Array | None:
    """Validate quantile levels, and return them as a sorted read-only array. None stays None."""
    if value is None:
        return None
    levels = np.sort(as_levels(value, "QuantileScore's levels"))
    levels.flags.writeable = False
    return levels


@not_a_function
@node
class QuantileScore(Score):
    """The mean over levels α of 2(1{y ≤ q} − α)(q − y), where q is the quantile at α.

    If the levels are symmetric about ½, this is the weighted interval score of the forecast hubs
    (Bracher, Ray, Gneiting and Reich, 2021). `~Score.parts` then splits it into overprediction,
    underprediction and dispersion. As the levels fill (0, 1) evenly, the score tends to the CRPS.
    It composes with non-decreasing chains, as in ``QuantileScore() @ Log(1)``, and with
    `QuantileWeighted`.

    Parameters
    ----------
    levels : list of float, optional
        Distinct levels in [0, 1]. By default they are the levels of a `Quantiles` forecast. They
        must be given to score an ensemble or a distribution, whose lower quantiles are then used:
        the least q with F(q) ≥ α.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.QuantileScore([0.25, 0.75])(0, [1, 2, 3, 4])
    1.5
    """

    _positional: ClassVar[int] = 1
    scalar = True
    levels: Any = attrs.field(default=None, converter=_sorted_levels)

    def _describe(self) -> ScoreTraits:
        """Return the record of a quantile score, which has no kernel and no fair form."""
        note = "No levels were given, so each counterexample is for the forecast hubs' 23."
        return ScoreTraits(
            self,
            mixture="quantile",
            why_not_fair="an ensemble's quantiles are biased in a way that is not known",
            ensemble_note=note if self.levels is None else None,
            incomparable_warning=(
                "have different levels, or lack different quantiles, and other levels change the "
                "score of one and the same distribution. Pass those that they always share as "
                'QuantileScore(levels=...), and leave nan_policy at "propagate".'
            ),
            evaluate=self._evaluate,
            proof_term=self._proof_term,
            latex=self._latex,
        )

    def _evaluate(self, block: ForecastBlock, weight: WeightSpec | None = None) -> Array:
        """Return twice the mean pinball loss over the levels for each case of a block, (n,).

        If `weight` is given, the loss at level α is multiplied by w(α).
        """
        xp = backend(block.obs)
        levels, q, shares = map(xp.constant, block.quantiles(self.levels))
        shares = shares if weight is None else shares * weight(levels[None, :, None])
        excess = q - block.obs[..., 0]
        # The slope is 1 − α where q > y and −α where q < y. It is 0 where q = y, so that the
        # gradient is 0 there too.
        slopes = xp.as_float(excess > 0) - levels * xp.as_float(excess != 0)
        return 2 * row_means(slopes * excess, shares)

    def _parts(self, block: ForecastBlock) -> Array:
        """Return the overprediction, underprediction and dispersion of a block, stacked as (3, n).

        Raise ValueError unless the levels are symmetric about ½. A case gets NaN if it has the
        quantile at some level α but lacks the one at 1 − α.
        """
        levels, q, shares = block.quantiles(self.levels)
        if not same_level(levels, 1 - levels[::-1]).all():
            raise ValueError(
                f"parts needs levels that are symmetric about 0.5, and {levels.tolist()} are not. "
                "Pass pairs α and 1 − α, with or without the median, as QuantileScore(levels=...)."
            )
        excess, k = (
            q - block.obs[..., 0],
            np.sign(np.arange(len(levels))[::-1] - np.arange(len(levels))) + 1,
        )
        over, under = k * np.maximum(excess, 0), k[::-1] * np.maximum(-excess, 0)
        # The rest of the loss at the levels α and 1 − α is 2α times the width of their interval.
        width = 2 * (k == 2) * levels * (q[:, ::-1] - q)
        paired = ((shares > 0) == (shares > 0)[:, ::-1]).all(axis=1)
        return np.where(paired, [row_means(part, shares) for part in (over, under, width)], np.nan)

    def _proof_term(self, dim: int) -> Term:
        """Return the prover's model of the score. The levels default to the forecast hubs' 23."""
        given = None if self.levels is None else tuple(self.levels.tolist())
        return DiscreteLevelsTerm(
            WeightModel.one(), ("levels", given), given or HUB_LEVELS, given is not None
        )

    def _latex(self, at: ScoreContext, weight: Any = None) -> str:
        """Return LaTeX for twice the mean pinball loss over the levels, with an optional weight."""
        levels = at.formula.fresh("A")
        if self.levels is None:
            at.formula.define(levels, f"{levels} = {text('the levels of the forecast')}")
        else:
            at.formula.define(levels, rf"{levels} = \{{{', '.join(map(number, self.levels))}\}}")
        term = pinball(at.formula, at, weight)
        return rf"\frac{{2}}{{|{levels}|}} \sum_{{\alpha \in {levels}}} {term}"


def pinball(formula: Formula, at: ScoreContext, weight: Any) -> str:
    """Return LaTeX for the pinball loss at level α, times w(α) unless `weight` is None.

    The definition of the quantile function is added to `formula`.
    """
    q, y = formula.fresh("q"), at.seen("y")
    cdf = rf"\mathrm{{P}}_{{{at.forecast}}}({at.seen('X')} \leq s)"
    formula.define(q, rf"{q}(\alpha) = \inf\{{s : {cdf} \geq \alpha\}}")
    loss = rf"(\mathbf{{1}}\{{{q}(\alpha) \geq {y}\}} - \alpha)({q}(\alpha) - {y})"
    return loss if weight is None else rf"{loss}\, " + formula.call(weight, r"\alpha")

"""A kernel score, measured in units of the forecast's own spread."""

import numpy as np

from kernscore._array_api import backend
from kernscore._expression.latex import ScoreContext
from kernscore._expression.node import node
from kernscore._forecast_base.protocol import ForecastBlock
from kernscore._typing import Array
from kernscore.scores._traits import ScoreTraits
from kernscore.scores.weighted import Weighting
from kernscore.theory._rules.scaling import ScaledBySpreadTerm
from kernscore.theory._rules.term import Term


@node
class Scaled(Weighting):
    """error/(2·spread) + ½ log(2·spread), from a kernel score's `~Score.components`.

    Over the CRPS this is the scaled CRPS of Bolin and Wallin (2023). A miss counts in proportion to
    the forecast's spread, so that volatile cases no longer dominate a mean.

    Both terms take the estimator's spread, and no estimator is then unbiased. A forecast with
    no spread gets NaN, with an `UndefinedScoreWarning`.

    Parameters
    ----------
    base : Kernel or kernel score

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Scaled(ks.CRPS())(2, [1, 3])
    1.0
    """

    def __attrs_post_init__(self) -> None:
        self._inner._require_kernel("Scaled's base")

    def _describe(self) -> ScoreTraits:
        return ScoreTraits(
            self,
            stays_biased=True,
            undefined_warning=(
                "The scaled score is {}: the forecast has no spread that its base can see. Dropping these "
                "cases biases a comparison, as they are the forecast's most confident. Use the base score, "
                "or one under which the members differ."
            ),
            passes_masks=True,
            evaluate=self._evaluate,
            proof_term=self._proof_term,
            own_weights=self._inner._traits.own_weights,
            latex=self._latex,
        )

    def _evaluate(self, forecasts: ForecastBlock) -> Array:
        assert self._inner.kernel is not None
        error, spread = forecasts.components(self._inner.kernel)
        xp = backend(spread)
        scale = xp.where(spread > 0, 2 * spread, 1.0)  # NaN here would reach the gradient
        return xp.where(spread > 0, error / scale + xp.log(scale) / 2, np.nan)

    def _proof_term(self, dim: int) -> Term:
        return ScaledBySpreadTerm(self._inner._traits.proof_term(dim), str(self.base))

    def _latex(self, at: ScoreContext) -> str:
        kernel = self._inner.kernel
        assert kernel is not None

        def gap(*ends: str) -> str:
            a, b = map(at.seen, ends)
            between, *own = (at.formula.call(kernel, *pair) for pair in ((a, b), (a, a), (b, b)))
            halves = "" if kernel.zero_diagonal else "".join(rf" - {rho}/2" for rho in own)
            return at.mean(between + halves)

        spread = gap("X", "X'")
        return rf"\frac{{{gap('X', 'y')}}}{{{spread}}} + \frac{{1}}{{2}} \log {spread}"

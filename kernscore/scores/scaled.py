"""Scaled kernel scores, which measure the error in units of the forecast's own spread."""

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
    """A kernel score whose error is measured relative to the forecast's spread.

    It is error/(2·spread) + ½ log(2·spread), in terms of the base score's `~Score.components`. With
    the CRPS as its base, this is the scaled CRPS of Bolin and Wallin (2023). Errors are divided by
    the spread, so volatile cases no longer dominate a mean score.

    Both terms use the spread that the chosen estimator gives, and no estimator of the result is
    unbiased. A forecast with no spread gets NaN, with an `UndefinedScoreWarning`.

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
        """Raise TypeError unless the base is a kernel or a kernel score."""
        self._inner._require_kernel("Scaled's base")

    def _describe(self) -> ScoreTraits:
        """Return the record of a score that is always biased, and is undefined without spread."""
        return ScoreTraits(
            self,
            stays_biased=True,
            undefined_warning=(
                "The scaled score is {}: the forecast has no spread that its base can see. "
                "Dropping these cases biases a comparison, as they are the forecast's most "
                "confident. Use the base score, or one under which the members differ."
            ),
            passes_masks=True,
            evaluate=self._evaluate,
            proof_term=self._proof_term,
            own_weights=self._inner._traits.own_weights,
            latex=self._latex,
        )

    def _evaluate(self, block: ForecastBlock) -> Array:
        """Return error/(2·spread) + ½ log(2·spread) for a block, (n,), or NaN without spread."""
        assert self._inner.kernel is not None
        error, spread = block.components(self._inner.kernel)
        xp = backend(spread)
        # Use 1 where there is no spread, since a NaN here would spoil the gradient.
        scale = xp.where(spread > 0, 2 * spread, 1.0)
        return xp.where(spread > 0, error / scale + xp.log(scale) / 2, np.nan)

    def _proof_term(self, dim: int) -> Term:
        """Return the prover's model of the scaled score, for outcomes with `dim` components."""
        return ScaledBySpreadTerm(self._inner._traits.proof_term(dim), str(self.base))

    def _latex(self, at: ScoreContext) -> str:
        """Return the formula of the scaled score in LaTeX."""
        kernel = self._inner.kernel
        assert kernel is not None

        def mean_kernel(*ends: str) -> str:
            """Return LaTeX for the expectation of the zero-diagonal kernel between two symbols."""
            a, b = map(at.seen, ends)
            between, *own = (at.formula.call(kernel, *pair) for pair in ((a, b), (a, a), (b, b)))
            halves = "" if kernel.zero_diagonal else "".join(rf" - {rho}/2" for rho in own)
            return at.mean(between + halves)

        spread = mean_kernel("X", "X'")
        return rf"\frac{{{mean_kernel('X', 'y')}}}{{{spread}}} + \frac{{1}}{{2}} \log {spread}"

"""The Dawid–Sebastiani score, which depends only on the forecast's mean and covariance."""

import math

import numpy as np

from kernscore._array_api import backend
from kernscore._expression.latex import ScoreContext
from kernscore._expression.node import node
from kernscore._forecast_base.protocol import ForecastBlock
from kernscore._typing import Array
from kernscore.scores._traits import ScoreTraits
from kernscore.scores.base import Score
from kernscore.scores.unweighted import not_a_function
from kernscore.theory._rules.leaves import TwoMoments

# The smallest relative rounding error that the test for a singular covariance allows for.
_ROUNDING = 2.0**-50


@not_a_function
@node
class DawidSebastiani(Score):
    """The score of Dawid and Sebastiani (1999), which uses only the mean and the covariance.

    It is (y − μ)ᵀΣ⁻¹(y − μ) + log det Σ, for the forecast's mean μ and covariance Σ. An ensemble's
    covariance has the divisor M, not M − 1. If Σ is singular to within rounding error, the score is
    NaN, with an `UndefinedScoreWarning`. That always happens unless there are more members than
    components.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.DawidSebastiani()([3, 0], [[1, 1], [1, -1], [-1, 1], [-1, -1]])
    9.0
    >>> ks.DawidSebastiani()(2, ks.Normal(0, 1))
    4.0
    """

    def _describe(self) -> ScoreTraits:
        """Return the record of a score that needs a full-rank covariance and has no fair form."""
        return ScoreTraits(
            self,
            why_not_fair="it inverts the members' covariance",
            needs_full_rank=True,
            undefined_warning=(
                "The Dawid–Sebastiani score is {}: the forecast's covariance is singular. It needs "
                "more distinct members than components. Dropping these cases biases a comparison: "
                "use EnergyScore(), or fewer components."
            ),
            evaluate=self._evaluate,
            proof_term=lambda dim: TwoMoments(),
            latex=self._latex,
        )

    def _evaluate(self, block: ForecastBlock) -> Array:
        """Return the Dawid–Sebastiani scores of a block, (n,).

        A score is NaN if the covariance is singular, and infinite if a variance is infinite.
        """
        mean, root, digits = block.moments()
        xp, (count, dim) = backend(root), root.shape[1:]
        if count < dim:
            return xp.where(np.True_, np.nan, mean[:, 0])
        with np.errstate(all="ignore"):
            # Divide each component by its own spread, so that the test for a singular Σ does not
            # depend on the units of the data.
            unit = xp.max(abs(xp.stop_gradient(root)), axis=1)
            usable = xp.all((unit > 0) & (unit < np.inf), axis=1)
            infinite, unit = xp.any(xp.isinf(unit), axis=1), xp.where(usable[:, None], unit, 1.0)
            scaled = xp.where(usable[:, None, None], root / unit[:, None], np.eye(count, dim))
            error = (block.obs[:, 0] - mean) / unit
            offset = xp.max(1 + abs(xp.stop_gradient(mean)) / unit, axis=1)
            noise = max(_ROUNDING, 2.0**-digits) * math.sqrt(count * dim) * offset
            scores = xp.checkpoint(
                _standard_score, *map(xp.zero_nonfinite_grad, (scaled, error)), noise
            )
            scores = xp.where(usable, scores + 2 * xp.sum(xp.log(unit), axis=1), np.nan)
        return xp.where(infinite, np.inf, scores)

    def _latex(self, at: ScoreContext) -> str:
        """Return the score's formula in LaTeX, and define symbols for the mean and covariance."""
        x, y, mu, sigma = at.seen("X"), at.seen("y"), at.formula.fresh("m"), at.formula.fresh("C")
        at.formula.define(mu, f"{mu} = {at.mean(x)}")
        at.formula.define(sigma, f"{sigma} = " + at.mean(rf"({x} - {mu})({x} - {mu})^\top"))
        return rf"({y} - {mu})^\top {sigma}^{{-1}} ({y} - {mu}) + \log \det {sigma}"


def _standard_score(root: Array, error: Array, noise: Array) -> Array:
    """Return eᵀΣ⁻¹e + log det Σ for each case, (n,), where e is `error` and Σ = rootᵀ root.

    `root` is (n, K, d), and `error` is (n, d), the observation less the mean. The result is NaN
    where Σ is singular to within `noise`, (n,), the size of the rounding errors in `root`.
    """
    xp, dim = backend(root), root.shape[2]
    upper = xp.sqrt(xp.sum(root * root, axis=1, keepdims=True)) if dim == 1 else xp.qr_upper(root)
    regular = xp.all(abs(xp.linalg.diagonal(upper)) > noise[:, None], axis=1)
    upper = xp.where(regular[:, None, None], upper, np.eye(dim))
    inverse = xp.invert_upper(upper)
    regular = regular & (xp.max(abs(inverse), axis=(1, 2)) * noise < 1)
    whitened = xp.sum(inverse * error[:, :, None], axis=1)
    scores = xp.sum(whitened**2 + 2 * xp.log(abs(xp.linalg.diagonal(upper))), axis=1)
    return xp.where(regular, scores, np.nan)

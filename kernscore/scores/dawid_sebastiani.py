"""A score of the mean and the covariance alone."""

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

_ROUNDING = 2.0**-50


@not_a_function
@node
class DawidSebastiani(Score):
    """(y − μ)ᵀΣ⁻¹(y − μ) + log det Σ, for the forecast's mean μ and covariance Σ.

    This is the score of Dawid and Sebastiani (1999). An ensemble has the moments that it has as it
    stands, with the divisor M. If Σ is singular to rounding, as it is unless there are more members
    than components, the score is NaN, with an `UndefinedScoreWarning`.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.DawidSebastiani()([3, 0], [[1, 1], [1, -1], [-1, 1], [-1, -1]])
    9.0
    >>> ks.DawidSebastiani()(2, ks.Normal(0, 1))
    4.0
    """

    def _describe(self) -> ScoreTraits:
        return ScoreTraits(
            self,
            why_not_fair="it inverts the members' covariance",
            needs_full_rank=True,
            undefined_warning=(
                "The Dawid–Sebastiani score is {}: the forecast's covariance is singular. It needs more "
                "distinct members than components. Dropping these cases biases a comparison: use "
                "EnergyScore(), or fewer components."
            ),
            evaluate=self._evaluate,
            proof_term=lambda dim: TwoMoments(),
            latex=self._latex,
        )

    def _evaluate(self, forecasts: ForecastBlock) -> Array:
        mean, root, digits = forecasts.moments()
        xp, (count, dim) = backend(root), root.shape[1:]
        if count < dim:
            return xp.where(np.True_, np.nan, mean[:, 0])
        with np.errstate(all="ignore"):
            # In units of each component's own spread, so that no choice of units makes Σ singular.
            unit = xp.max(abs(xp.stop_gradient(root)), axis=1)
            usable = xp.all((unit > 0) & (unit < np.inf), axis=1)
            endless, unit = xp.any(xp.isinf(unit), axis=1), xp.where(usable[:, None], unit, 1.0)
            scaled = xp.where(usable[:, None, None], root / unit[:, None], np.eye(count, dim))
            miss = (forecasts.obs[:, 0] - mean) / unit
            offset = xp.max(1 + abs(xp.stop_gradient(mean)) / unit, axis=1)
            noise = max(_ROUNDING, 2.0**-digits) * math.sqrt(count * dim) * offset
            scores = xp.checkpoint(
                _standard_score, *map(xp.zero_nonfinite_grad, (scaled, miss)), noise
            )
            scores = xp.where(usable, scores + 2 * xp.sum(xp.log(unit), axis=1), np.nan)
        return xp.where(endless, np.inf, scores)

    def _latex(self, at: ScoreContext) -> str:
        x, y, mu, sigma = at.seen("X"), at.seen("y"), at.formula.fresh("m"), at.formula.fresh("C")
        at.formula.define(mu, f"{mu} = {at.mean(x)}")
        at.formula.define(sigma, f"{sigma} = " + at.mean(rf"({x} - {mu})({x} - {mu})^\top"))
        return rf"({y} - {mu})^\top {sigma}^{{-1}} ({y} - {mu}) + \log \det {sigma}"


def _standard_score(root: Array, miss: Array, noise: Array) -> Array:
    """‖R⁻ᵀ miss‖² + 2 log det R, for Σ = RᵀR. It is NaN where R is singular but for the noise."""
    xp, dim = backend(root), root.shape[2]
    upper = xp.sqrt(xp.sum(root * root, axis=1, keepdims=True)) if dim == 1 else xp.qr_upper(root)
    regular = xp.all(abs(xp.linalg.diagonal(upper)) > noise[:, None], axis=1)
    upper = xp.where(regular[:, None, None], upper, np.eye(dim))
    inverse = xp.invert_upper(upper)
    regular = regular & (xp.max(abs(inverse), axis=(1, 2)) * noise < 1)
    whitened = xp.sum(inverse * miss[:, :, None], axis=1)
    scores = xp.sum(whitened**2 + 2 * xp.log(abs(xp.linalg.diagonal(upper))), axis=1)
    return xp.where(regular, scores, np.nan)

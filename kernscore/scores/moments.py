"""A score of the mean and the covariance alone."""

from typing import ClassVar

import numpy as np

from kernscore.expressions.latex import Setting
from kernscore.expressions.node import node
from kernscore.forecasts.base import Forecasts
from kernscore.inputs.arrays import Array
from kernscore.scores.base import Score
from kernscore.scores.unweighted import not_a_function
from kernscore.theory.rules.leaves import TwoMoments
from kernscore.theory.rules.term import Term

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

    _why_not_fair: ClassVar[str] = "it inverts the members' covariance"
    _needs_full_rank: ClassVar[bool] = True
    _undefined: ClassVar[str] = (
        "The Dawid–Sebastiani score is {}: the forecast's covariance is singular. It needs more "
        "distinct members than components. Dropping these cases biases a comparison: use "
        "EnergyScore(), or fewer components."
    )

    def _evaluate(self, forecasts: Forecasts) -> Array:
        mean, root, digits = forecasts.moments()
        count, dim = root.shape[1:]
        if count < dim:
            return np.full(len(root), np.nan)
        with np.errstate(all="ignore"):
            # In units of each component's own spread, so that no choice of units makes Σ singular.
            unit = np.abs(root).max(axis=1)
            usable = ((unit > 0) & (unit < np.inf)).all(axis=1)
            scaled = np.where(usable[:, None, None], root / unit[:, None], 0)
            miss = (forecasts.obs[:, 0] - mean) / unit
            if dim == 1:
                sds = np.sqrt((scaled * scaled).sum(axis=1))
            else:
                _, sds, axes = np.linalg.svd(scaled, full_matrices=False)
                miss = (axes @ miss[..., None])[..., 0]
            noise = (
                max(_ROUNDING, 2.0**-digits)
                * np.sqrt(count * dim)
                * (1 + np.abs(mean) / unit).max(axis=1)
            )
            scores = ((miss / sds) ** 2 + 2 * (np.log(sds) + np.log(unit))).sum(axis=1)
        scores = np.where(usable & (sds[:, -1] > noise), scores, np.nan)
        return np.where(np.isinf(unit).any(axis=1), np.inf, scores)

    def _model(self, dim: int) -> Term:
        return TwoMoments()

    def _latex(self, at: Setting) -> str:
        x, y, mu, sigma = at.seen("X"), at.seen("y"), at.formula.fresh("m"), at.formula.fresh("C")
        at.formula.define(mu, f"{mu} = {at.mean(x)}")
        at.formula.define(sigma, f"{sigma} = " + at.mean(rf"({x} - {mu})({x} - {mu})^\top"))
        return rf"({y} - {mu})^\top {sigma}^{{-1}} ({y} - {mu}) + \log \det {sigma}"

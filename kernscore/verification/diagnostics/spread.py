"""The spread-skill diagnostic, which tests whether a forecast's spread matches its error."""

from typing import Any

import attrs
import numpy as np

from kernscore._inputs.align.input import Role
from kernscore._typing import Array
from kernscore.errors import one_warning
from kernscore.scores import CRPS
from kernscore.verification._bins import Bins
from kernscore.verification.diagnostics._collect import gather, prepare_call, scalar_options
from kernscore.verification.diagnostics._result import DiagnosticResult

# The largest number of groups into which the cases are split by spread.
_BINS = 10


@attrs.frozen(eq=False, repr=False, kw_only=True)
class SpreadSkill(DiagnosticResult):
    """A forecast's spread and the error of its mean, as returned by :func:`spread_skill`.

    Use :func:`plot_spread_skill` to draw it.

    Attributes
    ----------
    spread : float
        The root mean variance, corrected for the ensemble size M: √((M + 1)/M · mean s²).
    error : float
        The root mean squared error of the forecast's mean.
    binned_spread, binned_error : ndarray
        The spread and the error within up to ten groups of cases, from the least spread to the
        most. A small ensemble's spread is noisy, so its groups differ less in error than in spread,
        even if it is calibrated.
    cases, missing : int
        The number of cases that were used, and the number left out because of NaN or because they
        have a single member.
    """

    spread: float
    error: float
    binned_spread: Array
    binned_error: Array

    @property
    def ratio(self) -> float:
        """``spread / error``: infinite if there is no error, and NaN for 0/0."""
        with np.errstate(all="ignore"):
            return float(np.divide(self.spread, self.error))

    def _summary(self) -> tuple[str, dict[str, float], str]:
        """Return a title, the spread, the error and their ratio, and a note on the ratio."""
        numbers = {"spread": self.spread, "error": self.error, "ratio": self.ratio}
        return (
            "Spread and skill",
            numbers,
            "Below 1, the forecast is too sure of itself, or biased.",
        )


@one_warning()
def spread_skill(
    obs: Any, forecast: Any, *, case_weights: Any = None, **options: Any
) -> SpreadSkill:
    r"""Compare a forecast's spread with the error of its mean.

    .. math::

        \text{ratio} = \sqrt{\operatorname{mean} \frac{M + 1}{M} s^2} \Big/
                       \sqrt{\operatorname{mean} (\bar x - y)^2},

    where :math:`s^2` is the variance of the M members, with the divisor M − 1. A calibrated
    forecast has a ratio of 1 for any M. Each case has its own M. With member weights :math:`p_i`,
    M is :math:`1/\sum p_i^2`, and for a distribution M is infinite.

    Parameters
    ----------
    obs, forecast
        Scalar observations, and ensembles or distributions. All the cases are pooled.
    case_weights : array_like, optional
        A weight for each case, as in :func:`compare`.
    **options
        The keywords of calling a score, such as ``member_axis``, ``member_weights`` and
        ``nan_policy``.

    Returns
    -------
    SpreadSkill

    Examples
    --------
    >>> import kernscore as ks
    >>> members = [[0, 2, float("nan")], [0, 2, 4]]
    >>> round(ks.spread_skill([3, 4], members, nan_policy="omit").ratio, 4)
    1.0206
    """
    call = prepare_call(
        "spread_skill", CRPS(), obs, forecast, scalar_options("spread_skill", options)
    )
    members = call.aligned.arrays[0]
    if members.role in (Role.ENSEMBLE, Role.POINT) and members.core[0] < 2:
        raise ValueError("forecast has a single member, and so no spread. Pass at least two.")
    sample = gather(call, _spread_and_error, 2, case_weights)
    if endless := np.count_nonzero(np.isinf(sample.values[0])):
        raise ValueError(
            f"forecast has no finite variance in {endless:,} of {len(sample.weights):,} cases, and "
            "so no spread. Use pit_histogram."
        )
    # Divide by the largest value before squaring, to avoid overflow and underflow.
    units = np.max(
        sample.values, axis=1, keepdims=True, where=np.isfinite(sample.values), initial=1e-300
    )
    squares, spreads = sample.weights * (sample.values / units) ** 2, sample.values[0]
    cuts = np.quantile(spreads, np.arange(1, _BINS) / _BINS, method="lower")
    bins = Bins.of(np.searchsorted(cuts, spreads))
    binned = units * np.sqrt([bins.totals(each) / bins.totals(sample.weights) for each in squares])
    spread, error = (units[:, 0] * np.sqrt(squares.sum(axis=1) / sample.weights.sum())).tolist()
    return SpreadSkill(
        spread=spread, error=error, binned_spread=binned[0], binned_error=binned[1], **sample.counts
    )


def _spread_and_error(score: Any, forecasts: Any) -> list[Array]:
    """Return each case's spread (n,) and the absolute error of its forecast mean (n,).

    The spread is the standard deviation, corrected for the ensemble size M: √((M + 1)/M · s²). It
    is NaN for a single member. `score` is unused.
    """
    moments, share = forecasts.moments(), forecasts.concentration()  # The share is 1/M.
    factor = (1 + share) / np.where(share < 1, 1 - share, np.nan)
    deviation = np.hypot.reduce(np.abs(moments.root[..., 0]), axis=1)
    return [np.sqrt(factor) * deviation, np.abs(moments.mean - forecasts.obs[:, 0])[:, 0]]

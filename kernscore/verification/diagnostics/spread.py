"""Whether a forecast's spread is as large as its error."""

from typing import Any

import attrs
import numpy as np

from kernscore._inputs.align.input import Role
from kernscore._typing import Array
from kernscore.errors import one_warning
from kernscore.scores import CRPS
from kernscore.verification._bins import Bins
from kernscore.verification.diagnostics._collect import gather, on_scalars, opened
from kernscore.verification.diagnostics._result import DiagnosticResult

_BINS = 10


@attrs.frozen(eq=False, repr=False, kw_only=True)
class SpreadSkill(DiagnosticResult):
    """What :func:`spread_skill` returns. :func:`plot_spread_skill` draws it.

    Attributes
    ----------
    spread : float
        √((M + 1)/M · mean s²).
    error : float
        The root mean squared error of the forecast's mean.
    binned_spread, binned_error : ndarray
        The same in up to ten groups of cases, from the least spread to the most. A small ensemble's
        spread is noisy, so its groups differ less in error than in spread, even if calibrated.
    cases, missing : int
        The cases that were used, and those left out for NaN or for having a single member.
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
    r"""Set a forecast's spread against the error of its mean.

    .. math::

        \text{ratio} = \sqrt{\operatorname{mean} \frac{M + 1}{M} s^2} \Big/
                       \sqrt{\operatorname{mean} (\bar x - y)^2},

    with the divisor M − 1 in :math:`s^2`, so that 1 is calibrated for any M. Each case has its own
    M, which with member weights is :math:`1/\sum p_i^2`, and for a distribution is infinite.

    Parameters
    ----------
    obs, forecast
        Scalars, and ensembles or distributions. All the cases are pooled.
    case_weights : array_like, optional
        As in :func:`compare`.
    **options
        Those of a call: ``member_axis``, ``member_weights``, ``nan_policy`` and so on.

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
    call = opened("spread_skill", CRPS(), obs, forecast, on_scalars("spread_skill", options))
    members = call.lined.arrays[0]
    if members.role in (Role.ENSEMBLE, Role.POINT) and members.core[0] < 2:
        raise ValueError("forecast has a single member, and so no spread. Pass at least two.")
    sample = gather(call, _spread_and_error, 2, case_weights)
    if endless := np.count_nonzero(np.isinf(sample.values[0])):
        raise ValueError(
            f"forecast has no finite variance in {endless:,} of {len(sample.weights):,} cases, and "
            "so no spread. Use pit_histogram."
        )
    # In units of the largest, whose square can neither overflow nor vanish.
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
    moments, share = forecasts.moments(), forecasts.concentration()  # which is 1/M
    factor = (1 + share) / np.where(share < 1, 1 - share, np.nan)
    deviation = np.hypot.reduce(np.abs(moments.root[..., 0]), axis=1)
    return [np.sqrt(factor) * deviation, np.abs(moments.mean - forecasts.obs[:, 0])[:, 0]]

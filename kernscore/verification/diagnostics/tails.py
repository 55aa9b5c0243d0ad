"""Whether extremes come as often, and are as large, as a forecast says."""

from typing import Any

import attrs
import numpy as np

from kernscore._typing import Array
from kernscore.errors import arising_in, one_warning
from kernscore.scores import Brier
from kernscore.verification.diagnostics._collect import gather, on_scalars, opened
from kernscore.verification.diagnostics._result import DiagnosticResult
from kernscore.verification.diagnostics.pit import edges_of, frequencies, within_region
from kernscore.weights import Above

_BINS = 100


@attrs.frozen(eq=False, repr=False, kw_only=True)
class TailCalibration(DiagnosticResult):
    """What :func:`tail_calibration` returns. :func:`plot_tail_calibration` draws it.

    Attributes
    ----------
    exceedances, expected : float
        Σ 1{y > t} and Σ (1 − F(t)). Case weights are scaled to a mean of 1 in these.
    unforeseen : int
        The exceedances that were given no probability. Those of an ensemble are spread evenly, so
        they make the severity look better than it is known to be.
    levels : ndarray
        The values u, from 0 to 1, at which the curves are given.
    severity : ndarray
        The share of the exceedances whose PIT, given an exceedance, is below u. Calibration
        makes it u. It is NaN if there are none.
    name : str
        The event, as it prints.
    cases, missing : int
        The cases that were used, and those left out for NaN.
    """

    exceedances: float
    expected: float
    unforeseen: int
    levels: Array
    severity: Array
    name: str

    @property
    def occurrence(self) -> float:
        """The exceedances seen over those forecast: infinite if none were forecast, NaN for 0/0."""
        with np.errstate(all="ignore"):
            return float(np.divide(self.exceedances, self.expected))

    @property
    def combined(self) -> Array:
        """``occurrence * severity``, which calibration makes u too."""
        with np.errstate(invalid="ignore"):
            return self.occurrence * np.nan_to_num(self.severity)

    def _summary(self) -> tuple[str, dict[str, float], str]:
        numbers = {
            "exceedances seen": self.exceedances,
            "of those, given no chance": self.unforeseen,
            "exceedances forecast": self.expected,
            "occurrence": self.occurrence,
            "severity's largest error": np.abs(self.severity - self.levels).max(),
        }
        reading = "Calibration makes the occurrence 1, and the error 0."
        return f"Tail calibration for {self.name}", numbers, reading


@one_warning()
def tail_calibration(
    obs: Any, forecast: Any, threshold: Any, *, case_weights: Any = None, **options: Any
) -> TailCalibration:
    r"""Judge how often a threshold is exceeded, and by how much (Allen, Koh, Segers and Ziegel).

    If :math:`z_i` is the PIT of :math:`y_i` given that it exceeds :math:`t`, a forecast that is
    calibrated in its tail has, for every :math:`u` in [0, 1],

    .. math::

        \underbrace{\frac{\sum 1\{y_i > t\}}{\sum (1 - F_i(t))}}_\text{occurrence} \cdot
        \underbrace{\frac{\sum 1\{z_i \le u,\, y_i > t\}}{\sum 1\{y_i > t\}}}_\text{severity}
        \approx 1 \cdot u.

    Parameters
    ----------
    obs, forecast, case_weights, **options
        As for :func:`pit_histogram`, which says how atoms and ensembles are treated.
    threshold : float or array
        One value, or one for each station or case, as in `Above`.

    Returns
    -------
    TailCalibration

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.tail_calibration([0, 42], [[0, 31, 35, 40], [10, 20, 30, 50]], 30).occurrence
    1.0
    """
    with arising_in("reading threshold"):
        score = Brier(Above(threshold, strict=True))
    call = opened("tail_calibration", score, obs, forecast, on_scalars("tail_calibration", options))
    sample = gather(call, _with_chance, 4, case_weights)
    low, high, exceeds, chances = sample.values
    weights = sample.weights[seen := exceeds > 0]
    shares = frequencies(low[seen], high[seen], weights / weights.sum(), _BINS)
    return TailCalibration(
        exceedances=float(weights.sum() / sample.weights.mean()),
        expected=sample.mean(chances) * len(chances),
        unforeseen=int(np.count_nonzero(chances[seen] == 0)),
        levels=edges_of(_BINS),
        severity=np.append(0 * shares[0], np.minimum(np.cumsum(shares), 1)),
        name=str(score.weight),
        **sample.counts,
    )


def _with_chance(score: Any, forecasts: Any) -> list[Array]:
    return [
        *within_region(score, forecasts),
        forecasts.event_probability(score.weight._pointwise)[0],
    ]

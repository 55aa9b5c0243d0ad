"""Tail calibration, which tests whether extremes are as frequent and as large as forecast."""

from typing import Any

import attrs
import numpy as np

from kernscore._typing import Array
from kernscore.errors import arising_in, one_warning
from kernscore.scores import Brier
from kernscore.verification.diagnostics._collect import gather, prepare_call, scalar_options
from kernscore.verification.diagnostics._result import DiagnosticResult
from kernscore.verification.diagnostics.pit import bin_edges, conditional_pit, frequencies
from kernscore.weights import Above

# The number of equal steps from 0 to 1 at which the severity curve is evaluated.
_BINS = 100


@attrs.frozen(eq=False, repr=False, kw_only=True)
class TailCalibration(DiagnosticResult):
    """The calibration of a forecast above a threshold, as returned by :func:`tail_calibration`.

    Use :func:`plot_tail_calibration` to draw it.

    Attributes
    ----------
    exceedances, expected : float
        The number of exceedances observed, Σ 1{y > t}, and the number forecast, Σ (1 − F(t)). Both
        sums use the case weights, scaled to a mean of 1.
    unforeseen : int
        The number of exceedances that were given zero probability. For an ensemble, their PIT is
        spread evenly over [0, 1], so they make the severity look better than it is known to be.
    levels : ndarray
        The values u, from 0 to 1, at which the curves are given.
    severity : ndarray
        The share of the exceedances whose PIT, conditional on an exceedance, is below u. It equals
        u for a calibrated forecast, and is NaN if there are no exceedances.
    name : str
        The event, as text.
    cases, missing : int
        The number of cases that were used, and the number left out because of NaN.
    """

    exceedances: float
    expected: float
    unforeseen: int
    levels: Array
    severity: Array
    name: str

    @property
    def occurrence(self) -> float:
        """The ratio ``exceedances / expected``: infinite if none were forecast, NaN for 0/0."""
        with np.errstate(all="ignore"):
            return float(np.divide(self.exceedances, self.expected))

    @property
    def combined(self) -> Array:
        """The curve ``occurrence * severity``, which equals `levels` for a calibrated forecast."""
        with np.errstate(invalid="ignore"):
            return self.occurrence * np.nan_to_num(self.severity)

    def _summary(self) -> tuple[str, dict[str, float], str]:
        """Return a title, the counts of exceedances and measures of calibration, and a note."""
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
    r"""Assess whether a threshold is exceeded as often, and by as much, as was forecast.

    The method is that of Allen, Koh, Segers and Ziegel. Let :math:`z_i` be the probability
    integral transform (PIT) of :math:`y_i`, given that it exceeds the threshold :math:`t`. A
    forecast that is calibrated in its tail has, for every :math:`u` in [0, 1],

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
    call = prepare_call(
        "tail_calibration", score, obs, forecast, scalar_options("tail_calibration", options)
    )
    sample = gather(call, _pit_and_probability, 4, case_weights)
    low, high, exceeds, chances = sample.values
    weights = sample.weights[seen := exceeds > 0]
    shares = frequencies(low[seen], high[seen], weights / weights.sum(), _BINS)
    return TailCalibration(
        exceedances=float(weights.sum() / sample.weights.mean()),
        expected=sample.mean(chances) * len(chances),
        unforeseen=int(np.count_nonzero(chances[seen] == 0)),
        levels=bin_edges(_BINS),
        severity=np.append(0 * shares[0], np.minimum(np.cumsum(shares), 1)),
        name=str(score.weight),
        **sample.counts,
    )


def _pit_and_probability(score: Any, forecasts: Any) -> list[Array]:
    """Return each case's conditional PIT and probability for the event of a Brier score.

    The four arrays (n,) are the lower and upper ends of the PIT given the event, an indicator of
    whether the event happened, and the forecast probability of the event.
    """
    return [
        *conditional_pit(score, forecasts),
        forecasts.event_probability(score.weight._pointwise)[0],
    ]

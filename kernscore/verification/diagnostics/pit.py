"""Histograms of the probability integral transform (PIT), overall or conditional on a region."""

import numbers
from typing import Any

import attrs
import numpy as np

from kernscore._expression.node import check_kind
from kernscore._typing import Array
from kernscore.errors import one_warning
from kernscore.scores import CRPS, Brier
from kernscore.verification.diagnostics._collect import gather, prepare_call, scalar_options
from kernscore.verification.diagnostics._result import DiagnosticResult
from kernscore.weights import WeightFunction


@attrs.frozen(eq=False, repr=False, kw_only=True)
class PITHistogram(DiagnosticResult):
    """A histogram of PIT values, as returned by :func:`pit_histogram`.

    Use :func:`plot_pit_histogram` to draw it.

    Attributes
    ----------
    frequencies : ndarray
        The share of the cases in each bin. The shares sum to 1, or are all NaN if no observation
        is in the region.
    name : str or None
        The weight that defines the region, as text. It is None if no weight was given.
    cases, missing : int
        The number of cases that were counted, which are those observed in the region, and the
        number left out because of NaN.
    effective_cases : float
        The effective sample size, (Σ w)²/Σ w², where w are the weights of the counted cases.
    """

    frequencies: Array
    name: str | None
    effective_cases: float

    @property
    def edges(self) -> Array:
        """The edges of the bins, from 0 to 1."""
        return bin_edges(len(self.frequencies))

    def _summary(self) -> tuple[str, dict[str, float], str]:
        """Return a title, the share in each bin, and a note of the share if calibrated."""
        bins = zip(self.edges, self.edges[1:], self.frequencies, strict=False)
        title = "PIT histogram" + ("" if self.name is None else f" given {self.name}")
        shares = {f"{low:.4g} to {high:.4g}": round(share, 4) for low, high, share in bins}
        return title, shares, f"A calibrated forecast has about {self.edges[1]:.3g} in each bin."


@one_warning()
def pit_histogram(
    obs: Any,
    forecast: Any,
    weight: WeightFunction | None = None,
    *,
    bins: int = 10,
    case_weights: Any = None,
    **options: Any,
) -> PITHistogram:
    """Compute a histogram of the probability integral transform (PIT), F(y).

    The PIT says where an observation y falls in its forecast distribution F. A calibrated forecast
    gives a flat histogram.

    Nothing is drawn at random. If F has an atom at y, the case is spread evenly over [F(y−), F(y)].
    For an ensemble of M members, with r below y and k equal to y, the case is spread over
    [r, r + k + 1]/(M + 1). Members drawn independently from the right distribution therefore give a
    flat histogram for any M. So does a single member that is as often too high as too low.

    Parameters
    ----------
    obs, forecast
        Scalar observations, and ensembles or distributions. All the cases are pooled. The members
        of an ensemble must have equal weights.
    weight : WeightFunction, optional
        An interval, such as ``Above(30)``, for the conditional PIT (Allen, Bhend, Martius and
        Ziegel, 2023). Only the observations and the members inside the interval count. An
        observation there counts even if no member is there. A distribution with no mass in the
        interval keeps its unconditional PIT, such as 1.
    bins : int
        The number of bins. Each bin includes its lower edge, and the last includes 1 too.
    case_weights : array_like, optional
        A weight for each case, as in :func:`compare`.
    **options
        The keywords of calling a score: ``member_axis``, ``member_dim`` and ``nan_policy``.

    Returns
    -------
    PITHistogram

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.pit_histogram([0, 9], [[0, 2, 4], [1, 2, 3]], bins=4).frequencies
    array([0.25, 0.25, 0.  , 0.5 ])
    """
    if isinstance(bins, bool) or not isinstance(bins, numbers.Integral) or bins < 1:
        raise ValueError(f"bins={bins!r} must be the number of bins, such as 10.")
    if weight is not None:
        check_kind(weight, "weight", WeightFunction)
        if not weight.indicator:
            raise ValueError(
                f"weight={weight} is not known to be an indicator, and the conditional PIT needs a "
                "region. Use Above, Below or Interval."
            )
    score = CRPS() if weight is None else Brier(weight)
    call = prepare_call(
        "pit_histogram", score, obs, forecast, scalar_options("pit_histogram", options)
    )
    sample = gather(
        call, _unconditional_pit if weight is None else conditional_pit, 3, case_weights
    )
    low, high, inside = sample.values
    weights = sample.weights[inside > 0]
    shares = weights / weights.sum()
    return PITHistogram(
        frequencies=frequencies(low[inside > 0], high[inside > 0], shares, bins),
        name=None if weight is None else str(weight),
        cases=len(shares),
        missing=sample.missing,
        effective_cases=float(1 / (shares @ shares)) if len(shares) else 0.0,
    )


def _unconditional_pit(score: Any, forecasts: Any) -> list[Any]:
    """Return the lower and upper ends (n,) of each case's unconditional PIT, and then 1.0.

    The 1.0 marks every case as inside the region, to match `conditional_pit`. `score` is unused.
    """
    return [*forecasts.pit(None), 1.0]


def conditional_pit(score: Any, forecasts: Any) -> list[Array]:
    """Return each case's PIT, conditional on the region that the Brier score's weight defines.

    The three arrays (n,) are the lower end of the PIT's range, the upper end, and an indicator of
    whether the observation is in the region.
    """
    region = score.weight._pointwise
    return [*forecasts.pit(region), region(forecasts.obs)[:, 0]]


def bin_edges(bins: int) -> Array:
    """Return the ``bins + 1`` edges of equal bins on [0, 1].

    Each edge is the nearest float to its fraction, which `np.linspace` does not guarantee.
    """
    return np.arange(bins + 1) / bins


def frequencies(low: Array, high: Array, shares: Array, bins: int) -> Array:
    """Return a histogram (bins,) on [0, 1], spreading each case's share evenly over [low, high].

    `low`, `high` and `shares` are (n,). If there are no cases, every bin is NaN.
    """
    if not len(shares):
        return np.full(bins, np.nan)
    edges, wide = bin_edges(bins), high > low
    points = np.histogram(low[~wide], edges, weights=shares[~wide])[0]
    low, width, shares = low[wide], (high - low)[wide], shares[wide]
    below = [shares @ (np.clip(edge - low, 0, width) / width) for edge in edges]
    return np.asarray(points + np.maximum(np.diff(below), 0))

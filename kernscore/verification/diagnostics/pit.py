"""Histograms of the probability integral transform, whole or within a region."""

import numbers
from typing import Any

import attrs
import numpy as np

from kernscore._expression.node import check_kind
from kernscore._typing import Array
from kernscore.errors import one_warning
from kernscore.scores import CRPS, Brier
from kernscore.verification.diagnostics._collect import gather, on_scalars, opened
from kernscore.verification.diagnostics._result import DiagnosticResult
from kernscore.weights import WeightFunction


@attrs.frozen(eq=False, repr=False, kw_only=True)
class PITHistogram(DiagnosticResult):
    """What :func:`pit_histogram` returns. :func:`plot_pit_histogram` draws it.

    Attributes
    ----------
    frequencies : ndarray
        The share in each bin, which sum to 1; or NaN, if no observation is in the region.
    name : str or None
        The weight, as it prints.
    cases, missing : int
        The cases that were counted, which are those in the region; and those left out for NaN.
    effective_cases : float
        (Σ w)²/Σ w² over their case weights.
    """

    frequencies: Array
    name: str | None
    effective_cases: float

    @property
    def edges(self) -> Array:
        """Those of the bins, from 0 to 1."""
        return edges_of(len(self.frequencies))

    def _summary(self) -> tuple[str, dict[str, float], str]:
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
    """Count where the observations fall in their forecasts, F(y). Calibration makes that flat.

    Nothing is drawn at random. An atom is spread evenly over [F(y−), F(y)]. For an ensemble with r
    members below y and k equal to it, the range is [r, r + k + 1]/(M + 1), so independent members
    give a flat histogram for any M. So does a single member that is as often too high as too low.

    Parameters
    ----------
    obs, forecast
        Scalars, and ensembles or distributions. All the cases are pooled. Members count equally.
    weight : WeightFunction, optional
        An interval, such as ``Above(30)``, for the conditional PIT (Allen, Bhend, Martius and
        Ziegel, 2023). Only the observations and the members inside it count, even if there are no
        such members. A distribution with no mass there keeps its own PIT, such as 1.
    bins : int
        Their number. Each holds its lower edge, and the last holds 1 too.
    case_weights : array_like, optional
        As in :func:`compare`.
    **options
        Those of a call: ``member_axis``, ``member_dim`` and ``nan_policy``.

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
    call = opened("pit_histogram", score, obs, forecast, on_scalars("pit_histogram", options))
    sample = gather(call, _whole if weight is None else within_region, 3, case_weights)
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


def _whole(score: Any, forecasts: Any) -> list[Any]:
    return [*forecasts.pit(None), 1.0]


def within_region(score: Any, forecasts: Any) -> list[Array]:
    """The ends of the PIT's range, given the event of a Brier score; and whether that happened."""
    region = score.weight._pointwise
    return [*forecasts.pit(region), region(forecasts.obs)[:, 0]]


def edges_of(bins: int) -> Array:
    """Each is the nearest float to its fraction, as those of `linspace` are not."""
    return np.arange(bins + 1) / bins


def frequencies(low: Array, high: Array, shares: Array, bins: int) -> Array:
    """Spread each case's share evenly over its range. With no case, all are NaN."""
    if not len(shares):
        return np.full(bins, np.nan)
    edges, wide = edges_of(bins), high > low
    points = np.histogram(low[~wide], edges, weights=shares[~wide])[0]
    low, width, shares = low[wide], (high - low)[wide], shares[wide]
    below = [shares @ (np.clip(edge - low, 0, width) / width) for edge in edges]
    return np.asarray(points + np.maximum(np.diff(below), 0))

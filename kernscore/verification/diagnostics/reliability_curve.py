"""The reliability curve of the probabilities that a forecast gives to an event."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from kernscore._expression.node import check_kind
from kernscore._typing import Array
from kernscore.errors import one_warning
from kernscore.scores import Brier
from kernscore.verification._bins import Bins
from kernscore.verification._inference.hac_variance import check_confidence
from kernscore.verification.diagnostics._collect import gather, opened
from kernscore.verification.diagnostics._isotonic import fitted, levels_of
from kernscore.verification.diagnostics._result import DiagnosticResult
from kernscore.verification.diagnostics.decomposition import terms_of
from kernscore.weights import WeightFunction

_DRAWS = 1000
# For the band, probabilities are one if they are this close both in value and in rank.
_CLOSE = 1 / 500


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Reliability(DiagnosticResult):
    """What :func:`reliability` returns. :func:`plot_reliability` draws it.

    Attributes
    ----------
    probabilities : ndarray
        Those that were forecast, once each, from the lowest.
    frequencies : ndarray
        How often the event followed each, fitted so as never to decrease.
    lower, upper : ndarray
        The consistency band: where the curve of a calibrated forecast would lie, point by point.
    counts : ndarray
        The number of cases at each probability.
    events, expected : float
        Σ w(y), and the sum of the probabilities. Case weights are scaled to a mean of 1 in these.
    name : str
        The weight, as it prints.
    confidence_level : float
        Of the band.
    cases, missing : int
        The cases that were used, and those left out for NaN.
    """

    probabilities: Array
    frequencies: Array
    lower: Array
    upper: Array
    counts: NDArray[np.intp]
    events: float
    expected: float
    name: str
    confidence_level: float

    def _summary(self) -> tuple[str, dict[str, float], str]:
        numbers = {
            "events seen": self.events,
            "events forecast": self.expected,
            "cases above the band": self.counts[self.frequencies > self.upper + 1e-12].sum(),
            "cases below the band": self.counts[self.frequencies < self.lower - 1e-12].sum(),
        }
        band = f"{100 * self.confidence_level:g}% band"
        reading = f"Where the curve is below the {band}, the probabilities were too high."
        return f"Reliability for {self.name}", numbers, reading


@one_warning()
def reliability(
    obs: Any,
    forecast: Any,
    weight: WeightFunction,
    *,
    case_weights: Any = None,
    confidence_level: float = 0.95,
    rng: Any = 0,
    **options: Any,
) -> Reliability:
    """Fit how often an event happens to the probability that it was given.

    The curve is the isotonic regression of w(y) on E w(X), which needs no bins (Dimitriadis,
    Gneiting and Jordan, 2021). A calibrated forecast follows the diagonal. The shares of a few
    members are noisy, so their curve is flatter even if they are drawn from the right distribution.

    Parameters
    ----------
    obs, forecast
        As for ``Brier(weight)``. All the cases are pooled.
    weight : WeightFunction
        The event, such as ``Above(30)``.
    case_weights : array_like, optional
        As in :func:`compare`.
    confidence_level : float
        Of the band, which comes from 1,000 sets of outcomes drawn with the forecast probabilities.
        It is too narrow if the cases are dependent, and too wide if the weight is smooth.
    rng : int or numpy.random.Generator
        Draws those outcomes.
    **options
        Those of a call: ``member_axis``, ``member_weights``, ``nan_policy`` and so on.

    Returns
    -------
    Reliability

    Examples
    --------
    >>> import kernscore as ks
    >>> curve = ks.reliability([0, 35, 10, 42], ks.Probability([0.2, 0.2, 0.6, 0.9]), ks.Above(30))
    >>> curve.probabilities, curve.frequencies.round(2)
    (array([0.2, 0.6, 0.9]), array([0.33, 0.33, 1.  ]))
    """
    check_kind(weight, "weight", WeightFunction)
    check_confidence(confidence_level)
    call = opened("reliability", Brier(weight), obs, forecast, options)
    sample = gather(call, terms_of, 3, case_weights)
    (_, outcomes, chances), weights = sample.values, sample.weights
    levels = levels_of(chances, sample.digits)
    totals, hits = levels.totals(weights), levels.totals(weights * outcomes)
    lower, upper = _band(levels, weights, confidence_level, np.random.default_rng(rng))
    return Reliability(
        probabilities=levels.names,
        frequencies=fitted(totals[None], hits[None])[0],
        lower=lower,
        upper=upper,
        counts=np.bincount(levels.places),
        events=sample.mean(outcomes) * len(weights),
        expected=sample.mean(chances) * len(weights),
        name=str(weight),
        confidence_level=confidence_level,
        **sample.counts,
    )


def _band(levels: Bins, weights: Array, confidence: float, rng: np.random.Generator) -> Array:
    """Quantiles of the curve, (2, L), if each event has the probability that it was given."""
    values, totals = levels.names, levels.totals(weights)
    places = np.stack([values, np.arange(len(values)) / len(values)]) // _CLOSE
    cells = np.cumulative_sum(np.diff(places).any(axis=0), include_initial=True)
    total = np.bincount(cells, totals)
    shares = weights / total[own := cells[levels.places]]
    chance = np.clip(np.bincount(own, shares * values[levels.places]), 0, 1)
    counts = np.rint(1 / np.bincount(own, shares**2)).astype(np.intp)  # in effect
    hits = total * (rng.binomial(counts, chance, (_DRAWS, len(total))) / counts)
    curves = fitted(np.broadcast_to(total, hits.shape), hits)
    return np.quantile(curves, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)[:, cells]

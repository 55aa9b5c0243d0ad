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
from kernscore.verification.diagnostics._collect import gather, prepare_call
from kernscore.verification.diagnostics._isotonic import bin_probabilities, isotonic_fit
from kernscore.verification.diagnostics._result import DiagnosticResult
from kernscore.verification.diagnostics.decomposition import term_values
from kernscore.weights import WeightFunction

# The number of simulated sets of outcomes behind the consistency band.
_DRAWS = 1000
# To simulate the band, probabilities are pooled if they share a cell of this width, both in value
# and in relative rank.
_CLOSE = 1 / 500


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Reliability(DiagnosticResult):
    """A reliability curve with its consistency band, as returned by :func:`reliability`.

    Use :func:`plot_reliability` to draw it.

    Attributes
    ----------
    probabilities : ndarray
        The distinct forecast probabilities, in increasing order.
    frequencies : ndarray
        How often the event happened at each probability, fitted so as never to decrease.
    lower, upper : ndarray
        The pointwise consistency band, within which the curve of a calibrated forecast would lie.
    counts : ndarray
        The number of cases at each probability.
    events, expected : float
        The number of events observed, Σ w(y), and the number forecast, which is the sum of the
        probabilities. Both sums use the case weights, scaled to a mean of 1.
    name : str
        The weight that defines the event, as text.
    confidence_level : float
        The confidence level of the band.
    cases, missing : int
        The number of cases that were used, and the number left out because of NaN.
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
        """Return a title, the counts of events and of cases outside the band, and a note."""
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
    """Estimate how often an event happens, as a function of its forecast probability.

    The curve is the isotonic regression of the outcome w(y) on the probability E w(X), which needs
    no bins (Dimitriadis, Gneiting and Jordan, 2021). A calibrated forecast follows the diagonal.
    Probabilities from a small ensemble are noisy, so their curve is flatter than the diagonal even
    if the members are drawn from the right distribution.

    Parameters
    ----------
    obs, forecast
        The observations and the forecast, as for ``Brier(weight)``. All the cases are pooled.
    weight : WeightFunction
        The event, such as ``Above(30)``.
    case_weights : array_like, optional
        A weight for each case, as in :func:`compare`.
    confidence_level : float
        The level of the consistency band, which comes from 1,000 sets of outcomes drawn with the
        forecast probabilities. The band is too narrow if the cases are dependent, and too wide if
        the weight is smooth.
    rng : int or numpy.random.Generator
        The seed or generator that draws the outcomes for the band.
    **options
        The keywords of calling a score, such as ``member_axis``, ``member_weights`` and
        ``nan_policy``.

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
    call = prepare_call("reliability", Brier(weight), obs, forecast, options)
    sample = gather(call, term_values, 3, case_weights)
    (_, outcomes, chances), weights = sample.values, sample.weights
    levels = bin_probabilities(chances, sample.digits)
    totals, hits = levels.totals(weights), levels.totals(weights * outcomes)
    lower, upper = _consistency_band(levels, weights, confidence_level, np.random.default_rng(rng))
    return Reliability(
        probabilities=levels.names,
        frequencies=isotonic_fit(totals[None], hits[None])[0],
        lower=lower,
        upper=upper,
        counts=np.bincount(levels.places),
        events=sample.mean(outcomes) * len(weights),
        expected=sample.mean(chances) * len(weights),
        name=str(weight),
        confidence_level=confidence_level,
        **sample.counts,
    )


def _consistency_band(
    levels: Bins, weights: Array, confidence: float, rng: np.random.Generator
) -> Array:
    """Simulate the consistency band of a reliability curve, and return its limits (2, L).

    `levels` bins the cases by their L distinct probabilities. Outcomes are drawn as if the forecast
    were calibrated, and the lower and upper limits are pointwise quantiles of the refitted curves.
    """
    values, totals = levels.names, levels.totals(weights)
    places = np.stack([values, np.arange(len(values)) / len(values)]) // _CLOSE
    cells = np.cumulative_sum(np.diff(places).any(axis=0), include_initial=True)
    total = np.bincount(cells, totals)
    shares = weights / total[own := cells[levels.places]]
    chance = np.clip(np.bincount(own, shares * values[levels.places]), 0, 1)
    counts = np.rint(1 / np.bincount(own, shares**2)).astype(np.intp)  # Effective sample sizes.
    hits = total * (rng.binomial(counts, chance, (_DRAWS, len(total))) / counts)
    curves = isotonic_fit(np.broadcast_to(total, hits.shape), hits)
    return np.quantile(curves, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)[:, cells]

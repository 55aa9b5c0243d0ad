"""Split a mean score into miscalibration, discrimination and uncertainty."""

from typing import Any, Self

import attrs
import numpy as np

from kernscore._expression.recursion_guard import within_depth
from kernscore._forecast_base.protocol import ForecastKeywords
from kernscore._typing import Array
from kernscore.errors import check_choice, one_warning
from kernscore.forecasts._recognise import open_members
from kernscore.kernels import Absolute
from kernscore.scores._traits import is_mixture, mixture_terms
from kernscore.verification._inference.score_table import as_score
from kernscore.verification.diagnostics import _brier_integral
from kernscore.verification.diagnostics._collect import CollectedCases, gather, prepare_call
from kernscore.verification.diagnostics._isotonic import (
    bin_probabilities,
    discrimination_and_uncertainty,
)
from kernscore.verification.diagnostics._result import DiagnosticResult


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Decomposition(DiagnosticResult):
    """A mean score split into three parts, as returned by :func:`decompose`.

    Use :func:`plot_decomposition` to draw it.

    Attributes
    ----------
    score : float
        The mean score, which is ``miscalibration - discrimination + uncertainty``.
    miscalibration : float
        How much the mean score would fall if the forecast were recalibrated.
    discrimination : float
        How much better the recalibrated forecast scores than climatology, which is the
        distribution of the observations themselves.
    uncertainty : float
        The mean score of climatology. It does not depend on the forecast.
    name, method : str
        The score as text, and the method of decomposition.
    cases, missing : int
        The number of cases that were used, and the number left out because of NaN.
    """

    score: float
    miscalibration: float
    discrimination: float
    uncertainty: float
    name: str
    method: str

    @property
    def potential(self) -> float:
        """The mean score of the recalibrated forecast. Hersbach calls it the potential CRPS."""
        return self.uncertainty - self.discrimination

    def _summary(self) -> tuple[str, dict[str, float], str]:
        """Return the score's name as a title, the score and its parts, and how they add up."""
        names = ("score", "miscalibration", "discrimination", "uncertainty")
        reading = f'score = miscalibration - discrimination + uncertainty (method="{self.method}").'
        return self.name, {name: getattr(self, name) for name in names}, reading


@one_warning()
def decompose(
    score: Any,
    obs: Any,
    forecast: Any,
    *,
    method: str = "brier",
    case_weights: Any = None,
    **options: Any,
) -> Decomposition:
    r"""Split a mean score as ``miscalibration - discrimination + uncertainty``.

    Let :math:`\bar S` be the mean score of the forecast, :math:`\bar S_c` that of the recalibrated
    forecast, and :math:`\bar S_u` that of climatology (the distribution of the observations). The
    three parts are :math:`\bar S - \bar S_c`, :math:`\bar S_u - \bar S_c` and :math:`\bar S_u`.

    Probabilities are recalibrated by isotonic regression (Dimitriadis, Gneiting and Jordan, 2021).
    The CRPS is the integral of Brier scores over all thresholds, so each of its parts is the exact
    integral of the corresponding part of those Brier scores.

    Parameters
    ----------
    score : Score or str
        `Brier`, for any kind of forecast; or, for an ensemble, the `CRPS`. Either may be composed
        with chains, as the twCRPS is. A sum of such scores is split term by term.
    obs, forecast
        The observations and the forecast, as in calling the score. All the cases are pooled.
    method : {"brier", "hersbach"}
        For the CRPS, ``"hersbach"`` gives the reliability of Hersbach (2000) as `miscalibration`.
        An observation equal to the lowest member counts as below it. This method needs members of
        equal weight, and its `discrimination` can be negative.
    case_weights : array_like, optional
        A weight for each case, as in :func:`compare`.
    **options
        The keywords of calling a score, such as ``member_axis``, ``member_weights`` and
        ``nan_policy``.

    Returns
    -------
    Decomposition

    Notes
    -----
    For n cases of M members, the CRPS takes memory in proportion to nM, and time in proportion to
    nM min(M, n). Unequal member weights raise that time to about nM√n. Hersbach's method takes time
    in proportion to nM log(nM).

    Examples
    --------
    >>> import kernscore as ks
    >>> chance = ks.Probability([0.2, 0.2, 0.6, 0.9])
    >>> ks.decompose(ks.Brier(ks.Above(30)), [0, 35, 10, 42], chance)
    Brier(Above(30))
      score            0.2625
      miscalibration   0.09583
      discrimination   0.08333
      uncertainty      0.25
    4 cases; none missing.
    score = miscalibration - discrimination + uncertainty (method="brier").
    """
    check_choice("method", method, ("brier", "hersbach"))
    score = as_score(score, "score")._composable()
    with within_depth(score):
        leaves = (
            [leaf for _, leaf, _ in mixture_terms(score, _PlaceholderForecasts())]
            if is_mixture(score, "threshold")
            else []
        )
    if not leaves:
        raise TypeError(
            f"decompose cannot split {score}. It takes Brier(weight), and the CRPS with any "
            "threshold weighting or chain; and sums of those."
        )
    if method == "hersbach" and any(leaf is not None for leaf in leaves):
        raise ValueError(f'method="hersbach" is for the CRPS, and not {score}. Use method="brier".')
    if None in leaves:
        open_members(forecast, ForecastKeywords(), "Decomposing the CRPS")
    call = prepare_call("decompose", score, obs, forecast, options)
    widths = [3 + 2 * call.aligned.arrays[0].core[0] * (leaf is None) for leaf in leaves]
    sample, total = gather(call, term_values, sum(widths), case_weights), np.zeros(3)
    for leaf, own in zip(leaves, np.split(sample.values, np.cumsum(widths)[:-1]), strict=True):
        parts = (
            _crps_parts(sample, own[1:], method) if leaf is None else _brier_parts(sample, own[1:])
        )
        total += own[0, 0] * np.array(parts)
    mean, discrimination, uncertainty = total.tolist()
    return Decomposition(
        score=mean,
        # The miscalibration can be negative only through rounding error.
        miscalibration=max(0.0, mean - (uncertainty - discrimination)),
        discrimination=discrimination,
        uncertainty=uncertainty,
        name=str(score),
        method=method,
        **sample.counts,
    )


class _PlaceholderForecasts:
    """A placeholder for forecasts, so that a score's terms can be listed without data."""

    def pushforward(self, chain: Any) -> Self:
        """Return this placeholder unchanged, ignoring the chain."""
        return self


def term_values(score: Any, forecasts: Any) -> list[Any]:
    """Return the values, for each case, that are needed to decompose every term of a score.

    The result is one flat list of scalars and arrays (n,). A Brier term gives its factor, the
    outcome w(y) and the probability E w(X). A CRPS term gives its factor, its score, the
    observation, the M members and their M masses. All are taken after applying any chains.
    """
    values = []
    for factor, leaf, moved in mixture_terms(score, forecasts):
        if leaf is None:
            obs, members, masses = moved.apply(lambda *arrays: arrays)
            values += [factor, moved.kernel_score(Absolute()), obs[:, 0]]
            values += [*members[..., 0].T, *masses.T]
        else:
            weight = leaf.weight._pointwise
            values += [
                factor,
                weight(moved.obs)[:, 0],
                np.clip(moved.event_probability(weight)[0], 0, 1),
            ]
    return values


def _brier_parts(sample: CollectedCases, values: Array) -> tuple[float, ...]:
    """Return the mean Brier score, its discrimination and its uncertainty.

    `values` (2, n) holds the outcomes w(y) and the forecast probabilities E w(X).
    """
    outcomes, chances = values
    levels = bin_probabilities(chances, sample.digits)
    tables = (levels.totals(sample.weights * each)[None] for each in (1.0, outcomes))
    mean = sample.mean(outcomes * (1 - chances) ** 2 + (1 - outcomes) * chances**2)
    return mean, *(part.item() for part in discrimination_and_uncertainty(*tables))


def _crps_parts(sample: CollectedCases, values: Array, method: str) -> tuple[float, ...]:
    """Return the mean CRPS, its discrimination and its uncertainty, by the given method.

    `values` (2 + 2M, n) holds the scores, the observations, the M members and their M masses.
    """
    (scores, obs), (members, masses) = values[:2], np.split(values[2:], 2)
    data = obs, members.T, masses.T, sample.weights
    uncertainty = _brier_integral.uncertainty(obs, sample.weights)
    if method == "hersbach":
        return sample.mean(scores), uncertainty - _brier_integral.potential(*data), uncertainty
    return sample.mean(scores), _brier_integral.discrimination(*data), uncertainty

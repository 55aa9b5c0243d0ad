"""Split a mean score into miscalibration, discrimination and uncertainty."""

from typing import Any, Self

import attrs
import numpy as np

from kernscore._expression.recursion_guard import within_depth
from kernscore._forecast_base.protocol import ForecastKeywords
from kernscore._typing import Array
from kernscore.errors import check_choice, one_warning
from kernscore.forecasts import open_members
from kernscore.kernels import Absolute
from kernscore.verification._inference.score_table import as_score
from kernscore.verification.diagnostics import _brier_integral
from kernscore.verification.diagnostics._collect import CollectedCases, gather, opened
from kernscore.verification.diagnostics._isotonic import discrimination_and_uncertainty, levels_of
from kernscore.verification.diagnostics._result import DiagnosticResult


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Decomposition(DiagnosticResult):
    """What :func:`decompose` returns. :func:`plot_decomposition` draws it.

    Attributes
    ----------
    score : float
        The mean score, which is ``miscalibration - discrimination + uncertainty``.
    miscalibration : float
        What recalibrating the forecast would take off it.
    discrimination : float
        How far the recalibrated forecast beats the observations' own distribution.
    uncertainty : float
        The mean score of that distribution. It does not depend on the forecast.
    name, method : str
        The score, as it prints, and the method.
    cases, missing : int
        The cases that were used, and those left out for NaN.
    """

    score: float
    miscalibration: float
    discrimination: float
    uncertainty: float
    name: str
    method: str

    @property
    def potential(self) -> float:
        """The mean score once recalibrated: for Hersbach, the potential CRPS."""
        return self.uncertainty - self.discrimination

    def _summary(self) -> tuple[str, dict[str, float], str]:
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

    If :math:`\bar S_c` is the mean score of the forecast once recalibrated, and :math:`\bar S_u`
    that of the observations' own distribution, the parts are :math:`\bar S - \bar S_c`,
    :math:`\bar S_u - \bar S_c` and :math:`\bar S_u`. Probabilities are recalibrated by isotonic
    regression (Dimitriadis, Gneiting and Jordan, 2021). The CRPS is the integral of Brier scores
    over thresholds, and its parts are the exact integrals of theirs.

    Parameters
    ----------
    score : Score or str
        `Brier`, for any kind of forecast; or, for an ensemble, the `CRPS`. Either may be behind
        chains, as the twCRPS is. A sum is split term by term.
    obs, forecast
        As in calling the score. All the cases are pooled.
    method : {"brier", "hersbach"}
        For the CRPS, ``"hersbach"`` gives the reliability of Hersbach (2000) as `miscalibration`.
        An observation equal to the lowest member counts as below it. The members must count
        equally, and `discrimination` can then be negative.
    case_weights : array_like, optional
        As in :func:`compare`.
    **options
        Those of a call: ``member_axis``, ``member_weights``, ``nan_policy`` and so on.

    Returns
    -------
    Decomposition

    Notes
    -----
    For n cases of M members, the CRPS takes memory in proportion to nM, and time to nM min(M, n).
    Unequal member weights raise that time to about nM√n. Hersbach's takes nM log(nM).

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
    score = as_score(score, "score")._as_part()
    with within_depth(score):
        leaves = (
            [leaf for _, leaf, _ in score._mixture_terms(_Unmoved())]
            if score._has_threshold_form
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
    call = opened("decompose", score, obs, forecast, options)
    widths = [3 + 2 * call.lined.arrays[0].core[0] * (leaf is None) for leaf in leaves]
    sample, total = gather(call, terms_of, sum(widths), case_weights), np.zeros(3)
    for leaf, own in zip(leaves, np.split(sample.values, np.cumsum(widths)[:-1]), strict=True):
        parts = _of_crps(sample, own[1:], method) if leaf is None else _of_brier(sample, own[1:])
        total += own[0, 0] * np.array(parts)
    mean, discrimination, uncertainty = total.tolist()
    return Decomposition(
        score=mean,
        miscalibration=max(0.0, mean - (uncertainty - discrimination)),  # but for rounding, it is
        discrimination=discrimination,
        uncertainty=uncertainty,
        name=str(score),
        method=method,
        **sample.counts,
    )


class _Unmoved:
    """Stands in for forecasts, to list a score's terms."""

    def pushforward(self, chain: Any) -> Self:
        return self


def terms_of(score: Any, forecasts: Any) -> list[Any]:
    """For each of a score's terms, its factor and then what `_of_brier` or `_of_crps` takes."""
    answers = []
    for factor, leaf, moved in score._mixture_terms(forecasts):
        if leaf is None:
            obs, members, masses = moved.apply(lambda *arrays: arrays)
            answers += [factor, moved.kernel_score(Absolute()), obs[:, 0]]
            answers += [*members[..., 0].T, *masses.T]
        else:
            weight = leaf.weight._pointwise
            answers += [
                factor,
                weight(moved.obs)[:, 0],
                np.clip(moved.event_probability(weight)[0], 0, 1),
            ]
    return answers


def _of_brier(sample: CollectedCases, answers: Array) -> tuple[float, ...]:
    """The mean score, the discrimination and the uncertainty, from w(y) and E w(X)."""
    outcomes, chances = answers
    levels = levels_of(chances, sample.digits)
    tables = (levels.totals(sample.weights * each)[None] for each in (1.0, outcomes))
    mean = sample.mean(outcomes * (1 - chances) ** 2 + (1 - outcomes) * chances**2)
    return mean, *(part.item() for part in discrimination_and_uncertainty(*tables))


def _of_crps(sample: CollectedCases, answers: Array, method: str) -> tuple[float, ...]:
    """The same from the scores, the observations, the members and their masses."""
    (scores, obs), (members, masses) = answers[:2], np.split(answers[2:], 2)
    data = obs, members.T, masses.T, sample.weights
    uncertainty = _brier_integral.uncertainty(obs, sample.weights)
    if method == "hersbach":
        return sample.mean(scores), uncertainty - _brier_integral.potential(*data), uncertainty
    return sample.mean(scores), _brier_integral.by_brier(*data), uncertainty

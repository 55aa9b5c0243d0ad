"""The Diebold–Mariano test of equal predictive performance."""

from collections.abc import Hashable
from typing import Any

import attrs
import numpy as np
import scipy

from kernscore.errors import check_choice, one_warning, warn
from kernscore.forecasts.base import NAN_POLICIES
from kernscore.inputs.arrays import Array
from kernscore.inputs.reading import Input
from kernscore.inputs.units import Measure
from kernscore.verification.cases import paired
from kernscore.verification.means import (
    Estimate,
    check_confidence,
    check_dependence,
    check_length,
    estimate_mean,
)

# Scores this close, relative to their size, differ only by the order of their additions.
_ROUNDING = 64 * np.finfo(np.float64).eps


@attrs.frozen(eq=False)
class DieboldMarianoResult:
    """What :func:`diebold_mariano` returns.

    Each value is a number for one series, and an array, labelled as the scores were, for many.

    Attributes
    ----------
    statistic
        The mean difference over its standard error: positive when ``scores_a`` is worse.
    pvalue
        From Student's t with `df` degrees of freedom.
    mean_difference
        The mean of ``scores_a - scores_b``.
    standard_error
        Of the mean difference, with the small-sample correction.
    confidence_interval
        The pair ``(low, high)`` for the mean difference. One end is infinite in a one-sided test.
    df
        The degrees of freedom: the effective number of cases, less one.
    missing
        The number of cases in which either score is missing.
    """

    statistic: Any
    pvalue: Any
    mean_difference: Any
    standard_error: Any
    confidence_interval: tuple[Any, Any]
    df: Any
    missing: Any


@one_warning()
def diebold_mariano(
    scores_a: Any,
    scores_b: Any,
    horizon: int = 1,
    variance: str = "bartlett",
    alternative: str = "two-sided",
    *,
    axis: int = 0,
    dim: Hashable | None = None,
    case_weights: Any = None,
    nan_policy: str = "propagate",
    confidence_level: float = 0.95,
) -> DieboldMarianoResult:
    r"""Test whether two forecasts have the same expected score.

    For :math:`n` differences with mean :math:`\bar d` and autocovariances :math:`\gamma_k`,

    .. math::

        t = \frac{\bar d \, \sqrt{n + 1 - 2h + h(h - 1)/n}}
                 {\sqrt{\gamma_0 + 2 \sum_{k=1}^{h-1} a_k \gamma_k}}

    is referred to Student's t with :math:`n - 1` degrees of freedom. This is the test of Diebold
    and Mariano (1995) with the correction of Harvey, Leybourne and Newbold (1997), as in R's
    ``forecast::dm.test``.

    Parameters
    ----------
    scores_a, scores_b : array_like, DataArray, Series or DataFrame
        The scores of two forecasts for the same cases, in order of time. Each series along the
        other axes gets its own test; :func:`compare` pools them into one. Labelled scores are
        matched by label, and put in order if their labels are dates, or text that spells them.
    horizon : int
        :math:`h`: differences this many steps apart, or more, are taken to be uncorrelated.
    variance : {"bartlett", "acf"}
        :math:`a_k = 1 - k/h`, or :math:`a_k = 1`. The second can give a variance that is not
        positive, which raises: the horizon is never changed for you.
    alternative : {"two-sided", "less", "greater"}
        ``"less"`` is that ``scores_a`` has the lower expectation, so is the better forecast.
    axis : int
        The axis of time, for arrays.
    dim : str, optional
        The dimension of time, for xarray. By default the only one, or ``"time"``, or the only one
        that holds dates.
    case_weights : array_like, optional
        Weights for the mean, which broadcast to the scores and must not depend on the outcomes.
        :math:`n` becomes the effective number of cases, :math:`(\sum w)^2 / \sum w^2`.
    nan_policy : {"propagate", "omit", "raise"}
        A series with a NaN or masked score gives NaN, or is tested without that case, or raises.
        An omitted case keeps its place in time, so lags stay true.
    confidence_level : float
        Of the interval for the mean difference.

    Returns
    -------
    DieboldMarianoResult

    Notes
    -----
    Series that are identical, to rounding, give a statistic of 0 and a p-value of 1 under every
    alternative. A constant difference gives an infinite statistic. A series with an infinite
    score, or with no more than `horizon` cases left, gives NaN and a warning.

    Examples
    --------
    >>> import kernscore as ks
    >>> result = ks.diebold_mariano([3, 5, 4, 6, 7], [2, 3, 4, 3, 3])
    >>> result.mean_difference, round(result.statistic, 3), round(result.pvalue, 3)
    (2.0, 2.828, 0.047)
    >>> [round(end, 2) for end in result.confidence_interval]
    [0.04, 3.96]
    """
    check_dependence(horizon, variance)
    check_choice("alternative", alternative, ("two-sided", "less", "greater"))
    check_choice("nan_policy", nan_policy, NAN_POLICIES)
    check_confidence(confidence_level)
    named = {"scores_a": scores_a, "scores_b": scores_b}
    scores = [
        Input(name, values, side=name, measure=Measure.DIFFERENCE) for name, values in named.items()
    ]
    cases = paired(scores, case_weights, axis, dim, horizon)
    check_length(len(cases.weights), horizon)
    a, b, weights = (np.moveaxis(x, 0, -1)[..., None] for x in (*cases.scores, cases.weights))

    gaps = (np.isnan(a) | np.isnan(b)) & (weights > 0)
    if nan_policy == "raise" and gaps.any():
        raise ValueError(
            f"scores_a or scores_b is missing in {gaps.sum()} of {gaps.size} cases. "
            'Pass nan_policy="omit" to test without them.'
        )
    propagated = gaps.any(axis=(-2, -1)) & (nan_policy == "propagate")
    weights = np.where(gaps | np.expand_dims(propagated, (-2, -1)), 0.0, weights)

    difference = estimate_difference(a, b, weights, horizon, variance)
    statistic, pvalue = t_test(difference, alternative)
    untested = np.isnan(statistic) & ~propagated
    if untested.any():
        warn(
            f"The test is undefined (NaN) in {untested.sum()} of {untested.size} series, which "
            f"have an infinite score or, in effect, no more than horizon={horizon} cases."
        )
    low, high = _interval(difference, alternative, confidence_level)
    return DieboldMarianoResult(
        statistic=cases.per_series(statistic),
        pvalue=cases.per_series(pvalue),
        mean_difference=cases.per_series(difference.mean),
        standard_error=cases.per_series(difference.standard_error),
        confidence_interval=(cases.per_series(low), cases.per_series(high)),
        df=cases.per_series(difference.df),
        missing=cases.per_series(gaps.sum(axis=(-2, -1))),
    )


def estimate_difference(
    a: Array, b: Array, weights: Array, horizon: int, variance: str
) -> Estimate:
    """Estimate the mean of a − b, laid out as for `estimate_mean`."""
    with np.errstate(invalid="ignore"):
        difference = a - b
        tied = (np.abs(difference) <= _ROUNDING * np.minimum(np.abs(a), np.abs(b))) | (weights == 0)
    identical = tied.all(axis=(-2, -1), keepdims=True)
    return estimate_mean(np.where(identical, 0.0, difference), weights, horizon, variance)


def t_test(estimate: Estimate, alternative: str) -> tuple[Array, Array]:
    """Return the statistic and the p-value for an expectation of zero."""
    identical = (estimate.mean == 0) & (estimate.standard_error == 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = np.where(identical, 0.0, estimate.mean / estimate.standard_error)
    if alternative == "two-sided":
        pvalue = 2 * scipy.special.stdtr(estimate.df, -np.abs(statistic))
    else:
        pvalue = scipy.special.stdtr(
            estimate.df, statistic if alternative == "less" else -statistic
        )
    return statistic, np.where(identical, 1.0, pvalue)


def _interval(estimate: Estimate, alternative: str, level: float) -> tuple[Array, Array]:
    margin = estimate.margin((1 + level) / 2 if alternative == "two-sided" else level)
    unbounded = np.where(np.isnan(margin), np.nan, np.inf)
    return (
        estimate.mean - (unbounded if alternative == "less" else margin),
        estimate.mean + (unbounded if alternative == "greater" else margin),
    )

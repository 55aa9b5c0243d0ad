"""The Diebold–Mariano test of equal predictive performance."""

import math
from collections.abc import Hashable
from functools import partial
from typing import Any

import attrs
import numpy as np
import scipy

from kernscore._forecast_base.protocol import NAN_POLICIES
from kernscore._inputs.group_keys import Key
from kernscore._typing import Array
from kernscore.errors import check_choice, one_warning, warn
from kernscore.verification._inference import inference_warnings
from kernscore.verification._inference.grouped_means import (
    BlockReducer,
    GroupedMeans,
    compute_grouped,
)
from kernscore.verification._inference.grouping import Grouping, Timing
from kernscore.verification._inference.hac_variance import (
    Averager,
    Dependence,
    Horizon,
    MeanEstimate,
    check_confidence,
)
from kernscore.verification._inference.paired_cases import named_scores, paired


@attrs.frozen(eq=False)
class DieboldMarianoResult:
    """The result of :func:`diebold_mariano`.

    For one series, each value is a number. For many, it is an array labelled like the scores.

    Attributes
    ----------
    statistic
        The mean difference divided by its standard error. It is positive if ``scores_a`` is worse.
    pvalue
        The p-value, from Student's t distribution with `df` degrees of freedom.
    mean_difference
        The mean of ``scores_a - scores_b``.
    standard_error
        The standard error of the mean difference, with the small-sample correction.
    confidence_interval
        The pair ``(low, high)`` for the mean difference. One end is infinite in a one-sided test.
    df
        The degrees of freedom: the effective number of cases minus one or, with
        ``horizon="auto"``, the number of cosines in the estimate of the variance.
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
    horizon: Horizon = 1,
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
    ``forecast::dm.test``. With ``horizon="auto"`` it is that of Lazarus, Lewis, Stock and Watson
    (2018), with :math:`\nu = \lfloor 0.4\, n^{2/3} \rfloor` degrees of freedom:

    .. math::

        t = \frac{\bar d \, \sqrt{n}}{\sqrt{\sum_{j=1}^{\nu} \Lambda_j^2 / \nu}}, \qquad
        \Lambda_j = \sqrt{2/n} \sum_{i=1}^{n} d_i \cos\frac{\pi j (i - 1/2)}{n}.

    Parameters
    ----------
    scores_a, scores_b : array_like, DataArray, Series or DataFrame
        The scores of two forecasts for the same cases, in order of time. Each series along the
        other axes gets its own test; :func:`compare` pools them into one. Labelled scores are
        matched by label, and put in order if their labels are dates, or dates written as text.
    horizon : int or "auto"
        :math:`h`: differences this many steps apart, or more, are taken to be uncorrelated.
        ``"auto"`` estimates the dependence from the data, and is recommended for real time series.
    variance : {"bartlett", "acf"}
        The weights of the autocovariances: :math:`a_k = 1 - k/h` for ``"bartlett"``, and
        :math:`a_k = 1` for ``"acf"``. The latter can give a variance that is not positive. That
        raises ValueError; the horizon is never changed automatically.
    alternative : {"two-sided", "less", "greater"}
        The alternative hypothesis. ``"less"`` means that ``scores_a`` has the lower expectation,
        and so belongs to the better forecast.
    axis : int
        The axis of time, for arrays.
    dim : str, optional
        The dimension of time, for xarray. The default is the only dimension, or else ``"time"``,
        or else the only dimension that holds dates. It may also name an index, a level or a
        coordinate, of xarray or pandas data. Rows that share a value of that label then form one
        time step.
    case_weights : array_like, optional
        Weights for the mean, which broadcast to the scores and must not depend on the outcomes.
        :math:`n` becomes the effective number of cases, :math:`(\sum w)^2 / \sum w^2`.
    nan_policy : {"propagate", "omit", "raise"}
        What to do with a series that has a NaN or masked score: return NaN, test the series
        without that case, or raise ValueError. An omitted case keeps its place in time, so the
        lags between the other cases do not change. With ``horizon="auto"``, the missing step is
        dropped instead, and the steps on either side count as neighbours.
    confidence_level : float
        The level of the confidence interval for the mean difference.

    Returns
    -------
    DieboldMarianoResult

    Warns
    -----
    InferenceWarning
        If the differences are clearly more dependent than `horizon` allows, or if dates repeat.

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
    timing = Timing(dependence := Dependence(horizon, variance), axis, dim, prefix="")
    check_choice("alternative", alternative, ("two-sided", "less", "greater"))
    check_choice("nan_policy", nan_policy, NAN_POLICIES)
    check_confidence(confidence_level)
    cases = paired(named_scores({"scores_a": scores_a, "scores_b": scores_b}), case_weights, axis)
    time, repeated = timing.key(cases)
    assert time is not None
    others = [at for at in range(len(cases.shape)) if at not in time.axes]
    layout = Grouping(cases.shape, [Key.along(at, cases.shape, at) for at in others], time)
    dependence.check_length(layout.length)
    grouped = GroupedMeans(
        cases, BlockReducer(layout, count=2, reference=1, optional=False, side_stats=None)
    )
    ((*fields, missing, excess),) = compute_grouped(
        [(grouped, partial(_differences, dependence, nan_policy))]
    )

    if nan_policy == "raise" and missing.any():
        raise ValueError(
            f"scores_a or scores_b is missing in {missing.sum()} of {math.prod(cases.shape)} "
            'cases. Pass nan_policy="omit" to test without them.'
        )
    difference = MeanEstimate(*fields)
    dependence.check_variances(difference.negative)
    statistic, pvalue = t_test(difference, alternative)
    untested = np.isnan(statistic) & ~((missing > 0) & (nan_policy == "propagate"))
    if untested.any():
        warn(
            f"The test is undefined (NaN) in {untested.sum()} of {untested.size} series, which "
            f"have an infinite score or, in effect, too few cases for horizon={horizon!r}."
        )
    inference_warnings.issue(
        inference_warnings.on_repeats([repeated], timing.prefix)
        + inference_warnings.on_dependence({None: excess}, dependence)
    )

    def per_series(values: Any) -> Any:
        """Return one value per series as a labelled array, or as a number for a single series."""
        labels = cases.labels.over([cases.labels.dims[at] for at in others if cases.labels.dims])
        return labels.on(values.reshape(layout.sizes)) if others else values.item()

    low, high = map(per_series, _interval(difference, alternative, confidence_level))
    return DieboldMarianoResult(
        statistic=per_series(statistic),
        pvalue=per_series(pvalue),
        mean_difference=per_series(difference.mean),
        standard_error=per_series(difference.standard_error),
        confidence_interval=(low, high),
        df=per_series(difference.df),
        missing=per_series(missing),
    )


def _differences(dependence: Dependence, nan_policy: str, grouped: GroupedMeans) -> list[Any]:
    """Estimate the mean difference between two forecasts' scores in each of G series.

    Return six arrays of shape (G,): the four fields of a `MeanEstimate`, the number of missing
    cases, and a z-score for autocorrelation at the horizon (0 if the horizon is "auto").
    """
    tiles = []
    for series in grouped.tiles():
        propagated = (series.omitted > 0) & (nan_policy == "propagate")
        average = Averager(np.where(propagated[:, None], 0.0, series.weights), dependence)
        with np.errstate(invalid="ignore"):
            difference = series.means[0] - series.means[1]
        excess = np.zeros(len(difference)) if dependence.is_auto else average.excess(difference)
        tiles.append((*average(difference), series.omitted.astype(np.intp), excess))
    return list(map(np.concatenate, zip(*tiles, strict=True)))


def t_test(estimate: MeanEstimate, alternative: str) -> tuple[Array, Array]:
    """Return the t statistic and p-value for the null hypothesis that the true mean is zero.

    If the mean and its standard error are both 0, the statistic is 0 and the p-value is 1.
    """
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


def _interval(estimate: MeanEstimate, alternative: str, level: float) -> tuple[Array, Array]:
    """Return the (low, high) ends of the confidence interval for the mean, at this level.

    One end is infinite if `alternative` is "less" or "greater".
    """
    margin = estimate.margin((1 + level) / 2 if alternative == "two-sided" else level)
    unbounded = np.where(np.isnan(margin), np.nan, np.inf)
    return (
        estimate.mean - (unbounded if alternative == "less" else margin),
        estimate.mean + (unbounded if alternative == "greater" else margin),
    )

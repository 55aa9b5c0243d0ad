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
from kernscore.verification._inference.grouped_means import BlockReducer, GroupedMeans, settled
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
        The degrees of freedom: the effective number of cases, less one; or the number of cosines.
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
        matched by label, and put in order if their labels are dates, or text that spells them.
    horizon : int or "auto"
        :math:`h`: differences this many steps apart, or more, are taken to be uncorrelated.
        ``"auto"`` allows for the dependence that they show, and is the choice for real series.
    variance : {"bartlett", "acf"}
        :math:`a_k = 1 - k/h`, or :math:`a_k = 1`. The second can give a variance that is not
        positive, which raises: the horizon is never changed for you.
    alternative : {"two-sided", "less", "greater"}
        ``"less"`` is that ``scores_a`` has the lower expectation, so is the better forecast.
    axis : int
        The axis of time, for arrays.
    dim : str, optional
        The dimension of time, for xarray. By default the only one, or ``"time"``, or the only one
        that holds dates. It may also name an index, a level or a coordinate, of pandas data too:
        the rows with one value of it are then one time step.
    case_weights : array_like, optional
        Weights for the mean, which broadcast to the scores and must not depend on the outcomes.
        :math:`n` becomes the effective number of cases, :math:`(\sum w)^2 / \sum w^2`.
    nan_policy : {"propagate", "omit", "raise"}
        A series with a NaN or masked score gives NaN, or is tested without that case, or raises.
        An omitted case keeps its place in time, so lags stay true; ``"auto"`` closes the gap.
    confidence_level : float
        Of the interval for the mean difference.

    Returns
    -------
    DieboldMarianoResult

    Warns
    -----
    InferenceWarning
        If the differences are plainly more dependent than `horizon` allows, or if dates repeat.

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
    ledger = GroupedMeans(
        cases, BlockReducer(layout, count=2, reference=1, optional=False, survey=None)
    )
    ((*fields, missing, excess),) = settled(
        [(ledger, partial(_differences, dependence, nan_policy))]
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
    inference_warnings.give(
        inference_warnings.on_repeats([repeated], timing.prefix)
        + inference_warnings.on_dependence({None: excess}, dependence)
    )

    def per_series(values: Any) -> Any:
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


def _differences(dependence: Dependence, nan_policy: str, ledger: GroupedMeans) -> list[Any]:
    """For each series: an `MeanEstimate`'s fields, the missing cases, and any further dependence."""
    tiles = []
    for series in ledger.tiles():
        propagated = (series.omitted > 0) & (nan_policy == "propagate")
        average = Averager(np.where(propagated[:, None], 0.0, series.weights), dependence)
        with np.errstate(invalid="ignore"):
            difference = series.means[0] - series.means[1]
        excess = np.zeros(len(difference)) if dependence.is_auto else average.excess(difference)
        tiles.append((*average(difference), series.omitted.astype(np.intp), excess))
    return list(map(np.concatenate, zip(*tiles, strict=True)))


def t_test(estimate: MeanEstimate, alternative: str) -> tuple[Array, Array]:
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


def _interval(estimate: MeanEstimate, alternative: str, level: float) -> tuple[Array, Array]:
    margin = estimate.margin((1 + level) / 2 if alternative == "two-sided" else level)
    unbounded = np.where(np.isnan(margin), np.nan, np.inf)
    return (
        estimate.mean - (unbounded if alternative == "less" else margin),
        estimate.mean + (unbounded if alternative == "greater" else margin),
    )

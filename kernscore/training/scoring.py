"""Score a batch of tensors, leave out what was not observed, and reduce the rest."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import Any, Literal, NamedTuple, TypeAlias

from kernscore.forecasts.base import Opened, Traced
from kernscore.forecasts.fairness import Estimator
from kernscore.inputs.reading import Input, Role
from kernscore.inputs.tensors import checked_weights, snapped
from kernscore.libraries import namespace
from kernscore.training.layout import Layout

Reduction: TypeAlias = Literal["mean", "sum", "none"]
REDUCTIONS = ("mean", "sum", "none")
_STAND_IN = 1.0  # for what does not count. It is a valid member, weight, scale and probability


class Rules(NamedTuple):
    """What a loss says about its calls."""

    estimator: Estimator
    omit: bool
    reduction: Reduction
    scalar: bool


def scored(
    layout: Layout,
    forecast: Opened,
    rows: Sequence[Any],
    digits: Sequence[int],
    weights: Any,
    rules: Rules,
) -> Any:
    """The loss, from the rows of the forecast and the observations, and any weights of the cases."""
    assert forecast.traced is not None
    score, xp, (*arrays, obs) = layout.score, namespace(rows[-1]), rows
    # Unless single cases are wanted, a missing observation makes the loss NaN all by itself.
    selective = rules.omit or weights is not None or rules.reduction == "none"
    observed = counted = wanted = None
    if selective:
        observed = ~xp.isnan(obs)
        if rules.omit and score._takes_masks:
            score = score._masked(xp.real(observed[:, 0]))
            counted = xp.any(observed, axis=(1, 2)) & score._has_any_left()
        else:
            counted = xp.all(observed, axis=(1, 2))
        if weights is not None:
            weights, valid = checked_weights(weights)
        wanted = (
            observed & (counted if weights is None else counted & (weights != 0))[:, None, None]
        )
        obs = xp.where(wanted, obs, _STAND_IN)
        arrays = [
            _where_wanted(wanted, *each) for each in zip(forecast.inputs, arrays, strict=True)
        ]

    jumps = score._jumps() if min(digits) < 53 else []
    arrays = [
        snapped(array, bits, jumps) if item.has_components else array
        for item, array, bits in zip(forecast.inputs, arrays, digits, strict=False)
    ]
    obs = snapped(obs, digits[-1], jumps)
    estimator = rules.estimator if forecast.inputs[0].role is Role.ENSEMBLE else "empirical"
    forecasts, broken = forecast.traced(
        Traced(arrays, obs, estimator, digits[0], digits[-1], rules.scalar, score._levels_asked)
    )
    scores = score._evaluate(forecasts)

    faults = [] if _shows_nan(score, forecast) else [broken(), xp.any(xp.isnan(obs), axis=(1, 2))]
    for gap in map(xp.constant, layout.gaps):
        faults.append(xp.any(gap if wanted is None else gap & wanted, axis=(1, 2)))
    if faults:
        scores = scores + xp.where(reduce(or_, faults), math.nan, 0.0)
    if counted is None:
        total = xp.sum(scores)
        return total if rules.reduction == "sum" else total / max(1, len(scores))

    shares = xp.real(counted)
    if weights is not None:
        scores = xp.where(weights != 0, scores, 0.0) * xp.where(valid & counted, weights, 0.0)
        scores = xp.where(valid, scores, math.nan)
        shares = xp.where(valid & counted, weights, 0.0)
    if rules.reduction == "none":
        return xp.reshape(xp.where(counted, scores, math.nan), layout.cases)
    absent = 0.0 if rules.omit else math.nan
    total = xp.sum(
        xp.where(
            counted, scores, absent if weights is None else xp.where(weights != 0, absent, 0.0)
        )
    )
    mass = xp.sum(shares)
    return total if rules.reduction == "sum" else total / xp.where(mass > 0, mass, 1.0)


def _where_wanted(wanted: Any, item: Input, array: Any) -> Any:
    """No gradient passes back through ``where``, be it NaN, from the side that is not chosen."""
    xp = namespace(array)
    mask = wanted if item.has_components else xp.any(wanted, axis=2, keepdims=True)
    return xp.where(mask, array, _STAND_IN)


def _shows_nan(score: Any, forecast: Opened) -> bool:
    """Whether any NaN is sure to reach the result, as it does a bare kernel's, with no weights."""
    kernel, (first, *others) = score.kernel, forecast.inputs
    bare = kernel is not None and not list(kernel._children())
    return bare and first.has_components and not others

"""Score a batch of tensors, leave out what does not count, and reduce the rest."""

import math
from functools import partial, reduce
from operator import or_
from typing import Any, Literal, TypeAlias

from kernscore._array_api import backend
from kernscore._expression.queries import has_observed, jumps, takes_masks, with_mask
from kernscore._forecast_base.protocol import ForecastInputs, TensorInputs
from kernscore._inputs.tensors import checked_weights, snap_tensor
from kernscore.training._layout import TensorLayout

Reduction: TypeAlias = Literal["mean", "sum", "none"]
REDUCTIONS = ("mean", "sum", "none")
_STAND_IN = 1.0  # for what does not count. It is a valid member, weight, scale and probability


def reduced(
    layout: TensorLayout,
    forecast: ForecastInputs,
    batch: TensorInputs,
    weights: Any,
    omit: bool,
    reduction: Reduction,
) -> Any:
    """The loss of a batch, with any weights of its cases, (n,)."""
    xp, score = backend(batch.obs), layout.score
    if not omit and weights is None and reduction != "none":  # then every case counts
        total = xp.sum(_scores(score, layout.gaps, forecast, batch))
        return total if reduction == "sum" else total / max(1, len(batch.obs))

    observed = ~xp.isnan(batch.obs)
    if omit and takes_masks(score):
        score = with_mask(score, xp.as_float(observed[:, 0]))
        present = xp.any(observed, axis=(1, 2)) & has_observed(score)
    else:
        present = xp.all(observed, axis=(1, 2))
    shares, valid = checked_weights(
        xp.ones_like(batch.obs[:, 0, 0]) if weights is None else weights
    )
    counts = present & valid & (shares > 0)

    # No gradient passes back through ``where``, be it NaN, from the side that is not chosen.
    cases = counts[:, None, None]
    points, pairs = observed & cases, zip(forecast.inputs, batch.forecast, strict=True)
    arrays = [xp.where(points if i.has_components else cases, a, _STAND_IN) for i, a in pairs]
    batch = batch._replace(forecast=arrays, obs=xp.where(points, batch.obs, _STAND_IN))
    gaps = [xp.constant(gap) & points for gap in layout.gaps]
    scores = xp.where(counts, _scores(score, gaps, forecast, batch), 0.0)

    left_out = (shares == 0) & valid
    if omit and reduction != "none":
        left_out = left_out | ~present
    shares = xp.where(counts, shares, 0.0)
    terms = xp.where(counts | left_out, scores * shares, math.nan)
    if reduction == "none":
        return xp.reshape(terms, layout.cases)
    mass = xp.sum(shares)
    return xp.sum(terms) / (1 if reduction == "sum" else xp.where(mass > 0, mass, 1.0))


def _scores(score: Any, gaps: list[Any], forecast: ForecastInputs, batch: TensorInputs) -> Any:
    """One for each case: NaN if its forecast is broken, or an observation or parameter missing."""
    assert forecast.traced is not None
    xp, arrays = backend(batch.obs), batch.forecast
    if forecast.inputs[0].has_components:
        arrays = [snap_tensor(arrays[0], batch.digits, partial(jumps, score)), *arrays[1:]]
    obs = snap_tensor(batch.obs, batch.obs_digits, partial(jumps, score))
    forecasts, broken = forecast.traced(batch._replace(forecast=arrays, obs=obs))
    scores = score._traits.evaluate(forecasts)
    if not gaps and _shows_nan(score, forecast):
        return scores
    missing = (xp.any(mask, axis=(1, 2)) for mask in (xp.isnan(obs), *gaps))
    return scores + xp.where(reduce(or_, missing, broken()), math.nan, 0.0)


def _shows_nan(score: Any, forecast: ForecastInputs) -> bool:
    """Whether any NaN is sure to reach the result, as it does a bare kernel's, with no weights."""
    kernel, (first, *others) = score.kernel, forecast.inputs
    bare = kernel is not None and not list(kernel._children())
    return bare and first.has_components and not others

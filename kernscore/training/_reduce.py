"""Score a batch of tensors, mask the missing or zero-weight cases, and reduce to a loss."""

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
# The value that replaces the data of masked cases. It is valid as a member, a weight, a scale and a
# probability.
_FILLER = 1.0


def loss_of(
    layout: TensorLayout,
    forecast: ForecastInputs,
    batch: TensorInputs,
    weights: Any,
    omit: bool,
    reduction: Reduction,
) -> Any:
    """Score a batch of n cases, and return the weighted mean, the sum or the per-case losses.

    `weights` are the case weights, (n,), or None. Cases of weight 0 are left out, as are missing
    observations if `omit` is true. With the reduction "none", the result has the shape
    `layout.cases`, and a case of positive weight with no observation is NaN regardless of `omit`.
    """
    xp, score = backend(batch.obs), layout.score
    if not omit and weights is None and reduction != "none":  # No case needs to be masked.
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

    # Mask the inputs as well as the scores. ``where`` passes no gradient, not even NaN, to the
    # entries that it does not select, so masked cases cannot spoil the gradient.
    cases = counts[:, None, None]
    points, pairs = observed & cases, zip(forecast.inputs, batch.forecast, strict=True)
    arrays = [xp.where(points if i.has_components else cases, a, _FILLER) for i, a in pairs]
    batch = batch._replace(forecast=arrays, obs=xp.where(points, batch.obs, _FILLER))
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
    """Return the score of each case in a batch of tensors, (n,).

    A score is NaN if the forecast is invalid, the observation is NaN, or one of the masks in `gaps`
    marks a parameter as missing for that case.
    """
    assert forecast.tensor_block is not None
    xp, arrays = backend(batch.obs), batch.forecast
    if forecast.inputs[0].has_components:
        arrays = [snap_tensor(arrays[0], batch.digits, partial(jumps, score)), *arrays[1:]]
    obs = snap_tensor(batch.obs, batch.obs_digits, partial(jumps, score))
    block, broken = forecast.tensor_block(batch._replace(forecast=arrays, obs=obs))
    scores = score._traits.evaluate(block)
    if not gaps and _propagates_nan(score, forecast):
        return scores
    missing = (xp.any(mask, axis=(1, 2)) for mask in (xp.isnan(obs), *gaps))
    return scores + xp.where(reduce(or_, missing, broken()), math.nan, 0.0)


def _propagates_nan(score: Any, forecast: ForecastInputs) -> bool:
    """Return whether a NaN in the inputs is sure to make the score NaN without an explicit check.

    That is so for the score of a kernel with no parts inside it, if the forecast is a single array
    of points with no member weights.
    """
    kernel, (first, *others) = score.kernel, forecast.inputs
    bare = kernel is not None and not list(kernel._children())
    return bare and first.has_components and not others

"""Compute the values that a diagnostic needs for each case, using the engine that computes scores.

A diagnostic thereby accepts the same inputs as a score. `prepare_call` aligns the inputs, and
`gather` computes the values and drops the cases that are missing or have no weight.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kernscore._engine.call import Call, Options
from kernscore._expression.recursion_guard import within_depth
from kernscore._forecast_base.estimators import fairness
from kernscore._forecast_base.protocol import ForecastBlock
from kernscore._inputs.align.input import Input
from kernscore._typing import Array
from kernscore.scores.base import open_call
from kernscore.verification._inference.paired_cases import paired

#: A function of a score and a block of n forecasts, which returns several arrays (n,) or scalars.
#: The score's parameters have been sliced to the cases of that block.
CaseFunction = Callable[[Any, Any], Sequence[Any]]


class CollectedCases(NamedTuple):
    """The values computed for the n usable cases, with the weights of those cases."""

    values: Array  # (outputs, n)
    weights: Array  # (n,), scaled so that the largest is 1.
    # The number of cases that were left out because of NaN.
    missing: int
    digits: int  # The bits of precision in the forecast.

    @property
    def counts(self) -> dict[str, int]:
        """The numbers of used and of missing cases, as keywords for a `DiagnosticResult`."""
        return {"cases": len(self.weights), "missing": self.missing}

    def mean(self, values: Array) -> float:
        """Return the mean of `values` (n,), weighted by the case weights."""
        return float(np.average(values, weights=self.weights))


def prepare_call(
    purpose: str, score: Any, obs: Any, forecast: Any, keywords: dict[str, Any]
) -> Call:
    """Align the observations, the forecast and a score's parameters, and return the `Call`.

    Nothing is scored yet. `keywords` are those of calling a score, and `purpose` names the
    diagnostic in errors. Raise ValueError if a fair estimator is requested, or if a parameter
    such as a threshold has several values for each case.
    """
    keywords = dict(keywords)
    member_weights = keywords.pop("member_weights", None)
    options = Options.of(keywords)
    if fairness(options.estimator):
        raise ValueError(f"{purpose} takes an ensemble as it stands. Leave estimator out.")
    with within_depth(score):
        own, against = open_call(score, obs, forecast, options.about("forecast", member_weights))
        call = Call.of(score, own, against, options)
    data = call.aligned.arrays[: len(call.forecast.inputs + call.against)]
    if math.prod(np.broadcast_shapes(*(array.cases for array in data))) < math.prod(
        call.aligned.shape
    ):
        raise ValueError(
            f"{purpose} pools all its cases, but a threshold or other parameter has several values "
            "for each, which would be pooled too. Call it once for each value."
        )
    return call


def scalar_options(purpose: str, keywords: dict[str, Any]) -> dict[str, Any]:
    """Return `keywords` with ``variable_axis=None``, for a diagnostic that takes only scalars.

    Raise TypeError, naming the diagnostic `purpose`, if a variable axis or dimension was given.
    """
    for name in ("variable_axis", "variable_dim"):
        if keywords.get(name) is not None:
            raise TypeError(
                f"{purpose} takes scalars. Leave {name} out to take each component as a case, or "
                "use rank_histogram with a prerank."
            )
    return keywords | {"variable_axis": None}


def gather(call: Call, compute: CaseFunction, outputs: int, case_weights: Any) -> CollectedCases:
    """Evaluate `compute` on every case of `call`, and return the usable cases with their weights.

    `compute` returns `outputs` values for each case. A case is dropped if its weight is 0, and
    counts as missing if its first value is NaN. Raise ValueError if no case is left.
    """
    aligned, size = call.aligned, math.prod(call.aligned.shape)
    with within_depth(call.score):
        results, _ = call.unlabelled(partial(_padded_outputs, compute), outputs + 1, now=True)
    values = np.reshape(results[1:], (outputs, size))
    # Align the flat index of each case with the case weights, instead of aligning every output. A
    # missing case gets the index NaN, because it needs no weight.
    indices = np.where(np.isnan(values[0]), np.nan, np.arange(size)).reshape(aligned.shape)
    (indices,), weights = paired(
        [Input("obs", aligned.labelled(indices))], case_weights
    ).in_memory()
    used = ~np.isnan(indices) & (weights > 0)
    if not used.any():
        raise ValueError(
            "No case has an observation, a whole forecast and a positive weight. If some members "
            'are missing, pass nan_policy="omit"; a spread needs two that count.'
        )
    digits = min(array.digits for array in aligned.arrays[: len(call.forecast.inputs)])
    missing = int(np.count_nonzero(weights) - used.sum())
    weights = weights[used] / weights[used].max()
    return CollectedCases(values[:, indices[used].astype(np.intp)], weights, missing, digits)


def _padded_outputs(compute: CaseFunction, score: Any, forecasts: ForecastBlock) -> list[Array]:
    """Return an array of zeros and then the outputs of `compute`, all broadcast to (n,).

    The zeros come first because the engine takes its first output to be a score, and would warn of
    NaN there.
    """
    zeros = np.zeros(len(forecasts.obs))
    return [zeros, *(output + zeros for output in compute(score, forecasts))]

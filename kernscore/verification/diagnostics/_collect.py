"""Ask a forecast some numbers for each case, as a score would, and keep the cases that count."""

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
from kernscore.verification._inference.paired_cases import paired

#: From a score, with its parameters cut to a block, and the block: arrays (n,).
Question = Callable[[Any, Any], Sequence[Any]]


class CollectedCases(NamedTuple):
    """The answers for the n cases that have them, and a weight."""

    values: Array  # (answers, n)
    weights: Array  # (n,), with a largest of 1
    missing: int
    digits: int  # the bits of precision in the forecast

    @property
    def counts(self) -> dict[str, int]:
        """What every result says of its cases."""
        return {"cases": len(self.weights), "missing": self.missing}

    def mean(self, values: Array) -> float:
        """Over the cases."""
        return float(np.average(values, weights=self.weights))


def opened(purpose: str, score: Any, obs: Any, forecast: Any, keywords: dict[str, Any]) -> Call:
    """Line up the data with the parameters of a score. The keywords are those of a call."""
    keywords = dict(keywords)
    member_weights = keywords.pop("member_weights", None)
    options = Options.of(keywords)
    if fairness(options.estimator):
        raise ValueError(f"{purpose} takes an ensemble as it stands. Leave estimator out.")
    with within_depth(score):
        own, against = score._open(obs, forecast, options.about("forecast", member_weights))
        call = Call.of(score, own, against, options)
    data = call.lined.arrays[: len(call.forecast.inputs + call.against)]
    if math.prod(np.broadcast_shapes(*(array.cases for array in data))) < math.prod(
        call.lined.shape
    ):
        raise ValueError(
            f"{purpose} pools all its cases, but a threshold or other parameter has several values "
            "for each, which would be pooled too. Call it once for each value."
        )
    return call


def on_scalars(purpose: str, keywords: dict[str, Any]) -> dict[str, Any]:
    """The keywords of a diagnostic that takes no vectors."""
    for name in ("variable_axis", "variable_dim"):
        if keywords.get(name) is not None:
            raise TypeError(
                f"{purpose} takes scalars. Leave {name} out to take each component as a case, or "
                "use rank_histogram with a prerank."
            )
    return keywords | {"variable_axis": None}


def gather(call: Call, question: Question, answers: int, case_weights: Any) -> CollectedCases:
    """Put the question to every case. One whose first answer is NaN counts as missing."""
    lined, size = call.lined, math.prod(call.lined.shape)
    with within_depth(call.score):
        results, _ = call.unlabelled(partial(_answered, question), answers + 1, now=True)
    values = np.reshape(results[1:], (answers, size))
    # Each case goes to meet its weight as its own number, which is NaN if it needs none.
    places = np.where(np.isnan(values[0]), np.nan, np.arange(size)).reshape(lined.shape)
    (places,), weights = paired([Input("obs", lined.labelled(places))], case_weights).in_memory()
    used = ~np.isnan(places) & (weights > 0)
    if not used.any():
        raise ValueError(
            "No case has an observation, a whole forecast and a positive weight. If some members "
            'are missing, pass nan_policy="omit"; a spread needs two that count.'
        )
    digits = min(array.digits for array in lined.arrays[: len(call.forecast.inputs)])
    missing = int(np.count_nonzero(weights) - used.sum())
    weights = weights[used] / weights[used].max()
    return CollectedCases(values[:, places[used].astype(np.intp)], weights, missing, digits)


def _answered(question: Question, score: Any, forecasts: ForecastBlock) -> list[Array]:
    """The engine takes its first output for a score, and would warn of NaN there."""
    zeros = np.zeros(len(forecasts.obs))
    return [zeros, *(answer + zeros for answer in question(score, forecasts))]

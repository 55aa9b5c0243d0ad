"""Name the forecasts and the scores of a comparison, and apply each score to each forecast."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from kernscore.engine.labelled.by_name import variable_dims
from kernscore.engine.layout import Axes
from kernscore.expressions.node import check_kind
from kernscore.forecasts.distributions import is_distribution
from kernscore.inputs.kinds import is_xarray
from kernscore.registry import get_score
from kernscore.scores import Score

_FOR_ENSEMBLES = ("member_axis", "member_dim")


def name_forecasts(forecasts: Any) -> dict[Hashable, Any]:
    """Return forecasts by name. Those of a list are numbered from 1."""
    if isinstance(forecasts, list | tuple):
        forecasts = {f"forecast {i}": forecast for i, forecast in enumerate(forecasts, start=1)}
    if not isinstance(forecasts, Mapping):
        raise TypeError(
            f"forecasts must be a dict or a list of forecasts, not {type(forecasts).__name__}. "
            'Name each one, as in {"raw": forecast}.'
        )
    if not forecasts:
        raise ValueError('forecasts is empty. Pass at least one, as in {"raw": forecast}.')
    return dict(forecasts)


def name_scores(scores: Any) -> dict[Hashable, Any]:
    """Return scores by name, looking up those that are given as names."""
    if not isinstance(scores, Mapping):
        several = isinstance(scores, Iterable) and not isinstance(scores, str)
        listed = list(scores) if several else [scores]
        scores = {str(score): score for score in listed}
        if len(scores) < len(listed):
            raise ValueError("scores has two entries that print alike. Name them in a dict.")
    if not scores:
        raise ValueError('scores is empty. Pass at least one, as in ["crps"].')
    return {name: _as_score(score) for name, score in scores.items()}


def _as_score(score: Any) -> Score:
    if isinstance(score, str):
        return get_score(score)
    check_kind(score, "Each entry of scores", Score)
    return score


def score_each(
    obs: Any,
    forecasts: dict[Hashable, Any],
    scores: dict[Hashable, Any],
    member_weights: Mapping[Any, Any] | None,
    options: dict[str, Any],
) -> Iterator[tuple[Hashable, int, dict[str, Any]]]:
    """Yield each score's name, the number of components it sees, and every forecast's values."""
    member_weights = {} if member_weights is None else member_weights
    if not isinstance(member_weights, Mapping) or not set(member_weights) <= set(forecasts):
        raise ValueError(
            "member_weights must be a dict from the names of forecasts to their members' weights. "
            f"The names are {list(forecasts)}."
        )
    if "variable_dim" not in options and any(score.scalar for score in scores.values()):
        options = {"variable_axis": None} | options

    for score_name, score in scores.items():
        values = {}
        for name, forecast in forecasts.items():
            idle = _FOR_ENSEMBLES if is_distribution(forecast) else ()
            own = {keyword: value for keyword, value in options.items() if keyword not in idle}
            if name in member_weights:
                own["member_weights"] = member_weights[name]
            try:
                values[f"the score of {name!r}"] = score(obs, forecast, **own)
            except (TypeError, ValueError) as error:
                error.add_note(f"This arose in scoring the forecast {name!r} by {score_name!r}.")
                raise
        yield score_name, 1 if score.scalar else _components(forecast, options), values


def _components(forecast: Any, options: dict[str, Any]) -> int:
    if is_distribution(forecast):
        return 1
    if is_xarray(forecast):
        return math.prod(forecast.sizes[dim] for dim in variable_dims(options.get("variable_dim")))
    shape = np.shape(forecast)
    member, variable = options.get("member_axis", ...), options.get("variable_axis", ...)
    axis = Axes.of(shape, member, variable, scalar=False).variable
    return 1 if axis is None else shape[axis]


def why_improper(score: Score, components: int) -> str | None:
    """Return the reason if the score is known to be improper."""
    verdict = score.properties(dim=components).proper
    return verdict.reason if verdict.status == "fails" else None

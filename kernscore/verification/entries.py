"""Name the forecasts and the scores of a comparison, and apply each score to each forecast."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from kernscore.engine.call import Call, Options
from kernscore.engine.job import warn_undefined
from kernscore.errors import arising_in
from kernscore.expressions.depth import within_depth
from kernscore.expressions.node import check_kind
from kernscore.forecasts import as_forecast
from kernscore.inputs.grids import Grid
from kernscore.inputs.mismatches import check_rivals, without_scalars
from kernscore.inputs.reading import Input, read
from kernscore.registry import get_score
from kernscore.scores import Score
from kernscore.verification.biases import with_events, with_sizes
from kernscore.verification.events import events_of
from kernscore.verification.footings import check_events, on_footing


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


class Scored(NamedTuple):
    """One score, applied to every forecast."""

    name: Hashable
    call: Call  # any one of them
    values: list[Input]
    #: Σp² in each case, for each forecast that is an ensemble or a distribution.
    concentrations: dict[Hashable, Input]
    #: w(y), for each of the score's events.
    events: list[Input]
    #: The fingerprint of each forecast's levels or atoms, if the score needs them to be the same.
    footings: dict[Hashable, Input]


def score_each(
    obs: Any,
    forecasts: dict[Hashable, Any],
    scores: dict[Hashable, Any],
    member_weights: Mapping[Any, Any] | None,
    options: dict[str, Any],
) -> Iterator[Scored]:
    """Apply each score in turn."""
    weights = {} if member_weights is None else member_weights
    if not isinstance(weights, Mapping) or not set(weights) <= set(forecasts):
        raise ValueError(
            "member_weights must be a dict from the names of forecasts to their members' weights. "
            f"The names are {list(forecasts)}."
        )
    if "variable_dim" not in options and any(score.scalar for score in scores.values()):
        options = {"variable_axis": None} | options
    settings = Options.of(options)
    labels = {name: f"forecast {name!r}" for name in forecasts}
    kinds = {name: as_forecast(forecast, labels[name]) for name, forecast in forecasts.items()}
    check_events(kinds, scores.values())
    # variable_axis counts on a bare ensemble, if there is one, which then tells how obs lies.
    bare = sorted(kinds, key=lambda name: (kinds[name]._declared, not kinds[name]._has_members))

    for score_name, score in scores.items():
        outputs, data, own = {}, [], 3 if on_footing(score) else 2
        in_obs: tuple[int, ...] | None = None
        grid = Grid({}, {})  # the first forecast's, as a score may take components by position
        for name in bare:
            keywords = settings.about(labels[name], weights.get(name)).for_kind(kinds[name])
            with arising_in(f"scoring the {labels[name]} by {score_name!r}"), within_depth(score):
                opened, against = score._as_part()._open(
                    obs, kinds[name], keywords, settings.estimator
                )
                inputs = [i._replace(values=grid.in_own_order(i.values)) for i in opened.inputs]
                opened = opened._replace(inputs=inputs)
                settled = in_obs if kinds[name]._declared else None
                call = Call.of(score, opened, against, settings, settled)
                if name == bare[0]:
                    count = own + len(events_of(call.score))
                    results, undefined = call.run(with_events, count, now=True)
                else:
                    results, undefined = call.run(with_sizes, own, now=True)
            warn_undefined(score, undefined, np.size(results[0]))
            in_obs, grid = in_obs or call.lined.in_obs, call.lined.grid
            data += call.lined.inputs[: len(call.forecast.inputs)]
            # Their scalar coordinates may be those of obs. The forecasts' own are checked below.
            each = (read(Input(labels[name], result, side=labels[name])) for result in results)
            outputs[name] = list(map(without_scalars, each))
        check_rivals(data)
        sampled = {name: outputs[name][1] for name in forecasts if kinds[name]._has_size}
        footings = {name: outputs[name][2] for name in forecasts if own > 2}
        values = [outputs[name][0] for name in forecasts]
        yield Scored(score_name, call, values, sampled, outputs[bare[0]][own:], footings)


def why_improper(call: Call) -> str | None:
    """Return the reason if a call's score is known to be improper."""
    verdict = call.fixed_score.properties(dim=call.lined.dim).proper
    return verdict.reason if verdict.status == "fails" else None

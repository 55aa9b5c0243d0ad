"""Name the forecasts and the scores of a comparison, and apply each score to each forecast."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import product
from typing import Any, NamedTuple

from kernscore._engine.call import Call, Options, one_variable, variables_of
from kernscore._engine.job import warn_undefined
from kernscore._expression.node import check_kind
from kernscore._expression.recursion_guard import within_depth
from kernscore._forecast_base.protocol import Forecast, ForecastInputs
from kernscore._inputs.align.grids import Grid
from kernscore._inputs.align.input import Input, read
from kernscore._inputs.align.mismatch_warnings import check_forecasts_agree, without_scalars
from kernscore.errors import arising_in, warn
from kernscore.forecasts._recognise import as_forecast
from kernscore.registry import get_score
from kernscore.scores import Score
from kernscore.scores.base import open_call
from kernscore.verification._inference.side_statistics import (
    SideStatistics,
    check_probability_events,
    scores_and_event_weights,
    scores_and_statistics,
)


class ImproperScoreWarning(UserWarning):
    """Warns that forecasts are compared by a score under which a wrong one can beat the truth."""


def name_forecasts(forecasts: Any) -> dict[Hashable, Any]:
    """Return a dict of forecasts by name. Those in a list are named "forecast 1" and so on."""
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
    """Return a dict of `Score` objects by name, from a dict, an iterable or a single score.

    Strings are looked up in the registry. A score that is not in a dict is named by its `str`.
    """
    if not isinstance(scores, Mapping):
        several = isinstance(scores, Iterable) and not isinstance(scores, str)
        listed = list(scores) if several else [scores]
        scores = {str(score): score for score in listed}
        if len(scores) < len(listed):
            raise ValueError("scores has two entries that print alike. Name them in a dict.")
    if not scores:
        raise ValueError('scores is empty. Pass at least one, as in ["crps"].')
    return {name: as_score(score, "Each entry of scores") for name, score in scores.items()}


def as_score(score: Any, argument: str) -> Score:
    """Return `score` if it is a `Score`, or the registered score of that name if it is a string.

    Anything else raises an error that calls it `argument`.
    """
    if isinstance(score, str):
        return get_score(score)
    check_kind(score, argument, Score)
    return score


class Scored(NamedTuple):
    """The values of one score, case by case, for every forecast."""

    name: Hashable
    # One array of scores for each forecast.
    values: list[Input]
    #: Further values for each case, which `side_stats` reduces.
    beside: Sequence[Input] = ()
    side_stats: SideStatistics | None = None
    improper: bool = False
    # The variable of a Dataset that was scored, or None for other data.
    variable: Hashable | None = None

    def arising(self) -> AbstractContextManager[None]:
        """Return a context manager that adds the Dataset variable's name, if any, to errors."""
        return _in_variable(self.variable)


def score_each(
    obs: Any,
    forecasts: dict[Hashable, Any],
    scores: dict[Hashable, Any],
    member_weights: Mapping[Any, Any] | None,
    options: dict[str, Any],
    by_variable: bool,
) -> tuple[tuple[Hashable, ...] | None, Iterator[Scored]]:
    """Apply every score to every forecast, without computing lazy data.

    Return the names of the Dataset variables, and an iterator with a `Scored` for each variable
    and score. The names are None unless `by_variable` is true and the data include a Dataset.
    The iterator warns once for each score that is known to be improper.
    """
    weights = {} if member_weights is None else member_weights
    if not isinstance(weights, Mapping) or not set(weights) <= set(forecasts):
        raise ValueError(
            "member_weights must be a dict from the names of forecasts to their members' weights. "
            f"The names are {list(forecasts)}."
        )
    if "variable_dim" not in options and any(score.scalar for score in scores.values()):
        options = {"variable_axis": None} | options
    kinds = {name: as_forecast(forecast, _label(name)) for name, forecast in forecasts.items()}
    check_probability_events(kinds, scores.values())
    rivals = _ComparedForecasts(obs, kinds, weights, Options.of(options))
    first = next(iter(scores.items()))
    variables = rivals.variables(*first) if by_variable else None

    def each() -> Iterator[Scored]:
        warned = set()
        for variable, (name, score) in product(variables or [None], scores.items()):
            with _in_variable(variable):
                scored, call = rivals.scored(name, score, variable)
            verdict = call.fixed_score.properties(dim=call.aligned.dim).proper
            if (improper := verdict.status == "fails") and name not in warned:
                warned.add(name)
                cause = f"The score {name!r} is improper, so it may favour the worse forecast."
                warn(f"{cause} {verdict.reason}", ImproperScoreWarning)
            yield scored._replace(improper=improper)

    return variables, each()


class _ComparedForecasts(NamedTuple):
    """The forecasts to compare, with the observations and options needed to score them."""

    obs: Any
    kinds: dict[Hashable, Forecast]
    member_weights: Mapping[Any, Any]
    options: Options

    def variables(self, score_name: Hashable, score: Any) -> tuple[Hashable, ...] | None:
        """Return the names of the Dataset variables to score, or None if no input is a Dataset."""
        data = []
        for name in self.kinds:
            with _scoring(name, score_name, score):
                opened, against = self._open(name, score)
            data += [*against, *opened.inputs]
        names = variables_of(score, data)
        return None if names is None else tuple(names)

    def scored(self, score_name: Hashable, score: Any, variable: Any) -> tuple[Scored, Call]:
        """Apply one score to every forecast. Return the `Scored` and the last forecast's `Call`.

        `variable` selects one variable of the Datasets, or is None for other data.
        """
        kinds, outputs, data = self.kinds, {}, []
        # Score any plain array of members first. `variable_axis` refers to its axes, and so fixes
        # which axes of the observations hold the components for the other forecasts.
        bare = sorted(kinds, key=lambda name: (kinds[name]._declared, not kinds[name]._has_members))
        sampled = [name for name in kinds if kinds[name]._has_size]
        in_obs: tuple[int, ...] | None = None
        # Each forecast is put in the order of the previous one's grid, and hence of the first's,
        # since a score may select components by position.
        grid = Grid({}, {})
        for name in bare:
            with _scoring(name, score_name, score):
                own, (opened, against) = score, self._open(name, score)
                if variable is not None:
                    own, opened, against = one_variable(variable, score, opened, against)
                inputs = [i._replace(values=grid.in_own_order(i.values)) for i in opened.inputs]
                known_axes = in_obs if kinds[name]._declared else None
                call = Call.of(
                    own, opened._replace(inputs=inputs), against, self.options, known_axes
                )
                side_stats, first = (
                    SideStatistics.of(call.score, list(kinds), sampled),
                    name == bare[0],
                )
                compute, now = (
                    scores_and_event_weights if first else scores_and_statistics,
                    call.aligned.labels.is_pandas,
                )
                results, undefined = call.run(compute, side_stats.outputs(first), now)
            warn_undefined(score, undefined, math.prod(call.aligned.shape))
            in_obs, grid = in_obs or call.aligned.in_obs, call.aligned.grid
            data += call.aligned.inputs[: len(call.forecast.inputs)]
            # Drop the results' scalar coordinates, which may have come from the observations. The
            # forecasts' own scalar coordinates are compared below.
            each = (read(Input(_label(name), result, side=_label(name))) for result in results)
            outputs[name] = list(map(without_scalars, each))
        check_forecasts_agree(data)
        values = [outputs[name][0] for name in kinds]
        return Scored(
            score_name, values, side_stats.chosen(outputs), side_stats, variable=variable
        ), call

    def _open(self, name: Hashable, score: Any) -> tuple[ForecastInputs, list[Input]]:
        """Return the input arrays of the forecast `name`, and those it is scored against.

        The second item is a list that starts with the observations.
        """
        kind, options = self.kinds[name], self.options
        keywords = options.about(_label(name), self.member_weights.get(name)).for_kind(kind)
        return open_call(score._composable(), self.obs, kind, keywords, options.estimator)


def _label(name: Hashable) -> str:
    """Return the text that identifies a forecast in messages, such as "forecast 'raw'"."""
    return f"forecast {name!r}"


@contextmanager
def _scoring(name: Hashable, score_name: Hashable, score: Any) -> Iterator[None]:
    """Provide a context in which errors say which forecast and score they concern.

    It also gives a clear error if `score` is nested too deeply for Python's recursion limit.
    """
    with arising_in(f"scoring the {_label(name)} by {score_name!r}"), within_depth(score):
        yield


def _in_variable(name: Hashable | None) -> AbstractContextManager[None]:
    """Return a context manager that names a Dataset variable in errors; a no-op for None."""
    return nullcontext() if name is None else arising_in(f"the variable {name!r}")

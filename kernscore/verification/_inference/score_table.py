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
from kernscore._inputs.align.mismatch_warnings import check_rivals, without_scalars
from kernscore.errors import arising_in, warn
from kernscore.forecasts import as_forecast
from kernscore.registry import get_score
from kernscore.scores import Score
from kernscore.verification._inference.side_statistics import (
    SideStatistics,
    check_events,
    with_events,
    with_notes,
)


class ImproperScoreWarning(UserWarning):
    """Forecasts are compared by a score under which a wrong forecast can beat the truth."""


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
    return {name: as_score(score, "Each entry of scores") for name, score in scores.items()}


def as_score(score: Any, argument: str) -> Score:
    """A score, or the one that has this name."""
    if isinstance(score, str):
        return get_score(score)
    check_kind(score, argument, Score)
    return score


class Scored(NamedTuple):
    """One score, applied to every forecast."""

    name: Hashable
    values: list[Input]
    #: Other values by case, and what reads them.
    beside: Sequence[Input] = ()
    survey: SideStatistics | None = None
    improper: bool = False
    variable: Hashable | None = None

    def arising(self) -> AbstractContextManager[None]:
        """Say of an error which variable it concerns."""
        return _in_variable(self.variable)


def score_each(
    obs: Any,
    forecasts: dict[Hashable, Any],
    scores: dict[Hashable, Any],
    member_weights: Mapping[Any, Any] | None,
    options: dict[str, Any],
    by_variable: bool,
) -> tuple[tuple[Hashable, ...] | None, Iterator[Scored]]:
    """The variables of any Datasets, and each score of each in turn. Lazy data are not computed."""
    weights = {} if member_weights is None else member_weights
    if not isinstance(weights, Mapping) or not set(weights) <= set(forecasts):
        raise ValueError(
            "member_weights must be a dict from the names of forecasts to their members' weights. "
            f"The names are {list(forecasts)}."
        )
    if "variable_dim" not in options and any(score.scalar for score in scores.values()):
        options = {"variable_axis": None} | options
    kinds = {name: as_forecast(forecast, _label(name)) for name, forecast in forecasts.items()}
    check_events(kinds, scores.values())
    rivals = _Rivals(obs, kinds, weights, Options.of(options))
    first = next(iter(scores.items()))
    variables = rivals.variables(*first) if by_variable else None

    def each() -> Iterator[Scored]:
        warned = set()
        for variable, (name, score) in product(variables or [None], scores.items()):
            with _in_variable(variable):
                scored, call = rivals.scored(name, score, variable)
            verdict = call.fixed_score.properties(dim=call.lined.dim).proper
            if (improper := verdict.status == "fails") and name not in warned:
                warned.add(name)
                cause = f"The score {name!r} is improper, so it may favour the worse forecast."
                warn(f"{cause} {verdict.reason}", ImproperScoreWarning)
            yield scored._replace(improper=improper)

    return variables, each()


class _Rivals(NamedTuple):
    """The rival forecasts, and what the call says about them."""

    obs: Any
    kinds: dict[Hashable, Forecast]
    member_weights: Mapping[Any, Any]
    options: Options

    def variables(self, score_name: Hashable, score: Any) -> tuple[Hashable, ...] | None:
        data = []
        for name in self.kinds:
            with _scoring(name, score_name, score):
                opened, against = self._open(name, score)
            data += [*against, *opened.inputs]
        names = variables_of(score, data)
        return None if names is None else tuple(names)

    def scored(self, score_name: Hashable, score: Any, variable: Any) -> tuple[Scored, Call]:
        """One score of every forecast, and any one of those calls."""
        kinds, outputs, data = self.kinds, {}, []
        # variable_axis counts on a bare ensemble, if there is one, which then tells how obs lies.
        bare = sorted(kinds, key=lambda name: (kinds[name]._declared, not kinds[name]._has_members))
        sampled = [name for name in kinds if kinds[name]._has_size]
        in_obs: tuple[int, ...] | None = None
        grid = Grid({}, {})  # the first forecast's, as a score may take components by position
        for name in bare:
            with _scoring(name, score_name, score):
                own, (opened, against) = score, self._open(name, score)
                if variable is not None:
                    own, opened, against = one_variable(variable, score, opened, against)
                inputs = [i._replace(values=grid.in_own_order(i.values)) for i in opened.inputs]
                settled = in_obs if kinds[name]._declared else None
                call = Call.of(own, opened._replace(inputs=inputs), against, self.options, settled)
                survey, first = SideStatistics.of(call.score, list(kinds), sampled), name == bare[0]
                compute, now = with_events if first else with_notes, call.lined.labels.is_pandas
                results, undefined = call.run(compute, survey.outputs(first), now)
            warn_undefined(score, undefined, math.prod(call.lined.shape))
            in_obs, grid = in_obs or call.lined.in_obs, call.lined.grid
            data += call.lined.inputs[: len(call.forecast.inputs)]
            # Their scalar coordinates may be those of obs. The forecasts' own are checked below.
            each = (read(Input(_label(name), result, side=_label(name))) for result in results)
            outputs[name] = list(map(without_scalars, each))
        check_rivals(data)
        values = [outputs[name][0] for name in kinds]
        return Scored(score_name, values, survey.chosen(outputs), survey, variable=variable), call

    def _open(self, name: Hashable, score: Any) -> tuple[ForecastInputs, list[Input]]:
        kind, options = self.kinds[name], self.options
        keywords = options.about(_label(name), self.member_weights.get(name)).for_kind(kind)
        return score._as_part()._open(self.obs, kind, keywords, options.estimator)


def _label(name: Hashable) -> str:
    return f"forecast {name!r}"


@contextmanager
def _scoring(name: Hashable, score_name: Hashable, score: Any) -> Iterator[None]:
    with arising_in(f"scoring the {_label(name)} by {score_name!r}"), within_depth(score):
        yield


def _in_variable(name: Hashable | None) -> AbstractContextManager[None]:
    return nullcontext() if name is None else arising_in(f"the variable {name!r}")

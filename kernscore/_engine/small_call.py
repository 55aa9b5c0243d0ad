"""The fast route for small, unlabelled float64 ensembles, which skips alignment and blocks."""

from typing import Any

import numpy as np

from kernscore._engine.job import warn_undefined
from kernscore._engine.plan import CallOutline, Route, choose_plan
from kernscore._ensembles.loading import equal_ensembles
from kernscore._expression.component_shapes import check_dimension
from kernscore._expression.recursion_guard import within_depth
from kernscore._forecast_base.estimators import Estimator, check_estimator
from kernscore._typing import Array


def score_small(score: Any, obs: Any, forecast: Any, estimator: Estimator) -> Any:
    """Return the scores of a small ensemble of plain float64 arrays, with the default options.

    The result has the shape of the cases, or is a float for a single case. Return None if the call
    needs another route, for example because it is large, labelled or has non-finite values.
    """
    with within_depth(score):
        if (bare := _small_bare_points(obs, forecast, score.scalar)) is None:
            return None
        points, cases = bare
        n, atoms, dim = points.shape
        plan = choose_plan(score, CallOutline(n, "points", atoms - 1, dim, small_and_bare=True))
        # The general route deals with missing and infinite values.
        if plan.route is not Route.SMALL or np.count_nonzero(np.isfinite(points)) < points.size:
            return None
        plan.log(score, n)
        check_estimator(score, estimator)
        # The score remembers each dimension that has passed the check, to save time on later calls.
        if (checked := ("takes dimension", dim)) not in score._answers_found:
            check_dimension(score, dim)
            score._answers_found[checked] = True
        scores = np.array(score._traits.evaluate(equal_ensembles(points, estimator)), np.float64)
    warn_undefined(score, int(np.count_nonzero(scores != scores)), n)
    return scores.reshape(cases) if cases else float(scores[0])


_FLOAT = np.dtype(np.float64)
# With more values than this, the general route's layout in memory repays the cost of alignment.
_MOST_VALUES = 2**12


def _small_bare_points(
    obs: Any, forecast: Any, scalar: bool
) -> tuple[Array, tuple[int, ...]] | None:
    """Return each case's members followed by its observation, (n, M + 1, d), and the cases' shape.

    Return None if the input is large, or is masked, labelled, broadcast or not in float64.
    """
    if type(forecast) is not np.ndarray or type(obs) not in (np.ndarray, float, np.float64):
        return None
    obs, at = np.asarray(obs), forecast.ndim - (1 if scalar else 2)
    if not (
        obs.dtype == forecast.dtype == _FLOAT and at >= 0 and 0 < forecast.size <= _MOST_VALUES
    ):
        return None
    cases, (members, *field) = forecast.shape[:at], forecast.shape[at:]
    if obs.shape != (*cases, *field):
        return None
    dim = 1 if scalar else field[0]
    points = np.concatenate([forecast.reshape(-1, members, dim), obs.reshape(-1, 1, dim)], axis=1)
    return points, cases

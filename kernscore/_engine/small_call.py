"""Score a small, plain call as one block, with none of the steps that it has no need of."""

from typing import Any

import numpy as np

from kernscore._engine.job import warn_undefined
from kernscore._engine.plan import CallOutline, Route, choose_plan
from kernscore._ensembles.loading import equal_ensembles
from kernscore._expression.component_shapes import check_dimension
from kernscore._expression.recursion_guard import within_depth
from kernscore._forecast_base.estimators import Estimator, check_estimator
from kernscore._inputs.small_call import small_bare_points


def score_small(score: Any, obs: Any, forecast: Any, estimator: Estimator) -> Any:
    """Return the scores of a call with the default options, or None if it needs another route."""
    with within_depth(score):
        if (bare := small_bare_points(obs, forecast, score.scalar)) is None:
            return None
        points, cases = bare
        n, atoms, dim = points.shape
        plan = choose_plan(score, CallOutline(n, "points", atoms - 1, dim, small_and_bare=True))
        # The general route deals with missing and infinite values.
        if plan.route is not Route.SMALL or np.count_nonzero(np.isfinite(points)) < points.size:
            return None
        plan.log(score, n)
        check_estimator(score, estimator)
        if (checked := ("takes dimension", dim)) not in score._memo:
            check_dimension(score, dim)
            score._memo[checked] = True
        scores = np.array(score._traits.evaluate(equal_ensembles(points, estimator)), np.float64)
    warn_undefined(score, int(np.count_nonzero(scores != scores)), n)
    return scores.reshape(cases) if cases else float(scores[0])

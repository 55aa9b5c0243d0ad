"""Score a small, plain call as one block, with none of the steps that it has no need of."""

from typing import Any

import numpy as np

from kernscore._engine.job import warn_undefined
from kernscore._ensembles.loading import equal_ensembles
from kernscore._expression.component_shapes import check_dimension
from kernscore._expression.recursion_guard import within_depth
from kernscore._forecast_base.estimators import Estimator
from kernscore._forms.compiled import worth_compiling
from kernscore._inputs.small_call import plain_points


def score_small(score: Any, obs: Any, forecast: Any, estimator: Estimator) -> Any:
    """Return what `evaluate` would, or None if the call is not that simple."""
    with within_depth(score):
        if not (plain := plain_points(obs, forecast, score.scalar)) or not score._is_plain:
            return None
        if worth_compiling(large=False):
            return None
        points, cases = plain
        score._check_estimator(estimator)
        if (dim := points.shape[2]) not in score._dimensions_checked:
            check_dimension(score, dim)
            score._dimensions_checked.add(dim)
        scores = np.array(score._evaluate(equal_ensembles(points, estimator)), np.float64)
    warn_undefined(score, int(np.count_nonzero(scores != scores)), len(points))
    return scores.reshape(cases) if cases else float(scores[0])

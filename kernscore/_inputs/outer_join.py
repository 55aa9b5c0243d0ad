"""The scores of several forecasts, by name."""

import sys
from collections.abc import Hashable, Mapping
from functools import reduce
from typing import Any

from kernscore._inputs.containers.predicates import is_data_array, is_pandas


def scores_by_name(scores: Any) -> dict[Hashable, Any]:
    """From a dict, a Dataset, or a DataFrame with a column for each forecast."""
    if not (isinstance(scores, Mapping) or (is_pandas(scores) and scores.ndim == 2)):
        raise TypeError(
            f"scores must be a dict of each forecast's scores, not {type(scores).__name__}. Name "
            'each one, as in {"raw": score(obs, raw)}.'
        )
    pairs = list(scores.items())
    if not pairs or len(named := dict(pairs)) < len(pairs):
        cause = "has two columns of one name" if pairs else "is empty"
        raise ValueError(f"scores {cause}. Give each forecast a name of its own, and its scores.")
    return named


def on_all_labels(scores: list[Any]) -> list[Any]:
    """Labelled scores, each with NaN for the cases that only others have."""
    if all(map(is_data_array, scores)):
        return list(sys.modules["xarray"].align(*scores, join="outer"))
    if not all(map(is_pandas, scores)) or len({each.ndim for each in scores}) > 1:
        return scores
    for axis, first in enumerate(scores[0].axes):
        names = list(first.names)
        if len(set(names)) > 1 and all(set(each.axes[axis].names) == set(names) for each in scores):
            scores = [
                each.set_axis(each.axes[axis].reorder_levels(names), axis=axis) for each in scores
            ]
        indexes = [each.axes[axis] for each in scores]
        # Any others are for the reader to match, or to refuse.
        if all(index.is_unique and index.nlevels == first.nlevels for index in indexes):
            whole = reduce(lambda a, b: a.union(b, sort=False), indexes)
            scores = [each.reindex(**{("index", "columns")[axis]: whole}) for each in scores]
    return scores

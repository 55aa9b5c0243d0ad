"""Collect the scores of several named forecasts, and align them on the union of their labels."""

import sys
from collections.abc import Hashable, Mapping
from functools import reduce
from typing import Any

from kernscore._inputs.containers.predicates import is_data_array, is_pandas


def scores_by_name(scores: Any) -> dict[Hashable, Any]:
    """Return a dict from each forecast's name to its scores.

    `scores` is a dict, a Dataset, or a DataFrame with a column for each forecast. Raise if it is
    anything else, is empty, or repeats a name.
    """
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


def outer_join_scores(scores: list[Any]) -> list[Any]:
    """Return the arrays of scores reindexed to the union of their labels, with NaN in the gaps.

    The list is returned unchanged unless all are DataArrays, all Series or all DataFrames.
    """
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
        # Indexes with duplicates or with different numbers of levels are left for the later
        # alignment to match or reject.
        if all(index.is_unique and index.nlevels == first.nlevels for index in indexes):
            whole = reduce(lambda a, b: a.union(b, sort=False), indexes)
            scores = [each.reindex(**{("index", "columns")[axis]: whole}) for each in scores]
    return scores

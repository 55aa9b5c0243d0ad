"""The scores of several forecasts, by name."""

import sys
from collections.abc import Hashable, Mapping
from functools import reduce
from typing import Any

from kernscore.inputs.kinds import is_data_array, is_pandas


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
    if not all(is_pandas(each) and each.index.is_unique for each in scores):
        return scores
    if len({tuple(each.index.names) for each in scores}) > 1:  # for the reader to match, or refuse
        return scores
    index = reduce(lambda a, b: a.union(b, sort=False), (each.index for each in scores))
    return [each.reindex(index) for each in scores]

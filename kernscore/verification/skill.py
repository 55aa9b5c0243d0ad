"""Rank forecasts that were not all issued for the same cases."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from kernscore._inputs.outer_join import outer_join_scores, scores_by_name
from kernscore._typing import Array, Mask
from kernscore.errors import one_warning
from kernscore.verification._inference.paired_cases import named_scores, paired


@one_warning()
def relative_skill(scores: Any, *, case_weights: Any = None) -> dict[Hashable, float]:
    r"""Rank forecasts by pairwise ratios of their scores, as forecast hubs do.

    The relative skill of forecast :math:`i` is the geometric mean of :math:`\sum S_i / \sum S_j`
    over all forecasts :math:`j`, including :math:`i` itself. Each ratio uses only the cases that
    the two forecasts share, and a pair that shares none is left out. Lower is better, and 1 is
    average. To get the scaled relative skill, divide by the relative skill of a baseline.

    Parameters
    ----------
    scores : dict or DataFrame
        Each forecast's score in each case, by name. Use NaN for a case that a forecast missed.
        If the scores are labelled, such a case may be left out instead.
    case_weights : array_like, optional
        As in :func:`compare`.

    Returns
    -------
    dict
        The relative skill of each forecast, by name. A forecast with no case at all gets NaN.

    Raises
    ------
    ValueError
        If a sum of scores is not positive and finite, or if two forecasts are not linked by shared
        cases, either directly or through other forecasts.

    Examples
    --------
    >>> import kernscore as ks
    >>> nan = float("nan")
    >>> skill = ks.relative_skill({"A": [1, nan], "B": [2, 2], "C": [nan, 4]})
    >>> {name: round(value, 4) for name, value in skill.items()}
    {'A': 0.7071, 'B': 1.0, 'C': 1.4142}
    """
    scores = scores_by_name(scores)
    names, labels = list(scores), (f"scores[{name!r}]" for name in scores)
    inputs = named_scores(dict(zip(labels, outer_join_scores(list(scores.values())), strict=True)))
    each, weights = paired(inputs, case_weights).in_memory()
    known = ~np.isnan(each) & (weights > 0)
    values = np.where(known, each, 0.0) * np.nan_to_num(weights)
    with np.errstate(invalid="ignore"):
        sums = np.column_stack([values[:, cases].sum(axis=1) for cases in known])
    shared = np.column_stack([known[:, cases].any(axis=1) for cases in known])
    _check_links(names, shared)
    rivals = shared & ~np.eye(len(names), dtype=bool)
    _check_sums(names, sums, rivals if rivals.any() else shared)
    logs = np.log(np.where(rivals, sums, 1))
    counts = np.where(shared.any(axis=1), shared.sum(axis=1), np.nan)
    return dict(zip(names, np.exp((logs - logs.T).sum(axis=1) / counts).tolist(), strict=True))


def _check_links(names: list[Hashable], shared: Mask) -> None:
    """Raise ValueError unless shared cases connect all the forecasts that have any case.

    ``shared[i, j]`` says whether forecasts i and j have a case in common. The connection may be
    indirect, through other forecasts. It is also an error if no forecast has a case.
    """
    from scipy.sparse.csgraph import connected_components

    if not shared.any():
        raise ValueError(
            "scores is NaN in every case, so there is nothing to rank. Check its labels."
        )
    sets: dict[int, list[Hashable]] = {}
    for name, at, has_cases in zip(
        names, connected_components(shared)[1], shared.diagonal(), strict=True
    ):
        if has_cases:
            sets.setdefault(at, []).append(name)
    if len(sets) > 1:
        *_, few, most = sorted(sets.values(), key=len)
        raise ValueError(
            f"In scores, {few} and {most} share no case, nor does any forecast link them, so they "
            "cannot be ranked together. Rank each set by itself, or check that the labels agree."
        )


def _check_sums(names: list[Hashable], sums: Array, pairs: Mask) -> None:
    """Raise ValueError if a sum of scores selected by the mask `pairs` is not positive and finite.

    ``sums[i, j]`` is the total score of forecast i on the cases that it shares with forecast j.
    """
    for i, j in np.argwhere(pairs & ~((sums > 0) & (sums < np.inf))):
        cause = "is 0" if sums[i, j] == 0 else "is negative" if sums[i, j] < 0 else "is infinite"
        raise ValueError(
            f"The sum of scores[{names[i]!r}] {cause} on the cases that it shares with "
            f"{names[j]!r}. Ratios need positive, finite sums, or they may rank backwards. Use a "
            "score such as the CRPS or the WIS; or compare_scores, which takes differences."
        )

"""Turn the rows of a long table into a Series of observations and a DataFrame for each model."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from kernscore._inputs.long_tables import LongTable
from kernscore._typing import Mask, RealArray
from kernscore.errors import warn_mismatch


def pivot(long: LongTable, guessed: bool) -> tuple[Any, dict[Hashable, Any]]:
    """Return obs, and the forecasts by name. `guessed` says that the user named no cases."""
    import pandas as pd

    count, alone = len(long.cases), np.zeros(len(long.case), np.intp)
    whose, models = long.keys.get("model", (alone, pd.Index([None])))
    key = "level" if "level" in long.keys else "member"
    columns, members = long.keys.get(key, (alone, pd.Index([0])))
    known = np.flatnonzero(~np.isnan(long.observed))
    cure = "Correct the table, or add the column that tells them apart to cases=."
    obs = _one_each(long, long.observed, known, long.case[known], count, "observations", cure)

    forecasts = {}
    cure = f"Name the column that tells them apart, with {key}=, model= or cases=; or drop one."
    for at, name in enumerate(models.tolist()):
        rows = np.flatnonzero(whose == at)
        places, labels = _members(long.case[rows], columns[rows], members, key == "level")
        cells, size = long.case[rows] * len(labels) + places, count * len(labels)
        what = "forecasts" + f" for one {key}" * (key in long.keys)
        what += f" by {name!r}" * ("model" in long.keys)
        values = _one_each(long, long.predicted, rows, cells, size, what, cure)
        forecasts[name] = pd.DataFrame(values.reshape(count, -1), long.cases, labels)
    present = [forecast.notna().to_numpy() for forecast in forecasts.values()]
    if guessed:
        _check_guess(long, present)
    for each in present:
        _doubt_split_cases(long, obs, each)
    return pd.Series(obs, long.cases), forecasts


def _members(cases: Any, columns: Any, labels: Any, fixed: bool) -> tuple[Any, Any]:
    """Each row's column, and their labels. If no two cases share a member, each counts its own."""
    own, places = np.unique(columns, return_inverse=True)
    pairs, pair = np.unique(cases * len(own) + places, return_inverse=True)
    ranks = np.arange(len(pairs)) - np.searchsorted(pairs // len(own), pairs // len(own))
    if fixed or len(pairs) > len(own) or not 0 < ranks.max() < len(own) - 1:
        return places, labels[own]
    return ranks[pair], np.arange(ranks.max() + 1)


def _one_each(
    long: LongTable, column: RealArray, rows: Any, cells: Any, size: int, what: str, cure: str
) -> RealArray:
    """Put some rows' values in their cells, and raise if two that share a cell differ."""
    result, values = np.full(size, np.nan, column.dtype), column[rows]
    result[cells] = values
    if (differs := result[cells] != values).any():
        at = differs.argmax()
        raise ValueError(
            f"table has two {what} in the case {long.case_text(long.case[rows[at]])}: "
            f"{values[at]} and {result[cells[at]]}. {cure}"
        )
    return result


def _check_guess(long: LongTable, present: list[Mask]) -> None:
    """A column that differs between members or models would cut each case into pieces."""
    cure = "List the columns of the cases alone, with cases=."
    if any(each.shape[1] > 1 and each.sum(axis=1).max() == 1 for each in present):
        raise ValueError(
            f"No case has more than one member, because the columns {list(long.cases.names)} are "
            f"all taken to tell cases apart, and some differ between members. {cure}"
        )
    if len(present) > 1 and np.sum([each.any(axis=1) for each in present], axis=0).max() == 1:
        warn_mismatch(
            f"No two models share a case. The columns {list(long.cases.names)} are all taken to "
            f"tell cases apart, and some may differ between models. {cure}"
        )


def _doubt_split_cases(long: LongTable, obs: RealArray, present: Mask) -> None:
    """A blank or mistyped label cuts some rows off from their case."""
    blank = long.cases.to_frame(index=False).isna().to_numpy().any(axis=1)
    parts = np.flatnonzero(present.any(axis=1) & ~present.all(axis=1)).tolist()
    known = {(obs[case], present[case].tobytes()): case for case in parts}
    for case in parts:
        # Two dry days share their observation, and may lack opposite members by chance.
        rest = known.get((obs[case], (~present[case]).tobytes())) if obs[case] else None
        if blank[case] or rest is not None:
            cause = (
                "has a blank label" if rest is None else f"{long.case_text(rest)} has just those"
            )
            warn_mismatch(
                f"The case {long.case_text(case)} lacks some members, and {cause}, so one case may "
                "have been cut in two. Correct the labels, or fill the blanks, as with ffill."
            )
            return

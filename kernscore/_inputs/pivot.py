"""Turn the rows of a long table into a Series of observations and a DataFrame for each model."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from kernscore._inputs.long_tables import LongTable
from kernscore._typing import Mask, RealArray
from kernscore.errors import warn_mismatch


def pivot(long: LongTable, guessed: bool) -> tuple[Any, dict[Hashable, Any]]:
    """Return (obs, forecasts): a Series by case, and a dict of one DataFrame for each model.

    Each DataFrame has a row per case and a column per member or quantile level, with NaN for gaps.
    Without a model column, the only key is None. `guessed` means that the user did not name the
    columns that identify cases, so the default choice is checked.
    """
    import pandas as pd

    count, zeros = len(long.cases), np.zeros(len(long.case), np.intp)
    model_codes, models = long.keys.get("model", (zeros, pd.Index([None])))
    key = "level" if "level" in long.keys else "member"
    columns, members = long.keys.get(key, (zeros, pd.Index([0])))
    known = np.flatnonzero(~np.isnan(long.observed))
    advice = "Correct the table, or add the column that tells them apart to cases=."
    obs = _scatter_without_conflicts(
        long, long.observed, known, long.case[known], count, "observations", advice
    )

    forecasts = {}
    advice = f"Name the column that tells them apart, with {key}=, model= or cases=; or drop one."
    for at, name in enumerate(models.tolist()):
        rows = np.flatnonzero(model_codes == at)
        places, labels = _member_columns(long.case[rows], columns[rows], members, key == "level")
        cells, size = long.case[rows] * len(labels) + places, count * len(labels)
        what = "forecasts" + f" for one {key}" * (key in long.keys)
        what += f" by {name!r}" * ("model" in long.keys)
        values = _scatter_without_conflicts(long, long.predicted, rows, cells, size, what, advice)
        forecasts[name] = pd.DataFrame(values.reshape(count, -1), long.cases, labels)
    present = [forecast.notna().to_numpy() for forecast in forecasts.values()]
    if guessed:
        _check_default_case_columns(long, present)
    for each in present:
        _warn_if_case_is_split(long, obs, each)
    return pd.Series(obs, long.cases), forecasts


def _member_columns(cases: Any, columns: Any, labels: Any, fixed: bool) -> tuple[Any, Any]:
    """Return (each row's column in the wide table, the labels of those columns) for one model.

    `cases` and `columns` are each row's case code and member code, and `labels` names the member
    codes. If no two cases share a member label, the members are renumbered from 0 within each case,
    to keep the table narrow. `fixed` prevents that, as quantile levels must keep their labels.
    """
    own, places = np.unique(columns, return_inverse=True)
    pairs, pair = np.unique(cases * len(own) + places, return_inverse=True)
    ranks = np.arange(len(pairs)) - np.searchsorted(pairs // len(own), pairs // len(own))
    if fixed or len(pairs) > len(own) or not 0 < ranks.max() < len(own) - 1:
        return places, labels[own]
    return ranks[pair], np.arange(ranks.max() + 1)


def _scatter_without_conflicts(
    long: LongTable, column: RealArray, rows: Any, cells: Any, size: int, what: str, advice: str
) -> RealArray:
    """Return an array of length `size` with ``column[rows]`` at the positions `cells`, else NaN.

    Raise ValueError if two rows put different values in one cell. `long`, `what` and `advice` serve
    only to word that error.
    """
    result, values = np.full(size, np.nan, column.dtype), column[rows]
    result[cells] = values
    if (differs := result[cells] != values).any():
        at = differs.argmax()
        raise ValueError(
            f"table has two {what} in the case {long.case_text(long.case[rows[at]])}: "
            f"{values[at]} and {result[cells[at]]}. {advice}"
        )
    return result


def _check_default_case_columns(long: LongTable, present: list[Mask]) -> None:
    """Check that the default choice of case columns has not split every case into pieces.

    `present` holds a (cases, members) mask of the available values for each model. Raise if a model
    has several members but never two in one case. Warn if no two models share a case.
    """
    advice = "List the columns of the cases alone, with cases=."
    if any(each.shape[1] > 1 and each.sum(axis=1).max() == 1 for each in present):
        raise ValueError(
            f"No case has more than one member, because the columns {list(long.cases.names)} are "
            f"all taken to tell cases apart, and some differ between members. {advice}"
        )
    if len(present) > 1 and np.sum([each.any(axis=1) for each in present], axis=0).max() == 1:
        warn_mismatch(
            f"No two models share a case. The columns {list(long.cases.names)} are all taken to "
            f"tell cases apart, and some may differ between models. {advice}"
        )


def _warn_if_case_is_split(long: LongTable, obs: RealArray, present: Mask) -> None:
    """Warn if a blank or mistyped label seems to have split the rows of one case into two cases.

    `present` is a (cases, members) mask. A case that lacks members is suspect if it has a blank
    label, or if another case has the same observation and exactly the missing members.
    """
    blank = long.cases.to_frame(index=False).isna().to_numpy().any(axis=1)
    parts = np.flatnonzero(present.any(axis=1) & ~present.all(axis=1)).tolist()
    known = {(obs[case], present[case].tobytes()): case for case in parts}
    for case in parts:
        # Skip observations of 0: two dry days share that value, and may have complementary members
        # by chance.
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

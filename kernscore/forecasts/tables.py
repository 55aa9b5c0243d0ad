"""Make observations and forecasts of a long table."""

import sys
from collections.abc import Hashable
from typing import Any

import numpy as np

from kernscore.errors import doubt, one_warning
from kernscore.inputs.arrays import RealArray
from kernscore.inputs.long_tables import LongTable, read_long


@one_warning()
def from_table(
    table: Any,
    *,
    observed: Hashable,
    predicted: Hashable,
    member: Hashable | None = None,
    model: Hashable | None = None,
    cases: Any = None,
) -> tuple[Any, Any]:
    """Return ``(obs, forecast)`` from a long table, with a row for each member of each case.

    Rows with no forecast are left out, and a row that stands twice counts once. Numbers may be
    text, and labels lose their stray spaces.

    Parameters
    ----------
    table : pandas, polars or Arrow table
        The named levels of a pandas index count as columns.
    observed, predicted : str
        The columns of the observations and of the forecasts.
    member : str, optional
        The column that tells the members apart. Without it, each case has one.
    model : str, optional
        The column that tells several forecasts of a case apart.
    cases : str or list of str, optional
        The columns that together tell the cases apart; by default, all the others.

    Returns
    -------
    obs : Series
        Indexed by the `cases`, in sorted order.
    forecast : DataFrame, or dict of them
        On the same index, with a column for each member, and NaN where a case lacks one. With
        `model`, a dict by name, ready for `compare`: each has its own members, and all the cases.

    Examples
    --------
    >>> import pandas as pd
    >>> import kernscore as ks
    >>> table = pd.DataFrame(
    ...     {"day": [1, 1, 2, 2], "run": [1, 2, 1, 2], "rain": [2, 2, 0, 0], "fc": [1, 3, 1, 3]}
    ... )
    >>> obs, forecast = ks.from_table(table, observed="rain", predicted="fc", member="run")
    >>> ks.CRPS()(obs, forecast).to_dict()
    {1: 0.5, 2: 1.5}
    """
    keys = {k: name for k, name in (("member", member), ("model", model)) if name is not None}
    long = read_long(table, observed, predicted, keys, cases)
    pd, count = sys.modules["pandas"], len(long.cases)
    alone = np.zeros(len(long.case), np.intp)
    columns, members = long.keys.get("member", (alone, pd.Index([predicted])))
    whose, models = long.keys.get("model", (alone, pd.Index([None])))

    known = np.flatnonzero(~np.isnan(long.observed))
    cure = "Correct the table, or add the column that tells them apart to cases=."
    obs = _one_each(long, long.observed, known, long.case, count, "observations", cure)
    forecasts = {}
    cure = "Name the column that tells them apart, with member=, model= or cases=; or drop one."
    for at, name in enumerate(models.tolist()):
        rows = np.flatnonzero(whose == at)
        own = np.unique(columns[rows])
        cells = long.case * len(own) + np.searchsorted(own, columns)
        what = (
            "forecasts"
            + " for one member" * ("member" in keys)
            + f" by {name!r}" * ("model" in keys)
        )
        values = _one_each(long, long.predicted, rows, cells, count * len(own), what, cure)
        forecasts[name] = pd.DataFrame(values.reshape(count, -1), long.cases, members[own])
    if cases is None:
        _check_default_cases(long, list(forecasts.values()))
    _doubt_blank_labels(long, list(forecasts.values()))
    return pd.Series(obs, long.cases, name=observed), forecasts if "model" in keys else forecasts[
        None
    ]


def _one_each(
    long: LongTable, values: RealArray, rows: Any, cells: Any, size: int, what: str, cure: str
) -> RealArray:
    """Put some rows' values in their cells, and raise if two that share a cell differ."""
    result = np.full(size, np.nan, values.dtype)
    result[cells[rows]] = values[rows]
    if len(odd := rows[result[cells[rows]] != values[rows]]):
        raise ValueError(
            f"table has two {what} in the case {long.case_text(odd[0])}: {values[odd[0]]} and "
            f"{result[cells[odd[0]]]}. {cure}"
        )
    return result


def _check_default_cases(long: LongTable, forecasts: list[Any]) -> None:
    """A column that differs between the members of a case would cut each case into pieces."""
    for forecast in forecasts:
        if forecast.shape[1] > 1 and forecast.count(axis=1).max() == 1:
            raise ValueError(
                f"No case has more than one member, because the columns {list(long.cases.names)} "
                "are all taken to tell cases apart, and some differ between members. List the "
                "columns of the cases alone, with cases=."
            )


def _doubt_blank_labels(long: LongTable, forecasts: list[Any]) -> None:
    """A blank may be a label like any other, or may have cut some rows off from their case."""
    blank = long.cases.to_frame(index=False).isna().to_numpy().any(axis=1)
    for forecast in forecasts:
        counts = forecast.count(axis=1).to_numpy()
        if len(cut := np.flatnonzero(blank & (counts > 0) & (counts < forecast.shape[1]))):
            doubt(
                f"The case {long.case_text(int(np.argmax(long.case == cut[0])))} has a blank label "
                "and lacks some members, so its rows may belong to another. Fill the blanks, as "
                "with ffill."
            )
            return

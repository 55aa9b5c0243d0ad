"""Convert a long table, with one row per member or quantile, into observations and forecasts."""

from collections.abc import Hashable
from typing import Any

from kernscore._inputs.long_tables import read_long
from kernscore._inputs.pivot import pivot
from kernscore.errors import one_warning
from kernscore.forecasts.quantiles import Quantiles


@one_warning()
def from_table(
    table: Any,
    *,
    observed: Hashable,
    predicted: Hashable,
    member: Hashable | None = None,
    level: Hashable | None = None,
    model: Hashable | None = None,
    cases: Any = None,
) -> tuple[Any, Any]:
    """Return ``(obs, forecast)`` from a long table, with a row for each member or quantile.

    Rows with no forecast are dropped, and a duplicated row counts once. Numbers may be given as
    text. Leading and trailing spaces are stripped from labels.

    Parameters
    ----------
    table : pandas, polars or Arrow table
        The long table. The named levels of a pandas index count as columns.
    observed, predicted : str
        The columns of the observations and of the forecasts.
    member : str, optional
        The column that identifies the ensemble member. If neither `member` nor `level` is given,
        each case has one member.
    level : str, optional
        The column of quantile levels, given instead of `member`. Levels that differ only by
        rounding error are merged.
    model : str, optional
        The column that identifies the model, if the table has several forecasts of each case.
    cases : str or list of str, optional
        The columns that together identify a case. By default, all the other columns are used.

    Returns
    -------
    obs : Series
        The observations, indexed by the `cases` columns in sorted order.
    forecast : DataFrame, Quantiles, or dict of them
        A DataFrame with the index of `obs` and a column for each member, which holds NaN where a
        case lacks that member. With `level`, the columns are the levels, and the DataFrame is
        wrapped in `Quantiles`. With `model`, the result is a dict of such forecasts by model name,
        ready for `compare`. Each model keeps its own members or levels, but has all the cases.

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
    if member is not None and level is not None:
        raise TypeError(
            "from_table got both member= and level=, but a forecast is an ensemble or a set of "
            "quantiles. Give one; a column that tells cases apart belongs in cases=."
        )
    columns = {"member": member, "level": level, "model": model}
    keys = {argument: name for argument, name in columns.items() if name is not None}
    obs, forecasts = pivot(read_long(table, observed, predicted, keys, cases), cases is None)
    if level is not None:
        forecasts = {name: Quantiles(values) for name, values in forecasts.items()}
    return obs.rename(observed), forecasts[None] if model is None else forecasts

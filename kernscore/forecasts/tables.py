"""Make observations and forecasts of a long table."""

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
    level : str, optional
        In its place, the column of the quantiles' levels. Those that agree to rounding are one.
    model : str, optional
        The column that tells several forecasts of a case apart.
    cases : str or list of str, optional
        The columns that together tell the cases apart; by default, all the others.

    Returns
    -------
    obs : Series
        Indexed by the `cases`, in sorted order.
    forecast : DataFrame, Quantiles, or dict of them
        On the same index, with a column for each member, and NaN where a case lacks one; with
        `level`, the `Quantiles` of such a table. With `model`, a dict by name, ready for `compare`:
        each has its own members or levels, and all the cases.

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

"""Put observations on the starts and leads of a forecast."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from kernscore._inputs.containers.arrays import numbers_in, with_nan
from kernscore._inputs.containers.calendars import as_times, calendar_of, check_calendars, texts_of
from kernscore._inputs.containers.cf_decoding import FILL_VALUES, PACKING
from kernscore._inputs.containers.predicates import is_dataset, is_xarray
from kernscore._inputs.containers.unit_conversion import is_pint, quantity
from kernscore._inputs.containers.unit_parsing import unit_text
from kernscore.errors import warn_mismatch

_SECONDS = {
    **dict.fromkeys(("s", "sec", "second"), 1),
    **dict.fromkeys(("min", "minute"), 60),
    **dict.fromkeys(("h", "hr", "hour"), 3600),
    **dict.fromkeys(("d", "day"), 86400),
    **{"pentad": 5 * 86400, "week": 7 * 86400},
}
_MONTHS = {"month": 1, "mon": 1, "season": 3, "year": 12, "yr": 12}


def at_valid_time(
    obs: Any,
    forecast: Any,
    *,
    time: Hashable = "time",
    init: Hashable = "init",
    lead: Hashable = "lead",
) -> Any:
    """Return the observations at each start plus lead of a forecast, with NaN where there is none.

    Parameters
    ----------
    obs : DataArray or Dataset
        Observations along time. If they are lazy, so is the result.
    forecast : DataArray or Dataset
        Only its coordinates are read.
    time : str
        The coordinate of `obs` that holds the time at which each was made.
    init, lead : str
        The coordinates of `forecast`. A lead is a timedelta, or a number with a ``units``
        attribute, from ``"seconds"`` to ``"years"``. For GRIB, use ``init="time", lead="step"``.

    Returns
    -------
    DataArray or Dataset
        With the dimensions of `init` and `lead` in place of that of `time`.

    Notes
    -----
    A lead of 0 is the start itself, or its month. With leads in months or years, observations of
    which there is at most one in a month are matched by month, on whichever day they are stamped;
    and with leads in years, yearly ones by year. Otherwise times must be equal.

    Examples
    --------
    >>> import xarray as xr
    >>> import kernscore as ks
    >>> days = xr.date_range("2020-01-01", periods=3)
    >>> obs = xr.DataArray([10, 11, 12], {"time": days})
    >>> leads = ("lead", [1, 2], {"units": "days"})
    >>> forecast = xr.Dataset(coords={"init": days[:2], "lead": leads})
    >>> ks.at_valid_time(obs, forecast).values
    array([[11., 12.],
           [12., nan]])
    """
    times = _coordinate(obs, "obs", "time", time)
    starts, leads = (
        _coordinate(forecast, "forecast", *a) for a in (("init", init), ("lead", lead))
    )
    if times.ndim != 1 or not times.size:
        raise ValueError(
            f"time={time!r} has shape {times.shape} in obs, but must list one or more times along "
            "one dimension. Name that coordinate, or add the dimension with expand_dims."
        )
    import xarray as xr

    (along,), sizes = times.dims, {**starts.sizes, **leads.sizes}
    if shared := [dim for dim in sizes if dim in obs.dims and dim != along]:
        raise ValueError(
            f"obs has the dimension {shared[0]!r} already, as the starts or leads of forecast do. "
            "Pass observations that lie along time alone."
        )
    known, wanted, valid = _keys(times, starts.set_dims(sizes), leads, sizes, (time, init, lead))
    if not known.dropna().is_unique:
        raise ValueError(
            f"obs has some times more than once: {times.to_numpy()[known.duplicated()][0]}. "
            f"Keep one of each, with drop_duplicates({along!r})."
        )
    present = np.flatnonzero(known.notna())
    at = xr.Variable(tuple(sizes), known[present].get_indexer(wanted).reshape([*sizes.values()]))
    if at.size and (at < 0).all():
        warn_mismatch(
            f"obs has none of the valid times of forecast, so all are NaN. It runs from "
            f"{times.to_numpy()[0]} to {times.to_numpy()[-1]}: check the period, the hour at which "
            f"each is stamped, and the units of {lead!r}."
        )

    _doubt_own_times(obs, times, forecast, wanted if valid is None else None, sizes)

    own = {
        name: forecast[name].variable for name in (*sizes, init, lead) if name in forecast.coords
    }
    stale = [
        name for name, c in obs.coords.items() if along in c.dims or name in (*own, "valid_time")
    ]

    def picked(array: Any) -> Any:
        if along not in array.dims:
            return array
        array = _decoded(array).isel({along: at.copy(data=present[at.to_numpy()])})
        return array.where(at >= 0) if (at < 0).any() else array

    obs = obs.drop_vars(stale)
    result = obs.assign({k: picked(v) for k, v in obs.items()}) if is_dataset(obs) else picked(obs)
    if valid is not None:
        own.setdefault("valid_time", at.copy(data=valid.reshape(at.shape)))
    return result.assign_coords(own)


def _doubt_own_times(obs: Any, times: Any, forecast: Any, months: Any, sizes: Any) -> None:
    """Either side may have a valid_time of its own, which must not be overruled in silence."""
    own = obs.coords.get("valid_time")
    if own is not None and own.dims == times.dims and not own.variable.equals(times):
        warn_mismatch(
            "obs has a valid_time that differs from the time by which it is matched. If that is "
            'when the observations were made, pass time="valid_time".'
        )
    own = forecast.coords.get("valid_time")
    if months is None or months.name != "month" or own is None or not calendar_of(own.to_numpy()):
        return
    stated = (12 * own.dt.year + own.dt.month - 1).variable
    if (
        set(own.dims) <= set(sizes)
        and (abs(stated.set_dims(sizes).data.ravel() - months) > 0).any()
    ):
        warn_mismatch(
            "The valid_time of forecast is not in the month of its start plus its lead. A lead of "
            "0 is the month of the start: if yours count from 1, subtract 1 from them."
        )


def _coordinate(array: Any, name: str, argument: str, key: Hashable) -> Any:
    if not is_xarray(array):
        raise TypeError(
            f"{name} must be a DataArray or a Dataset, with named coordinates, but is a "
            f"{type(array).__name__}. pandas objects have to_xarray()."
        )
    if key not in array.coords:
        raise ValueError(
            f"{argument}={key!r} is not a coordinate of {name}, which has {list(array.coords)}. "
            f"Pass one of those as {argument}."
        )
    return array[key].variable.to_base_variable().compute()


def _decoded(array: Any) -> Any:
    """The same numbers with NaN for a mask or a fill value, which `where` would lose."""
    if array.dtype.kind not in "biuf":
        return array
    values, unit = with_nan(array, "obs"), numbers_in(array, "obs").unit
    plain = array.copy(deep=False, data=quantity(values, unit) if is_pint(unit) else values)
    plain.attrs = {k: v for k, v in array.attrs.items() if k not in (*FILL_VALUES, *PACKING)}
    return plain


def _keys(
    times: Any, starts: Any, leads: Any, sizes: dict[Hashable, int], names: tuple[Hashable, ...]
) -> tuple[Any, Any, Any]:
    """Indexes of what obs has and of what is wanted; and the valid times, if they are exact."""
    import pandas as pd

    months, spans = _spans(leads, names[2])
    steps = leads.copy(data=spans).set_dims(sizes).to_numpy().ravel()
    if months == 12 and {times.dtype.kind, starts.dtype.kind} <= set("iuf"):  # years as numbers
        return pd.Index(times.to_numpy()), pd.Index(starts.to_numpy().ravel() + steps // 12), None
    known, begun = _dates(times, "obs", names[0]), _dates(starts, "forecast", names[1])
    check_calendars(known, "obs", begun, "forecast")
    if (getattr(known, "tz", None) is None) != (getattr(begun, "tz", None) is None):
        raise ValueError(
            "Of the times of obs and the starts of forecast, only one has a time zone. Give both "
            "one, or convert to UTC and remove it, with tz_convert(None)."
        )
    if not months:
        steps = pd.TimedeltaIndex(steps)
        wanted = begun + (steps if calendar_of(begun) == "datetime64" else steps.to_pytimedelta())
        return known, wanted, None if getattr(wanted, "tz", None) else np.asarray(wanted)
    ours, theirs = (np.asarray(12.0 * t.year + t.month - 1) for t in (known, begun))
    for length in (12, 1) if months == 12 else (1,):
        if (periods := pd.Index(ours // length)).dropna().is_unique:
            name = "month" if length == 1 else "year"
            return periods, pd.Index((theirs + steps) // length, name=name), None
    return known, pd.Index(list(map(_in_month, begun, theirs + steps))), None


def _spans(leads: Any, name: Hashable) -> tuple[int, Any]:
    """How many months make the leads' unit, and the leads in months; or 0, and as timedeltas."""
    import pandas as pd

    values = leads.to_numpy()
    if values.dtype.kind == "m":
        return 0, values
    if values.dtype == object and pd.Index(values.ravel()).inferred_type.startswith("timedelta"):
        return 0, pd.to_timedelta(values.ravel()).to_numpy().reshape(values.shape)
    text = (unit_text(leads.attrs.get("units")) or "").casefold()
    unit = text if text == "s" else text.removesuffix("s")
    if values.dtype.kind not in "iuf" or unit not in (*_SECONDS, *_MONTHS):
        found = f"its units are {text!r}" if text else "it has no units attribute"
        raise ValueError(
            f"lead={name!r} holds no timedeltas, and {found}. Give it numbers, and set "
            f'forecast[{name!r}].attrs["units"] to "hours", "days", "months" or the like.'
        )
    if unit in _SECONDS:
        seconds = np.rint(values.astype(np.float64).ravel() * _SECONDS[unit])
        return 0, pd.to_timedelta(seconds, "s").to_numpy().reshape(values.shape)
    months = values.astype(np.float64) * _MONTHS[unit]
    if (months % 1 > 0).any():
        raise ValueError(
            f"lead={name!r} holds {values[months % 1 > 0][0]:g} {text}, which is no whole number "
            "of months. Round it; if 0.5 stands for the month of the start, round down."
        )
    return _MONTHS[unit], months


def _dates(times: Any, owner: str, name: Hashable) -> Any:
    import pandas as pd
    import xarray as xr

    index = times.to_index() if times.ndim == 1 else pd.Index(times.to_numpy().ravel())
    index = pd.Index(index.tolist()) if index.dtype == object else index  # periods, or a time zone
    if calendar_of(index) not in (None, "datetime64"):
        return xr.CFTimeIndex(index)
    if index.inferred_type == "period":
        return index.to_timestamp()
    dates = as_times(index)
    if dates is None or dates.inferred_type not in ("datetime64", "datetime", "date"):
        raise TypeError(
            f"The coordinate {name!r} of {owner} holds {times.dtype}, and no dates. Convert it "
            "with pandas.to_datetime, or open the file with decode_times=True."
        )
    return pd.DatetimeIndex(dates).tz_localize(None) if texts_of(index) else pd.DatetimeIndex(dates)


def _in_month(start: Any, month: float) -> Any:
    """The start's day and hour in another month, or that month's last day."""
    if month != month:
        return None
    year, number = divmod(int(month), 12)
    first = start.replace(year=year, month=number + 1, day=1)
    days = getattr(first, "days_in_month", None) or first.daysinmonth  # pandas, or cftime
    return first.replace(day=min(start.day, days))

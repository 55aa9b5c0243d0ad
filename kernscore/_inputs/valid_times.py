"""Rearrange a time series of observations by the start times and lead times of a forecast."""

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

# The length in seconds of each unit of lead time that has a fixed length.
_SECONDS = {
    **dict.fromkeys(("s", "sec", "second"), 1),
    **dict.fromkeys(("min", "minute"), 60),
    **dict.fromkeys(("h", "hr", "hour"), 3600),
    **dict.fromkeys(("d", "day"), 86400),
    **{"pentad": 5 * 86400, "week": 7 * 86400},
}
# The length in calendar months of each of the other units.
_MONTHS = {"month": 1, "mon": 1, "season": 3, "year": 12, "yr": 12}


def at_valid_time(
    obs: Any,
    forecast: Any,
    *,
    time: Hashable = "time",
    init: Hashable = "init",
    lead: Hashable = "lead",
) -> Any:
    """Return the observations at each valid time of a forecast, that is, at start plus lead.

    The result is NaN where there is no observation at the valid time.

    Parameters
    ----------
    obs : DataArray or Dataset
        Observations with a dimension of time. If they are backed by dask, so is the result.
    forecast : DataArray or Dataset
        The forecast. Only its coordinates are read.
    time : str
        The coordinate of `obs` that holds the time of each observation.
    init, lead : str
        The coordinates of `forecast` that hold its start times and its lead times. A lead is a
        timedelta, or a number with a ``units`` attribute, from ``"seconds"`` to ``"years"``. For
        GRIB, use ``init="time", lead="step"``.

    Returns
    -------
    DataArray or Dataset
        The observations, with the dimensions of `init` and `lead` in place of that of `time`.

    Notes
    -----
    An observation's time must normally equal the valid time exactly. There are two exceptions. If
    the leads are in months or years, and there is at most one observation per month, observations
    are matched by month, whatever their day. If the leads are in years, and there is at most one
    observation per year, they are matched by year.

    A lead of 0 means the start time itself, or the month of the start when matching by month.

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
    known, wanted, valid = _matching_keys(
        times, starts.set_dims(sizes), leads, sizes, (time, init, lead)
    )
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

    _warn_if_valid_time_conflicts(obs, times, forecast, wanted if valid is None else None, sizes)

    own = {
        name: forecast[name].variable for name in (*sizes, init, lead) if name in forecast.coords
    }
    stale = [
        name for name, c in obs.coords.items() if along in c.dims or name in (*own, "valid_time")
    ]

    def picked(array: Any) -> Any:
        """Return one variable of obs at the valid times, or unchanged if it has no time axis."""
        if along not in array.dims:
            return array
        array = _decoded(array).isel({along: at.copy(data=present[at.to_numpy()])})
        return array.where(at >= 0) if (at < 0).any() else array

    obs = obs.drop_vars(stale)
    result = obs.assign({k: picked(v) for k, v in obs.items()}) if is_dataset(obs) else picked(obs)
    if valid is not None:
        own.setdefault("valid_time", at.copy(data=valid.reshape(at.shape)))
    return result.assign_coords(own)


def _warn_if_valid_time_conflicts(
    obs: Any, times: Any, forecast: Any, months: Any, sizes: Any
) -> None:
    """Warn if obs or forecast has a ``valid_time`` coordinate that contradicts the matching.

    That of `obs` is compared with `times`. That of `forecast` is compared with `months`, the index
    of start plus lead over the dimensions `sizes`, but only if observations are matched by month.
    """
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
    """Return the coordinate `key` of a DataArray or Dataset, as an in-memory xarray Variable.

    Raise if there is no such coordinate. Errors call the array `name`, and the key `argument`.
    """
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
    """Return a DataArray with any packing undone, and with NaN for masked entries and fill values.

    This must precede ``where``, which would lose the mask. Non-numeric data are returned unchanged.
    """
    if array.dtype.kind not in "biuf":
        return array
    values, unit = with_nan(array, "obs"), numbers_in(array, "obs").unit
    plain = array.copy(deep=False, data=quantity(values, unit) if is_pint(unit) else values)
    plain.attrs = {k: v for k, v in array.attrs.items() if k not in (*FILL_VALUES, *PACKING)}
    return plain


def _matching_keys(
    times: Any, starts: Any, leads: Any, sizes: dict[Hashable, int], names: tuple[Hashable, ...]
) -> tuple[Any, Any, Any]:
    """Return (known, wanted, valid), the keys by which observations are matched to valid times.

    `known` is a pandas index with a key for each of `times`, and `wanted` has a key for each start
    plus lead, flattened over `sizes`. Keys are dates, or counts of months or years. `valid` is the
    flat array of valid times, or None if the leads are in months or years or the dates have a time
    zone. `names` holds the names of the time, start and lead coordinates, for errors.
    """
    import pandas as pd

    months, spans = _parse_leads(leads, names[2])
    steps = leads.copy(data=spans).set_dims(sizes).to_numpy().ravel()
    # The leads are in years, and the times are plain year numbers.
    if months == 12 and {times.dtype.kind, starts.dtype.kind} <= set("iuf"):
        return pd.Index(times.to_numpy()), pd.Index(starts.to_numpy().ravel() + steps // 12), None
    known, begun = (
        _as_date_index(times, "obs", names[0]),
        _as_date_index(starts, "forecast", names[1]),
    )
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
    return known, pd.Index(list(map(_move_to_month, begun, theirs + steps))), None


def _parse_leads(leads: Any, name: Hashable) -> tuple[int, Any]:
    """Return (months per unit of lead, the leads as an array), from the lead coordinate.

    For leads in months, seasons or years, the first is 1, 3 or 12 and the array counts months. For
    leads of fixed length, such as hours, the first is 0 and the array holds timedeltas.
    """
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


def _as_date_index(times: Any, owner: str, name: Hashable) -> Any:
    """Return an xarray Variable of dates as a flat DatetimeIndex, or CFTimeIndex if it is cftime.

    Periods and dates written as text are converted. Raise TypeError if `times` holds no dates.
    `owner` and `name` identify the coordinate in that error.
    """
    import pandas as pd
    import xarray as xr

    index = times.to_index() if times.ndim == 1 else pd.Index(times.to_numpy().ravel())
    # Let pandas infer the type of objects, which may be periods or dates with a time zone.
    index = pd.Index(index.tolist()) if index.dtype == object else index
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


def _move_to_month(start: Any, month: float) -> Any:
    """Return the date `start` moved to another month, keeping its day and its time of day.

    `month` is ``12 * year + month - 1``, and NaN gives None. If that month is too short, its last
    day is used.
    """
    if month != month:
        return None
    year, number = divmod(int(month), 12)
    first = start.replace(year=year, month=number + 1, day=1)
    # pandas and cftime spell this attribute differently.
    days = getattr(first, "days_in_month", None) or first.daysinmonth
    return first.replace(day=min(start.day, days))

"""Observations on the starts and leads of a forecast."""

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import kernscore as ks
from tests._inputs.calls import CRPS, once, same

pytestmark = pytest.mark.filterwarnings("error")
nan = np.nan
DAYS = pd.date_range("2021-02-26", periods=5)
OBS = xr.DataArray(np.arange(5), {"time": DAYS}, attrs={"units": "K"}, name="t")
EXPECTED = [[1, 3], [4, nan]]


def runs(init, leads=(1, 3), units="days"):
    attrs = {"units": units} if units else {}
    return xr.Dataset(coords={"init": init, "lead": ("lead", np.asarray(leads), attrs)})


RUNS = runs(DAYS[[0, 3]])


@pytest.mark.parametrize(
    ("leads", "units"),
    [
        ((1, 3), "days"),
        ((24, 72), "Hours"),
        (np.float32([1, 3]) / 7, "weeks"),
        ((86400, 259200), "s"),
        (pd.to_timedelta([1, 3], "D"), None),
    ],
)
def test_each_spelling_of_a_lead(leads, units):
    forecast = runs(DAYS[[0, 3]], leads, units)
    result = ks.at_valid_time(OBS[::-1], forecast)
    same(result, EXPECTED)
    assert (result.dims, result.attrs, result.name) == (("init", "lead"), OBS.attrs, "t")
    xr.testing.assert_identical(result.lead, forecast.lead)
    assert result.valid_time[1, 0] == DAYS[4]


def test_a_hindcast_gets_its_true_score():
    obs = xr.DataArray(
        np.random.default_rng(0).normal(size=(2, 5)), {"station": ["a", "b"], "time": DAYS}
    )
    perfect = xr.concat([obs.shift(time=-lead) for lead in (1, 2)], "lead").rename(time="init")
    hindcast = perfect.assign_coords(runs(DAYS, (1, 2)).coords).expand_dims(member=2)
    scores = CRPS(ks.at_valid_time(obs, hindcast), hindcast)
    assert scores.dims == ("station", "init", "lead")
    assert (scores.max(), scores.count()) == (0, 14)


@pytest.mark.parametrize("stamps", ["MS", "ME", "middle", "period", "text", "noleap", "360_day"])
def test_monthly_observations_are_matched_by_month(stamps):
    times, init = pd.date_range("2021-01-01", periods=14, freq="MS"), pd.to_datetime(["2021-02-28"])
    if stamps in ("noleap", "360_day"):
        times = xr.date_range("2021-01", periods=14, freq="ME", calendar=stamps, use_cftime=True)
        init = xr.date_range("2021-02-28", periods=1, calendar=stamps, use_cftime=True)
    elif stamps != "MS":
        times = {
            "ME": times + pd.offsets.MonthEnd(),
            "middle": times + pd.Timedelta(days=14.5),
            "period": times.to_period("M"),
            "text": times.strftime("%Y-%m"),
        }[stamps]
    obs = xr.DataArray(np.arange(1, 15), {"time": times})
    same(ks.at_valid_time(obs, runs(init, (0, 1, 12, 13), "months")), [[2, 3, 14, nan]])
    same(ks.at_valid_time(obs, runs(init, (0, 1), "years")), [[2, 14]])


def test_yearly_and_daily_observations_with_long_leads():
    yearly = xr.DataArray([1, 2], {"time": pd.to_datetime(["2020-07-01", "2021-07-01"])})
    same(ks.at_valid_time(yearly, runs(pd.to_datetime(["2019-11-01"]), (1, 2), "years")), [[1, 2]])
    same(
        ks.at_valid_time(yearly.assign_coords(time=[2020, 2021]), runs([2020], (1, 2), "years")),
        [[2, nan]],
    )
    starts = pd.to_datetime(["2021-01-31", "2021-02-01"])
    same(ks.at_valid_time(OBS, runs(starts, (1,), "months")), [[2], [3]])


def test_other_calendars_and_layouts():
    days = xr.date_range("2021-02-28", periods=5, calendar="360_day", use_cftime=True)
    same(ks.at_valid_time(OBS.assign_coords(time=days), runs(days[[0, 3]])), EXPECTED)
    same(ks.at_valid_time(OBS, RUNS.isel(init=0)), EXPECTED[0])
    same(ks.at_valid_time(OBS, RUNS.isel(init=0, lead=1)), 3)
    same(ks.at_valid_time(OBS, RUNS.stack(case=["init", "lead"])), np.ravel(EXPECTED))
    same(ks.at_valid_time(OBS, runs(pd.DatetimeIndex([DAYS[0], None]))), [[1, 3], [nan, nan]])
    both = ks.at_valid_time(OBS.to_dataset().assign(height=7), RUNS)
    same(both.t, EXPECTED)
    assert (both.height, both.t.attrs) == (7, OBS.attrs)


def test_it_stays_lazy_and_keeps_masks_precision_and_units():
    masked = np.ma.masked_equal(np.arange(5, dtype=np.float32), 3)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("something was computed")):
        result = ks.at_valid_time(OBS.copy(data=da.from_array(masked, 2)), RUNS)
    assert (result.chunks is not None, result.dtype) == (True, np.float32)
    same(result, [[1, nan], [4, nan]])
    packed = OBS.astype("i2").assign_attrs(_FillValue=1, scale_factor=2)
    same(ks.at_valid_time(packed, RUNS), [[nan, 6], [8, nan]])
    celsius = ks.at_valid_time(OBS.copy(data=pint.Quantity(np.arange(5.0), "degC")), RUNS).data
    same(celsius.m_as("K") - 273.15, EXPECTED)


def test_no_time_in_common_is_doubted():
    noon = OBS.assign_coords(time=DAYS + pd.Timedelta(hours=12))
    assert once(lambda: ks.at_valid_time(noon, RUNS), "none of the valid times").isnull().all()


@pytest.mark.parametrize(
    ("obs", "forecast", "message"),
    [
        (OBS.values, RUNS, "obs must be a DataArray"),
        (OBS.rename(time="date"), RUNS, r"time='time'.*\['date'\]"),
        (OBS, RUNS.rename(lead="step"), "lead='lead'"),
        (OBS, runs(DAYS, units=None), "no units attribute"),
        (OBS, runs(DAYS, units="m"), "its units are 'm'"),
        (OBS, runs(DAYS, (0.5,), "months"), "no whole number"),
        (OBS, runs([1, 2]), "'init' of forecast holds int64"),
        (OBS[[0, 0, 1]], RUNS, "more than once"),
        (OBS[0], RUNS, "expand_dims"),
        (OBS.expand_dims(lead=2), RUNS, "'lead' already"),
        (OBS.convert_calendar("noleap"), RUNS, "'noleap'.*convert_calendar"),
        (OBS.assign_coords(time=DAYS.tz_localize("UTC")), RUNS, "time zone|no dates"),
    ],
)
def test_mistakes(obs, forecast, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ks.at_valid_time(obs, forecast)


def test_a_valid_time_that_says_otherwise_is_doubted():
    totals = OBS.assign_coords(valid_time=OBS.time + np.timedelta64(1, "D"))
    once(lambda: ks.at_valid_time(totals, RUNS), 'time="valid_time"')
    same(ks.at_valid_time(totals, RUNS, time="valid_time"), [[0, 2], [3, nan]])
    months = pd.date_range("2021-01-01", periods=5, freq="MS")
    obs, forecast = OBS.assign_coords(time=months), runs(months[:1], (1, 2), "months")
    ks.at_valid_time(obs, forecast.assign_coords(valid_time=("lead", months[1:3])))
    from_one = forecast.assign_coords(valid_time=("lead", months[:2]))
    once(lambda: ks.at_valid_time(obs, from_one), "subtract 1")

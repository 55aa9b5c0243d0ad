"""Calls that are legal but probably not meant give one warning, and right ones give none."""

import dask
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from scipy import stats

import kernscore as ks
import kernscore.postprocessing as pp
from tests._inputs.calls import CRPS, EMOS, FORECAST, OBS, X, Y, once, same, tw

pytestmark = pytest.mark.filterwarnings("error")
DAY, ONE = np.datetime64("2020-01-01", "ns"), np.timedelta64(1, "D")
LAT = np.linspace(40, 50, 120).reshape(60, 2)
GRID = ("time", "station")


def test_a_hindcast_against_observations_on_time():
    hindcast = FORECAST.rename(time="init", station="lead")
    result = once(lambda: CRPS(OBS[:, 0].drop_vars("station"), hindcast), "at_valid_time")
    assert result.dims == ("time", "init", "lead")


def test_crossed_dimensions_in_distributions_divergences_and_tests():
    lat, latitude = OBS.rename(station="lat"), OBS.rename(station="latitude")
    once(lambda: CRPS(lat, stats.norm(latitude)), "['latitude']")
    once(lambda: CRPS(lat, ks.Point(latitude)), "['latitude']")
    once(lambda: ks.diebold_mariano(lat, latitude), "['latitude']")
    once(lambda: CRPS.divergence(FORECAST, FORECAST.rename(station="site")), "['site']")
    once(lambda: tw(latitude[0].drop_vars("time"))(lat, FORECAST.rename(station="lat")), "rename")
    leads = {name: FORECAST.expand_dims({name: [1, 2]}) for name in ("lead", "step")}
    once(lambda: ks.compare(OBS, leads, CRPS), "['step']")


def test_one_side_may_have_more_dimensions():
    CRPS(OBS, FORECAST.expand_dims(lead=[1, 2]))
    CRPS(OBS, FORECAST.mean("time"))
    CRPS(OBS, stats.norm(OBS, xr.DataArray([1, 2], dims="option")))
    tw(xr.DataArray([1, 2], {"threshold": [1, 2]}))(OBS, FORECAST)


@pytest.mark.parametrize(
    ("obs", "forecast"),
    [
        (Y[:, :1], stats.norm(Y[:, 0])),
        (Y[:, 0], stats.norm(Y[:, :1])),
        (Y[:, 0], stats.norm(Y[:, 0], Y[:, :1] + 1)),
        (Y[:, :1], ks.Point(Y[:, 0])),
        (Y[:, 0], X[:, :1]),
        (pd.DataFrame(Y[:, :1]).to_numpy(), pp.CensoredShiftedGamma(Y[:, 0], 1, 0)),
    ],
)
def test_crossed_by_position(obs, forecast):
    assert once(lambda: CRPS(obs, forecast), "np.squeeze").shape == (60, 60)


def test_broadcasting_that_can_only_be_meant_is_silent():
    assert CRPS(Y[:, :1], stats.norm([0, 1, 2])).shape == (60, 3)
    assert CRPS(Y[:2], stats.norm(Y[:2, :1], Y[0] + 1)).shape == (2, 2)


@pytest.mark.parametrize(
    ("name", "ours", "theirs"),
    [
        ("level", 850, 500),
        ("valid_time", DAY, DAY + ONE),
        ("lat", (GRID, LAT), (GRID, LAT[::-1])),
        ("lat", (GRID, LAT), (GRID, LAT + 0.01)),
        ("lat", 40.0, (GRID, LAT)),
        ("site", "Bern", "Sion"),
        ("lead", 24, 48),
        ("day", 20200101.0, 20200102.0),
        ("level", ((), 85000, {"units": "Pa"}), ((), 500, {"units": "hPa"})),
    ],
)
def test_coordinates_that_disagree(name, ours, theirs):
    obs, forecast = OBS.assign_coords({name: ours}), FORECAST.assign_coords({name: theirs})
    once(lambda: CRPS(obs, forecast), repr(name))
    once(
        lambda: CRPS(obs, stats.norm(forecast.mean("member"), forecast.std("member") + 1)),
        repr(name),
    )
    once(lambda: CRPS(obs.to_dataset(name="a").assign(b=obs), forecast), repr(name))


@pytest.mark.parametrize(
    ("name", "ours", "theirs"),
    [
        ("level", 850, 850.0),
        ("level", ((), 85000, {"units": "Pa"}), ((), 850, {"units": "hPa"})),
        ("lat", (GRID, LAT), (GRID[::-1], LAT.T.astype(np.float32))),
        ("lat", (GRID, LAT), (GRID, LAT.round(3))),
        ("lon", -10.5, 349.5),
        ("height", ("station", [np.nan, 1]), ("station", [np.nan, 1])),
        ("valid_time", DAY, DAY + np.timedelta64(3, "ms")),
        ("site", b"Bern", "Bern"),
        ("step", 0, 24),
        ("lead", 0, 24),
        ("number", 0, 7),
        ("member", 0, ("member", range(5))),
        ("forecast_reference_time", DAY, DAY - ONE),
        ("source", "era5", "ifs"),
    ],
)
def test_coordinates_that_agree_or_must_differ(name, ours, theirs):
    obs, forecast = OBS.assign_coords({name: ours}), FORECAST.assign_coords({name: theirs})
    same(CRPS(obs[::-1, ::-1], forecast)[::-1, ::-1], CRPS(Y, X))


def test_lazy_coordinates_are_compared_when_the_result_is_computed():
    obs, forecast = (
        array.assign_coords(lat=(GRID, lat)).chunk(time=30)
        for array, lat in ((OBS, LAT), (FORECAST, LAT[::-1]))
    )
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("something was computed")):
        result = CRPS(obs, forecast)
    with dask.config.set(scheduler="synchronous"), pytest.warns(ks.MismatchWarning) as caught:
        same(result, CRPS(Y, X))
    assert len(caught) == 1
    same(CRPS(obs, forecast.assign_coords(lat=obs.lat + 0)), CRPS(Y, X))


@pytest.mark.parametrize("name", ["lead", "step", "level"])
def test_one_label_against_a_whole_dimension(name):
    both = FORECAST.expand_dims({name: [1, 2]})
    one = both.sel({name: 1})
    obs = OBS.assign_coords(step=0)
    once(lambda: ks.compare(obs, {"both": both, "one": one}, [CRPS, tw(1)]), "forecast 'one' is")
    once(lambda: CRPS.divergence(one, both), f"one {name!r} (1)")
    once(lambda: ks.diebold_mariano(CRPS(OBS, one), CRPS(OBS, both)), f"one {name!r} (1)")
    ks.compare(obs, {"both": both, "one": one.drop_vars(name)}, CRPS)
    ks.compare(obs, {"both": both[:1], "one": one}, CRPS)


def test_one_station_against_thresholds_or_weights_for_all():
    thresholds = OBS.mean("time")
    once(lambda: tw(thresholds)(OBS[:, 0], FORECAST[:, 0]), "Above's t has 2")
    once(lambda: tw(thresholds[0])(OBS, FORECAST), "Above's t is for one 'station'")
    once(lambda: tw(thresholds[0])(OBS[:, 1], FORECAST[:, 1]), "disagrees")
    same(tw(thresholds[0])(Y, X), tw(Y[:, 0].mean())(Y, X))
    assert tw(thresholds[0]) == tw(float(thresholds[0]))
    tw(OBS.quantile(0.9, "time"))(OBS, FORECAST)
    tw(OBS[0])(OBS, FORECAST)  # a threshold may come from any day


def test_rival_forecasts_may_differ_in_what_is_compared():
    for name, first, second in (("model", "a", "b"), ("lead", 1, 2), ("epoch", 1, 2)):
        a, b = (FORECAST.assign_coords({name: value}) for value in (first, second))
        ks.compare(OBS, [a, b], CRPS)
        ks.diebold_mariano(CRPS(OBS, a), CRPS(OBS, b))
    a, b = (FORECAST.assign_coords(level=level) for level in (850, 500))
    once(lambda: ks.compare(OBS, [a, b], CRPS), "'level'")
    once(lambda: ks.diebold_mariano(CRPS(OBS, a), CRPS(OBS, b)), "'level'")


def test_several_causes_make_one_warning():
    forecast = FORECAST.assign_coords(level=500).assign_attrs(units="K")
    obs = OBS.assign_coords(level=850).assign_attrs(units="degC")
    for cause in ("'level'", "'degC'"):
        once(lambda: CRPS(obs, forecast), cause)


def test_points_of_a_direct_call_are_paired_by_position():
    first = pd.Series([1, 2], ["a", "b"])
    same(once(lambda: ks.Absolute()(first, first[::-1]), "by position"), [1, 1])


@pytest.fixture(scope="module")
def model():
    obs, forecast = (a.assign_attrs(units="mm") for a in (OBS, FORECAST))
    return EMOS.fit(obs.assign_coords(lead=0), forecast.assign_coords(lead=24))


def test_a_model_on_other_data(model):
    new = FORECAST.assign_coords(lead=24).assign_attrs(units="kg m-2")
    expected = model.predict(new).mean()
    same(once(lambda: model.predict(new.assign_attrs(units="m")), "'m'").mean(), expected)
    same(once(lambda: model.predict(new.assign_coords(lead=240)), "'lead'").mean(), expected)
    once(lambda: model.predict(new.drop_vars("lead").expand_dims(lead=[24, 48])), "one 'lead'")
    model.predict(new[0].drop_vars("lead").drop_attrs()).mean()


def test_the_unit_of_a_fit_reaches_whatever_is_made_of_it(model):
    margins, metres = model.predict(FORECAST), OBS.assign_attrs(units="m")
    once(lambda: CRPS(metres, margins), "'mm'")
    once(lambda: margins.cdf(metres), "'mm'")
    once(lambda: pp.GaussianCopula.fit(metres, margins, variable_dim="station"), "'mm'")
    for members in (margins.quantiles(3), pp.ensemble_copula_coupling(margins, FORECAST)):
        once(lambda x=members: CRPS(metres, x), "'mm'")
        CRPS(OBS.assign_attrs(units="mm"), members)


def test_coupling_with_the_ensemble_of_another_lead(model):
    raw = FORECAST.assign_coords(lead=48)
    once(lambda: pp.ensemble_copula_coupling(model.predict(FORECAST), raw), "'lead'")


@pytest.mark.parametrize("name", ["lead", "step"])
def test_a_chosen_lead_of_zero_is_no_analysis(name):
    both = FORECAST.expand_dims({name: [0, 1]})
    once(lambda: ks.compare(OBS, [both, both.sel({name: 0})], CRPS), f"one {name!r} (0)")
    CRPS(OBS.assign_coords({name: 0}), both)


def test_the_observations_of_another_start():
    hindcast = FORECAST[:3].rename(time="init").expand_dims(lead=pd.to_timedelta([1, 2], "D"))
    obs = ks.at_valid_time(OBS, hindcast).isel(init=0)
    CRPS(obs, hindcast.isel(init=0))
    for other in (hindcast, hindcast.isel(init=1)):
        once(lambda x=other: CRPS(obs, x), "'init'")


@pytest.mark.parametrize(
    ("ours", "theirs", "same_as_ours"),
    [
        ("days", "months", "d"),
        ("days since 2000-01-01", "days since 2010-01-01", "days since 2000-1-1 00:00"),
    ],
)
def test_labels_in_different_units(ours, theirs, same_as_ours):
    def labelled(array, units):
        return array.assign_coords(time=("time", range(60), {"units": units}))

    once(lambda: CRPS(labelled(OBS, ours), labelled(FORECAST, theirs)), repr(theirs))
    CRPS(labelled(OBS, ours), labelled(FORECAST, same_as_ours))


def test_digits_that_are_labels_among_the_members():
    members = {"a": [1, 1], "b": [3, 3]}
    for forecast in (
        pl.DataFrame({"station": ["01001", "06660"]} | members),
        pd.DataFrame({"station": pd.Categorical([1001, 6660])} | members),
        pa.Table.from_pandas(pd.DataFrame(members, pd.Index([1001, 6661], name="station"))),
    ):
        once(lambda x=forecast: CRPS([2, 0], x), "'station'")


def test_more_right_calls():
    CRPS(1, stats.norm(Y[:, :1], Y[:, 0] + 1))
    CRPS(*(a.assign_coords(name=("station", [b"Z\xfcrich", b"Bern"])) for a in (OBS, FORECAST)))
    standard = ks.ThresholdWeighted(tw(xr.DataArray(1, attrs={"units": "1"})), ks.Standardise(0, 2))
    standard(OBS.assign_attrs(units="mm"), FORECAST)
    tw(xr.DataArray([1, 2], dims="station_group"))(OBS, FORECAST)

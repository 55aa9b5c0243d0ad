"""xarray input gives the NumPy result, whatever the order of its labels and dimensions."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import kernscore as ks

LABELS = {
    "time": pd.date_range("2020-01-01", periods=4),
    "station": list("abcd"),
    "member": [10, 20, 30, 40],
    "lat": [50.0, 51.0, 52.0, 53.0],
    "lon": [7, 8, 9, 10],
    "level": [0.1, 0.2, 0.3, 0.4],
}  # of equal lengths, so that a confusion of axes gives a wrong number and no error


def draw(dims, seed=0, low=-2.0):
    dims = dims.split()
    values = np.random.default_rng(seed).uniform(low, 2, [4] * len(dims))
    return xr.DataArray(values, {dim: LABELS[dim] for dim in dims}, dims)


OBS, FORECAST = draw("time station"), draw("time station member", 1)
CRPS = ks.CRPS()


@pytest.fixture(params=["eager", "lazy", "mixed"])
def jumble(request):
    """Shuffle an array's labels and dimensions, and perhaps cut every dimension into chunks."""
    rng = np.random.default_rng(5)

    def apply(array):
        array = array.isel({dim: rng.permutation(size) for dim, size in array.sizes.items()})
        array = array.transpose(*rng.permutation(array.dims).tolist())
        lazy = {"eager": False, "lazy": True, "mixed": rng.random() < 0.5}[request.param]
        return array.chunk(dict.fromkeys(array.dims, int(rng.integers(2, 4)))) if lazy else array

    return apply


def agrees(result, expected, dims):
    dims = dims.split()
    result = result.compute().sel({dim: LABELS[dim] for dim in dims}).transpose(*dims)
    assert result.dtype == np.float64
    assert_allclose(result, expected, rtol=1e-12, atol=1e-14)


def tw(t):
    return ks.ThresholdWeighted(CRPS, weight=ks.Above(t))


@pytest.mark.parametrize(
    "make",
    [
        lambda a, b: ks.ThresholdWeighted(CRPS, weight=ks.Interval(a, b)),
        lambda a, b: ks.OutcomeWeighted(CRPS, ks.GaussianCDF(a, b)) + 2 * ks.Brier(ks.Above(a)),
        lambda a, b: ks.VerticallyRescaled(CRPS, ks.Below(b), centre=a),
        lambda a, b: ks.QuantileWeighted(tw(a), ks.Above(0.5)),
    ],
)
def test_scalar_scores_match_by_label(make, jumble):
    a, b, weights = draw("station", 2) - 2, draw("time", 3, 0.5), draw("time member", 4, 0)
    expected = make(a.values, b.values[:, None])(
        OBS.values, FORECAST.values, member_weights=weights.values[:, None]
    )
    score = make(jumble(a), jumble(b))
    result = score(jumble(OBS), jumble(FORECAST), member_weights=jumble(weights))
    agrees(result, expected, "time station")


@pytest.mark.parametrize(
    "make",
    [
        lambda t, c: ks.ThresholdWeighted(ks.Energy(), chain=ks.OrthantProjection(t)),
        # A low threshold: with one member inside, a fair score is 0 less rounding, in any order.
        lambda t, c: ks.VerticallyRescaled(ks.Variogram(), ks.HalfSpace(c - 3, t), centre=t),
        lambda t, c: ks.KernelScore(ks.GaussianKernel(t + 9) @ ks.Standardise(t, t + 3)),
    ],
)
@pytest.mark.parametrize("variable_dim", ["lat", ("lat", "lon")])
def test_vector_scores_match_by_label(make, variable_dim, jumble):
    obs, forecast = draw("time lat lon"), draw("time member lat lon", 1)
    t, c = draw("lat", 2), draw("time", 3)
    score = make(jumble(t), jumble(c))
    result = score(jumble(obs), jumble(forecast), variable_dim=variable_dim, estimator="fair")
    if variable_dim == "lat":
        y, x = obs.transpose(..., "lat").values, forecast.transpose(..., "member", "lat").values
        agrees(result, make(t.values, c.values[:, None])(y, x, estimator="fair"), "time lon")
    else:
        y, x = obs.values.reshape(4, 16), forecast.values.reshape(4, 4, 16)
        agrees(result, make(t.values.repeat(4), c.values)(y, x, estimator="fair"), "time")


def test_components_and_divergence(jumble):
    parts = CRPS.components(jumble(OBS), jumble(FORECAST))
    for part, expected in zip(parts, CRPS.components(OBS.values, FORECAST.values), strict=True):
        agrees(part, expected, "time station")
    other = draw("station member", 7).isel(member=[0, 1, 2]).assign_coords(member=[1, 2, 3])
    weights = xr.DataArray([1, 2, 5], {"member": [1, 2, 3]})
    result = CRPS.divergence(jumble(FORECAST), jumble(other), member_weights_b=jumble(weights))
    expected = CRPS.divergence(FORECAST.values, other.values, member_weights_b=[1, 2, 5])
    agrees(result, expected, "time station")


def test_dimensions_broadcast_by_name(jumble):
    climate, levels = draw("station member", 1), draw("level", 2)
    expected = tw(levels.values[:, None, None])(OBS.values, climate.values[None])
    agrees(tw(jumble(levels))(jumble(OBS), jumble(climate)), expected, "level time station")
    agrees(CRPS(1, jumble(climate)), CRPS(1, climate.values), "station")


def test_missing_values(jumble):
    forecast, t = FORECAST.where(FORECAST < 1.5), draw("station").where(lambda a: a.station != "b")
    expected = tw(t.values)(OBS.values, forecast.values, nan_policy="omit")
    result = tw(jumble(t))(jumble(OBS), jumble(forecast), nan_policy="omit")
    agrees(result, expected, "time station")


def test_field_is_flattened_in_the_order_given():
    obs, forecast = draw("lat lon"), draw("member lat lon", 1)
    score = ks.VariogramScore(pair_weights=np.random.default_rng(0).random((16, 16)))
    expected = score(obs.values.T.ravel(), forecast.values.transpose(0, 2, 1).reshape(4, 16))
    assert_allclose(score(obs, forecast, variable_dim=np.array(["lon", "lat"])), expected)


def test_a_field_that_must_be_copied_is_copied_in_pieces(monkeypatch):
    monkeypatch.setenv("KERNSCORE_NUMBA", "never")  # or loading it would be counted
    forecast = xr.DataArray(np.ones((20, 1000, 20, 32)), dims=["lat", "time", "lon", "member"])
    forecast *= xr.DataArray(np.arange(1000.0), dims="time")
    obs = xr.zeros_like(forecast.isel(member=0, time=0))
    score = ks.EnergyScore(beta=2)
    tracemalloc.start()
    result = score(obs, forecast, variable_dim=["lat", "lon"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(result, 400 * np.arange(1000.0) ** 2)
    assert peak < 2**26 < forecast.nbytes


def test_coordinates_are_kept_in_the_order_of_obs():
    obs = OBS.assign_coords(height=("station", [1, 2, 3, 4]), run="x").assign_attrs(units="K")
    obs.station.attrs["long_name"] = "Station"
    forecast = FORECAST.assign_coords(cell=("station", [5, 6, 7, 8]), seed=("member", [0] * 4))
    result = CRPS(obs, forecast.isel(station=[2, 0, 3, 1]).transpose("member", "station", "time"))
    expected = obs.copy(data=CRPS(OBS.values, FORECAST.values)).assign_coords(
        cell=forecast.cell.variable
    )
    expected.attrs = {}
    xr.testing.assert_identical(result, expected)


def test_a_dimension_outranks_a_coordinate_of_its_name():
    for obs in (OBS[:, 0], OBS[:, 0].assign_coords(station=("time", [1, 2, 3, 4]))):
        with pytest.warns(ks.MismatchWarning, match="'station'"):
            result = CRPS(obs, FORECAST)
        agrees(result, CRPS(OBS.values[:, :1], FORECAST.values), "time station")


def test_stacked_dimensions_match_in_any_order_of_levels():
    obs, forecast = OBS.stack(case=["time", "station"]), FORECAST.stack(case=["station", "time"])
    result = CRPS(obs, forecast)
    assert result.indexes["case"].equals(obs.indexes["case"])
    agrees(result.unstack(), CRPS(OBS.values, FORECAST.values), "time station")


def test_one_case_no_cases_and_no_coordinates():
    one = CRPS(xr.DataArray(2, {"station": "a"}), xr.DataArray([1, 3], dims="n"), member_dim="n")
    xr.testing.assert_identical(one, xr.DataArray(0.5, {"station": "a"}))
    assert CRPS(OBS[:0], FORECAST[:0]).shape == (0, 4)
    assert CRPS(OBS[:0], FORECAST[:0].chunk()).compute().shape == (0, 4)
    bare = CRPS(xr.DataArray(OBS.values.T, dims=["station", "time"]), FORECAST)
    agrees(bare, CRPS(OBS.values, FORECAST.values), "time station")


def test_a_vector_score_on_scalars():
    for option in ("variable_dim", "variable_axis"):
        xr.testing.assert_allclose(
            ks.EnergyScore()(OBS, FORECAST, **{option: None}), CRPS(OBS, FORECAST)
        )


def test_plain_lists_follow_the_members_and_components():
    score = ks.ThresholdWeighted(ks.Energy(), chain=ks.OrthantProjection([0, 1, -1, 0.5]))
    options = {"member_weights": [1, 2, 3, 4]}
    expected = score(OBS.values, FORECAST.values.transpose(0, 2, 1), **options)
    agrees(score(OBS, FORECAST, variable_dim="station", **options), expected, "time")
    with pytest.raises(ValueError, match=r"OrthantProjection's t has no labels.*ambiguous"):
        score(OBS[:, ::-1], FORECAST, variable_dim="station")
    uniform = ks.ThresholdWeighted(ks.Energy(), chain=ks.OrthantProjection([0, 0, 0, 0]))
    expected = uniform(OBS.values, FORECAST.values.transpose(0, 2, 1))
    agrees(uniform(OBS[:, ::-1], FORECAST, variable_dim="station"), expected, "time")


def test_pandas_parameters_find_their_dimensions():
    t = draw("time station", 3)
    expected = tw(t.values[0])(OBS.values, FORECAST.values)
    series = t[0].to_series()[::-1]
    for parameter in (series, series.rename_axis(None)):
        agrees(tw(parameter)(OBS, FORECAST), expected, "time station")
    expected = tw(t.values)(OBS.values, FORECAST.values)
    agrees(tw(t.to_pandas().T[::-1])(OBS, FORECAST), expected, "time station")
    weights = pd.Series([4, 3, 2, 1], LABELS["member"][::-1])
    weighted = CRPS(OBS.values, FORECAST.values, member_weights=[1, 2, 3, 4])
    agrees(CRPS(OBS, FORECAST, member_weights=weights), weighted, "time station")
    stacked = (array.stack(case=["time", "station"]) for array in (OBS, FORECAST))
    agrees(tw(t.to_series()[::-1])(*stacked).unstack(), expected, "time station")


def test_datasets_pair_variables_by_name(jumble):
    obs = xr.Dataset({"rain": OBS, "wind": draw("time", 5)})
    forecast = xr.Dataset({"wind": draw("time member", 6), "rain": FORECAST})
    t = xr.Dataset({"wind": 0.5, "rain": jumble(draw("station", 7))})
    result = tw(t)(obs.isel(time=[3, 1, 0, 2]), forecast)
    agrees(result.rain, tw(draw("station", 7).values)(OBS.values, FORECAST.values), "time station")
    agrees(result.wind, tw(0.5)(obs.wind.values, forecast.wind.values), "time")
    models = xr.Dataset({"raw": FORECAST, "shifted": FORECAST + 1})
    error = CRPS.components(jumble(OBS), models).error
    agrees(error.shifted, abs(FORECAST + 1 - OBS).mean("member"), "time station")


def test_one_warning_for_a_whole_dataset():
    obs = xr.Dataset({"a": ("case", [6, 2]), "b": ("case", [6, 7])})
    with pytest.warns(ks.UndefinedScoreWarning, match="3 of 4 cases") as caught:
        ks.OutcomeWeighted(CRPS, ks.Above(5))(obs, xr.DataArray([1, 3], dims="member"))
    assert [warning.filename for warning in caught] == [__file__]


def test_inputs_stay_as_they_were():
    obs, forecast, t = OBS.copy(), FORECAST.copy(), draw("station")
    score = tw(t)
    t[:] = 9
    agrees(score(obs, forecast), tw(draw("station"))(OBS, FORECAST), "time station")
    assert obs.identical(OBS)
    assert forecast.identical(FORECAST)
    assert all(array.values.flags.writeable for array in (obs, forecast, t))


ENERGY, STATION = ks.EnergyScore(), draw("station")
SET = FORECAST.to_dataset(name="a")
BAND = ks.Brier(ks.Interval(STATION, STATION[::-1] - 1))
TOTAL = ks.Brier(ks.HalfSpace(STATION))
VECTOR = {"variable_dim": "station"}


@pytest.mark.parametrize(
    ("score", "obs", "forecast", "options", "message"),
    [
        (CRPS, OBS[:, :3], FORECAST[:, 1:], {}, "obs has 'a'; only forecast has 'd'.*xarray.align"),
        (CRPS, OBS[:2], FORECAST, {}, "along 'time' do not match"),
        (CRPS, OBS[:, [0, 0, 1, 2]], FORECAST, {}, "obs has duplicates: 'a'"),
        (tw(STATION[:3]), OBS, FORECAST, {}, "Above's t and forecast along 'station'"),
        (tw(STATION[1:]), OBS[:, :3], FORECAST[:, :3], {}, "match: only forecast has 'a'"),
        (CRPS, OBS, FORECAST, {"member_weights": draw("member")[1:]}, "along the members"),
        (CRPS, OBS, FORECAST, {"member_weights": [1, 2]}, "length 2 along the members"),
        (CRPS, OBS, FORECAST, {"member_weights": STATION}, "one weight for each member"),
        (CRPS, OBS, FORECAST, {"member_weights": np.ones((4, 4))}, "never by position"),
        (CRPS, OBS.drop_vars("time")[:1], FORECAST, {}, "length 1 along 'time'"),
        (CRPS, OBS.values, FORECAST, {}, "obs is an array.*never by position"),
        (CRPS, OBS, FORECAST.values, {}, "forecast is an array.*never by position"),
        (tw([1, 2, 3, 4]), OBS, FORECAST, {}, "Above's t is an array.*never by position"),
        (tw(STATION.drop_vars("station")), OBS[:, ::-1], FORECAST, {}, "ambiguous"),
        (tw(STATION), OBS.values, FORECAST.values, {}, "Above's t is an xarray.*to_numpy"),
        (tw(pd.Series([1, 2, 3, 4])), OBS, FORECAST, {}, "rename_axis"),
        (tw(draw("member")), OBS, FORECAST, {}, "only a forecast and its weights"),
        (CRPS, FORECAST, OBS, {}, r"lacks the member dimension.*score\(obs, forecast\)"),
        (CRPS, OBS, FORECAST, {"member_axis": -1}, "member_dim"),
        (ENERGY, OBS, FORECAST, {"variable_axis": 1}, "variable_dim"),
        (CRPS, OBS.values, FORECAST.values, {"member_dim": "member"}, "Use member_axis"),
        (ENERGY, OBS, FORECAST, {}, r"\['time', 'station'\].*variable_dim=None"),
        (ENERGY, OBS, FORECAST, {"variable_dim": "site"}, "lacks 'site'"),
        (ENERGY, OBS[:, 0], FORECAST, VECTOR, "obs has.*lacks 'station'"),
        (ENERGY, OBS, FORECAST, {"variable_dim": "member"}, "twice"),
        (ENERGY, OBS, FORECAST, {"variable_dim": {"time"}}, "Pass a list"),
        (ENERGY, OBS, FORECAST, VECTOR | {"member_weights": abs(FORECAST)}, "whole vectors"),
        (TOTAL, OBS, FORECAST, VECTOR, "whole vectors"),
        (CRPS, OBS, FORECAST, VECTOR, "Leave variable_dim out"),
        (BAND, OBS, FORECAST, {}, "lower exceeds its upper"),
        (CRPS, OBS, FORECAST[..., :1], {"estimator": "fair"}, "at least two members"),
        (CRPS, OBS, FORECAST.astype(complex), {}, "must be real"),
        (CRPS, OBS.to_dataset(name="b"), SET, {}, r"variables \['b'\].*\['a'\]"),
        (tw(xr.Dataset({"a": 1})), OBS, FORECAST, {}, "Select the variable"),
        (CRPS, OBS, SET.assign(crs=0), {}, "scoring the variable 'crs'"),
    ],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_mistakes_raise_at_once_with_the_cure(score, obs, forecast, options, message, lazy):
    if lazy and hasattr(forecast, "chunk"):
        forecast = forecast.chunk(2)
    with pytest.raises((TypeError, ValueError), match=message):
        score(obs, forecast, **options)


def test_equal_duplicates_need_no_matching():
    twice = {"station": [0, 0, 1, 2]}
    expected = CRPS(OBS.values, FORECAST.values)[:, twice["station"]]
    assert_allclose(CRPS(OBS.isel(twice), FORECAST.isel(twice)), expected)


@pytest.mark.parametrize(
    "value",
    [
        OBS,
        OBS.to_dataset(name="rain"),
        OBS.to_pandas(),
        OBS.to_series(),
        pd.Series([1, np.nan], [1.0, np.nan]),
        pd.Series([1, 2], pd.date_range("2020-03-29", periods=2, tz="Europe/Vienna")),
        pd.Series([1, 2], pd.period_range("2020-01", periods=2, freq="M")),
        xr.DataArray([1, 2], {"lead": pd.to_timedelta([6, 12], unit="h")}),
    ],
)
def test_labelled_parameters_are_values(value):
    weight = ks.Above(value)
    names = vars(ks) | {"xarray": xr, "pandas": pd}
    for twin in (ks.Above(value.copy()), pickle.loads(pickle.dumps(weight))):
        assert twin == weight
        assert hash(twin) == hash(weight)
    assert eval(repr(weight), names) == weight
    assert ks.Above(value + 1) != weight
    assert len(str(weight)) < 70


def test_labels_count_in_equality():
    assert ks.Above(STATION) != ks.Above(STATION.assign_coords(station=list("dcba")))
    assert ks.Above(STATION) != ks.Above(STATION.values)
    assert ks.Above(STATION.chunk(2)) == ks.Above(STATION.chunk(2))
    assert ks.Above(STATION.chunk(2)) != ks.Above((STATION + 1).chunk(2))


def test_a_time_zone_is_not_guessed():
    with pytest.raises(ValueError, match="do not match"):
        CRPS(OBS.assign_coords(time=LABELS["time"].tz_localize("UTC")), FORECAST)

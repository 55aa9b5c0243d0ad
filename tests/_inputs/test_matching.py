"""Labels that can be matched although they are not the same; several axes; and advice."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import kernscore as ks
import kernscore.postprocessing as pp
from tests._inputs.calls import CRPS, EMOS, FORECAST, OBS, X, Y, once, same, tw

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng(0)


def by_station(values, stations, *dims):
    array = xr.DataArray(values, {"station": ("site", stations)}, ["site", *dims])
    return array.set_xindex("station")


def test_an_index_with_another_name():
    obs, forecast = (
        by_station([0, 10], ["A", "B"]),
        by_station([[10, 10], [0, 0]], ["B", "A"], "member"),
    )
    result = CRPS(obs, forecast)
    same(result, [0, 0])
    assert result.sel(station="B") == 0
    same(CRPS(obs.drop_indexes("station"), forecast), [0, 0])
    for t in (by_station([99, 0], ["B", "A"]), pd.Series({"B": 99, "A": 0})):
        same(tw(t)(obs + 1, forecast), [1, 0])
    series = obs.expand_dims(time=3) + xr.DataArray([1, 2, 3], dims="time")
    same(ks.diebold_mariano(series, series.isel(site=[1, 0])).mean_difference, [0, 0])


def test_a_model_follows_an_index_with_another_name():
    obs, raw = (
        by_station(Y.T, ["A", "B"], "time"),
        by_station(X.swapaxes(0, 1), ["A", "B"], "time", "member"),
    )
    model = EMOS.fit(obs, raw, case_dim="time")
    expected = model.predict(raw).mean()
    for chosen in ([1, 0], [1], 1):
        same(model.predict(raw.isel(site=chosen)).mean(), expected.isel(site=chosen))


def test_shared_levels():
    cases = pd.MultiIndex.from_product(
        [[1, 2], ["a", "b"], [24, 48]], names=["date", "station", "lead"]
    )
    forecast = pd.DataFrame({0: np.zeros(8)}, cases)
    obs = pd.Series([1, 2, 3, 4], cases.droplevel("lead").unique())
    expected = pd.Series([1.0, 1, 2, 2, 3, 3, 4, 4], cases)
    pd.testing.assert_series_equal(CRPS(obs[::-1], forecast), expected)
    pd.testing.assert_series_equal(CRPS(expected, ks.Point(0 * obs)), expected)
    by_name = pd.Series({"b": 9, "z": 0, "a": 0}).rename_axis("station")
    same(tw(by_name)(obs, forecast), [1, 1, 0, 0, 3, 3, 0, 0])
    same(ks.compare(obs, [forecast], CRPS, case_weights=by_name, time_dim="date").mean, 3)
    stacked = [
        xr.DataArray(obs.rename_axis(["date", "station"]), dims="case"),
        xr.DataArray(forecast, dims=["case", "member"]),
    ]
    same(CRPS(*stacked), expected)
    for wrong in (obs[1:], pd.concat([obs, obs])):
        with pytest.raises(ValueError, match="labels of obs and forecast"):
            CRPS(wrong, forecast)


def test_a_parameter_may_have_more_labels():
    names = [f"s{at}" for at in range(200)]
    t, used = xr.DataArray(RNG.normal(size=200), {"station": names}), RNG.permutation(200)[:130]
    y, x = RNG.normal(size=130), RNG.normal(size=(130, 4))
    obs = xr.DataArray(y, t[used].coords)
    forecast = xr.DataArray(x, obs.coords, ["station", "member"])
    expected = tw(t.values[used])(y, x)
    for given in (t, t.chunk(50), t.to_series(), t.to_series().rename_axis(None)):
        same(tw(given)(obs, forecast), expected)
    same(tw(t.to_series())(obs.to_series(), forecast.to_pandas()), expected)
    band = ks.Brier(ks.Interval(t, t[used] + 1))
    weights = abs(t.values[used])
    same(
        ks.compare(obs, [forecast], band, case_weights=abs(t)).mean,
        np.average(band(obs, forecast), weights=weights),
    )
    field = ks.ThresholdWeighted(ks.Energy(), ks.Clip(t))
    same(
        field(obs, forecast, variable_dim="station"),
        ks.EnergyScore()(np.maximum(y, t.values[used]), np.maximum(x.T, t.values[used])),
    )
    with pytest.raises(ValueError, match="only forecast's loc has"):
        CRPS(obs, stats.norm(t))


@pytest.mark.parametrize(
    "obs", [OBS, OBS[:, 0].to_series(), OBS.to_pandas(), OBS.to_dataset(name="a")]
)
def test_a_constant_ensemble(obs):
    expected = abs(obs - 1) / 3 + abs(obs - 3) / 3 + abs(obs - 5) / 3 - 8 / 9
    for members in ([1, 3, 5], np.array([1, 3, 5]), ks.Ensemble((1, 3, 5))):
        result = CRPS(obs, members)
        assert type(result) is type(obs)
        same(getattr(result, "a", result), getattr(expected, "a", expected))


def test_members_that_might_be_one_value_for_each_case():
    for obs in (xr.DataArray([2, 0], dims="time"), pd.Series([2, 0])):
        same(once(lambda y=obs: CRPS(y, [1, 3]), "Point(forecast)"), [0.5, 1.5])
    same(CRPS([2, 0], ks.Ensemble([1, 3])), [0.5, 1.5])


def test_short_and_missing_lists_end_in_missing_members():
    lists = pd.Series([[1, 3, 5], [1, 3], None])
    same(CRPS([3, 2, 2], lists, nan_policy="omit"), [4 / 9, 0.5, np.nan])
    with pytest.raises(ValueError, match="ragged"):
        CRPS([1, 2], pd.Series([[1, 3], 2]))


LONG = pd.DataFrame(
    {"day": [1, 1, 2, 2], "name": list("abab"), "y": [2, 2, 0, 0], "x": [1, 3, 1, 3]}
)


@pytest.mark.parametrize(
    ("obs", "forecast", "cure"),
    [
        (Y, Y, "Point.*from_table"),
        (OBS, OBS, "Point"),
        (1, 2, "Point"),
        (LONG.y, LONG.x, "Point.*from_table"),
        (LONG.y, LONG, "'name'.*from_table"),
        (LONG.groupby("day").y.first(), LONG.set_index(["day", "name"]).x, "from_table"),
        (LONG.groupby("day").y.first(), LONG.set_index("day")[["x"]], "from_table"),
        (Y[:, 0], [1, 2, 3], r"Ensemble\(forecast\)"),
        (ks.Point(Y), X, "swapped"),
    ],
)
def test_advice_leads_to_the_right_score(obs, forecast, cure):
    with pytest.raises((TypeError, ValueError), match=cure) as caught:
        CRPS(obs, forecast)
    assert "expand_dims" not in str(caught.value)


@pytest.mark.parametrize(
    "bad",
    [
        X[1:],
        Y,
        X.astype(complex),
        X + np.inf,
        da.from_array(X + np.inf),
        stats.norm(0, -1),
        stats.gamma,
        "rain",
    ],
    ids=range(8),
)
def test_compare_names_the_forecast_at_fault(bad):
    with pytest.raises((TypeError, ValueError)) as caught:
        ks.compare(Y, {"a": X, "b": X, "third": bad, "d": X, "e": X}, CRPS)
    assert "'third'" in str(caught.value)


ORDER = [0, 4, 1, 5, 2, 6, 3, 7]
DIFFERENCES = np.array([1, 1, 1, 1, 5, 5, 5, 5.0])[ORDER]
DATES = pd.date_range("2020-09-27", periods=8)


def p_values(labels):
    series = pd.Series(DIFFERENCES, pd.Index(labels, name="when")[ORDER])
    for a in (series, xr.DataArray(DIFFERENCES, {"when": np.asarray(series.index)})):
        yield lambda a=a: ks.diebold_mariano(a, 0 * a, 2).pvalue
        yield lambda a=a: ks.compare(0 * a, [ks.Point(0), ks.Point(a)], CRPS, horizon=2).pvalue[
            0, 1
        ]


@pytest.mark.parametrize(
    "labels",
    [
        DATES,
        DATES.date,
        DATES - DATES[0],
        *(DATES.strftime(f) for f in ("%Y-%m-%d", "%Y-%m-%dT06:00Z", "%d.%m.%Y", "%m/%d/%Y")),
        [f"2020-{day.month}-{day.day}" for day in DATES],
        *(DATES.strftime(f) for f in ("%Y-%m-%d_%H:%M:%S", "%G-W%V-%u", "%Y/%m/%d", "%Y%m%d")),
        [f"{year}/{year + 1}" for year in range(2000, 2008)],
        pd.Categorical(DATES.strftime("%Y-%m-%d")),
        pd.period_range("2020-08", periods=8, freq="M").astype(str),
        pd.period_range("2020-08", periods=8, freq="Q").astype(str),
    ],
    ids=lambda labels: str(labels[0]),
)
def test_times_are_put_in_order_however_they_are_spelt(labels):
    # In order, γ₀ = 4 and γ₁ = 5/2, so t = 3·√(42/8)/√6.5 with 7 degrees of freedom.
    expected = 2 * stats.t.sf(3 * np.sqrt(42 / 8 / 6.5), 7)
    assert round(expected, 4) == 0.0308
    for call in p_values(labels):
        same(call(), expected)


@pytest.mark.parametrize(
    "labels",
    [
        range(2000, 2008),
        [str(year) for year in range(2000, 2008)],
        [f"0{day}/02/2020" for day in range(1, 9)],
    ],
)
def test_times_whose_order_is_not_known_warn_where_it_matters(labels):
    for call in p_values(labels):
        assert round(once(call, "order"), 6) == 0.000026
    series = pd.Series(DIFFERENCES, pd.Index(labels, name="when")[ORDER])
    ks.diebold_mariano(series, 0 * series)


def test_numbers_in_order_or_with_no_name_are_silent():
    for index in (
        pd.Index(ORDER),
        pd.Index(range(8), name="year"),
        pd.Index(range(8), name="year")[::-1],
    ):
        ks.diebold_mariano(pd.Series(DIFFERENCES, index), pd.Series(0, index), 2)


FIELD_Y, FIELD_X = RNG.normal(size=(3, 3, 3)), RNG.normal(size=(3, 3, 3, 3, 3))  # n, c, m, i, j


@pytest.mark.parametrize("order", ["ncmij", "jminc", "cimnj", "ijnmc"])
@pytest.mark.parametrize("kind", ["plain", "lazy", "named"])
def test_several_axes_join_with_the_last_fastest(order, kind):
    t, h, weights = RNG.normal(size=(3, 3)), RNG.random((9, 9)), RNG.random((3, 3, 3))

    def held(array, axes):
        own = [name for name in order if name in axes]
        array = array.transpose([axes.index(name) for name in own])
        if kind == "named":
            return xr.DataArray(array, dims=own).chunk(2)
        return da.from_array(array, 2) if kind == "lazy" else array

    def score(t):
        return ks.ThresholdWeighted(ks.Variogram(1, h), ks.Clip(t))

    options = {"member_dim": ("c", "m"), "variable_dim": ("i", "j")}
    if kind != "named":
        options = {k.replace("dim", "axis"): tuple(map(order.index, v)) for k, v in options.items()}
    data = held(FIELD_Y, "nij"), held(FIELD_X, "ncmij")
    flat = FIELD_Y.reshape(3, 9), FIELD_X.reshape(3, 9, 9)
    for axes, own, joined in (
        ("ncm", weights, weights.reshape(3, 9)),
        ("cm", weights[0], weights[0].ravel()),
    ):
        expected = score(t.ravel())(*flat, member_weights=joined)
        same(score(held(t, "ij"))(*data, member_weights=held(own, axes), **options), expected)
    same(score(t.ravel())(*data, member_weights=joined, **options), expected)
    counts = ks.rank_histogram(*data, "average", 0, **options).counts
    same(counts, ks.rank_histogram(*flat, "average", 0).counts)


def test_several_axes_in_post_processing_and_direct_calls():
    raw = FORECAST[..., :4]
    split = xr.DataArray(raw.values.reshape(60, 2, 2, 2), OBS.coords, [*OBS.dims, "chain", "draw"])
    margins = EMOS.fit(OBS, raw).predict(raw)
    coupled = pp.ensemble_copula_coupling(margins, raw, rng=0)
    for obs, x, options in (
        (OBS, split, {"member_dim": ("chain", "draw")}),
        (Y, split.values, {"member_axis": (2, 3)}),
    ):
        own = EMOS.fit(obs, x, **options).predict(x)
        same(own.mean(), margins.mean())
        same(pp.ensemble_copula_coupling(own, x, rng=0, **options), coupled.values.reshape(x.shape))
    t = np.arange(3.0)[:, None]
    same(ks.Clip(t)(FIELD_Y, variable_axis=(2, 1)), np.maximum(FIELD_Y, t))
    same(ks.Energy()(FIELD_Y, 0, variable_axis=(0, 2)), np.sqrt((FIELD_Y**2).sum(axis=(0, 2))))


def test_a_tuple_that_names_a_dimension_keeps_that_meaning():
    forecast = FORECAST.rename({"member": ("a", "b")})
    same(CRPS(OBS, forecast, member_dim=("a", "b")), CRPS(Y, X))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"member_axis": ()}, "empty"),
        ({"member_axis": (1, -4)}, "twice"),
        ({"member_axis": (1, 9)}, "out of range"),
        ({"member_axis": (1, 2), "variable_axis": (2, 3)}, "same axis"),
        ({"member_axis": (1, 2), "variable_axis": (3, 4), "member_weights": [1, 2, 3]}, "member"),
    ],
)
def test_bad_axes(options, message):
    with pytest.raises(ValueError, match=message):
        ks.EnergyScore()(FIELD_Y, FIELD_X, **options)


def test_times_that_are_not_a_plain_index():
    def p(index):
        series = pd.Series(DIFFERENCES, index[ORDER])
        return round(ks.diebold_mariano(series, 0 * series, 2).pvalue, 4)

    assert p(pd.MultiIndex.from_arrays([DATES])) == 0.0308
    assert p(pd.interval_range(DATES[0], periods=8)) == 0.0308
    assert p(pd.CategoricalIndex(list("zyxwvuts"), list("zyxwvuts"), ordered=True)) == 0.0308
    once(lambda: p(pd.MultiIndex.from_arrays([DATES, range(8)])), "sort_index")
    cases = xr.DataArray(DIFFERENCES, {"time": ("case", DATES[ORDER])}, "case")
    assert round(ks.diebold_mariano(cases, 0 * cases, 2).pvalue, 4) == 0.0308
    monthly = OBS.rename(time="init").assign_coords(station=["2020-01", "2020-02"])
    assert ks.diebold_mariano(monthly, 0 * monthly).pvalue.dims == ("station",)


def test_a_result_keeps_every_kind_of_index():
    stacked = [array.stack(case=["time", "station"]) for array in (OBS, FORECAST)]
    same(CRPS(stacked[0].to_series(), stacked[1]).unstack(), CRPS(Y, X))
    named = FORECAST.assign_coords(name=("station", ["x", "y"])).set_xindex("name")
    same(CRPS(OBS[:, ::-1], named).sel(name="x"), CRPS(Y, X)[:, 0])
    model = EMOS.fit(OBS.drop_indexes("station"), FORECAST.drop_indexes("station"))
    same(model.predict(FORECAST[:, ::-1]).mean(), EMOS.fit(Y, X).predict(X).mean()[:, ::-1])


def test_labels_that_differ_by_float32_are_one():
    obs = OBS.assign_coords(station=np.float32([0.1, 0.2]))
    same(CRPS(obs, FORECAST.assign_coords(station=[0.1, 0.2])[:, ::-1]), CRPS(Y, X))


def test_what_the_first_release_took():
    assert EMOS.fit(OBS[:, 0], FORECAST[:, 0].T, member_axis=0).predict(X[:, 0].T).mean().shape == (
        60,
    )
    same(CRPS(OBS.convert_calendar("standard", use_cftime=True), FORECAST), CRPS(Y, X))
    assert isinstance(CRPS(Y, FORECAST.chunk().variable), np.ndarray)
    same(CRPS(OBS, stats.norm(), variable_dim=[]), CRPS(Y, stats.norm()))
    frame = pd.DataFrame({"b": [1, 2], "a": [1, 2]})
    same(
        ks.rank_histogram(pd.Series({"a": 0, "b": 9}), frame, lambda z: z[..., 0]).counts, [0, 0, 1]
    )
    weights = xr.DataArray(np.arange(60.0), dims="time")
    result = once(lambda: ks.diebold_mariano(OBS, 0 * OBS[::-1], case_weights=weights), "ambiguous")
    same(result.mean_difference, np.average(Y, 0, weights))

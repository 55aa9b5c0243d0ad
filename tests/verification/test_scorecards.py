import collections
import pickle

import dask
import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import kernscore as ks
from kernscore.verification._inference import grouped_means

SCORES = {"crps": ks.CRPS(), "tw": ks.ThresholdWeighted(ks.CRPS(), weight=ks.Above(-1))}
FIELDS = ("mean", "standard_error", "skill", "skill_standard_error", "statistic", "pvalue")
COORDS = {
    "time": pd.date_range("2020", periods=24),
    "lead": ("lead", [3, 1, 2], {"units": "days"}),
    "lat": [50.0, 40, 30, 20],
}


def field(seed, members=None):
    dims, shape = [*COORDS], (24, 3, 4)
    if members:
        dims, shape = [*dims, "member"], (*shape, members)
    return xr.DataArray(np.random.default_rng(seed).normal(size=shape), COORDS, dims)


OBS = field(0).where(field(9) < 1.5)
FORECASTS = {"old": field(1, 3) + 1, "new": field(2, 4).where(field(8) < 1.5)}
AREA = np.cos(np.deg2rad(OBS.lat))


def assert_is_comparison(card, at, comparison):
    for name in FIELDS:
        assert_allclose(getattr(card, name)[:, :, *at], getattr(comparison, name), 1e-9, 1e-12)
    for name in ("cases", "omitted", "events"):
        assert_allclose(getattr(card, name)[:, 0, *at], getattr(comparison, name))


def assert_same(card, other):
    pd.testing.assert_frame_equal(card.to_pandas(), other.to_pandas(), rtol=1e-9)


@pytest.mark.parametrize(
    "options",
    [{}, {"horizon": 3, "case_weights": AREA}, {"horizon": "auto"}, {"time_axis": None}],
    ids=list,
)
def test_each_group_is_a_comparison(options):
    card = ks.scorecard(OBS, FORECASTS, SCORES, by="lead", **options)
    for at, lead in enumerate([3, 1, 2]):
        forecasts = {name: x.sel(lead=lead) for name, x in FORECASTS.items()}
        assert_is_comparison(
            card, [at], ks.compare(OBS.sel(lead=lead), forecasts, SCORES, **options)
        )


def test_the_dataset_and_a_map():
    card = ks.scorecard(OBS, FORECASTS, SCORES, by=("lat", "lead"), reference="new")
    data = card.to_xarray()
    assert set(data) == {"mean", "standard_error", "skill", "pvalue", "qvalue", "cases"}
    assert {each.dims for each in data.values()} == {("score", "forecast", "lat", "lead")}
    assert data.lead.attrs == {"units": "days"}
    old, new = (ks.CRPS()(OBS, x) for x in FORECASTS.values())
    test = ks.diebold_mariano(old, new, nan_policy="omit")
    found = data.sel(score="crps", forecast="old", drop=True)
    xr.testing.assert_allclose(found.pvalue, test.pvalue.T)
    xr.testing.assert_allclose(found["mean"], old.where(new.notnull()).mean("time").T)
    assert_same(pickle.loads(pickle.dumps(card)), card)


def test_plain_arrays_go_by_position():
    forecasts = {name: x.to_numpy() for name, x in FORECASTS.items()}
    card = ks.scorecard(OBS.to_numpy(), forecasts, SCORES, by=-2)
    assert_allclose(card.pvalue, ks.scorecard(OBS, FORECASTS, SCORES, by="lead").pvalue)
    assert card.to_xarray().pvalue.dims == ("score", "forecast", "dim_1")
    with pytest.raises(ValueError, match="time_axis takes that for time"):
        ks.scorecard(OBS.to_numpy(), forecasts, SCORES, by=0)


@pytest.mark.parametrize(
    ("by", "options"),
    [
        (["lead"], {"time_dim": "time", "horizon": 2}),
        (["lead"], {"time_axis": None}),
        (["lat", "lead"], {"horizon": "auto"}),  # where each group has every date once
    ],
)
def test_levels_of_an_index(by, options):
    obs = OBS.to_series().sample(frac=1, random_state=0)
    forecasts = {name: x.to_series().unstack("member") for name, x in FORECASTS.items()}
    expected = ks.scorecard(OBS, FORECASTS, SCORES, by=by, **options).to_xarray().sortby(by)
    xr.testing.assert_allclose(
        ks.scorecard(obs, forecasts, SCORES, by=by, **options).to_xarray(), expected
    )


def test_coordinates_along_time_and_over_a_grid():
    half, region = ("time", np.arange(24) % 2), (OBS.lat > 35) & (OBS.lead > 1)
    obs = OBS.assign_coords(half=half, region=region)
    card = ks.scorecard(obs, FORECASTS, "crps", by=["half", "region"], horizon=2)
    odd = {name: x[1::2] for name, x in FORECASTS.items()}
    expected = ks.compare(OBS[1::2], odd, "crps", case_weights=region, horizon=2)
    assert_is_comparison(card, [1, 1], expected)


def test_each_variable_of_a_dataset():
    obs = xr.Dataset({"t": OBS, "u": -OBS.isel(lat=0, drop=True)})
    forecasts = {
        k: xr.Dataset({"u": x.isel(lat=0, drop=True), "t": x}) for k, x in FORECASTS.items()
    }
    scores = {"tw": ks.get_score("twcrps", weight=ks.Above(xr.Dataset({"t": -1.0, "u": -2.0})))}
    data = ks.scorecard(obs, forecasts, scores, by="lead").to_xarray()
    assert data["mean"].dims == ("score", "forecast", "variable", "lead")
    for name, t in ("t", -1), ("u", -2):
        own = {k: x[name] for k, x in forecasts.items()}
        alone = ks.scorecard(obs[name], own, ks.get_score("twcrps", weight=ks.Above(t)), by="lead")
        assert_allclose(data.pvalue.sel(variable=name), alone.pvalue)
    turned = ks.scorecard(obs, forecasts, scores, by=["lead", "variable"]).to_xarray()
    xr.testing.assert_equal(turned, data.transpose(..., "lead", "variable"))
    assert ks.scorecard(obs, forecasts, scores, by=()).mean.shape == (1, 2, 2)
    with pytest.raises(ValueError, match=r"by='lat' is not known.*the variable 'u'"):
        ks.scorecard(obs, forecasts, scores, by="lat")


def test_qvalues_leave_out_the_reference_and_the_groups_that_lack_it():
    wave = np.array([1, -1, 1, -1.0])[:, None]
    shifts = scipy.stats.t.isf([0.01, 0.02, 0.4, 0.4], 3) * scipy.stats.sem(wave)
    reference = np.full((4, 4), [10, 10, np.nan, np.nan])
    forecasts = {"ref": ks.Point(reference), "b": ks.Point(10 + wave + shifts)}
    card = ks.scorecard(np.zeros((4, 4)), forecasts, "crps", by=1)
    assert_allclose(card.pvalue[0, 1], [0.02, 0.04, np.nan, np.nan])
    assert_allclose(card.qvalue[0], [[np.nan] * 4, [0.04, 0.04, np.nan, np.nan]])
    assert_allclose(card.mean[0, 1], 10 + shifts)
    assert_array_equal(card.cases[0], [[4, 4, 0, 0], [4, 4, 4, 4]])
    assert np.isnan(card.skill[..., 2:]).all()
    assert card.untested == 2


def test_an_absent_forecast_costs_the_others_nothing():
    forecasts = {"short": field(3, 2).where(OBS.lead < 3)} | FORECASTS
    card = ks.scorecard(OBS, forecasts, SCORES, by="lead", reference="old")
    without = ks.scorecard(OBS, FORECASTS, SCORES, by="lead")
    for name in (*FIELDS, "cases", "events"):
        assert_allclose(getattr(card, name)[:, 1:], getattr(without, name))
    assert np.isnan(card.mean[:, 0, 0]).all()
    assert not card.cases[:, 0, 0].any()


def test_groups_with_too_few_cases_do_not_stop_the_card():
    obs = field(0).where(OBS.time.dt.day <= xr.DataArray([0, 2, 24], dims="lead"))
    card = ks.scorecard(obs, FORECASTS, "crps", by="lead", horizon=3)
    assert_array_equal(np.isnan([card.mean[0, 1], card.pvalue[0, 1]]), [[1, 0, 0], [1, 1, 0]])
    assert "2 of 3 comparisons have no test" in str(card)
    assert ks.scorecard(obs, FORECASTS, "crps", by="lead", horizon=30).untested == 3
    zigzag = {"a": ks.Point(np.ones((8, 1))), "b": ks.Point([[0], [3]] * 4)}
    assert ks.scorecard(np.zeros((8, 1)), zigzag, "crps", by=1, horizon=2, variance="acf").untested


def test_one_warning_for_the_whole_card():
    rare = {"rare": ks.Brier(ks.Above(xr.DataArray([0, 0, 3], dims="lead")))}
    with pytest.warns(ks.InferenceWarning, match="rare in 1 of 3 groups") as caught:
        ks.scorecard(OBS, FORECASTS, rare, by="lead")
    assert len(caught) == 1


def test_labels_stay_text_and_long_cards_are_cut():
    obs = OBS.assign_coords(site=("lat", ["<i>", "b", "c", "d"])).rename(site="<u>")
    forecasts = {"<a>": FORECASTS["old"], "new": FORECASTS["new"]}
    page = ks.scorecard(obs, forecasts, {"<s>": "crps"}, by="<u>")._repr_html_()
    for tag in "iuas":
        assert f"<{tag}>" not in page
        assert f"&lt;{tag}&gt;" in page
    assert "And 32 more rows" in str(ks.scorecard(OBS, forecasts, "crps", by=["time", "lead"]))


@pytest.mark.parametrize(
    ("by", "message"),
    [("member", "labelled by"), (0, "by=0 is not known"), (["lead", "lead"], "twice")],
)
def test_bad_groups(by, message):
    with pytest.raises(ValueError, match=message):
        ks.scorecard(OBS, FORECASTS, "crps", by=by)


READS = collections.Counter()


def _read(block, tag, block_id=None):
    READS[tag, block_id] += 1
    return block


def lazy(array, tag, **chunks):
    data = array.chunk(chunks).data
    return array.copy(data=data.map_blocks(_read, tag, meta=data._meta))


# One forecast is missing from whole chunks of a group, and another from the whole group.
PATCHY = FORECASTS | {"late": field(3, 2).where((OBS.time.dt.day > 10) & (OBS.lead < 3))}


@pytest.mark.parametrize(
    ("by", "scheduler", "options"),
    [
        ("lead", "threads", {"horizon": "auto", "case_weights": AREA.chunk(2)}),
        (["lat", "lead"], "sync", {"horizon": 2}),
        ("lead", lambda *a, **k: dask.get(*a, **k), {"time_axis": None}),
    ],
)
@pytest.mark.filterwarnings("ignore::kernscore.InferenceWarning")
def test_lazy_data_are_read_once_and_give_the_same(by, scheduler, options, monkeypatch):
    expected = ks.scorecard(OBS, PATCHY, SCORES, by=by, **options)
    monkeypatch.setattr(grouped_means, "_BYTES_IN_MEMORY", 1000)
    monkeypatch.setattr(grouped_means, "_TILE_VALUES", 50)
    READS.clear()
    forecasts = {name: lazy(x, name, time=10, lat=3) for name, x in PATCHY.items()}
    with dask.config.set(scheduler=scheduler):
        card = ks.scorecard(lazy(OBS, "obs", time=12), forecasts, SCORES, by=by, **options)
    assert_same(card, expected)
    assert card.notes == expected.notes
    assert (len(READS), set(READS.values())) == (20, {1})


def test_groups_of_very_different_lengths_and_a_group_for_each_date():
    rows = [(0, t) for t in range(50)] + [(g, t) for g in range(1, 9) for t in (g, 20)]
    index = pd.MultiIndex.from_tuples(rows, names=["site", "date"])
    a, b = (pd.Series(each, index) for each in np.random.default_rng(0).random((2, len(rows))))
    data = 0 * a, [ks.Point(a), ks.Point(b)], "crps"
    expected = [scipy.stats.ttest_rel(a[site], b[site]).pvalue for site in range(9)]
    assert_allclose(ks.scorecard(*data, by="site").pvalue[0, 1], expected)
    assert ks.scorecard(*data, by="date").cases[0, 0, 20] == 9
    with pytest.raises(TypeError, match="by takes names"):
        ks.scorecard(*data, by=a)

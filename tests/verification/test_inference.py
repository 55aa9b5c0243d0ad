"""horizon="auto", time in an index, events, and the warnings about each."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import kernscore as ks

FILTERS = {"independent": ([1], [1]), "overlap": ([1, 1, 1], [1]), "AR": ([1], [1, -0.6])}


def noise(kind, *shape, seed=0):
    """Series along the first axis, whose long-run variance is 1."""
    b, a = FILTERS[kind]
    white = np.random.default_rng(seed).normal(size=(shape[0] + 30, *shape[1:]))
    return lfilter(b, a, white, axis=0)[30:] * sum(a) / sum(b)


def dm(d, *args, **options):
    return ks.diebold_mariano(d, 0 * d, *args, **options)


def warns(function, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*args, **options)
    return any(warning.category is ks.InferenceWarning for warning in caught)


@pytest.mark.parametrize(("n", "cosines"), [(2, 1), (11, 1), (12, 2), (500, 25), (1000, 40)])
def test_auto_is_the_literal_cosine_estimator(n, cosines):
    d = noise("AR", n) + 0.1
    waves = np.cos(np.pi * np.arange(1, cosines + 1)[:, None] * (np.arange(n) + 0.5) / n)
    error = np.sqrt(np.mean((np.sqrt(2 / n) * waves @ d) ** 2) / n)
    pvalue = 2 * scipy.stats.t.sf(abs(d.mean()) / error, cosines)
    result = dm(d, "auto")
    assert_allclose([result.standard_error, result.pvalue, result.df], [error, pvalue, cosines])
    table = ks.compare_scores({"none": 0 * d, "d": d}, horizon="auto")
    assert_allclose([table.standard_error[0, 1], table.pvalue[0, 1]], [error, pvalue])
    gappy = np.insert(d, [0, 1, 1], np.nan)
    assert_allclose(dm(gappy, "auto", nan_policy="omit").pvalue, pvalue)


@pytest.mark.parametrize("kind", FILTERS)
def test_auto_has_its_size_and_power(kind):
    d = noise(kind, 500, 6000)
    assert 0.04 <= np.mean(dm(d, "auto").pvalue < 0.05) <= 0.065
    assert np.mean(dm(d[:, :1500] + 3 / np.sqrt(500), "auto").pvalue < 0.05) >= 0.75


@pytest.mark.parametrize("weights", [0.97 ** np.arange(500), np.arange(500) // 60 == 3])
def test_auto_keeps_its_size_when_the_weight_lies_in_a_short_stretch(weights):
    result = dm(noise("independent", 500, 3000), "auto", case_weights=weights[:, None])
    assert 0.035 <= np.mean(result.pvalue < 0.05) <= 0.065


def test_auto_on_degenerate_series():
    assert dm(np.zeros(50), "auto").pvalue == 1
    assert dm(np.full(50, 0.1), "auto").statistic == np.inf
    assert_allclose(dm(1e-200 * noise("AR", 50), "auto").pvalue, dm(noise("AR", 50), "auto").pvalue)
    with pytest.raises(ValueError, match="variance='acf'"):
        dm(np.ones(9), "auto", "acf")
    with pytest.raises(ValueError, match='must be "auto"'):
        dm(np.ones(9), "Auto")


@pytest.mark.parametrize("kind", ["overlap", "AR"])
def test_dependence_beyond_the_horizon_warns_once(kind):
    d = noise(kind, 500)
    with pytest.warns(ks.InferenceWarning, match='horizon=1 allows.*horizon="auto"') as caught:
        result = ks.compare_scores({"a": 0 * d, "b": d, "c": -d})
    assert [warning.filename for warning in caught] == [__file__]
    assert "more dependent" in str(result)
    assert warns(dm, d, 2)
    assert warns(ks.compare_scores, {"alone": d})
    assert not warns(dm, d, 12)
    assert not warns(ks.compare_scores, {"a": 0 * d, "b": d}, time_axis=None)
    shuffled = pd.Series(d, pd.date_range("2020", periods=500)).sample(frac=1, random_state=0)
    assert warns(dm, shuffled)


@pytest.mark.parametrize("share", [1, 0.05, 0.005])
def test_false_alarms_are_rare(share):
    rng = np.random.default_rng(1)
    d = rng.exponential(size=(150, 500)) * (rng.random((150, 500)) < share)
    assert sum(warns(dm, each) for each in d) <= 3
    assert not warns(dm, d, axis=1)


def test_an_overlap_within_the_horizon_is_no_alarm():
    assert sum(warns(dm, each, 3) for each in noise("overlap", 500, 150).T) <= 3


RNG = np.random.default_rng(2)
Y, X = RNG.normal(size=(200, 3)), RNG.normal(size=(200, 3, 4))
HIGH, LOW = ks.Above(1), ks.Below(-1)


def tw(weight, base=None):
    return ks.ThresholdWeighted(base or ks.CRPS(), weight=weight)


@pytest.mark.parametrize(
    ("score", "seen"),
    [
        (ks.CRPS(), np.isfinite(Y)),
        (tw(HIGH), Y >= 1),
        (tw(ks.Above([0, 1, 2])), np.greater_equal(Y, [0, 1, 2])),
        (tw(ks.GaussianCDF(1, 2)), scipy.stats.norm(1, 2).cdf(Y)),
        (ks.CRPS() + tw(ks.Above(9)), np.isfinite(Y)),
        (ks.Brier(~HIGH), Y < 1),
        (ks.VerticallyRescaled(ks.CRPS(), HIGH) + ks.Brier(HIGH), Y >= 1),
        (tw(HIGH) + tw(LOW) + tw(ks.Above(9)), abs(Y) >= 1),
        (ks.VerticallyRescaled(tw(HIGH), ks.Below(2)), (Y >= 1) & (Y <= 2)),
        (tw(HIGH) @ ks.Total(), Y.sum(axis=1) >= 1),
        (ks.Marginal(tw(HIGH)), (Y >= 1).any(axis=1)),
    ],
    ids=lambda value: str(value)[:40] if isinstance(value, ks.Score) else "",
)
def test_events(score, seen):
    result = ks.compare(Y, [X, X + 1], {"s": score}, member_axis=-1, horizon="auto")
    assert_allclose(result.events, [seen.sum()])
    assert ("Events seen" in str(result)) == (not seen.all() or seen.dtype != bool)


def test_events_are_counted_in_the_cases_used_and_fewer_than_ten_warn():
    y = np.arange(100.0)
    forecasts = {"a": ks.Point(y + np.sin(y**2)), "b": ks.Point(np.where(y == 99, np.nan, y))}
    result = ks.compare(y, forecasts, {"tw": tw(ks.Above(89))}, time_axis=None)
    assert "Events seen: 10 by tw." in result._repr_html_()
    assert result.to_pandas()["events"].tolist() == [10, 10]
    for score, said in (tw(ks.Above(90)), r"s \(9\)"), (ks.Brier(ks.Above(3)), "absence"):
        with pytest.warns(ks.InferenceWarning, match=f"Fewer than 10 events.*{said}"):
            ks.compare(y, forecasts, {"s": score}, time_axis=None)


@pytest.fixture
def panel():
    """Differences on 30 days at 4 stations, and the same in shuffled rows."""
    wide = noise("independent", 30, 1) + 0.3 * noise("independent", 30, 4, seed=1)
    levels = pd.date_range("2020", periods=30, name="day"), pd.Index([*"abcd"], name="station")
    long = pd.Series(wide.ravel(), pd.MultiIndex.from_product(levels))
    return wide, long.sample(frac=1, random_state=0)


FORMS = {
    "a level": lambda s: s,
    "an index": lambda s: s.droplevel("station"),
    "text": lambda s: s.rename(lambda day: day.strftime("%Y-%m-%d"), level="day"),
    "stacked": lambda s: s.to_xarray().stack(case=["station", "day"]),
    "a dimension": lambda s: xr.DataArray(s.droplevel("station")),
    "a coordinate": lambda s: xr.DataArray(
        s.to_numpy(), {"day": ("row", s.index.droplevel(1))}, "row"
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("horizon", [1, 3, "auto"])
def test_rows_of_one_date_are_one_step(panel, form, horizon):
    wide, d = panel[0], FORMS[form](panel[1])
    expected = dm(wide.mean(axis=1), horizon)
    result = ks.compare_scores({"none": 0 * d, "d": d}, time_dim="day", horizon=horizon)
    assert_allclose([result.pvalue[0, 1], result.df[0]], [expected.pvalue, expected.df])
    assert "30 time steps, of 4 cases each" in result.method
    assert_allclose(dm(d, horizon, dim="day").pvalue, expected.pvalue)


@pytest.mark.parametrize("form", FORMS)
def test_repeated_dates_keep_their_numbers_and_warn(panel, form):
    d = FORMS[form](panel[1])
    with pytest.warns(ks.InferenceWarning, match="time_dim='day'"):
        result = ks.compare_scores({"none": 0 * d, "d": d})
    assert_allclose(result.pvalue[0, 1], scipy.stats.ttest_1samp(panel[1], 0).pvalue)
    assert not warns(ks.compare_scores, {"none": 0 * d, "d": d}, time_axis=None)


def test_steps_of_unequal_size_and_numbered_times(panel):
    d = panel[1].iloc[:70]
    days = d.groupby("day")
    expected = dm(days.mean(), 2, case_weights=days.size())
    assert_allclose(dm(d, 2, dim="day").pvalue, expected.pvalue)
    assert_allclose(
        dm(d.rename(lambda day: day.day, level=0), 2, dim="day").pvalue, expected.pvalue
    )
    with pytest.raises(ValueError, match=r"dim='time' is not known.*'day', 'station'"):
        dm(d, dim="time")
    with pytest.raises(ValueError, match="missing label"):
        dm(pd.Series([1.0, 2], pd.DatetimeIndex(["2020", None], name="day")), dim="day")


@pytest.mark.parametrize("label", ["{}".format, "week {}".format, int])
def test_labels_that_are_no_dates_keep_their_order(label):
    d = noise("AR", 30)
    rows = pd.Series(d, pd.Index(map(label, range(30)), name="t"))
    rows = rows if label(0) == "week 0" else rows.sample(frac=1, random_state=0)
    for each in rows, pd.concat({"a": rows, "b": rows}):
        assert_allclose(dm(each, 3, dim="t").pvalue, dm(d, 3).pvalue)


def test_dates_in_a_later_level_or_one_without_a_name(panel):
    rows = panel[1].xs("a", level=1, drop_level=False).swaplevel()
    assert_allclose(dm(rows, "auto").pvalue, dm(panel[0][:, 0], "auto").pvalue)
    with pytest.warns(ks.MismatchWarning, match="not in order of 'day'"):
        assert_allclose(dm(rows, 3).pvalue, dm(rows.to_numpy(), 3).pvalue)
    nameless = panel[1].swaplevel().rename_axis([None, None])
    with pytest.warns(ks.InferenceWarning, match=" dim='level_1'"):
        dm(nameless)
    assert dm(nameless, dim="level_1").df == 29


def test_compare_scores_is_compare():
    forecasts = {"a": X, "b": X + 1}
    options = {"reference": "b", "case_weights": [1, 2, 3], "horizon": 2}
    expected = ks.compare(Y, forecasts, "crps", **options).to_pandas()
    scores = {name: ks.CRPS()(Y, x) for name, x in forecasts.items()}
    found = ks.compare_scores(scores, name="crps", **options).to_pandas()
    assert found.pop("events").isna().all()
    pd.testing.assert_frame_equal(found, expected.drop(columns="events"))
    frame = pd.DataFrame({"a": [1, np.nan, 3], "b": [2, 9, 6]})
    assert_array_equal(ks.compare_scores(frame).mean, [[2, 4]])
    with pytest.raises(ValueError, match=r"scores\['b'\] \(3,\)"):
        ks.compare_scores({"a": [1, 2], "b": [1, 2, 3]})
    with pytest.raises(TypeError, match="must be a dict"):
        ks.compare_scores([[1, 2], [3, 4]])

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import kernscore as ks
from kernscore.postprocessing import CensoredShiftedGamma
from kernscore.verification import ImproperScoreWarning, compare, diebold_mariano


def with_scores(**errors):
    """Observations and one-member forecasts whose CRPS are these numbers."""
    forecasts = {name: np.array(error, float)[..., None] for name, error in errors.items()}
    return np.zeros(np.shape(next(iter(errors.values())))), forecasts


@pytest.fixture
def panel():
    """Forty days at six stations."""
    rng = np.random.default_rng(0)
    forecasts = {"a": rng.normal(1, size=(40, 6, 5)), "b": rng.normal(size=(40, 6, 9))}
    return rng.normal(size=(40, 6)), forecasts


def test_by_hand():
    a, b = [3, 5, 4, 6, 7], [2, 3, 4, 3, 3]
    result = compare(*with_scores(a=a, b=b), "crps")
    assert_allclose(result.mean, [[5, 3]])
    assert_allclose(result.standard_error, np.sqrt([[0.5, 0.1]]))
    assert_allclose(result.skill, [[0, 0.4]])
    assert_allclose(result.statistic, [[0, -np.sqrt(8)]])
    assert_allclose(result.pvalue, [[1, scipy.stats.ttest_rel(a, b).pvalue]])
    assert result.best == {"crps": ("b",)}
    assert str(result).splitlines()[:4] == [
        "       a             b",
        "-" * 36,
        "crps   5.00 (0.71)   3.00 (0.32) *",
        "                     +40.0%, p=0.047",
    ]
    assert_allclose(compare(*with_scores(a=a, b=b), "crps", reference="b").skill, [[-2 / 3, 0]])


def test_skill_has_the_spread_that_its_standard_error_says():
    rng = np.random.default_rng(1)
    a = rng.gamma(2, size=(2000, 400))
    b = 0.5 * a + rng.gamma(1, 0.3, size=a.shape)
    errors = [
        compare(*with_scores(a=a[i], b=b[i]), "crps").skill_standard_error[0, 1] for i in range(20)
    ]
    assert np.mean(errors) == pytest.approx(np.std(b.mean(1) / a.mean(1)), rel=0.07)


def test_case_weights():
    assert compare(*with_scores(a=[1, 1]), "crps", case_weights=[1, 3]).mean == 1
    result = compare(*with_scores(a=[1, 5, np.nan, 9]), "crps", case_weights=[1, 3, 8, 0])
    assert (result.mean, result.cases, result.omitted) == (4, 2, 1)


def test_every_forecast_loses_the_same_cases():
    result = compare(*with_scores(a=[1, np.nan, 3, 50], b=[2, 90, 4, np.nan]), "crps")
    assert_array_equal(result.mean, [[2, 3]])
    assert "2 cases; 2 missing or undefined" in str(result)


@pytest.mark.filterwarnings("ignore::kernscore.InferenceWarning")  # of so few events
def test_an_undefined_score_costs_its_own_row_alone():
    scores = {"all": ks.CRPS(), "ow": ks.OutcomeWeighted(ks.CRPS(), ks.Above(5))}
    with pytest.warns(ks.UndefinedScoreWarning):
        result = compare([6, 7, 8], {"a": [[1], [6], [6]], "b": [[6], [6], [6]]}, scores)
    assert_array_equal(result.omitted, [0, 1])
    assert_allclose(result.mean, [[8 / 3, 1], [1.5, 1.5]])
    assert result.best == {"all": ("b",), "ow": ("a", "b")}


def test_stations_of_one_day_are_one_piece_of_evidence(panel):
    obs, forecasts = panel
    weights = np.arange(1, 7)
    a, b = (np.average(ks.CRPS()(obs, x), 1, weights) for x in forecasts.values())
    result = compare(obs, forecasts, "crps", case_weights=weights, horizon=3)
    assert_allclose(result.mean, [[a.mean(), b.mean()]])
    assert result.pvalue[0, 1] == pytest.approx(diebold_mariano(b, a, 3).pvalue, rel=1e-9, abs=0)
    turned = {name: x.swapaxes(0, 1) for name, x in forecasts.items()}
    other = compare(obs.T, turned, "crps", case_weights=weights[:, None], horizon=3, time_axis=1)
    assert_allclose(other.pvalue, result.pvalue)

    independent = compare(obs, forecasts, "crps", time_axis=None)
    errors = [scipy.stats.sem(ks.CRPS()(obs, x), axis=None) for x in forecasts.values()]
    assert_allclose(independent.standard_error, [errors])


def test_forecasts_of_every_kind():
    forecasts = {"two": [[1, 3]], "weighted": [[3, 1]], "normal": scipy.stats.norm()}
    result = compare([0], forecasts, [ks.CRPS()], member_weights={"weighted": [1, 3]})
    assert_allclose(result.mean, [[1.5, 1.125, (np.sqrt(2) - 1) / np.sqrt(np.pi)]])
    assert result.scores == ("CRPS()",)
    assert np.isnan(result.pvalue).all()


def test_options_reach_every_score_and_scalars_are_inferred():
    result = compare([0], [[[1, 2, 4]]], ["crps", "es"], estimator="fair")
    assert_allclose(result.mean, [[4 / 3], [4 / 3]])
    assert compare([[0, 0]], [[[[3, 4]]]], "es").mean == 5


def test_labels_are_matched(panel):
    obs, forecasts = panel
    weights = np.arange(1.0, 7)
    coords = {"time": pd.date_range("2020-01-01", periods=40), "station": list("uvwxyz")}
    order = np.random.default_rng(1).permutation(40)
    y = xr.DataArray(obs, coords).isel(time=order).T
    xs = {k: xr.DataArray(x, coords, (*coords, "member")) for k, x in forecasts.items()}
    xs["b"] = xs["b"].isel(station=slice(None, None, -1)).chunk(member=4)
    w = xr.DataArray(weights, {"station": coords["station"]})[[3, 0, 1, 5, 4, 2]]
    for options in ({"horizon": 3}, {"time_axis": None}):
        expected = compare(obs, forecasts, "crps", case_weights=weights, **options).to_pandas()
        found = compare(y, xs, "crps", case_weights=w, **options).to_pandas()
        pd.testing.assert_frame_equal(found, expected)
    with pytest.raises(ValueError, match="label"):
        compare(y, xs, "crps", case_weights=w[1:])
    vectors = compare(y, xs, "es", variable_dim="station")
    assert_allclose(vectors.pvalue, compare(obs, forecasts, "es", member_axis=2).pvalue)

    frames = {name: pd.DataFrame(x[0]).iloc[::-1] for name, x in forecasts.items()}
    result = compare(pd.Series(obs[0]), frames, "crps", case_weights=pd.Series(weights).iloc[::-1])
    means = [np.average(ks.CRPS()(obs[0], x[0]), weights=weights) for x in forecasts.values()]
    assert_allclose(result.mean, [means])


def test_only_an_improper_score_warns(panel):
    naive = ks.NaivelyWeighted(ks.CRPS(), ks.Above(1))
    with pytest.warns(ImproperScoreWarning, match="'naive' is improper") as caught:
        result = compare(*panel, {"crps": "crps", "naive": naive})
    assert [warning.filename for warning in caught] == [__file__]
    assert result.improper == ("naive",)
    assert "naive (improper)" in str(result)
    with warnings.catch_warnings(action="error"):
        compare(*panel, [ks.get_score("twcrps", weight=ks.Above(np.arange(6)))])


@pytest.mark.filterwarnings("ignore::kernscore.InferenceWarning")  # of so few events
def test_degenerate_rows_still_print():
    assert "n/a" in str(compare(*with_scores(a=[0, 0], b=[1, 2]), "crps"))
    assert "e-200" in str(compare(*with_scores(a=[1e-200, 3e-200]), "crps"))
    nothing = compare(*with_scores(a=[np.nan, 1], b=[1, np.nan]), "crps")
    assert nothing.best == {"crps": ()}
    assert "0 cases; 2 missing" in str(nothing)
    forecasts = {"sure": [[0, 0], [0, 0]], "unsure": [[0, 2], [0, 2]]}
    infinite = compare([2, 0], forecasts, {"log": ks.BinaryLog(ks.Above(1))})
    assert_allclose(infinite.mean, [[np.inf, np.log(2)]])
    assert infinite.best == {"log": ("unsure",)}
    assert "inf" in str(infinite)


def test_html_escapes_names_and_pandas_keeps_their_order():
    result = compare(*with_scores(**{"<z>": [3, 5], "a&b": [1, 2]}), {"<s>": "crps"})
    page = result._repr_html_()
    assert "<z>" not in page
    assert "<s>" not in page
    assert "a&amp;b" in page
    assert page.count("<b>") == 1
    frame = result.to_pandas()
    assert list(frame.index) == [("<s>", "<z>"), ("<s>", "a&b")]
    assert frame.loc[("<s>", "a&b"), ["mean", "best", "cases"]].tolist() == [1.5, True, 2]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"forecasts": np.zeros((3, 2))}, TypeError, "dict"),
        ({"forecasts": {}}, ValueError, "empty"),
        ({"forecasts": {"short": np.zeros((2, 2))}}, ValueError, "forecast 'short'"),
        ({"scores": []}, ValueError, "empty"),
        ({"scores": ks.Energy()}, TypeError, "kernel"),
        ({"reference": "c"}, ValueError, "reference='c'"),
        ({"member_weights": {"c": [1]}}, ValueError, "member_weights"),
        ({"member_weights": [1]}, ValueError, "member_weights"),
        ({"horizon": 3}, ValueError, "more than 3"),
        ({"horizon": 2, "time_axis": None}, ValueError, "independent"),
        ({"time_axis": 1}, ValueError, "time_axis"),
    ],
)
def test_bad_arguments(options, error, message):
    obs, forecasts = with_scores(a=[1, 2, 3])
    with pytest.raises(error, match=message):
        compare(**{"obs": obs, "forecasts": forecasts, "scores": "crps"} | options)


def test_options_for_members_pass_a_distribution_by():
    forecasts = {"raw": [[1, 1], [3, 3]], "flat": scipy.stats.uniform(1.5, 1)}
    assert_allclose(compare([2, 2], forecasts, "crps", member_axis=0).mean, [[0.5, 1 / 12]])
    forecasts["raw"] = xr.DataArray(forecasts["raw"], dims=["number", "time"])
    result = compare(xr.DataArray([2, 2], dims="time"), forecasts, "crps", member_dim="number")
    assert_allclose(result.mean, [[0.5, 1 / 12]])


def test_a_distribution_whose_shape_is_a_parameter():
    # The CRPS of the unit exponential at 0 is 1/2.
    result = compare([0, 0], [CensoredShiftedGamma([1, 1], 1, 0)], ["crps", "es"])
    assert_allclose(result.mean, 0.5)


def test_scores_may_come_from_any_iterable():
    scores = (c * ks.CRPS() for c in (2, 3))
    assert_allclose(compare(*with_scores(a=[1, 3]), scores).mean, [[4], [6]])


@pytest.mark.filterwarnings("error")
def test_stacked_cases_and_an_index_of_variable_dims():
    obs = xr.DataArray(np.zeros((2, 2, 2)), {"time": [1, 2], "x": [5, 6], "v": [0, 1]})
    forecast = (obs + xr.DataArray([3, 4], dims="v")).expand_dims(member=1)
    obs, forecast = obs.stack(case=["time", "x"]), forecast.stack(case=["x", "time"])
    assert_allclose(compare(obs, [forecast], "es", variable_dim=pd.Index(["v"])).mean, 5)


def test_no_cases():
    result = compare(*with_scores(a=[]), "crps", case_weights=[])
    assert np.isnan(result.mean).all()
    assert "0 cases" in str(result)

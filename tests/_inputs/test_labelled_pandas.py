"""pandas input is matched by label, and gives a result on the observations' index."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

import kernscore as ks

RNG = np.random.default_rng(0)
Y, X, T, W = RNG.normal(size=4), RNG.normal(size=(4, 4)), RNG.normal(size=4), RNG.random((4, 4))
DAYS, MEMBERS = pd.date_range("2020-01-01", periods=4, name="day"), list("pqrs")
OBS, FORECAST = pd.Series(Y, DAYS), pd.DataFrame(X, DAYS, MEMBERS)
CRPS, ENERGY = ks.CRPS(), ks.EnergyScore()


def tw(t):
    return ks.ThresholdWeighted(CRPS, weight=ks.Above(t))


@pytest.mark.parametrize(
    "index", [DAYS, pd.Index([3, 0, 2, 1]), pd.MultiIndex.from_product([["a", "b"], [1, 2]])]
)
def test_everything_is_matched_by_label(index):
    obs, t = pd.Series(Y, index), pd.Series(T, index).iloc[[1, 3, 0, 2]]
    forecast = pd.DataFrame(X, index, MEMBERS).iloc[[2, 0, 3, 1], [3, 0, 1, 2]]
    frame = pd.DataFrame(W, index, MEMBERS).iloc[::-1, ::-1]
    for weights, plain in ((frame, W), (frame.iloc[-1], W[0]), (W[0, [3, 0, 1, 2]], W[0])):
        expected = pd.Series(tw(T)(Y, X, member_weights=plain), index)
        assert_series_equal(tw(t)(obs, forecast, member_weights=weights), expected)


@pytest.mark.parametrize("dtype", ["Int64", "Float32", "UInt8", object, "string"])
def test_nullable_and_object_columns(dtype):
    obs = pd.Series([2, 2, None], dtype=object).astype(dtype)
    forecast = pd.DataFrame([[1, 3, None]] * 3, dtype=object).astype(dtype)
    assert CRPS(obs, forecast).isna().all()
    assert_series_equal(CRPS(obs, forecast, nan_policy="omit"), pd.Series([0.5, 0.5, np.nan]))


def test_one_side_may_be_plain():
    expected = pd.Series(CRPS(Y, X), DAYS)
    assert_series_equal(CRPS(Y, FORECAST), expected)
    assert_series_equal(CRPS(OBS, X.tolist()), expected)
    assert_series_equal(CRPS(OBS, X[:1]), pd.Series(CRPS(Y, X[:1]), DAYS))
    assert_series_equal(CRPS(1, FORECAST), pd.Series(CRPS(1, X), DAYS))
    assert_series_equal(tw(T)(OBS, FORECAST), pd.Series(tw(T)(Y, X), DAYS))
    # pandas has no labels for the extra axis.
    assert_allclose(CRPS(OBS, np.stack([X, X + 1])), [CRPS(Y, X), CRPS(Y, X + 1)])


def test_axes_count_on_the_frame():
    expected = pd.Series(CRPS(Y, X), DAYS)
    assert_series_equal(CRPS(OBS, FORECAST[::-1].T, member_axis=0), expected)
    assert_series_equal(ENERGY(OBS, FORECAST[::-1], variable_axis=None), expected)


def test_one_case_gives_a_float():
    weights = pd.Series({"b": 3, "a": 1})
    assert CRPS(0, pd.Series({"a": 3, "b": 1}), member_weights=weights) == 1.125

    def score(t):
        return ks.ThresholdWeighted(ENERGY, chain=ks.OrthantProjection(t))

    obs, t = pd.Series(Y, MEMBERS), pd.Series(T, MEMBERS)
    result = score(t.iloc[[1, 0, 3, 2]])(obs[::-1], FORECAST)
    assert type(result) is float
    assert result == pytest.approx(score(T)(Y, X))


def test_a_frame_of_observations():
    forecast, t = RNG.normal(size=(4, 5, 4)), pd.Series(T, MEMBERS)[::-1]
    assert_series_equal(ENERGY(FORECAST, forecast), pd.Series(ENERGY(X, forecast), DAYS))
    expected = pd.DataFrame(tw(T)(X, forecast, member_axis=1), DAYS, MEMBERS)
    assert_frame_equal(tw(t)(FORECAST, forecast, member_axis=1), expected)


def test_components_divergence_and_warning():
    spread = CRPS.components(OBS, FORECAST[::-1]).spread
    assert_series_equal(spread, pd.Series(CRPS.components(Y, X).spread, DAYS))
    other = pd.DataFrame(W[:, :3], DAYS)[::-1]
    expected = pd.Series(CRPS.divergence(X, W[:, :3]), DAYS)
    assert_series_equal(CRPS.divergence(FORECAST, other), expected)
    with pytest.warns(ks.UndefinedScoreWarning, match="4 of 4") as caught:
        ks.OutcomeWeighted(CRPS, ks.Above(50))(OBS + 99, FORECAST)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("score", "obs", "forecast", "options", "message"),
    [
        (CRPS, OBS[1:], FORECAST[:3], {}, "only obs has.*only forecast has.*align"),
        (CRPS, OBS[:1], FORECAST, {}, "only forecast has"),
        (CRPS, OBS.reset_index(drop=True), FORECAST, {}, "0, 1, 2 and 1 more"),
        (CRPS, OBS.iloc[[0, 0, 1, 2]], FORECAST, {}, "duplicates"),
        (CRPS, OBS, FORECAST, {"member_weights": pd.Series(W[0])}, "along the members"),
        (CRPS, OBS, FORECAST[::-1], {"member_weights": W}, "ambiguous"),
        (tw(T), OBS, FORECAST[::-1], {}, "ambiguous"),
        (tw(T[:3]), OBS, FORECAST, {}, "Above's t has length 3"),
        (tw(OBS), Y, X, {}, "Above's t has labels.*to_numpy"),
        (CRPS, OBS, X, {"member_weights": pd.Series(W[0])}, "member_weights has labels"),
        (CRPS, Y[:3], FORECAST, {}, r"\(3,\).*\(4, 4\)"),
        (CRPS, FORECAST, OBS, {}, "swapped"),
        (ENERGY, OBS, FORECAST, {}, "variable_axis=None"),
        (CRPS, OBS, FORECAST, {"member_dim": "member"}, "member_axis"),
        (CRPS, OBS, FORECAST.assign(site="Innsbruck"), {}, "'Innsbruck', which is not a real"),
        (CRPS, OBS, FORECAST.reset_index(), {}, "not a real number"),
    ],
)
def test_mistakes_raise_with_the_cure(score, obs, forecast, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        score(obs, forecast, **options)

"""Quantiles and probabilities, as people hold them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import kernscore as ks

WIS, LEVELS = ks.QuantileScore(), [0.25, 0.5, 0.75]
OBS, VALUES = np.array([5.0, 0.0]), np.array([[1.0, 2, 6], [1, 2, 3]])
# 2(1{y ≤ q} − α)(q − y), by hand.
TERMS = np.array([[2, 3, 0.5], [1.5, 2, 1.5]])
LABELLED = xr.DataArray(VALUES, {"day": [1, 2], "quantile": LEVELS})
FRAME = pd.DataFrame(VALUES, columns=LEVELS)


@pytest.mark.parametrize(
    "forecast",
    [
        ks.Quantiles(VALUES[:, [2, 0, 1]], [0.75, 0.25, 0.5]),
        ks.Quantiles(FRAME.iloc[:, ::-1]),
        ks.Quantiles(pl.DataFrame(VALUES, ["0.25", "0.5", "0.75"], orient="row")),
        ks.Quantiles(LABELLED.T),
        ks.Quantiles(LABELLED.rename(quantile="p").chunk(1), level_dim="p"),
    ],
    ids=["plain", "pandas", "polars", "xarray", "dask"],
)
def test_quantiles_in_any_container_and_order(forecast):
    obs = xr.DataArray(OBS, {"day": [1, 2]}) if hasattr(forecast.values, "dims") else OBS
    assert_allclose(WIS(obs, forecast, estimator="fair"), TERMS.mean(axis=1))
    both = ks.QuantileScore([0.75]) + ks.QuantileScore([0.5, 0.25])
    assert_allclose(both(obs, forecast), TERMS @ [0.5, 0.5, 1])


def test_a_missing_quantile_follows_the_policy():
    gap = ks.Quantiles(np.ma.array(VALUES, mask=[[0, 1, 0], [0, 0, 0]]), LEVELS)
    assert_allclose(WIS(OBS, gap), [np.nan, 5 / 3])
    assert_allclose(WIS(OBS, gap, nan_policy="omit"), [1.25, 5 / 3])
    assert_allclose(ks.QuantileScore([0.25, 0.75])(OBS, gap), [1.25, 1.5])
    with pytest.raises(ValueError, match="forecast holds NaN"):
        WIS(OBS, gap, nan_policy="raise")
    with pytest.warns(ks.UndefinedScoreWarning, match="not symmetric"):
        parts = WIS.parts(0, ks.Quantiles([np.nan, 1, 2], LEVELS), nan_policy="omit")
    assert np.isnan(parts).all()


def test_crossed_quantiles_are_scored_as_given():
    with pytest.warns(ks.MismatchWarning, match="crossed quantiles in 1 of"):
        assert_allclose(WIS([0, 0], ks.Quantiles([[3, 2, 1], [1, 1, 1]], LEVELS)), [7 / 3, 1])


def test_the_quantiles_of_each_component():
    field = ks.Quantiles(VALUES, LEVELS)
    assert_allclose(ks.Marginal(WIS, weights=[3, 1])(OBS, field), TERMS.mean(axis=1) @ [0.75, 0.25])
    with pytest.raises(TypeError, match="each component alone"):
        (WIS @ ks.Total())(OBS, field)


def test_a_long_table_of_quantiles():
    rows = [("a", 1, 0.1 + 0.2, 1), ("a", 1, 0.7, 6), ("a", 2, 0.3, 1), ("a", 2, 0.7, 3)]
    rows += [("b", 2, 0.5, 2), (None, 3, np.nan, np.nan)]
    table = pd.DataFrame(rows, columns=["model", "day", "level", "value"])
    table["seen"] = table.day.map({1: 5, 2: 0, 3: 9})
    obs, forecasts = ks.from_table(
        table, observed="seen", predicted="value", level="level", model="model"
    )
    assert [each.levels.tolist() for each in forecasts.values()] == [[0.3, 0.7], [0.5]]
    assert_allclose([WIS(obs, each) for each in forecasts.values()], [[1.5, 1.6], [np.nan, 2]])
    with pytest.warns(ks.MismatchWarning, match=r"'a' and 'b' have different levels.*levels="):
        ks.compare(obs, forecasts, ["wis"])
    with pytest.raises(TypeError, match="both member= and level="):
        ks.from_table(table, observed="seen", predicted="value", level="level", member="model")
    with pytest.raises(ValueError, match=r"column 'level'.*percentages"):
        ks.from_table(table.assign(level=50), observed="seen", predicted="value", level="level")


def test_a_probability_scores_as_the_ensemble_that_gives_it():
    rng = np.random.default_rng(0)
    y, x, wet = rng.normal(size=(6, 2)), rng.normal(size=(6, 9, 2)), ks.LogisticCDF(0, 1)
    p = ks.Probability(wet(x).mean(axis=1))
    for score in (ks.Brier(wet) + ks.BinaryLog(wet), ks.NaivelyWeighted(ks.Brier(wet), wet)):
        assert_allclose(score(y, p), score(y, x))
    total = ks.Brier(ks.Above(0)) @ ks.Total()
    assert_allclose(total(y, ks.Probability((x.sum(axis=2) >= 0).mean(axis=1))), total(y, x))


def test_probabilities_with_labels_gaps_and_rounding():
    y = xr.DataArray(np.float32([25.4, 0, 30]), {"day": [1, 2, 3]})
    p = xr.DataArray([np.nan, -1e-17, 1 + 1e-15], {"day": [3, 2, 1]}).chunk(2)
    assert_allclose(ks.BinaryLog(ks.Above(25.4))(y, ks.Probability(p)), [0, 0, np.nan], atol=0)
    with pytest.raises(ValueError, match=r"holds 2.*\[0, 1\]"):
        ks.Brier(ks.Above(1))(y, ks.Probability(p + 1)).compute()


def test_compare_takes_every_kind_and_notes_only_known_sizes():
    rng = np.random.default_rng(1)
    y, x, normal = rng.normal(size=40), rng.normal(size=(40, 8)), stats.norm()
    quantiles = {"x": x, "q": ks.Quantiles(np.sort(x)[:, [1, 3, 5]], LEVELS)}
    chances = {"x": x, "p": ks.Probability((x >= 0).mean(axis=1))}
    for forecasts, score in (
        (quantiles, ks.QuantileScore(LEVELS)),
        (chances, ks.Brier(ks.Above(0))),
    ):
        result = ks.compare(y, forecasts, [score])
        assert_allclose(result.mean, score(y, x).mean())
        assert not result.notes
    table = ks.TabulatedCDF(normal.cdf([-1, 0, 1]), [-1, 0, 1])
    assert_allclose(ks.compare(y, [table, ks.Probability(0.5), normal], [score]).mean, 0.25)


QUANTILES, CHANCE = ks.Quantiles(VALUES, LEVELS), ks.Probability([0.5, 0.5])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ks.Quantiles(VALUES, [25, 50, 75]), ValueError, r"outside \[0, 1\].*percent"),
        (lambda: ks.Quantiles(VALUES, [0.3, 0.1 + 0.2, 0.5]), ValueError, "0.3 twice"),
        (lambda: ks.Quantiles(VALUES), TypeError, "Pass levels="),
        (lambda: ks.Quantiles(VALUES.T, LEVELS), ValueError, "transpose"),
        (lambda: ks.Quantiles(LABELLED, level_dim="p"), ValueError, "lacks 'p'"),
        (lambda: ks.QuantileScore([0.1])(OBS, QUANTILES), ValueError, "needs the level 0.1"),
        (lambda: ks.CRPS()(OBS, QUANTILES), TypeError, "Use QuantileScore"),
        (lambda: ks.Brier(ks.Above(1))(OBS, QUANTILES), TypeError, "Use QuantileScore"),
        (lambda: (WIS @ ks.CustomChain(np.cos))(OBS, QUANTILES), ValueError, "decreases"),
        (lambda: (WIS @ ks.Collapse(ks.Above(-1), 9))(OBS, QUANTILES), ValueError, "decreases"),
        (lambda: WIS(OBS, QUANTILES, member_axis=0), TypeError, "no members"),
        (lambda: WIS(0, ks.Quantiles([0, np.inf], [0.1, 0.9])), ValueError, "infinite"),
        (lambda: ks.Probability([0.5, 30]), ValueError, "percentages"),
        (lambda: ks.CRPS()(OBS, CHANCE), TypeError, "Use Brier"),
        (lambda: WIS([], ks.Probability([])), TypeError, "Use Brier"),
        (lambda: (ks.Brier(ks.Above(1)) + ks.Brier(ks.Above(2)))(OBS, CHANCE), ValueError, "two"),
        (lambda: ks.Brier(ks.Orthant(1))(OBS, CHANCE), ValueError, "variable_axis=None"),
        (lambda: ks.Brier(ks.Above(1))(OBS, [0.5, 0.5]), ValueError, r"Probability\(forecast\)"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_levels_that_contradict_the_labels_are_doubted():
    with pytest.warns(ks.MismatchWarning, match="paired by position"):
        ks.Quantiles(FRAME, LEVELS[::-1])


def test_quantiles_that_are_passed_as_members_are_doubted():
    with pytest.warns(ks.MismatchWarning, match=r"Quantiles\(forecast\)"):
        ks.QuantileScore([0.25, 0.75])(OBS, FRAME)


def test_a_quantile_that_is_withheld_is_doubted_in_a_comparison():
    forecasts = [QUANTILES, ks.Quantiles(VALUES * [1, np.nan, 1], LEVELS)]
    with pytest.warns(ks.MismatchWarning, match="lack different quantiles"):
        ks.compare(OBS, forecasts, [ks.QuantileScore(LEVELS)], nan_policy="omit")


@pytest.mark.filterwarnings("ignore::kernscore.InferenceWarning")  # of so few events
def test_one_probability_for_two_events_is_doubted_in_a_comparison():
    ks.compare(OBS, [CHANCE], [ks.Brier(ks.Above(1)), ks.BinaryLog(ks.Above(1))])
    with pytest.warns(ks.MismatchWarning, match="Probability of one event"):
        ks.compare(OBS, [CHANCE], [ks.Brier(ks.Above(1)), ks.Brier(ks.Above(2))])

"""Ensembles that carry their layout, and point forecasts."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kernscore as ks
from tests._inputs.calls import CRPS, EMOS, FORECAST, OBS, X, Y, same, tw

pytestmark = pytest.mark.filterwarnings("error")
ENERGY, WEIGHTS = ks.EnergyScore(), [1, 2, 3, 4, 5]


def test_compare_takes_ensembles_that_are_laid_out_differently():
    plain = {
        "last": X,
        "first": ks.Ensemble(np.moveaxis(X, -1, 0), member_axis=0),
        "weighted": pickle.loads(pickle.dumps(ks.Ensemble(X, weights=WEIGHTS))),
    }
    named = {
        "member": ks.Ensemble(FORECAST, member_dim="member"),
        "number": FORECAST.rename(member="number"),
        "weighted": ks.Ensemble(FORECAST.rename(member="number"), weights=WEIGHTS),
    }
    expected = [[CRPS(Y, X).mean()] * 2 + [CRPS(Y, X, member_weights=WEIGHTS).mean()]]
    same(ks.compare(Y, plain, CRPS).mean, expected)
    same(ks.compare(OBS, named, CRPS, member_dim="number").mean, expected)
    same(CRPS.divergence(plain["first"], X), 0 * Y)


def test_variable_axis_counts_on_the_bare_ensemble_for_all():
    y = Y[:2]  # square, so that a wrong axis would go unnoticed by the shapes
    forecasts = {
        "point": ks.Point(y + np.array([3, 4])),
        "own": ks.Ensemble(X[:2].swapaxes(1, 2), member_axis=1),
        "bare": X[:2],
    }
    expected = ENERGY(y, X[:2].swapaxes(1, 2)).mean()
    same(ks.compare(y, forecasts, ENERGY, variable_axis=-2).mean, [[5, expected, expected]])


@pytest.mark.parametrize("estimator", ["empirical", "fair"])
def test_a_point_is_a_point_mass_under_every_estimator(estimator):
    point, options = X[..., 0], {"estimator": estimator}
    same(CRPS(Y, ks.Point(point), **options), abs(Y - point))
    same(
        tw(1)(OBS, ks.Point(FORECAST[::-1, :, 0].chunk()), **options),
        abs(Y.clip(1) - point.clip(1)),
    )
    same(ks.Brier(ks.Above(1))(Y, ks.Point(point), **options), (Y >= 1) != (point >= 1))
    same(ks.OutcomeWeighted(CRPS, ks.Above(0))(Y, ks.Point(point), **options), abs(Y - point))
    same(ENERGY(Y, ks.Point(point), **options), np.hypot(*(Y - point).T))
    same(CRPS.components(Y, ks.Point(point), **options), [abs(Y - point), 0 * Y])
    for pair in ((X, ks.Point(Y)), (ks.Point(Y), X)):
        same(CRPS.divergence(*pair, **options), CRPS(Y, X, **options))
    result = ks.compare(Y, {"x": X, "point": ks.Point(point)}, CRPS, member_axis=2, **options)
    same(result.mean[0, 1], abs(Y - point).mean())


def test_a_point_broadcasts_to_obs():
    same(CRPS(Y, ks.Point([1, 2])), abs(Y - [1, 2]))
    same(ENERGY(Y.T, ks.Point(0), variable_axis=0), np.hypot(*Y.T))
    same(ENERGY(OBS, ks.Point(0), variable_dim="station"), np.hypot(*Y.T))
    same(CRPS(OBS, ks.Point(OBS.mean("time"))), abs(Y - Y.mean(axis=0)))
    same(CRPS(OBS.to_dataset(name="a"), ks.Point(xr.Dataset({"a": 1}))).a, abs(Y - 1))
    series = pd.Series([1.0, 2], ["a", "b"])
    assert CRPS(series, ks.Point(2 * series[::-1])).to_dict() == {"a": 1, "b": 2}
    assert CRPS(1, ks.Point(3)) == 2
    assert np.isnan(CRPS(1, ks.Point(np.nan), nan_policy="omit"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CRPS(Y, ks.Point(Y), member_weights=[1]), "Point, which has no members"),
        (lambda: CRPS(Y, ks.Point(Y[:5])), "length 5"),
        (lambda: CRPS(Y, ks.Ensemble(X, weights=WEIGHTS), member_weights=WEIGHTS), "of its own"),
        (lambda: CRPS(Y, ks.Ensemble(X, member_dim="member")), "Use member_axis"),
        (lambda: CRPS(Y, ks.Ensemble(Y)), "Point"),
        (lambda: ks.rank_histogram(Y, ks.Ensemble(X, weights=WEIGHTS)), "equally"),
        (lambda: EMOS.fit(Y, ks.Ensemble(X, weights=WEIGHTS)), "equally"),
        (lambda: EMOS.fit(Y, ks.Point(Y)), "needs members"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()

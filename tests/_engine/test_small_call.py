"""A small call on bare floats takes a shorter way, to the same result and the same errors."""

import numpy as np
import pytest

import kernscore as ks
from kernscore._engine.small_call import score_small

CRPS = ks.CRPS()


@pytest.mark.parametrize("cases", [(), (1,), (2, 3)])
@pytest.mark.parametrize("estimator", ["empirical", "fair"])
@pytest.mark.parametrize(
    "score",
    [
        CRPS,
        ks.VerticallyRescaled(CRPS, ks.GaussianCDF(0, 1)) + 2 * ks.Brier(ks.Above(0)),
        ks.EnergyScore() @ ks.Clip(0),
        ks.VariogramScore(),
    ],
    ids=str,
)
def test_it_agrees_with_the_long_way(score, estimator, cases):
    rng, dim = np.random.default_rng(0), () if score.scalar else (3,)
    obs, forecast = rng.normal(size=(*cases, *dim)), rng.normal(size=(*cases, 5, *dim))
    found = score_small(score, obs, forecast, estimator)
    expected = score(obs.tolist(), forecast.tolist(), estimator=estimator)
    assert type(found) is type(expected)
    np.testing.assert_allclose(found, expected, rtol=1e-14, strict=True)


def test_it_leaves_anything_else_to_the_long_way():
    members = np.array([1.0, 3.0])
    assert np.isnan(CRPS(2.0, np.ma.masked_equal(members, 3)))
    assert CRPS(2.0, np.array([1, np.nan]), nan_policy="omit") == 1
    assert ks.Brier(ks.Above(25.4))(0.0, np.float32([25.4])) == 1
    np.testing.assert_array_equal(ks.Brier(ks.Above([0, 2, 4]))(2.0, members), [0, 0.25, 0])


def test_its_errors_and_warnings():
    one = np.ones(1)
    with pytest.raises(ValueError, match="needs at least two members"):
        CRPS(0.0, one, estimator="fair")
    with pytest.raises(ValueError, match="nan_policy='drop'"):
        CRPS(0.0, one, nan_policy="drop")
    with pytest.raises(ValueError, match="is for 2 components"):
        ks.VariogramScore(pair_weights=np.ones((2, 2)))(np.ones(3), np.ones((4, 3)))
    with pytest.warns(ks.UndefinedScoreWarning, match="in 1 of 1 cases"):
        ks.OutcomeWeighted(CRPS, ks.Above(2))(3.0, one)

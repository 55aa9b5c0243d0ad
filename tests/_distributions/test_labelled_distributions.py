"""The parameters of a forecast distribution are matched by label, and may be lazy."""

import pickle

import attrs
import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import special, stats

import kernscore as ks
from kernscore.postprocessing import CensoredShiftedGamma

RNG = np.random.default_rng(0)
COORDS = {"time": [1, 2, 3], "station": list("abc")}
Y, A, B = RNG.gamma(2, size=(3, 3)), RNG.uniform(1, 3, (3, 3)), RNG.uniform(1, 2, 3)
OBS, FIRST = xr.DataArray(Y, COORDS), xr.DataArray(A, COORDS)[::-1].T
SECOND = xr.DataArray(B, {"station": list("abc")})[[1, 2, 0]]
CRPS = ks.CRPS()


def tw(t):
    return ks.ThresholdWeighted(CRPS, weight=ks.Above(t))


@attrs.frozen
class Mixture:
    """One distribution, though its field is an array."""

    means: np.ndarray

    def cdf(self, x):
        return special.ndtr(np.asarray(x)[..., None] - self.means).mean(-1)

    def ppf(self, q):
        return special.ndtri(q) + self.means.mean()  # exact, as the means below are equal


class Opaque:
    def __init__(self, mean):
        self.cdf, self.ppf = stats.norm(mean).cdf, stats.norm(mean).ppf


@pytest.mark.parametrize(
    "make",
    [stats.norm, lambda a, b: stats.gamma(a, scale=b), lambda a, b: CensoredShiftedGamma(a, b, 1)],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_parameters_are_matched_by_label(make, lazy):
    first = FIRST.chunk(time=2) if lazy else FIRST
    result = tw(SECOND[::-1])(OBS, make(first, SECOND))
    assert dask.is_dask_collection(result) == lazy
    xr.testing.assert_allclose(result, OBS.copy(data=tw(B)(Y, make(A, B))), rtol=1e-7)


def test_lazy_parameters_are_not_computed():
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("something was computed")):
        forecast = stats.norm(FIRST.chunk(2), SECOND.chunk(2))
        result, bare = CRPS(OBS, forecast), CRPS(Y, stats.norm(da.from_array(A, 2), B))
        assert result.data.name == CRPS(OBS, forecast).data.name
        with pytest.raises((TypeError, ValueError), match="quantiles"):
            ks.InverseMultiquadricScore()(OBS, forecast, variable_dim=None)
    for values in (result, bare):
        assert_allclose(values, CRPS(Y, stats.norm(A, B)))


def test_newer_classes():
    expected = CRPS(Y, stats.norm(A, 2))
    assert_allclose(CRPS(da.from_array(Y, 2), stats.Normal(mu=A, sigma=2)), expected)
    assert_allclose(CRPS(OBS, stats.Normal(mu=FIRST, sigma=2)), expected)


@pytest.mark.parametrize("forecast", [stats.Normal(mu=5, sigma=2), 2 * stats.Normal(mu=2) + 1])
def test_a_normal_survives_its_journey_to_a_worker(forecast):
    result = pickle.loads(pickle.dumps(CRPS(OBS.chunk(), forecast)))
    assert_allclose(result, CRPS(Y, stats.norm(5, 2)), rtol=1e-7)


@pytest.mark.parametrize("forecast", [stats.norm(1), Opaque(1), Mixture(np.ones(3))])
def test_one_distribution_serves_every_case(forecast):
    expected = CRPS(Y, stats.norm(1))
    assert_allclose(CRPS(OBS.chunk(time=2), forecast), expected, rtol=1e-7)
    assert_allclose(CRPS(OBS.to_dataset(name="rain"), forecast).rain, expected, rtol=1e-7)


def test_pandas():
    obs, mean = OBS[0].to_series(), FIRST.sel(time=1).to_series()[::-1]
    expected = pd.Series(CRPS(Y[0], stats.norm(A[0], B)), obs.index)
    pd.testing.assert_series_equal(CRPS(obs, stats.norm(mean, SECOND.to_series())), expected)
    pd.testing.assert_series_equal(CRPS(obs, stats.norm(A[0], B)), expected)
    assert_allclose(CRPS(obs, Opaque(A[0])), CRPS(Y[0], stats.norm(A[0])), rtol=1e-7)


@pytest.mark.parametrize(
    ("obs", "forecast", "options", "message"),
    [
        (OBS, stats.norm(FIRST[:2]), {}, "only obs has 'c'"),
        (OBS, stats.norm(A), {}, "forecast's loc is an array.*never by position"),
        (Y, stats.norm(FIRST), {}, "obs is an array.*never by position"),
        (OBS, Opaque(A), {}, "no labels that can be matched"),
        (da.from_array(Y), Opaque(A), {}, "cannot be cut into chunks"),
        (OBS, stats.norm(), {"member_dim": "member"}, "no members"),
        (OBS.chunk(), stats.norm(), {"member_weights": [1]}, "no members"),
        (stats.norm(), OBS, {}, "swapped"),
    ],
)
def test_mistakes(obs, forecast, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        CRPS(obs, forecast, **options)

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import kernscore as ks
from kernscore.postprocessing import (
    CensoredGammaEMOS,
    CensoredShiftedGamma,
    ConvergenceWarning,
    GaussianCopula,
    comonotonic_copula,
    ensemble_copula_coupling,
    independence_copula,
)
from tests.postprocessing.rainfall import coefficients, simulate

pytestmark = pytest.mark.filterwarnings("error")
fit = CensoredGammaEMOS().fit

# Equal lengths, so that an axis taken by position would go unnoticed by the shapes.
Y, X = simulate((90, 3, 3), members=3)
COORDS = {"time": pd.date_range("2020", periods=90), "station": list("abc"), "day": [1, 2, 3]}
OBS = xr.DataArray(Y, COORDS).assign_coords(height=("station", [5, 6, 7]))
RAW = xr.DataArray(X, {**COORDS, "member": [7, 8, 9]})
CORRELATION = np.array([[1, 0.7, 0.1], [0.7, 1, -0.3], [0.1, -0.3, 1]])


def shuffled(array):
    rolled = array.roll({dim: 1 for dim in array.dims if dim != "member"}, roll_coords=True)
    return rolled.transpose(*array.dims[::-1])


def tidy(array, *last):
    return array.sortby([dim for dim in COORDS if dim in array.dims]).transpose(*COORDS, *last)


@pytest.fixture(scope="module")
def plain():
    return fit(Y, X)


@pytest.fixture(scope="module")
def model():
    return fit(OBS, shuffled(RAW))


def test_the_fit_matches_by_label(model, plain):
    assert model.alpha.dims == ("station", "day")
    assert model.alpha["height"].values.tolist() == [5, 6, 7]
    assert_allclose(coefficients(model), coefficients(plain), rtol=1e-6)
    other = fit(OBS.T, RAW.rename(member="run").chunk(run=2), case_dim="time", member_dim="run")
    assert_allclose(other.beta.T, plain.beta, rtol=1e-6)


def test_predictions_match_by_label(model, plain):
    margins, expected = model.predict(shuffled(RAW)), plain.predict(X)
    assert_allclose(tidy(margins.quantiles(4), "member"), expected.quantiles(4), atol=1e-5)
    assert_allclose(tidy(margins.cdf(OBS)), expected.cdf(Y), atol=1e-6)
    assert_allclose(tidy(margins.sf(2)), expected.sf(2), atol=1e-6)
    assert margins.ppf(xr.DataArray([0.1, 0.9], dims="level")).sizes["level"] == 2


def test_predictions_for_some_of_the_stations(model):
    everywhere = model.predict(RAW).mean()
    for stations in ["c", "a"], "b":
        some = model.predict(RAW.sel(station=stations)).mean()
        xr.testing.assert_allclose(some, everywhere.sel(station=stations))


def test_stacked_stations(plain):
    model = fit(OBS.stack(site=["station", "day"]), RAW.stack(site=["station", "day"]))
    mean = model.predict(RAW.stack(site=["station", "day"])).mean().unstack()
    assert_allclose(tidy(mean), plain.predict(X).mean(), rtol=1e-6)


def test_a_failure_is_named_by_label():
    with pytest.warns(ConvergenceWarning, match=r"\(station=b, day=3\)"):
        fit(OBS.where((OBS.station != "b") | (OBS.day != 3)), RAW)


def test_pandas(plain):
    obs, raw = pd.Series(Y[:, 0, 0], COORDS["time"]), pd.DataFrame(X[:, 0, 0], COORDS["time"])
    model = fit(obs, raw[::-1])
    assert model.beta == pytest.approx(plain.beta[0, 0], rel=1e-6)
    margins, expected = model.predict(raw[::-1]), model.predict(X[:, 0, 0])
    assert_allclose(margins.cdf(obs).sort_index(), expected.cdf(obs.to_numpy()))
    assert_allclose(margins.quantiles(5).sort_index(), expected.quantiles(5))
    for given in margins, margins.quantiles(3):
        coupled = ensemble_copula_coupling(given, raw, rng=0)
        assert coupled.index.equals(raw.index)
        assert_allclose(np.sort(coupled), expected.quantiles(3))
    assert_allclose(np.sort(independence_copula(margins, 5).sort_index()), expected.quantiles(5))


def test_reordering_copulas_keep_labels_and_margins(model):
    margins = model.predict(shuffled(RAW))
    expected = tidy(margins.quantiles(3), "member")
    gaussian = GaussianCopula(0.5 * np.eye(3) + 0.5)
    for given in margins, margins.quantiles(3, member_axis=0):
        for members in (
            independence_copula(given, 3),
            comonotonic_copula(given, 3),
            ensemble_copula_coupling(given, RAW),
            gaussian.sample(given, 3, variable_dim="day"),
        ):
            assert_array_equal(np.sort(tidy(members, "member")), expected)


def test_coupling_matches_by_label(model):
    margins = model.predict(RAW)
    raw = RAW + np.random.default_rng(0).random(RAW.shape)
    coupled = ensemble_copula_coupling(margins, shuffled(raw))
    assert coupled.dims == shuffled(raw).dims
    assert coupled["member"].values.tolist() == [7, 8, 9]
    expected = ensemble_copula_coupling(margins.quantiles(3).values, raw.values, member_axis=-1)
    assert_array_equal(tidy(coupled, "member"), expected)


@pytest.mark.parametrize("pool", [False, True])
def test_gaussian_copula_matches_by_label(model, plain, pool):
    margins = model.predict(shuffled(RAW))
    copula = GaussianCopula.fit(OBS.T, margins, variable_dim="day", case_dim="time", pool=pool)
    expected = GaussianCopula.fit(Y, plain.predict(X), pool=pool)
    assert_allclose(copula.correlation, expected.correlation, atol=1e-4)

    members, weights = copula.sample(margins, 3, method="weighted")
    scores = ks.EnergyScore()(OBS, members, member_weights=weights, variable_dim="day")
    members, weights = expected.sample(plain.predict(X), 3, method="weighted")
    assert_allclose(
        scores.sortby(["time", "station"]).transpose("time", "station"),
        ks.EnergyScore()(Y, members, member_weights=weights),
        rtol=1e-3,
    )


@pytest.mark.parametrize("method", ["sequential", "random"])
def test_each_labelled_station_uses_its_own_matrix(method):
    matrices = [[[1, r], [r, 1]] for r in (0.95, -0.95)]
    coords = {"station": ["a", "b"], "day": [1, 2], "other": [1, 2]}
    shape = xr.DataArray(
        np.full((2, 2, 30), 9), {"day": [2, 1], "station": ["b", "a"], "t": range(30)}
    )
    copula = GaussianCopula(xr.DataArray(matrices, coords))
    members = copula.sample(CensoredShiftedGamma(shape, 1, 0), 8, method=method, rng=0)
    found = xr.corr(members.sel(day=1), members.sel(day=2), ["t", "member"])
    assert found.sel(station="a") > 0.7 > -0.7 > found.sel(station="b")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: fit(OBS[1:], RAW), "label"),
        (lambda model: fit(OBS, X), "label"),
        (lambda model: fit(OBS, RAW.rename(member="run")), "member_dim"),
        (lambda model: fit(OBS, RAW.rename(time="date")), "same names"),
        (lambda model: fit(OBS, RAW, case_dim="date"), "case_dim"),
        (lambda model: fit(OBS.to_dataset(name="rain"), RAW), "Dataset"),
        (lambda model: model.predict(X), "only one has labels"),
        (lambda model: model.predict(RAW.assign_coords(station=list("abz"))), "station=z"),
        (lambda model: model.predict(RAW.mean("day")), "no dimension 'day'"),
        (lambda model: GaussianCopula.fit(OBS, model.predict(RAW)), "variable_dim"),
        (lambda model: GaussianCopula(np.eye(3)).sample(model.predict(RAW), 3), "variable_dim"),
        (lambda model: ensemble_copula_coupling(model.predict(RAW), X), "label"),
    ],
)
def test_what_cannot_be_matched_is_refused(model, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(model)


def test_a_frame_without_rows():
    rain = CensoredShiftedGamma(pd.Series([], dtype=float), 1, 1)
    assert rain.cdf(pd.DataFrame(np.empty((0, 2)))).shape == (0, 2)


def test_nullable_columns():
    obs, raw = pd.Series(Y[:, 0, 0], dtype="Float64"), pd.DataFrame(X[:, 0, 0], dtype="Float64")
    raw.iloc[0, 1] = pd.NA
    expected = coefficients(fit(Y[1:, 0, 0], X[1:, 0, 0]))
    assert_allclose(coefficients(fit(obs, raw)), expected, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("convert", [lambda array: array, xr.DataArray.to_pandas])
def test_scipy_margins_are_coupled_by_label(convert):
    centre = xr.DataArray([0, 10], {"station": ["a", "b"]})
    raw = xr.DataArray([[5, 1, 3], [1, 2, 3]], {"station": ["b", "a"], "member": [0, 1, 2]})
    coupled = ensemble_copula_coupling(scipy.stats.uniform(convert(centre), 4), convert(raw))
    assert_allclose(coupled.loc[["a", "b"]], [[1, 2, 3], [13, 11, 12]])


def test_scipys_newer_classes_are_margins():
    margins = scipy.stats.Uniform(a=np.array([0, 10]), b=np.array([4, 50]))
    assert_allclose(comonotonic_copula(margins, 3), [[1, 20], [2, 30], [3, 40]])


@pytest.mark.parametrize("family", [scipy.stats.gamma, lambda k: CensoredShiftedGamma(k, 1, 0)])
@pytest.mark.parametrize("convert", [lambda array: array, xr.DataArray.to_pandas])
def test_any_margins_are_matched_to_the_training_observations(family, convert):
    z = np.random.default_rng(0).multivariate_normal([0, 0, 0], CORRELATION, 90)
    shape = OBS[:, 0].drop_vars(["station", "height"]) + 1
    obs = shape.copy(data=scipy.stats.gamma.ppf(scipy.stats.norm.cdf(z), shape.values))
    expected = GaussianCopula.fit(obs.values, family(shape.values)).correlation
    assert_allclose(expected, CORRELATION, atol=0.2)
    found = GaussianCopula.fit(convert(obs), family(convert(shape[::-1, ::-1])), variable_dim="day")
    assert_allclose(found.correlation, expected, atol=1e-6)


def test_a_frame_of_correlations_is_matched_by_label():
    margins = CensoredShiftedGamma(pd.Series([1, 2, 3], list("cab")), 1, 0)
    copula = GaussianCopula(pd.DataFrame(CORRELATION, list("abc"), list("abc")))
    reordered = GaussianCopula(CORRELATION[[2, 0, 1]][:, [2, 0, 1]])
    found, expected = (each.sample(margins, 2, method="weighted") for each in (copula, reordered))
    assert_allclose(found.member_weights, expected.member_weights)


def test_labels_that_are_out_of_reach_are_refused():
    class Hidden:
        def cdf(self, x):
            return 1 - np.exp(-np.maximum(x, 0) / (OBS + 1))

    with pytest.raises(TypeError, match="out of reach"):
        GaussianCopula.fit(shuffled(OBS), Hidden(), variable_dim="day")

import pickle

import attrs
import mpmath
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import kernscore as ks
from kernscore.postprocessing import CensoredShiftedGamma

SHAPE, SCALE, SHIFT = np.array([0.2, 1.0, 7.5]), np.array([9.0, 2.0, 0.6]), np.array([0.5, 0, 3])
RAIN = CensoredShiftedGamma(SHAPE, SCALE, SHIFT)
UNCENSORED = scipy.stats.gamma(SHAPE, loc=-SHIFT, scale=SCALE)


def test_probabilities_are_those_of_a_shifted_gamma_from_zero_on():
    x = np.array([-np.inf, -1, -1e-300, 0, 0.3, 12, np.inf])[:, None]
    assert_allclose(RAIN.cdf(x), np.where(x < 0, 0, UNCENSORED.cdf(x)), rtol=1e-13)
    assert_allclose(RAIN.sf(x), np.where(x < 0, 1, UNCENSORED.sf(x)), rtol=1e-13)


def test_quantiles_are_those_of_a_shifted_gamma_clipped_at_zero():
    q = np.array([0, 1e-9, 0.1, 0.5, 0.9, 1])[:, None]
    assert_allclose(RAIN.ppf(q), np.maximum(UNCENSORED.ppf(q), 0), rtol=1e-12)
    assert_allclose(RAIN.isf(q), np.maximum(UNCENSORED.isf(q), 0), rtol=1e-12)
    assert_array_equal(RAIN.ppf(RAIN.cdf(0)), 0)
    assert_allclose(RAIN.quantiles(4), RAIN.ppf([[0.2], [0.4], [0.6], [0.8]]).T)
    assert_array_equal(RAIN.quantiles(4, member_axis=0), RAIN.quantiles(4).T)


def test_the_far_upper_tail_keeps_its_digits():
    exponential = CensoredShiftedGamma(1, 2, 3)
    assert exponential.sf(997) == pytest.approx(np.exp(-500), rel=1e-12, abs=0)
    assert exponential.isf(np.exp(-500)) == pytest.approx(997, rel=1e-12)


def test_likelihood_is_a_mass_at_zero_and_a_density_above():
    assert_allclose(RAIN.log_likelihood(0), UNCENSORED.logcdf(0), rtol=1e-13)
    assert_allclose(RAIN.log_likelihood(2.5), UNCENSORED.logpdf(2.5), rtol=1e-13)
    assert_array_equal(RAIN.log_likelihood([[-1], [np.inf]]), -np.inf)


def test_likelihood_of_a_dry_day_whose_probability_underflows():
    exact = mpmath.log(mpmath.gammainc(900, 0, 2, regularized=True))
    assert CensoredShiftedGamma(900, 1, 2).log_likelihood(0) == pytest.approx(float(exact))


def test_mean_and_samples():
    exact = [
        scipy.stats.gamma(k, loc=-xi, scale=theta).expect(lb=0)
        for k, theta, xi in zip(SHAPE, SCALE, SHIFT, strict=True)
    ]
    assert_allclose(RAIN.mean(), exact, rtol=1e-7)
    draws = RAIN.sample(40_000, rng=1)
    for x in (0, 1, 4):
        assert_allclose((draws <= x).mean(axis=1), UNCENSORED.cdf(x), atol=0.01)
    assert_array_equal(RAIN.sample(3, rng=1), RAIN.sample(3, rng=1))
    assert len(np.unique(CensoredShiftedGamma(2, [1, 1], 0).sample(3, rng=0))) == 6


@pytest.mark.parametrize("shift", [0, 2])
def test_shape_zero_is_no_rain(shift):
    dry = CensoredShiftedGamma.from_moments(0, 0, shift)
    assert_array_equal(dry.cdf([-1, 0, 1]), [0, 1, 1])
    assert_array_equal(dry.sf([-1, 0, 1]), [1, 0, 0])
    assert_array_equal([dry.ppf([0, 0.5, 1]), dry.isf([0, 0.5, 1]), dry.sample(3)], 0)
    assert_array_equal(dry.log_likelihood([0, 1]), [0, -np.inf])
    assert dry.mean() == 0


@pytest.mark.parametrize("method", ["cdf", "sf", "ppf", "isf", "log_likelihood"])
def test_missing_values_stay_missing(method):
    for shape in (0, 2):
        gaps = CensoredShiftedGamma([np.nan, shape, shape], [1, np.nan, 1], [1, 1, np.nan])
        at = [[0], [0.5], [1]] + ([] if method in ("ppf", "isf") else [[-1]])
        assert np.isnan(getattr(gaps, method)(at)).all()
        assert np.isnan(getattr(CensoredShiftedGamma(shape, 1, 1), method)(np.nan))


def test_is_a_frozen_value():
    shape = SHAPE.copy()
    rain = CensoredShiftedGamma(shape, SCALE, SHIFT)
    shape[0] = 5
    assert rain == RAIN == pickle.loads(pickle.dumps(RAIN)) == eval(repr(RAIN))
    assert hash(rain) == hash(RAIN)
    assert attrs.evolve(RAIN, shift=1) != RAIN


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CensoredShiftedGamma(-1, 1, 0), "shape holds -1"),
        (lambda: CensoredShiftedGamma(1, 0, 0), "scale must be positive"),
        (lambda: CensoredShiftedGamma(1, 1, -2), "shift holds -2"),
        (lambda: CensoredShiftedGamma([1, 2], [1, 2, 3], 0), r"shape \(2,\), scale \(3,\)"),
        (lambda: CensoredShiftedGamma.from_moments(1, 0, 0), "sd is 0"),
        (lambda: RAIN.ppf(95), "percentage"),
        (lambda: RAIN.cdf([1, 2]), r"x \(2,\)"),
        (lambda: RAIN.quantiles(0), "too few"),
        (lambda: RAIN.quantiles([0.1, 0.9]), "not an integer"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize(("shape", "x"), [(2, 3), (2, 900), (0.01, 700), (300, 2000), (1e4, 15e3)])
def test_logsf_where_the_tail_underflows(shape, x):
    expected = mpmath.log(mpmath.gammainc(shape, x + 0.5, regularized=True))
    rain = CensoredShiftedGamma(shape, 2, 1)
    assert rain.logsf(2 * x) == pytest.approx(float(expected), rel=1e-12)
    assert ks.BinaryLog(ks.Above(2 * x))(3 * x, rain) == pytest.approx(-float(expected), rel=1e-7)

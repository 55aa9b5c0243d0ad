"""Each closed form against the quadrature, and the hard ones against mpmath."""

import math
import warnings
from contextlib import contextmanager

import mpmath as mp
import numpy as np
import pytest
import scoringrules as sr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad

import kernscore as ks
from kernscore._distributions import signed_measure
from kernscore._distributions.laws import scipy_frozen

CRPS, CASES = ks.CRPS(), 16


@contextmanager
def by_quadrature():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scipy_frozen, "CLOSED_FORMS", {})
        yield


@contextmanager
def without_quadrature():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            signed_measure, "integrate", lambda *_: pytest.fail("It took the quadrature.")
        )
        yield


def powers(low, high):
    return st.floats(low, high).map(lambda power: 10**power)


def near_zero_or(low, high):
    """SciPy's cdf, which the quadrature takes, is itself wrong for a shape such as 1e-159."""
    return st.one_of(st.floats(low, high), st.floats(-1e-6, 1e-6)).map(lambda c: round(c, 18))


WEIGHTED = {
    "norm": [],
    "logistic": [],
    "laplace": [],
    "expon": [],
    "uniform": [],
    "t": [powers(-2, 6).map(lambda rest: 1 + rest)],
    "gamma": [powers(-2, 5)],
    "genpareto": [near_zero_or(-1.5, 1.3)],
    "genextreme": [near_zero_or(-1.3, 1.5)],
}
UNWEIGHTED = {
    "lognorm": [powers(-5, 0.6)],
    "beta": [powers(-1, 4), powers(-1, 4)],
    "poisson": [powers(-7, 6)],
    "nbinom": [powers(-2, 4), st.floats(0.01, 1 - 1e-6)],
}


def draw_cases(data, name):
    """A distribution, and three points in each case: in its bulk, in its tails and beyond them."""
    shapes = [data.draw(shape) for shape in (WEIGHTED | UNWEIGHTED)[name]]
    scale = {} if name in ("poisson", "nbinom") else {"scale": data.draw(powers(-3, 3))}
    width, rng = scale.get("scale", 1), np.random.default_rng(data.draw(st.integers(0, 99)))
    dist = getattr(stats, name)(*shapes, loc=width * data.draw(st.floats(-9, 9)), **scale)
    levels = np.where(rng.random((3, CASES)) < 0.5, 0.5, 1e-4) ** rng.random((3, CASES)) / 2
    points = np.where(rng.random(levels.shape) < 0.5, dist.ppf(levels), dist.isf(levels))
    return dist, points + width * rng.normal(size=points.shape) * (rng.random(points.shape) < 0.3)


def assert_as_quadrature(score, y, forecast):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # some cases have no mass, or none that floats resolve
        closed = score(y, forecast)
        with by_quadrature():
            expected = score(y, forecast)
    known = ~np.isnan(expected)
    assert known.mean() > 0.5
    assert_allclose(closed[known], expected[known], rtol=1e-7, atol=1e-300)


@pytest.mark.parametrize("name", WEIGHTED | UNWEIGHTED)
@settings(max_examples=8)
@given(data=st.data())
def test_the_crps_is_that_of_the_quadrature(name, data):
    dist, points = draw_cases(data, name)
    assert_as_quadrature(CRPS, points.ravel(), dist)


def edits(dist, a, b, centre):
    """Scores and forecasts that between them take every route through the pieces."""
    tails = ks.Below(a) | ks.Above(b)
    yield CRPS @ ks.Clip(a, b) + ks.ThresholdWeighted(CRPS, weight=tails), dist
    yield ks.OutcomeWeighted(CRPS, tails), ks.Censored(dist, upper=centre)
    yield ks.VerticallyRescaled(CRPS, ks.Above(a), centre=centre), dist
    yield CRPS, ks.Censored(ks.Truncated(dist, lower=np.minimum(a, dist.isf(1e-3))), upper=b)


@pytest.mark.parametrize("name", WEIGHTED)
@settings(max_examples=3)
@given(data=st.data())
def test_the_edits_by_intervals_are_those_of_the_quadrature(name, data):
    dist, (y, *bounds) = draw_cases(data, name)
    for score, forecast in edits(dist, *np.sort(bounds, axis=0), y[::-1]):
        assert_as_quadrature(score, y, forecast)


ORDINARY = {"t": [4], "gamma": [2], "genpareto": [0.2], "genextreme": [0.1]}


@pytest.mark.parametrize("name", WEIGHTED)
def test_ordinary_cases_need_no_quadrature(name):
    dist = getattr(stats, name)(*ORDINARY.get(name, []))
    y, (a, b, centre) = dist.ppf([0.05, 0.4, 0.7, 0.95]), dist.ppf([0.3, 0.8, 0.9])
    with without_quadrature():
        for score, forecast in edits(dist, a, b, centre):
            assert (score(y, forecast) >= 0).all()


@pytest.mark.parametrize(
    "dist",
    [stats.lognorm(1), stats.beta(2, 3), stats.poisson(3), stats.nbinom(2.5, 0.3)],
    ids=lambda dist: dist.dist.name,
)
def test_nor_do_the_unweighted_families_or_a_binary_score(dist):
    with without_quadrature():
        assert (CRPS + ks.BinaryLog(ks.Interval(0.2, 1)) + ks.Brier(ks.Above(0.5)))(0.6, dist) > 0


@settings(max_examples=8)
@given(
    st.lists(st.tuples(st.floats(-50, 50), powers(-3, 2), powers(-4, 0)), min_size=1, max_size=3)
)
def test_a_mixture_of_normals_is_that_of_the_quadrature(rows):
    mixture = ks.Mixture([ks.Normal(*row[:2]) for row in rows], [row[2] for row in rows])
    y = np.array([-80, 0, *(row[0] for row in rows)])
    with without_quadrature():
        closed = CRPS(y, mixture)
    with by_quadrature():
        assert_allclose(closed, CRPS(y, mixture), rtol=1e-7)


def truncated_normal(mean, y):
    """The CRPS of N(mean, 1) above 0, by mpmath."""

    def sf(z):
        return mp.ncdf(mean - z) / mp.ncdf(mean)

    after = [y + k / abs(mean) for k in (0, 1, 4, 40)]
    return float(mp.quad(lambda z: (1 - sf(z)) ** 2, [0, y]) + mp.quad(lambda z: sf(z) ** 2, after))


def test_far_tails_keep_their_digits_with_no_quadrature():
    with without_quadrature():
        found = CRPS([0.1, 0.01], ks.Truncated(ks.Normal([-12, -40], 1), lower=0))
        exponential = CRPS(0.5, ks.Truncated(ks.Logistic(-900, 1), lower=0))
        faint = CRPS(0, ks.Censored(ks.Logistic(-300, 1), lower=0))
    assert_allclose(found, [truncated_normal(-12, 0.1), truncated_normal(-40, 0.01)], rtol=1e-9)
    assert_allclose([exponential, faint], [2 * math.exp(-0.5) - 1, math.exp(-600) / 2], rtol=1e-11)


@pytest.mark.parametrize("width", [1e-3, 1e-6, 1e-11])
def test_a_narrow_truncation_is_all_but_uniform(width):
    assert_allclose(CRPS(0, ks.Truncated(stats.norm(), -width, width)), width / 6, rtol=2e-7)


def test_only_the_hard_cases_of_a_long_call_go_to_the_quadrature(monkeypatch):
    df, y = np.full(5000, 3.0), np.ones(5000)
    df[[9, 4000]], y[17], df[2000] = 0.8, np.nan, np.nan
    integrate, counts = signed_measure.integrate, []
    monkeypatch.setattr(
        signed_measure, "integrate", lambda *a: counts.append(a[-1].sum()) or integrate(*a)
    )
    squares = (lambda z: stats.t.cdf(z, 0.8) ** 2), (lambda z: stats.t.sf(z, 0.8) ** 2)
    heavy = quad(squares[0], -np.inf, 1)[0] + quad(squares[1], 1, np.inf)[0]
    expected = np.where(df == 0.8, heavy, sr.crps_t(1, 3)) + 0 * (y + df)
    assert_allclose(CRPS(y, stats.t(df)), expected, rtol=1e-7)
    assert sum(counts) == 2


def test_a_shape_that_is_all_but_zero():
    assert_allclose(CRPS(0, stats.genpareto([1e-159, -1e-20])), 1 / 2, rtol=1e-14)
    assert_allclose(
        CRPS(0, stats.genextreme(np.array([1e-159, -1e-20]))), CRPS(0, stats.gumbel_r()), rtol=1e-7
    )


def test_a_subclass_of_a_family_keeps_its_own_cdf():
    methods = {"_cdf": lambda _, x: x**2, "_ppf": lambda _, q: q**0.5}
    square = type("square_gen", (type(stats.uniform),), methods)(a=0, b=1, name="uniform")
    assert_allclose(CRPS(1, square(0, 1)), 1 / 5, rtol=1e-7)

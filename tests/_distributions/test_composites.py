"""Censored, truncated, mixed and tabulated forecasts, against sums and integrals by hand."""

import math
import pickle
from types import SimpleNamespace

import mpmath as mp
import numpy as np
import pytest
import scoringrules as sr
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import kernscore as ks
from kernscore.postprocessing import CensoredShiftedGamma, GaussianCopula, comonotonic_copula

CRPS, LOGS = ks.CRPS(), ks.LogScore()
OBS, K = np.array([0.0, 1.0, 2.5, 4.0]), np.arange(60.0)
POISSON = stats.poisson(2)


def agree(actual, expected):
    assert_allclose(actual, expected, rtol=1e-7, atol=0, equal_nan=False)


def test_against_scoringrules():
    normal, logistic = ks.Normal(OBS[::-1], 2), ks.Logistic(1, OBS + 1)
    agree(CRPS(OBS, ks.Censored(normal, 0.5, 3)), sr.crps_cnormal(OBS, OBS[::-1], 2, 0.5, 3))
    agree(CRPS(OBS, ks.Truncated(logistic, 0, 5)), sr.crps_tlogistic(OBS, 1, OBS + 1, 0, 5))
    agree(LOGS(OBS, ks.Truncated(normal, lower=0)), sr.logs_tnormal(OBS, OBS[::-1], 2, 0, np.inf))


# Each has the forecast, its atoms and their masses up to a factor.
DISCRETE = {
    "censored": (ks.Censored(POISSON, 1, 4), np.clip(K, 1, 4), POISSON.pmf(K)),
    "off the lattice": (ks.Censored(POISSON, upper=2.5), np.minimum(K, 2.5), POISSON.pmf(K)),
    "truncated": (ks.Truncated(POISSON, 1, 4), K[1:5], POISSON.pmf(K[1:5])),
    "inflated": (
        ks.Mixture([ks.Normal(0, 0), ks.Truncated(POISSON, lower=1)], [1, 3]),
        K,
        np.r_[POISSON.sf(0) / 3, POISSON.pmf(K[1:])],
    ),
    "listed": (
        ks.Censored(stats.rv_discrete(values=([0, 1, 2, 9], [0.2, 0.3, 0.5, 0]))(loc=0.5), lower=1),
        np.array([1, 1.5, 2.5]),
        np.array([0.2, 0.3, 0.5]),
    ),
}


@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_forecasts_score_as_their_atoms_do(name):
    dist, x, p = DISCRETE[name]
    heavy, wis = ks.Above(1, strict=True), ks.QuantileScore([0, 0.1, 0.5, 0.9])
    scores = [CRPS, ks.OutcomeWeighted(CRPS + wis, heavy), ks.VerticallyRescaled(CRPS, ks.Below(2))]
    scores += [ks.Brier(heavy) @ ks.Root(), ks.BinaryLog(ks.Interval(1, 1)), ks.DawidSebastiani()]
    for score in (*scores, wis @ ks.Log(1)):
        agree(score(OBS, dist), score(OBS, x[None], member_weights=p, variable_axis=None))
    masses = (OBS[:, None] == x) @ p / p.sum()
    agree(np.exp(-LOGS(OBS, dist)), masses)
    agree(dist.cdf(OBS), (OBS[:, None] >= x) @ p / p.sum())


NESTED = ks.Mixture(
    [ks.Censored(stats.gamma(2, loc=-1), lower=0), ks.Truncated(stats.t(3, 2), 1, 6)], [0.4, 0.6]
)


def nested_cdf(x):
    t = (stats.t.cdf(np.clip(x, 1, 6) - 2, 3) - stats.t.cdf(-1, 3)) / np.ptp(
        stats.t.cdf([-1, 4], 3)
    )
    return 0.4 * (x >= 0) * stats.gamma.cdf(x + 1, 2) + 0.6 * t


def test_they_nest():
    agree(NESTED.cdf(OBS), nested_cdf(OBS))
    agree(NESTED.sf(OBS), 1 - nested_cdf(OBS))
    agree(NESTED.ppf(nested_cdf(OBS[1:])), OBS[1:])
    assert_array_equal(NESTED.ppf([0, 0.1, 1]), [0, 0, np.inf])
    area = integrate.quad(lambda z: (nested_cdf(z) - (z >= 2.5)) ** 2, 0, 30, points=[1, 2.5, 6])[0]
    agree(CRPS(2.5, pickle.loads(pickle.dumps(NESTED))), area)


def test_quantiles_far_out_and_on_a_plateau():
    median = mp.findroot(lambda z: mp.log(mp.ncdf(-40 - z) / mp.ncdf(-40) * 2), 0.02)
    agree(ks.Truncated(ks.Normal(-40, 1), lower=0).ppf(0.5), float(median))
    apart = ks.Mixture([ks.Normal(-19, 1), ks.Normal(21, 1)])
    agree(apart.ppf([0.25, 0.5]), [-19, 1])
    agree(ks.BinaryLog(ks.Interval(0, 2))(1, apart), -float(mp.log(mp.ncdf(-19) - mp.ncdf(-21))))
    agree([ks.Truncated(apart, -99).ppf(0.5), ks.Censored(apart, -5).ppf(0.5)], 1)
    agree(ks.Mixture([ks.Normal(-99, 1), ks.Normal(101, 1)]).ppf(0.5), 1)
    gap = ks.Mixture([stats.uniform(0), stats.uniform(2)], [1e308, 1e308])
    agree(ks.Truncated(gap, 0.75, 2.25).ppf(0.5), 1)
    agree(ks.Truncated(ks.Normal(0, 1), 0).ppf(1e-12), 1e-12 * math.sqrt(math.pi / 2))
    last = ks.Mixture([POISSON, ks.Normal(0, 1)]).isf(1e-17)
    assert POISSON.sf(last) <= 2e-17 < POISSON.sf(last - 1)
    lower_half = ks.OutcomeWeighted(CRPS, ks.Interval(-9, -8))(-8.5, apart)
    agree(lower_half, CRPS(10.5, stats.truncnorm(10, 11)))


def test_an_object_that_hides_its_parameters_can_be_censored():
    dist = stats.logistic(OBS)
    hidden = ks.Censored(SimpleNamespace(cdf=dist.cdf, ppf=dist.ppf), lower=1)
    agree(CRPS(2, hidden), sr.crps_clogistic(2, OBS, 1, 1, 50))
    agree(hidden.cdf([[0], [1]]), [0 * OBS, dist.cdf(1)])


def test_labelled_and_lazy_parameters():
    loc = xr.DataArray([0.0, 2.0], {"site": ["A", "B"]})
    share, y = (loc / 4 + 0.25)[::-1], loc[::-1] + 1
    dist = ks.Censored(ks.Mixture([ks.Normal(loc.chunk(1), 1), stats.expon()], [share, 1]), loc - 1)
    lazy = CRPS(y, dist)
    assert lazy.chunks
    for site, at in (("A", 0), ("B", 2)):
        one = ks.Censored(ks.Mixture([stats.norm(at), stats.expon()], [at / 4 + 0.25, 1]), at - 1)
        agree(lazy.sel(site=site), CRPS(at + 1, one))
        agree(dist.cdf(y).sel(site=site), one.cdf(at + 1))


def test_missing_parameters_spoil_their_own_case_alone():
    gap = [1, np.nan]
    for dist in (
        ks.Censored(ks.Normal(1, 1), lower=gap),
        ks.Truncated(ks.Logistic(gap, 1), lower=0),
        ks.Mixture([ks.Normal(0, 1), POISSON], [gap, 1]),
        ks.Mixture([ks.Normal(0, 1), ks.Normal(np.nan, 1)], [1, [0, 1]]),
    ):
        for values in (CRPS(1, dist), LOGS(1, dist), dist.cdf(1), dist.ppf(0.5)):
            assert np.isnan(values).tolist() == [False, True]


def test_the_gamma_of_emos_is_a_censored_one():
    rain = CensoredShiftedGamma([0.5, 0], 0.5, 0.3)
    assert isinstance(rain, ks.Censored)
    expected = [sr.crps_csg0(0.7, 0.5, scale=0.5, shift=0.3), 0.7]
    agree(CRPS(0.7, rain), expected)
    agree(CRPS(0.7, ks.Censored(rain.dist, rain.lower, rain.upper)), expected)


def test_they_serve_as_margins():
    margins = ks.Censored(ks.Normal(xr.DataArray([0.0, 1], dims="day"), 1), lower=0)
    members = comonotonic_copula(margins, 3).transpose("day", "member")
    agree(members, np.maximum(stats.norm.ppf([0.25, 0.5, 0.75], [[0], [1]]), 0))


TABLE = ks.TabulatedCDF([0.2, 0.6, 0.6, 0.9], [0, 2, 3, 6])


def test_a_table_is_its_integral_by_hand():
    def square(width, a, b):
        return width * (a * a + a * b + b * b) / 3

    after = square(1, 0.4, 0.4) + square(3, 0.4, 0.1)
    before = square(2, 0.2, 0.6) + square(1, 0.6, 0.6) + square(3, 0.6, 0.9)
    inside = square(1, 0.2, 0.4) + square(1, 0.6, 0.4) + after
    expected = [1 + square(2, 0.8, 0.4) + after, inside, before + 2]
    assert_allclose(CRPS([-1, 1, 8], TABLE), expected, rtol=1e-13)
    assert_allclose(ks.ThresholdWeighted(CRPS, weight=ks.Above(2))(1, TABLE), after, rtol=1e-13)
    agree(ks.OutcomeWeighted(CRPS, ks.Above(2.5))(3, TABLE), square(3, 1, 0.25))
    agree((CRPS @ ks.Standardise(0, 2))(1, TABLE), inside / 2)  # by the quadrature
    agree(np.exp(-LOGS([-1, 0, 1, 2.5, 3, 6], TABLE)), [0, 0.2, 0.2, 0, 0.1, 0.1])
    agree([ks.Brier(ks.Above(6, strict=s))(0, TABLE) for s in (False, True)], [0.01, 0])
    assert ks.BinaryLog(ks.Interval(1, 1))(1, TABLE) == np.inf
    assert ks.BinaryLog(ks.Interval(2.2, 2.8))(2.5, TABLE) == np.inf
    agree(
        [ks.QuantileScore([a])(0, TABLE) / (2 - 2 * a) for a in (0.1, 0.6, 0.7, 0.95)], [0, 2, 4, 6]
    )
    variance = 0.4 * 4 / 3 + 0.3 * 21 + 0.1 * 36 - 2.35**2
    agree(ks.DawidSebastiani()(2.35, TABLE), math.log(variance))


def test_a_table_in_any_order_with_labels_or_gaps():
    values = xr.DataArray([[0.9, 0.9], [0.2, 0.2], [0.6, np.nan]], {"mm": [6, 0, 2], "day": [1, 2]})
    y = xr.ones_like(values.day)
    whole, short = (
        ks.TabulatedCDF(*t) for t in (([0.2, 0.6, 0.9], [0, 2, 6]), ([0.2, 0.9], [0, 6]))
    )
    for table in (
        ks.TabulatedCDF(values.chunk(day=1), values.mm),
        ks.TabulatedCDF(values, [6, 0, 2]),
    ):
        agree(CRPS(y, table, nan_policy="omit"), [CRPS(1, whole), CRPS(1, short)])
        assert np.isnan(CRPS(y, table)).values.tolist() == [False, True]
    agree(CRPS([0, 0], ks.TabulatedCDF([[0, 1], [0, 1]], [[0, 3], [0, 6]])), [1, 2])


SHIFTED = stats.rv_discrete(values=([0, 1, 2], [0.25, 0.5, 0.25]))


@pytest.mark.parametrize("shift", [0.5, 0.1, 0.14, 0.7, -2.3])
@pytest.mark.parametrize(
    "family", [lambda loc: stats.binom(2, 0.5, loc=loc), lambda loc: SHIFTED(loc=loc)]
)
def test_a_shifted_lattice(family, shift):
    dist, middle = family(shift), shift + 1
    agree([ks.Brier(ks.Above(middle, strict=s))(9, dist) for s in (False, True)], [1 / 16, 9 / 16])
    agree(LOGS(round(middle, 9), dist), math.log(2))


@pytest.mark.parametrize(
    "dist",
    [
        stats.norm(0, 0),
        stats.gamma(2, scale=0),
        stats.binom(3, 0),
        stats.poisson(0),
        stats.bernoulli(0),
    ],
    ids=lambda dist: dist.dist.name,
)
def test_point_masses(dist):
    agree([CRPS(2, dist), (CRPS @ ks.Log(1))(2, dist)], [2, math.log(3)])
    assert_array_equal(ks.BinaryLog(ks.Above(1))([0, 1], dist), [0, np.inf])
    assert_array_equal(LOGS([0, 1], dist), [0, np.inf])


def test_a_table_with_an_empty_end():
    agree(CRPS(1, stats.rv_discrete(values=([0, 1, 2], [0.3, 0.7, 0]))), 0.09)


def test_a_parameter_that_scipy_has_erased():
    with pytest.warns(ks.MismatchWarning, match="invalid parameter.* 1 of its cases"):
        found = CRPS(0, stats.Normal(mu=[0, 1], sigma=[-1, 1]))
    assert np.isnan(found).tolist() == [True, False]
    assert np.isnan(CRPS(0, stats.Normal(mu=0, sigma=[np.nan, 1]))[0])


@pytest.mark.parametrize("sd", [1e-170, 1e160])
def test_extreme_scales(sd):
    for dist in (
        stats.norm(0, sd),
        stats.Normal(mu=0, sigma=sd),
        ks.Mixture([ks.Normal(0, sd)] * 2),
    ):
        agree(CRPS(0, dist), (math.sqrt(2) - 1) / math.sqrt(math.pi) * sd)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")
def test_newer_discrete_classes_at_their_limits():
    agree(CRPS(5, stats.make_distribution(stats.zipf)(a=2.5)), CRPS(5, stats.zipf(2.5)))
    agree(CRPS(2, stats.Binomial(n=1, p=[0, 0.5])), [2, 1.25])


def test_a_tail_that_scipy_gets_wrong():
    mean, t = 10**8, 10**8 + 50_000
    k = np.arange(t + 1, t + 90_000)
    with mp.workdps(40):
        first = float(mp.exp((t + 1) * mp.log(mean) - mean - mp.loggamma(t + 2)))
    tails = np.cumsum((first * np.cumprod(np.r_[1, mean / k[1:]]))[::-1])[::-1]
    heavy = ks.Above(t, strict=True)
    agree(ks.ThresholdWeighted(CRPS, weight=heavy)(0, stats.poisson(mean)), (tails**2).sum())
    agree(ks.Brier(heavy)(0, stats.poisson(mean)), tails[0] ** 2)


def test_a_normal_from_torch():
    torch = pytest.importorskip("torch")
    with pytest.raises(TypeError, match="only Normal"):
        CRPS(0, torch.distributions.Gamma(1, 1))
    loc = torch.tensor([0.0, 1.0])
    for dist in (torch.distributions.Normal(loc, 2), ks.Normal(loc, 2)):
        agree(CRPS([1, 1], dist), sr.crps_normal(1, np.array([0, 1]), 2))


NORMAL = ks.Normal(0, 1)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ks.Censored(NORMAL, 2, 1), ValueError, "lower > upper"),
        (lambda: ks.Truncated(NORMAL, [0, 2], 1), ValueError, "lower=2 and upper=1"),
        (lambda: CRPS(0, ks.Censored(NORMAL, xr.DataArray(2), 1)), ValueError, "lower > upper"),
        (lambda: CRPS(0, ks.Truncated(stats.uniform(), lower=2)), ValueError, "no mass.*lower=2"),
        (lambda: CRPS(0, ks.Truncated(POISSON, 1.2, 1.8)), ValueError, "no mass"),
        (lambda: ks.Truncated(NORMAL, 1, 1).cdf(1), ValueError, "no mass"),
        (lambda: ks.Censored([1, 2], lower=0), TypeError, "dist must be a distribution"),
        (lambda: ks.Censored(stats.gamma, lower=0), TypeError, "Freeze"),
        (lambda: ks.Mixture([NORMAL, NORMAL], [1.5, -0.5]), ValueError, "-0.5.*not negative"),
        (lambda: ks.Mixture([NORMAL, NORMAL], [1]), ValueError, "2 components and 1 weights"),
        (lambda: CRPS(0, ks.Mixture([NORMAL], [[1, 0]])), ValueError, "zero for every"),
        (lambda: CRPS(0, ks.Normal(0, -1)), ValueError, "scale=-1"),
        (lambda: ks.TabulatedCDF([0.5, 0.2], [0, 1]), ValueError, "fall from 0.5 to 0.2"),
        (lambda: ks.TabulatedCDF([10, 90], [0, 1]), ValueError, "percentages"),
        (lambda: ks.TabulatedCDF([0, 1], [1, 1]), ValueError, "1 twice"),
        (lambda: ks.TabulatedCDF([0, 1], [1, np.inf]), ValueError, "finite"),
        (lambda: ks.TabulatedCDF([0, 1], [1, 2, 3]), ValueError, "one threshold for each"),
        (lambda: ks.rank_histogram([1], TABLE), TypeError, "needs members"),
        (lambda: GaussianCopula.fit([[1, 2], [0, 3]], POISSON), ValueError, "atom at 1"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()

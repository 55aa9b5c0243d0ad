"""Scores of distributions against closed forms, sums over atoms and QUADPACK."""

from itertools import pairwise
from math import exp, inf, log, pi, sqrt
from types import SimpleNamespace

import mpmath as mp
import numpy as np
import pytest
import scoringrules as sr
from scipy import integrate, special, stats

import kernscore as ks
from kernscore.postprocessing import CensoredShiftedGamma

CRPS = ks.CRPS()
OBS = np.array([0.0, 0.4, 2.0, 7.0])
P = np.array([0.6, 1.0, 2.5, 4.0])


def agree(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-7, atol=0, equal_nan=False)


def bare(dist):
    return SimpleNamespace(cdf=dist.cdf, ppf=dist.ppf)


def quad(function, *cuts):
    pieces = pairwise(sorted(set(cuts)))
    return sum(integrate.quad(function, a, b, epsabs=1e-13, epsrel=1e-10)[0] for a, b in pieces)


def censored(dist):
    return SimpleNamespace(
        cdf=lambda x: np.where(x < 0, 0, dist.cdf(x)), ppf=lambda p: np.maximum(dist.ppf(p), 0)
    )


CLOSED_FORMS = {
    "normal": (stats.norm(1, P), lambda y: sr.crps_normal(y, 1, P)),
    "logistic": (stats.logistic(P, 2), lambda y: sr.crps_logistic(y, P, 2)),
    "laplace": (stats.laplace(1, P), lambda y: sr.crps_laplace(y, 1, P)),
    "t": (stats.t(1 + P, 1, 2), lambda y: sr.crps_t(y, 1 + P, 1, 2)),
    "gamma": (stats.gamma(P, scale=2), lambda y: sr.crps_gamma(y, P, scale=2)),
    "exponential": (stats.expon(scale=P), lambda y: sr.crps_exponential(y, 1 / P)),
    "lognormal": (stats.lognorm(P / 2), lambda y: sr.crps_lognormal(y, 0, P / 2)),
    "beta": (stats.beta(P, 0.7, scale=8), lambda y: sr.crps_beta(y, P, 0.7, 0, 8)),
    "uniform": (stats.uniform(0, P), lambda y: sr.crps_uniform(y, 0, P)),
    "gev": (stats.genextreme(-P / 5), lambda y: sr.crps_gev(y, P / 5)),
    "gpd": (stats.genpareto(P / 5), lambda y: sr.crps_gpd(y, P / 5)),
    "poisson": (stats.poisson(P), lambda y: sr.crps_poisson(y, P)),
    "nbinom": (stats.nbinom(3, P / 5), lambda y: sr.crps_negbinom(y, 3, P / 5)),
    "censored normal": (censored(stats.norm(1, P)), lambda y: sr.crps_cnormal(y, 1, P, 0)),
}


@pytest.mark.parametrize("hold", [lambda dist: dist, bare], ids=["whole", "bare"])
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name, hold):
    dist, formula = CLOSED_FORMS[name]
    with np.errstate(all="ignore"):
        expected = formula(OBS + 0.25)
    agree(CRPS(OBS + 0.25, hold(dist)), expected)


def gamma_density(x, shape=2.0, scale=1.5):
    return exp(-x / scale) * (x / scale) ** (shape - 1) / scale / special.gamma(shape)


# Each has the forecast, its atom at 0, and its density above 0.
LAWS = {
    "continuous": (stats.gamma(2, scale=1.5), 0, gamma_density),
    "censored": (
        CensoredShiftedGamma(2, 1.5, 1),
        special.gammainc(2, 1 / 1.5),
        lambda x: gamma_density(x + 1),
    ),
}
WEIGHTS = {
    "above": (ks.Above(2), lambda z: float(z >= 2)),
    "below": (ks.Below(3), lambda z: float(z <= 3)),
    "tails": (ks.Below(2) | ks.Above(3), lambda z: float(z <= 2 or z >= 3)),
    "smooth": (ks.GaussianCDF(2, 1), lambda z: special.ndtr(z - 2)),
}


@pytest.mark.parametrize("y", [0.0, 2.5, 6.0])
@pytest.mark.parametrize("weighting", WEIGHTS)
@pytest.mark.parametrize("law", LAWS)
def test_weighted_scores_are_their_integrals(law, weighting, y):
    (dist, atom, density), (weight, w) = LAWS[law], WEIGHTS[weighting]
    cuts = 0, 1, 2, 3, y, 15, 70
    nodes, shares = special.roots_legendre(30)

    def held(z, w=w):
        """E w(X)·1{X ≤ z}."""
        pieces = pairwise(sorted({min(cut, z) for cut in cuts}))
        mass = np.vectorize(lambda x: w(x) * density(x))
        parts = (shares @ mass((a + b + (b - a) * nodes) / 2) * (b - a) / 2 for a, b in pieces)
        return atom * w(0) + sum(parts)

    chance, one = held(70), lambda _: 1
    threshold = quad(lambda z: (held(z, one) - (y <= z)) ** 2 * w(z), *cuts)
    outcome = w(y) * quad(lambda z: (held(z) / chance - (y <= z)) ** 2, *cuts)
    rescaled = quad(lambda z: (held(z) - w(y) * (y <= z) + (w(y) - chance) * (z >= 1)) ** 2, *cuts)
    agree(ks.ThresholdWeighted(CRPS, weight=weight)(y, dist), threshold)
    agree(ks.OutcomeWeighted(CRPS, weight)(y, dist), outcome)
    agree(ks.VerticallyRescaled(CRPS, weight, centre=1)(y, dist), rescaled)
    agree(ks.Brier(weight)(y, dist), w(y) * (1 - chance) ** 2 + (1 - w(y)) * chance**2)
    agree(ks.BinaryLog(weight)(y, dist), -w(y) * log(chance) - (1 - w(y)) * log(1 - chance))


DISCRETE = {
    "poisson": (stats.poisson(3), np.arange(40)),
    "shifted": (stats.binom(6, 0.4, loc=0.5), np.arange(7) + 0.5),
    "negative": (stats.randint(-4, 9), np.arange(-4, 9)),
    "hypergeom": (stats.hypergeom(21, 17, 5), np.arange(6)),
    "listed": (stats.rv_discrete(values=([0, 2, 4.5], [0.2, 0.5, 0.3])), np.array([0, 2, 4.5])),
}


@pytest.mark.parametrize("strict", [False, True])
@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_scores_are_the_kernel_sums(name, strict):
    dist, x = DISCRETE[name]
    p, y, weight = dist.pmf(x), OBS[:, None], ks.Above(2, strict=strict)
    w, wy = (1.0 * (z > 2 if strict else z >= 2) for z in (x, OBS))
    chance = p @ w

    def kernel(x, y, p, wy=1):
        return wy * (np.abs(x - y) @ p) - p @ np.abs(x - x[:, None]) @ p / 2

    agree(CRPS(OBS, dist), kernel(x, y, p))
    clipped = kernel(np.maximum(x, 2), np.maximum(y, 2), p)
    agree(ks.ThresholdWeighted(CRPS, weight=weight)(OBS, dist), clipped)
    agree(ks.OutcomeWeighted(CRPS, weight)(OBS, dist), wy * kernel(x, y, p * w / chance))
    rescaled = kernel(x, y, p * w, wy) + (p @ (np.abs(x) * w) - OBS * wy) * (chance - wy)
    agree(ks.VerticallyRescaled(CRPS, weight)(OBS, dist), rescaled)
    agree(ks.Brier(weight)(OBS, dist), (chance - wy) ** 2)
    agree(ks.BinaryLog(weight)(OBS, dist), -np.log(np.where(wy, chance, 1 - chance)))


def test_a_long_lattice_that_starts_below_zero():
    k = np.arange(-500, 50_000)
    agree(CRPS(9600, stats.randint(-500, 50_000)), (((k + 501) / 50_500 - (k >= 9600)) ** 2).sum())


def test_a_heavy_discrete_tail():
    k = np.arange(1, 10**5)
    cdf = np.cumsum(k**-2.5) / float(mp.zeta(2.5))
    agree(CRPS(3, stats.zipf(2.5)), ((cdf - (k >= 3)) ** 2).sum())


LEVELS = {
    "upper": (ks.Above(0.8), lambda a: a >= 0.8),
    "middle": (ks.Interval(0.3, 0.8), lambda a: 0.3 <= a <= 0.8),
    "custom": (
        ks.CustomWeight(lambda a: (2 * a - 1) ** 2, scalar=True),
        lambda a: (2 * a - 1) ** 2,
    ),
}
STEPS = stats.poisson(2).cdf(np.arange(20))
# The forecast, its quantile function, and the levels at which that meets 0, 1 or 2, or jumps.
QUANTILES = {
    "continuous": (stats.logistic(), special.logit, special.expit([0, 1, 2])),
    "censored": (
        censored(stats.logistic()),
        lambda a: max(special.logit(a), 0),
        special.expit([0, 1, 2]),
    ),
    "discrete": (stats.poisson(2), STEPS.searchsorted, STEPS),
}


@pytest.mark.parametrize("floor", [-inf, 1])
@pytest.mark.parametrize("levels", LEVELS)
@pytest.mark.parametrize("law", QUANTILES)
def test_quantile_weighting_is_its_integral(law, levels, floor):
    (dist, ppf, cuts), (weight, w) = QUANTILES[law], LEVELS[levels]
    base = CRPS if floor == -inf else ks.ThresholdWeighted(CRPS, weight=ks.Above(floor))

    def literal(y):
        def loss(a):
            return 2 * ((ppf(a) >= y) - a) * (max(ppf(a), floor) - max(y, floor)) * w(a)

        return quad(loss, 0, 0.3, 0.8, 1, *cuts)

    agree(ks.QuantileWeighted(base, weight)([0, 2], dist), [literal(0), literal(2)])


MEMBERS = np.array([0.2, 0.9, 0.9, 1.7, 3.1])
FORMS = {
    "ensemble": (
        MEMBERS,
        lambda z: np.mean(z >= MEMBERS),
        lambda a: MEMBERS[int(5 * a)],
        np.arange(6) / 5,
    ),
    "distribution": (
        stats.uniform(0, 4),
        lambda z: z / 4,
        lambda a: 4 * a,
        [0, 1 / 4, 1.5 / 4, 1],
    ),
}


@pytest.mark.parametrize("kind", FORMS)
def test_the_three_forms_of_proposition_1_agree(kind):
    (forecast, cdf, ppf, cuts), y = FORMS[kind], 1.5

    def v(z):
        return max(z, 1)

    def distance(z):
        return quad(lambda a: abs(v(ppf(a)) - v(z)), *cuts, cdf(z))

    threshold = quad(lambda z: (cdf(z) - (y <= z)) ** 2, 1, y, 4, *MEMBERS[MEMBERS > 1])
    quantile = quad(lambda a: 2 * ((ppf(a) >= y) - a) * (v(ppf(a)) - v(y)), *cuts)
    kernel = distance(y) - quad(lambda a: distance(ppf(a)), *cuts) / 2
    score = ks.ThresholdWeighted(CRPS, weight=ks.Above(1))
    every_level = ks.QuantileWeighted(score, ks.Above(0))
    agree([quantile, kernel, score(y, forecast), every_level(y, forecast)], threshold)


@pytest.mark.parametrize("kind", FORMS)
def test_the_three_forms_of_proposition_2_agree(kind):
    (forecast, cdf, ppf, cuts), y = FORMS[kind], 1.5
    start = cdf(1)
    chance, cuts = 1 - start, [max(cut, start) for cut in cuts]

    def distance(z):
        return quad(lambda a: abs(ppf(a) - z), *cuts, cdf(z)) / chance

    def loss(a):
        return 2 * ((ppf(a) >= y) - (a - start) / chance) * (ppf(a) - y) / chance

    places = 1, y, 4, *MEMBERS[MEMBERS > 1]
    threshold = quad(lambda z: ((cdf(z) - start) / chance - (y <= z)) ** 2, *places)
    kernel = distance(y) - quad(lambda a: distance(ppf(a)), *cuts) / chance / 2
    agree(
        [quad(loss, *cuts), kernel, ks.OutcomeWeighted(CRPS, ks.Above(1))(y, forecast)], threshold
    )


@pytest.mark.parametrize(("loc", "scale"), [(0, 1e-200), (280, 1e-7), (1e9, 1), (0, 1e200)])
@pytest.mark.parametrize("hold", [lambda dist: dist, bare], ids=["whole", "bare"])
def test_any_width_and_distant_observations(loc, scale, hold):
    y = loc + scale * np.array([0, 0.5, 73, -73, 1e9])  # 73 is 40 standard deviations
    z, dist = np.abs(y - loc) / scale, hold(stats.logistic(loc, scale))
    agree(CRPS(y, dist), scale * (z + 2 * np.log1p(np.exp(-z)) - 1))
    agree(ks.ThresholdWeighted(CRPS, weight=ks.Above(loc))(loc, dist), scale * (log(2) - 0.5))


def test_a_normal_forty_standard_deviations_out():
    agree(CRPS(40, stats.norm()), 40 - 1 / sqrt(pi))
    agree(CRPS(40, bare(stats.norm())), 40 - 1 / sqrt(pi))
    chance, weight = mp.ncdf(-40), ks.Above(40)
    expected = mp.quad(lambda z: (mp.ncdf(-z) / chance) ** 2, [40, 40.02, 40.1, 41])
    agree(ks.OutcomeWeighted(CRPS, weight)(40, stats.norm()), float(expected))
    agree(ks.BinaryLog(weight)(40, stats.norm()), float(-mp.log(chance)))


@pytest.mark.parametrize(
    ("dist", "weight", "y", "chance"),
    [
        (stats.gamma(2), ks.Above(900), 901, 901 * mp.exp(-900)),
        (stats.poisson(2), ks.Above(900), 901, mp.gammainc(900, 0, 2, regularized=True)),
        (stats.poisson(2000), ks.Below(10), 3, mp.gammainc(11, 2000, regularized=True)),
        (stats.geom(0.5), ks.Above(2000), 2050, mp.mpf(2) ** -1999),
    ],
)
def test_chances_that_underflow(dist, weight, y, chance):
    agree(ks.BinaryLog(weight)(y, dist), float(-mp.log(chance)))


@pytest.mark.parametrize("dist", [stats.invgauss(0.15), stats.wald(), stats.mielke(10.4, 4.6)])
def test_a_formula_that_fails_far_out_does_no_harm(dist):
    t = np.array([1e-7, dist.ppf(0.7)])
    agree(ks.Brier(ks.Above(t))([0, 0], dist), [1, 0.09])
    agree(ks.Brier(ks.Above(20))(21, dist), dist.cdf(20) ** 2)


def test_heavy_tails():
    agree(CRPS(0, stats.cauchy()), log(4) / pi)
    agree(CRPS(5, bare(stats.cauchy(5, 3))), 3 * log(4) / pi)
    index = np.array([0.55, 0.75, 1, 1.5])
    agree(CRPS(1, stats.pareto(index)), 1 / (2 * index - 1))


@pytest.mark.parametrize(
    "dist", [stats.levy(), bare(stats.levy()), stats.levy_l(), stats.t(0.5), stats.zipf(1.4)]
)
def test_an_infinite_score_is_infinite(dist):
    assert CRPS(1, dist) == inf


def test_a_weight_decides_whether_the_levy_scores_finitely():
    assert ks.ThresholdWeighted(CRPS, weight=ks.Above(3))(1, stats.levy()) == inf
    expected = quad(lambda z: (special.erfc(sqrt(0.5 / z)) - (z >= 1)) ** 2, 0, 1, 3)
    agree(ks.ThresholdWeighted(CRPS, weight=ks.Below(3))(1, stats.levy()), expected)


def test_a_users_chain_and_weight():
    logarithm = ks.ThresholdWeighted(CRPS, chain=ks.CustomChain(np.log, scalar=True))
    agree(logarithm(P, stats.lognorm(0.5)), sr.crps_normal(np.log(P), 0, 0.5))
    square = ks.ThresholdWeighted(CRPS, chain=ks.CustomChain(np.square, scalar=True))
    agree(square(P, stats.norm()), sr.crps_gamma(P**2, 0.5, scale=2))
    window = ks.CustomWeight(lambda z: 1.0 * ((z >= 5) & (z <= 5.01)), scalar=True)
    agree(ks.BinaryLog(window)(5.005, stats.norm()), -float(mp.log(mp.ncdf(-5) - mp.ncdf(-5.01))))

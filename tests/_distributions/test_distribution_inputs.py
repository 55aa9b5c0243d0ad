"""The objects that stand for a distribution, their shapes, and what is refused."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
import scoringrules as sr
from scipy import stats

import kernscore as ks

CRPS = ks.CRPS()
OBS, P = np.array([0.3, 2.0, 5.0]), np.array([0.5, 1.0, 3.0])
SCORES = [
    CRPS,
    ks.ThresholdWeighted(CRPS, weight=ks.Above(1)),
    ks.OutcomeWeighted(CRPS, ks.Above(1)),
    ks.VerticallyRescaled(CRPS, ks.Above(1)),
    ks.Brier(ks.Above(1)),
    ks.BinaryLog(ks.Above(1)),
    ks.QuantileWeighted(CRPS, ks.Above(0.5)),
]


def agree(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-7, atol=0, equal_nan=False)


def bare(dist):
    return SimpleNamespace(cdf=dist.cdf, ppf=dist.ppf)


NEWER = {
    "normal": (lambda: stats.Normal(mu=P, sigma=2), lambda: sr.crps_normal(OBS, P, 2)),
    "standard": (stats.Normal, lambda: sr.crps_normal(OBS, 0, 1)),
    "made": (
        lambda: stats.make_distribution(stats.gamma)(a=P),
        lambda: sr.crps_gamma(OBS, P, 1),
    ),
    "shifted and scaled": (
        lambda: -2 * stats.Normal(mu=P, sigma=1) + 1,
        lambda: sr.crps_normal(OBS, 1 - 2 * P, 2),
    ),
    "truncated": (
        lambda: stats.truncate(stats.Normal(mu=P, sigma=1), lb=0),
        lambda: sr.crps_tnormal(OBS, P, 1, 0),
    ),
    "exponentiated": (
        lambda: stats.exp(stats.Normal(mu=P, sigma=1)),
        lambda: sr.crps_lognormal(OBS, P, 1),
    ),
    "mixture": (
        lambda: stats.Mixture([stats.Normal(), stats.Normal(mu=4, sigma=1e-3)], weights=[0.9, 0.1]),
        lambda: [sr.crps_mixnorm(y, *np.array([[0, 4], [1, 1e-3], [0.9, 0.1]])) for y in OBS],
    ),
}


@pytest.mark.parametrize("name", NEWER)
def test_scipys_newer_classes(name):
    dist, expected = NEWER[name]
    agree(CRPS(OBS, dist()), expected())


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")
def test_scipys_newer_discrete_classes():
    agree(CRPS([0, 1], stats.Binomial(n=1, p=[0.2, 0.3])), [0.04, 0.49])
    agree(CRPS(OBS, stats.make_distribution(stats.poisson)(mu=P)), sr.crps_poisson(OBS, P))


def test_an_object_that_takes_one_number_at_a_time():
    dist = SimpleNamespace(
        cdf=lambda x: 1 - math.exp(-x) if x > 0 else 0, ppf=lambda p: -math.log(1 - p)
    )
    agree(CRPS(OBS, dist), sr.crps_exponential(OBS, 1))


def test_a_cdf_need_not_hold_outside_the_support():
    dist = SimpleNamespace(cdf=np.square, ppf=np.sqrt)
    agree(CRPS([-1, 3], dist), [1 + 8 / 15, 2 + 1 / 5])


def test_a_ppf_that_clips_its_levels_does_not_cut_the_tails():
    dist = SimpleNamespace(cdf=stats.norm.cdf, ppf=lambda p: stats.norm.ppf(np.clip(p, 0.01, 0.99)))
    agree(CRPS(OBS, dist), sr.crps_normal(OBS, 0, 1))


def test_steps_that_the_object_does_not_declare():
    x = np.sort(np.random.default_rng(0).normal(size=50))
    dist = SimpleNamespace(
        cdf=lambda z: x.searchsorted(z, "right") / 50,
        ppf=lambda p: np.quantile(x, p, method="inverted_cdf"),
    )
    expected = np.abs(x - OBS[:, None]).mean(axis=1) - np.abs(x - x[:, None]).mean() / 2
    agree(CRPS(OBS, dist), expected)


@pytest.mark.parametrize("hold", [lambda dist: dist, bare], ids=["whole", "bare"])
def test_parameters_and_thresholds_per_case(hold):
    rng = np.random.default_rng(1)
    scale, t, y = rng.uniform(1, 3, 3), rng.uniform(0, 4, (400, 1)), rng.uniform(0, 6, (400, 3))
    dist, above, chance = hold(stats.expon(scale=scale)), ks.Above(t), np.exp(-t / scale)
    # An exponential above a threshold is the same exponential, shifted.
    excess = np.maximum(y - t, 0)
    shifted = excess + scale * (2 * np.exp(-excess / scale) - 1.5)
    clipped = excess + scale * chance * (2 * np.expm1(-excess / scale) + chance / 2)
    agree(ks.OutcomeWeighted(CRPS, above)(y, dist), (y >= t) * shifted)
    agree(ks.ThresholdWeighted(CRPS, weight=above)(y, dist), clipped)
    agree(ks.Brier(above)(y, dist), (chance - (y >= t)) ** 2)


def test_one_case_gives_a_float_and_inputs_are_kept():
    assert isinstance(CRPS(1, stats.gamma(2)), float)
    obs, shape = OBS.copy(), P.copy()
    CRPS(obs, stats.gamma(shape, loc=shape))
    np.testing.assert_array_equal([obs, shape], [OBS, P])


@pytest.mark.parametrize("score", SCORES, ids=lambda score: type(score).__name__)
class TestEveryScore:
    def test_empty_input(self, score):
        for dist in (stats.gamma(2), stats.poisson([]), bare(stats.gamma([]))):
            assert score([], dist).shape == (0,)

    @pytest.mark.parametrize("hold", [lambda dist: dist, bare], ids=["whole", "bare"])
    def test_nan_spoils_its_own_case_alone(self, score, hold):
        result = score([np.nan, 0, 2], hold(stats.gamma([2, np.nan, 2])))
        assert np.isnan(result[:2]).all()
        agree(result[2], score(2, stats.gamma(2)))


def test_a_missing_threshold_or_masked_parameter_gives_nan():
    assert np.isnan(ks.Brier(ks.Above([1, np.nan]))([0, 0], stats.norm())).tolist() == [False, True]
    assert np.isnan(CRPS(0, stats.norm(np.ma.array([1, 2], mask=[0, 1])))).tolist() == [False, True]


def test_outcome_weighting_is_undefined_beyond_the_support():
    with pytest.warns(ks.UndefinedScoreWarning):
        result = ks.OutcomeWeighted(CRPS, ks.Above(2))([0.5, 3], stats.uniform())
    np.testing.assert_array_equal(result, [0, np.nan])


def test_a_missed_accuracy_gives_nan_and_says_so():
    with pytest.warns(RuntimeWarning, match="NaN in 1 of 2 cases"):
        result = CRPS(1, stats.pareto([0.505, 1]))
    assert np.isnan(result[0])
    agree(result[1], 1)


def test_a_negligible_miss_keeps_its_value_and_says_so():
    with pytest.warns(UserWarning, match="so near 0"):
        assert 0 <= ks.Brier(ks.Above(10))(0, bare(stats.norm())) < 1e-30


NORMAL = stats.norm()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ks.EnergyScore(0.5)(0, NORMAL, variable_axis=None), TypeError, "quantiles"),
        (lambda: ks.KernelScore(ks.GaussianKernel())(0, NORMAL), TypeError, "sample"),
        (lambda: ks.InverseMultiquadricScore()([], NORMAL), TypeError, "quantiles"),
        (lambda: ks.EnergyScore()(0, NORMAL), ValueError, "variable_axis=None"),
        (lambda: CRPS.components(0, NORMAL), TypeError, "components"),
        (lambda: CRPS(NORMAL, [1, 2]), TypeError, "swapped"),
        (lambda: CRPS(0, stats.gamma), TypeError, "Freeze"),
        (lambda: CRPS(0, stats.Normal), TypeError, "with its parameters"),
        (lambda: CRPS(0, stats.norm(0, [1, -1])), ValueError, "scale=-1"),
        (lambda: CRPS(0, stats.Normal(mu=0, sigma=[1, -1])), ValueError, "sigma=-1"),
        (lambda: CRPS(0, stats.poisson(-2)), ValueError, "mu=-2"),
        (lambda: CRPS(np.inf, NORMAL), ValueError, "infinite"),
        (lambda: CRPS([1, 2], stats.norm(P)), ValueError, "do not broadcast"),
        (lambda: CRPS(0, NORMAL, member_weights=[1]), TypeError, "member_weights"),
        (lambda: CRPS(np.nan, NORMAL, nan_policy="raise"), ValueError, "obs holds NaN"),
        (lambda: CRPS(0, stats.norm(np.nan), nan_policy="raise"), ValueError, "forecast holds"),
        (lambda: CRPS(0, SimpleNamespace(cdf=NORMAL.sf, ppf=NORMAL.ppf)), ValueError, "rising"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()

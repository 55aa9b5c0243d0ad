"""The quantile, logarithmic and Dawid–Sebastiani scores, against their literal formulas."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import kernscore as ks
from tests.theory.audit import audit

WIS, LOGS, DSS = ks.QuantileScore, ks.LogScore(), ks.DawidSebastiani()
RNG = np.random.default_rng(0)
LEVELS, OBS = np.array([0.05, 0.3, 0.5, 0.7, 0.95]), RNG.gamma(2, size=8)
VALUES = np.sort(RNG.gamma(2, size=(8, 5)))
QUANTILES = ks.Quantiles(VALUES, LEVELS)


def terms(y, q, levels=LEVELS):
    return 2 * ((y[:, None] <= q) - levels) * (q - y[:, None])


def test_it_is_the_weighted_interval_score_and_splits_as_that():
    # Bracher, Ray, Gneiting and Reich (2021), with the weights α/2, and ½ for the median.
    low, median, high, y = VALUES[:, :2], VALUES[:, 2], VALUES[:, :2:-1], OBS[:, None]
    over = np.maximum(low - y, 0).sum(axis=1) + np.maximum(median - OBS, 0) / 2
    under = np.maximum(y - high, 0).sum(axis=1) + np.maximum(OBS - median, 0) / 2
    parts = np.array([over, under, (high - low) @ LEVELS[:2]]) / 2.5
    assert_allclose(WIS().parts(OBS, QUANTILES), parts)
    assert_allclose(WIS()(OBS, QUANTILES), parts.sum(axis=0))
    logged = ks.Quantiles(np.expm1(VALUES), np.float32(LEVELS))
    assert_allclose((2 * WIS() @ ks.Log(1)).parts(np.expm1(OBS), logged), 2 * parts, atol=1e-14)


def test_chains_and_weights_on_the_level():
    score = ks.QuantileWeighted(WIS() @ ks.CustomChain(np.sqrt), ks.Above(0.1 + 0.2 - 1e-16))
    expected = terms(np.sqrt(OBS), np.sqrt(VALUES)) * (LEVELS >= 0.3)
    assert_allclose(score(OBS, QUANTILES), expected.mean(axis=1))


@pytest.mark.parametrize("weights", [None, np.array([1, 0, 2, 1, 3, 1, 0])])
def test_an_ensemble_gives_its_lower_quantiles(weights):
    x, levels = np.random.default_rng(1).normal(size=(8, 7)), np.array([0, 0.125, 3 / 7, 0.6, 1])
    members = x if weights is None else x.repeat(weights, axis=1)
    q = np.quantile(members, levels, axis=1, method="inverted_cdf").T
    assert_allclose(WIS(levels)(OBS, x, member_weights=weights), terms(OBS, q, levels).mean(axis=1))


def test_levels_at_the_ends_and_levels_that_are_rounded():
    assert_allclose(WIS([0, 0.5, 1])(3, stats.norm(2, 1)), 1 / 3)
    assert_allclose(WIS()(3, ks.Quantiles([-np.inf, 2, np.inf], [0, 0.5, 1])), 1 / 3)
    assert_allclose((WIS([0, 0.5, 1]) @ ks.Log())(math.e, stats.lognorm(1)), 1 / 3)
    for level in (0.1 + 0.2, np.float32(0.3)):
        assert_allclose(WIS([level])(0, np.arange(1, 11)), 4.2)


def test_the_log_score_works_in_logarithms():
    assert_allclose(LOGS(0, ks.Censored(stats.norm(40, 1), lower=0)), 804.6084420, rtol=1e-10)
    assert_allclose(LOGS(50, ks.Mixture([stats.norm(0), stats.norm(1)])), 1202.1120857, rtol=1e-10)


def test_densities_that_scipy_loses():
    assert_allclose(LOGS([740, -800], stats.laplace()), np.add([740, 800], math.log(2)))
    assert_allclose(LOGS(801, ks.Truncated(stats.laplace(), 800)), 1)
    for dist in (stats.poisson(1e10), stats.gamma(1e10)):
        assert_allclose(LOGS(1e10, dist), math.log(math.tau * 1e10) / 2, rtol=1e-9)
    assert_allclose(ks.BinaryLog(ks.Above(1))(2, ks.Normal(0, 1e-10)), 5e19)
    for y, dist in ((800, stats.hypsecant()), (0, ks.Truncated(ks.Normal(-1e6, 1), 0))):
        with pytest.warns(RuntimeWarning, match="NaN in 1 of 1"):
            assert np.isnan(LOGS(y, dist))


@pytest.mark.parametrize("edge", [0.1, 0.7])
def test_float32_is_on_an_edge_if_it_is_in_its_own_precision(edge):
    for y, lower in ((np.float32(edge), edge), (edge, np.float32(edge))):
        assert_allclose(LOGS(y, ks.Censored(stats.norm(edge), lower)), math.log(2), rtol=1e-7)
        assert_allclose(LOGS(y, stats.uniform(lower, 2)), math.log(2))


@pytest.mark.parametrize("weight", [ks.Above(2), ks.GaussianCDF(2, 1)], ids=str)
def test_the_conditional_and_censored_likelihoods(weight):
    dist, w = stats.gamma(2), weight(OBS, variable_axis=None)
    chance = integrate.quad(
        lambda z: dist.pdf(z) * weight([z], variable_axis=None)[0], 0, 40, points=[2]
    )[0]
    own, conditional = -w * np.log(np.where(w > 0, w, 1)), ks.OutcomeWeighted(LOGS, weight)
    assert_allclose(
        conditional(OBS, dist), -w * (dist.logpdf(OBS) - np.log(chance)) + own, rtol=1e-7
    )
    censored = -w * dist.logpdf(OBS) - (1 - w) * np.log(1 - chance) + own
    assert_allclose((conditional + ks.BinaryLog(weight))(OBS, dist), censored, rtol=1e-7)


def test_the_log_score_behind_a_chain():
    normal, y = stats.norm(), np.array([-3.0, 0.5, 1, 2])
    clipped = -np.where(y > 1, normal.logpdf(y), normal.logcdf(1))
    assert_allclose(ks.ThresholdWeighted(LOGS, weight=ks.Above(1))(y, normal), clipped)
    assert_allclose((LOGS @ ks.Collapse(ks.Above(1, strict=True), 7))(y, normal), clipped)
    assert_allclose((LOGS @ ks.Log())(np.exp(y), stats.lognorm(1)), -normal.logpdf(y))
    assert_allclose((LOGS @ ks.Clip(lower=1) @ ks.Log())(np.exp(y), stats.lognorm(1)), clipped)
    assert_allclose((LOGS @ ks.StepChain([0], [1]))(y, normal), math.log(2))
    assert_allclose((LOGS @ ks.Root())(2, stats.poisson(1)), 1 + math.log(2))
    assert (LOGS @ ks.Clip(lower=0))(0, stats.expon()) == np.inf  # a mass, though it is 0


@pytest.mark.filterwarnings("ignore::kernscore.InferenceWarning")  # of so few events
def test_compare_warns_of_different_atoms_and_of_nothing_else():
    normal, dry = ks.Normal(1, 1), ks.Censored(ks.Normal(1, 1), lower=0)
    inflated = ks.Mixture([ks.Normal(0, 0), stats.gamma(2)])
    for pair in ([dry, normal], [dry, ks.Censored(normal, lower=-1)]):
        with pytest.warns(ks.MismatchWarning, match="different atoms"):
            ks.compare(OBS, pair, ["logs"])
    with pytest.warns(ks.MismatchWarning, match="different atoms"):
        ks.compare([0, 1], [ks.Censored(normal, lower=t) for t in (0, -1e-9)], ["logs"])
    ks.compare(OBS, [dry, inflated], ["logs"])
    ks.compare(OBS, [normal, ks.TabulatedCDF([0, 1], [-9, 99])], ["logs"])
    ks.compare(OBS, [dry, normal], [ks.CRPS(), LOGS @ ks.Clip(lower=1)])
    ks.compare(
        [0, 1, 2], [stats.poisson(1), ks.Mixture([ks.Normal(0, 0), stats.binom(4, 0.5)])], ["logs"]
    )


def test_dawid_sebastiani_of_an_ensemble():
    rng = np.random.default_rng(2)
    y, x, p = rng.normal(size=(5, 3)), rng.normal(size=(5, 7, 3)), rng.uniform(size=7)
    laws = (stats.multivariate_normal(p @ m / p.sum(), np.cov(m.T, aweights=p, ddof=0)) for m in x)
    expected = np.array([-2 * law.logpdf(at) for law, at in zip(laws, y, strict=True)])
    for units in (1, np.array([1e-150, 1, 1e150])):
        found = DSS(y * units, x * units, member_weights=p)
        assert_allclose(found, expected - 3 * math.log(math.tau))


@pytest.mark.parametrize(
    "members", [[[0.1]] * 3, [[0, 1], [2, 5]], [[280.1, 840.3], [280.7, 842.1], [279.3, 837.9]]]
)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_singular_covariance(members, dtype):
    with pytest.warns(ks.UndefinedScoreWarning, match="singular"):
        assert np.isnan(DSS(np.zeros(len(members[0])), dtype(members)))


def test_dawid_sebastiani_of_a_distribution():
    def literal(mean, variance):
        return (OBS - mean) ** 2 / variance + np.log(variance)

    half = math.sqrt(2 / math.pi)
    assert_allclose(DSS(OBS, stats.gamma(2, 1, 3)), literal(7, 18))
    assert_allclose(DSS(OBS, ks.Mixture([stats.norm(-1), stats.norm(3)])), literal(1, 5))
    assert_allclose(DSS(OBS, ks.Truncated(stats.norm(), 0)), literal(half, 1 - half**2), rtol=1e-7)
    censored = literal(half / 2, 1 / 2 - half**2 / 4)
    assert_allclose((DSS @ ks.Clip(lower=0))(OBS, stats.norm()), censored, rtol=1e-7)
    assert DSS(0, stats.t(1.5)) == DSS(1, stats.invweibull(1.5)) == np.inf
    assert_allclose(
        DSS(OBS, stats.genextreme(1e-9)), literal(np.euler_gamma, math.pi**2 / 6), rtol=1e-7
    )
    assert_allclose(
        DSS(OBS, stats.lognorm(2)), literal(math.exp(2), math.exp(8) - math.exp(4)), rtol=1e-7
    )


HEAVY, QUARTILES = ks.Above(1), WIS([0.25, 0.5, 0.75])


@pytest.mark.parametrize(
    ("score", "dim", "expected"),
    [
        (QUARTILES, 1, "hfhff"),
        (ks.ThresholdWeighted(QUARTILES, weight=HEAVY), 1, "hfhff"),
        (ks.QuantileWeighted(QUARTILES @ ks.Log(1), ks.Above(0.5)), 1, "hfhff"),
        (QUARTILES + ks.CRPS(), 1, "hhhhh"),
        (ks.NaivelyWeighted(QUARTILES, HEAVY), 1, "fffff"),
        (DSS, 1, "hfhff"),
        (DSS, 2, "hfhff"),
    ],
    ids=str,
)
def test_verdicts_that_ensembles_can_check(score, dim, expected):
    report = score.properties(dim=dim)
    assert "".join(verdict.status[0] for verdict in report.values()) == expected
    audit(score, report, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("score", "options", "expected"),
    [
        (WIS(), {}, "hfhff"),
        (DSS, {"dim": 20}, "hfhff"),
        (LOGS, {}, "hhhhh"),
        (ks.OutcomeWeighted(LOGS, HEAVY), {}, "hfhfh"),
        (ks.OutcomeWeighted(LOGS, HEAVY) + ks.BinaryLog(HEAVY), {}, "hfhhf"),
        (ks.ThresholdWeighted(LOGS, weight=HEAVY), {}, "hfhhf"),
    ],
    ids=str,
)
def test_other_verdicts(score, options, expected):
    assert (
        "".join(verdict.status[0] for verdict in score.properties(**options).values()) == expected
    )


def test_the_log_score_states_its_scope_and_its_counterexample_can_be_scored():
    report = LOGS.properties(weight=HEAVY)
    assert "the same atoms" in report.proper.scope
    example = report.localising.counterexample
    laws = (stats.rv_discrete(values=(d.points, d.probabilities)) for d in (example.p, example.q))
    assert abs(np.subtract(*(LOGS(example.obs, law) for law in laws))) > 0.1


@pytest.mark.parametrize(
    ("name", "kind"), [("wis", WIS), ("logs", ks.LogScore), ("dss", type(DSS))]
)
def test_names_and_text(name, kind):
    assert ks.get_score(name) == kind() == eval(repr(kind()), vars(ks))
    assert "y" in kind().latex()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: WIS([0.5, 1.5]), ValueError, "outside"),
        (lambda: WIS()(OBS, VALUES), ValueError, "levels="),
        (lambda: WIS()(0, stats.norm()), ValueError, "levels="),
        (lambda: WIS([0.1, 0.5]).parts(OBS, VALUES), ValueError, "symmetric"),
        (lambda: QUARTILES(OBS, VALUES, estimator="fair"), ValueError, "does not exist"),
        (lambda: ks.CRPS().parts(OBS, VALUES), TypeError, "needs a QuantileScore"),
        (lambda: LOGS(OBS, VALUES), TypeError, r"no density.*CRPS\(\)"),
        (lambda: (LOGS @ ks.CustomChain(np.tanh))(0, stats.norm()), TypeError, "slope"),
        (lambda: DSS(VALUES, stats.norm()), ValueError, "variable_axis=None"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()

import itertools
from collections import Counter

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal, norm

import kernscore as ks
from kernscore.postprocessing import CensoredShiftedGamma, ConvergenceWarning, GaussianCopula

R = np.array([[1, 0.7, -0.3], [0.7, 1, 0.1], [-0.3, 0.1, 1]])


def ranks(shape, m):
    """Margins whose quantiles are 0, ..., m − 1."""
    return scipy.stats.uniform(np.full(shape, -1), m + 1)


def literal_density(correlation, m):
    d = len(correlation)
    grid = list(itertools.product(range(m), repeat=d))
    z = norm.ppf((np.array(grid) + 1) / (m + 1))
    density = multivariate_normal(cov=correlation).pdf(z) / norm.pdf(z).prod(axis=1)
    return dict(zip(grid, density, strict=True))


def literal_sequential(density):
    """The probability of every ensemble, by following each branch of the paper's procedure."""
    if not density:
        return {frozenset(): 1.0}
    law, total = Counter(), sum(density.values())
    for first, weight in density.items():
        left = {at: w for at, w in density.items() if not np.equal(at, first).any()}
        for rest, probability in literal_sequential(left).items():
            law[rest | {first}] += weight / total * probability
    return law


def rain(shape, correlation, seed=0, shift=3):
    rng = np.random.default_rng(seed)
    margins = CensoredShiftedGamma(rng.uniform(0.4, 2, (*shape, len(correlation))), 3, shift)
    z = rng.multivariate_normal(np.zeros(len(correlation)), correlation, shape)
    return margins.ppf(norm.cdf(z)), margins


@pytest.mark.parametrize(
    ("correlation", "m"), [(R[:2, :2], 4), (R, 3), (0.6 * np.eye(4) + 0.4, 2), (np.eye(1), 3)]
)
def test_sequential_draws_follow_the_papers_procedure(correlation, m):
    law, cases = literal_sequential(literal_density(correlation, m)), 10_000
    members = GaussianCopula(correlation).sample(ranks((cases, len(correlation)), m), m, rng=0)
    seen = Counter(frozenset(map(tuple, case)) for case in members.round().astype(int).tolist())
    assert set(seen) <= set(law)
    for ensemble, p in law.items():
        assert abs(seen[ensemble] / cases - p) < 4 * np.sqrt(abs(p * (1 - p)) / cases) + 2 / cases


def test_sequential_draws_survive_a_density_that_underflows():
    r = 1 - 1e-9
    correlation = [[1, r, 0], [r, 1, 0], [0, 0, 1]]
    members = GaussianCopula(correlation).sample(ranks((20, 3), 9), 9, rng=0).round()
    assert_array_equal(members[..., 0], members[..., 1])
    # Here the third variable is the scaled sum of the others, which the leftovers cannot be.
    s = np.sqrt(0.5) * r
    copula = GaussianCopula([[1, 0, s], [0, 1, s], [s, s, 1]])
    members = copula.sample(ranks((20, 3), 9), 9, rng=0).round()
    assert (np.sort(members, axis=1) == np.arange(9)[:, None]).all()


def test_weighted_members_are_the_grid_with_its_density():
    members, weights = GaussianCopula(R).sample(ranks((2, 3), 4), 4, method="weighted", rng=0)
    density = literal_density(R, 4)
    assert_allclose(members, [list(density)] * 2, atol=1e-12)
    assert_allclose(weights, np.array(list(density.values())) / sum(density.values()))


def test_random_members_have_the_correlation_and_the_margins():
    members = GaussianCopula(R).sample(norm([0, 5, 9], 2), 20_000, method="random", rng=0)
    assert_allclose(members.mean(axis=0), [0, 5, 9], atol=0.06)
    assert_allclose(np.cov(members.T) / 4, R, atol=0.04)


@pytest.mark.parametrize("method", ["sequential", "random", "weighted"])
def test_each_station_uses_its_own_matrix(method):
    copula = GaussianCopula([[[1, r], [r, 1]] for r in (0.9, -0.9)])
    result = copula.sample(norm(np.zeros((50, 2, 2))), 6, method=method, rng=0)
    members, weights = result if method == "weighted" else (result, 1 / 6)
    product = (members.prod(axis=-1) * weights).sum(axis=-1).mean(axis=0)
    assert product[0] > 0.3 > -0.3 > product[1]


@pytest.mark.parametrize("axis", [0, 1, -2, -1])
def test_weighted_members_can_be_scored_in_any_layout(axis):
    obs, margins = rain((4, 2), R)
    copula, score = GaussianCopula([R, np.eye(3)]), ks.EnergyScore()
    members, weights = copula.sample(margins, 3, method="weighted")
    expected = score(obs, members, member_weights=weights)
    members, weights = copula.sample(margins, 3, method="weighted", member_axis=axis)
    layout = {"member_axis": axis, "variable_axis": -2 if axis == -1 else -1}
    assert_allclose(score(obs, members, member_weights=weights, **layout), expected)


def test_a_grid_too_large_is_refused_before_any_quantile():
    class Untouchable:
        def ppf(self, q):
            assert np.size(q) == 1
            return np.zeros(shape)

    shape = (2, 40)
    for method in "sequential", "weighted":
        with pytest.raises(ValueError, match=r'21\^40.*method="random"'):
            GaussianCopula(np.eye(40)).sample(Untouchable(), np.int64(21), method=method)
    shape = (100_000, 3)
    with pytest.raises(ValueError, match=r'100,000 cases.*method="sequential"'):
        GaussianCopula(R).sample(Untouchable(), 21, method="weighted")


def test_known_correlations_are_recovered_though_most_days_are_dry():
    obs, margins = rain((12_000,), R)
    obs[::7, 1] = np.nan
    assert (obs == 0).mean() > 0.5
    assert_allclose(GaussianCopula.fit(obs, margins).correlation, R, atol=0.03)


def test_the_estimate_maximises_the_censored_likelihood():
    obs, margins = rain((25,), R[:2, :2], seed=3)
    z = norm.ppf(margins.cdf(obs))

    def loss(r):
        total, sd = 0, np.sqrt(1 - r**2)
        for (a, b), (dry_a, dry_b) in zip(z, obs == 0, strict=True):
            if dry_a and dry_b:
                u = np.linspace(-8, a, 2001)
                total += np.log(np.trapezoid(norm.pdf(u) * norm.cdf(b, r * u, sd), u))
            elif dry_a or dry_b:
                total += norm.logcdf(a, r * b, sd) if dry_a else norm.logcdf(b, r * a, sd)
            else:
                total += norm.logpdf(b, r * a, sd)
        return -total

    best = scipy.optimize.minimize_scalar(loss, bounds=(-0.95, 0.95)).x
    assert GaussianCopula.fit(obs, margins).correlation[0, 1] == pytest.approx(best, abs=1e-4)


def test_stations_are_fitted_apart_or_pooled():
    obs, margins = rain((150, 2), R)
    alone = GaussianCopula.fit(obs[:, 1], CensoredShiftedGamma(margins.shape[:, 1], 3, 3))
    assert_allclose(GaussianCopula.fit(obs, margins).correlation[1], alone.correlation)
    flat = CensoredShiftedGamma(margins.shape.reshape(-1, 3), 3, 3)
    assert GaussianCopula.fit(obs, margins, pool=True) == GaussianCopula.fit(
        obs.reshape(-1, 3), flat
    )


def test_pairs_that_disagree_still_give_a_correlation_matrix():
    z = np.random.default_rng(0).normal(size=(30, 1))
    obs = np.vstack([z * [1, 1, np.nan], z * [np.nan, 1, 1], z * [1, np.nan, -1]])
    correlation = GaussianCopula.fit(obs, norm()).correlation
    assert np.linalg.eigvalsh(correlation)[0] > 0
    assert_array_equal(np.sign(correlation), [[1, 1, -1], [1, 1, 1], [-1, 1, 1]])


def test_a_dry_station_is_reported():
    obs, margins = rain((40, 2), R)
    obs[:, 1] = 0
    with pytest.warns(ConvergenceWarning, match=r"at \[1\]"):
        assert_array_equal(GaussianCopula.fit(obs, margins).correlation[1], np.eye(3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y, f: GaussianCopula(0.5), r"\[\[1, r\]"),
        (lambda y, f: GaussianCopula(2 * R), "ones on its diagonal"),
        (lambda y, f: GaussianCopula(np.ones((2, 2))), "comonotonic_copula"),
        (lambda y, f: GaussianCopula.fit(f, y), "obs first"),
        (lambda y, f: GaussianCopula.fit(y[:5], f), r"\(5, 3\) and margins \(10, 3\)"),
        (lambda y, f: GaussianCopula.fit(y - 999, f), "cannot take"),
        (lambda y, f: GaussianCopula(np.eye(2)).sample(f, 4), "for 2 variables"),
        (lambda y, f: GaussianCopula([R, R]).sample(f, 4), "that of the fits"),
        (lambda y, f: GaussianCopula(R).sample(f, 4, method="grid"), "sequential"),
        (lambda y, f: GaussianCopula(R).sample(np.ones((4, 3)), method="random"), "distribution"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(*rain((10,), R))

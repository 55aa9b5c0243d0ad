"""Chains that change the number of components, and the scaled score, against their definitions."""

import itertools
import math

import numpy as np
import pint
import pytest
import scipy.sparse
import xarray as xr
from scipy import stats

import kernscore as ks
from tests import literal
from tests.catalogue import (
    Part,
    assert_close,
    assert_kernel_score,
    assert_scores,
    call,
    kernels,
    named,
    sample,
    samples,
    weights,
)

CRPS = ks.CRPS()
MATRIX = [[1, 0, 2], [0, -1, 0.5], [1, 1, 1]]
TO_ONE = [
    Part(ks.Total(), literal.linear([1])),
    Part(ks.Total([2, 0, -1]), literal.linear([[2, 0, -1]])),
    Part(ks.Mean(), literal.linear([1 / 3])),
    Part(ks.Mean([1, 0, 3]), literal.linear([[0.25, 0, 0.75]])),
    Part(ks.Maximum(), lambda z: [max(z)]),
    Part(ks.Minimum(), lambda z: [min(z)]),
    Part(ks.Select(-2), lambda z: [z[1]]),
    Part(ks.Linear(MATRIX[:1]), literal.linear(MATRIX[:1])),
    Part(ks.CustomChain(lambda z: np.ptp(z, axis=-1), components=1), lambda z: [max(z) - min(z)]),
    Part(ks.Maximum() @ ks.Linear(MATRIX[:2]), lambda z: [max(literal.linear(MATRIX[:2])(z))]),
    Part(
        ks.Root() @ ks.Total() @ ks.Clip([0, 1, 0]),
        lambda z: [math.sqrt(sum(literal.clip([0, 1, 0])(z)))],
    ),
]
TO_THREE = [
    Part(ks.Select([2, 0, 0]), lambda z: [z[2], z[0], z[0]]),
    Part(ks.Linear(MATRIX), literal.linear(MATRIX)),
    Part(ks.Linear(scipy.sparse.csr_matrix(MATRIX)), literal.linear(MATRIX)),
    Part(ks.Linear([[1], [2], [3]]) @ ks.Minimum(), lambda z: [k * min(z) for k in (1, 2, 3)]),
    Part(ks.CustomChain(np.sort, components=3), sorted),
]
every_chain = pytest.mark.parametrize(
    ("chain", "k"), [*((part, 1) for part in TO_ONE), *((part, 3) for part in TO_THREE)], ids=named
)


@every_chain
def test_a_kernel_score_behind_a_chain(chain, k):
    flat, definite = kernels(k)
    for kernel, data in itertools.product([*flat[-3:], definite[0]], samples(3)):
        score = ks.KernelScore(kernel.ours) @ chain.ours
        assert_kernel_score(score, literal.chained(kernel.literal, chain.literal), data)


@every_chain
def test_every_weighting_inside_a_chain_and_outside_it(chain, k):
    (v, moved), rho, data = chain, literal.energy(), samples(3)[1]
    plain, behind = literal.kernel_score(rho), literal.chained(rho, moved)
    for weight, w in weights(k)[::5]:
        for score, formula in [
            (ks.OutcomeWeighted(ks.Energy(), weight), literal.outcome_weighted(plain, w)),
            (ks.VerticallyRescaled(ks.Energy(), weight, 1), literal.vertically_rescaled(rho, w, 1)),
            (ks.BinaryLog(weight), literal.binary_log(w)),
        ]:
            assert_scores(score @ v, literal.threshold_weighted(formula, moved), data)
        assert_scores(ks.Brier(weight @ v), literal.brier(lambda z, w=w: w(moved(z))), data)
    for weight, w in weights(3)[::5]:
        formula = literal.outcome_weighted_kernel_score(behind, w)
        assert_scores(ks.OutcomeWeighted(ks.Energy() @ v, weight), formula, data)
        star = literal.rescaled(literal.centred(behind, [1, 2, 3]), w)
        assert_kernel_score(ks.VerticallyRescaled(ks.Energy() @ v, weight, [1, 2, 3]), star, data)


@pytest.mark.parametrize("chain", TO_ONE, ids=named)
def test_the_quantile_form_of_a_summary(chain):
    formula = literal.quantile_weighted(literal.box(0.7), breaks=[0.7])
    for score in (
        ks.QuantileWeighted(CRPS @ chain.ours, ks.Above(0.7)),
        ks.QuantileWeighted(CRPS, ks.Above(0.7)) @ chain.ours,
    ):
        assert_scores(score, literal.threshold_weighted(formula, chain.literal), samples(3)[1])


def test_the_operator_is_threshold_weighting():
    assert CRPS @ ks.Total() == ks.ThresholdWeighted(CRPS, chain=ks.Total())
    assert not (CRPS @ ks.Total()).scalar
    assert (CRPS @ ks.Log()).scalar
    with pytest.raises(TypeError, match=r"weight=Above\(1\)"):
        CRPS @ ks.Above(1)
    with pytest.raises(TypeError, match=r"Call it: Total\("):
        CRPS @ ks.Total


@pytest.mark.parametrize("cases", [3, 5, 6, 40])  # as many as the components, members or points
def test_a_parameter_behind_a_summary_has_one_value_for_each_case(cases):
    obs, members, _ = sample(3, cases)
    t, b = np.linspace(-1, 1, cases), np.random.default_rng(0).normal(size=(cases, 3))
    for make in (
        lambda t: ks.ThresholdWeighted(CRPS, weight=ks.Above(t)),
        lambda t: CRPS @ ks.Clip(t),
        lambda t: ks.VerticallyRescaled(ks.Energy(), ks.Orthant(t), centre=t - 1),
        lambda t: ks.Brier(ks.HalfSpace(t)),
    ):
        totals = (obs * b).sum(axis=-1), (members * b[:, None]).sum(axis=-1)
        alone = [make(t[at])(*(z[at] for z in totals), variable_axis=None) for at in range(cases)]
        assert_close((make(t) @ ks.Total(b))(obs, members), alone)


def test_a_parameter_behind_a_matrix_has_one_value_for_each_row():
    data, rows = sample(3), MATRIX[:2]
    score = ks.EnergyScore() @ ks.Clip([0, 1]) @ ks.Linear(rows)
    clipped = literal.chained(literal.energy(), literal.clip([0, 1]))
    assert_kernel_score(score, literal.chained(clipped, literal.linear(rows)), data)
    with pytest.raises(ValueError, match=r"Clip's lower has shape \(3,\).*\(2,\)"):
        call(ks.EnergyScore() @ ks.Clip([0, 1, 2]) @ ks.Linear(rows), data)


@pytest.mark.parametrize("lazy", [False, True])
def test_labelled_totals_with_a_threshold_for_each_station(lazy):
    rng = np.random.default_rng(0)
    coords = {"station": ["a", "b", "c"], "day": [1, 2, 3]}
    forecast = xr.DataArray(rng.gamma(1, 5, (3, 6, 3)), coords, ["day", "member", "station"])
    obs = xr.DataArray(rng.gamma(1, 5, (3, 3)), coords, ["station", "day"])
    t = xr.DataArray([20.0, 5, 10], {"station": ["c", "a", "b"]})
    b = xr.DataArray([3.0, 2, 1], {"day": [3, 2, 1]})
    heavy = ks.ThresholdWeighted(CRPS, weight=ks.Above(t))
    given = forecast.chunk(station=2, day=1) if lazy else forecast
    scores = (heavy @ ks.Total(b))(obs, given, variable_dim="day")
    assert (scores.chunks is not None) == lazy
    xr.testing.assert_allclose(scores, heavy((obs * b).sum("day"), (forecast * b).sum("day")))


def test_a_summary_drops_an_infinite_value_that_it_does_not_use():
    obs, members = [1, -np.inf], [[0, -np.inf], [2, 1]]
    for chain in (ks.Maximum(), ks.Select(0), ks.Total([1, 0])):
        assert (CRPS @ chain)(obs, members) == 0.5
    for chain in (ks.Minimum(), ks.Total(), ks.Linear([[1, 1]])):
        with pytest.raises(ValueError, match="infinite value that no chain removes"):
            (CRPS @ chain)(obs, members)


def test_a_strict_step_chain_is_proposition_1_at_a_tie():
    obs, members = 1, np.array([0, 1, 1, 2, 3])
    integral = sum(m * (np.mean(members <= t) - (obs <= t)) ** 2 for t, m in ((1, 2), (2, 5)))
    assert (CRPS @ ks.StepChain([1, 2], [2, 5], strict=True))(obs, members) == pytest.approx(
        integral
    )
    assert (CRPS @ ks.StepChain([1, 2], [2, 5]))(obs, members) != pytest.approx(integral)


def test_chains_of_distributions():
    assert (CRPS @ ks.Log())(math.e, stats.lognorm(2)) == pytest.approx(CRPS(1, stats.norm(0, 2)))
    assert (CRPS @ ks.Root())(4, stats.chi2(1)) == pytest.approx(CRPS(2, stats.halfnorm()))
    counts = stats.poisson(2)
    strict = (CRPS @ ks.StepChain([1], [1], strict=True))(1, counts)
    assert strict == pytest.approx(counts.sf(1) ** 2)
    with pytest.raises(ValueError, match=r"Log\(\) is defined for"):
        (CRPS @ ks.Log())(1, stats.norm(3))
    for score in (CRPS @ ks.Total(), ks.Marginal(CRPS), ks.Scaled(CRPS)):
        with pytest.raises((TypeError, ValueError), match=r"Pass a sample|Pass an ensemble"):
            score(1, stats.norm())


@pytest.mark.parametrize("dim", [1, 3])
def test_scaled(dim):
    for (kernel, rho), data in itertools.product(itertools.chain(*kernels(dim)), samples(dim)):
        for estimator in ("empirical", "fair"):
            formula = literal.scaled(rho, estimator == "fair")
            assert_scores(ks.Scaled(kernel), formula, data, estimator=estimator)
        weight, w = weights(dim)[0]
        formula = literal.outcome_weighted(literal.scaled(rho), w)
        assert_scores(ks.OutcomeWeighted(ks.Scaled(kernel), weight), formula, data)


def test_the_scaled_crps_of_a_normal():
    # Bolin and Wallin (2023), with the sign turned so that lower is better.
    mu, sigma, obs = 3, 2, np.array([-4, 2.5, 3, 9])
    z = (obs - mu) / sigma
    bracket = 2 * stats.norm.pdf(z) + z * (2 * stats.norm.cdf(z) - 1)
    closed = math.sqrt(math.pi) / 2 * bracket + math.log(2 * sigma / math.sqrt(math.pi)) / 2
    members = stats.norm(mu, sigma).ppf((np.arange(100_000) + 0.5) / 100_000)
    np.testing.assert_allclose(ks.Scaled(CRPS)(obs, members[None]), closed, rtol=1e-5)


@pytest.mark.parametrize("estimator", ["empirical", "fair"])
@pytest.mark.parametrize("base", [CRPS, ks.KernelScore(ks.GaussianKernel()), CRPS @ ks.Clip(0.1)])
def test_scaled_without_spread_is_undefined(base, estimator):
    members = [[0.1] * 7, [0.1, 1, 2, 3, 4, 5, 6]]
    with pytest.warns(ks.UndefinedScoreWarning, match="in 1 of 2 cases.*no spread"):
        scores = ks.Scaled(base)([3, 3], members, estimator=estimator, variable_axis=None)
    assert np.isnan(scores).tolist() == [True, False]


@pytest.mark.parametrize("members", range(2, 16))
def test_rounding_is_no_spread(members):
    kernel = ks.RadialKernel(lambda r: np.sqrt(1 + r * r), scalar=True)
    assert ks.KernelScore(kernel).components(0, [1] * members).spread == 0


def test_a_threshold_on_the_wrong_side_of_a_total():
    score = ks.ThresholdWeighted(CRPS @ ks.Total(), weight=ks.Above(50))
    obs, members = (
        xr.DataArray([20, 30, 20], dims="day"),
        xr.DataArray(np.eye(3), dims=("day", "member")),
    )
    with pytest.warns(
        ks.MismatchWarning, match=r"Above\(50\) acts on scalars.*Put that part inside"
    ):
        score(obs, members)
    with pytest.raises(ValueError, match="Put that part inside"):
        score(obs, members, variable_dim="day")
    assert score(60, [70], variable_axis=None) == 10


def test_a_wind_direction_across_north():
    score = ks.KernelScore(ks.Circular())
    assert score(0, [350, 10]) == 5  # 10 − ½ · ½ · 20
    assert score(360, [-10, 730]) == 5
    assert score(5, [355, 358, 3]) == pytest.approx(CRPS(5, [-5, -2, 3]))
    radians = ks.KernelScore(ks.Circular(2 * np.pi))
    assert radians(0, np.radians([350, 10])) == pytest.approx(np.radians(5))
    assert ks.KernelScore(ks.Circular([360, 24]))([0, 0], [[23, 1]] * 2).tolist() == [6.5, 0.5]


@pytest.mark.parametrize("numba", ["never", "always"])
@pytest.mark.parametrize(("dim", "cases", "members"), [(1, 50, 7), (3, 3000, 9), (70, 20, 6)])
def test_a_radial_kernel_on_the_tuned_paths(monkeypatch, numba, dim, cases, members):
    monkeypatch.setenv("KERNSCORE_NUMBA", numba)
    data = sample(dim, cases, members, awkward=True)
    rescaled = {"weight": ks.LogisticCDF(0, 3)}
    for profile, make in itertools.product(
        (lambda r: np.log1p(r * r), lambda r: -1 / (1 + r), lambda r: -1.0 * (r == 0)),
        (ks.KernelScore, lambda kernel: ks.VerticallyRescaled(kernel, **rescaled)),
    ):
        same = ks.CustomKernel(lambda x, y, f=profile: f(np.linalg.norm(x - y, axis=-1)))
        assert_close(call(make(ks.RadialKernel(profile)), data), call(make(same), data))


def score_of(chain, base=CRPS):
    return ks.ThresholdWeighted(base, chain)(np.ones((4, 3)), np.ones((4, 5, 3)))


@pytest.mark.parametrize(
    ("mistake", "says"),
    [
        (lambda: score_of(ks.Linear([[1, 1]])), "matrix has 2 columns.*have 3.*a column for each"),
        (lambda: score_of(ks.Linear(np.ones((3, 1))), ks.Energy()), "transpose"),
        (lambda: ks.Linear([1, 2]), r"matrix has shape \(2,\).*Total"),
        (lambda: ks.Linear([[1, np.nan]]), "matrix holds an infinite or missing.*finite"),
        (lambda: score_of(ks.Select(3)), "indices hold 3.*out of range.*from 0 to 2"),
        (lambda: score_of(ks.Select(-4)), "indices hold -4.*out of range"),
        (lambda: ks.Select([True, False]), "indices must be.*flatnonzero"),
        (lambda: ks.Select(1.5), "indices must be one whole number"),
        (lambda: ks.Select([]), "indices is empty"),
        (lambda: CRPS @ ks.Select([0, 1]), "scalars only.*gives it 2 components.*Marginal"),
        (lambda: score_of(ks.Total([1, 2])), "coefficients.*2.*3"),
        (lambda: ks.Total([0, 0]), "coefficients are all zero"),
        (lambda: ks.Mean([1, -1]), "weights must be non-negative.*-1.*weight 0"),
        (lambda: ks.Mean([0, 0]), "weights are all zero.*positive"),
        (lambda: score_of(ks.Mean([[1] * 3] * 3 + [[0] * 3])), "weights are all zero"),
        (lambda: (CRPS @ ks.Log())(0, [1, 2]), r"Log\(\) is defined for.*hold 0.*larger offset"),
        (lambda: (CRPS @ ks.Log(1))(1, [-2, 2]), "hold -2"),
        (lambda: (CRPS @ ks.Root())(1, [-0.5, 2]), r"Root\(\) is defined for.*-0.5.*Clip"),
        (
            lambda: ks.Brier(ks.Above(pint.Quantity(9, "mm"))) @ ks.Root(),
            "has a unit.*plain number",
        ),
        (lambda: ks.Root(0), "order must be positive"),
        (lambda: ks.Circular(0), "period must be positive"),
        (lambda: ks.CustomChain(np.sort, components=0), "components is 0.*1 or more"),
        (lambda: score_of(ks.CustomChain(np.sort, components=1)), r"returned shape"),
        (lambda: score_of(ks.CustomChain(lambda z: z[..., :1]), ks.Energy()), "components=k"),
        (lambda: ks.Scaled(ks.BinaryLog(ks.Above(1))), "Scaled's base needs a kernel score"),
        (lambda: ks.Scaled(CRPS).components(1, [1, 2]), "needs a kernel score"),
        (lambda: ks.RadialKernel(np.sum)([[0], [1]], [[1], [3]]), "one value for each distance"),
    ],
)
def test_mistakes(mistake, says):
    with pytest.raises((TypeError, ValueError), match=says):
        mistake()


def test_a_missing_value_is_in_every_domain():
    score = CRPS @ ks.Log()
    assert np.isnan(score([np.nan, 1], [[1, 2], [1, np.nan]])).all()
    assert score(1, [np.e, np.nan], nan_policy="omit") == 1
    assert np.isnan(ks.Log()([np.nan, 1])).all()

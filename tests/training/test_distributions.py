"""The closed forms on tensors, against the NumPy scores, which have a quadrature behind them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kernscore as ks
from tests.training.frameworks import BOTH, by_jax, by_torch, quiet_loss

torch = pytest.importorskip("torch")

CRPS, TAILS = ks.CRPS(), ks.Below(0.5) | ks.Above(2)
Y, LOC = np.array([0, 0.3, 1, 2.5, 3, 0.7]), np.array([-1, 0.1, 1.2, 0.5, 9, -8])
SCALE, EDGES = np.array([1, 0.5, 2, 30, 1, 1]), np.array([-np.inf, 0, 0.5, 1, 2, 0.6])
EDITS = {
    "whole": lambda dist: dist,
    "censored": lambda dist: ks.Censored(dist, lower=0, upper=3),
    "truncated": lambda dist: ks.Truncated(dist, lower=EDGES),
    "both": lambda dist: ks.Censored(ks.Truncated(dist, -0.5, 3.5), lower=0),
}
SCORES = [
    CRPS + ks.ThresholdWeighted(CRPS, weight=ks.Above(EDGES)),
    ks.ThresholdWeighted(CRPS, weight=TAILS),
    ks.OutcomeWeighted(CRPS, TAILS) + ks.Brier(TAILS),
    ks.VerticallyRescaled(CRPS, ks.Interval(0.2, 2.7), centre=1),
    CRPS @ ks.Collapse(ks.Above(0.8), 0),
    ks.LogScore(),
    ks.OutcomeWeighted(ks.LogScore(), ks.Above(0.8)) + ks.BinaryLog(ks.Above(0.8)),
    ks.QuantileScore([0, 0.01, 0.5, 0.8, 1]) @ ks.GaussianChain(1, 1),
]


def check(run, score, make, y=Y, loc=LOC, scale=SCALE, dtype="float64", rtol=1e-7, slope=1e-4):
    loss = quiet_loss(score, estimator="empirical", variable_axis=None, reduction="none")
    values, slopes = run(lambda *given: loss(y, make(*given)), loc, scale, dtype=dtype)

    def expected(a, b):
        return score(y, make(loc + a * scale, scale + b * scale), variable_axis=None)

    assert_allclose(values, expected(0, 0), rtol, 1e-13)
    for own, (a, b) in zip(slopes, 1e-4 * np.eye(2), strict=True):
        assert_allclose(own * scale, (expected(a, b) - expected(-a, -b)) / 2e-4, slope, slope / 100)


@pytest.mark.parametrize("score", SCORES, ids=lambda score: str(score)[:40])
@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("family", [ks.Normal, ks.Logistic])
def test_values_and_slopes(score, edit, family):
    check(by_torch, score, lambda *given: EDITS[edit](family(*given)))


@pytest.mark.slow
def test_the_same_in_jax():
    score = SCORES[0] + SCORES[5] + SCORES[7]
    check(by_jax, score, lambda *given: ks.Censored(ks.Normal(*given), lower=0))


@pytest.mark.parametrize("family", [ks.Normal, ks.Logistic])
def test_the_moments_of_a_family(family):
    check(by_torch, ks.DawidSebastiani(), family)


@pytest.mark.parametrize(
    ("run", "dtype", "rtol"),
    [(by_torch, "float64", 1e-7), (by_torch, "float32", 1e-5), (by_jax, "float32", 1e-4)],
)
@pytest.mark.slow
def test_far_tails_and_narrow_truncations(run, dtype, rtol):
    loc, scale = np.array([-12.0, -6, -20, 0, 3, 0]), np.array([1.0, 1, 1, 1e2, 1e5, 0.75])
    y, upper = np.full(6, 0.1), np.array([np.inf] * 3 + [1] * 3)

    def make(*given):
        return ks.Truncated(ks.Normal(*given), 0, upper)

    check(run, CRPS, make, y, loc, scale, dtype, rtol, slope=max(1e-4, 100 * rtol))


def test_figures_from_high_precision_quadrature():
    loss = ks.Loss(CRPS, reduction="none")
    loc = torch.tensor([-12, -6], dtype=torch.float64)
    values = loss(0.1, ks.Truncated(torch.distributions.Normal(loc, 1), lower=0))
    assert abs(values[0] - 0.0252979919) < 1e-10
    assert abs(values[1] - 0.03106) < 1e-5


def test_narrow_intervals_apart():
    bands = ks.Interval(0, 0.5) | ks.Interval(2, 3)
    y = np.array([0.3, 2.5, 1.0])
    check(by_torch, ks.OutcomeWeighted(CRPS, bands), ks.Logistic, y, y, np.full(3, 1e5))


@pytest.mark.parametrize("run", BOTH)
def test_point_masses_and_invalid_parameters(run):
    loss = ks.Loss(CRPS, reduction="none")
    values, slopes = run(
        lambda *given: loss(2, ks.Normal(*given)), [0, 2, 0, np.nan], [0, 0, -1, 1]
    )
    assert_allclose(values, [2, 0, np.nan, np.nan], atol=1e-100)
    assert_allclose(slopes[0][:2], [-1, 0])


def test_no_mass_between_the_bounds():
    y, loc = torch.tensor([1.0, -1.0]), torch.zeros(2, requires_grad=True)
    loss = quiet_loss(
        ks.OutcomeWeighted(CRPS, ks.Above(0.5)), estimator="empirical", reduction="none"
    )
    values = loss(y, ks.Censored(ks.Normal(loc, 1), upper=0))
    assert_allclose(values.detach(), [np.nan, 0])
    assert torch.autograd.grad(values.sum(), loc)[0].tolist() == [0, 0]
    crossed = ks.Truncated(ks.Normal(loc, 1), torch.tensor([1.0, 0]), torch.tensor(0.0))
    assert ks.Loss(CRPS, reduction="none")(y, crossed).isnan().all()


def test_a_float32_observation_on_a_bound_is_on_the_atom():
    value = ks.Loss(ks.LogScore())(
        torch.tensor(0.1), ks.Censored(ks.Normal(torch.tensor(0.0), 1), 0.1)
    )
    assert_allclose(value, -stats.norm.logcdf(0.1), 1e-6)
    for y, bound in (torch.tensor(0.1), np.array([0.1])), (np.array([0.1]), torch.tensor([0.1])):
        forecast = ks.Censored(ks.Normal(torch.tensor(0.0), 1), bound)
        assert_allclose(ks.Loss(ks.LogScore())(y, forecast), value, 1e-6)


def test_the_slope_in_a_scale_that_has_collapsed():
    scales = [1e-3, 1e-7, 1e-10, 1e-20]
    slopes = by_jax(lambda s: ks.Loss(CRPS)(1, ks.Normal(0, s)), scales, dtype="float32")[1][0]
    assert_allclose(4 * slopes, -1 / np.sqrt(np.pi), 1e-4)


def test_a_point_mass_is_never_cut_in_two():
    point = ks.Normal(torch.zeros(1), 0)
    assert quiet_loss(ks.Brier(ks.Above(0)))(1, point).isnan()
    assert ks.Loss(CRPS)(1, ks.Truncated(point, 0.5)).isnan()
    assert ks.Loss(CRPS)(1, ks.Censored(point, 0.5)) == 0.5


@pytest.mark.parametrize(
    "score",
    [
        CRPS @ ks.Log(),
        ks.Brier(ks.GaussianCDF(0, 1)),
        ks.Scaled(CRPS),
        ks.KernelScore(ks.Circular()),
    ],
)
def test_what_has_no_closed_form(score):
    with pytest.raises(TypeError, match=r"no closed form.*loc \+ scale \* noise"):
        ks.Loss(score)(1.0, ks.Normal(torch.ones(2), 1))

"""Any composition gives the NumPy score, and the gradient that its finite differences give."""

import os

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import kernscore as ks
from tests.theory.compositions import Composer
from tests.training.frameworks import BOTH, by_jax, by_torch, quiet_loss

pytestmark = pytest.mark.filterwarnings("ignore::kernscore.UndefinedScoreWarning")
COUNT = int(os.environ.get("KERNSCORE_LOSSES", "60"))


def check(run, score, y, x, w, estimator="fair", smooth=slice(None), **options):
    """In the `smooth` cases, the slope along a random direction is tested too."""
    options = {"estimator": estimator, "variable_axis": -1} | options
    loss = quiet_loss(score, reduction="none", **options)

    def expected(x, w):
        return score(y, x, member_weights=w if w.ndim else None, **options)

    values, (of_x, of_w) = run(lambda x, w: loss(y, x, w if w.ndim else None), x, w)
    assert_allclose(values, expected(x, w), 1e-9, 1e-11)
    assert np.isfinite(of_x).all()
    assert np.isfinite(of_w).all()

    rng, moves = np.random.default_rng(0), np.zeros(len(x))
    moves[smooth] = np.isfinite(values[smooth])
    dx = rng.normal(size=x.shape) * moves[:, None, None]
    dw = rng.normal(size=w.shape) * moves[:, None] if w.ndim else 0
    ahead, behind = (expected(x + h * dx, np.asarray(w + h * dw)) for h in (1e-6, -1e-6))
    slopes = (of_x * dx).sum(axis=(1, 2)) + np.sum(of_w * dw, axis=-1 if w.ndim else None)
    assert_allclose(slopes[moves > 0], (ahead[moves > 0] - behind[moves > 0]) / 2e-6, 1e-5, 1e-6)
    return of_x


def sample(seed, cases, members, dim):
    rng = np.random.default_rng(seed)
    shapes = (cases, dim), (cases, members, dim), (cases, members)
    return [rng.uniform(0.05, 3, shape) for shape in shapes]


@pytest.mark.parametrize(
    ("run", "seed"),
    [
        *((by_torch, seed) for seed in range(COUNT)),
        *((by_jax, seed) for seed in range(COUNT // 15)),
    ],
)
def test_random_compositions(run, seed):
    composer = Composer(seed)
    score = composer.score
    y, x, w = sample(seed, 6, 5, composer.dim)
    # Whole numbers tie with thresholds. Then come tied members, one on y, and members all alike.
    least = "Log(" in str(score).replace("BinaryLog", "")
    y[3:], x[3:] = np.floor(y[3:]) + least, np.floor(x[3:]) + least
    x[3:, 1], w[3:, 1], x[4, 2], x[5] = x[3:, 0], w[3:, 0], y[4], x[5, 0]
    fair = seed % 3 and not any(getattr(part._traits, "why_not_fair", 0) for part in score._walk())
    estimator = ("empirical", "fair", ks.AlmostFair(0.9))[fair and seed % 3]
    options = {"estimator": estimator, "variable_axis": -1}
    try:
        loss = quiet_loss(score, **options)
        score(y, x, **options)
    except ValueError as error:
        if "integrated numerically" not in str(error):
            assert "is defined for" in str(error)  # noqa: PT017
            assert np.isnan(run(lambda x: loss(y, x), x)[0])
        return
    slopes = check(run, score, y, x, w if seed % 2 else np.array(0.0), estimator, slice(3))
    assert_allclose(slopes[3:, 0], slopes[3:, 1], 1e-7, 1e-9)


def small_steps(monkeypatch, values):
    pytest.importorskip("torch")
    monkeypatch.setattr("kernscore._array_api.torch_autograd._CACHED_VALUES", values)


def manhattan(x, y):
    return abs(x - y).sum(-1)


class MeanError(ks.Score):
    def formula(self, obs, members, probabilities):
        return (((members * probabilities[..., None]).sum(1) - obs) ** 2).sum(-1)


PAIRS = np.triu(np.arange(144.0).reshape(12, 12) % 3)
BY_CASE = np.array([[0.5], [1], [1.5]])
OTHERS = [
    ks.VariogramScore(1.5, PAIRS) + ks.VariogramScore(2, scipy.sparse.csr_array(PAIRS)),
    ks.EnergyScore(0.5) @ ks.Linear(scipy.sparse.csr_array(PAIRS)),
    ks.KernelScore(ks.GaussianKernel(np.linspace(2, 4, 12)) + ks.LaplaceKernel(BY_CASE)),
    ks.Marginal(ks.Circular(np.linspace(1, 2, 12)), weights=np.arange(12)),
    ks.Patched(ks.Energy() @ ks.Clip(BY_CASE), (3, 4), (2, 3), (1, 2), (False, True), [0, 2]),
    ks.Patched(ks.CRPS() @ ks.Maximum(), (3, 4), 3, periodic=True),
    ks.Patched(ks.DawidSebastiani(), 12, 2, 5),
    ks.Marginal(ks.QuantileScore([0, 0.3, 0.5, 0.9, 1]) @ ks.Log(1)),
    ks.Marginal(ks.QuantileWeighted(ks.QuantileScore([0.2, 0.7]), ks.LogisticCDF(0.5, 0.1))),
    ks.Marginal(ks.QuantileWeighted(ks.CRPS(), ks.GaussianCDF(0.8, 0.01) & ks.Below(0.95))),
    ks.VerticallyRescaled(ks.CustomKernel(manhattan), ks.CustomWeight(lambda z: z.mean(-1) / 3)),
    MeanError() @ ks.Select([0, -1]),
]


@pytest.mark.parametrize("score", OTHERS, ids=lambda score: str(score)[:30])
@pytest.mark.parametrize("weighted", [False, True])
def test_other_parts_in_many_small_steps(score, weighted, monkeypatch):
    small_steps(monkeypatch, 64)
    monkeypatch.setattr("kernscore.chains._windows._TENSOR_VALUES", 150)
    y, x, w = sample(3, 3, 6, 12)
    check(by_torch, score, y, x, w if weighted else np.array(0.0), "empirical")


@pytest.mark.slow
def test_jax_takes_those_in_steps_too(monkeypatch):
    monkeypatch.setattr("kernscore._array_api.autodiff.Tensors.room", lambda self, values: 64)
    score = sum(OTHERS[at] for at in (0, 1, 4, 6, 7, 10)) + ks.VariogramScore()
    check(by_jax, score, *sample(3, 3, 6, 12), "empirical")


@pytest.mark.parametrize("members", [2, 3, 130])
def test_the_crps_by_pairs_and_by_sorting(members, monkeypatch):
    small_steps(monkeypatch, 8)
    check(by_torch, ks.CRPS(), *sample(2, 7, members, 1)[:2], np.array(0.0))


@pytest.mark.parametrize("run", BOTH)
def test_slopes_at_ties_by_hand(run):
    """Each is (sign(x − y) − Σ sign(x − x′)/(M − 1))/M."""
    x = [[0, 0, 2, 5]]
    slopes = run(lambda x: ks.Loss(ks.CRPS())([2], x), x)[1][0]
    assert_allclose(slopes, [[-1 / 12, -1 / 12, -1 / 12, 0]], atol=1e-15)
    pinball = ks.Loss(ks.QuantileScore([0.25, 0.75]), "empirical")
    assert_allclose(run(lambda x: pinball([2], x), x)[1][0], [[-0.125, -0.125, 0, 0]])


@pytest.mark.parametrize("run", BOTH)
def test_an_infinite_slope_counts_as_0(run):
    for chain in ks.Root(), ks.CustomChain(lambda z: z**0.5):
        loss = ks.Loss(ks.CRPS() @ chain, "empirical")
        value, (slopes,) = run(lambda x, loss=loss: loss(1, x), [0, 4])
        assert_allclose([value, *slopes], [0.5, 0, 1 / 16])


@pytest.mark.parametrize("run", BOTH)
def test_forecasts_without_members(run):
    y, x = np.array([0.0, 2, 5]), np.array([[3, 1, 2], [4, 0.5, 1], [9, 2, 3]])
    levels, p = [0.9, 0.1, 0.5], np.array([0.2, 1, 0.6])
    quantiles = ks.QuantileScore([0.1, 0.9]) @ ks.CustomChain(lambda z: z**3)
    events = ks.Brier(ks.Above(1)) + ks.BinaryLog(ks.Above(1))
    for score, kind, values in [
        (quantiles, lambda x: ks.Quantiles(x, levels), x),
        (events, ks.Probability, p),
        (ks.CRPS(), ks.Point, p),
    ]:
        loss = quiet_loss(score, estimator="fair" if kind is ks.Point else "empirical")
        value, (slopes,) = run(lambda x, loss=loss, kind=kind: loss(y, kind(x)), values)
        here, before = (score(y, kind(values - h)).mean() for h in (0, 1e-7))
        assert_allclose([value, slopes.sum()], [here, (here - before) / 1e-7], 1e-5)

"""Layouts, missing values, weights, precision and refusals."""

import copy
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import kernscore as ks
from tests.training.frameworks import BOTH, by_jax, by_torch, quiet_loss

torch = pytest.importorskip("torch")

CRPS, ENERGY, NAN = ks.CRPS(), ks.EnergyScore(), np.nan
RNG = np.random.default_rng(0)
Y, X = RNG.uniform(1, 3, (2, 3, 4)), RNG.uniform(1, 3, (2, 5, 3, 4))
FIELD = {"member_axis": 1, "variable_axis": (2, 3)}


@pytest.mark.parametrize(
    ("score", "y", "x", "options"),
    [
        (CRPS, Y, X, {"member_axis": 1}),
        (CRPS @ ks.Clip(Y[0]), Y[:1], X, {"member_axis": 1}),
        (CRPS, Y[0], X, {"member_axis": (0, 1)}),
        (ENERGY @ ks.Clip(Y[0]), Y, X.swapaxes(0, 1), {"member_axis": 0, "variable_axis": (3, 2)}),
        (ks.Marginal(CRPS, weights=[[1], [2], [0]]), Y, X, FIELD),
        (ENERGY, Y, X, {"member_axis": 1, "variable_axis": None}),
        (CRPS, Y[:0], X[:0], {"member_axis": 1}),
    ],
)
def test_the_layouts_of_a_score(score, y, x, options):
    loss = ks.Loss(score, reduction="none", **options)
    expected = score(y, x, estimator="fair", **options)
    assert_allclose(loss(torch.tensor(y), torch.tensor(x)), expected, 1e-12, 1e-15)


def test_an_ensemble_with_its_own_layout_and_weights():
    weights, x = [1, 2, 0, 4, 5], torch.tensor(X)
    expected = CRPS(Y, X, member_axis=1, member_weights=weights, estimator="fair").mean()
    assert_allclose(ks.Loss(CRPS)(Y, ks.Ensemble(x, member_axis=1, weights=weights)), expected)


def test_reductions_and_case_weights():
    each, x = CRPS(Y, X, member_axis=1, estimator="fair"), torch.tensor(X)
    weights = np.array([[1], [3], [-4e-8]])  # as a float32 cosine is at the pole
    weighted = each * weights.clip(0)
    for reduction, plain, expected in [
        ("none", each, weighted),
        ("sum", each.sum(), weighted.sum()),
        ("mean", each.mean(), weighted.sum() / 32),
    ]:
        loss = ks.Loss(CRPS, member_axis=1, reduction=reduction)
        assert_allclose(loss(Y, x), plain)
        assert_allclose(loss(Y, x, case_weights=weights), expected)
    for wrong in -1, NAN, np.inf:
        assert loss(Y, x, case_weights=[1, 1, 1, wrong]).isnan()
    assert_allclose(
        loss([[[2, NAN]]], x[:1, :, :1, :2], case_weights=[1, 0]),
        CRPS(2, X[0, :, 0, 0], estimator="fair"),
    )


@pytest.mark.parametrize("run", BOTH)
def test_omitted_observations(run):
    loss, x = ks.Loss(CRPS @ ks.Log(-2), nan_policy="omit"), [[3, 3, 4], [NAN, -np.inf, 0]]
    value, slopes = run(lambda x, w: loss([6, NAN], x, w), x, [1, 1, 1])
    assert_allclose(value, np.log(4 / 2 ** (2 / 3)))
    assert not slopes[0][1].any()
    assert np.isfinite(slopes[1]).all()
    value, (slopes,) = run(lambda x: loss([NAN, NAN], x), x)
    assert value == 0
    assert not slopes.any()


@pytest.mark.parametrize("run", BOTH)
def test_masked_fields(run):
    y, x, t = Y + 2, X + 2, np.full((3, 4), 3.5)
    y[:, 0, 0], y[1], x[:, 2, 0, 0], t[0, 0] = NAN, NAN, NAN, NAN
    score = ks.Marginal(CRPS @ ks.Clip(t)) + ks.Patched(ks.Scaled(ENERGY), (3, 4), 2) @ ks.Log(-2)
    loss, options = ks.Loss(score, nan_policy="omit", **FIELD), {"estimator": "fair"} | FIELD
    value, slopes = run(lambda x, w: loss(y, x, w), x, np.ones(5))
    here, ahead = (score(y, x + h, nan_policy="omit", **options)[0] for h in (0, 1e-7))
    assert_allclose([value, slopes[0].sum()], [here, (ahead - here) / 1e-7], 1e-5)
    assert not slopes[0][np.broadcast_to(np.isnan(y)[:, None], x.shape)].any()
    assert np.isfinite(slopes[1]).all()


@pytest.mark.parametrize("nan_policy", ["propagate", "omit"])
@pytest.mark.parametrize(
    "score",
    [
        *(CRPS, ks.Brier(ks.Above(0)), CRPS @ ks.StepChain(2, 1), ks.QuantileScore([0.1])),
        *(ks.OutcomeWeighted(CRPS, ks.Above(5)), ks.KernelScore(ks.GaussianKernel())),
    ],
)
def test_a_member_that_diverges_is_seen_unless_it_has_no_weight(score, nan_policy):
    options = {"estimator": "empirical", "variable_axis": None}
    loss, x = quiet_loss(score, nan_policy=nan_policy, **options), torch.tensor([1, 3, NAN])
    assert loss(2, x).isnan()
    assert loss(2, x, [1, 1, 1e-30]).isnan()
    assert loss(NAN, x[:2]).isnan() == (nan_policy == "propagate")
    value, (slopes,) = by_torch(lambda x: loss(2, x, [1, 1, 0]), x.numpy())
    assert_allclose(value, score(2, [1, 3], **options))
    assert np.isfinite(slopes).all()


@pytest.mark.parametrize(
    ("score", "x", "weights"),
    [
        *((CRPS, [1, 3], weights) for weights in ([0, 0], [1, 0], [1, -1], [1, NAN])),
        *((score, [1, np.inf], None) for score in (CRPS, ENERGY, ks.InverseMultiquadricScore())),
        *((score @ ks.Log(), [-1, 3], None) for score in (CRPS, ks.Brier(ks.Above(0)))),
        (ks.Scaled(CRPS), [1, 1], None),
        (ks.Brier(ks.CustomWeight(lambda z: z, scalar=True)), [1, 3], None),
        (CRPS @ ks.Clip(np.array([NAN])), [1, 3], None),
    ],
)
def test_what_a_call_would_refuse_gives_nan(score, x, weights):
    loss = quiet_loss(score, variable_axis=None)
    assert loss([0.5], torch.tensor([x]), weights).isnan()


def test_an_infinity_that_a_chain_removes():
    loss = ks.Loss(ks.ThresholdWeighted(CRPS, weight=ks.Above(0)), "empirical")
    value, (slopes,) = by_torch(lambda x: loss(2, x), [-np.inf, 2])
    assert [value, *slopes] == [0.5, 0, -0.25]


@pytest.mark.parametrize("run", BOTH)
def test_empty_outcome_weighted_cases(run):
    score = ks.OutcomeWeighted(CRPS, ks.Above(2))
    loss = quiet_loss(score, estimator="empirical", reduction="none")
    values, (slopes,) = run(lambda x: loss([0, 3, 3], x), [[0, 1], [0, 1], [0, 4]])
    assert_allclose(values, [0, NAN, 1])
    assert_allclose(slopes, [[0, 0], [0, 0], [0, 1]])


def temperatures(dim):
    rng = np.random.default_rng(1)
    return [rng.normal(280, 2, shape).astype(np.float32) for shape in ((50, dim), (50, 8, dim))]


WARM = ks.LogisticCDF(280.3, 2)
PRECISE = [
    ks.Marginal(CRPS),
    ENERGY + ks.KernelScore(ks.GaussianKernel(8)),
    ks.VariogramScore(),
    ks.Marginal(ks.ThresholdWeighted(CRPS, weight=WARM)),
    ks.Marginal(ks.VerticallyRescaled(CRPS, WARM, centre=280)),
    ks.Patched(ks.Scaled(ENERGY), 12, 3),
]


@pytest.mark.parametrize(
    ("run", "score"), [*((by_torch, s) for s in PRECISE), (by_jax, sum(PRECISE[:4]))]
)
def test_float32_keeps_five_digits_of_each_case(run, score):
    (y, x), loss = temperatures(12), ks.Loss(score, reduction="none")
    values, (slopes,) = run(lambda x: loss(y, x), x, dtype="float32")
    assert values.dtype == np.float32
    assert_allclose(values, score(y, x, estimator="fair"), 1e-5)
    expected = by_torch(lambda x: loss(y, x), x)[1][0]
    assert_allclose(slopes, expected, atol=1e-4 * abs(expected).max())


@pytest.mark.parametrize(
    "score",
    [
        ks.Marginal(ks.ThresholdWeighted(CRPS, weight=ks.Interval(280.05, 280.45))),
        CRPS @ ks.Total() + ENERGY @ ks.Log(),
        ks.VariogramScore() @ ks.Root(),
    ],
)
def test_torch_keeps_them_behind_any_chain(score):
    y, x = temperatures(100)
    values = ks.Loss(score, reduction="none")(torch.tensor(y), torch.tensor(x))
    assert values.dtype == torch.float32
    assert_allclose(values, score(y, x, estimator="fair"), 1e-6)


def test_xla_keeps_the_digits_of_a_smooth_threshold():
    score = ks.ThresholdWeighted(CRPS, weight=ks.GaussianCDF(285.05, 0.5))
    y, x = np.float32(285.25), np.float32([285.5, 284, 283])
    assert_allclose(jax.jit(ks.Loss(score))(y, x), score(y, x, estimator="fair"), 3e-6)


def test_a_parameter_that_a_kernel_holds_gets_its_gradient():
    factor = torch.tensor(2.0, requires_grad=True)
    kernel = ks.CustomKernel(lambda a, b: factor * abs(a - b).sum(-1))
    ks.Loss(ks.Patched(kernel, 2, 2))([0, 0], torch.tensor([[1.0, 0], [2, 0], [4, 0]])).backward()
    assert_allclose(factor.grad, 4 / 3, 1e-6)


def test_an_empty_batch():
    x = torch.zeros(0, 4, 3, requires_grad=True)
    for score in ENERGY, ks.Marginal(CRPS), ks.Patched(ENERGY, 3, 2):
        value = ks.Loss(score, nan_policy="omit")(x[:, 0], x, x[..., 0], torch.zeros(0))
        assert (value.item(), value.requires_grad) == (0, True)


def test_matrix_products_keep_ties_and_near_ties():
    """Dry members, as softplus gives them, beside wet ones."""
    rng, loss = np.random.default_rng(2), ks.Loss(ENERGY, reduction="none")
    y, x = rng.gamma(1, 5, (3, 40)).astype("f4"), rng.gamma(1, 5, (3, 6, 40)).astype("f4")
    x[0, :3], x[1, :3], x[2, 1] = 0, 1e-3 * x[1, :3], y[2]
    (values, (slopes,)), (exact, (expected,)) = (
        by_torch(lambda x: loss(y, x), x, dtype=dtype) for dtype in ("float32", "float64")
    )
    assert_allclose(values, exact, 1e-6)
    assert_allclose(slopes, expected, atol=1e-6)


@pytest.mark.parametrize("dtype", ["bfloat16", "float16"])
def test_half_precision_is_scored_in_float32(dtype):
    y, x = (torch.tensor(a).to(getattr(torch, dtype)) for a in temperatures(12))
    score = ENERGY @ ks.Linear(np.eye(12)[::-1]) + ks.Marginal(ks.Brier(ks.Above(280.1)))
    loss, expected = quiet_loss(score), score(y, x, estimator="fair").mean()
    with torch.autocast("cpu", getattr(torch, dtype)):
        value = loss(y, x.requires_grad_())
    value.backward()
    assert (value.dtype, x.grad.dtype) == (torch.float32, x.dtype)
    assert_allclose(value.item(), expected, 1e-5)
    given = (jnp.asarray(a.detach().float().numpy(), dtype)[:, 0] for a in (y, x.mT))
    value = ks.Loss(CRPS)(*given)
    assert value.dtype == np.float32
    assert_allclose(value, CRPS(y[:, 0], x.detach()[..., 0], estimator="fair").mean(), 1e-5)


def test_the_type_of_the_result():
    loss, x = ks.Loss(CRPS), torch.tensor([1.0, 3.0])
    assert (
        loss(np.float64(2), x, np.ones(2), torch.ones((), dtype=torch.float64)).dtype
        == torch.float32
    )
    assert loss(torch.tensor(2, dtype=torch.float64), x).dtype == torch.float64
    assert loss(torch.tensor(0), x.long()).item() == 1


def test_the_callers_arrays_stay_as_they_are():
    def in_place(z):
        z *= 2
        return z

    for members in 1, 3:
        y, x = torch.tensor(Y[0, 0]), torch.tensor(X[0, :members, 0])
        for score in CRPS, CRPS @ ks.CustomChain(in_place):
            ks.Loss(score, "empirical", member_axis=0)(y, x)
        assert (y.numpy() == Y[0, 0]).all()
        assert (x.numpy() == X[0, :members, 0]).all()


def test_verdicts_are_for_its_estimator():
    statuses = [
        ks.Loss(CRPS, estimator).properties(members=4).proper.status
        for estimator in ("fair", "empirical", ks.AlmostFair(0.95))
    ]
    assert statuses == ["holds", "fails", "fails"]
    report = ks.Loss(ENERGY @ ks.OrthantProjection(0)).properties(ks.Orthant(0), 2, members=2)
    assert report.localising.status == "fails"


def test_it_prints_pickles_and_copies():
    loss, x = ks.Loss(CRPS @ ks.Clip(2), member_axis=0, reduction="sum"), torch.tensor([3.0, 5])
    assert repr(loss) == f"Loss({loss.score!r}, member_axis=0, reduction='sum')"
    for same in loss, pickle.loads(pickle.dumps(loss)), copy.deepcopy(loss):
        assert (same(0, x).item(), repr(same)) == (1, repr(loss))


HEAVY = ks.Above(1)


@pytest.mark.parametrize(
    ("score", "part", "smooth"),
    [
        (ks.Brier(ks.GaussianCDF(0, 1) & HEAVY), "Above", "LogisticCDF"),
        (ks.BinaryLog(~HEAVY), "Above", "LogisticCDF"),
        (ks.Marginal(ks.OutcomeWeighted(CRPS, HEAVY)), "Above", "LogisticCDF"),
        (ENERGY + ks.VerticallyRescaled(ENERGY, ks.HalfSpace(1)), "HalfSpace", "LogisticCDF"),
        (CRPS @ ks.Collapse(HEAVY, 0), "Collapse", "GaussianChain"),
        (CRPS @ ks.StepChain(1, 1), "StepChain", "LogisticBell"),
    ],
)
def test_a_jump_gives_a_warning(score, part, smooth):
    with pytest.warns(ks.GradientWarning, match=f"misses the jump: {part}.*{smooth}") as caught:
        ks.Loss(score, "empirical")
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    "score",
    [
        ks.ThresholdWeighted(CRPS, weight=HEAVY | ks.Below(0)),
        ks.NaivelyWeighted(CRPS, HEAVY),
        ks.QuantileWeighted(CRPS, ks.Above(0.5)),
        CRPS @ ks.CustomChain(abs, weight=HEAVY),
        CRPS @ ks.Collapse(ks.GaussianCDF(0, 1), 0),
    ],
)
def test_an_indicator_that_makes_no_jump_gives_none(score, recwarn):
    ks.Loss(score, "empirical")
    assert not recwarn


ONES, ROUGH = torch.ones(3, 4, requires_grad=True), HEAVY & ks.GaussianCDF(0, 1)


def call(score, y=1.0, x=ONES, **options):
    return ks.Loss(score, variable_axis=None)(y, x, **options)


@pytest.mark.parametrize(
    ("mistake", "error", "message"),
    [
        (lambda: ks.Loss(ks.Energy()), TypeError, "must be a score"),
        (lambda: ks.Loss(CRPS, "unbiased"), ValueError, "estimator='unbiased'"),
        (lambda: ks.Loss(CRPS, reduction="max"), ValueError, "reduction='max'"),
        (lambda: ks.Loss(CRPS, nan_policy="raise"), ValueError, 'device.*Use "propagate"'),
        (lambda: ks.Loss(ks.OutcomeWeighted(CRPS, HEAVY)), ValueError, 'Use estimator="empirical"'),
        (
            lambda: call(ks.ThresholdWeighted(CRPS, weight=ROUGH)),
            ValueError,
            "numerically.*CustomChain",
        ),
        (
            lambda: call(ks.Brier(ks.GaussianCDF(0, cov=np.eye(2)))),
            ValueError,
            "GaussianCDF.*scale=",
        ),
        (lambda: call(CRPS @ ks.Clip(xr.DataArray([1, 2]))), TypeError, "Clip's lower has labels"),
        (
            lambda: call(CRPS, jnp.ones(3)),
            TypeError,
            "forecast is a PyTorch tensor, but obs is a JAX",
        ),
        (
            lambda: call(CRPS, torch.ones(3, device="meta")),
            ValueError,
            "on cpu, but obs is on meta",
        ),
        (lambda: call(CRPS, x=np.ones(3)), TypeError, "call the score itself"),
        (lambda: call(CRPS, x=list(ONES)), TypeError, "list of tensors.*stack"),
        (lambda: call(CRPS, x=ONES * 1j), TypeError, "forecast must be real"),
        (lambda: call(CRPS, x=ONES[:, :1]), ValueError, 'two members.*estimator="empirical"'),
        (lambda: call(CRPS, torch.ones(4)), ValueError, "pass member_axis=0"),
        (
            lambda: call(CRPS, case_weights=np.ones((3, 1))),
            ValueError,
            r"case_weights has shape \(3, 1\)",
        ),
        (lambda: call(CRPS, ONES, stats.gamma(2)), TypeError, "Use Normal, Logistic"),
        (
            lambda: call(CRPS, ONES, ks.TabulatedCDF([0, 1], [0, 1])),
            TypeError,
            "cannot differentiate",
        ),
        (
            lambda: call(CRPS @ ks.CustomChain(np.tanh)),
            TypeError,
            "hands a tensor to NumPy.*jax.numpy",
        ),
        (
            lambda: call(CRPS @ ks.CustomChain(np.tanh), x=jnp.ones(2)),
            TypeError,
            "returned a NumPy array",
        ),
        (
            lambda: call(ks.KernelScore(ks.RadialKernel(np.tanh))),
            TypeError,
            "RadialKernel.*to NumPy",
        ),
        (lambda: call(CRPS @ ks.CustomChain(torch.sum)), ValueError, "must be vectorised"),
        (lambda: CRPS(1, ONES), TypeError, r"Loss\(score\)"),
        (
            lambda: CRPS(1, ks.Censored(torch.distributions.Normal(ONES, 1))),
            TypeError,
            r"Loss\(score\)",
        ),
        (lambda: jax.grad(lambda x: CRPS(1, x))(jnp.ones(2)), TypeError, r"Loss\(score\)"),
    ],
)
def test_mistakes(mistake, error, message):
    with pytest.raises(error, match=message):
        mistake()

"""The frameworks' transformations, on scores that have never been called."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import kernscore as ks
from tests.theory.compositions import Composer
from tests.training.frameworks import quiet_loss

torch = pytest.importorskip("torch")
assert_close = torch.testing.assert_close

CRPS, ENERGY = ks.CRPS(), ks.EnergyScore()


def data(dim=12, members=5, dtype=torch.float32):
    generator = torch.Generator().manual_seed(0)
    y, x = (
        1 + torch.rand(s, generator=generator, dtype=dtype) for s in ((4, dim), (4, members, dim))
    )
    y[0, 0] = torch.nan
    return y, x


def field_score():
    heavy = ks.ThresholdWeighted(ks.CRPS(), weight=ks.Above(np.linspace(1, 2, 12)))
    return ks.Marginal(heavy, np.arange(12)) + ks.Patched(ks.Energy(), (3, 4), 2, periodic=True)


MAKERS = [
    field_score,
    lambda: ks.VariogramScore() + ENERGY @ ks.Linear(scipy.sparse.eye_array(12)),
    lambda: ks.OutcomeWeighted(ks.DawidSebastiani(), ks.GaussianCDF(1, 1)) @ ks.Select([0, 1, 2]),
]


def value_and_slope(function, y, x):
    x = x.clone().requires_grad_()
    value = function(y, x)
    return value.detach(), torch.autograd.grad(value.sum(), x)[0]


def compiled(function):
    torch.compiler.reset()
    return torch.compile(function, fullgraph=True, backend="aot_eager")


@pytest.mark.parametrize("make", [pytest.param(MAKERS[0], marks=pytest.mark.slow), *MAKERS[1:]])
def test_compiling_under_autocast(make):
    loss = ks.Loss(make(), "empirical", nan_policy="omit")
    with torch.autocast("cpu", torch.bfloat16):
        found = value_and_slope(compiled(loss), *data())
    assert_close(found, value_and_slope(loss, *data()))


@pytest.mark.slow
def test_compiling_a_step_that_builds_its_forecasts():
    crps, pinball = ks.Loss(ks.CRPS()), ks.Loss(ks.QuantileScore(), "empirical")

    def step(y, x):
        normal = torch.distributions.Normal(x[:, 0], x[:, 1], validate_args=False)
        return (
            crps(y, ks.Ensemble(x.T, member_axis=0), case_weights=y)
            + crps(y, normal)
            + crps(y, ks.Censored(ks.Logistic(x[:, 2], 2.0), lower=[1]))
            + pinball(y, ks.Quantiles(x[:, :2], [0.2, 0.8]))
        )

    y, x = (each[1:, ..., 0] for each in data())
    traced = compiled(step)
    for size in 3, 2:  # the second is traced with symbolic shapes
        given = y[:size], x[:size]
        assert_close(value_and_slope(traced, *given), value_and_slope(step, *given))


def test_compiling_a_call_on_quantiles_that_are_built_outside():
    loss, x = ks.Loss(ks.QuantileScore(), "empirical"), torch.tensor([1.0, 3.0])
    assert compiled(loss)(0.0, ks.Quantiles(x, np.array([0.25, 0.75]))).item() == 1.5


def test_a_tensor_that_a_function_holds_cannot_be_compiled():
    factor = torch.ones(12)
    with pytest.raises(RuntimeError, match="Hold it as a NumPy array"):
        compiled(ks.Loss(ENERGY @ ks.CustomChain(lambda z: z * factor)))(*data())


class NoReading(torch.utils._python_dispatch.TorchDispatchMode):
    """The meta device does not catch those of torch's own gradients that avoid it there."""

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        assert function.overloadpacket.__name__ not in ("_local_scalar_dense", "nonzero", "equal")
        return function(*args, **kwargs or {})


@pytest.mark.parametrize("seed", range(-len(MAKERS), 16))
def test_vmap_and_the_meta_device(seed):
    composer = Composer(seed + 1000)
    score, dim = (MAKERS[seed](), 12) if seed < 0 else (composer.score, composer.dim)
    loss = quiet_loss(score, estimator="empirical", variable_axis=-1, nan_policy="omit")
    y, x = data(dim)
    on_meta = value_and_slope(loss, y.to("meta"), x.to("meta"))
    assert [(each.device.type, each.shape) for each in on_meta] == [("meta", ()), ("meta", x.shape)]

    ys, xs = torch.stack([y, y.flip(0)]), torch.stack([x, x * 1.1])
    with NoReading():
        each = [value_and_slope(loss, *pair) for pair in zip(ys, xs, strict=True)]
    expected = tuple(map(torch.stack, zip(*each, strict=True)))
    assert_close(value_and_slope(torch.vmap(loss), ys, xs), expected, equal_nan=True)
    assert_close(torch.vmap(torch.func.grad(loss, 1))(ys, xs), expected[1], equal_nan=True)
    assert_close(torch.func.jacrev(loss, 1)(y, x), expected[1][0], equal_nan=True)


def test_second_derivatives_and_those_of_the_observations():
    loss = ks.Loss(ks.Marginal(CRPS) + ks.Patched(ks.Energy() + ks.Variogram(), 3, 2))
    given = [each[1:3].requires_grad_() for each in data(3, 3, torch.float64)]
    assert torch.autograd.gradcheck(loss, given, fast_mode=True)
    assert torch.autograd.gradgradcheck(loss, given, fast_mode=True)

    def curvature(y, x):  # float32 takes the matrix products
        y, x = y.requires_grad_(), x.requires_grad_()
        slopes = torch.autograd.grad(ks.Loss(ENERGY)(y, x), (y, x), create_graph=True)
        return torch.autograd.grad(sum(slope.square().sum() for slope in slopes), (y, x))

    y, x = (each[1:] for each in data())
    assert_close(
        curvature(y, x), curvature(y.double(), x.double()), check_dtype=False, rtol=1e-4, atol=1e-7
    )


def test_jit_and_vmap_in_jax():
    loss, (y, x) = ks.Loss(field_score(), nan_policy="omit"), data()
    ys, xs = torch.stack([y, y.flip(0)]), torch.stack([x, x * 1.1])
    found = jax.jit(jax.vmap(jax.value_and_grad(loss, 1)))(jnp.asarray(ys), jnp.asarray(xs))
    for own, expected in zip(found, value_and_slope(torch.vmap(loss), ys, xs), strict=True):
        assert_allclose(own, expected, 1e-5, 1e-7)


@pytest.mark.parametrize(
    ("score", "dim", "most"),
    [
        (ks.Marginal(CRPS), 12, 1.5),
        (ks.Marginal(ks.ThresholdWeighted(CRPS, weight=ks.Above(1))), 12, 1.5),
        (ENERGY, 3, 4),
        (ks.VariogramScore() + ks.Patched(ks.Energy(), 12, 9), 12, 8),
        (ks.KernelScore(ks.CustomKernel(lambda x, y: abs(x - y).sum(-1))), 12, 16),
    ],
)
def test_no_array_of_pairs_is_kept(score, dim, most):
    """Those would be 40 times the forecast. This counts the graph's bytes, and times nothing."""
    (y, x), stores = data(dim, members=40), {}

    def note(tensor):
        stores[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage().nbytes()
        return tensor

    with torch.autograd.graph.saved_tensors_hooks(note, lambda tensor: tensor):
        ks.Loss(score)(y, x.requires_grad_()).backward()
        stores.clear()
        value = ks.Loss(score)(y, x)
    assert value.requires_grad
    assert sum(stores.values()) <= most * x.nbytes

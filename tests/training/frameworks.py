"""One way to differentiate a function of NumPy arrays, in each framework."""

import importlib
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import kernscore as ks


def quiet_loss(score, **options):
    """A loss that may jump."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ks.GradientWarning)
        return ks.Loss(score, **options)


def by_torch(function, *arrays, dtype="float64"):
    """A function's values, and the gradients of their sum."""
    torch = pytest.importorskip("torch")
    kind = getattr(torch, dtype)
    tensors = [torch.tensor(np.array(array, float)).to(kind).requires_grad_() for array in arrays]
    values = function(*tensors)
    slopes = torch.autograd.grad(values.sum(), tensors, materialize_grads=True)
    return values.detach().numpy(), [slope.detach().double().numpy() for slope in slopes]


def by_jax(function, *arrays, dtype="float64"):
    """The same, under jit. Unless float64 is asked for, JAX has none."""

    def both(*given):
        values, pull = jax.vjp(function, *given)
        return values, pull(jnp.ones_like(values))

    home = jax if hasattr(jax, "enable_x64") else importlib.import_module("jax.experimental")
    with home.enable_x64(dtype == "float64"):
        given = [jnp.asarray(np.array(array, float), dtype) for array in arrays]
        quickly = {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}
        values, slopes = jax.jit(both, compiler_options=quickly)(*given)
        return np.asarray(values), [np.asarray(slope, float) for slope in slopes]


BOTH = by_torch, by_jax

"""JAX's namespace."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.linalg
import jax.scipy.special
import numpy as np

from kernscore._array_api.autodiff import Tensors


@dataclass(frozen=True)
class Jax(Tensors):
    """For one floating type. A constant follows the data to their device."""

    api = jnp
    special = jax.scipy.special

    dtype: Any

    @property
    def widest(self) -> Any:
        """The most precise type that is switched on."""
        return jax.dtypes.canonicalize_dtype(np.float64)

    def in_own_precision(self) -> AbstractContextManager[Any]:
        """An accelerator would otherwise multiply matrices with fewer bits."""
        return jax.default_matmul_precision("highest")

    def array(self, values: Any) -> Any:
        values = np.asarray(values)
        with np.errstate(over="ignore"):  # a bound beyond the type's range is infinite
            return jnp.asarray(values.astype(self.dtype) if values.dtype.kind == "f" else values)

    def stop_gradient(self, values: Any) -> Any:
        return jax.lax.stop_gradient(values)

    def zero_nonfinite_grad(self, values: Any) -> Any:
        return _zero_nonfinite_grad(values)

    def scan_sum(self, term: Callable[..., Any], count: int, *arguments: Any) -> Any:
        step = jax.checkpoint(lambda k: term(k, *arguments))
        if count == 1:
            return step(0)
        zeros = jnp.zeros_like(jax.eval_shape(step, 0))
        return jax.lax.scan(lambda total, k: (total + step(k), None), zeros, jnp.arange(count))[0]

    def _apart(self, constant: Any) -> Any:
        return jax.lax.optimization_barrier(constant)

    def compact(self, values: Any) -> Any:
        """XLA chooses the order in memory."""
        return values

    def add_at(self, terms: Any, indices: Any, length: int) -> Any:
        """Sum the columns of (n, P) into those of (n, length)."""
        return jnp.zeros((terms.shape[0], length), terms.dtype).at[:, indices].add(terms)

    def search_rows(self, rows: Any, values: Any, side: str) -> Any:
        """`searchsorted`, in each of the rows."""
        method = "compare_all" if rows.shape[1] <= 16 else "scan"
        return jax.vmap(partial(jnp.searchsorted, side=side, method=method))(rows, values)

    def invert_upper(self, matrices: Any) -> Any:
        identity = jnp.broadcast_to(self.array(np.eye(matrices.shape[-1])), matrices.shape)
        return jax.scipy.linalg.solve_triangular(matrices, identity)


@jax.custom_vjp
def _zero_nonfinite_grad(values: Any) -> Any:
    return values


_zero_nonfinite_grad.defvjp(
    lambda values: (values, None),
    lambda _, upstream: (jnp.where(jnp.isfinite(upstream), upstream, 0),),
)

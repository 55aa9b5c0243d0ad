"""The array namespace for JAX."""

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
    """The array namespace for JAX arrays of one floating dtype.

    It needs no device, because JAX moves constants to the device of the data.
    """

    api = jnp
    special = jax.scipy.special

    dtype: Any

    @property
    def widest(self) -> Any:
        """The most precise floating dtype: float64 if JAX has 64-bit mode on, or else float32."""
        return jax.dtypes.canonicalize_dtype(np.float64)

    def full_precision(self) -> AbstractContextManager[Any]:
        """Return a context manager inside which matrices are multiplied at full precision.

        An accelerator would otherwise multiply them with fewer bits than the dtype has.
        """
        return jax.default_matmul_precision("highest")

    def array(self, values: Any) -> Any:
        """Return numbers or a NumPy array as a JAX array. Floats get the working dtype."""
        values = np.asarray(values)
        with np.errstate(over="ignore"):  # A bound beyond the dtype's range should become infinite.
            return jnp.asarray(values.astype(self.dtype) if values.dtype.kind == "f" else values)

    def stop_gradient(self, values: Any) -> Any:
        """Return the same values, through which no gradient flows."""
        return jax.lax.stop_gradient(values)

    def zero_nonfinite_grad(self, values: Any) -> Any:
        """Return the same values. In the backward pass, NaN and infinite gradients become 0."""
        return _zero_nonfinite_grad(values)

    def scan_sum(self, term: Callable[..., Any], count: int, *arguments: Any) -> Any:
        """Return the sum of ``term(k, *arguments)`` for k in ``range(count)``, by `lax.scan`.

        Each term is checkpointed, so the backward pass recomputes it.
        """
        step = jax.checkpoint(lambda k: term(k, *arguments))
        if count == 1:
            return step(0)
        zeros = jnp.zeros_like(jax.eval_shape(step, 0))
        return jax.lax.scan(lambda total, k: (total + step(k), None), zeros, jnp.arange(count))[0]

    def _optimisation_barrier(self, constant: Any) -> Any:
        """Return a constant unchanged, but prevent XLA from folding it into another constant."""
        return jax.lax.optimization_barrier(constant)

    def compact(self, values: Any) -> Any:
        """Return `values` unchanged, since XLA chooses the memory layout itself."""
        return values

    def add_at(self, terms: Any, indices: Any, length: int) -> Any:
        """Return an array (n, length), with column p of `terms` (n, P) added at ``indices[p]``."""
        return jnp.zeros((terms.shape[0], length), terms.dtype).at[:, indices].add(terms)

    def search_rows(self, rows: Any, values: Any, side: str) -> Any:
        """Return ``searchsorted(rows[i], values[i], side)`` for each i, shaped like `values`."""
        method = "compare_all" if rows.shape[1] <= 16 else "scan"
        return jax.vmap(partial(jnp.searchsorted, side=side, method=method))(rows, values)

    def invert_upper(self, matrices: Any) -> Any:
        """Return the inverses of a stack of upper triangular matrices (..., d, d)."""
        identity = jnp.broadcast_to(self.array(np.eye(matrices.shape[-1])), matrices.shape)
        return jax.scipy.linalg.solve_triangular(matrices, identity)


@jax.custom_vjp
def _zero_nonfinite_grad(values: Any) -> Any:
    """Return `values` unchanged. The custom gradient replaces NaN and infinite entries by 0."""
    return values


_zero_nonfinite_grad.defvjp(
    lambda values: (values, None),
    lambda _, upstream: (jnp.where(jnp.isfinite(upstream), upstream, 0),),
)

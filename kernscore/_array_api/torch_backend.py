"""The array namespace for PyTorch."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from kernscore._array_api import torch_autograd
from kernscore._array_api.autodiff import Tensors
from kernscore._optional import import_extra

# This marks where a leaf has been taken out of a flattened pytree.
_PLACEHOLDER = object()


def flatten_pytree(nest: Any, kind: type) -> tuple[list[Any], Callable[[Sequence[Any]], Any]]:
    """Flatten a pytree. Return its leaves of type `kind`, and a function that rebuilds it.

    The pytree is made of nested tuples and dataclasses. The function takes new leaves in the same
    order. It holds no reference to the old leaves, so it does not keep them in memory.
    """
    found: list[Any] = []

    def take(value: Any) -> Any:
        if not isinstance(value, kind):
            return value
        found.append(value)
        return _PLACEHOLDER

    skeleton = _tree_map(take, nest)

    def rebuild(values: Sequence[Any]) -> Any:
        rest = iter(values)
        return _tree_map(lambda value: next(rest) if value is _PLACEHOLDER else value, skeleton)

    return found, rebuild


def _tree_map(change: Callable[[Any], Any], nest: Any) -> Any:
    """Return a copy of nested tuples and dataclasses, with `change` applied to every leaf."""
    if isinstance(nest, tuple):
        return getattr(nest, "_make", tuple)(_tree_map(change, item) for item in nest)
    if dataclasses.is_dataclass(nest) and not isinstance(nest, type):
        fields = {name: _tree_map(change, value) for name, value in vars(nest).items()}
        return dataclasses.replace(nest, **fields)
    return change(nest)


@dataclass(frozen=True)
class Torch(Tensors):
    """The array namespace for PyTorch tensors of one floating dtype on one device."""

    api = import_extra("array_api_compat.torch", "torch", "A Loss on PyTorch's tensors")
    special = torch.special

    dtype: Any
    device: Any

    @property
    def widest(self) -> Any:
        """The most precise floating dtype on the device: float32 on Apple's MPS, else float64."""
        return torch.float32 if self.device.type == "mps" else torch.float64

    def full_precision(self) -> AbstractContextManager[Any]:
        """Return a context manager that turns autocast off, so that no precision is lost inside."""
        return torch_autograd.without_autocast(self.device.type)

    def array(self, values: Any) -> Any:
        """Return numbers or a NumPy array as a new tensor on the device.

        Floats get the working dtype, Booleans stay Boolean, and anything else becomes int64.
        """
        # Copy, or torch would share the memory and warn if it is read-only.
        values = np.array(values)
        dtype = {"f": self.dtype, "b": torch.bool}.get(values.dtype.kind, torch.int64)
        # `torch.full` makes a scalar without a transfer to the device, but it refuses a number that
        # overflows float32.
        if not values.ndim and not 1e38 < abs(values) < np.inf:
            return torch.full((), values.item(), dtype=dtype, device=self.device)
        return torch.from_numpy(values).to(dtype).to(self.device)

    def adopted(self, tensor: Any) -> Any:
        """Return a caller's tensor, moved to the device and cast to the working dtype."""
        return tensor.to(self.device, self.dtype)

    def stop_gradient(self, values: Any) -> Any:
        """Return the same values, detached from the autograd graph."""
        return values.detach()

    def zero_nonfinite_grad(self, values: Any) -> Any:
        """Return a copy of the values. In the backward pass, non-finite gradients become 0."""
        return torch_autograd.ZeroNonfiniteGrad.apply(values)

    def scan_sum(self, term: Callable[..., Any], count: int, *arguments: Any) -> Any:
        """Return the sum of ``term(k, *arguments)`` for k in ``range(count)``, with checkpointing.

        If `term` uses a trainable tensor that is not among the arguments, nothing is checkpointed.
        """
        tensors, rebuild = flatten_pytree(arguments, torch.Tensor)

        def step(k: int, *given: Any) -> Any:
            return term(k, *rebuild(given))

        first = step(0, *map(self.stop_gradient, tensors))
        # A user's function holds a trainable parameter, which only ordinary autograd can find.
        if first.requires_grad:
            return sum(step(k, *tensors) for k in range(count))
        return torch_autograd.CheckpointedSum.apply(step, count, first, *tensors)

    def room(self, values: Any) -> int:
        """Return how many array elements one step of a loop over `values` should process."""
        return torch_autograd.room(values)

    def piecewise_linear(self, slopes: Callable[[Any], Any], x: Any, y: Any) -> Any:
        """Return the sum of ``slopes(z) * z`` over members, where ``z = (x - y).T``.

        `x` is (n, M), `y` is (n, 1) and the result is (n,). `slopes` must be piecewise constant.
        Only the slopes are saved for the backward pass.
        """
        return torch_autograd.PiecewiseLinear.apply(slopes, x, y)[0]

    def signs_between(self, z: Any) -> Any:
        """Return Σⱼ sign(zᵢ − zⱼ) for each i along the first axis of `z`, in the shape of `z`."""
        if not (torch_autograd.is_eager_on_cpu(z) and len(z) > 1 and z.numel()):
            return super().signs_between(z)
        # This sum is the gradient of the Manhattan distances between the rows, which torch computes
        # in a single loop over the pairs.
        ones = z.new_ones(math.comb(len(z), 2))
        return torch.ops.aten._pdist_backward(ones, z, 1.0, ones)

    def squared_distances(self, points: Any, centre: Any) -> Any:
        """Return the squared distances between points (n, K, d), and from each to a centre.

        The results have shapes (n, K, K) and (n, K), and are computed in float64 blocks.
        """
        return torch_autograd.SquaredDistances.apply(self._from_products, points, centre)

    def split_last_axis(self, values: Any, size: int) -> Any:
        """Return `values` split along the last axis into chunks of at most `size`."""
        return values.split(size, -1)

    def sign(self, x: Any) -> Any:
        """Return the sign of `x`. The array API's version does not work under vmap."""
        return x.sign()

    def is_above(self, x: Any, bound: Any) -> Any:
        """Return 1 where ``x > bound`` and 0 elsewhere, as floats."""
        return (x - bound).sign_().relu_()  # This is three times as fast as casting a mask.

    def pow(self, x: Any, exponent: float) -> Any:
        """Return ``x**exponent`` for x ≥ 0, with a gradient of 0 at 0 unless the exponent is 1."""
        return (
            torch_autograd.SafeSquareRoot.apply(x) if exponent == 0.5 else super().pow(x, exponent)
        )

    def moveaxis(self, values: Any, source: int, target: int) -> Any:
        """Return `values` with an axis moved. The array API's version does not work under vmap."""
        return values.movedim(source, target)

    def arange(self, count: int) -> Any:
        """Return the integers from 0 to ``count - 1`` as a tensor on the device."""
        return torch.arange(count, device=self.device)

    def compact(self, values: Any) -> Any:
        """Return the values as a contiguous tensor, copying only if necessary."""
        return values.contiguous()

    def take(self, values: Any, indices: Any, axis: int) -> Any:
        """Return the entries of `values` at the 1-D `indices` along an axis, like `np.take`."""
        return values.index_select(axis, self.constant(indices))

    def take_along_axis(self, values: Any, indices: Any, axis: int) -> Any:
        """Return the entries of `values` at `indices` along an axis, like `np.take_along_axis`."""
        return torch.take_along_dim(self.constant(values), indices, axis)

    def add_at(self, terms: Any, indices: Any, length: int) -> Any:
        """Return a tensor (n, length), with column p of `terms` (n, P) added at ``indices[p]``."""
        return terms.new_zeros(terms.shape[0], length).index_add(1, indices, terms)

    def search_rows(self, rows: Any, values: Any, side: str) -> Any:
        """Return ``searchsorted(rows[i], values[i], side)`` for each i, shaped like `values`."""
        return torch.searchsorted(rows.contiguous(), values.contiguous(), side=side)

    def erfcx(self, x: Any) -> Any:
        """Return the scaled complementary error function, exp(x²)·erfc(x)."""
        return torch.special.erfcx(x)

    def prod(self, values: Any, axis: int) -> Any:
        """Return the product over an axis, by repeatedly multiplying one half by the other.

        The gradient of `torch.prod` counts the zeros, and reads that count back from the device.
        """
        values = values.movedim(axis, 0)
        while (count := values.shape[0]) > 1:
            half = count // 2
            values = torch.cat([values[:half] * values[half : 2 * half], values[2 * half :]])
        return values[0]

    def invert_upper(self, matrices: Any) -> Any:
        """Return the inverses of a stack of upper triangular matrices (..., d, d)."""
        identity = self.array(np.eye(matrices.shape[-1]))
        return torch.linalg.solve_triangular(matrices, identity, upper=True)

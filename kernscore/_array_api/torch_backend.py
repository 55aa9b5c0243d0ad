"""PyTorch's namespace."""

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

_PLACE = object()


def taken_apart(nest: Any, kind: type) -> tuple[list[Any], Callable[[Sequence[Any]], Any]]:
    """The values of a kind, and the way to rebuild the nest round others. That holds none."""
    found: list[Any] = []

    def take(value: Any) -> Any:
        if not isinstance(value, kind):
            return value
        found.append(value)
        return _PLACE

    frame = _mapped(take, nest)

    def rebuilt(values: Sequence[Any]) -> Any:
        rest = iter(values)
        return _mapped(lambda value: next(rest) if value is _PLACE else value, frame)

    return found, rebuilt


def _mapped(change: Callable[[Any], Any], nest: Any) -> Any:
    if isinstance(nest, tuple):
        return getattr(nest, "_make", tuple)(_mapped(change, item) for item in nest)
    if dataclasses.is_dataclass(nest) and not isinstance(nest, type):
        fields = {name: _mapped(change, value) for name, value in vars(nest).items()}
        return dataclasses.replace(nest, **fields)
    return change(nest)


@dataclass(frozen=True)
class Torch(Tensors):
    """For one floating type on one device."""

    api = import_extra("array_api_compat.torch", "torch", "A Loss on PyTorch's tensors")
    special = torch.special

    dtype: Any
    device: Any

    @property
    def widest(self) -> Any:
        """The most precise type that the device has."""
        return torch.float32 if self.device.type == "mps" else torch.float64

    def in_own_precision(self) -> AbstractContextManager[Any]:
        """Stop any mixed precision from lowering that of the work inside."""
        return torch_autograd.without_autocast(self.device.type)

    def array(self, values: Any) -> Any:
        values = np.array(values)  # torch would share the memory, and warn that it is read-only
        dtype = {"f": self.dtype, "b": torch.bool}.get(values.dtype.kind, torch.int64)
        # One number needs no copy to the device, but `full` refuses one that float32 overflows.
        if not values.ndim and not 1e38 < abs(values) < np.inf:
            return torch.full((), values.item(), dtype=dtype, device=self.device)
        return torch.from_numpy(values).to(dtype).to(self.device)

    def adopted(self, tensor: Any) -> Any:
        return tensor.to(self.device, self.dtype)

    def stop_gradient(self, values: Any) -> Any:
        return values.detach()

    def zero_nonfinite_grad(self, values: Any) -> Any:
        return torch_autograd.FiniteSlopes.apply(values)

    def scan_sum(self, term: Callable[..., Any], count: int, *arguments: Any) -> Any:
        tensors, rebuilt = taken_apart(arguments, torch.Tensor)

        def step(k: int, *given: Any) -> Any:
            return term(k, *rebuilt(given))

        first = step(0, *map(self.stop_gradient, tensors))
        if first.requires_grad:  # a user's function holds a parameter, which only autograd can find
            return sum(step(k, *tensors) for k in range(count))
        return torch_autograd.Summed.apply(step, count, first, *tensors)

    def room(self, values: Any) -> int:
        return torch_autograd.room(values)

    def piecewise_linear(self, slopes: Callable[[Any], Any], x: Any, y: Any) -> Any:
        return torch_autograd.PiecewiseLinear.apply(slopes, x, y)[0]

    def signs_between(self, z: Any) -> Any:
        if not (torch_autograd.is_eager_on_cpu(z) and len(z) > 1 and z.numel()):
            return super().signs_between(z)
        # The gradient of the rows' Manhattan distances, which is one loop over each pair.
        ones = z.new_ones(math.comb(len(z), 2))
        return torch.ops.aten._pdist_backward(ones, z, 1.0, ones)

    def squared_distances(self, points: Any, centre: Any) -> Any:
        return torch_autograd.SquaredDistances.apply(self._from_products, points, centre)

    def in_runs(self, values: Any, size: int) -> Any:
        return values.split(size, -1)

    def sign(self, x: Any) -> Any:
        """The array API's has no rule for vmap, nor has its `moveaxis`."""
        return x.sign()

    def is_above(self, x: Any, bound: Any) -> Any:
        return (x - bound).sign_().relu_()  # three times as quick as by way of a mask

    def pow(self, x: Any, exponent: float) -> Any:
        return (
            torch_autograd.SafeSquareRoot.apply(x) if exponent == 0.5 else super().pow(x, exponent)
        )

    def moveaxis(self, values: Any, source: int, target: int) -> Any:
        return values.movedim(source, target)

    def arange(self, count: int) -> Any:
        return torch.arange(count, device=self.device)

    def compact(self, values: Any) -> Any:
        return values.contiguous()

    def take(self, values: Any, indices: Any, axis: int) -> Any:
        return values.index_select(axis, self.constant(indices))

    def take_along_axis(self, values: Any, indices: Any, axis: int) -> Any:
        return torch.take_along_dim(self.constant(values), indices, axis)

    def add_at(self, terms: Any, indices: Any, length: int) -> Any:
        """Sum the columns of (n, P) into those of (n, length)."""
        return terms.new_zeros(terms.shape[0], length).index_add(1, indices, terms)

    def search_rows(self, rows: Any, values: Any, side: str) -> Any:
        """`searchsorted`, in each of the rows."""
        return torch.searchsorted(rows.contiguous(), values.contiguous(), side=side)

    def erfcx(self, x: Any) -> Any:
        return torch.special.erfcx(x)

    def prod(self, values: Any, axis: int) -> Any:
        """By halves: the gradient of torch's own counts the zeros, and reads that number back."""
        values = values.movedim(axis, 0)
        while (count := values.shape[0]) > 1:
            half = count // 2
            values = torch.cat([values[:half] * values[half : 2 * half], values[2 * half :]])
        return values[0]

    def invert_upper(self, matrices: Any) -> Any:
        identity = self.array(np.eye(matrices.shape[-1]))
        return torch.linalg.solve_triangular(matrices, identity, upper=True)

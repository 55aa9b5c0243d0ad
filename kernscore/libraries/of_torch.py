"""PyTorch's namespace."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch

from kernscore.extras import import_extra
from kernscore.libraries.nests import taken_apart
from kernscore.libraries.tensors import Tensors

_CACHED_VALUES = 2**18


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
        return _without_autocast(self.device.type)

    def array(self, values: Any) -> Any:
        values = np.array(values)  # torch would share the memory, and warn that it is read-only
        dtype = {"f": self.dtype, "b": torch.bool}.get(values.dtype.kind, torch.int64)
        if not values.ndim:  # which needs no copy to the device
            return torch.tensor(values.item(), dtype=dtype).to(self.device)
        return torch.from_numpy(values).to(dtype).to(self.device)

    def adopted(self, tensor: Any) -> Any:
        return tensor.to(self.device, self.dtype)

    def frozen(self, values: Any) -> Any:
        return values.detach()

    def finite_slopes(self, values: Any) -> Any:
        return _FiniteSlopes.apply(values)

    def summed(self, term: Callable[..., Any], count: int, *arguments: Any) -> Any:
        tensors, rebuilt = taken_apart(arguments, torch.Tensor)
        return _Summed.apply(lambda k, *given: term(k, *rebuilt(given)), count, *tensors)

    def room(self, values: Any) -> int:
        # A compiler or a GPU does best with few large steps. A subclass may be a compiler's fake.
        plain = self.device.type == "cpu" and type(values) is torch.Tensor
        return _CACHED_VALUES if plain else super().room(values)

    def sign(self, x: Any) -> Any:
        return torch.sign(x)  # the array API's has no rule for vmap, nor has moveaxis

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


def _without_autocast(kind: str) -> AbstractContextManager[Any]:
    active = torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind)
    return torch.autocast(kind, enabled=False) if active else nullcontext()


class _Summed(torch.autograd.Function):
    """`torch.utils.checkpoint` does the same by hooks, which `torch.func` does not allow."""

    generate_vmap_rule = True

    @staticmethod
    def forward(term: Callable[..., Any], count: int, *tensors: Any) -> Any:
        total = term(0, *tensors)
        for k in range(1, count):
            total = total + term(k, *tensors)
        return total

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.term, ctx.count, *tensors = inputs
        ctx.save_for_backward(*tensors)

    @staticmethod
    def backward(ctx: Any, upstream: Any) -> tuple[Any, ...]:
        tensors = ctx.saved_tensors
        wanted = [at for at, needed in enumerate(ctx.needs_input_grad[2:]) if needed]

        def term(k: int, *varied: Any) -> Any:
            given = dict(enumerate(tensors)) | dict(zip(wanted, varied, strict=True))
            return ctx.term(k, *given.values())

        totals: dict[int, Any] = {}
        with _without_autocast(upstream.device.type):
            for k in range(ctx.count):
                slopes = _pulled_back(partial(term, k), [tensors[at] for at in wanted], upstream)
                for at, slope in zip(wanted, slopes, strict=True):
                    totals[at] = totals[at] + slope if k else slope
        return None, None, *map(totals.get, range(len(tensors)))


def _pulled_back(function: Callable[..., Any], inputs: list[Any], upstream: Any) -> Any:
    """By plain autograd where it can see the inputs, as `torch.func` allows no hooks on them."""
    again = torch.is_grad_enabled()
    with torch.enable_grad():
        views = [tensor.view_as(tensor) for tensor in inputs]  # one may derive from another
        if all(view.requires_grad for view in views) and (result := function(*views)).requires_grad:
            return torch.autograd.grad(
                result, views, upstream, create_graph=again, materialize_grads=True
            )
    return torch.func.vjp(function, *inputs)[1](upstream)


class _FiniteSlopes(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(values: Any) -> Any:
        return values.clone()  # so a user's function may work in place

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, upstream: Any) -> Any:
        return upstream.nan_to_num(0.0, 0.0, 0.0)

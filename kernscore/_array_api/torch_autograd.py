"""PyTorch's backward passes, for the steps at which its own would keep too much or be slow.

Each is made of differentiable operations, so that second derivatives are right too.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial, reduce
from operator import add
from typing import Any

import torch

from kernscore._array_api.autodiff import MOST_VALUES

_CACHED_VALUES = 2**18


def room(values: Any) -> int:
    """The values in one step of a loop. A compiler or a GPU does best with few large steps."""
    return _CACHED_VALUES if is_eager_on_cpu(values) else MOST_VALUES


def is_eager_on_cpu(values: Any) -> bool:
    """A subclass may be a compiler's fake."""
    return values.device.type == "cpu" and type(values) is torch.Tensor


def _runs(length: int, most: int) -> Iterator[slice]:
    step = max(1, most)
    return (slice(start, start + step) for start in range(0, max(1, length), step))


def without_autocast(kind: str) -> AbstractContextManager[Any]:
    active = torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind)
    return torch.autocast(kind, enabled=False) if active else nullcontext()


class Summed(torch.autograd.Function):
    """A sum of terms, given the first one's value, that keeps only their arguments.

    `torch.utils.checkpoint` does that by hooks, which `torch.func` does not allow.
    """

    generate_vmap_rule = True

    @staticmethod
    def forward(term: Callable[..., Any], count: int, first: Any, *tensors: Any) -> Any:
        total = first.clone()
        for k in range(1, count):
            total = total + term(k, *tensors)
        return total

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.term, ctx.count, _, *tensors = inputs
        ctx.save_for_backward(*tensors)

    @staticmethod
    def backward(ctx: Any, upstream: Any) -> tuple[Any, ...]:
        tensors = ctx.saved_tensors
        wanted = [at for at, needed in enumerate(ctx.needs_input_grad[3:]) if needed]

        def term(k: int, *varied: Any) -> Any:
            given = dict(enumerate(tensors)) | dict(zip(wanted, varied, strict=True))
            return ctx.term(k, *given.values())

        totals: dict[int, Any] = {}
        with without_autocast(upstream.device.type):
            for k in range(ctx.count):
                slopes = _pulled_back(partial(term, k), [tensors[at] for at in wanted], upstream)
                for at, slope in zip(wanted, slopes, strict=True):
                    totals[at] = totals[at] + slope if k else slope
        return None, None, None, *map(totals.get, range(len(tensors)))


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


class FiniteSlopes(torch.autograd.Function):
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


class SafeSquareRoot(torch.autograd.Function):
    """A square root with a slope of 0 at 0, in a third of the passes that `Tensors.pow` takes."""

    generate_vmap_rule = True

    @staticmethod
    def forward(values: Any) -> Any:
        return values.sqrt()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.save_for_backward(output)

    @staticmethod
    def backward(ctx: Any, upstream: Any) -> Any:
        (root,) = ctx.saved_tensors
        if torch.is_grad_enabled():  # a second derivative must not meet 1/0 either
            return upstream / (2 * torch.where(root == 0, torch.inf, root))
        return (upstream / root).mul_(0.5).nan_to_num_(0.0, 0.0, 0.0)


class PiecewiseLinear(torch.autograd.Function):
    """A run of cases at a time, so that the slopes are the only large array that is made."""

    @staticmethod
    def forward(slopes_at: Callable[[Any], Any], x: Any, y: Any) -> tuple[Any, Any]:
        values, slopes = x.new_empty(len(x)), torch.empty_like(x)
        for run in _runs(len(x), room(x) // x.shape[1]):
            # With a third axis, a copy avoids torch's slow routine for transposing a matrix.
            z = x[run].T[None].clone(memory_format=torch.contiguous_format)[0].sub_(y[run].T)
            own = slopes_at(z)
            slopes[run][None].copy_(own.T[None])
            total = z.mul_(own).sum(0)
            values[run] = total.add_(total, alpha=0)  # NaN for ∞
        return values, slopes

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.mark_non_differentiable(output[1])
        ctx.set_materialize_grads(False)
        ctx.save_for_backward(output[1])

    @staticmethod
    def backward(ctx: Any, upstream: Any, _: None) -> tuple[Any, ...]:
        if upstream is None:
            return None, None, None
        slopes = ctx.saved_tensors[0] * upstream[:, None]
        return None, slopes, -slopes.sum(1, keepdim=True) if ctx.needs_input_grad[2] else None

    @staticmethod
    def vmap(info: Any, axes: tuple[int | None, ...], *inputs: Any) -> tuple[Any, Any]:
        return _as_more_cases(PiecewiseLinear.apply, info.batch_size, axes, inputs)


class SquaredDistances(torch.autograd.Function):
    """A block at a time, so that there is never a whole copy in float64."""

    @staticmethod
    def forward(from_products: Callable[[Any], Any], points: Any, centre: Any) -> tuple[Any, ...]:
        runs = (blocks for _, blocks in _offsets(points, centre))
        found = [from_products(reduce(add, (b @ b.mT for _, b in blocks))) for blocks in runs]
        return tuple(map(torch.cat, zip(*found, strict=True)))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.save_for_backward(*inputs[1:])

    @staticmethod
    def backward(ctx: Any, of_pairs: Any, of_norms: Any) -> tuple[Any, ...]:
        (points, centre), slopes = ctx.saved_tensors, None
        for cases, blocks in _offsets(points, centre):
            mixing = (of_pairs[cases] + of_pairs[cases].mT).mul_(-2).double()
            mixing.diagonal(0, 1, 2).add_(2 * of_norms[cases] - mixing.sum(2))
            for components, block in blocks:
                own = mixing @ block
                if slopes is None:  # from a result, which has any batch axis of vmap's
                    slopes = own.new_empty(points.shape, dtype=points.dtype)
                slopes[cases, :, components] = own
        assert slopes is not None
        return None, slopes, -slopes.sum(1, keepdim=True) if ctx.needs_input_grad[2] else None

    @staticmethod
    def vmap(info: Any, axes: tuple[int | None, ...], *inputs: Any) -> tuple[Any, Any]:
        return _as_more_cases(SquaredDistances.apply, info.batch_size, axes, inputs)


def _offsets(points: Any, centre: Any) -> Iterator[tuple[slice, Iterator[tuple[slice, Any]]]]:
    """Runs of the cases, each with its points less its centre in runs of the components."""
    (n, count, dim), most = points.shape, room(points) // 2
    width = max(1, min(dim, most // (count * 4)))

    def blocks(cases: slice) -> Iterator[tuple[slice, Any]]:
        for run in _runs(dim, width):
            # In any other order, the matrices would be copied and multiplied one by one.
            block = points[cases, :, run].to(torch.float64, memory_format=torch.contiguous_format)
            yield run, block - centre[cases, :, run].double()

    return ((cases, blocks(cases)) for cases in _runs(n, most // (count * max(width, count))))


def _as_more_cases(apply: Any, size: int, axes: Any, inputs: tuple[Any, ...]) -> tuple[Any, Any]:
    """The rule of vmap, for a function of a constant and of tensors whose first axis is cases."""
    tensors = (
        (tensor.expand(size, *tensor.shape) if axis is None else tensor.movedim(axis, 0))
        for tensor, axis in zip(inputs[1:], axes[1:], strict=True)
    )
    results = apply(inputs[0], *(tensor.flatten(0, 1) for tensor in tensors))
    return tuple(result.unflatten(0, (size, -1)) for result in results), (0,) * len(results)

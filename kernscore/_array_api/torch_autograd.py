"""Custom PyTorch autograd functions, for steps whose default backward pass is slow or too large.

Each backward pass is made of differentiable operations, so second derivatives are correct too.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial, reduce
from operator import add
from typing import Any

import torch

from kernscore._array_api.autodiff import MOST_VALUES

# The number of array elements in one step of a loop on a CPU, chosen so that a step fits the cache.
_CACHED_VALUES = 2**18


def room(values: Any) -> int:
    """Return how many array elements one step of a loop over the tensor `values` should process.

    Eager code on a CPU does best with steps that fit the cache. A compiler or a GPU does best with
    a few large steps.
    """
    return _CACHED_VALUES if is_eager_on_cpu(values) else MOST_VALUES


def is_eager_on_cpu(values: Any) -> bool:
    """Return whether `values` is an ordinary tensor on the CPU.

    A subclass of Tensor does not count, since it may be a compiler's fake tensor.
    """
    return values.device.type == "cpu" and type(values) is torch.Tensor


def _slices(length: int, most: int) -> Iterator[slice]:
    """Yield consecutive slices of at most `most` items that cover ``range(length)``.

    There is always at least one slice, and `most` counts as at least 1.
    """
    step = max(1, most)
    return (slice(start, start + step) for start in range(0, max(1, length), step))


def without_autocast(kind: str) -> AbstractContextManager[Any]:
    """Return a context manager that turns autocast off for a device type, such as "cuda"."""
    active = torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind)
    return torch.autocast(kind, enabled=False) if active else nullcontext()


class CheckpointedSum(torch.autograd.Function):
    """The checkpointed sum of ``term(k, *tensors)`` over k, which saves only the tensors.

    The backward pass recomputes each term. `torch.utils.checkpoint` does the same by means of
    hooks, which `torch.func` does not allow.
    """

    generate_vmap_rule = True

    @staticmethod
    def forward(term: Callable[..., Any], count: int, first: Any, *tensors: Any) -> Any:
        """Return the sum of ``term(k, *tensors)`` for k < `count`. `first` is the term at k = 0."""
        total = first.clone()
        for k in range(1, count):
            total = total + term(k, *tensors)
        return total

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        """Save the term function, the count and the input tensors for the backward pass."""
        ctx.term, ctx.count, _, *tensors = inputs
        ctx.save_for_backward(*tensors)

    @staticmethod
    def backward(ctx: Any, upstream: Any) -> tuple[Any, ...]:
        """Return the gradients for the input tensors, recomputing one term at a time."""
        tensors = ctx.saved_tensors
        wanted = [at for at, needed in enumerate(ctx.needs_input_grad[3:]) if needed]

        def term(k: int, *varied: Any) -> Any:
            given = dict(enumerate(tensors)) | dict(zip(wanted, varied, strict=True))
            return ctx.term(k, *given.values())

        totals: dict[int, Any] = {}
        with without_autocast(upstream.device.type):
            for k in range(ctx.count):
                slopes = _vjp(partial(term, k), [tensors[at] for at in wanted], upstream)
                for at, slope in zip(wanted, slopes, strict=True):
                    totals[at] = totals[at] + slope if k else slope
        return None, None, None, *map(totals.get, range(len(tensors)))


def _vjp(function: Callable[..., Any], inputs: list[Any], upstream: Any) -> Any:
    """Return the vector-Jacobian product of `function` with `upstream`: a gradient for each input.

    Plain autograd is used if it tracks the inputs, because `torch.func` does not allow saved-tensor
    hooks. Otherwise `torch.func.vjp` is used.
    """
    again = torch.is_grad_enabled()
    with torch.enable_grad():
        # Fresh views keep the gradients separate, even if one input was computed from another.
        views = [tensor.view_as(tensor) for tensor in inputs]
        if all(view.requires_grad for view in views) and (result := function(*views)).requires_grad:
            return torch.autograd.grad(
                result, views, upstream, create_graph=again, materialize_grads=True
            )
    return torch.func.vjp(function, *inputs)[1](upstream)


class ZeroNonfiniteGrad(torch.autograd.Function):
    """The identity function, with a backward pass that replaces non-finite gradients by 0."""

    generate_vmap_rule = True

    @staticmethod
    def forward(values: Any) -> Any:
        """Return a copy of `values`."""
        return values.clone()  # A copy lets a user's function modify its argument in place.

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        """Save nothing, since the backward pass needs only the incoming gradient."""
        pass

    @staticmethod
    def backward(ctx: Any, upstream: Any) -> Any:
        """Return the incoming gradient, with NaN and infinite entries replaced by 0."""
        return upstream.nan_to_num(0.0, 0.0, 0.0)


class SafeSquareRoot(torch.autograd.Function):
    """A square root whose gradient at 0 is 0.

    It makes a third as many passes over the data as `Tensors.pow` does.
    """

    generate_vmap_rule = True

    @staticmethod
    def forward(values: Any) -> Any:
        """Return the square root of `values`."""
        return values.sqrt()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        """Save the square root for the backward pass."""
        ctx.save_for_backward(output)

    @staticmethod
    def backward(ctx: Any, upstream: Any) -> Any:
        """Return the gradient ``upstream / (2 * root)``, or 0 where the root is 0."""
        (root,) = ctx.saved_tensors
        if torch.is_grad_enabled():  # A second derivative may follow, which must also avoid 1/0.
            return upstream / (2 * torch.where(root == 0, torch.inf, root))
        return (upstream / root).mul_(0.5).nan_to_num_(0.0, 0.0, 0.0)


class PiecewiseLinear(torch.autograd.Function):
    """The sum of ``slopes(z) * z`` over members, for z = x − y and piecewise constant slopes.

    It works on one slice of cases at a time, so the slopes are the only large array that it makes.
    """

    @staticmethod
    def forward(slopes_at: Callable[[Any], Any], x: Any, y: Any) -> tuple[Any, Any]:
        """Return the sums (n,) of slope times ``x - y`` over members, and the slopes (n, M).

        `x` is (n, M) and `y` is (n, 1). `slopes_at` maps the transposed differences, with members
        first, to their slopes. An infinite sum becomes NaN.
        """
        values, slopes = x.new_empty(len(x)), torch.empty_like(x)
        for part in _slices(len(x), room(x) // x.shape[1]):
            # Copying with a third axis avoids torch's slow routine for transposing a matrix.
            z = x[part].T[None].clone(memory_format=torch.contiguous_format)[0].sub_(y[part].T)
            own = slopes_at(z)
            slopes[part][None].copy_(own.T[None])
            total = z.mul_(own).sum(0)
            values[part] = total.add_(total, alpha=0)  # Adding 0 times the total turns ∞ into NaN.
        return values, slopes

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        """Save the slopes for the backward pass, and mark them as not differentiable."""
        ctx.mark_non_differentiable(output[1])
        ctx.set_materialize_grads(False)
        ctx.save_for_backward(output[1])

    @staticmethod
    def backward(ctx: Any, upstream: Any, _: None) -> tuple[Any, ...]:
        """Return the gradients for `x` (n, M) and `y` (n, 1), from the saved slopes."""
        if upstream is None:
            return None, None, None
        slopes = ctx.saved_tensors[0] * upstream[:, None]
        return None, slopes, -slopes.sum(1, keepdim=True) if ctx.needs_input_grad[2] else None

    @staticmethod
    def vmap(info: Any, axes: tuple[int | None, ...], *inputs: Any) -> tuple[Any, Any]:
        """Return the outputs and their batch axes under vmap, treating the batch as more cases."""
        return _vmap_over_cases(PiecewiseLinear.apply, info.batch_size, axes, inputs)


class SquaredDistances(torch.autograd.Function):
    """The squared distances between points, and from each point to a centre, by inner products.

    It converts one block at a time to float64, so it never holds a float64 copy of all the points.
    """

    @staticmethod
    def forward(from_products: Callable[[Any], Any], points: Any, centre: Any) -> tuple[Any, ...]:
        """Return the squared distances (n, K, K) between points, and (n, K) to the centre.

        `points` is (n, K, d) and `centre` is (n, 1, d). `from_products` computes both results from
        the Gram matrices of the centred points.
        """
        block_groups = (blocks for _, blocks in _centred_blocks(points, centre))
        found = [
            from_products(reduce(add, (b @ b.mT for _, b in blocks))) for blocks in block_groups
        ]
        return tuple(map(torch.cat, zip(*found, strict=True)))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        """Save the points and the centre for the backward pass."""
        ctx.save_for_backward(*inputs[1:])

    @staticmethod
    def backward(ctx: Any, of_pairs: Any, of_norms: Any) -> tuple[Any, ...]:
        """Return the gradients for the points (n, K, d) and the centre (n, 1, d).

        `of_pairs` (n, K, K) and `of_norms` (n, K) are the incoming gradients of the two outputs.
        """
        (points, centre), slopes = ctx.saved_tensors, None
        for cases, blocks in _centred_blocks(points, centre):
            mixing = (of_pairs[cases] + of_pairs[cases].mT).mul_(-2).double()
            mixing.diagonal(0, 1, 2).add_(2 * of_norms[cases] - mixing.sum(2))
            for components, block in blocks:
                own = mixing @ block
                # Allocate from a result, so that the array has any batch axis that vmap adds.
                if slopes is None:
                    slopes = own.new_empty(points.shape, dtype=points.dtype)
                slopes[cases, :, components] = own
        assert slopes is not None
        return None, slopes, -slopes.sum(1, keepdim=True) if ctx.needs_input_grad[2] else None

    @staticmethod
    def vmap(info: Any, axes: tuple[int | None, ...], *inputs: Any) -> tuple[Any, Any]:
        """Return the outputs and their batch axes under vmap, treating the batch as more cases."""
        return _vmap_over_cases(SquaredDistances.apply, info.batch_size, axes, inputs)


def _centred_blocks(
    points: Any, centre: Any
) -> Iterator[tuple[slice, Iterator[tuple[slice, Any]]]]:
    """Yield ``points - centre`` in float64 blocks, for points (n, K, d) and a centre (n, 1, d).

    Each item is a slice of cases, with an iterator over (slice of components, block) for them.
    """
    (n, count, dim), most = points.shape, room(points) // 2
    width = max(1, min(dim, most // (count * 4)))

    def blocks(cases: slice) -> Iterator[tuple[slice, Any]]:
        for part in _slices(dim, width):
            # In any other memory layout, torch would copy and multiply the matrices one by one.
            block = points[cases, :, part].to(torch.float64, memory_format=torch.contiguous_format)
            yield part, block - centre[cases, :, part].double()

    return ((cases, blocks(cases)) for cases in _slices(n, most // (count * max(width, count))))


def _vmap_over_cases(apply: Any, size: int, axes: Any, inputs: tuple[Any, ...]) -> tuple[Any, Any]:
    """Implement a vmap rule by merging the batch axis into the first axis, that of the cases.

    `inputs` holds a constant and then tensors, whose batch axes of length `size` are in `axes`.
    Return the outputs of `apply` with the batch axis first, and a batch axis of 0 for each.
    """
    tensors = (
        (tensor.expand(size, *tensor.shape) if axis is None else tensor.movedim(axis, 0))
        for tensor, axis in zip(inputs[1:], axes[1:], strict=True)
    )
    results = apply(inputs[0], *(tensor.flatten(0, 1) for tensor in tensors))
    return tuple(result.unflatten(0, (size, -1)) for result in results), (0,) * len(results)

"""Read the PyTorch tensors and JAX arrays that are passed to a `Loss`.

Nothing here branches on the values of a tensor, so it all works under tracing and compilation.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kernscore._array_api import backend
from kernscore._inputs.align.input import Input
from kernscore._inputs.containers.arrays import Numbers, as_float, numbers_in
from kernscore._inputs.containers.precision import (
    FULL_DIGITS,
    digits_from_eps,
    rounded,
    weight_error,
)
from kernscore._inputs.containers.predicates import is_labelled, is_tensor
from kernscore._optional import is_instance


def common_namespace(inputs: Sequence[Input]) -> Any:
    """Return the array namespace (PyTorch or JAX) in which to score the inputs.

    Its dtype is float64 if an observation or forecast tensor is float64, and otherwise float32.
    Raise if no input is a tensor, if one is complex or is a list of tensors, or if the tensors are
    in different frameworks or on different devices.
    """
    for item in inputs:
        if isinstance(item.values, list | tuple) and any(map(is_tensor, item.values)):
            raise TypeError(
                f"{item.name} is a list of tensors. Join them with torch.stack or jnp.stack."
            )
    tensors = [item for item in inputs if is_tensor(item.values)]
    if not tensors:
        raise TypeError(
            "A Loss takes PyTorch tensors or JAX arrays, but forecast and obs are neither. Convert "
            "the forecast; or, for a result in NumPy, call the score itself."
        )
    for describe, advice in (
        (_framework, "No gradient can pass between frameworks: convert one of the two."),
        (_device, "Move both to one device, with .to(device) or jax.device_put."),
    ):
        found = {describe(item.values): item.name for item in tensors[::-1]}
        if len(descriptions := [f"{name} is {what}" for what, name in found.items() if what]) > 1:
            kind = TypeError if describe is _framework else ValueError
            raise kind(f"{descriptions[-1]}, but {descriptions[0]}. {advice}")
    xp = backend(max((item.values for item in tensors), key=lambda values: values.ndim > 0))
    for item in tensors:
        if xp.isdtype(item.values.dtype, "complex floating"):
            raise TypeError(
                f"{item.name} must be real, but holds {item.values.dtype}. Pass its parts."
            )
    double = any(
        item.is_operand and stored_digits(item.values) == FULL_DIGITS and _is_float(item.values)
        for item in tensors
    )
    return replace(xp, dtype=xp.float64 if double else xp.float32)


def as_tensor(item: Input, xp: Any) -> Any:
    """Return the values of an input as a tensor of the namespace `xp`, in its float dtype.

    Numbers, lists and NumPy arrays become constant tensors.
    """
    if is_tensor(item.values):
        return xp.adopted(item.values)
    return xp.array(as_float(plain_numbers(item.values, item.name).values, item.name))


def plain_numbers(value: Any, name: str) -> Numbers:
    """Return the `Numbers` in `value`. Raise TypeError if it has labels or a unit.

    Tensors have neither labels nor units, so there would be nothing to match them with.
    """
    if is_labelled(value) or (numbers := numbers_in(value, name)).unit is not None:
        raise TypeError(
            f"{name} has labels or a unit, but a Loss matches tensors by position, and they have "
            "neither. Put it in their order and unit, and pass its .to_numpy() or .magnitude."
        )
    return numbers


def stored_digits(value: Any) -> int:
    """Return the bits of precision of a tensor or array: 24 for float32, 53 for float64 or ints."""
    if not is_tensor(value):
        return numbers_in(value, "An input").digits
    if not _is_float(value):
        return FULL_DIGITS
    return digits_from_eps(float(backend(value).finfo(value.dtype).eps))


def snap_tensor(points: Any, digits: int, thresholds: Callable[[], Iterable[Any]]) -> Any:
    """Return the tensor `points`, with values that match a threshold set exactly to it.

    A value matches if it equals the threshold rounded to `digits` bits, the precision in which the
    data were stored. Nothing changes unless `points` now has more bits than that. Gradients pass
    straight through. This is the tensor version of `precision.snap`.
    """
    xp = backend(points)
    for threshold in thresholds() if digits < stored_digits(points) else ():
        if np.any((stored := rounded(threshold, digits)) != threshold):
            exact = xp.where(points == xp.as_float(stored), threshold, points)
            points = xp.where(xp.isinf(points), points, xp.straight_through(exact, points))
    return points


def checked_weights(weights: Any) -> tuple[Any, Any]:
    """Return (the tensor of weights with negative entries set to 0, a mask of the valid entries).

    A weight is valid if it is finite, and is not negative by more than rounding error. That error
    is measured against the largest weight along the last axis.
    """
    xp, fixed = backend(weights), backend(weights).stop_gradient(weights)
    if not weights.shape[-1]:
        return weights, fixed >= 0
    error = weight_error(xp.max(xp.where(xp.isfinite(fixed), fixed, 0.0), axis=-1, keepdims=True))
    return xp.where(fixed < 0, 0.0, weights), (fixed >= -error) & (fixed < np.inf)


def _is_float(tensor: Any) -> bool:
    """Return whether a tensor has a real floating-point dtype."""
    return bool(backend(tensor).isdtype(tensor.dtype, "real floating"))


def _framework(tensor: Any) -> str:
    """Return "a PyTorch tensor" or "a JAX array", to describe `tensor` in an error message."""
    return "a PyTorch tensor" if is_instance(tensor, "torch", "Tensor") else "a JAX array"


def _device(tensor: Any) -> str | None:
    """Return text that names the device of a tensor, such as "on cuda:0".

    Return None if the framework moves the tensor to wherever it is needed, as it does for a PyTorch
    scalar on the CPU and for a traced or uncommitted JAX array.
    """
    if is_instance(tensor, "torch", "Tensor"):
        return f"on {tensor.device}" if tensor.ndim or tensor.device.type != "cpu" else None
    if is_instance(tensor, "jax.core", "Tracer") or not tensor.committed:
        return None
    return f"on {', '.join(sorted(map(str, tensor.devices())))}"

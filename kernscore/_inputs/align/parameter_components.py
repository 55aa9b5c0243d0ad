"""Align parameters whose components are not those of the outcomes.

A kernel, weight or chain may receive transformed components, such as the points of one window. A
parameter of that part then has one value for each transformed component. Its axis of components is
removed while the axes of the call are named, and is restored afterwards.
"""

import math
from typing import Any

import numpy as np

from kernscore._inputs.align.input import Input, LabelSource, Members
from kernscore.errors import warn_mismatch


def on_components(values: Any, shape: tuple[int, ...], name: str) -> Any:
    """Return a parameter's plain array with its components flattened onto one last axis.

    `shape` is the shape of the k components. The result is (*cases, k), or may be (*cases, 1) if
    all the components share a value. Raise ValueError if the array does not fit `shape`.
    """
    count, own = math.prod(shape), values.shape
    if count == 1:
        return values[..., None]
    ends = zip(own[::-1], shape[::-1], strict=False)
    if all(length in (1, wanted) for length, wanted in ends):
        cases = own[: -len(shape)]
        return np.broadcast_to(values, cases + shape).reshape((*cases, count))
    if own[-1] in (1, count):
        return values
    raise ValueError(
        f"{name} has shape {own}, but its part sees components of shape {shape}. Give one value "
        "for each of those or one for all; for one in each case, add a last axis of length 1."
    )


def remove_own_components(item: Input) -> tuple[Input, Any]:
    """Remove a parameter's own axis of components, so that its axes of cases can be named.

    Return the input with only its first component, and all its values, (*cases, k), to be restored
    later. Return (item, None) unless the input is a plain array with components of its own.
    """
    if not item.sees or math.prod(item.sees) == 1 or item.source is not LabelSource.PLAIN:
        return item, None
    values = on_components(item.values, item.sees, item.name)
    return item._replace(values=values[..., 0], dims=tuple(range(values.ndim - 1))), values


def restore_own_components(item: Input, values: Any, at: int) -> Input:
    """Return a parameter's input with its own axis of components restored, as its last axis.

    `values` comes from `remove_own_components`, and None leaves the input unchanged. `at` is the
    input's position in the call, which makes the new axis's name unique.
    """
    if values is None:
        return item
    values = values.reshape((*item.values.shape, values.shape[-1]))
    return item._replace(values=values, dims=(*item.dims, Members(item.name, at)))


def warn_of_new_dimensions(inputs: list[Input]) -> None:
    """Warn if a DataArray parameter seems meant to give one value for each transformed component.

    Such components have no dimension names. So dimensions that the data lack are treated as extra
    cases, even if their total size equals the number of components.
    """
    known = {dim for item in inputs if item.is_operand for dim in item.dims}
    for item in inputs:
        new = {dim: size for dim, size in item.sizes.items() if dim not in known}
        if (
            item.source is LabelSource.XARRAY
            and math.prod(new.values()) == math.prod(item.sees) > 1
        ):
            warn_mismatch(
                f"{item.name} has the dimensions {tuple(new)}, which the data lack, so the score "
                "is computed for each of its values in turn. If it holds one value for each "
                "component that its part sees, pass its .to_numpy()."
            )

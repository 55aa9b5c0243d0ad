"""Parameters of a part that sees other components than the outcomes', as behind a window."""

import math
from typing import Any

import numpy as np

from kernscore._inputs.align.input import Input, LabelSource, Members
from kernscore.errors import warn_mismatch


def on_components(values: Any, shape: tuple[int, ...], name: str) -> Any:
    """A plain array as (*cases, k), or as (*cases, 1) if the k components share a value."""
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


def set_aside(item: Input) -> tuple[Input, Any]:
    """The input with only its axes of cases, and all its values if it has components as well."""
    if not item.sees or math.prod(item.sees) == 1 or item.source is not LabelSource.PLAIN:
        return item, None
    values = on_components(item.values, item.sees, item.name)
    return item._replace(values=values[..., 0], dims=tuple(range(values.ndim - 1))), values


def put_back(item: Input, values: Any, at: int) -> Input:
    """Give a named input its components again, on an axis that no other input has."""
    if values is None:
        return item
    values = values.reshape((*item.values.shape, values.shape[-1]))
    return item._replace(values=values, dims=(*item.dims, Members(item.name, at)))


def doubt_new_dimensions(inputs: list[Input]) -> None:
    """Warn of a labelled parameter that looks meant for its part's components, which have none."""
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

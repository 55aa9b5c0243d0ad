"""Evaluate a formula on points: for a user who calls an object, and for a user's own formula."""

from collections.abc import Callable
from contextvars import ContextVar
from types import EllipsisType
from typing import Any

import numpy as np

from kernscore.expressions.node import Node
from kernscore.expressions.parameters import Slot, array_parameters, map_parameters
from kernscore.inputs.arrays import Array, as_float
from kernscore.inputs.kinds import is_labelled

# The object that our own __call__ is evaluating. A subclass's __call__ that got here through
# super() must be answered by the formula, and not be called again.
_called: ContextVar[Node | None] = ContextVar("called", default=None)
_SPOT_CHECKS = 8


def call_on_points(
    root: Node,
    evaluate: Callable[..., Array],
    arguments: dict[str, Any],
    variable_axis: int | EllipsisType | None,
    gives_points: bool = False,
) -> Any:
    """Run ``evaluate(root, *points)`` on a user's arrays. A missing point gives NaN."""
    arrays = [as_float(value, name) for name, value in arguments.items()]
    if variable_axis is ...:
        variable_axis = None if root.scalar or not any(a.ndim for a in arrays) else -1
    if variable_axis is None:
        points = [array[..., None] for array in arrays]
    else:
        rank = max(1, *(array.ndim for array in arrays))
        if not (isinstance(variable_axis, int | np.integer) and -rank <= variable_axis < rank):
            raise ValueError(
                f"variable_axis={variable_axis!r} is not an axis of points with {rank} axes. "
                "Give the axis that holds the components, or None for scalars."
            )
        variable_axis = int(variable_axis) % rank - rank
        points = [_components_last(array, variable_axis) for array in arrays]
    dim = max(array.shape[-1] for array in points)
    check_dimension(root, dim)

    missing = np.zeros((), bool)
    for array in points:
        missing = missing | np.isnan(array).any(axis=-1)

    def shaped(slot: Slot) -> Array:
        nonlocal missing
        if is_labelled(slot.value):
            raise TypeError(
                f"{slot.name} has labels, but the points of a direct call are matched by position. "
                "Put it in the order of the points, and pass its .to_numpy()."
            )
        value = as_float(slot.value, slot.name)
        if slot.has_components:
            value = _components_last(value, variable_axis)
            check_components(slot, value.shape[-1], dim)
        absent = np.isnan(value).any(-1) if slot.has_components else np.isnan(value)
        try:
            missing = missing | absent
        except ValueError as error:
            raise ValueError(
                f"{slot.name} has shape {np.shape(slot.value)}, which does not broadcast against "
                f"points in shape {missing.shape}. Give one value, or one for each point."
            ) from error
        return np.where(np.isnan(value), _any_point(value[..., None])[0], value)

    root = map_parameters(root, shaped)
    # A leading axis keeps every intermediate result an array, even for one point.
    points = [np.broadcast_to(array, (1, *missing.shape, dim)) for array in points]
    if missing.any():
        points = [np.where(missing[..., None], _any_point(array), array) for array in points]
    token = _called.set(root)
    try:
        with np.errstate(invalid="ignore" if missing.any() else None):
            result = evaluate(root, *points)[0]
    finally:
        _called.reset(token)
    result = np.where(missing[..., None] if gives_points else missing, np.nan, result)
    if gives_points:
        result = result[..., 0] if variable_axis is None else np.moveaxis(result, -1, variable_axis)
    return float(result) if result.ndim == 0 else result


def _components_last(array: Array, axis: int | None) -> Array:
    """Arrange points or a parameter as (..., d). A plain list has a value for each component."""
    if axis is None:
        return array[..., None]
    if array.ndim <= 1:
        return np.atleast_1d(array)
    return np.moveaxis(array[(None,) * (-axis - array.ndim)], axis, -1)


def _any_point(points: Array) -> Array:
    """A stand-in for missing points that lies in the domain of the user's function."""
    present = points[~np.isnan(points).any(axis=-1)]
    return present[0] if len(present) else np.ones(points.shape[-1])


def check_dimension(root: Node, dim: int) -> None:
    """Raise if some part of an expression cannot take points of so many components."""
    for part in reversed(list(root._walk())):
        if part.scalar and dim != 1:
            raise ValueError(
                f"{part} acts on scalars only, but the points have {dim} components. Leave "
                "variable_axis out to treat each component as a case, or use parts that act on "
                "vectors, such as Energy, Orthant, Box and Clip."
            )
        if part._dimension not in (None, dim):
            raise ValueError(
                f"{part} is for {part._dimension} components, but the points have {dim}. "
                f"Give it a {dim} × {dim} matrix, or check which axis holds the components."
            )


def check_components(slot: Slot, length: int, dim: int) -> None:
    """Raise unless a parameter has one value for each component, or one for all."""
    if length not in (1, dim):
        raise ValueError(
            f"{slot.name} has {length} values along the variable axis, but the points have {dim} "
            f"components. Give one value or {dim}; for a value per case, give it the shape of "
            "obs, with length 1 on the variable axis."
        )


def varies_by_case(root: Node) -> bool:
    """Whether any parameter, as shaped for evaluation, differs between cases."""
    return any(np.ndim(slot.value) > slot.has_components for slot in array_parameters(root))


def call_custom(
    root: Any, *points: Array, gives_points: bool = False, wanted: str = "one value for each point"
) -> Array:
    """Run the user's formula on points (..., d), and check what it returns."""
    # A subclass may put its formula in __call__, where our own __call__ would only get in the way.
    overridden = not type(root).__call__.__module__.startswith("kernscore.")
    formula = root if overridden and root is not _called.get() else root.formula
    plain = root.scalar and (formula is root or not root._takes_points)
    # Copies, so that a function which works in place harms nothing.
    arrays = [array.copy(order="K") for array in np.broadcast_arrays(*points)]
    if plain:
        arrays = [array[..., 0] for array in arrays]
    given = arrays[0].shape
    shape = given if gives_points or plain else given[:-1]
    result = as_float(formula(*arrays), f"The result of {root}")
    if result.shape != shape and (
        result.ndim or gives_points or not _is_constant(formula, result, points, plain)
    ):
        hint = "" if plain else " If it works on plain numbers, declare scalar=True."
        raise ValueError(
            f"{root} returned shape {result.shape} for points of shape {given}. It must be "
            f"vectorised, and return {wanted}: shape {shape}.{hint}"
        )
    if not np.isfinite(result).all():
        raise ValueError(
            f"{root} returned {result[~np.isfinite(result)][0]} for finite points. "
            "Make it finite for every outcome and member."
        )
    result = np.broadcast_to(result, shape)
    return result[..., None] if gives_points and plain else result


def _is_constant(
    formula: Callable[..., Any], value: Array, points: tuple[Array, ...], scalar: bool
) -> bool:
    """Tell ``lambda z: 1`` from a function that pools all points, as ``z.max()`` does."""
    rows = [array.reshape(-1, array.shape[-1]) for array in np.broadcast_arrays(*points)]
    if not rows[0].size or not np.isfinite(value):
        return True
    first = rows[0]
    summaries = [first.min(axis=1), first.max(axis=1), first.sum(axis=1), np.abs(first).sum(axis=1)]
    summaries.append(np.abs(first - rows[-1]).sum(axis=1))
    picks = {int(extreme(summary)) for summary in summaries for extreme in (np.argmin, np.argmax)}
    picks.update(range(0, len(first), -(-len(first) // _SPOT_CHECKS)))
    return all(
        np.all(formula(*(array[[at], 0] if scalar else array[[at]] for array in rows)) == value)
        for at in picks
    )

"""Evaluate a kernel, weight or chain that a user calls directly, as in ``Above(30)(z)``."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kernscore._expression.component_shapes import check_dimension
from kernscore._expression.node import Node
from kernscore._expression.parameters import Slot, array_parameters, map_parameters, without_units
from kernscore._expression.queries import jumps
from kernscore._expression.recursion_guard import within_depth
from kernscore._expression.user_functions import being_called
from kernscore._inputs.align.by_position import from_end
from kernscore._inputs.align.casewise import read_points
from kernscore._inputs.align.input import VariableAxis, unit_of
from kernscore._inputs.align.matching import wrong_components_message
from kernscore._inputs.align.parameter_components import on_components
from kernscore._inputs.containers.arrays import as_float
from kernscore._inputs.containers.precision import FULL_DIGITS, snap
from kernscore._inputs.containers.predicates import is_labelled
from kernscore._typing import Array, Mask
from kernscore.errors import one_warning


def call_on_points(
    root: Node,
    evaluate: Callable[..., Array],
    arguments: dict[str, Any],
    variable_axis: VariableAxis,
    gives_points: bool = False,
) -> Any:
    """Convert a user's arrays to points (..., d), and return ``evaluate(root, *points)``.

    `arguments` holds the arrays by name. The result is (...), or a float for one point. If
    `gives_points`, as for a chain, it also has components. A missing point or parameter gives NaN.
    """
    with one_warning(), within_depth(root):
        given = read_points(arguments)
        root = without_units(root, unit_of(given))
        arrays = [as_float(item.values, item.name) for item in given]
        if variable_axis is ...:
            variable_axis = None if root.scalar or not any(a.ndim for a in arrays) else -1
        field = _component_axes(variable_axis, arrays)
        points = [_components_last(array, field) for array in arrays]
        dim = max(array.shape[-1] for array in points)
        check_dimension(root, dim)
        root, missing = _align_parameters(root, points, field, dim)

        # A leading axis keeps every intermediate result an array, even for one point.
        points = [np.broadcast_to(array, (1, *missing.shape, dim)) for array in points]
        for at, item in enumerate(given):
            if missing.any():
                points[at] = np.where(missing[..., None], _any_point(points[at]), points[at])
            if item.digits < FULL_DIGITS:
                points[at] = points[at].copy()
                snap(points[at], item.digits, jumps(root))
        token = being_called.set(root)
        try:
            with np.errstate(invalid="ignore" if missing.any() else None):
                result = evaluate(root, *points)[0]
        except FloatingPointError as error:
            raise ValueError(
                f"{root} has no finite value at an infinite point. Clip it."
            ) from error
        finally:
            being_called.reset(token)
    result = np.where(missing[..., None] if gives_points else missing, np.nan, result)
    if gives_points and root._components is None:
        result = result.reshape((*missing.shape, *field.values()))
        result = np.moveaxis(result, range(-len(field), 0), list(field))
    return float(result) if result.ndim == 0 else result


def _component_axes(variable_axis: Any, arrays: list[Array]) -> dict[int, int]:
    """Return {axis: length} for the arrays' component axes, which are counted from the end.

    The dictionary is empty if `variable_axis` is None, which means that the points are scalars.
    """
    if variable_axis is None:
        return {}
    rank = max(1, *(array.ndim for array in arrays))
    try:
        axes = from_end(variable_axis, "variable", (1,) * rank)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"variable_axis={variable_axis!r} is not an axis of points with {rank} axes. "
            "Give the axes that hold the components, each once, or None for scalars."
        ) from error
    return {at: max(((1,) * rank + array.shape)[at] for array in arrays) for at in axes}


def _align_parameters(
    root: Any, points: list[Array], field: dict[int, int], dim: int
) -> tuple[Any, Mask]:
    """Reshape an expression's array parameters so that they broadcast against points (..., d).

    Return a copy of the expression, with placeholders for any NaN in its parameters, and a mask
    (...) of where a point or a parameter is NaN. `field` maps each component axis to its length.
    """
    missing = np.zeros((), bool)
    for array in points:
        missing = missing | np.isnan(array).any(axis=-1)

    def shaped(slot: Slot) -> Array:
        """Return one parameter, reshaped and with NaN filled in, and add its NaNs to `missing`."""
        nonlocal missing
        if is_labelled(slot.value):
            raise TypeError(
                f"{slot.name} has labels, but the points of a direct call are matched by position. "
                "Put it in the order of the points, and pass its .to_numpy()."
            )
        value = as_float(slot.value, slot.name)
        if slot.has_components and slot.owner_shape.shape is not None:
            value = on_components(value, slot.owner_shape.shape, slot.name)
        elif slot.has_components:
            value = _components_last(value, field)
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

    return map_parameters(root, shaped), missing


def _components_last(array: Array, field: dict[int, int]) -> Array:
    """Return points or a parameter as (..., d), with the component axes flattened into the last.

    `field` maps those axes to their lengths. If it is empty, an axis of length 1 is added.
    Otherwise, a 1-D array is taken to hold one value for each component.
    """
    if not field:
        return array[..., None]
    if array.ndim <= 1:
        return np.atleast_1d(array)
    count = len(field)
    array = np.moveaxis(array[(None,) * (-min(field) - array.ndim)], list(field), range(-count, 0))
    if count == 1:
        return array
    cases = array.shape[:-count]
    return np.broadcast_to(array, (*cases, *field.values())).reshape(*cases, -1)


def _any_point(points: Array) -> Array:
    """Return the first of the points (..., d) that has no NaN, as (d,), or ones if there is none.

    It replaces missing points, since a real point should be in the domain of the user's function.
    """
    present = points[~np.isnan(points).any(axis=-1)]
    return present[0] if len(present) else np.ones(points.shape[-1])


def check_components(slot: Slot, length: int, dim: int) -> None:
    """Raise ValueError unless a parameter's `length` is 1 or the number of components, `dim`."""
    if length not in (1, dim):
        raise ValueError(wrong_components_message(slot.name, length, dim))


def varies_by_case(root: Node) -> bool:
    """Return whether any parameter of an expression has axes for cases, not just components.

    The parameters must already have been reshaped for evaluation.
    """
    return any(np.ndim(slot.value) > slot.has_components for slot in array_parameters(root))

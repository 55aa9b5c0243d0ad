"""Run a user's own formula on points, and check what it returns."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

from kernscore.expressions.node import Node
from kernscore.inputs.arrays import Array, as_float

#: The object that our own __call__ is evaluating. A subclass's __call__ that got there through
#: super() must be answered by the formula, and not be called again.
being_called: ContextVar[Node | None] = ContextVar("being_called", default=None)
_SPOT_CHECKS = 8


def call_custom(
    root: Any, *points: Array, gives_points: bool = False, wanted: str = "one value for each point"
) -> Array:
    """Run the user's formula on points (..., d), and check what it returns."""
    # A subclass may put its formula in __call__, where our own __call__ would only get in the way.
    overridden = not type(root).__call__.__module__.startswith("kernscore.")
    formula = root if overridden and root is not being_called.get() else root.formula
    plain = root.scalar and (formula is root or not root._takes_points)
    # Copies, so that a function which works in place harms nothing.
    arrays = [array.copy(order="K") for array in np.broadcast_arrays(*points)]
    if plain:
        arrays = [array[..., 0] for array in arrays]
    given = arrays[0].shape
    shape = given if gives_points or plain else given[:-1]
    result = as_float(formula(*arrays), f"The result of {root}")
    if gives_points and root._components:
        shape, plain = (*(given if plain else given[:-1]), root._components), False
        result = result[..., None] if (*result.shape, 1) == shape else result
    if result.shape != shape and (
        result.ndim or gives_points or not _is_constant(formula, result, points, plain)
    ):
        hint = "" if plain else " If it works on plain numbers, declare scalar=True."
        if gives_points and not root._components:
            hint += " If it changes the number of components, use CustomChain(func, components=k)."
        raise ValueError(
            f"{root} returned shape {result.shape} for points of shape {given}. It must be "
            f"vectorised, and return {wanted}: shape {shape}.{hint}"
        )
    if not np.isfinite(result).all():
        if not all(np.isfinite(array).all() for array in points):
            raise FloatingPointError  # the data's fault, which the caller will name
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

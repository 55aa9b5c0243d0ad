"""Run a user's own formula on points, and check what it returns."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

from kernscore._array_api import backend
from kernscore._expression.node import Node
from kernscore._expression.traits import kind_class
from kernscore._inputs.containers.arrays import as_float
from kernscore._typing import Array

#: The part that the base class's __call__ is evaluating. If a subclass's __call__ got there through
#: super(), then `formula` must be used, since calling the part again would never end.
being_called: ContextVar[Node | None] = ContextVar("being_called", default=None)
# `_is_constant` tries up to this many evenly spaced points, as well as the extreme ones.
_SPOT_CHECKS = 8


def call_custom(
    root: Any, *points: Array, gives_points: bool = False, wanted: str = "one value for each point"
) -> Array:
    """Return the result of a user's formula on points (..., d), checked for shape and finiteness.

    The result is (...), or (..., k) if `gives_points`, as for a chain. `wanted` describes the right
    result for the error message. For tensors, a non-finite value becomes NaN instead of raising.
    """
    # A subclass may put its formula in __call__, in which case the part itself is called.
    overridden = type(root).__call__ is not kind_class(type(root)).__call__
    formula = root if overridden and root is not being_called.get() else root.formula
    plain = root.scalar and (formula is root or not root._takes_points)
    # Pass copies, so that a function which works in place cannot change the data.
    xp = backend(*points)
    arrays = [copy_for_user(array) for array in xp.broadcast_arrays(*points)]
    if plain:
        arrays = [array[..., 0] for array in arrays]
    given = tuple(arrays[0].shape)
    shape = given if gives_points or plain else given[:-1]
    result = call_user_function(root, formula, *arrays)
    if gives_points and root._components:
        shape, plain = (*(given if plain else given[:-1]), root._components), False
        result = result[..., None] if (*result.shape, 1) == shape else result
    if result.shape != shape and (
        result.ndim
        or gives_points
        or xp.is_autodiff
        or not _is_constant(formula, result, points, plain)
    ):
        hint = "" if plain else " If it works on plain numbers, declare scalar=True."
        if gives_points and not root._components:
            hint += " If it changes the number of components, use CustomChain(func, components=k)."
        raise ValueError(
            f"{root} returned shape {tuple(result.shape)} for points of shape {given}. It must be "
            f"vectorised, and return {wanted}: shape {shape}.{hint}"
        )
    if xp.is_autodiff:
        result = result + 0 * xp.stop_gradient(result)  # This turns infinite values into NaN.
    elif not np.isfinite(result).all():
        if not all(np.isfinite(array).all() for array in points):
            raise FloatingPointError  # The data are not finite, and the caller will report that.
        raise ValueError(
            f"{root} returned {result[~np.isfinite(result)][0]} for finite points. "
            "Make it finite for every outcome and member."
        )
    result = xp.broadcast_to(result, shape)
    return result[..., None] if gives_points and plain else result


def copy_for_user(array: Array) -> Array:
    """Return a copy of an array that a user's function can safely change in place.

    For a tensor, non-finite gradients that flow back from the function are replaced by 0.
    """
    return (
        xp.zero_nonfinite_grad(array)
        if (xp := backend(array)).is_autodiff
        else array.copy(order="K")
    )


def call_user_function(root: Node, function: Callable[..., Any], *arrays: Array) -> Array:
    """Call a user's `function` on `arrays`, and return floats of the same array library.

    For tensors, raise TypeError, naming `root`, if the function passes them to NumPy or returns a
    different kind of array. A Python number is expanded to a tensor.
    """
    if not (xp := backend(*arrays)).is_autodiff:
        plain = type(result := function(*arrays)) is np.ndarray and result.dtype == np.float64
        # Skip as_float where possible, because formatting the name of the part is slow.
        return result if plain else as_float(result, f"The result of {root}")
    cure = (
        "In a Loss it gets tensors, and must return one, or no gradient can pass. Write it with "
        "operators and methods, or with the functions of ks.namespace(x) in place of NumPy's. "
        "Those are the functions of torch or jax.numpy when x is a tensor."
    )
    try:
        result = function(*arrays)
    except (TypeError, RuntimeError, AssertionError) as error:
        if "allow_non_fake_inputs" in str(error):
            raise TypeError(
                f"{root} uses a tensor from outside itself, which torch.compile cannot see there. "
                "Hold it as a NumPy array, and convert it inside with z.new_tensor(array); or "
                "apply the function to forecast and obs before the Loss."
            ) from error
        if "numpy" not in str(error).lower():
            raise
        raise TypeError(f"{root} hands a tensor to NumPy. {cure}") from error
    # The function returned a constant, as ``lambda z: 1`` does.
    if type(result) in (bool, int, float):
        return xp.full_like(arrays[0][..., 0] if _gets_points(root) else arrays[0], result)
    if type(backend(result)) is not type(xp):
        kind = type(result)
        found = "a NumPy array" if kind.__module__ == "numpy" else f"a {kind.__name__}"
        raise TypeError(f"{root} returned {found}. {cure}")
    return xp.as_float(result)


def _gets_points(root: Node) -> bool:
    """Return whether the user's function is taken to get points (..., d), not plain numbers.

    This is False for a scalar part, and for one that sets `_takes_points`, such as a kernel whose
    user function gets distances.
    """
    return not (root.scalar or root._takes_points)


def _is_constant(
    formula: Callable[..., Any], value: Array, points: tuple[Array, ...], scalar: bool
) -> bool:
    """Return whether a formula that gave one `value` for all the points really is constant.

    It is called on a sample of single points, to tell ``lambda z: 1`` from a function that reduces
    over all the points, such as ``z.max()``. If `scalar`, it is given no axis of components.
    """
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

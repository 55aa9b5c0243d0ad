"""Turn what users pass into real arrays, with NaN for every kind of missing value."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kernscore.extras import is_instance

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
#: Of any real dtype, and perhaps masked.
RealArray: TypeAlias = NDArray[Any]


def as_real(value: Any, name: str) -> NDArray[Any]:
    """Return an array of some real dtype, perhaps masked, and copy nothing that already is one.

    A large input is converted to float64 later, a block at a time.
    """
    if isinstance(value, list | tuple) and _holds_masked(value):
        value = [as_float(item, name) for item in value]
    try:
        array = value if isinstance(value, np.ma.MaskedArray) else np.asarray(value)
    except ValueError as error:
        raise ValueError(
            f"{name} is ragged: its rows differ in length. Pad the short ones with NaN, and pass "
            'nan_policy="omit" to leave the padding out.'
        ) from error
    if array.dtype.kind in "biuf":
        return array
    if array.dtype.kind in "OUST":
        return _parse(array, name)
    raise TypeError(f"{name} has dtype {array.dtype}, but must be real. Convert it to floats.")


def as_float(value: Any, name: str) -> Array:
    """Return a float64 array, with NaN where masked. It may be the caller's own: never write."""
    return np.ma.filled(as_real(value, name).astype(np.float64, copy=False), np.nan)


def _holds_masked(items: list[Any] | tuple[Any, ...]) -> bool:
    """np.asarray would silently drop the masks of arrays inside a list."""
    kinds = set(map(type, items))
    return any(issubclass(kind, np.ma.MaskedArray) for kind in kinds) or (
        not kinds.isdisjoint((list, tuple))
        and any(_holds_masked(item) for item in items if isinstance(item, list | tuple))
    )


def _parse(array: NDArray[Any], name: str) -> Array:
    def number(item: Any) -> float:
        if item is None or is_instance(item, "pandas.api.typing", "NAType"):
            return np.nan
        try:
            if isinstance(item, np.complexfloating):  # float() would drop its imaginary part
                raise TypeError
            return float(item)
        except OverflowError as error:
            raise ValueError(
                f"{name} holds a number that is too large for a float. Use a larger unit."
            ) from error
        except (TypeError, ValueError) as error:
            raise (ValueError if isinstance(item, str | bytes) else TypeError)(
                f"{name} holds {item!r}, which is not a real number. "
                "Pass numbers, with NaN for a missing value."
            ) from error

    items = np.ma.asarray(array).ravel().tolist()  # a masked entry becomes None
    return np.array([number(item) for item in items], dtype=np.float64).reshape(array.shape)


def broadcast(*shapes: tuple[int, ...]) -> tuple[int, ...] | None:
    """The common shape, if there is one."""
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        return None

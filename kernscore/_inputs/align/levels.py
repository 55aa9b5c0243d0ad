"""Read and compare quantile levels, and find the axis that holds levels or CDF thresholds."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernscore._inputs.containers.arrays import as_float, numbers_in
from kernscore._inputs.containers.predicates import is_data_array, is_pandas, is_tensor, is_xarray
from kernscore._optional import is_instance
from kernscore._typing import Array
from kernscore.errors import warn_mismatch

#: A cumulative probability that falls short of a level by at most this relative amount counts as
#: having reached the level.
ROUNDING = 1e-12
# The relative tolerance for a level that may once have been stored as a float32.
_FLOAT32_ROUNDING = 2.0**-22


def tidy_levels(values: Any) -> Array:
    """Return levels in float64, with those within rounding error of a short decimal set to it.

    For example, 0.30000000000000004 and ``np.float32(0.3)`` both become 0.3.
    """
    levels = np.array(values, np.float64)
    for at, level in np.ndenumerate(levels):
        stored = abs(level) <= 1 and float(np.float32(level)) == level
        short = float(f"{level:.6g}" if stored else f"{level:.12f}")
        if np.float32(short) == level if stored else abs(short - level) <= 1e-15:
            # Adding 0.0 turns -0.0 into 0.0. A tiny positive level is kept, and not rounded to 0.
            levels[at] = short + 0.0 if short or level < 0 or level > 1e-17 else level
    return levels


def as_levels(values: Any, name: str) -> Array:
    """Return quantile levels as a read-only 1-D float64 array, in the order given.

    Raise ValueError unless there is at least one level, and all are distinct and in [0, 1].
    """
    levels = np.atleast_1d(as_float(values, name))
    if levels.ndim != 1 or not levels.size:
        raise ValueError(
            f"{name} has shape {levels.shape}. Give a list of one level or more, for all cases."
        )
    levels = tidy_levels(levels)
    if (outside := ~((levels >= 0) & (levels <= 1))).any():
        cure = "Divide percentages by 100." if (levels > 1).any() else "Correct it, or drop it."
        raise ValueError(f"{name} holds {levels[outside][0]:g}, which is outside [0, 1]. {cure}")
    ordered = np.sort(levels)
    if (twice := same_level(ordered[1:], ordered[:-1])).any():
        raise ValueError(
            f"{name} holds {ordered[1:][twice][0]:g} twice: levels that agree to rounding are one "
            "level, and may not be repeated. Give each once."
        )
    levels.flags.writeable = False
    return levels


def same_level(a: Any, b: Any) -> Any:
    """Return whether quantile levels are equal up to float32 rounding, element by element."""
    return np.abs(a - b) <= _FLOAT32_ROUNDING * np.minimum(a, 1 - a) + 1e-15 * a


def merged_levels(each: list[Array]) -> list[float]:
    """Return the sorted union of several arrays of levels, merging those equal up to rounding."""
    levels = np.unique(np.concatenate(each))
    return list(levels[np.append(True, ~same_level(levels[1:], levels[:-1]))].tolist())


def positions(levels: Array, wanted: Array) -> NDArray[np.intp]:
    """Return the index in `levels` of each `wanted` level, or −1 for a level that is absent."""
    same = same_level(wanted[:, None], levels)
    return np.where(same.any(axis=1), same.argmax(axis=1), -1)


def with_dimension(values: Any, dim: Hashable, name: str, argument: str) -> Any:
    """Return `values`, making sure that an xarray object has the dimension `dim`.

    A scalar coordinate of that name, as `sel` leaves behind, becomes a dimension of length 1. If
    there is none, raise ValueError. Input that is not from xarray is returned unchanged.
    """
    if not is_xarray(values) or dim in values.dims:
        return values
    if dim in values.coords and not values[dim].ndim:
        return values.expand_dims(dim)
    raise ValueError(
        f"{name} has the dimensions {tuple(values.dims)}, and lacks {dim!r}. Name the right one "
        f"with {argument}."
    )


def numbers_along(values: Any, dim: Hashable) -> Array | None:
    """Return the labels of dimension `dim`, or of a table's last axis, as a 1-D float64 array.

    Strings such as "0.5" are converted. Return None if there are no labels, if they are not
    numbers, or if they are a pandas RangeIndex.
    """
    if is_xarray(values):
        labels = values[dim].to_numpy() if dim in list(values.coords) else None
    elif is_pandas(values):
        index = values.axes[-1]
        counted = is_instance(index, "pandas", "RangeIndex") or length_along(values, dim) != len(
            index
        )
        lists = values.ndim == 1 and values.dtype == object
        labels = None if counted or lists else index.to_numpy()
    else:  # A polars or Arrow table. A plain array has neither attribute.
        labels = getattr(values, "column_names", None) or getattr(values, "columns", None)
    try:
        numbers = None if labels is None else np.asarray(labels).astype(np.float64)
    except (TypeError, ValueError):
        return None
    return numbers if numbers is None or numbers.ndim == 1 else None


def length_along(values: Any, dim: Hashable, name: str = "values") -> int:
    """Return the length of dimension `dim` of an xarray object, or of any other's last axis."""
    if is_xarray(values):
        return int(values.sizes[dim])
    shape = values.shape if is_pandas(values) and values.ndim == 2 and values.shape[1] > 1 else None
    shape = values.shape if is_tensor(values) else shape or numbers_in(values, name).values.shape
    if not shape:
        raise ValueError(f"{name} is one number. Give it a last axis, as in [value].")
    return int(shape[-1])


def warn_if_labels_disagree(given: Array, labels: Array | None, name: str) -> None:
    """Warn if the `given` levels or thresholds contradict the labels of the values they go with.

    The two are paired by position. The warning is given if the labels are the same numbers in
    another order, or are different numbers that look like levels.
    """
    if labels is None or len(labels) != len(given) or np.allclose(labels, given, rtol=1e-6, atol=0):
        return
    shuffled = np.allclose(np.sort(labels), np.sort(given), rtol=1e-6, atol=0)
    if shuffled or ((labels > 0) & (labels < 1)).all():
        warn_mismatch(
            f"{name} is {given.round(6).tolist()}, and is paired by position with values that are "
            f"labelled {labels.round(6).tolist()}. Put them in one order, or pass those labels."
        )


def warn_if_members_are_quantiles(
    values: Any, dim: Hashable, levels: tuple[float, ...], name: str
) -> None:
    """Warn if a forecast that is being read as an ensemble looks like a set of quantiles.

    That is so if its members along `dim` are labelled with numbers in [0, 1] that include all the
    quantile `levels` that the score asks for.
    """
    labels = numbers_along(values, dim)
    if labels is None or not (((labels >= 0) & (labels <= 1)).all() and (labels % 1).any()):
        return
    if (positions(tidy_levels(labels), np.array(levels)) >= 0).all():
        warn_mismatch(
            f"{name} is read as an ensemble, but its members are labelled with levels. If they are "
            "quantiles, pass Quantiles(forecast), or give from_table level= in place of member=."
        )


def threshold_dim(values: Any, thresholds: Any) -> Hashable:
    """Return the name of the dimension of the DataArray `values` that holds the thresholds.

    `thresholds` is that name, a DataArray along that dimension, or plain numbers. For plain
    numbers, a dimension called "threshold" is preferred, and then one with matching labels or
    length. Raise ValueError if no single dimension fits.
    """
    if isinstance(thresholds, str):
        return thresholds
    dims = list(thresholds.dims if is_data_array(thresholds) else values.dims)
    if "threshold" in dims or (is_data_array(thresholds) and len(dims) == 1):
        return "threshold" if "threshold" in dims else dims[0]
    if not is_data_array(thresholds):
        given = np.asarray(numbers_in(thresholds, "TabulatedCDF's thresholds").values)
        dims = [dim for dim in dims if values.sizes[dim] == given.size]
        equal = [dim for dim in dims if np.array_equal(numbers_along(values, dim), given)]  # type: ignore[arg-type]
        if len(dims := equal or dims) == 1:
            return dims[0]
    raise ValueError(
        f"TabulatedCDF cannot tell which of the dimensions {tuple(values.dims)} holds the "
        'thresholds. Call it "threshold", or pass its coordinate as thresholds.'
    )

"""Make read-only copies of the arrays that scores and models store, keeping labels and units."""

import copy
from typing import Any

import numpy as np
import scipy

from kernscore._inputs.containers.arrays import Numbers, as_float, numbers_in
from kernscore._inputs.containers.frames import collected
from kernscore._inputs.containers.predicates import (
    has_quantity,
    is_data_array,
    is_dataset,
    is_deferred,
    is_lazy,
    is_pandas,
    is_quantity,
    is_sparse,
    is_tensor,
)
from kernscore._inputs.containers.unit_conversion import (
    UnitKind,
    check_units,
    converted,
    is_pint,
    quantity,
)
from kernscore._stored import pickled_as
from kernscore._typing import Array
from kernscore.errors import warn_mismatch


@pickled_as("labelled scalar")
class LabelledScalar(float):
    """A float that remembers the zero-dimensional DataArray from which it came.

    A call can then check the coordinates and units of `original` against those of the data.
    """

    original: Any


def frozen_copy(value: Any, name: str) -> Any:
    """Return `value` as a float, or as a read-only float64 copy that keeps any labels and units.

    A Dataset is copied variable by variable. A dask-backed value is copied without being computed.
    """
    if is_dataset(value := collected(value)):
        return value.map(frozen_copy, args=(name,))
    if is_deferred(value):
        return copy.copy(value) if is_quantity(value) else value.copy()
    values, unit, _ = numbers_in(value, name)
    numbers = np.array(as_float(values, name))
    numbers.flags.writeable = False
    return in_container(value, numbers, unit)


def numbers_if_available(value: Any, name: str, measure: UnitKind) -> Numbers | None:
    """Return the `Numbers` in an argument if they can be validated now, and otherwise None.

    Validation must wait for a call if the value is a tensor, a dask array or a Dataset, or if it is
    a pint quantity where a pure number is expected (`measure` is ``UnitKind.NONE``).
    """
    if is_tensor(value) or is_deferred(value) or (has_quantity(value) and measure is UnitKind.NONE):
        return None
    return numbers_in(value, name)


def matrix_copy(value: Any, name: str) -> tuple[Any, Array]:
    """Return (a float64 copy of a dense or sparse matrix, the array that holds its entries).

    For a dense matrix the two are the same array. A sparse one becomes CSR, and the second is its
    ``data``. Raise TypeError for a DataArray, whose labels would be ignored.
    """
    if is_data_array(value):
        raise TypeError(
            f"{name} is matched by position, so its labels would be ignored. Put it in the "
            "order of the forecast's components, and pass its .values."
        )
    if not is_sparse(value):
        matrix = np.array(as_float(value, name))
        return matrix, matrix
    sparse = scipy.sparse.csr_array(value, copy=True)
    sparse.data = as_float(sparse.data, name)
    sparse.sum_duplicates()
    sparse.eliminate_zeros()
    return sparse, sparse.data


def in_container(old: Any, values: Any, unit: Any) -> Any:
    """Return `values` wrapped with the labels of `old`, if that is a DataArray or pandas object.

    If `unit` is a pint unit, the values become a quantity. Otherwise a single value becomes a
    float, or a `LabelledScalar` if `old` is a DataArray with coordinates or units.
    """
    single = values.ndim == 0 and not is_lazy(values)
    if is_pint(unit):
        values = quantity(float(values) if single else values, unit)
    if is_data_array(old) and not single:
        return old.copy(data=values)
    if is_pandas(old) and old.shape == values.shape:
        new = type(old)(values, *(index.copy() for index in old.axes), copy=False)
        new.attrs = old.attrs
        return new
    if not single or is_pint(unit):
        return values
    if not is_data_array(old) or not (old.coords or "units" in old.attrs):
        return float(values)
    scalar = LabelledScalar(values)
    scalar.original = old.copy(data=values)
    return scalar


def with_unit(value: Any, unit: Any) -> Any:
    """Return `value` with `unit` attached, if its type can carry one, and otherwise unchanged.

    A pint unit makes a quantity of anything but a pandas object. A unit given as text becomes the
    ``units`` attribute of a DataArray.
    """
    if is_pint(unit):
        return in_container(value, np.asarray(value), unit) if not is_pandas(value) else value
    return value.assign_attrs(units=unit) if unit and is_data_array(value) else value


def lock(value: Any) -> None:
    """Make a NumPy array, or the arrays in a sparse matrix or a DataArray, read-only in place."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif is_sparse(value):
        for array in (value.data, value.indices, value.indptr):
            lock(array)
    elif is_data_array(value):
        lock(value.data)


def without_unit(value: Any, name: str, measure: UnitKind, unit: Any) -> Any:
    """Convert a parameter that is a pint quantity to `unit`, that of the data, and drop the unit.

    Return plain numbers with the labels of `value`. `measure` says how the parameter converts. Warn
    if a conversion is needed but the data have no unit, or one that pint cannot convert to.
    """
    values, own, _ = numbers_in(value, name)
    if own.dimensionless and not (is_pint(unit) and unit.dimensionless) and unit != "%":
        # Treat it as a pure number, like a threshold that applies after Standardise.
        measure = UnitKind.NONE
    values, own = converted(values, own, unit, measure, name)
    if own is not None and measure is not UnitKind.NONE and unit is None:
        warn_mismatch(
            f"{name} is in {own}, but the data have no unit to convert it to, and are taken to be "
            "in the same. Make them pint quantities too, or pass its .magnitude."
        )
    check_units(name, own, "the data", unit, measure)
    return in_container(value, values, None)

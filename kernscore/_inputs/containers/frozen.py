"""The arrays that a part or a model keeps: copies that nobody can change."""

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
from kernscore._typing import Array
from kernscore.errors import warn_mismatch


class LabelledScalar(float):
    """A number from a DataArray of no dimensions, whose coordinates and units a call can check."""

    original: Any


def frozen_copy(value: Any, name: str) -> Any:
    """Return a float, or a read-only float64 copy that keeps any labels and units."""
    if is_dataset(value := collected(value)):
        return value.map(frozen_copy, args=(name,))
    if is_deferred(value):
        return copy.copy(value) if is_quantity(value) else value.copy()
    values, unit, _ = numbers_in(value, name)
    numbers = np.array(as_float(values, name))
    numbers.flags.writeable = False
    return in_container(value, numbers, unit)


def at_hand(value: Any, name: str, measure: UnitKind) -> Numbers | None:
    """An argument's numbers, if they can be checked now: in memory, and in no need of a call."""
    if is_tensor(value) or is_deferred(value) or (has_quantity(value) and measure is UnitKind.NONE):
        return None
    return numbers_in(value, name)


def matrix_copy(value: Any, name: str) -> tuple[Any, Array]:
    """Return a float64 copy of a dense or sparse matrix, and the array that holds its entries."""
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
    """Other values, with the labels of the old ones. A pint unit is put on them."""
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
    noted = LabelledScalar(values)
    noted.original = old.copy(data=values)
    return noted


def with_unit(value: Any, unit: Any) -> Any:
    """A result that carries a unit: as a quantity, or else as an attribute if it can."""
    if is_pint(unit):
        return in_container(value, np.asarray(value), unit) if not is_pandas(value) else value
    return value.assign_attrs(units=unit) if unit and is_data_array(value) else value


def lock(value: Any) -> None:
    """Make a value's arrays read-only, in place."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif is_sparse(value):
        for array in (value.data, value.indices, value.indptr):
            lock(array)
    elif is_data_array(value):
        lock(value.data)


def without_unit(value: Any, name: str, measure: UnitKind, unit: Any) -> Any:
    """A stored quantity as plain numbers, in the unit of the data."""
    values, own, _ = numbers_in(value, name)
    if own.dimensionless and not (is_pint(unit) and unit.dimensionless) and unit != "%":
        measure = UnitKind.NONE  # as a threshold is behind Standardise
    values, own = converted(values, own, unit, measure, name)
    if own is not None and measure is not UnitKind.NONE and unit is None:
        warn_mismatch(
            f"{name} is in {own}, but the data have no unit to convert it to, and are taken to be "
            "in the same. Make them pint quantities too, or pass its .magnitude."
        )
    check_units(name, own, "the data", unit, measure)
    return in_container(value, values, None)

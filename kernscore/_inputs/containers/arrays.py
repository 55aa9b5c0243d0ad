"""Extract the numbers from any container of data, preserving every kind of missing value."""

import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernscore._inputs.containers.cf_decoding import FILL_VALUES, decoded
from kernscore._inputs.containers.frames import collected, columns_of
from kernscore._inputs.containers.precision import FULL_DIGITS, digits_from_eps, digits_of
from kernscore._inputs.containers.predicates import (
    has_quantity,
    is_data_array,
    is_dataset,
    is_lazy,
    is_pandas,
    is_quantity,
)
from kernscore._inputs.containers.unit_conversion import (
    UnitKind,
    check_units,
    converted,
    warn_unit_ignored,
)
from kernscore._inputs.containers.unit_parsing import unit_text
from kernscore._optional import is_instance
from kernscore._stored import stable_name, storable
from kernscore._typing import Array, RealArray

# The bits of precision of bfloat16, for which NumPy has no finfo.
_BFLOAT16_DIGITS = 8
# The advice that ends the error for a value, or a table's column, that is not numeric.
_ADVICE_FOR_NUMBERS = "Pass numbers, with NaN for a missing value."
_ADVICE_FOR_COLUMNS = (
    "Select the columns of numbers that are meant; or, for a long table, use from_table."
)
# Scalar types, which cannot carry a mask or a unit.
_SCALAR_TYPES = (int, float, np.generic, str, type(None))


class Numbers(NamedTuple):
    """The numbers extracted from a container, with their unit and their original precision."""

    # A RealArray or a dask array. Where possible it is the caller's own array, not a copy.
    values: Any
    unit: Any = None  # A pint unit, the text of a units attribute, or None.
    digits: int = FULL_DIGITS  # The bits of precision that the values were stored with.


@stable_name("as real numbers")
def as_real(value: Any, name: str) -> RealArray:
    """Return the numbers in any container as a NumPy array of real dtype, which may be masked.

    A dask array is computed. An array that is already real is neither copied nor cast, so that a
    large input can be converted to float64 later, a block at a time.
    """
    values = numbers_in(value, name).values
    return as_real(values.compute(), name) if is_lazy(values) else values


def as_float(value: Any, name: str) -> Array:
    """Return the numbers in any container as a float64 array, with NaN for masked entries.

    The result may be the caller's own array, so never write to it. A pint unit is dropped, with a
    warning unless it is dimensionless.
    """
    if has_quantity(value) and not (unit := numbers_in(value, name).unit).dimensionless:
        warn_unit_ignored(name, unit)
    return np.ma.filled(as_real(value, name).astype(np.float64, copy=False), np.nan)


@stable_name("fill mask")
def with_nan(value: Any, name: str) -> Any:
    """Return the numbers in any container as a float array, with NaN for masked entries.

    Floats keep their precision, other types become float64, and a dask array stays lazy.
    """
    values = numbers_in(value, name).values
    dtype = values.dtype if values.dtype.kind == "f" else np.dtype(np.float64)
    if is_lazy(values):
        return values.map_blocks(storable(with_nan), name, meta=np.empty((0,) * values.ndim, dtype))
    return np.ma.filled(values.astype(dtype, copy=False), np.nan)


def float_if_one(values: Any) -> Any:
    """Return `values` as a Python float if it has exactly one element, and otherwise unchanged."""
    return float(np.ravel(values)[0]) if np.size(values) == 1 else values


def broadcast(*shapes: tuple[int, ...]) -> tuple[int, ...] | None:
    """Return the shape that `shapes` broadcast to, or None if they are incompatible."""
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        return None


def numbers_in(value: Any, name: str, advice: str = _ADVICE_FOR_NUMBERS) -> Numbers:
    """Return the values, unit and precision of any supported container, as `Numbers`.

    `value` may be a number, list, array, tensor, table, quantity or DataArray. Masks are kept, dask
    arrays stay lazy, and CF fill values and packing are decoded. Labels are dropped: use
    `align.input.read` to keep them. Errors call the value `name`, and end with `advice`.
    """
    if type(value) in (np.ndarray, float, int):
        return _numbers_from_array(np.asarray(value), name, advice)
    if isinstance(value, list | tuple) and _holds_containers(value):
        return _stacked([numbers_in(item, name, advice) for item in value], name, 0)
    if is_quantity(value):
        return numbers_in(value.magnitude, name, advice)._replace(unit=value.units)
    if is_dataset(value) or is_instance(value, "xarray", "DataTree"):
        raise TypeError(
            f"{name} is a {type(value).__name__}. Pass one variable at a time, as "
            f"""{'data["rain"]' if is_dataset(value) else 'tree["node/rain"]'}."""
        )
    if is_lazy(value):
        return _numbers_from_dask(value, name)
    if is_instance(value, "torch", "Tensor"):
        return _numbers_from_tensor(value, name)
    if is_instance(value, "jax.core", "Tracer"):
        raise _needs_loss_error(
            name, "a JAX array that is being traced", "do so outside jit and grad"
        )
    if is_instance(value, "xarray", "DataArray", "Variable"):
        numbers = numbers_in(
            (value if is_data_array(value) else value.compute()).data, name, advice
        )
    elif (columns := columns_of(value := collected(value), name)) is not None:
        parts = [
            numbers_in(v, f"The column {k!r} of {name}", _ADVICE_FOR_COLUMNS) for k, v in columns
        ]
        lists = len(parts) == 1 and parts[0].values.ndim > 1
        numbers = parts[0] if lists else _stacked(parts, name, 1)
    else:
        numbers = _numbers_from_array(_as_array(value, name), name, advice)
    return _apply_attributes(numbers, _attributes(value))


def _as_array(value: Any, name: str) -> NDArray[Any]:
    """Convert `value` to a NumPy array, keeping any mask, and raise ValueError if it is ragged.

    A pandas Series of nullable numbers becomes floats, with NaN for its missing entries.
    """
    nullable = is_pandas(value) and value.ndim == 1 and not isinstance(value.dtype, np.dtype)
    # NumPy would convert each entry to a Python object, which is slow.
    if nullable and value.dtype.kind in "biuf":
        single = getattr(value.dtype, "numpy_dtype", None) == np.float32
        return np.asarray(value.to_numpy(np.float32 if single else np.float64, na_value=np.nan))
    try:
        array = np.asanyarray(value)  # A netCDF4 variable gives a masked array.
    except ValueError as error:
        raise _ragged_error(name) from error
    return array if isinstance(array, np.ma.MaskedArray) else np.asarray(array)


def _numbers_from_array(array: NDArray[Any], name: str, advice: str) -> Numbers:
    """Return the `Numbers` in a NumPy array, raising if it holds anything but real numbers.

    Real arrays are not copied. Objects and text are converted to floats, and cells that hold lists
    add trailing axes. Errors call the array `name`, and end with `advice`.
    """
    kind = array.dtype.kind
    if kind in "biuf":
        return Numbers(array, None, digits_of(array.dtype))
    if array.dtype.name == "bfloat16":
        return Numbers(array.astype(np.float32), None, _BFLOAT16_DIGITS)
    if kind not in "OUST":
        raise TypeError(
            f"{name} must be real, but holds {array.dtype}, which is not a real number. {advice}"
        )
    items = np.ma.asarray(array).ravel().tolist()  # A masked entry becomes None.
    if any(isinstance(item, list | tuple | np.ndarray) and np.ndim(item) for item in items):
        cells = _numbers_from_cells(items, name, advice)
        return cells._replace(values=cells.values.reshape(array.shape + cells.values.shape[1:]))
    return Numbers(
        np.array([_item_as_float(item, name, advice) for item in items]).reshape(array.shape)
    )


def _item_as_float(item: Any, name: str, advice: str) -> float:
    """Return one element of an object or text array as a float, with NaN for None or pandas' NA.

    Raise if it is not a real number. The error calls the array `name`, and ends with `advice`.
    """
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
            f"{name} holds {item!r}, which is not a real number. {advice}"
        ) from error


def _numbers_from_cells(items: list[Any], name: str, advice: str) -> Numbers:
    """Stack the cells of a column of lists into `Numbers` of shape (cells, longest list, ...).

    Short lists and missing cells are padded with NaN.
    """
    cells = [numbers_in(item, name, advice) for item in items]
    shape = max(cell.values.shape for cell in cells)
    values = np.full((len(cells), *shape), np.nan)
    for row, cell in zip(values, cells, strict=True):
        own = with_nan(cell.values, name)
        if own.ndim and own.shape[1:] == shape[1:]:
            row[: len(own)] = own
        elif not np.isnan(own).all():
            raise _ragged_error(name)
    return Numbers(values, None, min(cell.digits for cell in cells))


def _holds_containers(items: list[Any] | tuple[Any, ...]) -> bool:
    """Return whether a nested list holds an array-like object other than a plain ndarray.

    Examples are masked arrays and quantities, whose masks and units ``np.asarray`` would drop.
    """
    kinds = {kind for kind in set(map(type, items)) if not issubclass(kind, _SCALAR_TYPES)}
    if not kinds <= {list, tuple, np.ndarray}:
        return any(hasattr(kind, "__array__") for kind in kinds - {np.ndarray})
    nested = (item for item in items if isinstance(item, list | tuple))
    return bool(kinds - {np.ndarray}) and any(map(_holds_containers, nested))


def _stacked(parts: list[Numbers], name: str, axis: int) -> Numbers:
    """Stack several `Numbers` along a new `axis`, with NaN for masked entries.

    The result has the unit of the first part that has one, and the lowest precision of any part.
    Other pint units are converted, and units that still differ cause a warning.
    """
    unit = next((part.unit for part in parts if part.unit is not None), None)
    arrays = []
    for part in parts:
        values, own = converted(part.values, part.unit, unit, UnitKind.VALUE, name)
        check_units(f"One part of {name}", own, "another", unit, UnitKind.VALUE)
        arrays.append(with_nan(as_real(values, name), name))
    if len({array.shape for array in arrays}) > 1:
        raise _ragged_error(name)
    return Numbers(np.stack(arrays, axis), unit, min(part.digits for part in parts))


def _ragged_error(name: str) -> ValueError:
    """Return the ValueError to raise when the rows of the input `name` differ in length."""
    return ValueError(
        f"{name} is ragged: its rows differ in length. Pad the short ones with NaN, and pass "
        'nan_policy="omit" to leave the padding out.'
    )


def _numbers_from_dask(array: Any, name: str) -> Numbers:
    """Return the `Numbers` in a dask array without computing it, separating out any pint unit.

    Raise ValueError if its chunks have unknown sizes.
    """
    if np.isnan(array.shape).any():
        raise ValueError(
            f"{name} has chunks of unknown size, so its cases cannot be matched. "
            "Call its compute_chunk_sizes() first."
        )
    numbers = numbers_in(np.empty(0, array.dtype), name)
    if not is_quantity(meta := array._meta):
        return numbers._replace(values=array)
    # Each chunk is a pint quantity, so strip the unit from each.
    bare = array.map_blocks(storable(as_real), name, meta=meta.magnitude)
    return numbers._replace(values=bare, unit=meta.units)


def _numbers_from_tensor(tensor: Any, name: str) -> Numbers:
    """Return the `Numbers` in a PyTorch tensor, as a NumPy array.

    Floats narrower than float32 are widened, and their original precision is recorded. Raise
    TypeError if the tensor requires gradients or has no values.
    """
    if tensor.requires_grad or tensor.device.type == "meta":
        what = "a tensor that needs gradients or has no values"
        raise _needs_loss_error(name, what, f"pass {name}.detach()")
    torch = sys.modules["torch"]
    if not tensor.is_floating_point() or tensor.dtype in (torch.float32, torch.float64):
        return numbers_in(tensor.numpy(force=True), name)
    digits = digits_from_eps(torch.finfo(tensor.dtype).eps)
    return Numbers(tensor.float().numpy(force=True), None, digits)


def _needs_loss_error(name: str, what: str, advice: str) -> TypeError:
    """Return the TypeError for a tensor that cannot be read into NumPy, which recommends `Loss`.

    `what` describes the tensor `name`, and `advice` says how else to get at its values.
    """
    return TypeError(
        f"{name} is {what}, but it is read into NumPy here. To train on a score, call "
        "Loss(score)(obs, forecast), which keeps the score's own parameters constant. To use its "
        f"values, {advice}."
    )


def _attributes(value: Any) -> Mapping[str, Any]:
    """Return a container's metadata attributes, such as units and fill values, or {} if none.

    For a netCDF4 variable, attributes that netCDF4 has already applied to the values are left out.
    """
    if is_instance(value, "netCDF4", "Variable"):
        names = [name for name in value.ncattrs() if name == "units" or not value.scale]
        names += [name for name in value.ncattrs() if name in FILL_VALUES and not value.mask]
        return {name: value.getncattr(name) for name in names}
    attributes = getattr(value, "attrs", None)  # xarray, pandas, h5py, h5netcdf and Zarr
    return attributes if isinstance(attributes, Mapping) else {}


def _apply_attributes(numbers: Numbers, attributes: Mapping[str, Any]) -> Numbers:
    """Return `numbers` with the CF `attributes` applied: fill values, packing and units.

    The ``units`` attribute is used only if the numbers have no unit yet.
    """
    if not attributes:
        return numbers
    unit = unit_text(attributes.get("units")) if numbers.unit is None else numbers.unit
    return numbers._replace(values=decoded(numbers.values, attributes), unit=unit)

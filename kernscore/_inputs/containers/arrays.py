"""Take the numbers out of whatever holds them, and keep every kind of missing value missing."""

import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernscore._inputs.containers.cf_decoding import FILL_VALUES, decoded
from kernscore._inputs.containers.frames import collected, columns_of
from kernscore._inputs.containers.precision import FULL_DIGITS, digits_of, digits_with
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
    doubt_ignored,
)
from kernscore._inputs.containers.unit_parsing import unit_text
from kernscore._optional import is_instance
from kernscore._typing import Array, RealArray

#: Of any real dtype, and perhaps masked.

_BFLOAT16_DIGITS = 8
_FOR_NUMBERS = "Pass numbers, with NaN for a missing value."
_FOR_COLUMNS = "Select the columns of numbers that are meant; or, for a long table, use from_table."
_PLAIN = (int, float, np.generic, str, type(None))


class Numbers(NamedTuple):
    """What a container holds."""

    values: Any  # a RealArray or a dask array, and the caller's own wherever that can be
    unit: Any = None  # a pint unit, or the text of an attribute
    digits: int = FULL_DIGITS  # the bits of precision that the values were stored with


def as_real(value: Any, name: str) -> RealArray:
    """Return a `RealArray`, and copy nothing that already is one.

    A large input is converted to float64 later, a block at a time.
    """
    values = numbers_in(value, name).values
    return as_real(values.compute(), name) if is_lazy(values) else values


def as_float(value: Any, name: str) -> Array:
    """Return a float64 array, with NaN where masked. It may be the caller's own: never write."""
    if has_quantity(value) and not (unit := numbers_in(value, name).unit).dimensionless:
        doubt_ignored(name, unit)
    return np.ma.filled(as_real(value, name).astype(np.float64, copy=False), np.nan)


def with_nan(value: Any, name: str) -> Any:
    """Return an array with NaN in place of any mask. It keeps its precision, and stays lazy."""
    values = numbers_in(value, name).values
    dtype = values.dtype if values.dtype.kind == "f" else np.dtype(np.float64)
    if is_lazy(values):
        return values.map_blocks(with_nan, name, meta=np.empty((0,) * values.ndim, dtype))
    return np.ma.filled(values.astype(dtype, copy=False), np.nan)


def float_if_one(values: Any) -> Any:
    """A plain float for a single value, which all cases then share; and otherwise the array."""
    return float(np.ravel(values)[0]) if np.size(values) == 1 else values


def broadcast(*shapes: tuple[int, ...]) -> tuple[int, ...] | None:
    """The common shape, if there is one."""
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        return None


def numbers_in(value: Any, name: str, cure: str = _FOR_NUMBERS) -> Numbers:
    """Open any container. Labels are left behind: `reading.read` keeps them."""
    if type(value) in (np.ndarray, float, int):
        return _of_array(np.asarray(value), name, cure)
    if isinstance(value, list | tuple) and _holds_containers(value):
        return _stacked([numbers_in(item, name, cure) for item in value], name, 0)
    if is_quantity(value):
        return numbers_in(value.magnitude, name, cure)._replace(unit=value.units)
    if is_dataset(value) or is_instance(value, "xarray", "DataTree"):
        raise TypeError(
            f"{name} is a {type(value).__name__}. Pass one variable at a time, as "
            f"""{'data["rain"]' if is_dataset(value) else 'tree["node/rain"]'}."""
        )
    if is_lazy(value):
        return _of_dask(value, name)
    if is_instance(value, "torch", "Tensor"):
        return _of_tensor(value, name)
    if is_instance(value, "jax.core", "Tracer"):
        raise _needs_loss(name, "a JAX array that is being traced", "do so outside jit and grad")
    if is_instance(value, "xarray", "DataArray", "Variable"):
        numbers = numbers_in((value if is_data_array(value) else value.compute()).data, name, cure)
    elif (columns := columns_of(value := collected(value), name)) is not None:
        parts = [numbers_in(v, f"The column {k!r} of {name}", _FOR_COLUMNS) for k, v in columns]
        lists = len(parts) == 1 and parts[0].values.ndim > 1
        numbers = parts[0] if lists else _stacked(parts, name, 1)
    else:
        numbers = _of_array(_as_array(value, name), name, cure)
    return _described(numbers, _attributes(value))


def _as_array(value: Any, name: str) -> NDArray[Any]:
    nullable = is_pandas(value) and value.ndim == 1 and not isinstance(value.dtype, np.dtype)
    if nullable and value.dtype.kind in "biuf":  # it would become Python objects, one by one
        single = getattr(value.dtype, "numpy_dtype", None) == np.float32
        return np.asarray(value.to_numpy(np.float32 if single else np.float64, na_value=np.nan))
    try:
        array = np.asanyarray(value)  # a netCDF4 variable gives a masked one
    except ValueError as error:
        raise _ragged(name) from error
    return array if isinstance(array, np.ma.MaskedArray) else np.asarray(array)


def _of_array(array: NDArray[Any], name: str, cure: str) -> Numbers:
    kind = array.dtype.kind
    if kind in "biuf":
        return Numbers(array, None, digits_of(array.dtype))
    if array.dtype.name == "bfloat16":
        return Numbers(array.astype(np.float32), None, _BFLOAT16_DIGITS)
    if kind not in "OUST":
        raise TypeError(
            f"{name} must be real, but holds {array.dtype}, which is not a real number. {cure}"
        )
    items = np.ma.asarray(array).ravel().tolist()  # a masked entry becomes None
    if any(isinstance(item, list | tuple | np.ndarray) and np.ndim(item) for item in items):
        cells = _of_cells(items, name, cure)
        return cells._replace(values=cells.values.reshape(array.shape + cells.values.shape[1:]))
    return Numbers(np.array([_number(item, name, cure) for item in items]).reshape(array.shape))


def _number(item: Any, name: str, cure: str) -> float:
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
            f"{name} holds {item!r}, which is not a real number. {cure}"
        ) from error


def _of_cells(items: list[Any], name: str, cure: str) -> Numbers:
    """A column of lists, as a DataFrame would hold it: short and missing ones end in NaN."""
    cells = [numbers_in(item, name, cure) for item in items]
    shape = max(cell.values.shape for cell in cells)
    values = np.full((len(cells), *shape), np.nan)
    for row, cell in zip(values, cells, strict=True):
        own = with_nan(cell.values, name)
        if own.ndim and own.shape[1:] == shape[1:]:
            row[: len(own)] = own
        elif not np.isnan(own).all():
            raise _ragged(name)
    return Numbers(values, None, min(cell.digits for cell in cells))


def _holds_containers(items: list[Any] | tuple[Any, ...]) -> bool:
    """np.asarray would silently drop the masks and units of whatever is inside a list."""
    kinds = {kind for kind in set(map(type, items)) if not issubclass(kind, _PLAIN)}
    if not kinds <= {list, tuple, np.ndarray}:
        return any(hasattr(kind, "__array__") for kind in kinds - {np.ndarray})
    nested = (item for item in items if isinstance(item, list | tuple))
    return bool(kinds - {np.ndarray}) and any(map(_holds_containers, nested))


def _stacked(parts: list[Numbers], name: str, axis: int) -> Numbers:
    unit = next((part.unit for part in parts if part.unit is not None), None)
    arrays = []
    for part in parts:
        values, own = converted(part.values, part.unit, unit, UnitKind.VALUE, name)
        check_units(f"One part of {name}", own, "another", unit, UnitKind.VALUE)
        arrays.append(with_nan(as_real(values, name), name))
    if len({array.shape for array in arrays}) > 1:
        raise _ragged(name)
    return Numbers(np.stack(arrays, axis), unit, min(part.digits for part in parts))


def _ragged(name: str) -> ValueError:
    return ValueError(
        f"{name} is ragged: its rows differ in length. Pad the short ones with NaN, and pass "
        'nan_policy="omit" to leave the padding out.'
    )


def _of_dask(array: Any, name: str) -> Numbers:
    if np.isnan(array.shape).any():
        raise ValueError(
            f"{name} has chunks of unknown size, so its cases cannot be matched. "
            "Call its compute_chunk_sizes() first."
        )
    numbers = numbers_in(np.empty(0, array.dtype), name)
    if not is_quantity(meta := array._meta):
        return numbers._replace(values=array)
    bare = array.map_blocks(as_real, name, meta=meta.magnitude)  # a quantity was cut into chunks
    return numbers._replace(values=bare, unit=meta.units)


def _of_tensor(tensor: Any, name: str) -> Numbers:
    if tensor.requires_grad or tensor.device.type == "meta":
        what = "a tensor that needs gradients or has no values"
        raise _needs_loss(name, what, f"pass {name}.detach()")
    torch = sys.modules["torch"]
    if not tensor.is_floating_point() or tensor.dtype in (torch.float32, torch.float64):
        return numbers_in(tensor.numpy(force=True), name)
    digits = digits_with(torch.finfo(tensor.dtype).eps)
    return Numbers(tensor.float().numpy(force=True), None, digits)


def _needs_loss(name: str, what: str, cure: str) -> TypeError:
    return TypeError(
        f"{name} is {what}, but it is read into NumPy here. To train on a score, call "
        "Loss(score)(obs, forecast), which keeps the score's own parameters constant. To use its "
        f"values, {cure}."
    )


def _attributes(value: Any) -> Mapping[str, Any]:
    """What a container says about its values, less what it has applied to them already."""
    if is_instance(value, "netCDF4", "Variable"):
        names = [name for name in value.ncattrs() if name == "units" or not value.scale]
        names += [name for name in value.ncattrs() if name in FILL_VALUES and not value.mask]
        return {name: value.getncattr(name) for name in names}
    attributes = getattr(value, "attrs", None)  # xarray, pandas, h5py, h5netcdf and Zarr
    return attributes if isinstance(attributes, Mapping) else {}


def _described(numbers: Numbers, attributes: Mapping[str, Any]) -> Numbers:
    if not attributes:
        return numbers
    unit = unit_text(attributes.get("units")) if numbers.unit is None else numbers.unit
    return numbers._replace(values=decoded(numbers.values, attributes), unit=unit)

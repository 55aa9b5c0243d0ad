"""The values that objects hold: frozen copies, keys to compare them by, and text for them."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from kernscore.engine.arrays import as_float
from kernscore.engine.extras import is_instance

_BRIEF_SIZE = 9


def is_labelled(value: object) -> bool:
    """Whether a value is an xarray object or a pandas Series, to be matched by label."""
    return is_instance(value, "xarray", "DataArray", "Dataset") or is_instance(
        value, "pandas", "Series"
    )


def is_deferred(value: Any) -> bool:
    """Whether a value's numbers are out of reach until a call: lazy, or one array per variable."""
    return is_instance(value, "xarray", "Dataset") or (
        is_instance(value, "xarray", "DataArray") and value.chunks is not None
    )


def is_sparse(value: object) -> bool:
    """Whether a value is a SciPy sparse matrix or array."""
    return is_instance(value, "scipy.sparse", "sparray", "spmatrix")


def frozen_copy(value: Any, name: str) -> Any:
    """Return a float, or a read-only float64 copy that keeps any labels."""
    if is_instance(value, "xarray", "Dataset"):
        return value.map(frozen_copy, args=(name,))
    if is_deferred(value):
        return value.copy()
    numbers = np.array(as_float(value, name))
    numbers.flags.writeable = False
    if numbers.ndim == 0:
        return float(numbers)
    if is_instance(value, "xarray", "DataArray"):
        return value.copy(data=numbers)
    if is_labelled(value):
        return type(value)(numbers, index=value.index.copy(), copy=False)
    return numbers


def lock(value: Any) -> None:
    """Make a value's arrays read-only, in place."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif is_sparse(value):
        for array in (value.data, value.indices, value.indptr):
            lock(array)
    elif is_instance(value, "xarray", "DataArray"):
        lock(value.data)


def key(value: Any) -> Hashable:
    """Return a hashable stand-in that is equal for equal values."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind != "f":
            return value.shape, tuple(value.ravel().tolist())
        # One NaN and one zero, whatever their bits.
        return value.shape, np.where(np.isnan(value), np.nan, value + 0.0).tobytes()
    if isinstance(value, list | tuple):
        return tuple(map(key, value))
    if isinstance(value, dict):
        return frozenset((name, key(item)) for name, item in value.items())
    if is_sparse(value):
        return value.shape, key([value.data, value.indices, value.indptr])
    if is_instance(value, "xarray", "Dataset"):
        return key(dict(value.data_vars))
    if is_instance(value, "xarray", "DataArray"):
        numbers = value.data.name if is_deferred(value) else key(value.values)
        return numbers, value.dims, key({dim: list(at) for dim, at in value.indexes.items()})
    if is_labelled(value):
        return key(value.to_numpy()), tuple(value.index)
    return value


def text(value: Any, brief: bool) -> str:
    """Write a value as Python source. If `brief`, a large array shows only its shape."""
    if isinstance(value, float):
        if not math.isfinite(value):
            return str(value) if brief else f"float('{value}')"
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, list):
        return f"[{', '.join(text(item, brief) for item in value)}]"
    if isinstance(value, np.ndarray) or is_sparse(value) or is_labelled(value):
        return _array_text(value, brief)
    return getattr(value, "__name__", repr(value)) if callable(value) else repr(value)


def _array_text(value: Any, brief: bool) -> str:
    if is_instance(value, "xarray", "Dataset"):
        items = (f"{name!r}: {text(array, brief)}" for name, array in value.data_vars.items())
        return f"xarray.Dataset({{{', '.join(items)}}})"
    plain = isinstance(value, np.ndarray)
    if is_deferred(value) or (brief and (not plain or value.size > _BRIEF_SIZE)):
        return f"<{' × '.join(map(str, value.shape))} values>"
    if is_sparse(value):
        parts = ", ".join(text(part, brief) for part in (value.data, value.indices, value.indptr))
        return f"scipy.sparse.csr_array(({parts}), shape={value.shape})"
    numbers = text(np.asarray(value).tolist(), brief)
    if plain:
        return numbers
    if is_instance(value, "pandas", "Series"):
        return f"pandas.Series({numbers}, index={value.index.tolist()})"
    coords = {dim: index.tolist() for dim, index in value.indexes.items()}
    return f"xarray.DataArray({numbers}, dims={value.dims}, coords={coords})"

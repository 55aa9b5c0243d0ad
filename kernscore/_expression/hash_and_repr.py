"""Hashable keys and Python source text for the values in a node's fields, such as arrays."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from kernscore._inputs.containers.predicates import (
    has_quantity,
    is_data_array,
    is_dataset,
    is_deferred,
    is_labelled,
    is_lazy,
    is_quantity,
    is_sparse,
)

# The most elements of an array that `str` writes out. A larger array shows only its shape.
_BRIEF_SIZE = 9


def key(value: Any) -> Hashable:
    """Return a hashable key for a value, such as an array, so that equal values have equal keys."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind != "f":
            return value.shape, tuple(value.ravel().tolist())
        # Give every NaN the same bits, and turn -0.0 into 0.0, so that the bytes compare equal.
        return value.shape, np.where(np.isnan(value), np.nan, value + 0.0).tobytes()
    if is_quantity(value):
        return key(value.magnitude), str(value.units)
    if isinstance(value, list | tuple):
        return tuple(map(key, value))
    if isinstance(value, dict):
        return frozenset((name, key(item)) for name, item in value.items())
    if is_sparse(value):
        return value.shape, key([value.data, value.indices, value.indptr])
    if is_dataset(value):
        return key(dict(value.data_vars))
    if is_data_array(value):
        labels = {dim: _index_key(index) for dim, index in value.indexes.items()}
        return key(value.data), value.dims, key(labels)
    if is_labelled(value):
        return key(value.to_numpy()), tuple(map(_index_key, value.axes))
    if is_lazy(value):
        return value.name  # This is dask's own token for the computation.
    return value


def _index_key(index: Any) -> Hashable:
    """Return a hashable key for a pandas index, made of its names and its labels."""
    # The names matter, since they can decide which dimension an index is matched with. A NaN label
    # becomes None, because NaN is not equal to itself.
    return tuple(index.names), tuple(label if label == label else None for label in index)


def text(value: Any, brief: bool) -> str:
    """Return Python source for a value. If `brief`, a large array shows only its shape."""
    if isinstance(value, float):
        if not math.isfinite(value):
            return str(value) if brief else f"float('{value}')"
        return repr(float(value)).removesuffix(".0")
    if is_quantity(value):
        numbers = text(value.magnitude, brief)
        return (
            f"{numbers} {value.units:~P}"
            if brief
            else f"pint.Quantity({numbers}, '{value.units:D}')"
        )
    if isinstance(value, list):
        return f"[{', '.join(text(item, brief) for item in value)}]"
    if isinstance(value, np.ndarray) or is_sparse(value) or is_labelled(value) or is_lazy(value):
        return _array_text(value, brief)
    return getattr(value, "__name__", repr(value)) if callable(value) else repr(value)


def _array_text(value: Any, brief: bool) -> str:
    """Return Python source for a NumPy, sparse, xarray or pandas array.

    A lazy array shows only its shape. If `brief`, so does any array but a small NumPy one.
    """
    if is_dataset(value):
        items = (f"{name!r}: {text(array, brief)}" for name, array in value.data_vars.items())
        return f"xarray.Dataset({{{', '.join(items)}}})"
    plain = isinstance(value, np.ndarray)
    if is_deferred(value) or (brief and (not plain or value.size > _BRIEF_SIZE)):
        return f"<{' × '.join(map(str, value.shape))} values>" if value.shape else "<1 value>"
    if is_sparse(value):
        parts = ", ".join(text(part, brief) for part in (value.data, value.indices, value.indptr))
        return f"scipy.sparse.csr_array(({parts}), shape={value.shape})"
    numbers = text(value.data if has_quantity(value) else np.asarray(value).tolist(), brief)
    if plain:
        return numbers
    if is_data_array(value):
        labelled = (dim for dim in value.dims if dim in value.indexes)
        coords = ", ".join(f"{dim!r}: {_index_text(value.indexes[dim], dim)}" for dim in labelled)
        return f"xarray.DataArray({numbers}, dims={value.dims}, coords={{{coords}}})"
    kind = "Series" if value.ndim == 1 else "DataFrame"
    axes = zip(("index", "columns"), value.axes, strict=False)
    return f"pandas.{kind}({numbers}, {', '.join(f'{k}={_index_text(at)}' for k, at in axes)})"


def _index_text(index: Any, implied_name: Hashable = None) -> str:
    """Return Python source for a pandas index: a plain list, if that is enough to rebuild it.

    The name of the index is left out if it equals `implied_name`.
    """
    if index.nlevels > 1:
        levels = ", ".join(_index_text(index.get_level_values(at)) for at in range(index.nlevels))
        return f"pandas.MultiIndex.from_arrays([{levels}])"
    options = "" if index.name == implied_name else f", name={index.name!r}"
    if index.inferred_type in ("datetime64", "timedelta64", "period"):
        return f"pandas.Index({index.astype(str).tolist()}, dtype={str(index.dtype)!r}{options})"
    labels = index.tolist()
    # Use repr() rather than text(), which would write the label 1.0 as 1.
    items = (repr(label) if label == label else "float('nan')" for label in labels)
    listed = f"[{', '.join(items)}]"
    return f"pandas.Index({listed}{options})" if options else listed

"""Test which kind of container a value is, without importing the libraries that define them."""

from typing import Any

from kernscore._optional import is_instance


def is_data_array(value: object) -> bool:
    """Return whether `value` is an xarray DataArray."""
    return is_instance(value, "xarray", "DataArray")


def is_dataset(value: object) -> bool:
    """Return whether `value` is an xarray Dataset."""
    return is_instance(value, "xarray", "Dataset")


def is_xarray(value: object) -> bool:
    """Return whether `value` is an xarray DataArray or Dataset."""
    return is_data_array(value) or is_dataset(value)


def is_plain_index(index: object) -> bool:
    """Return whether `index` is exactly xarray's PandasIndex, not a subclass like a MultiIndex."""
    return type(index).__name__ == "PandasIndex"


def is_pandas(value: object) -> bool:
    """Return whether `value` is a pandas Series or DataFrame."""
    return is_instance(value, "pandas", "Series", "DataFrame")


def is_labelled(value: object) -> bool:
    """Return whether `value` is an xarray or pandas object, and so is aligned by label."""
    return is_xarray(value) or is_pandas(value)


def is_lazy(value: object) -> bool:
    """Return whether `value` is itself a dask array. A DataArray that wraps one does not count."""
    return is_instance(value, "dask.array", "Array")


def is_tensor(value: object) -> bool:
    """Return whether `value` is a PyTorch tensor or a JAX array."""
    return is_instance(value, "torch", "Tensor") or is_instance(value, "jax", "Array")


def is_sparse(value: object) -> bool:
    """Return whether `value` is a SciPy sparse matrix or array."""
    return is_instance(value, "scipy.sparse", "sparray", "spmatrix")


def is_quantity(value: object) -> bool:
    """Return whether `value` is a pint quantity, of any unit registry."""
    return is_instance(value, "pint.facets.plain", "PlainQuantity")


def has_quantity(value: Any) -> bool:
    """Return whether `value` is a pint quantity, or a DataArray or dask array that wraps one."""
    data = value.data if is_data_array(value) else value
    return is_quantity(data._meta if is_lazy(data) else data)


def is_deferred(value: Any) -> bool:
    """Return whether `value` is backed by dask or is a Dataset, so is read only during a call."""
    if is_data_array(value):
        return value.chunks is not None
    return is_lazy(value.magnitude if is_quantity(value) else value) or is_dataset(value)

"""Tell the kinds of container apart, without importing their libraries."""

from typing import Any

from kernscore._optional import is_instance


def is_data_array(value: object) -> bool:
    """Whether a value is a DataArray."""
    return is_instance(value, "xarray", "DataArray")


def is_dataset(value: object) -> bool:
    """Whether a value is a Dataset."""
    return is_instance(value, "xarray", "Dataset")


def is_xarray(value: object) -> bool:
    """Whether a value is a DataArray or a Dataset."""
    return is_data_array(value) or is_dataset(value)


def is_plain_index(index: object) -> bool:
    """Whether it is xarray's index of one coordinate. Its subclasses, as for levels, are not."""
    return type(index).__name__ == "PandasIndex"


def is_pandas(value: object) -> bool:
    """Whether a value is a Series or a DataFrame."""
    return is_instance(value, "pandas", "Series", "DataFrame")


def is_labelled(value: object) -> bool:
    """Whether a value is an xarray or pandas object, to be matched by label."""
    return is_xarray(value) or is_pandas(value)


def is_lazy(value: object) -> bool:
    """Whether a value is a bare dask array."""
    return is_instance(value, "dask.array", "Array")


def is_tensor(value: object) -> bool:
    """Whether a value is a PyTorch tensor or a JAX array, whose numbers may be on a device."""
    return is_instance(value, "torch", "Tensor") or is_instance(value, "jax", "Array")


def is_sparse(value: object) -> bool:
    """Whether a value is a SciPy sparse matrix or array."""
    return is_instance(value, "scipy.sparse", "sparray", "spmatrix")


def is_quantity(value: object) -> bool:
    """Whether a value is a pint quantity, of any registry."""
    return is_instance(value, "pint.facets.plain", "PlainQuantity")


def has_quantity(value: Any) -> bool:
    """Whether a value is a pint quantity, or a DataArray or dask array of one."""
    data = value.data if is_data_array(value) else value
    return is_quantity(data._meta if is_lazy(data) else data)


def is_deferred(value: Any) -> bool:
    """Whether a value's numbers are out of reach until a call: lazy, or one array per variable."""
    if is_data_array(value):
        return value.chunks is not None
    return is_lazy(value.magnitude if is_quantity(value) else value) or is_dataset(value)

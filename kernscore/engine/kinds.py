"""Tell the kinds of labelled object apart, without importing xarray or pandas."""

from kernscore.engine.extras import is_instance


def is_data_array(value: object) -> bool:
    """Whether a value is a DataArray."""
    return is_instance(value, "xarray", "DataArray")


def is_dataset(value: object) -> bool:
    """Whether a value is a Dataset."""
    return is_instance(value, "xarray", "Dataset")


def is_xarray(value: object) -> bool:
    """Whether a value is a DataArray or a Dataset."""
    return is_data_array(value) or is_dataset(value)


def is_pandas(value: object) -> bool:
    """Whether a value is a Series or a DataFrame."""
    return is_instance(value, "pandas", "Series", "DataFrame")

"""Wide tables, of pandas, polars, Arrow or dask, as their columns."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np

from kernscore.errors import doubt
from kernscore.extras import is_instance

# What writing a table's index to a file, and reading it back, calls that column.
_INDEX_COLUMN = re.compile(r"Unnamed: 0|__index_level_\d+__|index|")


def collected(value: Any) -> Any:
    """A lazy table, computed; and anything else as it is."""
    if is_instance(value, "dask.dataframe", "DataFrame", "Series"):
        return value.compute()
    return value.collect() if is_instance(value, "polars", "LazyFrame") else value


def columns_of(table: Any, name: str) -> list[tuple[Hashable, Any]] | None:
    """A table's columns, if they must be read one by one: together, dates would become numbers."""
    if is_instance(table, "pandas", "DataFrame"):
        labels, kinds = table.columns, set(table.dtypes)
        plain = len(kinds) == 1 and all(isinstance(k, np.dtype) and k.kind in "biuf" for k in kinds)
        columns = [] if plain else [column for _, column in table.items()]
    elif is_instance(table, "polars", "DataFrame"):
        labels, columns = table.columns, table.get_columns()
    elif is_instance(table, "pyarrow", "Table", "RecordBatch"):
        labels, columns = table.column_names, table.columns
    else:
        return None
    for label in filter(is_index_column, labels):
        doubt(
            f"The column {label!r} of {name} looks like the row numbers of a file, but is read as "
            "data. Drop it, or read the file with index_col=0."
        )
    return list(zip(labels, columns, strict=True)) if len(columns) else None


def is_index_column(label: Hashable) -> bool:
    """Whether a column has the name that a stored index gets."""
    return isinstance(label, str) and _INDEX_COLUMN.fullmatch(label) is not None

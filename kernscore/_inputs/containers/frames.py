"""Split wide tables (pandas, polars, Arrow or dask) into columns, and warn of label columns."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np

from kernscore._optional import is_instance
from kernscore.errors import warn_mismatch

# The names that a table's index gets as a column, when it is written to a file and read back.
_INDEX_COLUMN = re.compile(r"Unnamed: 0|__index_level_\d+__|index|")


def collected(value: Any) -> Any:
    """Return a dask or polars lazy table computed into memory, and any other value unchanged."""
    if is_instance(value, "dask.dataframe", "DataFrame", "Series"):
        return value.compute()
    return value.collect() if is_instance(value, "polars", "LazyFrame") else value


def columns_of(table: Any, name: str) -> list[tuple[Hashable, Any]] | None:
    """Return a table's (label, column) pairs, or None if it need not be read column by column.

    None means that `table` is not a table, has no columns, or is a pandas DataFrame of one numeric
    NumPy dtype. Other tables are split because converting them whole could turn dates into numbers.
    Warn about columns that seem to hold labels or row numbers rather than data.
    """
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
    _warn_about_label_columns(name, list(zip(labels, columns, strict=False)), _stored_index(table))
    for label in filter(is_index_column, labels):
        warn_mismatch(
            f"The column {label!r} of {name} looks like the row numbers of a file, but is read as "
            "data. Drop it, or read the file with index_col=0."
        )
    return list(zip(labels, columns, strict=True)) if len(columns) else None


def is_index_column(label: Hashable) -> bool:
    """Return whether `label` is a name, such as "Unnamed: 0", that a saved row index gets."""
    return isinstance(label, str) and _INDEX_COLUMN.fullmatch(label) is not None


def _stored_index(table: Any) -> list[Any]:
    """Return the columns of an Arrow table that were a pandas index, or [] for other tables."""
    arrow = is_instance(table, "pyarrow", "Table", "RecordBatch")
    return ((arrow and table.schema.pandas_metadata) or {}).get("index_columns", [])


def _warn_about_label_columns(
    name: str, columns: list[tuple[Hashable, Any]], index: list[Any]
) -> None:
    """Warn about each column of the table `name` that seems to hold labels rather than data.

    These are text or categorical columns among columns of other types, and those listed in `index`,
    the stored pandas index. A station number would otherwise be read silently as a member.
    """
    texts = [label for label, column in columns if _is_text(column)]
    odd = set(texts) if len(texts) < len(columns) else set()
    for label, _ in columns:
        if (label in index and not is_index_column(label)) or label in odd:
            warn_mismatch(
                f"The column {label!r} of {name} is text, a category or a stored index, unlike the "
                "others, but is read as data. If it holds labels, drop it; if numbers, convert it."
            )


def _is_text(column: Any) -> bool:
    """Return whether a pandas, polars or Arrow column holds text or categories."""
    kind = str(column.dtype if hasattr(column, "dtype") else column.type).casefold()
    if kind == "object":
        return any(isinstance(cell, str) for cell in column.iloc[:8])
    return kind.startswith(("str", "large_string", "categor", "enum", "dictionary"))

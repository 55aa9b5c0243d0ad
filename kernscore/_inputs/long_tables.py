"""Read and clean a long table, which has one row for each member or quantile of each forecast."""

import re
import sys
import unicodedata
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernscore._inputs.align.levels import as_levels, merged_levels, positions, tidy_levels
from kernscore._inputs.align.matching import first_labels
from kernscore._inputs.containers.arrays import with_nan
from kernscore._inputs.containers.calendars import as_times, looks_like_date
from kernscore._inputs.containers.frames import collected, is_index_column
from kernscore._optional import import_extra
from kernscore._typing import RealArray
from kernscore.errors import warn_mismatch

# Text that stands for a missing number, in lower case.
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
# Column names that usually identify ensemble members or quantile levels.
_MEMBER_COLUMN_NAME = re.compile(
    r"(?i)(ens(emble)?[ _]?)?(member|reali[sz]ation|draw|sample|quantile)([ _]?(id|level|number))?"
    r"|number|output_type_id"
)


class LongTable(NamedTuple):
    """The cleaned rows of a long table, leaving out those that have no forecast value.

    `case`, `observed`, `predicted` and the codes in `keys` all have the shape (rows,).
    """

    cases: Any  # A pandas index of the distinct cases, in order.
    case: NDArray[np.intp]  # The position of each row's case in `cases`.
    observed: RealArray
    predicted: RealArray
    #: Maps "member", "level" or "model" to (codes, labels): the position of each row's label, and
    #: the distinct labels.
    keys: dict[str, tuple[NDArray[np.intp], Any]]

    def case_text(self, case: int) -> str:
        """Return the labels of the case at position `case` as text, like "(site=A, day=3)"."""
        label = self.cases[case]
        pairs = zip(self.cases.names, label if self.cases.nlevels > 1 else [label], strict=True)
        return f"({', '.join(f'{name}={value}' for name, value in pairs)})"


def read_long(
    table: Any, observed: Hashable, predicted: Hashable, keys: dict[str, Hashable], cases: Any
) -> LongTable:
    """Parse a pandas, polars or Arrow table in long format, and return it as a `LongTable`.

    `observed` and `predicted` name the columns of values. `keys` maps "member", "level" or "model"
    to a column name. `cases` names the columns that identify a case. If it is None, all the other
    columns do, except blank ones and stored row numbers. Rows without a forecast are dropped.
    """
    pd = import_extra("pandas", "tables", "from_table")
    frame = _as_pandas(table)
    named = {"observed": observed, "predicted": predicted, **keys}
    names = {argument: _find_column(frame, argument, name) for argument, name in named.items()}
    values = _parse_numbers(frame[names["predicted"]])
    frame, values = frame[~np.isnan(values)], values[~np.isnan(values)]
    if not len(frame):
        raise ValueError(
            f"table has no forecast: its column {predicted!r} is empty. Check predicted=."
        )
    if cases is None:
        others = [name for name in frame.columns if name not in names.values()]
        columns = [
            name
            for name in others
            if any(_normalise_label(x) != "" for x in frame[name].dropna().unique())
        ]
        _warn_if_member_column_in_cases(columns, keys)
        columns = [
            name for name in columns if not is_index_column(name) or frame[name].duplicated().any()
        ]
    else:
        several = isinstance(cases, Iterable) and not isinstance(cases, str)
        columns = [_find_column(frame, "cases", name) for name in (cases if several else [cases])]
    if len({*columns, *names.values()}) < len(columns) + len(names):
        raise ValueError(
            f"The columns {[*named.values(), *columns]} name one twice. Give each one role."
        )
    if not columns:
        raise ValueError(
            "table has no column that tells its cases apart. Add one, such as the date, and name "
            "it with cases= if need be."
        )

    codes, levels = zip(*(_factorise_labels(frame[name]) for name in columns), strict=True)
    # A missing label has the code -1, as in pandas.
    distinct, case = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    index = pd.MultiIndex(levels, distinct.T, names=columns)
    factorised = {}
    for argument in keys:
        column = frame[names[argument]]
        factorised[argument] = (
            _factorise_levels(column) if argument == "level" else _factorise_labels(column)
        )
        if (absent := factorised[argument][0] < 0).any():
            raise ValueError(
                f"Row {column.index[absent][0]} of table has a forecast, but its {argument} is "
                f"missing in the column {column.name!r}. Fill it in, or drop that row."
            )
    index = index if len(columns) > 1 else index.get_level_values(0)
    return LongTable(
        index, case.ravel(), _parse_numbers(frame[names["observed"]]), values, factorised
    )


def _as_pandas(table: Any) -> Any:
    """Convert a pandas, dask, polars or Arrow table to a DataFrame with rows numbered from 0.

    The named levels of a pandas index become columns.
    """
    pd = sys.modules["pandas"]
    if isinstance(table := collected(table), pd.DataFrame):
        levels = [name for name in table.index.names if name is not None and name not in table]
        return (table.reset_index(levels) if levels else table).reset_index(drop=True)
    nw = import_extra("narwhals.stable.v1", "tables", "A table that is not pandas'")
    frame = nw.from_native(table, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        raise TypeError(
            f"table must be a pandas, polars or Arrow table, but is a {type(table).__name__}. "
            "Read the file first, as with pandas.read_csv."
        )
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    # Convert column by column, because polars needs pyarrow to convert a whole table.
    columns = {name: pd.Series(frame[name].to_numpy()) for name in frame.columns}
    for name, dtype in frame.schema.items():
        if zone := getattr(dtype, "time_zone", None):
            columns[name] = columns[name].dt.tz_localize("UTC").dt.tz_convert(zone)
    return pd.DataFrame(columns)


def _normalise_label(label: Any) -> Any:
    """Return a text label with its accents normalised (NFC) and surrounding blanks stripped.

    Byte order marks and zero-width spaces count as blanks. A label that is not text is unchanged.
    """
    if not isinstance(label, str):
        return label
    return unicodedata.normalize("NFC", label).strip("\ufeff\u200b\0").strip()


def _find_column(frame: Any, argument: str, name: Hashable) -> Hashable:
    """Return the label of the column of `frame` that matches `name`, allowing for stray spaces.

    Raise ValueError unless exactly one column matches. `argument` is the keyword that errors name.
    """
    found = [own for own in frame.columns if own == name]
    found = found or [
        own for own in frame.columns if _normalise_label(own) == _normalise_label(name)
    ]
    if len(found) > 1:
        raise ValueError(f"table has {len(found)} columns called {name!r}. Rename all but one.")
    if not found:
        raise ValueError(
            f"{argument}={name!r} is not a column of table, which has {list(frame.columns)}. Pass "
            "one of those; if they look wrong, check the separator and the header of the file."
        )
    return found[0]


def _warn_if_member_column_in_cases(columns: list[Hashable], keys: dict[str, Hashable]) -> None:
    """Warn if a column that is assumed to identify cases is named like members or quantiles.

    Nothing is checked if `keys` shows that the user named a member or level column.
    """
    for name in columns if keys.keys() <= {"model"} else ():
        if _MEMBER_COLUMN_NAME.fullmatch(text := str(_normalise_label(name))):
            advice = f"level={name!r} for quantiles, or " * bool(re.match("(?i)quant|output", text))
            warn_mismatch(
                f"The column {name!r} is taken to tell cases apart, so each row is a forecast with "
                f"one member. Pass {advice}member={name!r}; or, if that is meant, list it in "
                "cases=."
            )


def _parse_numbers(column: Any) -> RealArray:
    """Return a pandas column as a float array of shape (rows,), parsing any text as numbers.

    Missing cells and text such as "NA" become NaN. Raise if a cell holds a list or other text.
    """
    name = f"The column {column.name!r} of table"
    if column.dtype.kind not in "OUS":
        return np.asarray(with_nan(column, name))
    if any(np.ndim(cell) for cell in column.dropna().iloc[:1]):
        raise TypeError(
            f"{name} holds lists, so the table is not long. Pass that column itself as the "
            "forecast of a score, or give each member a row with explode."
        )
    codes, labels = column.factorize()
    numbers = np.full(len(labels) + 1, np.nan)
    for at, label in enumerate(map(_normalise_label, labels)):
        if isinstance(label, str) and label.casefold() in _MISSING:
            continue
        try:
            numbers[at] = float(label.replace("−", "-") if isinstance(label, str) else label)
        except (TypeError, ValueError):
            raise ValueError(
                f"{name} holds {label!r} in row {column.index[codes == at][0]}, which is not one "
                "number. Convert the column, or read the file with the decimal=, thousands= or "
                "na_values= that it needs."
            ) from None
    return numbers[codes]


def _factorise_levels(column: Any) -> tuple[NDArray[np.intp], Any]:
    """Return (codes, levels) for a pandas column of quantile levels.

    `levels` is a pandas index of the sorted distinct levels, merging those that differ only by
    rounding. `codes` gives each row's position in `levels`, or -1 if its level is missing.
    """
    values = _parse_numbers(column)
    known = ~np.isnan(values)
    distinct, codes = np.unique(values[known], return_inverse=True)
    tidy, at = tidy_levels(distinct), np.full(len(values), -1)
    levels = np.array(merged_levels([tidy]) if len(tidy) else [0.5])
    levels = as_levels(levels, f"The column {column.name!r} of table")
    at[known] = positions(levels, tidy)[codes]
    return at, sys.modules["pandas"].Index(levels, name=_normalise_label(column.name))


def _factorise_labels(column: Any) -> tuple[NDArray[np.intp], Any]:
    """Return (codes, labels) for a pandas column of labels, after cleaning up their text.

    `labels` is a pandas index of the distinct labels, sorted by date or number where their text
    spells one. `codes` gives each row's position in `labels`, or -1 if its label is missing.
    """
    pd = sys.modules["pandas"]
    codes, labels = column.factorize()
    labels = pd.Index(labels.tolist()) if labels.dtype.name in ("object", "category") else labels
    sort_by = None
    if labels.dtype == np.float64 and (labels % 1 == 0).all() and (abs(labels) < 2**53).all():
        # A single empty row makes pandas read a column of integers as floats.
        labels = labels.astype(np.int64)
    elif labels.dtype.kind in "OU" and any(isinstance(label, str) for label in labels):
        labels, sort_by = _parse_text_labels(
            [str(_normalise_label(label)) for label in labels], column.name
        )
    if sort_by is not None:
        labels = labels[order := np.argsort(sort_by, kind="stable")]
        codes = np.append(np.argsort(order), -1)[codes]
    again, distinct = labels.factorize(sort=sort_by is None)
    return np.append(again, -1)[codes], distinct.rename(_normalise_label(column.name))


def _parse_text_labels(texts: list[str], name: Hashable) -> tuple[Any, Any]:
    """Return (labels, sort_by) for the text labels of the column `name`.

    `labels` is a pandas index in which empty text is missing. `sort_by` holds the date or number to
    sort each label by, or is None for alphabetical order. Ambiguous dates keep their order, with a
    warning, or raise if their formats vary. Labels that differ only in spelling also warn.
    """
    pd = sys.modules["pandas"]
    labels = pd.Index([text or None for text in texts])
    given = labels.dropna().unique()
    dates = [text for text in given if looks_like_date(text)]
    if (times := as_times(given)) is not None:
        at = times.take(given.get_indexer(labels))
        # If a date is spelt in two ways, use the parsed dates as labels, so that the two merge.
        return (
            labels
            if times.is_unique or times.dtype.kind != "M"
            else at.tz_localize(None).where(labels.notna())
        ), at
    if len(dates) == len(given) > 1:
        if len({re.sub(r"\d+|[a-zA-Z]+", "0", text) for text in dates}) > 1:
            raise ValueError(
                f"The column {name!r} of table spells its dates in several ways, so one day may "
                f"have two labels: {first_labels(dates)}. Convert it with pandas.to_datetime."
            )
        warn_mismatch(
            f"The column {name!r} of table holds dates as text, such as {dates[0]!r}, in which the "
            "day cannot be told from the month, so they keep the order of the rows. Convert it "
            "with pandas.to_datetime(column, format=...)."
        )
        return labels, np.arange(len(labels))
    numbers = pd.to_numeric(given, errors="coerce")
    folded = [" ".join(unicodedata.normalize("NFKC", text).casefold().split()) for text in given]
    if (alike := pd.Index(folded if numbers.hasnans else numbers).duplicated(keep=False)).any():
        warn_mismatch(
            f"The column {name!r} of table has labels that differ only in their spelling, and are "
            f"taken to be different: {first_labels(given[alike])}. If they are the same, spell "
            "them alike."
        )
    return labels, None if numbers.hasnans else pd.to_numeric(labels, errors="coerce")

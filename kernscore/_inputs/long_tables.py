"""Read a long table, with a row for each member of each forecast, as people store it."""

import re
import sys
import unicodedata
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernscore._inputs.align.levels import as_levels, merged_levels, positions, tidy_levels
from kernscore._inputs.align.matching import some
from kernscore._inputs.containers.arrays import with_nan
from kernscore._inputs.containers.calendars import as_times, looks_like_date
from kernscore._inputs.containers.frames import collected, is_index_column
from kernscore._optional import import_extra
from kernscore._typing import RealArray
from kernscore.errors import warn_mismatch

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_OF_MEMBERS = re.compile(
    r"(?i)(ens(emble)?[ _]?)?(member|reali[sz]ation|draw|sample|quantile)([ _]?(id|level|number))?"
    r"|number|output_type_id"
)


class LongTable(NamedTuple):
    """The rows that have a forecast. Each array has an entry for each of them."""

    cases: Any  # a pandas index of the distinct cases, in order
    case: NDArray[np.intp]  # each row's position in that
    observed: RealArray
    predicted: RealArray
    #: For the members or levels, and the models: each row's position among the labels, and those.
    keys: dict[str, tuple[NDArray[np.intp], Any]]

    def case_text(self, case: int) -> str:
        """A case, for a message."""
        label = self.cases[case]
        pairs = zip(self.cases.names, label if self.cases.nlevels > 1 else [label], strict=True)
        return f"({', '.join(f'{name}={value}' for name, value in pairs)})"


def read_long(
    table: Any, observed: Hashable, predicted: Hashable, keys: dict[str, Hashable], cases: Any
) -> LongTable:
    """Find and clean the columns. `keys` has those of members, levels and models."""
    pd = import_extra("pandas", "tables", "from_table")
    frame = _as_pandas(table)
    named = {"observed": observed, "predicted": predicted, **keys}
    names = {argument: _column(frame, argument, name) for argument, name in named.items()}
    values = _numbers(frame[names["predicted"]])
    frame, values = frame[~np.isnan(values)], values[~np.isnan(values)]
    if not len(frame):
        raise ValueError(
            f"table has no forecast: its column {predicted!r} is empty. Check predicted=."
        )
    if cases is None:
        others = [name for name in frame.columns if name not in names.values()]
        columns = [
            name for name in others if any(_tidy(x) != "" for x in frame[name].dropna().unique())
        ]
        _doubt_default_cases(columns, keys)
        columns = [
            name for name in columns if not is_index_column(name) or frame[name].duplicated().any()
        ]
    else:
        several = isinstance(cases, Iterable) and not isinstance(cases, str)
        columns = [_column(frame, "cases", name) for name in (cases if several else [cases])]
    if len({*columns, *names.values()}) < len(columns) + len(names):
        raise ValueError(
            f"The columns {[*named.values(), *columns]} name one twice. Give each one role."
        )
    if not columns:
        raise ValueError(
            "table has no column that tells its cases apart. Add one, such as the date, and name "
            "it with cases= if need be."
        )

    codes, levels = zip(*(_labels(frame[name]) for name in columns), strict=True)
    # A missing label has the code -1, as in pandas.
    distinct, case = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    index = pd.MultiIndex(levels, distinct.T, names=columns)
    own = {}
    for argument in keys:
        column = frame[names[argument]]
        own[argument] = _levels(column) if argument == "level" else _labels(column)
        if (absent := own[argument][0] < 0).any():
            raise ValueError(
                f"Row {column.index[absent][0]} of table has a forecast, but its {argument} is "
                f"missing in the column {column.name!r}. Fill it in, or drop that row."
            )
    index = index if len(columns) > 1 else index.get_level_values(0)
    return LongTable(index, case.ravel(), _numbers(frame[names["observed"]]), values, own)


def _as_pandas(table: Any) -> Any:
    """A DataFrame whose rows are numbered, with any named index among its columns."""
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
    # Column by column, as polars needs Arrow to convert a whole table.
    columns = {name: pd.Series(frame[name].to_numpy()) for name in frame.columns}
    for name, dtype in frame.schema.items():
        if zone := getattr(dtype, "time_zone", None):
            columns[name] = columns[name].dt.tz_localize("UTC").dt.tz_convert(zone)
    return pd.DataFrame(columns)


def _tidy(label: Any) -> Any:
    """Text without stray spaces, and with one encoding of each accent."""
    if not isinstance(label, str):
        return label
    return unicodedata.normalize("NFC", label).strip("\ufeff\u200b\0").strip()


def _column(frame: Any, argument: str, name: Hashable) -> Hashable:
    """The table's own spelling of a column's name, which may have stray spaces."""
    found = [own for own in frame.columns if own == name]
    found = found or [own for own in frame.columns if _tidy(own) == _tidy(name)]
    if len(found) > 1:
        raise ValueError(f"table has {len(found)} columns called {name!r}. Rename all but one.")
    if not found:
        raise ValueError(
            f"{argument}={name!r} is not a column of table, which has {list(frame.columns)}. Pass "
            "one of those; if they look wrong, check the separator and the header of the file."
        )
    return found[0]


def _doubt_default_cases(columns: list[Hashable], keys: dict[str, Hashable]) -> None:
    for name in columns if keys.keys() <= {"model"} else ():
        if _OF_MEMBERS.fullmatch(text := str(_tidy(name))):
            cure = f"level={name!r} for quantiles, or " * bool(re.match("(?i)quant|output", text))
            warn_mismatch(
                f"The column {name!r} is taken to tell cases apart, so each row is a forecast with "
                f"one member. Pass {cure}member={name!r}; or, if that is meant, list it in "
                "cases=."
            )


def _numbers(column: Any) -> RealArray:
    """A column as floats, though it may be text."""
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
    for at, label in enumerate(map(_tidy, labels)):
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


def _levels(column: Any) -> tuple[NDArray[np.intp], Any]:
    """The same as `_labels` gives, for the levels of quantiles."""
    values = _numbers(column)
    known = ~np.isnan(values)
    distinct, codes = np.unique(values[known], return_inverse=True)
    tidy, at = tidy_levels(distinct), np.full(len(values), -1)
    levels = np.array(merged_levels([tidy]) if len(tidy) else [0.5])
    levels = as_levels(levels, f"The column {column.name!r} of table")
    at[known] = positions(levels, tidy)[codes]
    return at, sys.modules["pandas"].Index(levels, name=_tidy(column.name))


def _labels(column: Any) -> tuple[NDArray[np.intp], Any]:
    """A column's distinct labels, in order, and each row's position among them or −1."""
    pd = sys.modules["pandas"]
    codes, labels = column.factorize()
    labels = pd.Index(labels.tolist()) if labels.dtype.name in ("object", "category") else labels
    sort_by = None
    if labels.dtype == np.float64 and (labels % 1 == 0).all() and (abs(labels) < 2**53).all():
        labels = labels.astype(np.int64)  # one empty row makes floats of a column of integers
    elif labels.dtype.kind in "OU" and any(isinstance(label, str) for label in labels):
        labels, sort_by = _texts([str(_tidy(label)) for label in labels], column.name)
    if sort_by is not None:
        labels = labels[order := np.argsort(sort_by, kind="stable")]
        codes = np.append(np.argsort(order), -1)[codes]
    again, distinct = labels.factorize(sort=sort_by is None)
    return np.append(again, -1)[codes], distinct.rename(_tidy(column.name))


def _texts(texts: list[str], name: Hashable) -> tuple[Any, Any]:
    """Labels that are text, and what to sort them by if that is not the alphabet."""
    pd = sys.modules["pandas"]
    labels = pd.Index([text or None for text in texts])
    given = labels.dropna().unique()
    dates = [text for text in given if looks_like_date(text)]
    if (times := as_times(given)) is not None:
        at = times.take(given.get_indexer(labels))
        # One day in two spellings is one label.
        return (
            labels
            if times.is_unique or times.dtype.kind != "M"
            else at.tz_localize(None).where(labels.notna())
        ), at
    if len(dates) == len(given) > 1:
        if len({re.sub(r"\d+|[a-zA-Z]+", "0", text) for text in dates}) > 1:
            raise ValueError(
                f"The column {name!r} of table spells its dates in several ways, so one day may "
                f"have two labels: {some(dates)}. Convert it with pandas.to_datetime."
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
            f"taken to be different: {some(given[alike])}. If they are the same, spell them alike."
        )
    return labels, None if numbers.hasnans else pd.to_numeric(labels, errors="coerce")

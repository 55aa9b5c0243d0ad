"""Labels that are times: their calendars, their spellings as text, and their order."""

import re
import warnings
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np

from kernscore.errors import warn_mismatch

_ISO = re.compile(r"\d{4}-\d\d?(-\d\d?([T ].+)?)?|\d{8}T.+")
# Whatever starts with the year runs from large units to small: 2020Q1, 2020-W01-1, 2010/2011.
_YEAR_FIRST = re.compile(
    r"(1[5-9]|2[0-2])\d\d([-/. ]?[QWM]|EW|[-/.])\d.*|(19|20)\d\d[01]\d[0-3]\d(\d\d)?"
)
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_OTHER_DATE = re.compile(
    rf"(?i)(\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?|\d\d?/\d{{4}}|(\d\d?[- ])?{_MONTH}[- ,]+\d\d(\d\d)?"
    rf"|{_MONTH} \d\d?,? \d{{4}})([T ,]+\d\d?:.*)?"
)


def calendar_of(values: Any) -> str | None:
    """The calendar of some dates, which is "datetime64" for NumPy's; None if they are no dates."""
    if values.dtype.kind == "M":
        return "datetime64"
    if values.dtype != object or not values.size:
        return None
    first = np.ravel(values)[0] if isinstance(values, np.ndarray) else values[0]
    return getattr(first, "calendar", None)


def check_calendars(times: Any, name: str, others: Any, other_name: str) -> None:
    """Raise if two arrays or indexes of dates cannot be compared."""
    ours, theirs = calendar_of(times), calendar_of(others)
    if not ours or not theirs or ours == theirs:
        return
    if {ours, theirs} <= {"datetime64", "standard", "proleptic_gregorian"}:
        with suppress(TypeError, ValueError):
            if set(times) & set(others):  # as they agree since 1582
                return
    raise ValueError(
        f"The dates of {name} are in the calendar {ours!r}, and those of {other_name} in "
        f"{theirs!r}, so they cannot be matched. Put both in one, with convert_calendar."
    )


def texts_of(index: Any) -> list[str] | None:
    """An index's labels, if all are text."""
    labels: list[Any] = (
        index.tolist() if index.nlevels == 1 and index.dtype.kind in "OUS" else [None]
    )
    labels = [
        label.decode(errors="replace") if isinstance(label, bytes) else label for label in labels
    ]
    return [t.strip() for t in labels] if all(isinstance(t, str) for t in labels) else None


def looks_like_date(text: str) -> bool:
    """Whether some text is a date, in any common spelling."""
    spelt = any(pattern.fullmatch(text) for pattern in (_ISO, _YEAR_FIRST, _OTHER_DATE))
    return spelt and not text.isdecimal()


def as_times(index: Any) -> Any:
    """Labels as something that sorts in order of time; or None, unless they surely are times."""
    if index is None or index.nlevels > 1 or not len(index):
        return None
    import pandas as pd

    index = index.get_level_values(0)
    if index.dtype.name == "category":
        index = pd.Index(index.tolist())
    if index.inferred_type == "interval":
        index = index.left
    kinds = ("datetime64", "datetime", "date", "period", "timedelta64", "timedelta")
    if index.inferred_type in kinds or calendar_of(index):
        return index
    if not (texts := texts_of(index)):
        return None
    if all(map(_ISO.fullmatch, texts)):
        with suppress(ValueError):  # 30 February is a day in some calendars
            return pd.to_datetime(texts, format="ISO8601", utc=True)
    if all(_ISO.fullmatch(text) or _YEAR_FIRST.fullmatch(text) for text in texts):
        return pd.Index([" ".join(n.zfill(12) for n in re.findall(r"\d+", t)) for t in texts])
    return _in_one_spelling(texts) if all(map(_OTHER_DATE.fullmatch, texts)) else None


def _in_one_spelling(texts: list[str]) -> Any:
    """Dates that are not ISO 8601, if the day can be told from the month."""
    import pandas as pd

    readings = []
    for dayfirst in (True, False):
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            spelling = pd.tseries.api.guess_datetime_format(texts[0], dayfirst=dayfirst)
            if spelling and not re.match(r"%Y.%d", spelling):
                readings.append(pd.to_datetime(texts, format=spelling, utc=True))
    return readings[0] if readings and readings[0].equals(readings[-1]) else None


def as_numbers(index: Any) -> Any:
    """Labels as numbers, if all are or spell one."""
    import pandas as pd

    numbers = pd.Index(pd.to_numeric(texts_of(index) or index.tolist(), errors="coerce"))
    return None if numbers.hasnans else numbers


def holds_dates(index: Any) -> bool:
    """Whether labels are points in time, and not spans of it."""
    times = as_times(index)
    return times is not None and not times.inferred_type.startswith("timedelta")


def chronological(index: Any, name: Hashable, strict: bool = True) -> Any:
    """What to index by to put labels in order of time. If `strict`, an unsure order is doubted."""
    if (times := as_times(index)) is not None:
        in_order = times.is_monotonic_increasing
        return slice(None) if in_order else np.argsort(np.asarray(times), kind="stable")
    if index is None:
        return slice(None)
    if index.dtype.name == "category" and index.ordered:
        return np.argsort(index.codes, kind="stable")
    if strict:
        _doubt_order(index, name)
    return slice(None)


def _doubt_order(index: Any, name: Hashable) -> None:
    if index.nlevels > 1:  # each row is a time step, and only the first level can be judged
        first = index.get_level_values(0)
        times = first if str(first.name).casefold() == "year" else as_times(first)
        if times is not None and not _runs_one_way(times):
            warn_mismatch(
                f"The rows are not in order of {first.name!r}, but lags are counted by position. "
                "Sort them, with sort_index."
            )
        return
    index = index.get_level_values(0)
    texts = texts_of(index)
    if texts and all(map(looks_like_date, texts)):
        warn_mismatch(
            f"The time steps are labelled by text such as {texts[0]!r}, whose order we cannot be "
            "sure of, so they are taken as they lie. Convert them with pandas.to_datetime."
        )
    if (
        name is not None
        and (numbers := as_numbers(index)) is not None
        and not _runs_one_way(numbers)
    ):
        warn_mismatch(
            f"The labels of {name!r} are numbers out of order, but lags are counted by position. "
            "If they are times, sort by them, with sortby or sort_index, or convert them to dates."
        )


def _runs_one_way(index: Any) -> bool:
    return bool(index.is_monotonic_increasing or index.is_monotonic_decreasing)

"""Recognise labels that are times, including dates written as text, and put them in order."""

import re
import warnings
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np

from kernscore.errors import warn_mismatch

# ISO 8601 dates, such as 2020-01, 2020-01-31 12:00 or 20200131T12.
_ISO = re.compile(r"\d{4}-\d\d?(-\d\d?([T ].+)?)?|\d{8}T.+")
# Dates that start with the year, such as 2020Q1, 2020-W01-1 or 2010/2011. Their fields go from
# large units to small, so they can be sorted without being parsed.
_YEAR_FIRST = re.compile(
    r"(1[5-9]|2[0-2])\d\d([-/. ]?[QWM]|EW|[-/.])\d.*|(19|20)\d\d[01]\d[0-3]\d(\d\d)?"
)
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
# Dates that end with the year, such as 31/01/2020, 01/2020, 31 Jan 20 or Jan 31, 2020.
_OTHER_DATE = re.compile(
    rf"(?i)(\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?|\d\d?/\d{{4}}|(\d\d?[- ])?{_MONTH}[- ,]+\d\d(\d\d)?"
    rf"|{_MONTH} \d\d?,? \d{{4}})([T ,]+\d\d?:.*)?"
)


def calendar_of(values: Any) -> str | None:
    """Return the name of the calendar of an array or index of dates, or None if it has none.

    The name is "datetime64" for NumPy's dates, and the ``calendar`` attribute for cftime's.
    """
    if values.dtype.kind == "M":
        return "datetime64"
    if values.dtype != object or not values.size:
        return None
    first = np.ravel(values)[0] if isinstance(values, np.ndarray) else values[0]
    return getattr(first, "calendar", None)


def check_calendars(times: Any, name: str, others: Any, other_name: str) -> None:
    """Raise ValueError if two arrays or indexes of dates are in incompatible calendars."""
    ours, theirs = calendar_of(times), calendar_of(others)
    if not ours or not theirs or ours == theirs:
        return
    if {ours, theirs} <= {"datetime64", "standard", "proleptic_gregorian"}:
        with suppress(TypeError, ValueError):
            if set(times) & set(others):  # These calendars agree on dates since 1582.
                return
    raise ValueError(
        f"The dates of {name} are in the calendar {ours!r}, and those of {other_name} in "
        f"{theirs!r}, so they cannot be matched. Put both in one, with convert_calendar."
    )


def texts_of(index: Any) -> list[str] | None:
    """Return the labels of a pandas index as stripped strings, or None unless all are text."""
    labels: list[Any] = (
        index.tolist() if index.nlevels == 1 and index.dtype.kind in "OUS" else [None]
    )
    labels = [
        label.decode(errors="replace") if isinstance(label, bytes) else label for label in labels
    ]
    return [t.strip() for t in labels] if all(isinstance(t, str) for t in labels) else None


def looks_like_date(text: str) -> bool:
    """Return whether `text` is a date in a common format. Digits alone do not count as one."""
    spelt = any(pattern.fullmatch(text) for pattern in (_ISO, _YEAR_FIRST, _OTHER_DATE))
    return spelt and not text.isdecimal()


def as_times(index: Any) -> Any:
    """Return a pandas index that sorts chronologically, with one entry per label of `index`.

    Dates, periods, timedeltas, intervals of time and unambiguous dates written as text all count.
    Return None unless the labels are certainly times.
    """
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
        # Parsing can fail, because 30 February exists in some calendars.
        with suppress(ValueError):
            return pd.to_datetime(texts, format="ISO8601", utc=True)
    if all(_ISO.fullmatch(text) or _YEAR_FIRST.fullmatch(text) for text in texts):
        return pd.Index([" ".join(n.zfill(12) for n in re.findall(r"\d+", t)) for t in texts])
    return _parse_unambiguous_dates(texts) if all(map(_OTHER_DATE.fullmatch, texts)) else None


def _parse_unambiguous_dates(texts: list[str]) -> Any:
    """Parse dates that share one non-ISO format into a DatetimeIndex in UTC.

    Return None if they cannot be parsed, or if reading the day first and reading the month first
    both succeed but disagree.
    """
    import pandas as pd

    readings = []
    for dayfirst in (True, False):
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            spelling = pd.tseries.api.guess_datetime_format(texts[0], dayfirst=dayfirst)
            if spelling and not re.match(r"%Y.%d", spelling):
                readings.append(pd.to_datetime(texts, format=spelling, utc=True))
    return readings[0] if readings and readings[0].equals(readings[-1]) else None


def as_numbers(index: Any) -> Any:
    """Return the labels of a pandas index as numbers, parsing text, or None if any is not one."""
    import pandas as pd

    numbers = pd.Index(pd.to_numeric(texts_of(index) or index.tolist(), errors="coerce"))
    return None if numbers.hasnans else numbers


def holds_dates(index: Any) -> bool:
    """Return whether the labels of a pandas index are dates, rather than durations or non-times."""
    times = as_times(index)
    return times is not None and not times.inferred_type.startswith("timedelta")


def chronological(index: Any, name: Hashable, strict: bool = True) -> Any:
    """Return the indexer that puts the labels of `index` in chronological order.

    Times and ordered categories are sorted. The indexer is a permutation, or ``slice(None)`` if the
    labels keep their order. If `strict`, warn when other labels seem to be out of order. `name` is
    what that warning calls the labels.
    """
    if (times := as_times(index)) is not None:
        in_order = times.is_monotonic_increasing
        return slice(None) if in_order else np.argsort(np.asarray(times), kind="stable")
    if index is None:
        return slice(None)
    if index.dtype.name == "category" and index.ordered:
        return np.argsort(index.codes, kind="stable")
    if strict:
        _warn_if_order_uncertain(index, name)
    return slice(None)


def _warn_if_order_uncertain(index: Any, name: Hashable) -> None:
    """Warn if the labels of time steps, which will be used unsorted, may not be in order of time.

    The warning is given for a MultiIndex whose first level holds unordered times, for dates as
    ambiguous text, and, unless `name` is None, for numbers that are not monotonic.
    """
    # Each row is a time step, and only the order of the first level can be checked.
    if index.nlevels > 1:
        first = index.get_level_values(0)
        times = first if str(first.name).casefold() == "year" else as_times(first)
        if times is not None and not _is_monotonic(times):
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
        and not _is_monotonic(numbers)
    ):
        warn_mismatch(
            f"The labels of {name!r} are numbers out of order, but lags are counted by position. "
            "If they are times, sort by them, with sortby or sort_index, or convert them to dates."
        )


def _is_monotonic(index: Any) -> bool:
    """Return whether a pandas index is sorted, in either increasing or decreasing order."""
    return bool(index.is_monotonic_increasing or index.is_monotonic_decreasing)

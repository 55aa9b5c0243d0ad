"""Warn when DataArrays disagree in coordinates that alignment does not match.

Alignment matches only the indexes of dimensions. This module compares scalar coordinates and other
non-index coordinates, to catch mistakes such as scoring one pressure level against another.

Some coordinates are expected to differ. For example, a forecast's start time and lead time differ
from those of an analysis. These coordinates are recognised by the names that GRIB, the CF
conventions and the usual archives give them.
"""

import re
from collections.abc import Hashable, Iterator
from functools import partial
from typing import Any

import numpy as np

from kernscore._inputs.align.input import Input, Role
from kernscore._inputs.containers.calendars import calendar_of
from kernscore._inputs.containers.unit_parsing import differ, ratio, unit_text
from kernscore._stored import stable_name
from kernscore._typing import Array
from kernscore.errors import warn_mismatch

# Names of coordinates that hold a forecast's lead time.
_GRIB_LEADS = {"step", "forecast_period"}
_LEADS = _GRIB_LEADS | {"lead", "lead_time", "leadtime", "prediction_timedelta", "horizon", "fhr"}
# Names of coordinates that hold a forecast's start time.
_STARTS = {
    *("forecast_reference_time", "reference_time", "reftime", "base_time", "issue_time", "start"),
    *("init", "init_time", "initial_time", "initialization_time", "initialisation_time"),
}
# Names of coordinates that say where the numbers came from, and not what they describe.
_MODELS = {"model", "model_name", "model_id", "source", "source_id", "institution_id", "system"}
_SOURCES = _MODELS | {
    *("number", "member", "member_id", "realization", "realisation", "ens", "ensemble", "draw"),
    *("ensemble_member", "variant_label", "chain", "sample", "quantile", "percentile", "expver"),
    *("experiment", "experiment_id", "centre", "center", "dataset", "run", "method", "version"),
    *("forecast", "spatial_ref", "crs"),
}
# Names of coordinates that say what is being forecast, where and when. Two rival forecasts must
# agree in these. They may differ in any other scalar coordinate, which is often what is being
# compared.
_PLACES = {
    *("level", "lev", "plev", "pressure", "isobaricinhpa", "height", "heightaboveground", "depth"),
    *("lat", "latitude", "lon", "longitude", "station", "station_id", "site", "location"),
    *("region", "variable", "time", "valid_time", "date"),
}
_FORECASTS = (Role.ENSEMBLE, Role.DISTRIBUTION, Role.POINT)


def coordinate_checks(a: Input, b: Input) -> Iterator[tuple[Hashable, "partial[bool]"]]:
    """Yield (coordinate name, check) for each coordinate on which two inputs should agree.

    `a` is the observations or a forecast, and `b` is any other input. Calling a check warns of a
    disagreement, and returns whether there is one.
    """
    for name in a.coords:
        if name in b.coords and _is_unmatched(name, a, b) and not _may_differ(name, a, b):
            yield (
                name,
                partial(
                    _warn_if_different,
                    a.coords[name],
                    b.coords[name],
                    name,
                    _disagreement_message(name, a, b),
                ),
            )
    for dim in a.labels.keys() & b.labels.keys() & a.coords.keys() & b.coords.keys():
        units = [unit_text(item.coords[dim].attrs.get("units")) for item in (a, b)]
        yield dim, partial(_warn_if_units_differ, dim, a.name, units[0], b.name, units[1])
    for obs, forecast in ((a, b), (b, a)):
        if (
            obs.role is Role.OBS
            and forecast.role in _FORECASTS
            and _paired_with_start_times(obs, forecast)
        ):
            message = (
                f"The time of {obs.name} is not the valid_time of {forecast.name}, whose own time "
                'is its start. Use at_valid_time(obs, forecast, init="time", lead="step").'
            )
            times = obs.coords["time"], forecast.coords["valid_time"]
            yield "valid_time", partial(_warn_if_different, *times, "valid_time", message)


def _warn_if_units_differ(
    dim: Hashable, a: str, ours: str | None, b: str, theirs: str | None
) -> bool:
    """Warn if the labels along `dim` have different units in two inputs, and return whether so.

    `a` and `b` are the inputs' names, and `ours` and `theirs` are their units, or None if unknown.
    Units such as "days since 2000-01-01" also differ if their reference dates do.
    """
    if ours is None or theirs is None:
        return False
    (u, _, first), (v, _, second) = (text.partition(" since ") for text in (ours, theirs))
    starts = {
        tuple(np.trim_zeros([*map(int, re.findall(r"\d+", t))], "b")) for t in (first, second)
    }
    if different := differ(u, v) or len(starts) > 1:
        warn_mismatch(
            f"The labels along {dim!r} are in {ours!r} in {a} and in {theirs!r} in {b}, but are "
            "matched as the numbers that they are. Convert those of one, or decode the times."
        )
    return different


def _paired_with_start_times(obs: Input, forecast: Input) -> bool:
    """Return whether the observations' `time` is being paired with the forecast's start time.

    That is so if the forecast has both `time` and `valid_time`, while the observations have `time`
    but no `valid_time` and no dimension of lead times.
    """
    dated = "time" in obs.coords and "valid_time" not in obs.coords
    return dated and not _has_lead_dim(obs) and {"time", "valid_time"} <= forecast.coords.keys()


def _is_unmatched(name: Hashable, a: Input, b: Input) -> bool:
    """Return whether a coordinate of both inputs still needs comparing after alignment.

    It does not if it is an index in both, along the same dimensions, as it is then already matched.
    Coordinates along a member dimension are never compared.
    """
    if any(not set(item.coords[name].dims) <= set(item.dims) for item in (a, b)):
        return False
    matched = (
        name in item.labels or any(name in index.names for index in item.labels.values())
        for item in (a, b)
    )
    return not all(matched) or a.coords[name].dims != b.coords[name].dims


def _coordinate_aliases(name: Hashable, *inputs: Input) -> set[str]:
    """Return the names by which a coordinate's meaning can be recognised.

    These are its own name in lower case, its CF `standard_name`, "lead" if it holds timedeltas,
    and "forecast_reference_time" if it is a `time` that comes with a `valid_time`.
    """
    names = {str(name).casefold()}
    for item in (item for item in inputs if name in item.coords):
        names.add(str(item.coords[name].attrs.get("standard_name")))
        if item.coords[name].dtype.kind == "m":
            names.add("lead")
        if name == "time" and "valid_time" in item.coords:
            names.add("forecast_reference_time")
    return names


def _may_differ(name: Hashable, a: Input, b: Input) -> bool:
    """Return whether two inputs may disagree in the coordinate `name` without a warning.

    For example, model names may differ, and so may the lead times of a forecast and an analysis.
    `a` is the observations or a forecast, and `b` is any other input.
    """
    names = _coordinate_aliases(name, a, b)
    single = [item for item in (a, b) if item.coords[name].size == 1]
    # Whether a forecast or parameter has one value of the coordinate, where the other input has
    # many.
    repeated = len(single) == 1 and single[0].role is not Role.OBS
    rivals = a.role in _FORECASTS and b.role in _FORECASTS and a.side != b.side
    # If both have valid times, comparing those is enough, and starts and leads may differ.
    dated = "valid_time" in a.coords and "valid_time" in b.coords
    if names & _SOURCES:
        return b.role is not Role.FITTED or not names & _MODELS
    if names & _LEADS:
        grib = bool(names & _GRIB_LEADS)
        # Models fitted by the first release stored the analysis's step of 0.
        if b.role is Role.FITTED:
            return grib and _is_zero_lead(b.coords[name]).all()
        analysis = _is_analysis(a, b, name, grib) or _is_analysis(b, a, name, grib)
        return analysis or (not repeated and (grib or dated or rivals))
    dates = b.coords[name].dtype.kind in "MO" and not b.coords[name].chunks
    dates = dates and calendar_of(b.coords[name].to_numpy()) is not None
    if not b.is_operand and not b.coords[name].ndim and (dates or names & {"time", "year"}):
        return True  # Thresholds and fitted models are normally made from the data of other dates.
    if names & _STARTS:
        return dated or not (
            repeated or any(i.role is Role.OBS and _has_lead_dim(i) for i in (a, b))
        )
    return rivals and len(single) == 2 and not names & _PLACES


def _is_analysis(item: Input, other: Input, name: Hashable, grib: bool) -> bool:
    """Return whether the lead time `name` of `item` is 0 because `item` is an analysis.

    Data derived from an analysis count too, but a forecast selected at lead 0 does not. `other` is
    the input that `item` is compared with, and `grib` says whether the lead has a GRIB name.
    """
    if not _is_zero_lead(item.coords[name]).all():
        return False
    if item.role not in _FORECASTS or (grib and item.role is Role.POINT):
        return True
    return (grib or item.role is Role.POINT) and not _is_zero_lead(other.coords[name]).any()


def _is_zero_lead(lead: Any) -> Any:
    """Return a mask of where a coordinate of lead times is 0.

    Return a single False if the coordinate is lazy, or holds neither numbers nor timedeltas.
    """
    known = not lead.chunks and lead.dtype.kind in "iufm"
    return ~lead.to_numpy().astype(bool) if known else np.False_


def _has_lead_dim(item: Input) -> bool:
    """Return whether an input has a dimension of lead times."""
    return any(_coordinate_aliases(dim, item) & _LEADS for dim in item.dims)


def _disagreement_message(name: Hashable, a: Input, b: Input) -> str:
    """Return the text of the warning that two inputs disagree in the coordinate `name`."""
    for one, whole in ((a, b), (b, a)):
        if not one.coords[name].ndim and whole.coords[name].size > 1 and name in whole.dims:
            return (
                f"{one.name} is for one {name!r}{_value(one.coords[name])}, but {whole.name} has "
                f"{whole.sizes[name]} along that dimension, and the one is set against them all. "
                f"Select the same in both; or, if that is meant, use drop_vars({name!r})."
            )
    return (
        f"The coordinate {name!r} of {a.name}{_value(a.coords[name])} disagrees with that of "
        f"{b.name}{_value(b.coords[name])}, so they may not be of the same thing. Select or sort "
        f"them so that they agree{', with at_valid_time' * (name == 'valid_time')}; or, if that is "
        f"meant, use drop_vars({name!r})."
    )


def _value(coordinate: Any) -> str:
    """Return " (value)" for a scalar coordinate in a message, or "" for an array or a lazy one."""
    return "" if coordinate.ndim or coordinate.chunks else f" ({coordinate.to_numpy()[()]})"


@stable_name("compare coordinates")
def _warn_if_different(u: Any, v: Any, name: Hashable, message: str) -> bool:
    """Warn with `message` if two coordinate variables disagree, and return whether they do."""
    if not u.size or not v.size:
        return False
    # Each variable must also be constant along the dimensions that the other lacks.
    u0, v0 = (x.isel({d: 0 for d in x.dims if d not in y.dims}) for x, y in ((u, v), (v, u)))
    pairs = [(x, y) for x, y in ((u0, v0), (u, u0), (v, v0)) if x.ndim > y.ndim or x is u0]
    if different := not all(_agree(x, y.set_dims(x.sizes), name) for x, y in pairs):
        warn_mismatch(message)
    return different


def _agree(u: Any, v: Any, name: Hashable) -> bool:
    """Return whether two coordinate variables of the same shape are equal, up to rounding.

    Numbers are converted to a common unit, longitudes are compared modulo 360, and times may
    differ by a second. Missing values equal each other.
    """
    x, y = u.to_numpy(), v.to_numpy()
    kinds = {x.dtype.kind, y.dtype.kind}
    if kinds <= set("biuf"):
        units = [unit_text(each.attrs.get("units")) for each in (u, v)]
        scale = ratio(*units) if all(units) and units[0] != units[1] else 1  # type: ignore[arg-type]
        x, y = x * np.float64(scale if scale and scale > 0 else 1), y.astype(np.float64)
        with np.errstate(invalid="ignore"):
            gaps = np.abs(x - y)
            if re.search(r"(?i)(^|_|x)lon", str(name)):
                gaps = np.abs((gaps + 180) % 360 - 180)
        close = (gaps <= _tolerance(x, y)) | (x == y)
    elif kinds in ({"M"}, {"m"}):
        close = np.abs(x - y) <= np.timedelta64(1, "s")
    elif kinds & {"M", "m"} and not kinds & set("OUS"):
        # A number cannot be compared with a timedelta, so two such leads are accepted.
        return "m" in kinds
    else:  # Strings, or dates of different types, are compared as text.
        x, y = (_as_text(each) for each in (x, y))
        close = x == y
    return bool((close | ((x != x) & (y != y))).all())


def _tolerance(x: Array, y: Array) -> float:
    """Return the absolute tolerance for comparing two arrays of coordinate values.

    It allows for the rounding of float32, or for GRIB's rounding to thousandths of a degree. It is
    0 if all the values are whole numbers.
    """
    both = np.concatenate([x[np.isfinite(x)], y[np.isfinite(y)]])
    size = np.abs(both).max(initial=0)
    return 0.0 if (both == np.rint(both)).all() else max(2.0**-23 * size, min(1e-3, 2e-4 * size))


def _as_text(values: Any) -> Any:
    """Return the values as a flat array of strings, so that different types can be compared.

    Bytes are decoded, whitespace is stripped, and a time of midnight is dropped from a date.
    """
    if values.dtype.kind == "M":
        values = values.astype("datetime64[s]")
    items = (
        x.decode(errors="replace") if isinstance(x, bytes) else str(x)
        for x in values.ravel().tolist()
    )
    return np.array([item.strip().removesuffix(" 00:00:00") for item in items])

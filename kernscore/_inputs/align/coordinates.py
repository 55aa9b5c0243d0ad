"""Compare the coordinates that matching does not: scalars, and others that are no index.

Some must differ, as a forecast's start and lead do from those of an analysis. They are known by
the names that GRIB, the CF conventions and the usual archives give them.
"""

import re
from collections.abc import Hashable, Iterator
from functools import partial
from typing import Any

import numpy as np

from kernscore._inputs.align.input import Input, Role
from kernscore._inputs.containers.calendars import calendar_of
from kernscore._inputs.containers.unit_parsing import differ, ratio, unit_text
from kernscore._typing import Array
from kernscore.errors import warn_mismatch

_GRIB_LEADS = {"step", "forecast_period"}
_LEADS = _GRIB_LEADS | {"lead", "lead_time", "leadtime", "prediction_timedelta", "horizon", "fhr"}
_STARTS = {
    *("forecast_reference_time", "reference_time", "reftime", "base_time", "issue_time", "start"),
    *("init", "init_time", "initial_time", "initialization_time", "initialisation_time"),
}
# These say where numbers came from, and not what they are of.
_MODELS = {"model", "model_name", "model_id", "source", "source_id", "institution_id", "system"}
_SOURCES = _MODELS | {
    *("number", "member", "member_id", "realization", "realisation", "ens", "ensemble", "draw"),
    *("ensemble_member", "variant_label", "chain", "sample", "quantile", "percentile", "expver"),
    *("experiment", "experiment_id", "centre", "center", "dataset", "run", "method", "version"),
    *("forecast", "spatial_ref", "crs"),
}
# Two forecasts may differ in any other scalar: that is often what is being compared.
_PLACES = {
    *("level", "lev", "plev", "pressure", "isobaricinhpa", "height", "heightaboveground", "depth"),
    *("lat", "latitude", "lon", "longitude", "station", "station_id", "site", "location"),
    *("region", "variable", "time", "valid_time", "date"),
}
_FORECASTS = (Role.ENSEMBLE, Role.DISTRIBUTION, Role.POINT)


def coordinate_checks(a: Input, b: Input) -> Iterator[tuple[Hashable, "partial[bool]"]]:
    """For each coordinate on which an operand and another input should agree, its check."""
    for name in a.coords:
        if name in b.coords and _is_unmatched(name, a, b) and not _may_differ(name, a, b):
            yield name, partial(_doubt, a.coords[name], b.coords[name], name, _message(name, a, b))
    for dim in a.labels.keys() & b.labels.keys() & a.coords.keys() & b.coords.keys():
        units = [unit_text(item.coords[dim].attrs.get("units")) for item in (a, b)]
        yield dim, partial(_doubt_units, dim, a.name, units[0], b.name, units[1])
    for obs, forecast in ((a, b), (b, a)):
        if obs.role is Role.OBS and forecast.role in _FORECASTS and _meets_starts(obs, forecast):
            message = (
                f"The time of {obs.name} is not the valid_time of {forecast.name}, whose own time "
                'is its start. Use at_valid_time(obs, forecast, init="time", lead="step").'
            )
            times = obs.coords["time"], forecast.coords["valid_time"]
            yield "valid_time", partial(_doubt, *times, "valid_time", message)


def _doubt_units(dim: Hashable, a: str, ours: str | None, b: str, theirs: str | None) -> bool:
    """Doubt equal labels that count in different units, or from different days."""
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


def _meets_starts(obs: Input, forecast: Input) -> bool:
    """Whether the times at which the observations were made stand beside a forecast's starts."""
    dated = "time" in obs.coords and "valid_time" not in obs.coords
    return dated and not _by_lead(obs) and {"time", "valid_time"} <= forecast.coords.keys()


def _is_unmatched(name: Hashable, a: Input, b: Input) -> bool:
    """Whether a coordinate has still to be compared. Those of the members never are."""
    if any(not set(item.coords[name].dims) <= set(item.dims) for item in (a, b)):
        return False
    matched = (
        name in item.labels or any(name in index.names for index in item.labels.values())
        for item in (a, b)
    )
    return not all(matched) or a.coords[name].dims != b.coords[name].dims


def _names(name: Hashable, *inputs: Input) -> set[str]:
    """What a coordinate is called, and what it says that it is."""
    names = {str(name).casefold()}
    for item in (item for item in inputs if name in item.coords):
        names.add(str(item.coords[name].attrs.get("standard_name")))
        if item.coords[name].dtype.kind == "m":
            names.add("lead")
        if name == "time" and "valid_time" in item.coords:
            names.add("forecast_reference_time")
    return names


def _may_differ(name: Hashable, a: Input, b: Input) -> bool:
    names = _names(name, a, b)
    single = [item for item in (a, b) if item.coords[name].size == 1]
    # One label of a forecast or parameter, set against a whole dimension.
    repeated = len(single) == 1 and single[0].role is not Role.OBS
    rivals = a.role in _FORECASTS and b.role in _FORECASTS and a.side != b.side
    dated = "valid_time" in a.coords and "valid_time" in b.coords  # which then speaks for them
    if names & _SOURCES:
        return b.role is not Role.FITTED or not names & _MODELS
    if names & _LEADS:
        grib = bool(names & _GRIB_LEADS)
        if b.role is Role.FITTED:  # the first release kept the step of the analysis in a model
            return grib and _zeros(b.coords[name]).all()
        analysis = _is_analysis(a, b, name, grib) or _is_analysis(b, a, name, grib)
        return analysis or (not repeated and (grib or dated or rivals))
    dates = b.coords[name].dtype.kind in "MO" and not b.coords[name].chunks
    dates = dates and calendar_of(b.coords[name].to_numpy()) is not None
    if not b.is_operand and not b.coords[name].ndim and (dates or names & {"time", "year"}):
        return True  # thresholds and models are made from other days
    if names & _STARTS:
        return dated or not (repeated or any(i.role is Role.OBS and _by_lead(i) for i in (a, b)))
    return rivals and len(single) == 2 and not names & _PLACES


def _is_analysis(item: Input, other: Input, name: Hashable, grib: bool) -> bool:
    """Whether a lead of 0 marks an analysis or something made of one, and not a chosen lead."""
    if not _zeros(item.coords[name]).all():
        return False
    if item.role not in _FORECASTS or (grib and item.role is Role.POINT):
        return True
    return (grib or item.role is Role.POINT) and not _zeros(other.coords[name]).any()


def _zeros(lead: Any) -> Any:
    known = not lead.chunks and lead.dtype.kind in "iufm"
    return ~lead.to_numpy().astype(bool) if known else np.False_


def _by_lead(item: Input) -> bool:
    return any(_names(dim, item) & _LEADS for dim in item.dims)


def _message(name: Hashable, a: Input, b: Input) -> str:
    for one, whole in ((a, b), (b, a)):
        if not one.coords[name].ndim and whole.coords[name].size > 1 and name in whole.dims:
            return (
                f"{one.name} is for one {name!r}{_shown(one.coords[name])}, but {whole.name} has "
                f"{whole.sizes[name]} along that dimension, and the one is set against them all. "
                f"Select the same in both; or, if that is meant, use drop_vars({name!r})."
            )
    return (
        f"The coordinate {name!r} of {a.name}{_shown(a.coords[name])} disagrees with that of "
        f"{b.name}{_shown(b.coords[name])}, so they may not be of the same thing. Select or sort "
        f"them so that they agree{', with at_valid_time' * (name == 'valid_time')}; or, if that is "
        f"meant, use drop_vars({name!r})."
    )


def _shown(coordinate: Any) -> str:
    return "" if coordinate.ndim or coordinate.chunks else f" ({coordinate.to_numpy()[()]})"


def _doubt(u: Any, v: Any, name: Hashable, message: str) -> bool:
    """Doubt two of xarray's variables unless they agree, and return whether they do not."""
    if not u.size or not v.size:
        return False
    # Each must be constant along the dimensions that the other lacks.
    u0, v0 = (x.isel({d: 0 for d in x.dims if d not in y.dims}) for x, y in ((u, v), (v, u)))
    pairs = [(x, y) for x, y in ((u0, v0), (u, u0), (v, v0)) if x.ndim > y.ndim or x is u0]
    if different := not all(_agree(x, y.set_dims(x.sizes), name) for x, y in pairs):
        warn_mismatch(message)
    return different


def _agree(u: Any, v: Any, name: Hashable) -> bool:
    """Whether two coordinates of one shape are equal, to rounding."""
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
        close = (gaps <= _rounding(x, y)) | (x == y)
    elif kinds in ({"M"}, {"m"}):
        close = np.abs(x - y) <= np.timedelta64(1, "s")
    elif kinds & {"M", "m"} and not kinds & set("OUS"):
        return "m" in kinds  # a lead as a number and as a span cannot be compared
    else:  # names, or dates of several kinds
        x, y = (_as_text(each) for each in (x, y))
        close = x == y
    return bool((close | ((x != x) & (y != y))).all())


def _rounding(x: Array, y: Array) -> float:
    """That of float32, or of GRIB's thousandths of a degree. Whole numbers have none."""
    both = np.concatenate([x[np.isfinite(x)], y[np.isfinite(y)]])
    size = np.abs(both).max(initial=0)
    return 0.0 if (both == np.rint(both)).all() else max(2.0**-23 * size, min(1e-3, 2e-4 * size))


def _as_text(values: Any) -> Any:
    if values.dtype.kind == "M":
        values = values.astype("datetime64[s]")
    items = (
        x.decode(errors="replace") if isinstance(x, bytes) else str(x)
        for x in values.ravel().tolist()
    )
    return np.array([item.strip().removesuffix(" 00:00:00") for item in items])

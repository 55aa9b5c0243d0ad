"""Pool each observation with its members, a block of cases at a time."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from kernscore.engine.labelled.by_name import variable_dims
from kernscore.engine.labelled.by_position import numbers
from kernscore.engine.labelled.matching import match_xarray, order
from kernscore.engine.layout import Axes, arrange, check_member_axis, rows_of
from kernscore.engine.request import Options
from kernscore.inputs.arrays import Array, RealArray
from kernscore.inputs.kinds import is_dataset, is_lazy, is_pandas, is_xarray

_BLOCK_VALUES = 2**17
_NEEDS_PRERANK = 'Vectors are ranked through a prerank, such as prerank="multivariate".'


def pooled_blocks(
    obs: Any, forecast: Any, vectors: bool, options: Options
) -> tuple[int, Iterator[Array]]:
    """Return M, and blocks of points (n, M + 1, d), in which the observation comes first."""
    if hasattr(type(forecast), "cdf"):
        raise TypeError("forecast is a distribution, which has no members. Pass its quantiles.")
    has_components = options.variable_axis not in (..., None) or variable_dims(options.variable_dim)
    if has_components and not vectors:
        raise ValueError(f"variable_axis and variable_dim are for vectors. {_NEEDS_PRERANK}")
    named = is_xarray(obs) or is_xarray(forecast)
    outcome, members = (_by_name if named else _by_position)(obs, forecast, vectors, options)

    cases = np.broadcast_shapes(outcome.shape[:-2], members.shape[:-2])
    readers = [rows_of(array, cases, 2) for array in (outcome, members)]
    total, step = math.prod(cases), max(1, _BLOCK_VALUES // math.prod(members.shape[-2:]))
    runs = (slice(start, min(start + step, total)) for start in range(0, total, step))
    blocks = (np.concatenate([read(run) for read in readers], 1, dtype=np.float64) for run in runs)
    return members.shape[-2], blocks


def _by_position(
    obs: Any, forecast: Any, vectors: bool, options: Options
) -> tuple[RealArray, RealArray]:
    if options.member_dim is not ... or options.variable_dim is not ...:
        raise TypeError("member_dim and variable_dim are for xarray input. Use the axis arguments.")
    y, x = _computed(obs, "obs"), _computed(forecast, "forecast")
    check_member_axis(y, x)
    axes = Axes.of(x.shape, options.member_axis, options.variable_axis, scalar=not vectors)
    if is_pandas(obs) and is_pandas(forecast):  # a Series and a DataFrame, by their shapes
        y = y[order(obs.index, "obs", forecast.axes[axes.member + 1], "forecast")]
    try:
        return arrange(y, x, axes)
    except ValueError:
        if vectors or x.shape[:-2] + x.shape[-1:] != y.shape:
            raise
        raise ValueError(
            f"obs has shape {y.shape} and forecast has shape {x.shape}. {_NEEDS_PRERANK} "
            "To rank each component as a case, pass member_axis=-2."
        ) from None


def _by_name(
    obs: Any, forecast: Any, vectors: bool, options: Options
) -> tuple[RealArray, RealArray]:
    import xarray as xr

    if is_dataset(obs) or is_dataset(forecast):
        raise TypeError('A Dataset has several histograms. Pass one variable, as data["rain"].')
    if options.member_axis is not ... or options.variable_axis not in (..., None):
        raise TypeError("xarray input has named dimensions. Use member_dim and variable_dim.")
    obs, forecast = match_xarray({"obs": obs, "forecast": forecast})
    member = "member" if options.member_dim is ... else options.member_dim
    if member in obs.dims or member not in forecast.dims:
        raise ValueError(
            f"obs has the dimensions {obs.dims} and forecast has {forecast.dims}, but forecast "
            f"alone must have the member dimension {member!r}. Name it with member_dim."
        )
    variables = variable_dims(options.variable_dim)
    shared = [dim for dim in obs.dims if dim in forecast.dims]
    if not set(variables) <= set(shared) or (vectors and options.variable_dim is ...):
        raise ValueError(f"Say with variable_dim which of {shared} hold the components.")

    obs, forecast = xr.broadcast(obs, forecast, exclude=[member])
    cases = [dim for dim in obs.dims if dim not in variables]
    y = _computed(obs.transpose(*cases, *variables).data, "obs")
    x = _computed(forecast.transpose(*cases, member, *variables).data, "forecast")
    shape, dim = y.shape[: len(cases)], math.prod(y.shape[len(cases) :])
    return arrange(
        y.reshape(*shape, dim), x.reshape(*shape, forecast.sizes[member], dim), Axes(-2, -1)
    )


def _computed(value: Any, name: str) -> RealArray:
    return numbers(value.compute() if is_lazy(value) else value, name)

"""Pool each observation with its members, a block of cases at a time."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from kernscore.engine.arrays import Array, as_float
from kernscore.engine.extras import is_instance
from kernscore.verification.labels import match_xarray, order


def pooled_blocks(
    obs: Any,
    forecast: Any,
    vectors: bool,
    member_axis: int | None,
    variable_axis: int | None,
    member_dim: str,
    variable_dim: Any,
) -> tuple[int, Iterator[Array]]:
    """Return M, and blocks of points (n, M + 1, d) with the observation first."""
    if hasattr(forecast, "cdf"):
        raise TypeError("forecast is a distribution, which has no members. Pass its quantiles.")
    if is_instance(forecast, "xarray", "DataArray"):
        import xarray as xr

        obs, forecast = match_xarray({"obs": obs, "forecast": forecast})
        obs, forecast = xr.broadcast(obs, forecast, exclude=[member_dim])
        last = [variable_dim] if variable_dim else []
        obs, forecast = obs.transpose(..., *last), forecast.transpose(..., member_dim, *last)
    elif is_instance(obs, "pandas", "Series") and is_instance(forecast, "pandas", "DataFrame"):
        forecast = forecast.iloc[order(forecast.index, "forecast", obs.index, "obs")]
    y, x = as_float(obs, "obs"), as_float(forecast, "forecast")
    problem = ValueError(
        f"obs {y.shape} and forecast {x.shape} do not fit. Vectors need a prerank."
    )
    if x.ndim <= y.ndim:
        raise problem
    y = y.reshape((1,) * (x.ndim - 1 - y.ndim) + y.shape)
    vectors = vectors and variable_axis is not None
    member_axis = (-2 if vectors else -1) if member_axis is None else member_axis
    y = np.expand_dims(y, member_axis)
    if vectors:
        y, x = (np.moveaxis(z, (member_axis, variable_axis or 0), (-2, -1)) for z in (y, x))
    else:
        y, x = (np.moveaxis(z, member_axis, -1)[..., None] for z in (y, x))
    if not x.shape[-2]:
        raise ValueError("forecast has no members.")
    try:
        shape = np.broadcast_shapes(y.shape[:-2], x.shape[:-2])
    except ValueError:
        raise problem from None
    y, x = (np.broadcast_to(z, shape + z.shape[-2:]).reshape(-1, *z.shape[-2:]) for z in (y, x))
    step = max(1, 2**17 // math.prod(x.shape[1:]))
    blocks = (np.hstack([y[i : i + step], x[i : i + step]]) for i in range(0, len(x), step))
    return x.shape[1], blocks

"""Read an ensemble, and compute the predictors of EMOS: its mean and standard deviation."""

from typing import Any

import numpy as np

from kernscore._forecast_base.protocol import ForecastKeywords
from kernscore._inputs.align.aligned_array import AlignedArray
from kernscore._inputs.align.input import Input, LabelSource, Role, read
from kernscore._typing import Array
from kernscore.forecasts._recognise import open_members


def read_ensemble(
    forecast: Any, name: str, member_axis: Any, member_dim: Any, purpose: str
) -> Input:
    """Return an unweighted ensemble forecast as an `Input` that records where its members are.

    An `Ensemble` that states its own member axis or dimension keeps it. Otherwise `member_dim`
    applies to xarray data, and `member_axis` to the rest. Raise TypeError if the forecast has no
    members. `name` (the argument) and `purpose` (such as "EMOS") are used in error messages.
    """
    (item,) = map(
        read, open_members(forecast, ForecastKeywords(name), purpose, weighted=False).inputs
    )
    if item.role is not Role.ENSEMBLE:
        raise TypeError(f"{name} is a Point, but {purpose} needs members. Pass an ensemble.")
    if item.member_axis is not ... or item.member_dim is not ...:
        return item
    if item.source is LabelSource.XARRAY:
        return item._replace(member_dim=member_dim)
    return item._replace(member_axis=member_axis)


def predictors(ensemble: AlignedArray, nan_policy: str) -> tuple[Array, Array]:
    """Return the mean and the sample standard deviation (ddof=1) of each case's members.

    Both have the shape of the cases. A missing member makes both NaN, unless `nan_policy` is "omit"
    and two members remain. Raise ValueError for a one-member ensemble or invalid rainfall amounts.
    """
    members = ensemble.whole()[..., 0]
    if members.shape[-1] < 2:
        raise ValueError(
            "forecast has one member, but a standard deviation needs two. Pass an ensemble, and "
            "check member_axis."
        )
    check_amounts(members, "forecast", nan_policy)

    used = ~np.isnan(members) if nan_policy == "omit" else np.broadcast_to(True, members.shape)
    count = used.sum(axis=-1, keepdims=True)
    count = np.where(count < 2, np.nan, count)
    # Subtract the largest member, so that equal members have a spread of exactly 0. Divide by it
    # too, so that the squares cannot overflow.
    top = np.fmax.reduce(members, axis=-1, keepdims=True)
    gaps = np.where(used, members - top, 0) / np.where(top > 0, top, 1)
    centre = gaps.sum(axis=-1, keepdims=True) / count
    gaps -= centre
    variance = np.square(gaps, out=gaps).sum(axis=-1, keepdims=True, where=used) / (count - 1)
    return (top * (1 + centre))[..., 0], (top * np.sqrt(variance))[..., 0]


def check_amounts(values: Array, name: str, nan_policy: str) -> None:
    """Raise ValueError if any amount of rain is negative or infinite.

    If `nan_policy` is "raise", NaN is refused too. `name` is the argument to name in the message.
    """
    if (bad := (values < 0) | np.isinf(values)).any():
        raise ValueError(
            f"{name} holds {bad.sum():,} negative or infinite value(s), such as "
            f"{values[bad][0]:g}, but rainfall is finite and ≥ 0. Set codes for missing values to "
            "NaN, and clip rounding errors at 0."
        )
    if nan_policy == "raise" and (missing := np.isnan(values).sum()):
        raise ValueError(
            f'{name} has {missing:,} missing value(s), and nan_policy is "raise". Fill them, or '
            'use "propagate" or "omit".'
        )

"""The predictors of EMOS: each ensemble's mean and standard deviation."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from kernscore.inputs.arrays import Array
from kernscore.inputs.kinds import is_data_array
from kernscore.postprocessing.labels import Labels, check_axis, require_dim, strip


def predictors(
    forecast: Any, member_axis: int, member_dim: Hashable, nan_policy: str
) -> tuple[Any, Any]:
    """Return the mean and the standard deviation (with m − 1), labelled as the forecast is."""
    if is_data_array(forecast):
        require_dim(forecast, "forecast", "member_dim", member_dim)
        member_axis = -1
    (members,), labels = strip({"forecast": forecast}, last=[member_dim])
    axis = check_axis(member_axis, "forecast", members.ndim)
    if labels.pandas:
        rest = [dim for at, dim in enumerate(labels.dims or ()) if at != axis % members.ndim]
        labels = labels.over(rest) if rest else Labels()
    else:
        labels = labels[:-1]
    members = np.moveaxis(members, axis, -1)
    if members.shape[-1] < 2:
        raise ValueError(
            f"forecast has {members.shape[-1]} member(s) along member_axis={member_axis}, but a "
            "standard deviation needs two. Pass an ensemble, and check member_axis."
        )
    check_amounts(members, "forecast", nan_policy)

    used = ~np.isnan(members) if nan_policy == "omit" else np.broadcast_to(True, members.shape)
    count = used.sum(axis=-1, keepdims=True)
    count = np.where(count < 2, np.nan, count)
    # Measured from the largest member, equal members have no spread at all, rather than rounding
    # error; and in its units, no square overflows.
    top = np.fmax.reduce(members, axis=-1, keepdims=True)
    gaps = np.where(used, members - top, 0) / np.where(top > 0, top, 1)
    centre = gaps.sum(axis=-1, keepdims=True) / count
    gaps -= centre
    variance = np.square(gaps, out=gaps).sum(axis=-1, keepdims=True, where=used) / (count - 1)
    return labels.on((top * (1 + centre))[..., 0]), labels.on((top * np.sqrt(variance))[..., 0])


def check_amounts(values: Array, name: str, nan_policy: str) -> None:
    """Raise unless every value is an amount of rain, or is missing and may be."""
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

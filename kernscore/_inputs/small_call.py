"""Recognise the commonest small call: bare float64 arrays in the default layout."""

from typing import Any

import numpy as np

from kernscore._typing import Array

_FLOAT = np.dtype(np.float64)
# With more values than this, the general route's layout in memory repays the cost of alignment.
_MOST_VALUES = 2**12


def small_bare_points(
    obs: Any, forecast: Any, scalar: bool
) -> tuple[Array, tuple[int, ...]] | None:
    """Return each case's members followed by its observation, (n, M + 1, d), and the cases' shape.

    Return None if the input is large, or is masked, labelled, broadcast or not in float64.
    """
    if type(forecast) is not np.ndarray or type(obs) not in (np.ndarray, float, np.float64):
        return None
    obs, at = np.asarray(obs), forecast.ndim - (1 if scalar else 2)
    if not (
        obs.dtype == forecast.dtype == _FLOAT and at >= 0 and 0 < forecast.size <= _MOST_VALUES
    ):
        return None
    cases, (members, *field) = forecast.shape[:at], forecast.shape[at:]
    if obs.shape != (*cases, *field):
        return None
    dim = 1 if scalar else field[0]
    points = np.concatenate([forecast.reshape(-1, members, dim), obs.reshape(-1, 1, dim)], axis=1)
    return points, cases

"""The commonest small call: bare floats in the default layout, which need no lining up."""

from typing import Any

import numpy as np

from kernscore._typing import Array

_FLOAT = np.dtype(np.float64)
# With more, blocks that are laid out for the forms repay the lining up.
_MOST_VALUES = 2**12


def plain_points(obs: Any, forecast: Any, scalar: bool) -> tuple[Array, tuple[int, ...]] | None:
    """The members and then the observation of each case, (n, M + 1, d), and the cases' shape.

    It is None unless all are finite, and nothing is masked, labelled, rounded or broadcast.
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
    return (points, cases) if np.count_nonzero(np.isfinite(points)) == points.size else None

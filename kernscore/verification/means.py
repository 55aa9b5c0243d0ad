"""The mean of a weighted series of scores, with a standard error that allows for dependence."""

import numbers
from typing import Any, NamedTuple

import numpy as np
import scipy

from kernscore.errors import check_choice
from kernscore.inputs.arrays import Array


class Estimate(NamedTuple):
    """A mean, whose error over its standard error is taken to follow Student's t."""

    mean: Array
    standard_error: Array
    df: Array

    def margin(self, level: float) -> Array:
        """Return the standard error times the quantile of Student's t at this level."""
        return self.standard_error * scipy.special.stdtrit(self.df, level)


def check_dependence(horizon: Any, variance: Any) -> None:
    """Raise unless the arguments that describe serial dependence are valid."""
    check_choice("variance", variance, ("bartlett", "acf"))
    if isinstance(horizon, bool) or not isinstance(horizon, numbers.Integral) or horizon < 1:
        raise ValueError(
            f"horizon={horizon!r} must be a whole number of time steps, at least 1. "
            "Use 1 if successive cases are independent."
        )


def check_length(steps: int, horizon: int) -> None:
    """Raise unless a series is longer than its horizon."""
    if steps <= horizon:
        raise ValueError(
            f"horizon={horizon} needs more than {horizon} time steps, but there are {steps}. "
            "Check which axis is time, or pass more cases or a shorter horizon."
        )


def check_confidence(level: Any) -> None:
    """Raise unless a confidence level is a probability."""
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise ValueError(f"confidence_level={level!r} must be between 0 and 1, such as 0.95.")


def estimate_mean(values: Array, weights: Array, horizon: int, variance: str) -> Estimate:
    """Average values (..., T, S) over T time steps of S cases each.

    The cases of one step may depend on each other in any way, and on those fewer than `horizon`
    steps away (Driscoll and Kraay, 1998). A case of zero weight is a gap: its value is ignored,
    and it keeps its place in time. With no case the mean is NaN, and with too few, its error.
    """
    cases = (-2, -1)
    values = np.where(weights > 0, values, 0.0)
    # 0/0 and inf − inf are how an empty or infinite series comes to be NaN.
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = weights / weights.max(axis=cases, keepdims=True, initial=0)
        shares /= shares.sum(axis=cases, keepdims=True)
        mean = (shares * values).sum(axis=cases, keepdims=True)
        # A second pass removes the first one's rounding, so a constant series has no variance.
        mean += np.nan_to_num((shares * (values - mean)).sum(axis=cases, keepdims=True))
        residuals = (shares * (values - mean)).sum(axis=-1)

        steps = _effective_steps(shares.sum(axis=-1))
        steps = np.where(steps > horizon, steps, np.nan)
        # Harvey, Leybourne and Newbold's factor, (n + 1 − 2h + h(h − 1)/n)/n, factorised.
        correction = (steps - horizon) * (steps - horizon + 1) / steps**2
        error = _long_run_deviation(residuals, horizon, variance, steps) / np.sqrt(correction)
    mean = np.where((weights > 0).any(axis=cases), mean[..., 0, 0], np.nan)
    return Estimate(mean, error, steps - 1)


def _effective_steps(shares: Array) -> Array:
    """Kish's effective sample size, scaled so that equal shares give their count exactly."""
    relative = shares / shares.max(axis=-1, keepdims=True, initial=0)
    return relative.sum(axis=-1) ** 2 / (relative**2).sum(axis=-1)


def _long_run_deviation(residuals: Array, horizon: int, variance: str, steps: Array) -> Array:
    """The standard deviation of the sum of the residuals, from their autocovariances."""
    # Scores that weight a far tail can be so small that their squares underflow.
    scale = np.abs(residuals).max(axis=-1, initial=0)
    scaled = residuals / np.where(scale > 0, scale, 1.0)[..., None]
    total = np.vecdot(scaled, scaled)
    for lag in range(1, horizon):
        taper = 1 - lag / horizon if variance == "bartlett" else 1.0
        total = total + 2 * taper * np.vecdot(scaled[..., lag:], scaled[..., :-lag])
    invalid = (total <= 0) & (scale > 0) & (steps > horizon)
    if invalid.any():
        where = f" in {invalid.sum()} of {invalid.size} series" if invalid.size > 1 else ""
        raise ValueError(
            f"variance={variance!r} with horizon={horizon} gives a variance that is not positive"
            f"{where}, because successive cases are negatively correlated. "
            'Use variance="bartlett", which cannot be negative.'
        )
    return scale * np.sqrt(total)

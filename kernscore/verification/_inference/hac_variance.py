"""Estimate the weighted mean of a time series, with a standard error that allows for dependence.

The variance estimators are heteroskedasticity and autocorrelation consistent (HAC). They use
either the autocovariances up to a given horizon, or projections on low-frequency cosines.
"""

import numbers
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import scipy

from kernscore._typing import Array, Mask
from kernscore.errors import check_choice

Horizon: TypeAlias = int | Literal["auto"]

# An autocorrelation below this hardly changes a standard error, so it causes no warning.
_SLIGHT = 0.05


class MeanEstimate(NamedTuple):
    """The estimated means of G series, with their standard errors. Each field has shape (G,).

    The error of a mean, divided by its standard error, is taken to follow Student's t distribution
    with `df` degrees of freedom.
    """

    mean: Array
    standard_error: Array
    df: Array
    #: Where the "acf" estimate of the variance was not positive, so that the standard error is NaN.
    negative: Mask

    def margin(self, level: float) -> Array:
        """Return the standard error times the quantile of Student's t at this level."""
        return self.standard_error * scipy.special.stdtrit(self.df, level)


@dataclass(frozen=True)
class Dependence:
    """The serial dependence that standard errors allow for: the `horizon` and `variance` options.

    Time steps that are `horizon` or more apart are taken to be uncorrelated.
    """

    horizon: Horizon = 1
    variance: str = "bartlett"

    def __post_init__(self) -> None:
        """Raise ValueError if `horizon` or `variance` is invalid, or if the two conflict."""
        check_choice("variance", self.variance, ("bartlett", "acf"))
        given: Any = self.horizon
        whole = isinstance(given, numbers.Integral) and not isinstance(given, bool)
        if not (self.is_auto or (whole and given >= 1)):
            raise ValueError(
                f'horizon={given!r} must be "auto", or a whole number of time steps, at least 1. '
                "Use 1 if successive cases are independent."
            )
        if self.is_auto and self.variance != "bartlett":
            raise ValueError(
                f'variance={self.variance!r} is for a number of steps, and horizon="auto" has an '
                "estimator of its own. Leave out one or the other."
            )

    @property
    def is_auto(self) -> bool:
        """Whether the horizon is "auto", so that the dependence is estimated from the data."""
        return isinstance(self.horizon, str) and self.horizon == "auto"

    @property
    def lags(self) -> int:
        """The horizon as an integer, or 1 for "auto". A series needs more time steps than this."""
        return 1 if self.is_auto else int(self.horizon)

    def __str__(self) -> str:
        """Return the assumption in words, to complete a sentence that starts "The cases"."""
        if self.is_auto:
            return "are allowed to depend on earlier ones (cosine estimator)"
        if self.horizon == 1:
            return "are taken as independent"
        return f"are taken as uncorrelated from lag {self.horizon} on ({self.variance})"

    def check_length(self, steps: int) -> None:
        """Raise ValueError unless a series of `steps` time steps is longer than the horizon."""
        if steps <= self.lags:
            raise ValueError(
                f"horizon={self.horizon!r} needs more than {self.lags} time steps, but there are "
                f"{steps}. Check which axis is time, or pass more cases or a shorter horizon."
            )

    def check_variances(self, negative: Mask) -> None:
        """Raise ValueError if the mask flags any series whose variance was not positive."""
        if negative.any():
            where = f" in {negative.sum()} of {negative.size} series" if negative.size > 1 else ""
            raise ValueError(
                f"variance={self.variance!r} with horizon={self.horizon} gives a variance that is "
                f"not positive{where}, because successive cases are negatively correlated. "
                'Use variance="bartlett", which cannot be negative.'
            )


def check_confidence(level: Any, name: str = "confidence_level", usual: float = 0.95) -> None:
    """Raise ValueError unless `level` is a number strictly between 0 and 1.

    The message calls the argument `name`, and suggests the value `usual`.
    """
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise ValueError(f"{name}={level!r} must be between 0 and 1, such as {usual}.")


class Averager:
    """Estimates weighted means over T time steps, and their standard errors, in G groups.

    The weights have shape (G, T). A step of zero weight is a gap, and its value must be finite.
    A group with no steps has a mean of NaN, and one with too few has a standard error of NaN.
    """

    def __init__(self, weights: Array, dependence: Dependence) -> None:
        """Normalise the weights, (G, T), and compute each group's degrees of freedom."""
        self._dependence = dependence
        with np.errstate(invalid="ignore"):
            relative = weights / weights.max(axis=1, keepdims=True, initial=0)
            total = relative.sum(axis=1)
            self._shares = relative / total[:, None]
            # This is Kish's effective sample size. For equal weights it is the number of steps.
            steps = total**2 / np.vecdot(relative, relative)
        self._steps = np.where(steps > dependence.lags, steps, np.nan)
        self._empty = ~(total > 0)
        # The rule of Lazarus, Lewis, Stock and Watson (2018) for the number of cosines.
        cosines = np.maximum(1, np.floor(0.4 * self._steps ** (2 / 3) + 1e-9))
        self.df = cosines if dependence.is_auto else self._steps - 1

    def __call__(self, values: Array) -> MeanEstimate:
        """Return the weighted mean over time of `values`, (G, T), with its standard error."""
        mean, residuals, scale = self._centred(values)
        with np.errstate(invalid="ignore"):
            variance = (self._by_cosines if self._dependence.is_auto else self._by_lags)(residuals)
            negative = (variance <= 0) & (scale > 0) & (self._dependence.variance == "acf")
            error = np.where(negative, np.nan, scale * np.sqrt(np.maximum(variance, 0)))
        return MeanEstimate(mean, error, self.df, negative)

    def excess(self, values: Array) -> Array:
        """Return a z-score, (G,), for positive autocorrelation of `values`, (G, T), at the horizon.

        The sum of the lagged products is standardised by their own squares, so that a few large
        values among many zeros are not evidence. Bartlett's formula allows for the shorter lags.
        The result is 0 where the autocorrelation is negative or too slight to matter.
        """
        residuals, lags = self._centred(values)[1], self._dependence.lags
        products = residuals[:, lags:] * residuals[:, :-lags]
        total, size = products.sum(axis=1), np.vecdot(residuals, residuals)
        with np.errstate(invalid="ignore", divide="ignore"):
            shorter = sum((_lagged(residuals, lag) / size) ** 2 for lag in range(1, lags))
            deviate = total / np.sqrt(np.vecdot(products, products) * (1 + 2 * shorter))
        return np.where(total > _SLIGHT * size, deviate, 0.0)

    def _centred(self, values: Array) -> tuple[Array, Array, Array]:
        """Return the weighted mean of `values`, (G, T), the scaled residuals, and their scale.

        The mean and the scale have shape (G,). The residuals, (G, T), are the weighted deviations
        from the mean, divided by the scale, which is the largest of their absolute values.
        """
        shares = self._shares
        # An infinite score gives ∞ − ∞, and hence a standard error of NaN, as intended.
        with np.errstate(invalid="ignore"):
            mean = (shares * values).sum(axis=1, keepdims=True)
            # A second pass corrects the rounding of the first, so a constant series has no
            # variance.
            mean += np.nan_to_num((shares * (values - mean)).sum(axis=1, keepdims=True))
            residuals = shares * (values - mean)
            # Scores that weight a far tail can be so small that their squares underflow.
            scale = np.abs(residuals).max(axis=1, initial=0)
            residuals /= np.where(scale > 0, scale, 1.0)[:, None]
        return np.where(self._empty, np.nan, mean[:, 0]), residuals, scale

    def _by_lags(self, residuals: Array) -> Array:
        """Estimate the variance, (G,), of the sum of `residuals`, (G, T), from autocovariances.

        Lags below the horizon are used, and a small-sample correction is applied.
        """
        horizon, steps = self._dependence.lags, self._steps
        total = np.vecdot(residuals, residuals)
        for lag in range(1, min(horizon, residuals.shape[1])):
            taper = 1 - lag / horizon if self._dependence.variance == "bartlett" else 1.0
            total = total + 2 * taper * _lagged(residuals, lag)
        # The divisor is the small-sample factor of Harvey, Leybourne and Newbold, (n + 1 − 2h + h(h
        # − 1)/n)/n, in factorised form.
        return total / ((steps - horizon) * (steps - horizon + 1) / steps**2)

    def _by_cosines(self, residuals: Array) -> Array:
        """Estimate the variance, (G,), of the sum of `residuals`, (G, T), by a cosine transform.

        The estimate is the mean square of the projections on the `df` cosines of lowest frequency.
        Steps of zero weight are dropped, so the steps on either side count as neighbours.
        """
        variance, counted = np.full(len(residuals), np.nan), self._shares > 0
        lengths = np.where(np.isnan(self.df), 0, counted.sum(axis=1))
        for length in np.unique(lengths[lengths > 0]):
            rows = lengths == length
            own, shares = (
                a[rows][counted[rows]].reshape(-1, length) for a in (residuals, self._shares)
            )
            cosines = self.df[rows]
            most = np.arange(1, int(cosines.max()) + 1)
            squares = scipy.fft.dct(_equalise_steps(own, shares))[:, most] ** 2 / 2
            variance[rows] = (squares * (most <= cosines[:, None])).sum(axis=1) / cosines
        return variance


def _lagged(residuals: Array, lag: int) -> Array:
    """Return the sum over time of products of residuals `lag` steps apart: (G, T) gives (G,)."""
    return np.vecdot(residuals[:, lag:], residuals[:, :-lag])


def _equalise_steps(residuals: Array, shares: Array) -> Array:
    """Redistribute `residuals`, (G, T), over T steps of equal weight, in place, and return them.

    `shares` holds the weights of the steps, and a step with twice the weight counts as twice as
    long. Otherwise, if most of the weight lay in a short stretch, the low-frequency cosines would
    be almost constant there and would underestimate the variance.
    """
    length = shares.shape[1]
    for row in np.flatnonzero(np.ptp(shares, axis=1) > 1e-9 / length):
        clock, sums = (np.cumulative_sum(a[row], include_initial=True) for a in (shares, residuals))
        residuals[row] = np.diff(np.interp(np.linspace(0, clock[-1], length + 1), clock, sums))
    return residuals

"""The mean of a weighted series of scores, with a standard error that allows for dependence."""

import numbers
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import scipy

from kernscore._typing import Array, Mask
from kernscore.errors import check_choice

Horizon: TypeAlias = int | Literal["auto"]

# An autocorrelation below this changes a standard error too little to speak of.
_SLIGHT = 0.05


class MeanEstimate(NamedTuple):
    """A mean, whose error over its standard error is taken to follow Student's t."""

    mean: Array
    standard_error: Array
    df: Array
    #: Where the variance came out as no more than 0, so that the error is NaN.
    negative: Mask

    def margin(self, level: float) -> Array:
        """Return the standard error times the quantile of Student's t at this level."""
        return self.standard_error * scipy.special.stdtrit(self.df, level)


@dataclass(frozen=True)
class Dependence:
    """How far apart in time two cases may be, and still be correlated."""

    horizon: Horizon = 1
    variance: str = "bartlett"

    def __post_init__(self) -> None:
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
        """Whether the data are to say."""
        return isinstance(self.horizon, str) and self.horizon == "auto"

    @property
    def lags(self) -> int:
        """The number of steps that a series must exceed."""
        return 1 if self.is_auto else int(self.horizon)

    def __str__(self) -> str:
        if self.is_auto:
            return "are allowed to depend on earlier ones (cosine estimator)"
        if self.horizon == 1:
            return "are taken as independent"
        return f"are taken as uncorrelated from lag {self.horizon} on ({self.variance})"

    def check_length(self, steps: int) -> None:
        """Raise unless a series is longer than its horizon."""
        if steps <= self.lags:
            raise ValueError(
                f"horizon={self.horizon!r} needs more than {self.lags} time steps, but there are "
                f"{steps}. Check which axis is time, or pass more cases or a shorter horizon."
            )

    def check_variances(self, negative: Mask) -> None:
        """Raise if any is not positive."""
        if negative.any():
            where = f" in {negative.sum()} of {negative.size} series" if negative.size > 1 else ""
            raise ValueError(
                f"variance={self.variance!r} with horizon={self.horizon} gives a variance that is "
                f"not positive{where}, because successive cases are negatively correlated. "
                'Use variance="bartlett", which cannot be negative.'
            )


def check_confidence(level: Any, name: str = "confidence_level", usual: float = 0.95) -> None:
    """Raise unless a level is a probability."""
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise ValueError(f"{name}={level!r} must be between 0 and 1, such as {usual}.")


class Averager:
    """Takes means over T time steps, in each of G groups, whose weights are (G, T).

    A step of zero weight is a gap, and its value must be finite. With no step the mean is NaN, and
    with too few, its error.
    """

    def __init__(self, weights: Array, dependence: Dependence) -> None:
        self._dependence = dependence
        with np.errstate(invalid="ignore"):
            relative = weights / weights.max(axis=1, keepdims=True, initial=0)
            total = relative.sum(axis=1)
            self._shares = relative / total[:, None]
            # Kish's effective number, which for equal weights is exactly their count.
            steps = total**2 / np.vecdot(relative, relative)
        self._steps = np.where(steps > dependence.lags, steps, np.nan)
        self._empty = ~(total > 0)
        # The rule of Lazarus, Lewis, Stock and Watson (2018) for the number of cosines.
        cosines = np.maximum(1, np.floor(0.4 * self._steps ** (2 / 3) + 1e-9))
        self.df = cosines if dependence.is_auto else self._steps - 1

    def __call__(self, values: Array) -> MeanEstimate:
        """The mean of values (G, T), and its standard error."""
        mean, residuals, scale = self._centred(values)
        with np.errstate(invalid="ignore"):
            variance = (self._by_cosines if self._dependence.is_auto else self._by_lags)(residuals)
            negative = (variance <= 0) & (scale > 0) & (self._dependence.variance == "acf")
            error = np.where(negative, np.nan, scale * np.sqrt(np.maximum(variance, 0)))
        return MeanEstimate(mean, error, self.df, negative)

    def excess(self, values: Array) -> Array:
        """The evidence, as a normal deviate, that values are correlated at the horizon.

        The products at that lag are scaled by their own squares, so that a few large values among
        many zeros are no evidence. Bartlett's formula allows for the shorter lags.
        """
        residuals, lags = self._centred(values)[1], self._dependence.lags
        products = residuals[:, lags:] * residuals[:, :-lags]
        total, size = products.sum(axis=1), np.vecdot(residuals, residuals)
        with np.errstate(invalid="ignore", divide="ignore"):
            shorter = sum((_lagged(residuals, lag) / size) ** 2 for lag in range(1, lags))
            deviate = total / np.sqrt(np.vecdot(products, products) * (1 + 2 * shorter))
        return np.where(total > _SLIGHT * size, deviate, 0.0)

    def _centred(self, values: Array) -> tuple[Array, Array, Array]:
        """The mean; each step's part in its error, over the largest of those; and that."""
        shares = self._shares
        with np.errstate(invalid="ignore"):  # ∞ − ∞ is how an infinite score gets no error
            mean = (shares * values).sum(axis=1, keepdims=True)
            # A second pass removes the first one's rounding, so a constant series has no variance.
            mean += np.nan_to_num((shares * (values - mean)).sum(axis=1, keepdims=True))
            residuals = shares * (values - mean)
            # Scores that weight a far tail can be so small that their squares underflow.
            scale = np.abs(residuals).max(axis=1, initial=0)
            residuals /= np.where(scale > 0, scale, 1.0)[:, None]
        return np.where(self._empty, np.nan, mean[:, 0]), residuals, scale

    def _by_lags(self, residuals: Array) -> Array:
        """The variance of their sum, from their autocovariances."""
        horizon, steps = self._dependence.lags, self._steps
        total = np.vecdot(residuals, residuals)
        for lag in range(1, min(horizon, residuals.shape[1])):
            taper = 1 - lag / horizon if self._dependence.variance == "bartlett" else 1.0
            total = total + 2 * taper * _lagged(residuals, lag)
        # Harvey, Leybourne and Newbold's factor, (n + 1 − 2h + h(h − 1)/n)/n, factorised.
        return total / ((steps - horizon) * (steps - horizon + 1) / steps**2)

    def _by_cosines(self, residuals: Array) -> Array:
        """The same, from the mean square of their projections on the slowest cosines."""
        variance, counted = np.full(len(residuals), np.nan), self._shares > 0
        lengths = np.where(np.isnan(self.df), 0, counted.sum(axis=1))
        for length in np.unique(lengths[lengths > 0]):
            rows = lengths == length
            own, shares = (
                a[rows][counted[rows]].reshape(-1, length) for a in (residuals, self._shares)
            )
            cosines = self.df[rows]
            most = np.arange(1, int(cosines.max()) + 1)
            squares = scipy.fft.dct(_evened(own, shares))[:, most] ** 2 / 2
            variance[rows] = (squares * (most <= cosines[:, None])).sum(axis=1) / cosines
        return variance


def _lagged(residuals: Array, lag: int) -> Array:
    return np.vecdot(residuals[:, lag:], residuals[:, :-lag])


def _evened(residuals: Array, shares: Array) -> Array:
    """Share residuals out among steps of equal weight.

    Where most of the weight lies in a short stretch, slow cosines in time itself would be all but
    constant there, and would see too little variance.
    """
    length = shares.shape[1]
    for row in np.flatnonzero(np.ptp(shares, axis=1) > 1e-9 / length):
        clock, sums = (np.cumulative_sum(a[row], include_initial=True) for a in (shares, residuals))
        residuals[row] = np.diff(np.interp(np.linspace(0, clock[-1], length + 1), clock, sums))
    return residuals

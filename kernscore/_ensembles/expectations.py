"""Statistics of ensembles that are weighted means over the members, for any array library."""

from typing import Any

import numpy as np

from kernscore._array_api import backend
from kernscore._forecast_base.protocol import Moments
from kernscore._forms.fair import spread_correction
from kernscore._forms.measure import row_means
from kernscore._forms.protocols import WeightSpec
from kernscore._typing import Array


class MemberAverages:
    """The methods of `ForecastBlock` that ensembles of NumPy arrays and of tensors share."""

    members: Any  # (n, M, d)
    p: Array  # The members' probabilities, (n, M), or (1, M) when the cases share them.
    fairness: float  # The share of the bias in the spread that the estimator removes.
    digits: int  # The bits of precision that the members were given with.

    def event_probability(self, weight: WeightSpec) -> tuple[Array, Array]:
        """Return (C, 1 − C), each (n,), where C is the mean of a weight w over the members.

        If w is the indicator of an event, C is the forecast probability of that event.
        """
        values = weight(self.members)
        return row_means(values, self.p), row_means(1 - values, self.p)

    def log_event_probability(self, weight: WeightSpec) -> tuple[Array, Array]:
        """Return (log C, log(1 − C)), each (n,), where C is the members' mean of a weight w.

        Both stay accurate where C itself would round to 0 or 1.
        """
        xp = backend(self.p)
        with np.errstate(divide="ignore"):
            if weight.indicator:
                sums = list(map(xp.log, self.event_probability(weight)))
            else:
                logs = weight.logs(self.members)
                sums = [xp.logsumexp(part + xp.log(self.p), axis=1) for part in logs]
        total = xp.logaddexp(*sums)  # This would be 0 without the rounding error in Σp.
        return sums[0] - total, sums[1] - total

    def sampling_variance(self, weight: WeightSpec) -> Array | float:
        """Estimate the sampling variance, (n,), of the mean of a weight w over the members.

        Return the unbiased estimate multiplied by `fairness`. For the empirical estimator, that is
        the number 0.0.
        """
        if not self.fairness:
            return 0.0
        values = weight(self.members)
        variance = row_means((values - row_means(values, self.p)[:, None]) ** 2, self.p)
        return spread_correction(self.fairness, self.p) * variance

    def concentration(self) -> Array:
        """Return the sum Σp² of the squared member probabilities, (n,) or (1,): 1/M if equal."""
        return row_means(self.p, self.p)

    def log_likelihood(self) -> Array:
        """Raise TypeError, because an ensemble has no density to evaluate at the observation."""
        raise TypeError(
            "forecast is an ensemble or a Point, which has no density for LogScore to take. Use "
            "CRPS() or DawidSebastiani(); or fit a distribution, such as Normal(mean, sd)."
        )

    def moments(self) -> Moments:
        """Return each ensemble's mean (n, d), and a square root R (n, M, d) of its covariance RᵀR.

        The covariance is weighted by the members' probabilities, so equal ones give the divisor M.
        """
        # Measure from the most probable member, so that coinciding members have exactly zero
        # spread.
        xp, anchor = backend(self.p), heaviest(self.members, self.p)
        p, offsets = self.p[..., None], self.members - anchor
        mean = (p * offsets).sum(axis=1, keepdims=True)
        return Moments((anchor + mean)[:, 0], xp.sqrt(p) * (offsets - mean), self.digits)

    def support_hash(self) -> float:
        """Return NaN, so that `compare` skips its check for matching quantile levels or atoms."""
        return np.nan


def heaviest(points: Array, p: Array) -> Array:
    """Return each case's most probable point, (n, 1, d), from points (n, M, d).

    `p` holds the probabilities, (n, M) or (1, M).
    """
    xp = backend(points)
    return xp.take_along_axis(points, xp.argmax(p, axis=1)[:, None, None], axis=1)

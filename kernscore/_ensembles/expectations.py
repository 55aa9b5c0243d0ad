"""What follows from a mean over the members, on any array library."""

from typing import Any

import numpy as np

from kernscore._array_api import backend
from kernscore._forecast_base.protocol import Moments
from kernscore._forms.fair import spread_correction
from kernscore._forms.measure import row_means
from kernscore._forms.protocols import WeightSpec
from kernscore._typing import Array


class MemberAverages:
    """The part of `Forecasts` that all ensembles share."""

    members: Any  # (n, M, d)
    p: Array  # (n, M), or (1, M) when the cases share them
    fairness: float  # the share of the bias in the spread that is removed
    digits: int  # the bits of precision that the members were given with

    def event_probability(self, weight: WeightSpec) -> tuple[Array, Array]:
        """C = E w(X), and 1 − C."""
        values = weight(self.members)
        return row_means(values, self.p), row_means(1 - values, self.p)

    def log_event_probability(self, weight: WeightSpec) -> tuple[Array, Array]:
        """log C and log(1 − C)."""
        xp = backend(self.p)
        with np.errstate(divide="ignore"):
            if weight.indicator:
                sums = list(map(xp.log, self.event_probability(weight)))
            else:
                logs = weight.logs(self.members)
                sums = [xp.logsumexp(part + xp.log(self.p), axis=1) for part in logs]
        total = xp.logaddexp(*sums)  # 0, but for the rounding in Σp
        return sums[0] - total, sums[1] - total

    def sampling_variance(self, weight: WeightSpec) -> Array | float:
        """The estimator's share of an unbiased estimate of the variance of C."""
        if not self.fairness:
            return 0.0
        values = weight(self.members)
        variance = row_means((values - row_means(values, self.p)[:, None]) ** 2, self.p)
        return spread_correction(self.fairness, self.p) * variance

    def concentration(self) -> Array:
        """Σp² over the members, which is 1/M for equal weights."""
        return row_means(self.p, self.p)

    def log_likelihood(self) -> Array:
        """Refuse: an observation all but never equals a member."""
        raise TypeError(
            "forecast is an ensemble or a Point, which has no density for LogScore to take. Use "
            "CRPS() or DawidSebastiani(); or fit a distribution, such as Normal(mean, sd)."
        )

    def moments(self) -> Moments:
        """Those of the ensemble as it stands, with the divisor M."""
        # About the heaviest member, so that members that coincide have no spread at all.
        xp, anchor = backend(self.p), heaviest(self.members, self.p)
        p, offsets = self.p[..., None], self.members - anchor
        mean = (p * offsets).sum(axis=1, keepdims=True)
        return Moments((anchor + mean)[:, 0], xp.sqrt(p) * (offsets - mean), self.digits)

    def support_hash(self) -> float:
        """NaN, as it has no levels of its own, and no density."""
        return np.nan


def heaviest(points: Array, p: Array) -> Array:
    """Each case's most probable point, (n, 1, d)."""
    xp = backend(points)
    return xp.take_along_axis(points, xp.argmax(p, axis=1)[:, None, None], axis=1)

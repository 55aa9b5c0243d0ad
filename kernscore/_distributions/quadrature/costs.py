"""The functions that the CRPS and its quantile-weighted form integrate over the real line.

Each score is ∫cost(H(z)) dz, where H(z) = F(z) − 1{y ≤ z} is called the gap.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from kernscore._distributions.quadrature.panels import Panels
from kernscore._forms.protocols import WeightSpec
from kernscore._typing import Array

# `_antiderivative` fits a polynomial of this degree on each interval, by least squares at Chebyshev
# nodes on [0, 1]. `_FIT` maps the values at the nodes to the coefficients.
_DEGREE = 5
_NODES = (1 - np.cos(np.linspace(0, np.pi, 2 * _DEGREE + 1))) / 2
_POWERS = np.vander(_NODES, _DEGREE + 1)
_FIT = np.linalg.pinv(_POWERS)
_MOST_KNOTS = 100_000


class Square:
    """The cost H², whose integral is the CRPS."""

    #: The levels of F at which the cost is not smooth. Panels get an edge at those quantiles.
    levels: tuple[float, ...] = ()

    def __call__(self, gap: Array) -> Array:
        """Return the square of each gap H = F(z) − 1{y ≤ z}."""
        return gap * gap

    def half_slope(self, gap: Array, radius: Array | float) -> Array:
        """Return an upper bound on half the cost's absolute derivative within `radius` of `gap`."""
        return np.abs(gap) + radius

    def within(self, gap: Array, panels: Panels) -> tuple[Array, Array | float]:
        """Return the extra mean cost in each panel due to H varying about `gap`, and its error.

        `gap` is the mean of H in each panel, (n, P). For the cost H², the extra cost is exactly the
        variance of H in the panel, so the error is 0.
        """
        return panels.deviation**2, 0.0


@dataclass(frozen=True, eq=False)
class LevelWeighted(Square):
    """The cost whose integral is the quantile-weighted CRPS, with a weight w on the level α.

    The cost is 2∫αw(α)dα from 0 to F before the observation, and 2∫(1 − α)w(α)dα from F to 1 after
    it. This is the integral of the quantile score, with the order of integration changed. For w = 1
    the cost is H². `before` and `after` hold the two integrals, as piecewise polynomials in |H|.
    """

    before: Any
    after: Any
    levels: tuple[float, ...] = ()

    @classmethod
    def of(cls, weight: WeightSpec) -> "LevelWeighted":
        """Return the cost for a weight on quantile levels, by tabulating its two integrals."""
        marks = np.ravel(weight.breakpoints())
        marks = marks[(marks > 0) & (marks < 1)]
        inside = np.nextafter(0.0, 1.0), np.nextafter(1.0, 0.0)

        def at(levels: Array) -> Array:
            return weight(np.clip(levels, *inside)[..., None])

        before = _antiderivative(at, marks, weight.source)
        after = _antiderivative(lambda rest: at(1 - rest), 1 - marks, weight.source)
        return cls(before, after, tuple(marks))

    def __call__(self, gap: Array) -> Array:
        """Return the quantile-weighted cost of each gap H = F(z) − 1{y ≤ z}, in the same shape."""
        size, early = np.minimum(np.abs(gap), 1), gap > 0
        cost = np.empty(gap.shape)
        cost[early], cost[~early] = self.before(size[early]), self.after(size[~early])
        return np.maximum(cost, 0)

    def half_slope(self, gap: Array, radius: Array | float) -> Array:
        """Return an upper bound on half the cost's absolute derivative within `radius` of `gap`.

        This is the bound for H², as the weight is at most 1. It is 0 where the cost nearby is 0.
        """
        return (np.abs(gap) + radius) * (self(gap + np.copysign(2 * radius, gap)) > 0)

    def within(self, gap: Array, panels: Panels) -> tuple[Array, Array | float]:
        """Return the extra mean cost in each panel due to H varying about `gap`, and its error.

        `gap` is the mean of H in each panel. It and both results have shape (n, P).
        """
        # Use two values of H that match its mean, variance and skewness. That is exact for a cubic
        # cost, so a fourth difference of the cost estimates the error.
        half = panels.skewness / 2
        up, down = np.hypot(1, half) + half, np.hypot(1, half) - half
        high, low = self(gap + up * panels.deviation), self(gap - down * panels.deviation)
        below = np.where(panels.last >= panels.first, panels.mean, panels.mass - panels.mean)
        costs = [self(gap - below + share * panels.mass) for share in np.linspace(0, 1, 5)]
        fourth = np.abs(np.diff(costs, 4, axis=0)[0])
        return (down * high + up * low) / (up + down) - self(gap), fourth / 2


def _antiderivative(weight: Callable[[Array], Array], marks: Array, source: object) -> Any:
    """Return the function t ↦ 2∫αw(α)dα from 0 to t, as a SciPy `PPoly` on [0, 1].

    `marks` are levels where the weight may jump or bend. The knots are refined until the fit is
    accurate, near 0 too. Raise ValueError, naming `source`, if that takes too many knots.
    """
    knots = np.unique([*np.linspace(0, 1, 65), *2.0 ** -np.arange(7, 100), *marks])
    while len(knots) < _MOST_KNOTS:
        widths = np.diff(knots)[:, None]
        # Evaluate the weight just inside each interval, because it may jump at a knot.
        nodes, margin = knots[:-1, None] + widths * _NODES, np.minimum(2.0**-51, widths / 100)
        values = 2 * nodes * weight(np.clip(nodes, nodes[:, :1] + margin, nodes[:, -1:] - margin))
        terms = values @ _FIT.T
        misfit = np.abs(terms @ _POWERS.T - values).max(axis=1)
        allowed = 1e-10 * values.max(axis=1) + 1e-15 * knots[1:]
        rough = (misfit > allowed) & (widths[:, 0] > 2.0**-46)
        if not rough.any():
            terms /= widths ** np.arange(_DEGREE, -1, -1)
            return scipy.interpolate.PPoly(terms.T, knots).antiderivative()
        knots = np.union1d(knots, knots[:-1][rough] + widths[rough, 0] / 2)
    raise ValueError(f"{source} is too rough to integrate over the levels. Use a smoother weight.")

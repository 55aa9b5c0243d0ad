"""The normal and the logistic, on any array library. They hold their digits in the far tails."""

import math
from typing import Any

from numpy.polynomial import Chebyshev, Polynomial

from kernscore.forecasts.distributions.closed.standard import (
    Integrals,
    Moments,
    Rounded,
    Standard,
    Tail,
    outwards,
)

_PEAK, _SPREAD, _ROOT_HALF = 1 / math.sqrt(math.tau), 1 / math.sqrt(math.pi), math.sqrt(0.5)
#: (artanh(u) − u)/u³ in powers of u², from the lowest: Chebyshev's fit to its series, for u ≤ 1/3.
_ARTANH = tuple(
    Chebyshev.interpolate(Polynomial([1 / k for k in range(3, 41, 2)]), 7, (0, 1 / 9))
    .convert(kind=Polynomial)
    .coef.tolist()
)


class StandardNormal(Standard):
    """Its CRPS is that of Gneiting et al. (2005)."""

    def tail(self, z: Any) -> Tail:
        right = z > 0
        s = outwards(self.ops, right, z)
        chance, log_unit = self.ops.erfcx(s * _ROOT_HALF) / 2, s * s / -2
        first = _PEAK - s * chance
        second = chance * (first + _PEAK) - _SPREAD / 2 * self.ops.erfcx(s)
        integrals = Rounded(chance, chance + s), Rounded(first, 1.0), Rounded(second, 3 * chance)
        return Tail(right, Integrals(*integrals), log_unit)

    def moments(self) -> Moments:
        return Moments(0.0, _SPREAD, _SPREAD)

    def crps(self, z: Any) -> Rounded:
        value = z * self.ops.erf(z * _ROOT_HALF) + 2 * _PEAK * self.ops.xp.exp(z * z / -2) - _SPREAD
        return Rounded(value, value)


class StandardLogistic(Standard):
    """With e = exp(−|z|), the integrals are log(1 + e), and that less e/(1 + e)."""

    def tail(self, z: Any) -> Tail:
        right = z > 0
        s = outwards(self.ops, right, z)
        e = self.ops.xp.exp(-s)
        chance, half = 1 / (1 + e), 1 / (2 + e)
        # log(1 + e) = 2 artanh(u) = 2u + 2u³·series, for u = e/(2 + e). Then nothing cancels.
        u = e * half
        square, series = u * u, _ARTANH[-1]
        for term in _ARTANH[-2::-1]:
            series = series * square + term
        rest = 2 * u * half * series
        values, size = (chance, 2 * half + u * rest, half * (chance + rest)), 1 + s
        return Tail(right, Integrals(*(Rounded(value, size) for value in values)), -s)

    def moments(self) -> Moments:
        return Moments(0.0, 1.0, 1.0)

    def crps(self, z: Any) -> Rounded:
        xp, s = self.ops.xp, abs(z)
        value = 2 * xp.log(1 + xp.exp(-s)) + s - 1
        return Rounded(value, value)

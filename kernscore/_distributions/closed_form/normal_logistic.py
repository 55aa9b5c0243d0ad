"""The normal and the logistic, on any array library. They hold their digits in the far tails."""

import math
from typing import Any

from numpy.polynomial import Chebyshev, Polynomial

from kernscore._distributions.closed_form.family import (
    Integrals,
    MeanAndSpread,
    Standard,
    Tail,
    ValueWithError,
    outwards,
)

_PEAK, _SPREAD, _ROOT_HALF = 1 / math.sqrt(math.tau), 1 / math.sqrt(math.pi), math.sqrt(0.5)
#: (artanh(u) − u)/u³ in powers of u², from the lowest: Chebyshev's fit to its series, for u ≤ 1/3.
_ARTANH = tuple(
    Chebyshev.interpolate(Polynomial([1 / k for k in range(3, 41, 2)]), 7, (0, 1 / 9))
    .convert(kind=Polynomial)
    .coef.tolist()
)


class StandardNormal(Standard, of="norm"):
    """Its CRPS is that of Gneiting et al. (2005)."""

    fuses = True

    def tail(self, z: Any) -> Tail:
        right = z > 0
        s = outwards(self.xp, right, z)
        chance, log_unit = self.xp.erfcx(s * _ROOT_HALF) / 2, s * s / -2
        first = _PEAK - s * chance
        second = chance * (first + _PEAK) - _SPREAD / 2 * self.xp.erfcx(s)
        integrals = (
            ValueWithError(chance, chance + s),
            ValueWithError(first, 1.0),
            ValueWithError(second, 3 * chance),
        )
        return Tail(right, Integrals(*integrals), log_unit)

    def moments(self) -> MeanAndSpread:
        return MeanAndSpread(0.0, _SPREAD, _SPREAD)

    def crps(self, z: Any) -> ValueWithError:
        value = z * self.xp.erf(z * _ROOT_HALF) + 2 * _PEAK * self.xp.exp(z * z / -2) - _SPREAD
        return ValueWithError(value, value)


class SteadyNormal(StandardNormal):
    """The same tails, in terms of the mean excess. That is slower, but nothing cancels far out."""

    fuses = False
    deviation = 1.0

    def tail(self, z: Any) -> Tail:
        right = z > 0
        s = outwards(self.xp, right, z)
        excess, of_two = self.xp.mean_excess(s), _ROOT_HALF * self.xp.mean_excess(s / _ROOT_HALF)
        chance = _PEAK / (s + excess)
        second = chance * (excess * chance + _PEAK * (of_two - excess) / (s + of_two))
        integrals = (ValueWithError(value, 0.0) for value in (chance, excess * chance, second))
        return Tail(right, Integrals(*integrals), s * s / -2)

    def log_density(self, z: Any) -> Any:
        return z * z / -2 + math.log(_PEAK)

    def log_tail(self, z: Any) -> Any:
        return self.xp.log_ndtr(-z)


class StandardLogistic(Standard, of="logistic"):
    """With e = exp(−|z|), the integrals are log(1 + e), and that less e/(1 + e)."""

    fuses = True
    deviation = math.pi / math.sqrt(3)

    def log_density(self, z: Any) -> Any:
        return self.log_tail(z) + self.log_tail(-z)

    def log_tail(self, z: Any) -> Any:
        return self.xp.log_expit(-z)

    def tail(self, z: Any) -> Tail:
        right = z > 0
        s = outwards(self.xp, right, z)
        e = self.xp.exp(-s)
        chance, half = 1 / (1 + e), 1 / (2 + e)
        # log(1 + e) = 2 artanh(u) = 2u + 2u³·series, for u = e/(2 + e). Then nothing cancels.
        u = e * half
        square, series = u * u, _ARTANH[-1]
        for term in _ARTANH[-2::-1]:
            series = series * square + term
        rest = 2 * u * half * series
        values, size = (chance, 2 * half + u * rest, half * (chance + rest)), 1 + s
        return Tail(right, Integrals(*(ValueWithError(value, size) for value in values)), -s)

    def moments(self) -> MeanAndSpread:
        return MeanAndSpread(0.0, 1.0, 1.0)

    def crps(self, z: Any) -> ValueWithError:
        xp, s = self.xp, abs(z)
        value = 2 * xp.log(1 + xp.exp(-s)) + s - 1
        return ValueWithError(value, value)

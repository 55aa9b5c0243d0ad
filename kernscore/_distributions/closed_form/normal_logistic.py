"""Closed forms for the normal and logistic distributions, written for any array library.

The formulas stay accurate far out in the tails.
"""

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

# The standard normal's density at 0, its spread ½E|X − X′|, and √½.
_PEAK, _SPREAD, _ROOT_HALF = 1 / math.sqrt(math.tau), 1 / math.sqrt(math.pi), math.sqrt(0.5)
#: Coefficients of (artanh(u) − u)/u³ as a polynomial in u², lowest power first. They come from a
#: Chebyshev fit to its Taylor series, valid for u ≤ 1/3.
_ARTANH = tuple(
    Chebyshev.interpolate(Polynomial([1 / k for k in range(3, 41, 2)]), 7, (0, 1 / 9))
    .convert(kind=Polynomial)
    .coef.tolist()
)


class StandardNormal(Standard, of="norm"):
    """The standard normal distribution. The CRPS formula is from Gneiting et al. (2005)."""

    fuses = True

    def tail(self, z: Any) -> Tail:
        """Return the probability and integrals of the normal's smaller tail at points z."""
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
        """Return the mean, 0, and the spread ½E|X − X′| = 1/√π."""
        return MeanAndSpread(0.0, _SPREAD, _SPREAD)

    def crps(self, z: Any) -> ValueWithError:
        """Return the CRPS of the normal at standardised observations z, with its error size."""
        value = z * self.xp.erf(z * _ROOT_HALF) + 2 * _PEAK * self.xp.exp(z * z / -2) - _SPREAD
        return ValueWithError(value, value)


class SteadyNormal(StandardNormal):
    """The standard normal, with tail integrals that do not cancel far out in the tails.

    They are written in terms of the mean excess E[Z − s | Z > s], which is slower. Training losses
    use this class, because they cannot fall back on quadrature.
    """

    fuses = False
    deviation = 1.0

    def tail(self, z: Any) -> Tail:
        """Return the probability and integrals of the smaller tail at z, with error sizes of 0."""
        right = z > 0
        s = outwards(self.xp, right, z)
        excess, of_two = self.xp.mean_excess(s), _ROOT_HALF * self.xp.mean_excess(s / _ROOT_HALF)
        chance = _PEAK / (s + excess)
        second = chance * (excess * chance + _PEAK * (of_two - excess) / (s + of_two))
        integrals = (ValueWithError(value, 0.0) for value in (chance, excess * chance, second))
        return Tail(right, Integrals(*integrals), s * s / -2)

    def log_density(self, z: Any) -> Any:
        """Return the log of the standard normal density at z."""
        return z * z / -2 + math.log(_PEAK)

    def log_tail(self, z: Any) -> Any:
        """Return log P(Z > z) for a standard normal Z."""
        return self.xp.log_ndtr(-z)


class StandardLogistic(Standard, of="logistic"):
    """The standard logistic distribution.

    With e = exp(−|z|), the smaller tail T has ∫T = log(1 + e) and ∫T² = log(1 + e) − e/(1 + e).
    """

    fuses = True
    deviation = math.pi / math.sqrt(3)

    def log_density(self, z: Any) -> Any:
        """Return the log of the standard logistic density at z."""
        return self.log_tail(z) + self.log_tail(-z)

    def log_tail(self, z: Any) -> Any:
        """Return log P(X > z) for a standard logistic X."""
        return self.xp.log_expit(-z)

    def tail(self, z: Any) -> Tail:
        """Return the probability and integrals of the logistic's smaller tail at points z."""
        right = z > 0
        s = outwards(self.xp, right, z)
        e = self.xp.exp(-s)
        chance, half = 1 / (1 + e), 1 / (2 + e)
        # Write log(1 + e) = 2 artanh(u) = 2u + 2u³·series, with u = e/(2 + e). In this form, ∫T²
        # needs no subtraction, so nothing cancels.
        u = e * half
        square, series = u * u, _ARTANH[-1]
        for term in _ARTANH[-2::-1]:
            series = series * square + term
        rest = 2 * u * half * series
        values, size = (chance, 2 * half + u * rest, half * (chance + rest)), 1 + s
        return Tail(right, Integrals(*(ValueWithError(value, size) for value in values)), -s)

    def moments(self) -> MeanAndSpread:
        """Return the mean, 0, and the spread ½E|X − X′| = 1."""
        return MeanAndSpread(0.0, 1.0, 1.0)

    def crps(self, z: Any) -> ValueWithError:
        """Return the CRPS of the logistic at standardised observations z, with its error size."""
        xp, s = self.xp, abs(z)
        value = 2 * xp.log(1 + xp.exp(-s)) + s - 1
        return ValueWithError(value, value)

"""Continuous families, other than the normal and logistic, whose tail integrals have closed forms.

The formulas need a finite mean, and give NaN without one. Throughout, T is a tail probability, and
`ulps` is a relative error counted in units of 2⁻⁵².
"""

import math
from typing import Any

import numpy as np
import scipy

from kernscore._distributions.closed_form.family import (
    Integrals,
    MeanAndSpread,
    Standard,
    Tail,
    ValueWithError,
    total,
)
from kernscore._distributions.special.incomplete_gamma import gamma_tail, legendre_fraction
from kernscore._typing import Array, Mask

_ROOT_PI, _LOG_2 = math.sqrt(math.pi), math.log(2)
# A finite stand-in for an infinite cumulative hazard, so that multiplying it by 0 gives 0.
_HUGE = 1e100


def _products(ulps: Any, *values: Any) -> Integrals:
    """Return T, ∫T and ∫T² as `Integrals`, each with a relative error of `ulps` rounding errors.

    This suits values that were computed without subtraction, so that nothing has cancelled.
    """
    return Integrals(*(ValueWithError(value, ulps * value) for value in values))


class Laplace(Standard, of="laplace"):
    """The Laplace distribution. Each of its tails is half of an exponential distribution."""

    def tail(self, z: Array) -> Tail:
        """Return the probability and integrals of the Laplace's smaller tail at points z."""
        return Tail(z > 0, _products(1 + np.abs(z), 1 / 2, 1 / 2, 1 / 8), -np.abs(z))

    def moments(self) -> MeanAndSpread:
        """Return the mean, 0, and the spread ½E|X − X′| = 3/4."""
        return MeanAndSpread(0.0, 0.75, 0.75)


class Uniform(Standard, of="uniform"):
    """The uniform distribution on [0, 1]."""

    def tail(self, z: Array) -> Tail:
        """Return the probability and integrals of the uniform's smaller tail at points z."""
        p = np.maximum(np.minimum(z, 1 - z), 0)
        return Tail(z > 0.5, _products(1 + z / (p + 1e-300), p, p * p / 2, p * p * p / 3))

    def moments(self) -> MeanAndSpread:
        """Return the mean, 1/2, and the spread ½E|X − X′| = 1/6."""
        return MeanAndSpread(0.5, 1 / 6, 1.0)


class Student(Standard, of="t"):
    """Student's t distribution with ν > 1 degrees of freedom.

    The integral of its squared tail involves the tail of a t with 2ν − 1 degrees of freedom.
    """

    def tail(self, z: Array) -> Tail:
        """Return the probability and integrals of the t distribution's smaller tail at points z."""
        (df,), s = self.shapes, np.abs(z)
        peak, moments, ulps = self._constants()
        chance, partial = scipy.special.stdtr(df, -s), self._partial_mean(s, peak)
        twice = moments.spread * scipy.special.stdtr(2 * df - 1, -s * np.sqrt(2 - 1 / df))
        ulps = ulps + df * np.log1p(s * s / df)
        first = total(ulps, partial, -s * chance)
        second = total(ulps, 2 * partial * chance, -s * chance * chance, -twice)
        return Tail(z > 0, Integrals(ValueWithError(chance, ulps * chance), first, second))

    def moments(self) -> MeanAndSpread:
        """Return the mean, 0, and the spread ½E|X − X′|."""
        return self._constants()[1]

    def crps(self, z: Array) -> ValueWithError:
        """Return the CRPS of the t at standardised observations z, with its error size."""
        (df,), s = self.shapes, np.abs(z)
        peak, moments, ulps = self._constants()
        partial = 2 * self._partial_mean(s, peak)
        value = s * (1 - 2 * scipy.special.stdtr(df, -s)) + partial - moments.spread
        return ValueWithError(value, s + ulps * partial + moments.size)

    def _constants(self) -> tuple[Any, MeanAndSpread, Any]:
        """Return E max(X, 0), the mean and spread, and their relative error in units of 2⁻⁵².

        These depend only on the degrees of freedom ν. The first and the spread are NaN if ν ≤ 1.
        """
        df = np.where(self.shapes[0] > 1, self.shapes[0], np.nan)
        ratio, ulps = scipy.special.poch(df / 2, 0.5), 4 + 8 * np.minimum(df, 2e4)
        peak = np.sqrt(df) * ratio / (_ROOT_PI * (df - 1))
        spread = 2 * peak * ratio / scipy.special.poch(df - 0.5, 0.5)
        return peak, MeanAndSpread(0.0, spread, ulps * spread), ulps

    def _partial_mean(self, s: Array, peak: Any) -> Array:
        """Return the partial expectation E[X·1{X > s}], given `peak`, its value at s = 0."""
        (df,) = self.shapes
        return np.asarray(peak * np.exp((1 - df) / 2 * np.log1p(s * s / df)))


class Gamma(Standard, of="gamma"):
    """The gamma distribution with shape a (Scheuerer and Hamill, 2015).

    The integral of its squared tail involves the tail of a gamma with shape 2a.
    """

    def tail(self, z: Array) -> Tail:
        """Return a tail's probability and integrals at z: the right tail if z is above the mean."""
        (a,), x = self.shapes, np.maximum(z, 0)
        right, (partial, ulps) = x > a, self._partial_mean(x)
        chance, twice = _gamma_tails(a, x, right), _gamma_tails(2 * a, 2 * x, right)
        back, moments = -np.abs(x - a) * chance, self.moments()
        first = total(ulps, partial, back)
        second = total(ulps, 2 * partial * chance, back * chance, -moments.spread * twice)
        return Tail(right, Integrals(ValueWithError(chance, ulps * chance), first, second))

    def moments(self) -> MeanAndSpread:
        """Return the mean, which equals the shape, and the spread ½E|X − X′|."""
        (a,) = self.shapes
        spread = scipy.special.poch(a, 0.5) / _ROOT_PI
        return MeanAndSpread(a, spread, a + spread * (4 + 16 * np.minimum(a, 1e4)))

    def crps(self, z: Array) -> ValueWithError:
        """Return the CRPS of the gamma at standardised observations z, with its error size."""
        (a,), x, moments = self.shapes, np.maximum(z, 0), self.moments()
        partial, ulps = self._partial_mean(x)
        value = (z - a) * (2 * gamma_tail(a, x, False) - 1) + 2 * partial - moments.spread
        return ValueWithError(value, np.abs(z) + 2 * ulps * partial + moments.size)

    def _partial_mean(self, x: Array) -> tuple[Array, Array]:
        """Return E[(X − a)·1{X > x}] for shape a, and its relative error in units of 2⁻⁵².

        This partial expectation equals x times the density at x.
        """
        (a,) = self.shapes
        log, ulps = total(1.0, a * np.log(x), -x, -scipy.special.gammaln(a))
        return np.exp(log), 4 + np.minimum(ulps, _HUGE)


def _gamma_tails(shape: Any, x: Array, right: Mask) -> Array:
    """Return P(X > x) where `right` is true and P(X ≤ x) elsewhere, for X gamma with scale 1."""
    shape, tails = np.broadcast_to(shape, x.shape), np.empty(x.shape)
    for side, cases in ((False, ~right), (True, right)):
        tails[cases] = gamma_tail(shape[cases], x[cases], side)
    return tails


def _hazard(z: Array, xi: Any) -> tuple[Array, Array, Array]:
    """Return the generalised Pareto's cumulative hazard h = log(1 + ξz)/ξ, and two related arrays.

    The tuple holds h (which is z at ξ = 0, and is kept finite); 1 + ξz, or 0 outside the support;
    and the relative error of exp(−h) in units of 2⁻⁵².
    """
    slope = np.maximum(xi * z, -1)
    flat = np.abs(slope) < 1e-17
    hazard = np.clip(np.where(flat, z, np.log1p(slope) / xi), -_HUGE, _HUGE)
    base = 1 + slope
    return hazard, base, np.where(base > 0, 2 + np.abs(hazard) + (1 + np.abs(z)) / base, 1)


class Pareto(Standard, of="genpareto"):
    """The generalised Pareto distribution, with 1 − F = (1 + ξz)^(−1/ξ)."""

    def tail(self, z: Array) -> Tail:
        """Return the right tail's probability and integrals where z > 0, and zeros elsewhere."""
        xi, right = self._xi, z > 0
        hazard, base, ulps = _hazard(np.maximum(z, 0), xi)
        values = 1.0 * right, right * base / (1 - xi), right * base / (2 - xi)
        return Tail(right, _products(ulps, *values), -hazard)

    def moments(self) -> MeanAndSpread:
        """Return the mean 1/(1 − ξ) and the spread ½E|X − X′|."""
        mean = 1 / (1 - self._xi)
        return MeanAndSpread(mean, mean / (2 - self._xi), 2 * mean)

    @property
    def _xi(self) -> Any:
        """The shape ξ, or NaN where ξ ≥ 1 and the mean is infinite."""
        return np.where(self.shapes[0] < 1, self.shapes[0], np.nan)


class Exponential(Pareto, of="expon"):
    """The exponential distribution, which is the generalised Pareto with ξ = 0."""

    @property
    def _xi(self) -> Any:
        """The generalised Pareto shape ξ, which is always 0 for the exponential."""
        return np.float64(0)


class GeneralisedExtremeValue(Standard, of="genextreme"):
    """The GEV distribution, with F = exp(−t) for t = (1 + ξz)^(−1/ξ). SciPy's shape is −ξ.

    The tail integrals are incomplete gamma functions of order −ξ. A continued fraction gives them
    in the left tail, and a power series in t in the right tail. Both remain accurate at ξ = 0.
    """

    def tail(self, z: Array) -> Tail:
        """Return a tail's probability and integrals at z: the right tail where F(z) > exp(−2)."""
        xi = self._xi
        hazard, base, ulps = _hazard(z, xi)
        t = np.exp(np.minimum(-hazard, math.log(_HUGE)))
        right, large, small = t < 2, np.maximum(t, 2), np.minimum(t, 2)
        first, second = np.zeros((2, *t.shape))
        for k in range(30, 0, -1):
            first = 1 / (math.factorial(k) * (k - xi)) - small * first
            second = (2 ** (k + 1) - 2) / (math.factorial(k + 1) * (k + 1 - xi)) - small * second
        values = (
            np.where(right, scipy.special.exprel(-t), 1),
            base * np.where(right, first, legendre_fraction(-xi, large, 48)),
            base * np.where(right, second, legendre_fraction(-xi, 2 * large, 28)),
        )
        return Tail(right, _products(ulps * (32 + t), *values), np.where(right, -hazard, -t))

    def moments(self) -> MeanAndSpread:
        """Return the mean (Γ(1 − ξ) − 1)/ξ and the spread ½E|X − X′|, accurate near ξ = 0 too."""
        xi, zeta = self._xi, scipy.special.zeta
        near_zero = np.euler_gamma + sum(zeta(k) / k * xi ** (k - 1) for k in range(2, 9))
        rate = np.where(np.abs(xi) < 0.01, near_zero, scipy.special.gammaln(1 - xi) / xi)
        mean = rate * scipy.special.exprel(xi * rate)
        spread = np.exp(xi * rate) * _LOG_2 * scipy.special.exprel(xi * _LOG_2)
        return MeanAndSpread(mean, spread, 100 * (np.abs(mean) + spread))

    @property
    def _xi(self) -> Any:
        """The shape ξ (minus SciPy's shape), or NaN unless −3 ≤ ξ < 1.

        The mean is infinite from 1 upwards. Far below −3, the continued fraction converges slowly.
        """
        return np.where((self.shapes[0] > -1) & (self.shapes[0] <= 3), -self.shapes[0], np.nan)

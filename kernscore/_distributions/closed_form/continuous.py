"""The other families whose tails have integrals in closed form. Each needs a finite mean."""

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
_FARTHEST = 1e100  # a hazard that stands for infinity, and times 0 is still 0


def _products(blur: Any, *values: Any) -> Integrals:
    """Integrals that involve no difference."""
    return Integrals(*(ValueWithError(value, blur * value) for value in values))


class Laplace(Standard, of="laplace"):
    """Each tail is half of an exponential."""

    def tail(self, z: Array) -> Tail:
        return Tail(z > 0, _products(1 + np.abs(z), 1 / 2, 1 / 2, 1 / 8), -np.abs(z))

    def moments(self) -> MeanAndSpread:
        return MeanAndSpread(0.0, 0.75, 0.75)


class Uniform(Standard, of="uniform"):
    """On [0, 1]."""

    def tail(self, z: Array) -> Tail:
        p = np.maximum(np.minimum(z, 1 - z), 0)
        return Tail(z > 0.5, _products(1 + z / (p + 1e-300), p, p * p / 2, p * p * p / 3))

    def moments(self) -> MeanAndSpread:
        return MeanAndSpread(0.5, 1 / 6, 1.0)


class Student(Standard, of="t"):
    """T² integrates to the tail of a t with 2ν − 1 degrees of freedom."""

    def tail(self, z: Array) -> Tail:
        (df,), s = self.shapes, np.abs(z)
        peak, moments, blur = self._constants()
        chance, held = scipy.special.stdtr(df, -s), self._held(s, peak)
        twice = moments.spread * scipy.special.stdtr(2 * df - 1, -s * np.sqrt(2 - 1 / df))
        blur = blur + df * np.log1p(s * s / df)
        first = total(blur, held, -s * chance)
        second = total(blur, 2 * held * chance, -s * chance * chance, -twice)
        return Tail(z > 0, Integrals(ValueWithError(chance, blur * chance), first, second))

    def moments(self) -> MeanAndSpread:
        return self._constants()[1]

    def crps(self, z: Array) -> ValueWithError:
        (df,), s = self.shapes, np.abs(z)
        peak, moments, blur = self._constants()
        held = 2 * self._held(s, peak)
        value = s * (1 - 2 * scipy.special.stdtr(df, -s)) + held - moments.spread
        return ValueWithError(value, s + blur * held + moments.size)

    def _constants(self) -> tuple[Any, MeanAndSpread, Any]:
        """E X₊, the moments, and the roundings in them."""
        df = np.where(self.shapes[0] > 1, self.shapes[0], np.nan)
        ratio, blur = scipy.special.poch(df / 2, 0.5), 4 + 8 * np.minimum(df, 2e4)
        peak = np.sqrt(df) * ratio / (_ROOT_PI * (df - 1))
        spread = 2 * peak * ratio / scipy.special.poch(df - 0.5, 0.5)
        return peak, MeanAndSpread(0.0, spread, blur * spread), blur

    def _held(self, s: Array, peak: Any) -> Array:
        """E X·1{X > s}."""
        (df,) = self.shapes
        return np.asarray(peak * np.exp((1 - df) / 2 * np.log1p(s * s / df)))


class Gamma(Standard, of="gamma"):
    """T² integrates to the tail of a gamma of twice the shape (Scheuerer and Hamill, 2015)."""

    def tail(self, z: Array) -> Tail:
        (a,), x = self.shapes, np.maximum(z, 0)
        right, (held, blur) = x > a, self._held(x)
        chance, twice = _gamma_tails(a, x, right), _gamma_tails(2 * a, 2 * x, right)
        back, moments = -np.abs(x - a) * chance, self.moments()
        first = total(blur, held, back)
        second = total(blur, 2 * held * chance, back * chance, -moments.spread * twice)
        return Tail(right, Integrals(ValueWithError(chance, blur * chance), first, second))

    def moments(self) -> MeanAndSpread:
        (a,) = self.shapes
        spread = scipy.special.poch(a, 0.5) / _ROOT_PI
        return MeanAndSpread(a, spread, a + spread * (4 + 16 * np.minimum(a, 1e4)))

    def crps(self, z: Array) -> ValueWithError:
        (a,), x, moments = self.shapes, np.maximum(z, 0), self.moments()
        held, blur = self._held(x)
        value = (z - a) * (2 * gamma_tail(a, x, False) - 1) + 2 * held - moments.spread
        return ValueWithError(value, np.abs(z) + 2 * blur * held + moments.size)

    def _held(self, x: Array) -> tuple[Array, Array]:
        """x times the density, which is E(X − a)·1{X > x}, and the roundings in it."""
        (a,) = self.shapes
        log, blur = total(1.0, a * np.log(x), -x, -scipy.special.gammaln(a))
        return np.exp(log), 4 + np.minimum(blur, _FARTHEST)


def _gamma_tails(shape: Any, x: Array, right: Mask) -> Array:
    shape, tails = np.broadcast_to(shape, x.shape), np.empty(x.shape)
    for side, cases in ((False, ~right), (True, right)):
        tails[cases] = gamma_tail(shape[cases], x[cases], side)
    return tails


def _hazard(z: Array, xi: Any) -> tuple[Array, Array, Array]:
    """h = log(1 + ξz)/ξ; 1 + ξz, or 0 beyond the support; and the roundings in h."""
    slope = np.maximum(xi * z, -1)
    flat = np.abs(slope) < 1e-17
    hazard = np.clip(np.where(flat, z, np.log1p(slope) / xi), -_FARTHEST, _FARTHEST)
    base = 1 + slope
    return hazard, base, np.where(base > 0, 2 + np.abs(hazard) + (1 + np.abs(z)) / base, 1)


class Pareto(Standard, of="genpareto"):
    """The generalised Pareto, with 1 − F = (1 + ξz)^(−1/ξ)."""

    def tail(self, z: Array) -> Tail:
        xi, right = self._xi, z > 0
        hazard, base, blur = _hazard(np.maximum(z, 0), xi)
        values = 1.0 * right, right * base / (1 - xi), right * base / (2 - xi)
        return Tail(right, _products(blur, *values), -hazard)

    def moments(self) -> MeanAndSpread:
        mean = 1 / (1 - self._xi)
        return MeanAndSpread(mean, mean / (2 - self._xi), 2 * mean)

    @property
    def _xi(self) -> Any:
        return np.where(self.shapes[0] < 1, self.shapes[0], np.nan)


class Exponential(Pareto, of="expon"):
    """The case ξ = 0."""

    @property
    def _xi(self) -> Any:
        return np.float64(0)


class GeneralisedExtremeValue(Standard, of="genextreme"):
    """The GEV, with F = exp(−t) for t = (1 + ξz)^(−1/ξ). SciPy's shape is −ξ.

    The integrals are incomplete gamma functions of order −ξ. A continued fraction gives them on the
    left, and a series in t on the right, neither of which has any trouble at ξ = 0.
    """

    def tail(self, z: Array) -> Tail:
        xi = self._xi
        hazard, base, blur = _hazard(z, xi)
        t = np.exp(np.minimum(-hazard, math.log(_FARTHEST)))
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
        return Tail(right, _products(blur * (32 + t), *values), np.where(right, -hazard, -t))

    def moments(self) -> MeanAndSpread:
        xi, zeta = self._xi, scipy.special.zeta
        near_zero = np.euler_gamma + sum(zeta(k) / k * xi ** (k - 1) for k in range(2, 9))
        rate = np.where(np.abs(xi) < 0.01, near_zero, scipy.special.gammaln(1 - xi) / xi)
        mean = rate * scipy.special.exprel(xi * rate)
        spread = np.exp(xi * rate) * _LOG_2 * scipy.special.exprel(xi * _LOG_2)
        return MeanAndSpread(mean, spread, 100 * (np.abs(mean) + spread))

    @property
    def _xi(self) -> Any:
        """Far below −3, the continued fraction is slow to settle."""
        return np.where((self.shapes[0] > -1) & (self.shapes[0] <= 3), -self.shapes[0], np.nan)

"""Families whose CRPS alone has a closed form. Jordan, Krüger and Lerch (2019) list them."""

import itertools
import math
from typing import Any

import numpy as np
import scipy

from kernscore._distributions.closed_form.family import Standard, ValueWithError, total
from kernscore._distributions.closed_form.normal_logistic import StandardNormal
from kernscore._distributions.special.incomplete_gamma import gamma_tail
from kernscore._typing import Array

_STEP, _MOST_STEPS = 0.15, 300


class Lognormal(Standard, of="lognorm"):
    """Baran and Lerch (2015)."""

    fuses = True

    def crps(self, z: Array) -> ValueWithError:
        (sigma,), xp, ndtr = self.shapes, self.xp, self.xp.ndtr
        w, twice_mean = xp.log(xp.clip(z, 0.0, None)) / sigma, 2 * xp.exp(sigma * sigma / 2)
        below, spread = ndtr(w - sigma), ndtr(sigma * -math.sqrt(0.5))
        value = z * (2 * ndtr(w) - 1) + twice_mean * (spread - below)
        return ValueWithError(value, (4 + sigma * sigma) * (abs(z) + twice_mean * (spread + below)))


class Beta(Standard, of="beta"):
    """On [0, 1], with ratios of gamma functions that cannot overflow."""

    def crps(self, z: Array) -> ValueWithError:
        (a, b), x, special = self.shapes, np.clip(z, 0, 1), scipy.special
        mean, ratios = a / (a + b), [special.poch(each, 0.5) for each in (a, b, a + b)]
        spread = ratios[0] * ratios[1] / (ratios[2] * (a + b) * math.sqrt(math.pi))
        error = z * (2 * special.betainc(a, b, x) - 1)
        value = error + mean * (1 - 2 * special.betainc(a + 1, b, x)) - spread
        blur = 4 + np.sqrt(a + b)
        return ValueWithError(
            value, blur * (np.abs(z) + mean) + 16 * np.minimum(a + b, 1e4) * spread
        )


class Poisson(Standard, of="poisson"):
    """Wei and Held (2014)."""

    def crps(self, z: Array) -> ValueWithError:
        (mean,), count, special = self.shapes, np.maximum(np.floor(z) + 1, 0), scipy.special
        log, blur = total(1.0, special.xlogy(count, mean), -mean, -special.gammaln(count))
        cdf = np.where(count > 0, gamma_tail(count, mean, True), 0)
        held, spread = np.exp(log), mean * (special.i0e(2 * mean) + special.i1e(2 * mean))
        value = (z - mean) * (2 * cdf - 1) + 2 * held - spread
        size = 4 * (np.abs(z - mean) + spread) + 2 * held * np.where(count > 0, 1 + blur, 0)
        return ValueWithError(value, size)


class NegativeBinomial(Standard, of="nbinom"):
    """Wei and Held (2014)."""

    def crps(self, z: Array) -> ValueWithError:
        (n, p), k = self.shapes, np.floor(z)

        def signed(n: Any, count: Array) -> Array:
            """P(X < count) − P(X ≥ count)."""
            return np.where(count > 0, 2 * scipy.special.betainc(n, count, p) - 1, -1)

        mean = n * (1 - p) / p
        spread = mean / p * _hypergeometric(n, 4 * (1 - p) / p**2)
        value = z * signed(n, k + 1) - mean * signed(n + 1, k) - spread
        return ValueWithError(value, (4 + np.sqrt(n)) * (np.abs(z) + mean) + 100 * spread)


def _hypergeometric(n: Any, c: Any) -> Any:
    """₂F₁(n + 1, ½; 2; −c), for which SciPy's function often loses its digits.

    It is (4/π)∫(1 + x²)⁻²(1 + cx²/(1 + x²))^(−n − 1) dx over x > 0. With x a multiple of sinh v,
    the trapezoidal rule gives every digit of that.
    """
    width, area = 1 / np.sqrt(1 + c * (n + 1)), 0.5
    for v in _STEP * np.arange(1, _MOST_STEPS):
        square = (width * math.sinh(v)) ** 2
        share = 1 / (1 + square)
        term = math.cosh(v) * share * share * np.exp(-(n + 1) * np.log1p(c * square * share))
        area = area + term
        if not np.any(term > 1e-15):
            break
    return 4 / math.pi * _STEP * width * area


class NormalMixture(Standard):
    """Grimit et al. (2006). The shapes are each component's weight, mean and standard deviation."""

    def crps(self, z: Array) -> ValueWithError:
        def distance(mean: Any, sd: Any) -> Any:
            """E|X|, for a normal X."""
            return sd * (StandardNormal(self.xp).crps(mean / sd).value + 1 / math.sqrt(math.pi))

        error = sum(w * distance(z - mean, sd) for w, mean, sd in self.shapes)
        spread = sum(w * w * sd for w, _, sd in self.shapes) / math.sqrt(math.pi)
        for (v, a, r), (w, b, s) in itertools.combinations(self.shapes, 2):
            spread = spread + v * w * distance(a - b, np.hypot(r, s))
        return ValueWithError(error - spread, 4 * (error + spread))

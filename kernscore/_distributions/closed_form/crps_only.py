"""Families with a closed form for the plain CRPS, but not for the integrals of their tails.

Their censored, truncated and weighted scores need quadrature. Jordan, Krüger and Lerch (2019) list
the formulas.
"""

import itertools
import math
from typing import Any

import numpy as np
import scipy

from kernscore._distributions.closed_form.family import Standard, ValueWithError, total
from kernscore._distributions.closed_form.normal_logistic import StandardNormal
from kernscore._distributions.special.incomplete_gamma import gamma_tail
from kernscore._typing import Array

# The step size and the largest number of steps of the trapezoidal rule in `_hypergeometric`.
_STEP, _MOST_STEPS = 0.15, 300


class Lognormal(Standard, of="lognorm"):
    """The lognormal distribution with shape σ. The formula is from Baran and Lerch (2015)."""

    fuses = True

    def crps(self, z: Array) -> ValueWithError:
        """Return the CRPS of the lognormal at standardised observations z, with its error size."""
        (sigma,), xp, ndtr = self.shapes, self.xp, self.xp.ndtr
        w, twice_mean = xp.log(xp.clip(z, 0.0, None)) / sigma, 2 * xp.exp(sigma * sigma / 2)
        below, spread = ndtr(w - sigma), ndtr(sigma * -math.sqrt(0.5))
        value = z * (2 * ndtr(w) - 1) + twice_mean * (spread - below)
        return ValueWithError(value, (4 + sigma * sigma) * (abs(z) + twice_mean * (spread + below)))


class Beta(Standard, of="beta"):
    """The beta distribution on [0, 1]. The formula uses gamma function ratios to avoid overflow."""

    def crps(self, z: Array) -> ValueWithError:
        """Return the CRPS of the beta at standardised observations z, with its error size."""
        (a, b), x, special = self.shapes, np.clip(z, 0, 1), scipy.special
        mean, ratios = a / (a + b), [special.poch(each, 0.5) for each in (a, b, a + b)]
        spread = ratios[0] * ratios[1] / (ratios[2] * (a + b) * math.sqrt(math.pi))
        error = z * (2 * special.betainc(a, b, x) - 1)
        value = error + mean * (1 - 2 * special.betainc(a + 1, b, x)) - spread
        ulps = 4 + np.sqrt(a + b)
        return ValueWithError(
            value, ulps * (np.abs(z) + mean) + 16 * np.minimum(a + b, 1e4) * spread
        )


class Poisson(Standard, of="poisson"):
    """The Poisson distribution. The formula is from Wei and Held (2014)."""

    def crps(self, z: Array) -> ValueWithError:
        """Return the CRPS of the Poisson distribution at observations z, with its error size."""
        (mean,), count, special = self.shapes, np.maximum(np.floor(z) + 1, 0), scipy.special
        log, ulps = total(1.0, special.xlogy(count, mean), -mean, -special.gammaln(count))
        cdf = np.where(count > 0, gamma_tail(count, mean, True), 0)
        partial, spread = np.exp(log), mean * (special.i0e(2 * mean) + special.i1e(2 * mean))
        value = (z - mean) * (2 * cdf - 1) + 2 * partial - spread
        size = 4 * (np.abs(z - mean) + spread) + 2 * partial * np.where(count > 0, 1 + ulps, 0)
        return ValueWithError(value, size)


class NegativeBinomial(Standard, of="nbinom"):
    """The negative binomial distribution. The formula is from Wei and Held (2014)."""

    def crps(self, z: Array) -> ValueWithError:
        """Return the CRPS of the negative binomial at observations z, with its error size."""
        (n, p), k = self.shapes, np.floor(z)

        def signed(n: Any, count: Array) -> Array:
            """Return P(X < count) − P(X ≥ count) for a negative binomial X with shapes n and p."""
            return np.where(count > 0, 2 * scipy.special.betainc(n, count, p) - 1, -1)

        mean = n * (1 - p) / p
        spread = mean / p * _hypergeometric(n, 4 * (1 - p) / p**2)
        value = z * signed(n, k + 1) - mean * signed(n + 1, k) - spread
        return ValueWithError(value, (4 + np.sqrt(n)) * (np.abs(z) + mean) + 100 * spread)


def _hypergeometric(n: Any, c: Any) -> Any:
    """Return the hypergeometric function ₂F₁(n + 1, ½; 2; −c), elementwise.

    SciPy's `hyp2f1` is often inaccurate for these arguments. The function equals
    (4/π)∫(1 + x²)⁻²(1 + cx²/(1 + x²))^(−n − 1) dx over x > 0. After substituting a multiple of
    sinh v for x, the trapezoidal rule gives this integral to full precision.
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
    """A mixture of normal distributions. The formula is from Grimit et al. (2006).

    `shapes` holds one (weight, mean, standard deviation) triple for each component.
    """

    def crps(self, z: Array) -> ValueWithError:
        """Return the CRPS of the normal mixture at observations z, with its error size."""

        def distance(mean: Any, sd: Any) -> Any:
            """Return E|X| for a normal X with this mean and standard deviation."""
            return sd * (StandardNormal(self.xp).crps(mean / sd).value + 1 / math.sqrt(math.pi))

        error = sum(w * distance(z - mean, sd) for w, mean, sd in self.shapes)
        spread = sum(w * w * sd for w, _, sd in self.shapes) / math.sqrt(math.pi)
        for (v, a, r), (w, b, s) in itertools.combinations(self.shapes, 2):
            spread = spread + v * w * distance(a - b, np.hypot(r, s))
        return ValueWithError(error - spread, 4 * (error + spread))

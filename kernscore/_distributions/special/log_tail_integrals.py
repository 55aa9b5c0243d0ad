"""The logarithm of a probability that the cdf loses, from the logarithm of the density."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.laguerre import laggauss
from numpy.polynomial.legendre import leggauss

from kernscore._typing import Array

_RULES = laggauss(6), laggauss(10)
_SHORT_RULES = leggauss(3), leggauss(6)
_TERMS_AT_ONCE, _MOST_TERMS = 16, 4096


def log_integral(log_density: Callable[[Array], Array], x: Array, step: Array) -> Array:
    """log ∫f from x onwards, in the direction of a small `step`; NaN if unsure. All are (L, 1)."""
    start = log_density(x)
    # So far out, the density is nearly an exponential, for which Laguerre's rules are exact.
    scale = step / (start - log_density(x + step))
    coarse, fine = (
        (weights * np.exp(log_density(x + scale * nodes) - start + nodes)).sum(1, keepdims=True)
        for nodes, weights in _RULES
    )
    sure = (scale / step > 0) & (np.abs(coarse - fine) < (1e-9 + 1e-14 * np.abs(start)) * fine)
    return np.where(sure, start + np.log(np.abs(scale) * fine), np.nan)


def log_short_integral(log_density: Callable[[Array], Array], a: Array, b: Array) -> Array:
    """log ∫f from a to b, where f hardly changes; NaN if unsure. All are (L, 1)."""
    half = (b - a) / 2
    start = log_density(a + half)
    coarse, fine = (
        (weights * np.exp(log_density(a + half * (1 + nodes)) - start)).sum(1, keepdims=True)
        for nodes, weights in _SHORT_RULES
    )
    return np.where(np.abs(coarse - fine) < 1e-10 * fine, start + np.log(half * fine), np.nan)


def log_sum(log_mass: Callable[[Array], Array], x: Array, sign: int) -> Array:
    """log Σp over x, x + sign, x + 2·sign and so on; NaN if unsure. Both are (L, 1)."""
    start, total = log_mass(x), np.zeros(x.shape)
    for steps in np.arange(_MOST_TERMS).reshape(-1, _TERMS_AT_ONCE):
        terms = np.exp(log_mass(x + sign * steps) - start)
        total += terms.sum(axis=1, keepdims=True)
        if not (unfinished := terms[:, -1:] > 1e-12).any():
            break
    return np.where(unfinished, np.nan, start + np.log(total))

"""Compute the gamma distribution's density and tails, also where SciPy's are inaccurate.

SciPy's incomplete gamma function underflows in the far tails, and ends its series too soon for very
large shapes.
"""

from typing import Any

import numpy as np
import scipy

from kernscore._typing import Array, Mask

# The logarithm of a probability below this is computed directly, as the probability may underflow.
_UNDERFLOW = 1e-290
# Shapes above this need asymptotic formulas. Beyond 4.5 standard deviations from the mean, SciPy
# sums at most 2,000 terms, which is too few for such shapes.
_HUGE = 1e5


def log_density(shape: Any, x: Any) -> Array:
    """Return the log density at x of the gamma distribution with this shape and scale 1."""
    logs = scipy.special.xlogy(shape - 1, x) - x - scipy.special.gammaln(shape)
    if not np.any(shape > _HUGE):
        return np.asarray(logs)
    with np.errstate(all="ignore"):  # Stirling's series, in which no large terms cancel
        gap = (x - shape) / shape
        near = np.log(shape / (2 * np.pi)) / 2 - 1 / (12 * shape) - shape * (gap - np.log1p(gap))
        return np.where((shape > _HUGE) & (np.abs(gap) < 0.5), near - np.log(x), logs)


def gamma_tail(shape: Any, x: Any, right: bool) -> Array:
    """Return P(X > x) if `right`, and otherwise P(X ≤ x), for a gamma variable X of scale 1.

    `shape` and `x` broadcast against each other, and x must not be negative.
    """
    tail = np.asarray((scipy.special.gammaincc if right else scipy.special.gammainc)(shape, x))
    if np.any(shape > _HUGE):
        shape, x = np.broadcast_arrays(shape, x)
        far = _is_far(shape, x)
        small = np.exp(_log_far_out(shape[far], x[far]))
        tail[far] = np.where((x > shape)[far] == right, small, 1 - small)
    return np.minimum(tail, 1)


def log_gamma_tail(shape: Any, x: Any, right: bool) -> Array:
    """Return log P(X > x) if `right`, and otherwise log P(X ≤ x), for a gamma X of scale 1.

    The result is accurate even where the probability itself underflows.
    """
    shape, x = np.broadcast_arrays(shape, x)
    tail = gamma_tail(shape, x, right)
    with np.errstate(divide="ignore"):
        logs = np.asarray(np.log(tail))
    if not (faint := (tail < _UNDERFLOW) & (shape > 0) & (x > 0) & np.isfinite(shape + x)).any():
        return logs
    a, at = shape[faint], x[faint]
    if right:
        found = log_density(a, at) + np.log(at * legendre_fraction(a, at, 12))
    else:  # DLMF 8.5.1
        found = log_density(a + 1, at) + np.log(scipy.special.hyp1f1(1, a + 1, at))
    large = a > _HUGE
    found[large] = _log_far_out(a[large], at[large])
    logs[faint] = found
    return logs


def legendre_fraction(a: Any, x: Array, terms: int) -> Array:
    """Return Γ(a, x)·eˣ/xᵃ by Legendre's continued fraction, cut off after `terms` terms.

    Γ(a, x) is the upper incomplete gamma function. `a` may have either sign.
    """
    rest = np.zeros_like(x)
    for k in range(terms, 0, -1):
        rest = k * (k - a) / (x + 2 * k + 1 - a - rest)
    return 1 / (x + 1 - a - rest)


def _is_far(shape: Array, x: Array) -> Mask:
    """Return where a gamma's shape is huge and x is over 4 standard deviations from its mean."""
    return (shape > _HUGE) & (np.abs(x - shape) > 4 * np.sqrt(shape)) & np.isfinite(shape + x)


def _log_far_out(a: Array, x: Array) -> Array:
    """Return the log of the smaller tail probability at x of a gamma with a large shape `a`.

    This uses two terms of Temme's expansion (DLMF 8.12.8), and needs x to be far from the mean.
    """
    gap = (x - a) / a
    with np.errstate(divide="ignore", over="ignore"):
        half_square = gap - np.where(gap > -0.5, np.log1p(gap), np.log(x / a))
        eta = np.copysign(np.sqrt(2 * half_square), gap)
        terms = 1 / gap - 1 / eta + (eta**-3 - gap**-3 - gap**-2 - 1 / (12 * gap)) / a
        leading = scipy.special.erfcx(np.sqrt(a * half_square)) / 2
        rest = np.maximum(leading + np.sign(gap) * terms / np.sqrt(2 * np.pi * a), 1e-300)
        return np.log(rest) - a * half_square

"""The functions of r² that a compiled loop can apply as it goes."""

import math
from typing import Any

import numpy as np

from kernscore.forms.compiled.lanes import as_exponent, if_less, splat, split, sqrt
from kernscore.forms.compiled.loop import inlined
from kernscore.forms.profiles import DECAY, INVERSE_ROOT, POWER, ROOT
from kernscore.inputs.arrays import Array

_TAYLOR = np.array([1 / math.factorial(power) for power in range(13, 1, -1)])
_ARTANH = 1 / np.arange(19, 0, -2)
_LOG_2 = math.log(2)
_ROUNDER = 1.5 * 2**52 + 1023  # adding it leaves a whole number, biased, in a float's last bits


@inlined
def _polynomial(x: Any, terms: Array) -> Any:
    """An even number of terms, the highest first, in two sums that do not wait for each other."""
    square, odd, even = x * x, splat(terms[0]), splat(terms[1])
    for at in range(2, len(terms), 2):
        odd, even = odd * square + splat(terms[at]), even * square + splat(terms[at + 1])
    return odd * x + even


@inlined
def _decay(t: Any) -> Any:
    """1 − exp(−t) for t ≥ 0, within 2 ulp: −t = k log 2 + r, and a series for exp(r) − 1."""
    t = if_less(splat(40.0), t, splat(40.0), t)  # beyond which the result rounds to 1
    rounded = splat(_ROUNDER) - t * splat(1 / _LOG_2)
    r, scale = (splat(_ROUNDER) - rounded) * splat(_LOG_2) - t, as_exponent(rounded)
    return (splat(1.0) - scale) - scale * (r + r * r * _polynomial(r, _TAYLOR))


@inlined
def _raised(x: Any, exponent: float) -> Any:
    """x to a power in (0, 1), within 2 ulp: x = 2ᵉ m, a series for log m, and one for exp."""
    one, (m, e) = splat(1.0), split(x)
    s = (m - one) / (m + one)
    log = splat(2 * exponent) * s * _polynomial(s * s, _ARTANH)
    high = np.floor(exponent * 2**30) / 2**30  # so that its product with e is exact
    rounded = splat(_ROUNDER) + (e * splat(high) + log * splat(1 / _LOG_2))
    left = e * splat(high) - (rounded - splat(_ROUNDER))
    r, scale = (left + e * splat(exponent - high)) * splat(_LOG_2) + log, as_exponent(rounded)
    result = scale + scale * (r + r * r * _polynomial(r, _TAYLOR))
    return if_less(x, splat(2.0**-1022), splat(0.0), if_less(x, splat(np.inf), result, x))


@inlined
def profile_of(r2: Any, code: int, rate: float) -> Any:
    """One of the profiles that `fusible` knows, by its code."""
    if code == ROOT:
        return sqrt(r2)
    if code == POWER:
        return _raised(r2, rate)
    if code == INVERSE_ROOT:
        t = r2 * splat(rate)
        t = if_less(splat(1e300), t, splat(1e300), t)
        return t / (splat(1.0) + t + sqrt(splat(1.0) + t))
    return _decay((r2 if code == DECAY else sqrt(r2)) * splat(rate))

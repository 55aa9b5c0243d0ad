"""Exponentials, logarithms and powers of SIMD vectors, for use inside the compiled loops.

Errors are stated in ulp, which are units in the last place of a float64.
"""

import math
from typing import Any

import numpy as np

from kernscore._forms.compiled.jit import inlined
from kernscore._forms.compiled.simd_vector import as_exponent, if_equal, if_less, splat, split
from kernscore._typing import Array

# The coefficients of (exp(r) − 1 − r)/r² as a series in r, from the highest power.
_TAYLOR = np.array([1 / math.factorial(power) for power in range(13, 1, -1)])
# The coefficients of artanh(s)/s as a series in s². It gives log m = 2 artanh((m − 1)/(m + 1)).
_ARTANH = 1 / np.arange(19, 0, -2)
_LOG_2 = math.log(2)
# Adding this to a float rounds it to a whole number, and leaves that number plus the exponent bias
# 1023 in the last bits, where `as_exponent` expects it.
_ROUNDER = 1.5 * 2**52 + 1023
# These sum to log 2. The first is short enough that its product with any exponent is exact.
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10


@inlined
def polynomial(x: Any, terms: Array) -> Any:
    """Return the value of a polynomial at a SIMD vector x, for coefficients from the highest.

    `terms` must have an even length. The odd and even powers are summed separately, so that the CPU
    can overlap the two sums.
    """
    square, odd, even = x * x, splat(terms[0]), splat(terms[1])
    for at in range(2, len(terms), 2):
        odd, even = odd * square + splat(terms[at]), even * square + splat(terms[at + 1])
    return odd * x + even


@inlined
def exp_parts(t: Any) -> Any:
    """Return (scale, r, rest) such that exp(−t) = scale·(1 + r + rest), for t from 0 to 700.

    The scale is a power of 2, and rest = exp(r) − 1 − r. For t below log(2)/2, the scale is 1 and r
    is exactly −t, so a caller can cancel the leading terms without losing digits.
    """
    rounded = splat(_ROUNDER) - t * splat(1 / _LOG_2)
    r = (splat(_ROUNDER) - rounded) * splat(_LOG_2) - t
    return as_exponent(rounded), r, r * r * polynomial(r, _TAYLOR)


@inlined
def at_most(x: Any, bound: float) -> Any:
    """Return the smaller of x and a bound in each lane. NaN stays NaN."""
    return if_less(splat(bound), x, splat(bound), x)


@inlined
def decay(t: Any) -> Any:
    """Return 1 − exp(−t) for a SIMD vector t ≥ 0, within 2 ulp."""
    scale, r, rest = exp_parts(at_most(t, 40.0))  # Beyond 40, the result rounds to 1.
    return (splat(1.0) - scale) - scale * (r + rest)


@inlined
def raised(x: Any, exponent: float) -> Any:
    """Return x**exponent for a SIMD vector x ≥ 0 and an exponent in (0, 1), within 2 ulp.

    It splits x into 2ᵉ·m, and uses one series for log m and another for exp. Subnormal x gives 0.
    """
    one, (m, e) = splat(1.0), split(x)
    s = (m - one) / (m + one)
    log = splat(2 * exponent) * s * polynomial(s * s, _ARTANH)
    high = np.floor(exponent * 2**30) / 2**30  # Its product with e is exact.
    rounded = splat(_ROUNDER) + (e * splat(high) + log * splat(1 / _LOG_2))
    left = e * splat(high) - (rounded - splat(_ROUNDER))
    r, scale = (left + e * splat(exponent - high)) * splat(_LOG_2) + log, as_exponent(rounded)
    result = scale + scale * (r + r * r * polynomial(r, _TAYLOR))
    return if_less(x, splat(2.0**-1022), splat(0.0), if_less(x, splat(np.inf), result, x))


@inlined
def exp(x: Any) -> Any:
    """Return the exponential of each lane of a SIMD vector, within 2 ulp.

    The result's power of 2 is applied as two factors, so that neither of them overflows.
    """
    x = if_less(x, splat(-750.0), splat(-750.0), if_less(splat(710.0), x, splat(710.0), x))
    k = (splat(_ROUNDER) + x * splat(1 / _LOG_2)) - splat(_ROUNDER)
    r, half = (x - k * splat(_LOG_2_HIGH)) - k * splat(_LOG_2_LOW), splat(_ROUNDER) + k * splat(0.5)
    rest = splat(_ROUNDER) + (k - (half - splat(_ROUNDER)))
    series = splat(1.0) + (r + r * r * polynomial(r, _TAYLOR))
    return series * as_exponent(half) * as_exponent(rest)


@inlined
def log(x: Any) -> Any:
    """Return the natural logarithm of each lane of a SIMD vector, within 3 ulp."""
    zero, one, least = splat(0.0), splat(1.0), splat(2.0**-1022)
    m, e = split(if_less(x, least, x * splat(2.0**54), x))
    s, e = (m - one) / (m + one), e - if_less(x, least, splat(54.0), zero)
    value = e * splat(_LOG_2_HIGH) + ((s + s) * polynomial(s * s, _ARTANH) + e * splat(_LOG_2_LOW))
    otherwise = if_equal(x, zero, splat(-np.inf), splat(np.nan))
    return if_less(zero, x, if_less(x, splat(np.inf), value, x), otherwise)

"""The normal distribution's tail, in every lane."""

from typing import Any

import numpy as np
import scipy
from numpy.polynomial import Chebyshev, Polynomial

from kernscore._forms.compiled.jit import inlined
from kernscore._forms.compiled.simd_math import exp, polynomial
from kernscore._forms.compiled.simd_vector import absolute, if_less, splat
from kernscore._typing import Array

_BEND = 3.75


def _erfcx_terms() -> Array:
    """(1 + 2x) erfcx(x) in powers of (x − 3.75)/(x + 3.75), after Shepherd and Laframboise (1981).

    It is fitted at many points, so that SciPy's own rounding averages out.
    """
    t = np.cos(np.pi * (np.arange(2048) + 0.5) / 2048)
    x, fit = _BEND * (1 + t) / (1 - t), Chebyshev([0.0])
    for _ in range(2):  # the second fit removes the rounding of the first
        fit += Chebyshev.fit(t, (1 + 2 * x) * scipy.special.erfcx(x) - fit(t), 23, (-1, 1))
    return np.array(fit.convert(kind=Polynomial).coef[::-1])


_HIGH, _LOW = _erfcx_terms().reshape(2, 12)


@inlined
def erfcx(x: Any) -> Any:
    """exp(x²) erfc(x), for x ≥ 0. Its polynomial is in halves that do not wait for each other."""
    x = if_less(splat(1e300), x, splat(1e300), x)
    t, scale = (x - splat(_BEND)) / (x + splat(_BEND)), splat(1.0) / (splat(1.0) + x + x)
    fourth = (t * t) * (t * t)
    return (polynomial(t, _HIGH) * (fourth * fourth * fourth) + polynomial(t, _LOW)) * scale


@inlined
def ndtr(x: Any) -> Any:
    """The standard normal cdf."""
    tail = splat(0.5) * erfcx(absolute(x) * splat(0.5**0.5)) * exp(x * x * splat(-0.5))
    return if_less(x, splat(0.0), tail, splat(1.0) - tail)

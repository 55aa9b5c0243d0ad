"""Radial profiles: the functions of squared distance r² from which most kernels are made.

A profile is 0 at 0, stays accurate near 0, and accepts r² = ∞. It has a formula for arrays, and
may have a second one for the compiled loops.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kernscore._array_api import backend
from kernscore._forms.compiled import simd
from kernscore._typing import Array


class Profile(NamedTuple):
    """A function of r² with one parameter. Call it on an array of r², which it may overwrite."""

    #: Takes an array of r² from any library, and the parameter.
    formula: Callable[[Array, Any], Array]
    # A constant of the formula, such as an exponent or a rate.
    parameter: Any = 1.0
    #: The same function for a SIMD vector of r² and a float, written with the functions of `simd`
    #: at the top level of a module. Without it, the profile is applied by NumPy.
    compiled: Callable[[Any, float], Any] | None = None
    #: If the profile is given as a function of r itself, that function. The compiled loops can
    #: then still compute the distances for it.
    of_distance: Callable[[Array], Array] | None = None

    def __call__(self, r2: Array) -> Array:
        """Return the profile's values at an array of squared distances, which it may overwrite."""
        return self.formula(r2, self.parameter)


def _root(r2: Array, unused: float = 1.0) -> Array:
    """Return the distances r for an array of squared distances r², which may be overwritten."""
    return backend(r2).sqrt(r2, out=r2)


def _compiled_root(r2: Any, unused: float) -> Any:
    """Return the distance r, for a SIMD vector of r²."""
    return simd.sqrt(r2)


#: The distance itself, which is the profile of the energy score.
DISTANCE = Profile(_root, compiled=_compiled_root)


def profile_of_distance(function: Callable[[Array], Array]) -> Profile:
    """Return the profile for a function of the distance r that has no compiled formula."""
    return Profile(lambda r2, _: function(_root(r2)), of_distance=function)


def power_profile(exponent: float) -> Profile:
    """Return the profile (r²)^exponent, for an exponent in (0, 1)."""
    return Profile(power, exponent, _compiled_power)


def _compiled_power(r2: Any, exponent: float) -> Any:
    """Return (r²)^exponent, for a SIMD vector of r²."""
    return simd.raised(r2, exponent)


def power(values: Array, exponent: float) -> Array:
    """Return values**exponent, overwriting `values` if it is a NumPy array.

    Common exponents use square roots, which are quicker than a general power.
    """
    if (xp := backend(values)).is_autodiff:
        return xp.pow(values, exponent)
    if exponent == 0.25:
        return np.sqrt(np.sqrt(values, out=values), out=values)
    if exponent in (0.75, 1.5):
        base = np.sqrt(values, out=values) if exponent == 0.75 else values
        return np.multiply(base, np.sqrt(base), out=base)
    if exponent != 1:
        values **= exponent
    return values

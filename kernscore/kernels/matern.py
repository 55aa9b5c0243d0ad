"""The Matérn kernels with the half-integer smoothness ν = 0.5, 1.5 or 2.5."""

import math
from functools import partial
from typing import Any

import numpy as np

from kernscore._array_api import backend
from kernscore._expression.fields import Parameter, constant, must_be, parameter, positive
from kernscore._expression.node import node
from kernscore._forms.compiled import simd
from kernscore._forms.profiles import Profile
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore._typing import Array
from kernscore.kernels._bounded import BoundedRadialKernel
from kernscore.kernels._traits import KernelTraits
from kernscore.kernels.distance import laplace_profile

#: For each ν, the coefficients (a, b) in k = (1 + at + bt²)·exp(−t), and that factor in LaTeX.
_POLYNOMIALS = {
    0.5: (0, 0, ""),
    1.5: (1, 0, r"(1 + t)\,"),
    2.5: (1, 1 / 3, r"(1 + t + t^2/3)\,"),
}
# Beyond this t, exp(−t) is 0 in floating point. A clip there keeps ∞·0 from arising.
_FAR = 800.0
# Below this t, 1 − k would lose more than two digits, and its series up to t¹³ is used instead.
_NEAR, _LAST_POWER = 0.25, 13

_valid_nu = must_be("0.5, 1.5 or 2.5", lambda nu: np.isin(nu, list(_POLYNOMIALS)))


@node
class Matern(BoundedRadialKernel):
    """ρ(x, x′) = −k(r/s), for the Matérn correlation k: bounded, and strictly proper.

    With t = √(2ν)·r/s, as in scikit-learn, k is exp(−t) for ν = 0.5, (1 + t)·exp(−t) for ν = 1.5,
    and (1 + t + t²/3)·exp(−t) for ν = 2.5. So ν = 0.5 gives the `LaplaceKernel`, and a larger ν
    gives a smoother kernel that is nearer to the `GaussianKernel`.

    Parameters
    ----------
    nu : {0.5, 1.5, 2.5}
        The smoothness ν.
    scale : float or array
        The scale s, in the unit of the data. An array broadcasts against ``obs``, and divides each
        component.

    Examples
    --------
    >>> import kernscore as ks
    >>> round(ks.Matern(nu=1.5, scale=4)([0, 0], [3, 4]), 6)
    -0.363168
    """

    nu: float = constant(_valid_nu, default=1.5)
    scale: Parameter = parameter(positive, measure=UnitKind.DIFFERENCE, default=1.0)

    def formula(self, x: Array, y: Array) -> Array:
        """Return −k(r/s) as (...), for points (..., d)."""
        xp, (a, b, _) = backend(x), _POLYNOMIALS[self.nu]
        t = xp.clip(math.sqrt(2 * self.nu) * xp.sqrt(self._scaled_squares(x, y)), 0.0, _FAR)
        return -(1 + t * (a + b * t)) * xp.exp(-t)

    def _describe(self) -> KernelTraits:
        """Return the record of a bounded radial kernel, with the profile for this ν."""
        scaled = r"t = \sqrt{2 \cdot $nu}\, \|($x - $y)/$scale\|"
        template = rf"-{_POLYNOMIALS[self.nu][2]} e^{{-t}}, \quad {scaled}"
        return self._bounded_traits(template, self._profile)

    def _profile(self, scale: float) -> Profile:
        """Return 1 − k as a function of r², for one scale."""
        if self.nu == 0.5:
            return laplace_profile(scale)
        formula = partial(_one_minus_k, b=_POLYNOMIALS[self.nu][1])
        compiled = _compiled_three_halves if self.nu == 1.5 else _compiled_five_halves
        return Profile(formula, math.sqrt(2 * self.nu) / scale, compiled)


def _one_minus_k(r2: Array, rate: float, b: float) -> Array:
    """Return 1 − (1 + t + bt²)·exp(−t) for t = rate·r, keeping its digits near 0."""
    xp = backend(r2)
    t = xp.clip(xp.multiply(xp.sqrt(r2, out=r2), rate, out=r2), 0.0, _FAR, out=r2)
    decay = xp.exp(-t)
    direct, near = 1 - (1 + t * (1 + b * t)) * decay, t < _NEAR
    if xp.is_autodiff:
        return xp.where(near, _series(xp.where(near, t, 0.0), b) * decay, direct)
    direct[near] = _series(t[near], b) * decay[near]
    return direct


def _series(t: Array, b: float) -> Array:
    """Return exp(t) − 1 − t − bt² for a small t, by a Taylor series in which nothing cancels."""
    total: Any = 0.0
    for power in range(_LAST_POWER, 2, -1):
        total = t * (total + 1 / math.factorial(power))
    return t * t * (total + (0.5 - b))


def _compiled_three_halves(r2: Any, rate: float) -> Any:
    """Return 1 − (1 + t)·exp(−t) for t = rate·r, for a SIMD vector of r²."""
    t, one = simd.at_most(simd.sqrt(r2) * simd.splat(rate), 50.0), simd.splat(1.0)
    power, u, rest = simd.exp_parts(t)  # For a small t, the power is 1 and t + u is exactly 0.
    return (one - power) - power * ((t + u) + t * u + (one + t) * rest)


def _compiled_five_halves(r2: Any, rate: float) -> Any:
    """Return 1 − (1 + t + t²/3)·exp(−t) for t = rate·r, for a SIMD vector of r²."""
    t, one = simd.at_most(simd.sqrt(r2) * simd.splat(rate), 50.0), simd.splat(1.0)
    power, u, rest = simd.exp_parts(t)
    square = t * t * simd.splat(1 / 3) * (one + u + rest)
    return (one - power) - power * ((t + u) + t * u + (one + t) * rest + square)

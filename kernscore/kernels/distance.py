"""Kernels that are functions of the distance r = ‖x − x′‖."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from kernscore._array_api import backend
from kernscore._expression.fields import Parameter, constant, must_be, parameter, positive
from kernscore._expression.node import node
from kernscore._forms import (
    Decay,
    InverseRoot,
    Profile,
    Raised,
    distance_form,
    distance_zero_copy,
    powered_distances,
    root,
    sorted_form,
    sorted_zero_copy,
    squared_distances,
)
from kernscore._forms.measure import SignedMeasure
from kernscore._forms.zero_copy import ZeroCopyEnsemble
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore._typing import Array
from kernscore.kernels.base import Kernel
from kernscore.theory._rules.features import mean_features
from kernscore.theory._rules.leaves import KernelLeaf, finite_moment

valid_beta = must_be("in (0, 2], or the score is improper", lambda beta: (beta > 0) & (beta <= 2))


class ZeroDiagonal(Kernel):
    """The facts that the unbounded built-in kernels share."""

    conditionally_negative_definite = True
    negative_definite = False
    zero_diagonal = True
    integrally_strict = False

    def _semimetric(self, x: Array, y: Array) -> Array:
        return self._evaluate_points(x, y)

    def _diagonal(self, x: Array) -> float:
        return 0.0


@node
class Absolute(ZeroDiagonal):
    """ρ(x, x′) = ``|x − x′|``, on scalars: the kernel of the CRPS.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Absolute()(2, 5)
    3.0
    """

    _template = r"|$x - $y|"
    scalar = True
    characteristic = True
    _is_distance = True

    def formula(self, x: Array, y: Array) -> Array:
        return backend(x).abs(x - y)

    def _evaluate_points(self, x: Array, y: Array) -> Array:
        return (
            super()._evaluate_points(x, y) if self._custom else self.formula(x[..., 0], y[..., 0])
        )

    def _form(self, mu: SignedMeasure) -> Array:
        return sorted_form(mu)

    def _zero_copy_form(self, mu: ZeroCopyEnsemble) -> Array:
        return sorted_zero_copy(mu)

    def _tuned_power(self, alpha: float) -> Kernel:
        return Energy(alpha)

    def _proof_term(self, dim: int) -> KernelLeaf:
        return KernelLeaf(self, Energy(), finite_moment(1))


@node
class Energy(ZeroDiagonal):
    """ρ(x, x′) = ‖x − x′‖^β: the kernel of the energy score (Gneiting and Raftery, 2007).

    Parameters
    ----------
    beta : float
        In (0, 2]. With 2 the score sees only the mean, and is not strictly proper.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Energy()([0, 0], [3, 4])
    5.0
    """

    _template = r"\|$x - $y\|^{$beta}"
    beta: float = constant(valid_beta, default=1.0)

    @cached_property
    def characteristic(self) -> bool:  # type: ignore[override]
        return self.beta < 2

    @cached_property
    def _is_distance(self) -> bool:  # type: ignore[override]
        return self.beta == 1

    def formula(self, x: Array, y: Array) -> Array:
        if x.shape[-1] == 1:
            xp = backend(x)
            return xp.pow(xp.abs(x - y)[..., 0], self.beta)
        return powered_distances(x, y, self.beta)

    @cached_property
    def _radial(self) -> Profile | None:  # type: ignore[override]
        return {1.0: root, 2.0: None}.get(self.beta, Raised(self.beta / 2))

    def _form(self, mu: SignedMeasure) -> Array:
        if self._radial is None:  # the squared norm of the mean
            mu, anchor = mu.anchored()
            return (((mu.points - anchor) * mu.masses[..., None]).sum(axis=1) ** 2).sum(axis=-1)
        if self._is_distance and mu.points.shape[-1] == 1:
            return sorted_form(mu)
        return distance_form(mu, self._radial, self.beta)

    def _zero_copy_form(self, mu: ZeroCopyEnsemble) -> Array:
        if self._is_distance and mu.members.shape[-1] == 1:
            return sorted_zero_copy(mu)
        return distance_zero_copy(mu, self._radial, self.beta)

    def _tuned_power(self, alpha: float) -> Kernel:
        return Energy(self.beta * alpha)

    def _proof_term(self, dim: int) -> KernelLeaf:
        if self.characteristic:
            return KernelLeaf(self, self, finite_moment(self.beta))
        return KernelLeaf(self, self, finite_moment(2), "the mean", mean_features, squared=True)


@node
class BoundedRadialKernel(Kernel):
    """−k(r²/s²) with k(0) = 1. A subclass gives 1 − k, in a form that keeps its digits near 0."""

    conditionally_negative_definite = True
    negative_definite = True
    zero_diagonal = False
    characteristic = True
    integrally_strict = True

    scale: Parameter = parameter(positive, measure=UnitKind.DIFFERENCE, default=1.0)

    def _radial_profile(self, scale: float) -> Profile:
        """1 − k, as a function of r²."""
        raise NotImplementedError

    def _scaled_squares(self, x: Array, y: Array) -> Array:
        with np.errstate(over="ignore"):  # k is 0 at an infinite distance
            return (((x - y) / backend(x).constant(self.scale)) ** 2).sum(axis=-1)

    @cached_property
    def _scale_squares(self) -> bool:
        """Whether r² can simply be divided by s², which spares a pass over the points."""
        return isinstance(self.scale, float) and 1e-100 < self.scale < 1e100

    @cached_property
    def _radial(self) -> Profile | None:  # type: ignore[override]
        return self._radial_profile(self.scale) if self._scale_squares else None

    def _semimetric(self, x: Array, y: Array) -> Array:
        with np.errstate(over="ignore"):
            if self._radial:
                return self._radial(squared_distances(x, y))
            return self._radial_profile(1.0)(self._scaled_squares(x, y))

    def _diagonal(self, x: Array) -> float:
        return -1.0

    def _form(self, mu: SignedMeasure) -> Array:
        scale = self.scale
        if not self._scale_squares:
            mu, anchor = mu.anchored()
            points = (mu.points - anchor) / backend(anchor).constant(scale)
            mu, scale = replace(mu, points=points), 1.0
        return distance_form(mu, self._radial_profile(scale)) + mu.masses.sum(axis=1) ** 2 / 2

    def _proof_term(self, dim: int) -> KernelLeaf:
        return KernelLeaf(self, self)


@node
class InverseMultiquadric(BoundedRadialKernel):
    """ρ(x, x′) = −(1 + r²/s²)^(−1/2): bounded, and strictly proper for every distribution.

    Parameters
    ----------
    scale : float or array
        s, in the unit of the data. An array broadcasts against ``obs``, and divides each component.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.InverseMultiquadric(scale=4)([0], [3])
    -0.8
    """

    _template = r"-(1 + \|($x - $y)/$scale\|^2)^{-1/2}"

    def formula(self, x: Array, y: Array) -> Array:
        return -1 / backend(x).sqrt(1 + self._scaled_squares(x, y))

    def _radial_profile(self, scale: float) -> Profile:
        return InverseRoot(1 / scale**2)


@node
class GaussianKernel(BoundedRadialKernel):
    """ρ(x, x′) = −exp(−r²/2s²). It takes the same `scale` as `InverseMultiquadric`.

    Examples
    --------
    >>> import kernscore as ks
    >>> round(ks.GaussianKernel()([0, 0], [1, 1]), 4)
    -0.3679
    """

    _template = r"-\exp(-\|($x - $y)/$scale\|^2/2)"

    def formula(self, x: Array, y: Array) -> Array:
        return -backend(x).exp(-self._scaled_squares(x, y) / 2)

    def _radial_profile(self, scale: float) -> Profile:
        return Decay(0.5 / scale**2)


@node
class LaplaceKernel(BoundedRadialKernel):
    """ρ(x, x′) = −exp(−r/s). It takes the same `scale` as `InverseMultiquadric`.

    Examples
    --------
    >>> import kernscore as ks
    >>> round(ks.LaplaceKernel(scale=5)([0, 0], [3, 4]), 4)
    -0.3679
    """

    _template = r"-\exp(-\|($x - $y)/$scale\|)"

    def formula(self, x: Array, y: Array) -> Array:
        xp = backend(x)
        return -xp.exp(-xp.sqrt(self._scaled_squares(x, y)))

    def _radial_profile(self, scale: float) -> Profile:
        return Decay(1 / scale, root=True)

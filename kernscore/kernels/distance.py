"""Kernels that are functions of the distance r = ‖x − x′‖."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from kernscore.expressions.fields import Parameter, constant, must_be, parameter, positive
from kernscore.expressions.node import node
from kernscore.forms import (
    Decay,
    InverseRoot,
    Profile,
    Raised,
    distance_form,
    distance_unread,
    powered_distances,
    root,
    sorted_form,
    sorted_unread,
    squared_distances,
)
from kernscore.forms.measure import SignedMeasure
from kernscore.forms.unread import Unread
from kernscore.inputs.arrays import Array
from kernscore.inputs.units import Measure
from kernscore.kernels.base import Kernel
from kernscore.libraries import namespace
from kernscore.theory.rules.features import mean_features
from kernscore.theory.rules.leaves import KernelLeaf, finite_moment

valid_beta = must_be("in (0, 2], or the score is improper", lambda beta: (beta > 0) & (beta <= 2))


class ZeroDiagonal(Kernel):
    """The facts that the unbounded built-in kernels share."""

    conditionally_negative_definite = True
    negative_definite = False
    zero_diagonal = True
    integrally_strict = False

    def _gap(self, x: Array, y: Array) -> Array:
        return self._at(x, y)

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
        return namespace(x).abs(x - y)

    def _at(self, x: Array, y: Array) -> Array:
        return super()._at(x, y) if self._custom else self.formula(x[..., 0], y[..., 0])

    def _form(self, mu: SignedMeasure) -> Array:
        return sorted_form(mu)

    def _unread_form(self, mu: Unread) -> Array:
        return sorted_unread(mu)

    def _tuned_power(self, alpha: float) -> Kernel:
        return Energy(alpha)

    def _model(self, dim: int) -> KernelLeaf:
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
            xp = namespace(x)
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

    def _unread_form(self, mu: Unread) -> Array:
        if self._is_distance and mu.members.shape[-1] == 1:
            return sorted_unread(mu)
        return distance_unread(mu, self._radial, self.beta)

    def _tuned_power(self, alpha: float) -> Kernel:
        return Energy(self.beta * alpha)

    def _model(self, dim: int) -> KernelLeaf:
        if self.characteristic:
            return KernelLeaf(self, self, finite_moment(self.beta))
        return KernelLeaf(self, self, finite_moment(2), "the mean", mean_features, squared=True)


@node
class _Bounded(Kernel):
    """−k(r²/s²) with k(0) = 1. A subclass gives 1 − k, in a form that keeps its digits near 0."""

    conditionally_negative_definite = True
    negative_definite = True
    zero_diagonal = False
    characteristic = True
    integrally_strict = True

    scale: Parameter = parameter(positive, measure=Measure.DIFFERENCE, default=1.0)

    def _rise(self, scale: float) -> Profile:
        """1 − k, as a function of r²."""
        raise NotImplementedError

    def _scaled_squares(self, x: Array, y: Array) -> Array:
        with np.errstate(over="ignore"):  # k is 0 at an infinite distance
            return (((x - y) / namespace(x).constant(self.scale)) ** 2).sum(axis=-1)

    @cached_property
    def _scale_squares(self) -> bool:
        """Whether r² can simply be divided by s², which spares a pass over the points."""
        return isinstance(self.scale, float) and 1e-100 < self.scale < 1e100

    @cached_property
    def _radial(self) -> Profile | None:  # type: ignore[override]
        return self._rise(self.scale) if self._scale_squares else None

    def _gap(self, x: Array, y: Array) -> Array:
        with np.errstate(over="ignore"):
            if self._radial:
                return self._radial(squared_distances(x, y))
            return self._rise(1.0)(self._scaled_squares(x, y))

    def _diagonal(self, x: Array) -> float:
        return -1.0

    def _form(self, mu: SignedMeasure) -> Array:
        scale = self.scale
        if not self._scale_squares:
            mu, anchor = mu.anchored()
            points = (mu.points - anchor) / namespace(anchor).constant(scale)
            mu, scale = replace(mu, points=points), 1.0
        return distance_form(mu, self._rise(scale)) + mu.masses.sum(axis=1) ** 2 / 2

    def _model(self, dim: int) -> KernelLeaf:
        return KernelLeaf(self, self)


@node
class InverseMultiquadric(_Bounded):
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
        return -1 / namespace(x).sqrt(1 + self._scaled_squares(x, y))

    def _rise(self, scale: float) -> Profile:
        return InverseRoot(1 / scale**2)


@node
class GaussianKernel(_Bounded):
    """ρ(x, x′) = −exp(−r²/2s²). It takes the same `scale` as `InverseMultiquadric`.

    Examples
    --------
    >>> import kernscore as ks
    >>> round(ks.GaussianKernel()([0, 0], [1, 1]), 4)
    -0.3679
    """

    _template = r"-\exp(-\|($x - $y)/$scale\|^2/2)"

    def formula(self, x: Array, y: Array) -> Array:
        return -namespace(x).exp(-self._scaled_squares(x, y) / 2)

    def _rise(self, scale: float) -> Profile:
        return Decay(0.5 / scale**2)


@node
class LaplaceKernel(_Bounded):
    """ρ(x, x′) = −exp(−r/s). It takes the same `scale` as `InverseMultiquadric`.

    Examples
    --------
    >>> import kernscore as ks
    >>> round(ks.LaplaceKernel(scale=5)([0, 0], [3, 4]), 4)
    -0.3679
    """

    _template = r"-\exp(-\|($x - $y)/$scale\|)"

    def formula(self, x: Array, y: Array) -> Array:
        xp = namespace(x)
        return -xp.exp(-xp.sqrt(self._scaled_squares(x, y)))

    def _rise(self, scale: float) -> Profile:
        return Decay(1 / scale, root=True)

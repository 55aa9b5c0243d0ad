"""Kernels that are functions of the distance r = ‖x − x′‖."""

from typing import Any

from kernscore._array_api import backend, largest
from kernscore._expression.fields import Parameter, constant, must_be, parameter, positive
from kernscore._expression.node import node
from kernscore._forms.compiled import simd
from kernscore._forms.distance import distance_form, distance_zero_copy
from kernscore._forms.measure import SignedMeasure
from kernscore._forms.pointwise import powered_distances
from kernscore._forms.profiles import DISTANCE, Profile, power_profile
from kernscore._forms.sorted import sorted_form, sorted_zero_copy
from kernscore._forms.zero_copy import ZeroCopyEnsemble, ZeroCopyRoutine
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore._typing import Array
from kernscore.kernels._bounded import BoundedRadialKernel
from kernscore.kernels._traits import KernelTraits, zero_diagonal_traits
from kernscore.kernels.base import Kernel
from kernscore.theory._rules.features import mean_features
from kernscore.theory._rules.leaves import KernelLeaf, finite_moment

valid_beta = must_be("in (0, 2], or the score is improper", lambda beta: (beta > 0) & (beta <= 2))


@node
class Absolute(Kernel):
    """ρ(x, x′) = ``|x − x′|``, on scalars: the kernel of the CRPS.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Absolute()(2, 5)
    3.0
    """

    scalar = True

    def formula(self, x: Array, y: Array) -> Array:
        """Return ``|x − y|`` for scalars."""
        return backend(x).abs(x - y)

    def _describe(self) -> KernelTraits:
        """Return a record stating that ρ is characteristic, and is scored by sorting."""
        return zero_diagonal_traits(
            self,
            template=r"|$x - $y|",
            characteristic=True,
            is_distance=True,
            is_chained_distance=True,
            takes_scalars=True,
            form=sorted_form,
            zero_copy=sorted_zero_copy,
            power=Energy,
            proof_term=lambda dim: KernelLeaf(self, Energy(), finite_moment(1)),
        )


@node
class Energy(Kernel):
    """ρ(x, x′) = ‖x − x′‖^β: the kernel of the energy score (Gneiting and Raftery, 2007).

    Parameters
    ----------
    beta : float
        The exponent β, in (0, 2]. With β = 2, the score depends only on the forecast's mean, and is
        not strictly proper.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Energy()([0, 0], [3, 4])
    5.0
    """

    beta: float = constant(valid_beta, default=1.0)

    def formula(self, x: Array, y: Array) -> Array:
        """Return ‖x − y‖^β as ``(...)``, for points ``(..., d)``."""
        if x.shape[-1] == 1:
            xp = backend(x)
            return xp.pow(xp.abs(x - y)[..., 0], self.beta)
        return powered_distances(x, y, self.beta)

    def _describe(self) -> KernelTraits:
        """Return a record stating that the diagonal is zero, and ρ is characteristic if β < 2."""
        return zero_diagonal_traits(
            self,
            template=r"\|$x - $y\|^{$beta}",
            characteristic=self.beta < 2,
            is_distance=self.beta == 1,
            is_chained_distance=self.beta == 1 and self.scalar,
            profile={1.0: DISTANCE, 2.0: None}.get(self.beta, power_profile(self.beta / 2)),
            form=self._form,
            zero_copy=self._zero_copy,
            power=lambda alpha: Energy(self.beta * alpha),
            proof_term=self._proof_term,
        )

    def _form(self, mu: SignedMeasure) -> Array:
        """Return the quadratic form −½ ∬ ρ dμ dμ, (n,), by the best routine for this β and d."""
        if self.beta == 2:  # The form is then the squared norm of the measure's mean.
            mu, anchor = mu.anchored()
            return (((mu.points - anchor) * mu.masses[..., None]).sum(axis=1) ** 2).sum(axis=-1)
        if self.beta == 1 and mu.points.shape[-1] == 1:
            return sorted_form(mu)
        return distance_form(mu, self._traits.profile, self.beta)

    def _zero_copy(self, mu: ZeroCopyEnsemble) -> ZeroCopyRoutine | None:
        """Return a routine that scores the ensemble without copying it, or else None."""
        if self.beta == 1 and mu.members.shape[-1] == 1:
            return sorted_zero_copy(mu)
        return distance_zero_copy(self._traits.profile, self.beta, mu)

    def _proof_term(self, dim: int) -> KernelLeaf:
        """Return the prover's term. With β = 2, it says that the score depends only on the mean."""
        if self.characteristic:
            return KernelLeaf(self, self, finite_moment(self.beta))
        return KernelLeaf(self, self, finite_moment(2), "the mean", mean_features, squared=True)


@node
class InverseMultiquadric(BoundedRadialKernel):
    """ρ(x, x′) = −(1 + r²/s²)^(−1/2), where r = ‖x − x′‖.

    The kernel is bounded, and its score is strictly proper for every distribution.

    Parameters
    ----------
    scale : float or array
        The scale s, in the unit of the data. An array broadcasts against ``obs``, and each
        component is divided by its own scale.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.InverseMultiquadric(scale=4)([0], [3])
    -0.8
    """

    scale: Parameter = parameter(positive, measure=UnitKind.DIFFERENCE, default=1.0)

    def formula(self, x: Array, y: Array) -> Array:
        """Return −(1 + ‖(x − y)/scale‖²)^(−1/2) as ``(...)``, for points ``(..., d)``."""
        return -1 / backend(x).sqrt(1 + self._scaled_squares(x, y))

    def _describe(self) -> KernelTraits:
        """Return the record of a bounded kernel with the profile 1 − (1 + r²/s²)^(−1/2)."""
        return self._bounded_traits(
            r"-(1 + \|($x - $y)/$scale\|^2)^{-1/2}",
            lambda s: Profile(_inverse_root, 1 / s**2, _compiled_inverse_root),
        )


def _inverse_root(r2: Array, rate: float) -> Array:
    """Return 1 − (1 + rate·r²)^(−1/2) elementwise, accurately near 0. This may overwrite `r2`."""
    xp = backend(r2)
    r2 = xp.clip(xp.multiply(r2, rate, out=r2), 0.0, largest(r2) / 1e8, out=r2)
    divisor = r2 + 1
    return xp.divide(r2, xp.add(divisor, xp.sqrt(divisor), out=divisor), out=r2)


def _compiled_inverse_root(r2: Any, rate: float) -> Any:
    """Return 1 − (1 + rate·r²)^(−1/2), for a SIMD vector of r²."""
    t, one = simd.at_most(r2 * simd.splat(rate), 1e300), simd.splat(1.0)
    return t / (one + t + simd.sqrt(one + t))


@node
class GaussianKernel(BoundedRadialKernel):
    """ρ(x, x′) = −exp(−r²/2s²), where r = ‖x − x′‖.

    The argument `scale` is s, as for `InverseMultiquadric`.

    Examples
    --------
    >>> import kernscore as ks
    >>> round(ks.GaussianKernel()([0, 0], [1, 1]), 4)
    -0.3679
    """

    scale: Parameter = parameter(positive, measure=UnitKind.DIFFERENCE, default=1.0)

    def formula(self, x: Array, y: Array) -> Array:
        """Return −exp(−‖(x − y)/scale‖²/2) as ``(...)``, for points ``(..., d)``."""
        return -backend(x).exp(-self._scaled_squares(x, y) / 2)

    def _describe(self) -> KernelTraits:
        """Return the record of a bounded characteristic kernel, with profile 1 − exp(−r²/2s²)."""
        return self._bounded_traits(
            r"-\exp(-\|($x - $y)/$scale\|^2/2)",
            lambda s: Profile(_gaussian, 0.5 / s**2, _compiled_gaussian),
        )


def _gaussian(r2: Array, rate: float) -> Array:
    """Return 1 − exp(−rate·r²) elementwise, accurately near 0. This may overwrite `r2`."""
    xp = backend(r2)
    return xp.negative(xp.expm1(xp.multiply(r2, -rate, out=r2), out=r2), out=r2)


def _compiled_gaussian(r2: Any, rate: float) -> Any:
    """Return 1 − exp(−rate·r²), for a SIMD vector of r²."""
    return simd.decay(r2 * simd.splat(rate))


@node
class LaplaceKernel(BoundedRadialKernel):
    """ρ(x, x′) = −exp(−r/s), where r = ‖x − x′‖.

    The argument `scale` is s, as for `InverseMultiquadric`.

    Examples
    --------
    >>> import kernscore as ks
    >>> round(ks.LaplaceKernel(scale=5)([0, 0], [3, 4]), 4)
    -0.3679
    """

    scale: Parameter = parameter(positive, measure=UnitKind.DIFFERENCE, default=1.0)

    def formula(self, x: Array, y: Array) -> Array:
        """Return −exp(−‖(x − y)/scale‖) as ``(...)``, for points ``(..., d)``."""
        xp = backend(x)
        return -xp.exp(-xp.sqrt(self._scaled_squares(x, y)))

    def _describe(self) -> KernelTraits:
        """Return the record of a bounded characteristic kernel, with profile 1 − exp(−r/s)."""
        return self._bounded_traits(r"-\exp(-\|($x - $y)/$scale\|)", laplace_profile)


def laplace_profile(scale: float) -> Profile:
    """Return the `Profile` that maps a squared distance r² to 1 − exp(−r/scale)."""
    return Profile(lambda r2, rate: _gaussian(DISTANCE(r2), rate), 1 / scale, _compiled_laplace)


def _compiled_laplace(r2: Any, rate: float) -> Any:
    """Return 1 − exp(−rate·r), for a SIMD vector of r²."""
    return simd.decay(simd.sqrt(r2) * simd.splat(rate))

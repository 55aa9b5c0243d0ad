"""Smooth weights that are positive everywhere: soft thresholds and bell-shaped curves."""

import math
from functools import cached_property
from typing import Any, ClassVar

import attrs
import numpy as np
import scipy

from kernscore._array_api import NUMPY, backend, largest
from kernscore._expression.fields import Parameter, finite, parameter, positive
from kernscore._expression.latex import Formula
from kernscore._expression.node import node
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore._typing import Array
from kernscore.theory._geometry.curves import Curved
from kernscore.theory._geometry.numbers import by_component
from kernscore.theory._geometry.regions import EVERYWHERE, NOWHERE, box, only
from kernscore.theory._rules.part_models import WeightModel
from kernscore.weights._multivariate_normal import as_covariance, standard_normal_cdf
from kernscore.weights._traits import WeightTraits, generic_logs
from kernscore.weights.base import WeightFunction, log_product
from kernscore.weights.indicators import first_component

_ROOT_TAU = math.sqrt(math.tau)


@node
class _Smooth(WeightFunction):
    """The base class of the weights Πᵢ f(uᵢ), where uᵢ = (zᵢ − μᵢ)/σᵢ for each component i.

    A subclass defines the factor f, its logarithms and its antiderivative.
    """

    _positional: ClassVar[int] = 2
    #: The limits of f's antiderivative at −∞ and +∞. Both are finite only if f is bell-shaped.
    _limits: ClassVar[tuple[float, float]]
    #: The factor f in LaTeX.
    _template: ClassVar[str]
    mean: Parameter = parameter(finite)
    scale: Parameter = parameter(positive, measure=UnitKind.DIFFERENCE)

    def _factor(self, xp: Any, u: Array) -> Array:
        """Return the factor f(u) elementwise, for standardised values u from the library `xp`."""
        raise NotImplementedError

    def _factor_logs(self, xp: Any, u: Array) -> tuple[Array, Array]:
        """Return log f(u) and log(1 − f(u)) elementwise, accurately where f rounds to 0 or 1."""
        raise NotImplementedError

    def _factor_integral(self, xp: Any, u: Array) -> Array:
        """Return an antiderivative of the factor f at the standardised values u, elementwise."""
        raise NotImplementedError

    @cached_property
    def _scale(self) -> Parameter:
        """The scale σ that standardises each component, which by default is the field `scale`."""
        return self.scale

    def _standard(self, z: Array) -> Array:
        """Return the standardised points (z − mean)/scale, as (..., d)."""
        xp = backend(z)
        return xp.subtract_constant(z, self.mean) / xp.constant(self._scale)

    def formula(self, z: Array) -> Array:
        """Return the product of the components' factors as ``(...)``, for points ``(..., d)``."""
        xp = backend(z)
        return xp.prod(self._factor(xp, self._standard(z)), axis=-1)

    def _describe(self) -> WeightTraits:
        """Return a record stating that the weight is positive, with an exact antiderivative."""
        return WeightTraits(
            self,
            indicator=False,
            positive=True,
            by_component=True,
            logs=self._logs,
            breakpoints=self._breakpoints,
            has_all_breakpoints=True,
            antiderivative=self._integral,
            proof_term=self._proof_term,
            latex=self._latex,
        )

    def _logs(self, points: Array) -> tuple[Array, Array]:
        """Return log w and log(1 − w), each (...), accurately in the tails, for points (..., d)."""
        xp = backend(points)
        with np.errstate(divide="ignore"):
            logs = self._factor_logs(xp, xp.moveaxis(self._standard(points), -1, 0))
        # Each pass multiplies the factors in pairs, so that d components take only log₂ d passes.
        while (count := len(logs[0])) > 1:
            half = count // 2
            pairs = log_product(*((logs[0][at], logs[1][at]) for at in np.s_[:half, -half:]))
            low, high = (xp.concat([a, b[half:-half]]) for a, b in zip(pairs, logs, strict=True))
            logs = low, high
        return logs[0][0], logs[1][0]

    def _integral(self, points: Array) -> Array:
        """Return the antiderivative of each component's factor at points (..., d), as (..., d)."""
        xp = backend(points)
        return xp.constant(self._scale) * self._factor_integral(xp, self._standard(points))

    def _breakpoints(self) -> list[Array]:
        """Return the mean, and the points 2 and 8 scales either side of it, for one component.

        They mark the range in which the weight changes fast, so that quadrature can split there.
        """
        return [first_component(self.mean + step * self._scale) for step in (-8, -2, 0, 2, 8)]

    def _proof_term(self, dim: int) -> WeightModel:
        """Return the prover's model: w is positive everywhere, and is 1 only at a bell's peak."""
        bell = math.isfinite(sum(self._limits))
        peak = only(by_component(self.mean, dim)) if bell else NOWHERE
        low, high = (by_component(self.mean + side * self._scale, dim) for side in (-1, 1))
        return WeightModel(self, EVERYWHERE, peak, active=(box(low, high),))

    def _curves(self, dim: int) -> list[Curved]:
        """Return the antiderivative of each of the `dim` components' factors, for the prover."""

        def curve(mean: float, scale: float) -> Curved:
            return Curved(
                (type(self).__name__, mean, scale),
                lambda z: scale * self._factor_integral(NUMPY, (z - mean) / scale),
                limits=(scale * self._limits[0], scale * self._limits[1]),
                bend=(mean, scale),
            )

        return list(map(curve, by_component(self.mean, dim), by_component(self._scale, dim)))

    def _latex(self, formula: Formula, z: str) -> str:
        """Return Πᵢ f(uᵢ) in LaTeX, followed by the definition of u in terms of the symbol z."""
        u = f"({z} - {formula.value('mean', self.mean)})/{formula.value('scale', self._scale)}"
        return rf"\prod_i {formula.fill(self, self._template)}, \quad u = {u}"


def _half_square(u: Array) -> Array:
    """Return u²/2 elementwise, first clipping u so that the square cannot overflow."""
    most = largest(u) ** 0.49
    return backend(u).clip(u, -most, most) ** 2 / 2


def _gaussian_ramp(xp: Any, u: Array) -> Array:
    """Return uΦ(u) + φ(u) elementwise, the antiderivative of the standard normal CDF Φ."""
    # The result is already 0 at −40, and clipping there avoids −∞ · 0.
    u = xp.clip(u, -40.0, np.inf)
    return u * xp.ndtr(u) + xp.exp(-_half_square(u)) / _ROOT_TAU


@node
class GaussianCDF(_Smooth):
    """w(z) = Πᵢ Φ((zᵢ − μᵢ)/σᵢ): a soft threshold on the upper tail.

    Its antiderivative is `GaussianChain`.

    Parameters
    ----------
    mean, scale : float or array
        μ and σ: one value, one for each component, or an array that broadcasts against ``obs``.
    cov : array, optional
        In place of `scale`, a covariance matrix: w is then the multivariate normal distribution
        function. It is accurate to 10⁻¹² for up to five components. Beyond that SciPy computes it,
        slowly and to an accuracy of 10⁻⁵.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.GaussianCDF(mean=0, scale=1)([0, 0])
    0.25
    >>> round(ks.GaussianCDF(0, cov=[[1, 0.5], [0.5, 1]])([0, 0]), 12)
    0.333333333333
    """

    _template = r"\Phi(u_i)"
    _limits = (0, math.inf)
    scale: Parameter = parameter(positive, measure=UnitKind.DIFFERENCE, default=None)
    cov: Any = attrs.field(default=None, converter=as_covariance, kw_only=True)

    def __attrs_post_init__(self) -> None:
        """Raise TypeError unless exactly one of `scale` and `cov` is given."""
        if (self.scale is None) == (self.cov is None):
            raise TypeError("GaussianCDF takes scale or cov. Give exactly one of the two.")

    @cached_property
    def _scale(self) -> Parameter:
        """The standard deviation of each component, from `scale` or from the diagonal of `cov`."""
        return self.scale if self.cov is None else np.sqrt(np.diag(self.cov))

    @cached_property
    def _dimension(self) -> int | None:
        """The number of components that `cov` requires, or None if `cov` is not given."""
        return None if self.cov is None else len(self.cov)

    @cached_property
    def _independent(self) -> bool:
        """Whether the components are independent, because `cov` is diagonal or is not given."""
        return self.cov is None or np.count_nonzero(self.cov) == len(self.cov)

    def formula(self, z: Array) -> Array:
        """Return the normal distribution function as ``(...)``, for points ``(..., d)``."""
        if self._independent:
            return super().formula(z)
        return standard_normal_cdf(self._standard(z), self.cov / np.outer(self._scale, self._scale))

    def _describe(self) -> WeightTraits:
        """Return the record of a smooth weight, with the limitations that `cov` brings.

        A weight with `cov` cannot run on tensors. If the components are correlated, the weight is
        not a product over them, and has no antiderivative in closed form.
        """
        traits = super()._describe()
        if self.cov is None:
            return traits
        return attrs.evolve(
            traits,
            by_component=self._independent,
            antiderivative=self._integral if self._independent else None,
            autodiff_obstacle="{part} is computed by quadrature. Give scale= in place of cov=",
        )

    def _logs(self, points: Array) -> tuple[Array, Array]:
        """Return log w and log(1 − w), each (...), for points (..., d), with any correlation."""
        if self._independent:
            return super()._logs(points)
        # 1 − w is at least any one component's upper tail, which does not round to zero.
        tail = scipy.special.log_ndtr(-self._standard(points).min(axis=-1))
        log, log_rest = generic_logs(self, points)
        return log, np.maximum(log_rest, tail)

    def _factor(self, xp: Any, u: Array) -> Array:
        """Return the standard normal distribution function Φ(u), elementwise."""
        return xp.ndtr(u)

    def _factor_logs(self, xp: Any, u: Array) -> tuple[Array, Array]:
        """Return log Φ(u) and log(1 − Φ(u)), elementwise."""
        return xp.log_ndtr(u), xp.log_ndtr(-u)

    def _factor_integral(self, xp: Any, u: Array) -> Array:
        """Return uΦ(u) + φ(u), the antiderivative of Φ, elementwise."""
        return _gaussian_ramp(xp, u)

    def _latex(self, formula: Formula, z: str) -> str:
        """Return w(z) in LaTeX: a product over components, or Φ(z; μ, Σ) if they correlate."""
        if self._independent:
            return super()._latex(formula, z)
        return rf"\Phi({z}; {formula.value('mean', self.mean)}, \Sigma)"


@node
class GaussianSurvival(_Smooth):
    """w(z) = Πᵢ (1 − Φ((zᵢ − μᵢ)/σᵢ)): a soft threshold on the lower tail.

    Its antiderivative, (z − μ)(1 − Φ) − σφ, tends to 0 at +∞.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.GaussianSurvival(mean=0, scale=1)([0, 0])
    0.25
    """

    _template = r"(1 - \Phi(u_i))"
    _limits = (-math.inf, 0)

    def _factor(self, xp: Any, u: Array) -> Array:
        """Return the standard normal survival function 1 − Φ(u), elementwise."""
        return xp.ndtr(-u)

    def _factor_logs(self, xp: Any, u: Array) -> tuple[Array, Array]:
        """Return log(1 − Φ(u)) and log Φ(u), elementwise."""
        return xp.log_ndtr(-u), xp.log_ndtr(u)

    def _factor_integral(self, xp: Any, u: Array) -> Array:
        """Return u(1 − Φ(u)) − φ(u), the antiderivative of 1 − Φ, elementwise."""
        return -_gaussian_ramp(xp, -u)


@node
class GaussianBell(_Smooth):
    """w(z) = Πᵢ exp(−(zᵢ − μᵢ)²/2σᵢ²): the normal density, scaled to a peak of 1.

    Its antiderivative, σ√(2π)Φ, tends to 0 at −∞.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.GaussianBell(mean=20, scale=5)(20)
    1.0
    """

    _template = r"\exp(-u_i^2/2)"
    _limits = (0, _ROOT_TAU)

    def _factor(self, xp: Any, u: Array) -> Array:
        """Return exp(−u²/2), elementwise."""
        return xp.exp(-_half_square(u))

    def _factor_logs(self, xp: Any, u: Array) -> tuple[Array, Array]:
        """Return log f and log(1 − f) for f = exp(−u²/2), elementwise."""
        log = -_half_square(u)
        return log, xp.log(-xp.expm1(log))

    def _factor_integral(self, xp: Any, u: Array) -> Array:
        """Return √(2π)Φ(u), the antiderivative of exp(−u²/2), elementwise."""
        return _ROOT_TAU * xp.ndtr(u)


@node
class LogisticCDF(_Smooth):
    """w(z) = Πᵢ 1/(1 + exp(−uᵢ)), with uᵢ = (zᵢ − μᵢ)/σᵢ: a soft threshold on the upper tail.

    Its antiderivative, σ log(1 + exp(u)), tends to 0 at −∞.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.LogisticCDF(mean=30, scale=5)(30)
    0.5
    """

    _template = r"(1 + e^{-u_i})^{-1}"
    _limits = (0, math.inf)

    def _factor(self, xp: Any, u: Array) -> Array:
        """Return the logistic function 1/(1 + exp(−u)), elementwise."""
        return xp.expit(u)

    def _factor_logs(self, xp: Any, u: Array) -> tuple[Array, Array]:
        """Return log f and log(1 − f) for f = 1/(1 + exp(−u)), elementwise."""
        return xp.log_expit(u), xp.log_expit(-u)

    def _factor_integral(self, xp: Any, u: Array) -> Array:
        """Return log(1 + exp(u)), the antiderivative of the logistic function, elementwise."""
        return xp.logaddexp(0.0, u)


@node
class LogisticSurvival(_Smooth):
    """w(z) = Πᵢ 1/(1 + exp(uᵢ)), with uᵢ = (zᵢ − μᵢ)/σᵢ: a soft threshold on the lower tail.

    Its antiderivative, −σ log(1 + exp(−u)), tends to 0 at +∞.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.LogisticSurvival(mean=0, scale=1)([0, 0])
    0.25
    """

    _template = r"(1 + e^{u_i})^{-1}"
    _limits = (-math.inf, 0)

    def _factor(self, xp: Any, u: Array) -> Array:
        """Return the logistic survival function 1/(1 + exp(u)), elementwise."""
        return xp.expit(-u)

    def _factor_logs(self, xp: Any, u: Array) -> tuple[Array, Array]:
        """Return log f and log(1 − f) for f = 1/(1 + exp(u)), elementwise."""
        return xp.log_expit(-u), xp.log_expit(u)

    def _factor_integral(self, xp: Any, u: Array) -> Array:
        """Return −log(1 + exp(−u)), the antiderivative of 1/(1 + exp(u)), elementwise."""
        return -xp.logaddexp(0.0, -u)


@node
class LogisticBell(_Smooth):
    """w(z) = Πᵢ sech²(uᵢ/2), with uᵢ = (zᵢ − μᵢ)/σᵢ: the logistic density, scaled to a peak of 1.

    Its antiderivative, 4σ/(1 + exp(−u)), tends to 0 at −∞.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.LogisticBell(mean=20, scale=5)(20)
    1.0
    """

    _template = r"\cosh(u_i/2)^{-2}"
    _limits = (0, 4)

    def _factor(self, xp: Any, u: Array) -> Array:
        """Return sech²(u/2), the logistic density scaled to a peak of 1, elementwise."""
        return xp.minimum(4 * xp.expit(u) * xp.expit(-u), 1.0)

    def _factor_logs(self, xp: Any, u: Array) -> tuple[Array, Array]:
        """Return log f and log(1 − f) for f = sech²(u/2), elementwise."""
        log = math.log(4) + xp.log_expit(u) + xp.log_expit(-u)
        return xp.minimum(log, 0.0), 2 * xp.log(xp.abs(xp.tanh(u / 2)))

    def _factor_integral(self, xp: Any, u: Array) -> Array:
        """Return 4/(1 + exp(−u)), the antiderivative of sech²(u/2), elementwise."""
        return 4 * xp.expit(u)

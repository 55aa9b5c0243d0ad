"""Indicator weights, which are 1 inside a region and 0 outside it."""

from collections.abc import Callable
from math import inf
from typing import Any, ClassVar

import numpy as np

from kernscore._array_api import backend
from kernscore._expression.fields import (
    Parameter,
    Varies,
    above_lower,
    finite,
    flag,
    lower_bound,
    parameter,
    upper_bound,
)
from kernscore._expression.latex import Formula, number
from kernscore._expression.node import field_name, node
from kernscore._inputs.containers.arrays import as_real
from kernscore._inputs.containers.predicates import is_deferred, is_labelled
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore._typing import Array, Mask
from kernscore.theory._geometry.numbers import by_component
from kernscore.theory._geometry.regions import Region, box, half_space, interval
from kernscore.theory._rules.part_models import WeightModel
from kernscore.weights._antiderivative import as_ends
from kernscore.weights._traits import WeightTraits
from kernscore.weights.base import WeightFunction


def first_component(value: Parameter) -> Array:
    """Return a parameter as an array without its last axis, for outcomes with one component.

    The last axis holds the components, and its first entry is taken. A number becomes a 0-d array.
    """
    return np.asarray(value)[..., 0] if np.ndim(value) else np.asarray(value)


def not_all_zero(owner: Any, field: Any, value: Parameter) -> None:
    """Raise ValueError if the coefficients of a half-space are all zero in any case.

    This attrs validator skips None, and labelled or deferred arrays.
    """
    if value is None or is_labelled(value) or is_deferred(value):
        return
    if not np.atleast_1d(as_real(value, field.name)).any(axis=-1).all():
        raise ValueError(f"{field_name(owner, field)} are all zero. Make at least one non-zero.")


class _Indicator(WeightFunction):
    """The base class of the built-in weights that are 1 inside a region and 0 outside it."""

    _positional: ClassVar[int] = 1

    #: If True, the boundary of the region is excluded.
    strict: bool

    def _ordered(self, low: Parameter, high: Parameter) -> Mask:
        """Return the mask ``low <= high``, or ``low < high`` if the weight is strict."""
        low, high = map(backend(low, high).constant, (low, high))
        return low < high if self.strict else low <= high

    def _bounds(self) -> list[Any]:
        """Return the values of the fields that bound the region."""
        return [getattr(self, name) for name in ("t", "lower", "upper") if hasattr(self, name)]

    def _thresholds(self) -> list[Any]:
        """Return the bounds of the region, each shaped to broadcast against points (n, K, d)."""
        return [np.expand_dims(bound, -1) if self.scalar else bound for bound in self._bounds()]

    def _indicator_traits(self, region: Callable[[int], Region], **others: Any) -> WeightTraits:
        """Return the record of an indicator weight whose breakpoints are all known.

        `region` takes the number of components, and returns the set on which w is 1. The keywords
        in `others` set further fields of the record, or override the defaults.
        """

        def proof_term(dim: int) -> WeightModel:
            return WeightModel(self, (inside := region(dim)), inside)

        shared: dict[str, Any] = {
            "thresholds": self._thresholds,
            "proof_term": proof_term,
            "latex": self._latex,
        }
        return WeightTraits(self, indicator=True, has_all_breakpoints=True, **shared | others)

    def _interval_traits(self, template: str, ends: Callable[[], tuple[Any, Any]]) -> WeightTraits:
        """Return the record of the indicator of one interval of scalars.

        `template` gives the inequalities in LaTeX, and `ends` returns the (lower, upper) ends.
        """

        def clipped(points: Array) -> Array:
            """Return the antiderivative at points (..., 1), which clips them to the interval."""
            # Even for a half-line, a clip is quicker than np.maximum.
            return backend(points).clip(points[..., 0], *ends())[..., None]

        return self._indicator_traits(
            lambda dim: interval(0, *ends(), self.strict),
            template=template,
            breakpoints=self._bounds,
            intervals=lambda: [as_ends(*ends())],
            antiderivative=clipped,
        )

    def _latex(self, formula: Formula, z: str) -> str:
        """Return w(z) in LaTeX for the symbol z, as 1{...} around the region's inequalities."""
        order = {"le": "<", "ge": ">"} if self.strict else {"le": r"\leq", "ge": r"\geq"}
        return rf"\mathbf{{1}}\{{{formula.fill(self, self._traits.template, z=z, **order)}\}}"


@node
class Above(_Indicator):
    """w(z) = 1{z ≥ t}, on scalars.

    Parameters
    ----------
    t : float or array
        The threshold; an array gives one for each case, and broadcasts against ``obs``.
    strict : bool
        If True, exclude the boundary, so that w(z) = 1{z > t}.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Above(30)([29, 30, 31])
    array([0., 1., 1.])
    """

    scalar = True
    t: Parameter = parameter(lower_bound)
    strict: bool = flag(False)

    def formula(self, z: Array) -> Mask:
        """Return whether z ≥ t for scalars, or z > t if `strict`."""
        return self._ordered(self.t, z)

    def _describe(self) -> WeightTraits:
        """Return the record of the indicator of the interval from t to +∞."""
        return self._interval_traits("$z $ge $t", lambda: (self.t, inf))


@node
class Below(_Indicator):
    """w(z) = 1{z ≤ t}, on scalars. It takes the same arguments as `Above`.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Below(0, strict=True)([-1, 0, 1])
    array([1., 0., 0.])
    """

    scalar = True
    t: Parameter = parameter(upper_bound)
    strict: bool = flag(False)

    def formula(self, z: Array) -> Mask:
        """Return whether z ≤ t for scalars, or z < t if `strict`."""
        return self._ordered(z, self.t)

    def _describe(self) -> WeightTraits:
        """Return the record of the indicator of the interval from −∞ to t."""
        return self._interval_traits("$z $le $t", lambda: (-inf, self.t))


@node
class Interval(_Indicator):
    """w(z) = 1{lower ≤ z ≤ upper}, on scalars. ``strict=True`` leaves out both ends.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Interval(5, 20)([0, 5, 21])
    array([0., 1., 0.])
    """

    _positional: ClassVar[int] = 2
    scalar = True
    lower: Parameter = parameter(lower_bound)
    upper: Parameter = parameter(upper_bound, above_lower)
    strict: bool = flag(False)

    def formula(self, z: Array) -> Mask:
        """Return whether lower ≤ z ≤ upper for scalars, excluding both ends if `strict`."""
        return self._ordered(self.lower, z) & self._ordered(z, self.upper)

    def _describe(self) -> WeightTraits:
        """Return the record of the indicator of the interval from `lower` to `upper`."""
        return self._interval_traits("$lower $le $z $le $upper", lambda: (self.lower, self.upper))


@node
class Orthant(_Indicator):
    """w(z) = 1{zᵢ ≥ tᵢ for every i}: all thresholds are exceeded at once.

    Parameters
    ----------
    t : float or array
        One threshold for all components, one for each, or an array that broadcasts against ``obs``.
    strict : bool
        If True, exclude the boundary.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Orthant(25)([[30, 25, 40], [30, 0, 90]])
    array([1., 0.])
    """

    t: Parameter = parameter(lower_bound)
    strict: bool = flag(False)

    def formula(self, z: Array) -> Any:
        """Return whether zᵢ ≥ tᵢ for every component i, or zᵢ > tᵢ if `strict`."""
        return self._ordered(self.t, z).all(axis=-1)

    def _describe(self) -> WeightTraits:
        """Return the record of the indicator of the box from t to +∞ in each component."""
        return self._indicator_traits(
            lambda dim: box(by_component(self.t, dim), (inf,) * dim, self.strict),
            template=r"$z $ge $t \ \mathrm{by\ component}",
            breakpoints=lambda: [first_component(self.t)],
        )


@node
class Box(_Indicator):
    """w(z) = 1{lowerᵢ ≤ zᵢ ≤ upperᵢ for every i}. A bound may be infinite.

    Examples
    --------
    >>> import kernscore as ks
    >>> hot_and_dry = ks.Box([30, 0], [float("inf"), 1])
    >>> hot_and_dry([[35, 0], [35, 8]])
    array([1., 0.])
    """

    _positional: ClassVar[int] = 2
    lower: Parameter = parameter(lower_bound)
    upper: Parameter = parameter(upper_bound, above_lower)
    strict: bool = flag(False)

    def formula(self, z: Array) -> Any:
        """Return whether every component of z lies between its lower and upper bounds."""
        return (self._ordered(self.lower, z) & self._ordered(z, self.upper)).all(axis=-1)

    def _describe(self) -> WeightTraits:
        """Return the record of the indicator of the box from `lower` to `upper`."""
        return self._indicator_traits(
            lambda dim: box(
                by_component(self.lower, dim), by_component(self.upper, dim), self.strict
            ),
            template=r"$lower $le $z $le $upper \ \mathrm{by\ component}",
            breakpoints=lambda: list(map(first_component, self._bounds())),
            intervals=lambda: [as_ends(*map(first_component, self._bounds()))],
        )


@node
class HalfSpace(_Indicator):
    """w(z) = 1{Σ bᵢ zᵢ ≥ t}: a total exceeds a threshold.

    Parameters
    ----------
    t : float or array
        The threshold; an array gives one for each case, and broadcasts against the result.
    coefficients : array, optional
        The coefficients bᵢ, which are all 1 by default.
    strict : bool
        If True, exclude the boundary.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.HalfSpace(75)([[30, 0, 90], [20, 20, 20]])
    array([1., 0.])
    """

    t: Parameter = parameter(lower_bound, varies=Varies.BY_CASE, measure=UnitKind.TOTAL)
    coefficients: Parameter = parameter(finite, not_all_zero, measure=UnitKind.NONE, default=None)
    strict: bool = flag(False)

    def formula(self, z: Array) -> Mask:
        """Return whether Σ bᵢ zᵢ ≥ t, or Σ bᵢ zᵢ > t if `strict`."""
        return self._ordered(self.t, self._total(z))

    def _describe(self) -> WeightTraits:
        """Return the record of the indicator of the half-space Σ bᵢ zᵢ ≥ t."""
        return self._indicator_traits(
            self._region,
            breakpoints=self._breakpoints,
            proof_term=lambda dim: WeightModel(
                self, (inside := self._region(dim)), inside, plain=False
            ),
        )

    def _total(self, z: Array) -> Array:
        """Return the weighted sum Σ bᵢ zᵢ of the components as (...), for points (..., d)."""
        b = backend(z).constant(self.coefficients)
        return (z if b is None else z * b).sum(axis=-1)

    def _breakpoints(self) -> list[Array]:
        """Return [t/b], the one point at which the weight jumps if outcomes have one component."""
        return [
            self.t if self.coefficients is None else self.t / first_component(self.coefficients)
        ]

    def _thresholds(self) -> list[Any]:
        """Return a list of one array: the value t/bᵢ at which the boundary crosses each axis i.

        The array broadcasts against points (n, K, d), and holds NaN where bᵢ is 0.
        """
        b = 1.0 if self.coefficients is None else self.coefficients
        return [np.expand_dims(self.t, -1) / np.where(b == 0, np.nan, b)]

    def _region(self, dim: int) -> Region:
        """Return the half-space on which the weight is 1, as a `Region` with `dim` components."""
        b = self._normal(dim)
        return half_space(dict(enumerate(b)), self.t, self.strict, (b, self.t, self.strict))

    def _normal(self, dim: int) -> tuple[float, ...]:
        """Return the coefficients bᵢ, the normal to the boundary, as a tuple of `dim` floats."""
        return by_component(1.0 if self.coefficients is None else self.coefficients, dim)

    def _latex_normal(self, formula: Formula) -> str:
        """Return the vector of coefficients b in LaTeX."""
        b = 1.0 if self.coefficients is None else self.coefficients
        return (
            rf"({number(b)}, \ldots, {number(b)})"
            if isinstance(b, float)
            else formula.value("b", b)
        )

    def _latex(self, formula: Formula, z: str) -> str:
        """Return 1{Σ bᵢ zᵢ ≥ t} in LaTeX for the symbol z, followed by the value of b."""
        order = ">" if self.strict else r"\geq"
        total = rf"\sum_i b_i {z}_i {order} {formula.value('t', self.t)}"
        return rf"\mathbf{{1}}\{{{total}\}}, \quad b = {self._latex_normal(formula)}"

"""Chains that stretch each component without changing its order."""

from functools import cached_property
from typing import Any, ClassVar

import attrs
import numpy as np

from kernscore._array_api import backend
from kernscore._expression.fields import Parameter, finite, flag, parameter, positive
from kernscore._expression.latex import Formula, number, text
from kernscore._expression.node import field_name, kind_of, node
from kernscore._inputs.containers.arrays import as_float, as_real, numbers_in
from kernscore._inputs.containers.frozen import frozen_copy, with_unit
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore._typing import Array
from kernscore.chains._traits import ChainTraits
from kernscore.chains.base import ChainingFunction
from kernscore.theory._geometry.curves import Curved, Polyline
from kernscore.theory._geometry.maps import ByComponent
from kernscore.theory._geometry.numbers import by_component
from kernscore.theory._geometry.region_queries import intervals
from kernscore.theory._rules.part_models import ChainModel, at_point
from kernscore.weights import GaussianCDF, WeightFunction
from kernscore.weights._antiderivative import antiderivative
from kernscore.weights._traits import inner_weights

_INTEGRATED_NUMERICALLY = (
    "the weight {part.weight} is integrated numerically. Use an indicator of intervals, or one "
    "Gaussian or logistic weight; or write its antiderivative, and pass it as "
    "chain=CustomChain(func, weight=...)"
)
_FLAT_BETWEEN_STEPS = (
    "is flat between its steps. Use a smooth chain, such as Antiderivative(LogisticBell(t, scale)) "
    "for a step at t"
)


@node
class Identity(ChainingFunction):
    """v(z) = z.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Identity()([1, 2])
    array([1., 2.])
    """

    def formula(self, z: Array) -> Array:
        return z

    def _describe(self) -> ChainTraits:
        return ChainTraits(
            self,
            template="$z",
            injective=True,
            increasing=True,
            by_component=True,
            only_chooses=True,
            slope=lambda points: np.ones(points.shape[:-1]),
            proof_term=lambda dim: [
                ChainModel(self, ByComponent((Polyline.line(0.0, 1.0),) * dim))
            ],
        )


@node
class Standardise(ChainingFunction):
    """v(z) = (z − location)/scale, for components in different units.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Standardise(location=[280, 5], scale=[4, 10])([288, 0])
    array([ 2. , -0.5])
    """

    _positional: ClassVar[int] = 2
    location: Parameter = parameter(finite)
    scale: Parameter = parameter(positive, measure=UnitKind.DIFFERENCE)

    def formula(self, z: Array) -> Array:
        xp = backend(z)
        return xp.subtract_constant(z, self.location) / xp.constant(self.scale)

    def _describe(self) -> ChainTraits:
        return ChainTraits(
            self,
            template="($z - $location)/$scale",
            injective=True,
            increasing=True,
            by_component=True,
            slope=lambda points: (np.ones_like(points) / self.scale)[..., 0],
            proof_term=self._proof_term,
        )

    def _proof_term(self, dim: int) -> list[ChainModel]:
        lines = map(Polyline.line, by_component(self.location, dim), by_component(self.scale, dim))
        return [ChainModel(self, ByComponent(tuple(lines)))]


@node
class GaussianChain(ChainingFunction):
    """v(z) = (z − μ)Φ(u) + σφ(u) with u = (z − μ)/σ, by component: a smooth max(z − μ, 0).

    It stands for ``GaussianCDF(mean, scale)``, whose antiderivative it is.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.GaussianChain(30, 5)([0, 30, 80]).round(3)
    array([ 0.   ,  1.995, 50.   ])
    """

    _positional: ClassVar[int] = 2
    mean: Parameter = parameter(finite)
    scale: Parameter = parameter(positive, measure=UnitKind.DIFFERENCE)

    @cached_property
    def _weight(self) -> GaussianCDF:  # which a subclass's formula keeps
        return GaussianCDF(self.mean, self.scale)

    def formula(self, z: Array) -> Array:
        return self._weight._integral(z)

    def _describe(self) -> ChainTraits:
        return ChainTraits(
            self,
            template=r"($z - $mean)\, \Phi(u) + $scale\, \varphi(u), \quad u = ($z - $mean)/$scale",
            injective=True,
            weight=lambda: self._weight,
            increasing=True,
            by_component=True,
            proof_term=self._proof_term,
        )

    def _proof_term(self, dim: int) -> list[ChainModel]:
        curves = ByComponent(tuple(self._weight._curves(dim)))
        return [ChainModel.of(self, curves, self._weight._traits.proof_term(dim))]


@node
class Antiderivative(ChainingFunction):
    """v = ∫w, the chain of the twCRPS with weight w (Remark 1 of the paper).

    The constant does not change a score that depends on differences alone. It is:

    - for an indicator, such that v(z) = z on the lowest interval of its region. So `Above` gives
      max(z, t), `Below` gives min(z, t) and `Interval` gives the clip;
    - for a Gaussian or logistic weight, such that v tends to 0 in the tail where w does (the lower
      one for a bell). These also act on vectors, by component;
    - for any other weight, such that v(0) = 0. These are integrated numerically, which is slower
      and can miss a spike that is narrow beside the gaps in the data.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Antiderivative(ks.Below(0) | ks.Above(9))([-2, 0, 5, 9, 12])
    array([-2.,  0.,  0.,  0.,  3.])
    """

    _positional: ClassVar[int] = 1
    _takes_points: ClassVar[bool] = True
    weight: WeightFunction = attrs.field(validator=kind_of(WeightFunction))

    @cached_property
    def scalar(self) -> bool:
        return not self.weight._traits.by_component

    def formula(self, z: Array) -> Array:
        return antiderivative(self.weight, z)

    def _describe(self) -> ChainTraits:
        weight = self.weight
        is_numerical = weight._traits.antiderivative is None and not weight._is_stepwise
        return ChainTraits(
            self,
            injective=weight.positive or None,
            increasing=True,
            by_component=True,
            only_chooses=weight._is_stepwise and not inner_weights(weight),
            integrates=("weight",),
            autodiff_obstacle=_INTEGRATED_NUMERICALLY if is_numerical else None,
            proof_term=self._proof_term,
            latex=self._latex,
        )

    def _proof_term(self, dim: int) -> list[ChainModel]:
        w, at = self.weight._traits.proof_term(dim), at_point(self._evaluate_points)
        if self.weight._traits.by_component:
            curves = self.weight._curves(dim)  # type: ignore[attr-defined]
        elif (rising := intervals(w.support)) is None:
            return [attrs.evolve(ChainModel.from_black_box(self), missing_facts=w.missing_facts)]
        elif not self.weight._is_stepwise:
            flats = intervals(~w.support) or []
            curves = [Curved(self, lambda z: np.array(at(tuple(z))), flats)]
        else:
            curves = [Polyline.ramp(rising) if rising else Polyline.clip(*at((0.0,)) * 2)]
        return [ChainModel.of(self, ByComponent(tuple(curves)), w)]

    def _latex(self, formula: Formula, z: str) -> str:
        each = "" if self.scalar else rf", \quad {text('in each component, of its own factor')}"
        return rf"\int^{{{z}}} {formula.call(self.weight, 's')}\, ds{each}"


def _as_levels(value: Any, owner: Any, field: Any) -> Array:
    name = field_name(owner, field)
    values, unit, _ = numbers_in(value, name)
    array = np.atleast_1d(as_float(values, name))
    if array.ndim != 1 or not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name} must be a list of finite numbers, one for each step.")
    return with_unit(frozen_copy(array, name), unit)


_LEVELS = attrs.Converter(_as_levels, takes_self=True, takes_field=True)


@node
class StepChain(ChainingFunction):
    """v(z) = Σₖ mₖ·1{z ≥ tₖ}, on scalars: Proposition 1 with a discrete measure.

    Over the CRPS it gives Σₖ mₖ times the Brier score of exceeding tₖ, which suits warning levels.

    Parameters
    ----------
    thresholds, masses : list of float
        The tₖ, and a non-negative mₖ for each.
    strict : bool
        Step at z > tₖ. That is what Proposition 1 has at a tie, since it compares F(tₖ) with
        1{y ≤ tₖ}; the default agrees with `Above`, and counts a value on a threshold as past it.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.StepChain([20, 50], masses=[1, 3])([10, 20, 70])
    array([0., 1., 4.])
    """

    _positional: ClassVar[int] = 2
    scalar = True
    thresholds: Any = attrs.field(converter=_LEVELS, metadata={UnitKind: UnitKind.VALUE})
    masses: Any = attrs.field(converter=_LEVELS, metadata={UnitKind: UnitKind.NONE})
    strict: bool = flag(False)

    def __attrs_post_init__(self) -> None:
        if self.masses.shape != self.thresholds.shape:
            raise ValueError(
                f"StepChain has {len(self.thresholds)} thresholds and {len(self.masses)} masses. "
                "Give one mass for each threshold."
            )
        if (as_real(self.masses, "masses") < 0).any():
            raise ValueError("StepChain's masses hold a negative value. Give masses of 0 or more.")

    def formula(self, z: Array) -> Array:
        xp, order = backend(z), np.argsort(self.thresholds)
        levels = np.concatenate([[0], np.cumsum(self.masses[order])])
        side = "left" if self.strict else "right"
        passed = xp.searchsorted(self.thresholds[order], xp.compact(xp.stop_gradient(z)), side=side)
        values = xp.take(xp.constant(levels), xp.reshape(passed, (-1,)), axis=0)
        return xp.propagate_nan(z[..., None], xp.reshape(values, z.shape))

    def _describe(self) -> ChainTraits:
        return ChainTraits(
            self,
            injective=False,
            increasing=True,
            slope=lambda points: np.zeros(points.shape[:-1]),
            breakpoints=lambda: list(self.thresholds),
            thresholds=lambda: list(self.thresholds),
            jump_advice=_FLAT_BETWEEN_STEPS,
            proof_term=self._proof_term,
            latex=self._latex,
        )

    def _proof_term(self, dim: int) -> list[ChainModel]:
        jumps = zip(self.thresholds.tolist(), self.masses.tolist(), strict=True)
        return [ChainModel(self, ByComponent((Polyline.steps(jumps, self.strict),)))]

    def _latex(self, formula: Formula, z: str) -> str:
        past = ">" if self.strict else r"\geq"
        return " + ".join(
            rf"{number(mass)} \cdot \mathbf{{1}}\{{{z} {past} {number(threshold)}\}}"
            for threshold, mass in zip(self.thresholds, self.masses, strict=True)
        )

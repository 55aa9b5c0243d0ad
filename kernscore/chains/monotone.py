"""Chains that apply a non-decreasing function to each component."""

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

# Why a numerical antiderivative cannot run on tensors, and what to use instead.
_INTEGRATED_NUMERICALLY = (
    "the weight {part.weight} is integrated numerically. Use an indicator of intervals, or one "
    "Gaussian or logistic weight; or write its antiderivative, and pass it as "
    "chain=CustomChain(func, weight=...)"
)
# The end of the message which says that `StepChain` jumps, and what to use instead.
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
        """Return the points unchanged."""
        return z

    def _describe(self) -> ChainTraits:
        """Return a record stating that the chain is injective, with slope 1 and no arithmetic."""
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
        """Return (z − location)/scale for points (..., d), in the same shape."""
        xp = backend(z)
        return xp.subtract_constant(z, self.location) / xp.constant(self.scale)

    def _describe(self) -> ChainTraits:
        """Return a record stating that the chain is strictly increasing, with slope 1/scale."""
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
        """Return the prover's model of the chain: one step, with a straight line per component."""
        lines = map(Polyline.line, by_component(self.location, dim), by_component(self.scale, dim))
        return [ChainModel(self, ByComponent(tuple(lines)))]


@node
class GaussianChain(ChainingFunction):
    """v(z) = (z − μ)Φ(u) + σφ(u) in each component, where u = (z − μ)/σ: a smooth max(z − μ, 0).

    This chain is the antiderivative of the weight ``GaussianCDF(mean, scale)``.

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
    def _weight(self) -> GaussianCDF:
        """The `GaussianCDF` that the chain integrates.

        `formula` uses this rather than `weight`, which is None in a subclass with a new formula.
        """
        return GaussianCDF(self.mean, self.scale)

    def formula(self, z: Array) -> Array:
        """Return (z − μ)Φ(u) + σφ(u) for points (..., d), in the same shape."""
        return self._weight._integral(z)

    def _describe(self) -> ChainTraits:
        """Return a record stating that the chain is strictly increasing, with a Gaussian weight."""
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
        """Return the prover's model of the chain: one step, with a smooth curve per component."""
        curves = ByComponent(tuple(self._weight._curves(dim)))
        return [ChainModel.of(self, curves, self._weight._traits.proof_term(dim))]


@node
class Antiderivative(ChainingFunction):
    """v = ∫w, the chain of the threshold-weighted CRPS with weight w (Remark 1 of the paper).

    The constant of integration does not change a score that depends only on differences. It is
    chosen as follows:

    - For an indicator, v(z) = z on the lowest interval of its region. So `Above` gives max(z, t),
      `Below` gives min(z, t), and `Interval` clips z to the interval.
    - For a Gaussian or logistic weight, v tends to 0 in the tail where w does. For a bell-shaped
      weight, that is the lower tail. These chains also act on vectors, one component at a time.
    - For any other weight, v(0) = 0. Such a weight is integrated numerically, which is slower, and
      can miss a spike that is narrow compared with the gaps between the data.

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
        """Whether the chain acts on scalars only, as it does unless w factorises by component."""
        return not self.weight._traits.by_component

    def formula(self, z: Array) -> Array:
        """Return the weight's antiderivative at points (..., d), in the same shape."""
        return antiderivative(self.weight, z)

    def _describe(self) -> ChainTraits:
        """Return a record stating that the chain never decreases, and is injective if w > 0.

        If the weight is integrated numerically, the record also says that tensors are unsupported.
        """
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
        """Return the prover's model of the chain: one step, with a curve in each component.

        Each curve is flat where the weight is zero. If those intervals are not known, the chain is
        modelled as a black box.
        """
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
        """Return the integral of the weight up to the symbol `z`, in LaTeX."""
        each = "" if self.scalar else rf", \quad {text('in each component, of its own factor')}"
        return rf"\int^{{{z}}} {formula.call(self.weight, 's')}\, ds{each}"


def _as_levels(value: Any, owner: Any, field: Any) -> Array:
    """Convert `StepChain`'s thresholds or masses to a read-only 1-D array, keeping any unit.

    Raise ValueError unless there is at least one value and all the values are finite.
    """
    name = field_name(owner, field)
    values, unit, _ = numbers_in(value, name)
    array = np.atleast_1d(as_float(values, name))
    if array.ndim != 1 or not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name} must be a list of finite numbers, one for each step.")
    return with_unit(frozen_copy(array, name), unit)


_LEVELS = attrs.Converter(_as_levels, takes_self=True, takes_field=True)


@node
class StepChain(ChainingFunction):
    """v(z) = Σₖ mₖ·1{z ≥ tₖ} for scalars, as in the paper's Proposition 1 with a discrete measure.

    The CRPS with this chain is the sum over k of mₖ times the Brier score for exceeding tₖ. That
    suits a set of warning levels.

    Parameters
    ----------
    thresholds, masses : list of float
        The thresholds tₖ, and a non-negative mass mₖ for each.
    strict : bool
        If True, the chain steps at z > tₖ. This matches Proposition 1 at a tie, since that compares
        F(tₖ) with 1{y ≤ tₖ}. By default, a value on a threshold counts as past it, as for `Above`.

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
        """Raise ValueError unless there is one non-negative mass for each threshold."""
        if self.masses.shape != self.thresholds.shape:
            raise ValueError(
                f"StepChain has {len(self.thresholds)} thresholds and {len(self.masses)} masses. "
                "Give one mass for each threshold."
            )
        if (as_real(self.masses, "masses") < 0).any():
            raise ValueError("StepChain's masses hold a negative value. Give masses of 0 or more.")

    def formula(self, z: Array) -> Array:
        """Return the total mass of the thresholds that each scalar in `z` has passed."""
        xp, order = backend(z), np.argsort(self.thresholds)
        levels = np.concatenate([[0], np.cumsum(self.masses[order])])
        side = "left" if self.strict else "right"
        passed = xp.searchsorted(self.thresholds[order], xp.compact(xp.stop_gradient(z)), side=side)
        values = xp.take(xp.constant(levels), xp.reshape(passed, (-1,)), axis=0)
        return xp.propagate_nan(z[..., None], xp.reshape(values, z.shape))

    def _describe(self) -> ChainTraits:
        """Return a record stating that the chain jumps at its thresholds, and is flat elsewhere."""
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
        """Return the prover's model of the chain: a single step function of one component."""
        jumps = zip(self.thresholds.tolist(), self.masses.tolist(), strict=True)
        return [ChainModel(self, ByComponent((Polyline.steps(jumps, self.strict),)))]

    def _latex(self, formula: Formula, z: str) -> str:
        """Return the sum of the masses times the indicators of their thresholds, in LaTeX."""
        past = ">" if self.strict else r"\geq"
        return " + ".join(
            rf"{number(mass)} \cdot \mathbf{{1}}\{{{z} {past} {number(threshold)}\}}"
            for threshold, mass in zip(self.thresholds, self.masses, strict=True)
        )

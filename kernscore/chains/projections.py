"""Chains that leave a region as it is, and send everything else onto its edge or to one point."""

import math
from functools import cached_property
from typing import ClassVar

import attrs
import numpy as np

from kernscore._array_api import backend
from kernscore._expression.fields import (
    Parameter,
    Varies,
    above_lower,
    finite,
    lower_bound,
    parameter,
    upper_bound,
)
from kernscore._expression.latex import Formula
from kernscore._expression.node import kind_of, node
from kernscore._inputs.containers.arrays import float_if_one
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore._typing import Array, Mask
from kernscore.chains._traits import ChainTraits
from kernscore.chains.base import ChainingFunction
from kernscore.theory._geometry.curves import Polyline
from kernscore.theory._geometry.maps import ByComponent, OntoHalfSpace, OntoPoint
from kernscore.theory._geometry.numbers import by_component
from kernscore.theory._rules.part_models import ChainModel
from kernscore.weights import Box, HalfSpace, Orthant, WeightFunction
from kernscore.weights.indicators import not_all_zero, on_scalars

_CORRECTIONS = 3
_JUMPS_TO_CENTRE = (
    "sends a member to its centre at a stroke. Use a chain with no jump, such as "
    "GaussianChain(t, scale), Clip or HalfSpaceProjection; or VerticallyRescaled with "
    "LogisticCDF(t, scale)"
)


def _clipping(source: ChainingFunction, lower: Parameter, upper: Parameter, dim: int) -> ChainModel:
    curves = map(Polyline.clip, by_component(lower, dim), by_component(upper, dim))
    return ChainModel(source, ByComponent(tuple(curves)))


@node
class Clip(ChainingFunction):
    """v(z) = z, with each component clipped to its bounds. It stands for ``Box(lower, upper)``.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Clip(lower=30)([10, 45])
    array([30., 45.])
    """

    lower: Parameter = parameter(lower_bound, default=-math.inf)
    upper: Parameter = parameter(upper_bound, above_lower, default=math.inf)

    def formula(self, z: Array) -> Array:
        return backend(z).clip(z, self.lower, self.upper)

    def _describe(self) -> ChainTraits:
        return ChainTraits(
            self,
            weight=lambda: Box(self.lower, self.upper),
            increasing=True,
            by_component=True,
            only_chooses=True,
            proof_term=lambda dim: [_clipping(self, self.lower, self.upper, dim)],
            latex=self._latex,
        )

    def _latex(self, formula: Formula, z: str) -> str:
        for name, limit, bound in (("lower", "max", self.lower), ("upper", "min", self.upper)):
            if not (isinstance(bound, float) and math.isinf(bound)):
                z = rf"\{limit}({z}, {formula.value(name, bound)})"
        return z


@node
class OrthantProjection(ChainingFunction):
    """v(z)ᵢ = max(zᵢ, tᵢ), the nearest point of ``Orthant(t)``.

    It is localising for scalars only: in more dimensions, points outside the orthant land on
    different parts of its edge. `Collapse` is the localising choice.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.OrthantProjection(25)([30, 0, 90])
    array([30., 25., 90.])
    """

    _positional: ClassVar[int] = 1
    t: Parameter = parameter(lower_bound)

    def formula(self, z: Array) -> Array:
        return backend(z).clip(z, self.t, math.inf)  # quicker than np.maximum

    def _describe(self) -> ChainTraits:
        return ChainTraits(
            self,
            template=r"\max($z, $t)",
            weight=lambda: Orthant(self.t),
            increasing=True,
            by_component=True,
            only_chooses=True,
            proof_term=lambda dim: [_clipping(self, self.t, math.inf, dim)],
        )


@node
class HalfSpaceProjection(ChainingFunction):
    """v(z) = z + b·max(t − Σ bᵢ zᵢ, 0)/‖b‖², the nearest point of ``HalfSpace(t, coefficients)``.

    Where no float lies on the plane, a point lands just inside. So a weight further in that has the
    same plane should include its boundary.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.HalfSpaceProjection(75)([20, 10, 15])
    array([30., 20., 25.])
    """

    _positional: ClassVar[int] = 1
    t: Parameter = parameter(lower_bound, varies=Varies.BY_CASE, measure=UnitKind.TOTAL)
    coefficients: Parameter = parameter(finite, not_all_zero, measure=UnitKind.NONE, default=None)

    @cached_property
    def _weight(self) -> HalfSpace:  # which a subclass's formula keeps
        return HalfSpace(self.t, self.coefficients)

    def formula(self, z: Array) -> Array:
        b = np.ones(z.shape[-1]) * (1 if self.coefficients is None else self.coefficients)
        xp = backend(z)
        short = xp.constant(self.t) - self._weight._total(z)
        if z.shape[-1] == 1:
            return xp.where(short[..., None] > 0, np.asarray(self.t)[..., None] / b, z)
        short, room = xp.where(short <= 0, 0.0, short), None if xp.is_autodiff else np.empty_like(z)
        step = xp.multiply(short[..., None], b / (b * b).sum(axis=-1, keepdims=True), out=room)
        moved = xp.add(step, z, out=room)
        return xp.straight_through(
            self._onto_plane(xp.stop_gradient(moved), xp.stop_gradient(short) > 0, b), moved
        )

    def _describe(self) -> ChainTraits:
        return ChainTraits(
            self,
            weight=lambda: self._weight,
            increasing=True,
            proof_term=self._proof_term,
            latex=self._latex,
        )

    def _onto_plane(self, points: Array, moved: Mask, b: Array) -> Array:
        """Undo the rounding that leaves a point off the plane: a weight further in would see it."""
        xp, at = backend(points), np.argmax(np.abs(b), axis=-1, keepdims=True)
        b, slope = xp.constant(b), xp.constant(np.take_along_axis(b, at, axis=-1))
        value = xp.take_along_axis(points, xp.broadcast_to(at, (*moved.shape, 1)), axis=-1)
        # One component takes the correction, with those that tie with it: a variogram sees ties.
        tied = xp.as_float((b == slope) & (points == value))
        step = tied / (slope * xp.maximum(tied.sum(axis=-1, keepdims=True), 1.0))
        for attempt in range(_CORRECTIONS):
            miss = xp.where(moved, xp.constant(self.t) - self._weight._total(points), 0.0)
            if attempt == _CORRECTIONS - 1:  # no float lies on the plane, so stop just inside
                margin = 2 * xp.spacing(abs(points * b).sum(axis=-1))
                miss = xp.where(miss > 0, miss + margin, 0.0)
            if not xp.is_autodiff and not miss.any():
                break
            points = xp.add(points, miss[..., None] * step, out=points)
        return points

    def _proof_term(self, dim: int) -> list[ChainModel]:
        return [ChainModel(self, OntoHalfSpace(self._weight._normal(dim), self.t), plain=False)]

    def _latex(self, formula: Formula, z: str) -> str:
        short = rf"\max({formula.value('t', self.t)} - \sum_i b_i {z}_i, 0)"
        return rf"{z} + b\, {short} / \|b\|^2, \quad b = {self._weight._latex_normal(formula)}"


@node
class Collapse(ChainingFunction):
    """v(z) = z where w(z) > 0, and the centre elsewhere: the paper's localising chain.

    Parameters
    ----------
    weight : WeightFunction
        Only the region where it is positive matters.
    centre : float or array
        Where the other outcomes go. A point on or near the region's edge works best.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Collapse(ks.Orthant(25), centre=25)([[30, 0, 90], [30, 26, 90]])
    array([[25., 25., 25.],
           [30., 26., 90.]])
    """

    _positional: ClassVar[int] = 1
    _takes_points: ClassVar[bool] = True
    weight: WeightFunction = attrs.field(validator=kind_of(WeightFunction))
    centre: Parameter = parameter(finite)

    def formula(self, z: Array) -> Array:
        if self.weight.positive:
            return z
        if (xp := backend(z)).is_autodiff:  # where the weight is NaN, so is the point
            log = self.weight._traits.logs(z)[0][..., None]
            return xp.where(log > -math.inf, z, xp.where(xp.isnan(log), math.nan, self.centre))
        moved = z.copy(order="K")
        np.copyto(moved, self.centre, where=~self.weight._is_positive_at(z)[..., None])
        return moved

    def _describe(self) -> ChainTraits:
        return ChainTraits(
            self,
            only_chooses=True,
            collapse_point=lambda: float_if_one(on_scalars(self.centre)),
            slope=lambda points: self.weight._is_positive_at(points).astype(np.float64),
            breakpoints=lambda: [*self.weight._traits.breakpoints(), on_scalars(self.centre)],
            jump_advice=None if self.weight.positive else _JUMPS_TO_CENTRE,
            continuous_despite=("weight",),
            proof_term=self._proof_term,
            latex=self._latex,
        )

    def _proof_term(self, dim: int) -> list[ChainModel]:
        w = self.weight._traits.proof_term(dim)
        return [ChainModel.of(self, OntoPoint(w.support, by_component(self.centre, dim)), w)]

    def _latex(self, formula: Formula, z: str) -> str:
        kept = rf"\mathbf{{1}}\{{{formula.call(self.weight, z)} > 0\}}"
        return rf"{kept}\, {z} + (1 - {kept})\, {formula.value('centre', self.centre)}"

"""Chains that keep the points in a region, and move the others to its edge or to one point."""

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
from kernscore.weights.indicators import first_component, not_all_zero

# The most passes that `HalfSpaceProjection` makes to correct its rounding error.
_CORRECTIONS = 3
# The end of the message which says that `Collapse` jumps, and what to use instead.
_JUMPS_TO_CENTRE = (
    "sends a member to its centre at a stroke. Use a chain with no jump, such as "
    "GaussianChain(t, scale), Clip or HalfSpaceProjection; or VerticallyRescaled with "
    "LogisticCDF(t, scale)"
)


def _clipping(source: ChainingFunction, lower: Parameter, upper: Parameter, dim: int) -> ChainModel:
    """Return the prover's model of a chain, `source`, that clips each component to its bounds."""
    curves = map(Polyline.clip, by_component(lower, dim), by_component(upper, dim))
    return ChainModel(source, ByComponent(tuple(curves)))


@node
class Clip(ChainingFunction):
    """A chain that clips each component to its bounds. Its weight is ``Box(lower, upper)``.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Clip(lower=30)([10, 45])
    array([30., 45.])
    """

    lower: Parameter = parameter(lower_bound, default=-math.inf)
    upper: Parameter = parameter(upper_bound, above_lower, default=math.inf)

    def formula(self, z: Array) -> Array:
        """Return points (..., d) with each component clipped to [lower, upper]."""
        return backend(z).clip(z, self.lower, self.upper)

    def _describe(self) -> ChainTraits:
        """Return a record stating that the chain never decreases, with a `Box` as its weight."""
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
        """Return min(max(z, lower), upper) in LaTeX, leaving out an infinite bound."""
        for name, limit, bound in (("lower", "max", self.lower), ("upper", "min", self.upper)):
            if not (isinstance(bound, float) and math.isinf(bound)):
                z = rf"\{limit}({z}, {formula.value(name, bound)})"
        return z


@node
class OrthantProjection(ChainingFunction):
    """v(z)ᵢ = max(zᵢ, tᵢ), which moves each point to the nearest point of ``Orthant(t)``.

    A chain is localising if it sends all the points outside its region to the same point. This one
    is localising for scalars only: in more dimensions, points outside the orthant land on different
    parts of its edge. Use `Collapse` if you need a localising chain.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.OrthantProjection(25)([30, 0, 90])
    array([30., 25., 90.])
    """

    _positional: ClassVar[int] = 1
    t: Parameter = parameter(lower_bound)

    def formula(self, z: Array) -> Array:
        """Return max(z, t) in each component of points (..., d)."""
        return backend(z).clip(z, self.t, math.inf)  # This is faster than np.maximum.

    def _describe(self) -> ChainTraits:
        """Return a record stating that the chain never decreases, with an `Orthant` as weight."""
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

    If rounding prevents a point from landing exactly on the boundary plane, it lands just inside
    the half-space. So a weight that is applied after this chain, and that has the same plane,
    should include its boundary.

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
    def _weight(self) -> HalfSpace:
        """The `HalfSpace` onto which the chain projects.

        `formula` uses this rather than `weight`, which is None in a subclass with a new formula.
        """
        return HalfSpace(self.t, self.coefficients)

    def formula(self, z: Array) -> Array:
        """Return the nearest point of the half-space to each of the points (..., d)."""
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
        """Return a record stating that the weight is a `HalfSpace`, and v increases on scalars."""
        return ChainTraits(
            self,
            weight=lambda: self._weight,
            increasing=True,
            proof_term=self._proof_term,
            latex=self._latex,
        )

    def _onto_plane(self, points: Array, moved: Mask, b: Array) -> Array:
        """Return projected points (..., d), corrected for rounding so that they lie on the plane.

        Only the points in the mask `moved`, (...), change; NumPy arrays change in place. `b` holds
        the plane's coefficients. Otherwise a later weight could find a point on the wrong side.
        """
        xp, at = backend(points), np.argmax(np.abs(b), axis=-1, keepdims=True)
        b, slope = xp.constant(b), xp.constant(np.take_along_axis(b, at, axis=-1))
        value = xp.take_along_axis(points, xp.broadcast_to(at, (*moved.shape, 1)), axis=-1)
        # Correct the component with the largest coefficient. Components with the same coefficient
        # and value share the correction, since a variogram score would notice a broken tie.
        tied = xp.as_float((b == slope) & (points == value))
        step = tied / (slope * xp.maximum(tied.sum(axis=-1, keepdims=True), 1.0))
        for attempt in range(_CORRECTIONS):
            miss = xp.where(moved, xp.constant(self.t) - self._weight._total(points), 0.0)
            # On the last pass, move any point that still falls short to just inside the half-space.
            if attempt == _CORRECTIONS - 1:
                margin = 2 * xp.spacing(abs(points * b).sum(axis=-1))
                miss = xp.where(miss > 0, miss + margin, 0.0)
            if not xp.is_autodiff and not miss.any():
                break
            points = xp.add(points, miss[..., None] * step, out=points)
        return points

    def _proof_term(self, dim: int) -> list[ChainModel]:
        """Return the prover's model of the chain: one exact projection onto the half-space."""
        return [ChainModel(self, OntoHalfSpace(self._weight._normal(dim), self.t), plain=False)]

    def _latex(self, formula: Formula, z: str) -> str:
        """Return the projection of the symbol `z` onto the half-space, in LaTeX."""
        short = rf"\max({formula.value('t', self.t)} - \sum_i b_i {z}_i, 0)"
        return rf"{z} + b\, {short} / \|b\|^2, \quad b = {self._weight._latex_normal(formula)}"


@node
class Collapse(ChainingFunction):
    """v(z) = z where w(z) > 0, and the centre elsewhere: the paper's localising chain.

    Parameters
    ----------
    weight : WeightFunction
        The weight w. Only the region where w is positive matters, not its values.
    centre : float or array
        The point to which outcomes outside that region are sent. A point on or near the region's
        edge works best.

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
        """Return points (..., d) with those of zero weight replaced by the centre."""
        if self.weight.positive:
            return z
        if (xp := backend(z)).is_autodiff:  # For tensors, a point whose weight is NaN becomes NaN.
            log = self.weight._traits.logs(z)[0][..., None]
            return xp.where(log > -math.inf, z, xp.where(xp.isnan(log), math.nan, self.centre))
        moved = z.copy(order="K")
        np.copyto(moved, self.centre, where=~self.weight._is_positive_at(z)[..., None])
        return moved

    def _describe(self) -> ChainTraits:
        """Return a record stating that the chain jumps: points of zero weight go to the centre."""
        return ChainTraits(
            self,
            only_chooses=True,
            collapse_point=lambda: float_if_one(first_component(self.centre)),
            slope=lambda points: self.weight._is_positive_at(points).astype(np.float64),
            breakpoints=lambda: [*self.weight._traits.breakpoints(), first_component(self.centre)],
            jump_advice=None if self.weight.positive else _JUMPS_TO_CENTRE,
            continuous_despite=("weight",),
            proof_term=self._proof_term,
            latex=self._latex,
        )

    def _proof_term(self, dim: int) -> list[ChainModel]:
        """Return the prover's model: one step that maps all points of zero weight to the centre."""
        w = self.weight._traits.proof_term(dim)
        return [ChainModel.of(self, OntoPoint(w.support, by_component(self.centre, dim)), w)]

    def _latex(self, formula: Formula, z: str) -> str:
        """Return 1{w(z) > 0}·z + (1 − 1{w(z) > 0})·centre in LaTeX."""
        kept = rf"\mathbf{{1}}\{{{formula.call(self.weight, z)} > 0\}}"
        return rf"{kept}\, {z} + (1 - {kept})\, {formula.value('centre', self.centre)}"

"""What every chaining function offers, and their composition."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from kernscore._expression.component_shapes import Transformed, for_any_component
from kernscore._expression.direct_call import call_on_points
from kernscore._expression.display import LatexReprMixin
from kernscore._expression.latex import Formula
from kernscore._expression.node import (
    ComponentShape,
    Node,
    Precedence,
    check_kind,
    matmul_text,
    node,
)
from kernscore._expression.queries import jumps
from kernscore._expression.traits import fact
from kernscore._expression.user_functions import call_custom
from kernscore._forms.protocols import ChainSpec, WeightSpec
from kernscore._inputs.align.input import VariableAxis
from kernscore._stored import pickled_as
from kernscore._typing import Array
from kernscore.chains._traits import ChainTraits
from kernscore.theory._prover.over_parameters import OverParameters
from kernscore.theory._prover.part_facts import ChainProver
from kernscore.theory._rules.part_models import ChainModel, WeightModel, under_weight
from kernscore.theory.report import Facts
from kernscore.weights import WeightFunction
from kernscore.weights._traits import WeightTraits


class ChainingFunction(LatexReprMixin):
    """A chain v(z), which moves forecasts and observations before they are scored.

    ``outer @ inner`` is the chain z ↦ outer(inner(z)), and ``weight @ chain`` is the weight
    z ↦ w(v(z)). To write your own, define `formula`, and set any facts that you know.

    Attributes
    ----------
    scalar : bool
        It acts on scalars only, and `formula` gets ``(...)`` in place of ``(..., d)``.
    weight : WeightFunction or None
        The weight that it stands for, if any.
    injective : bool or None
        It never merges two points. None means not known here; `facts` may still decide.

    Examples
    --------
    >>> import kernscore as ks
    >>> chain = ks.Clip(lower=0) @ ks.Standardise(location=280, scale=2)
    >>> chain([278, 284])
    array([0., 2.])
    """

    _kind: ClassVar[str] = "chain"

    weight: WeightFunction | None = fact(computed=True)
    injective: bool | None = fact()
    #: The number of components that it gives, if that is not the number that it takes.
    _components: int | None = None

    def formula(self, z: Array) -> Any:
        """Return v for finite points ``(..., d)``, in the same shape."""
        raise NotImplementedError(f"{type(self).__name__} must define formula(self, z).")

    def __call__(self, z: ArrayLike, *, variable_axis: VariableAxis = ...) -> Any:
        """Return v(z) for points ``(..., d)``, or for scalars if ``variable_axis=None``.

        A chain that changes the number of components gives ``(..., k)``, even if k is 1.
        """
        return call_on_points(
            self, type(self)._evaluate_points, {"z": z}, variable_axis, gives_points=True
        )

    def facts(self, dim: int | None = None) -> Facts:
        """Derive whether it is `injective`, with the reason, or with two points that it merges.

        Examples
        --------
        >>> import kernscore as ks
        >>> (ks.Clip(lower=0) @ ks.GaussianChain(30, 5)).facts().injective.status
        'holds'
        """
        return Facts(str(self), ("injective",), OverParameters([self], dim, ChainProver))

    def __matmul__(self, inner: "ChainingFunction") -> "ChainingFunction":
        check_kind(inner, "The right side of @", ChainingFunction)
        return Composition(self, inner)

    def __rmatmul__(self, weight: WeightFunction) -> WeightFunction:
        check_kind(weight, "The left side of @", WeightFunction, ChainingFunction)
        return ChainedWeight(weight, self)

    def _describe(self) -> ChainTraits:
        """Return the record for a user's formula, of which nothing is known."""
        return ChainTraits(self, user_defined=True)

    def _evaluate_points(self, points: Array) -> Array:
        if self._traits.user_defined:
            return call_custom(self, points, gives_points=True, wanted="one point for each point")
        if self._takes_points or not self.scalar:
            return self.formula(points)
        return self.formula(points[..., 0])[..., None]

    def _pushforward(self, measure: Any) -> Any:
        """Apply the chain to a measure, or to a block of forecasts."""
        return measure.pushforward(self._pointwise)

    @cached_property
    def _pointwise(self) -> ChainSpec:
        """The chain in the form that blocks of forecasts take."""
        traits = self._traits
        return ChainSpec(
            self._evaluate_points,
            traits.breakpoints,
            self,
            slope=None if traits.user_defined or traits.domain else partial(_slope, self),
            increasing=traits.increasing,
            reshapes=self._components is not None,
            log_slope=partial(_known_log_slope, self),
            region=partial(_stepwise_weight, self),
            centre=traits.collapse_point,
            by_component=traits.by_component,
        )

    def _output_shape(self, outer: ComponentShape) -> ComponentShape:
        if self._components is None or (outer.singly and self._components == 1):
            return outer
        return ComponentShape((self._components,))

    def _jumps_of(self, behind: Node) -> list[Any]:
        return for_any_component(jumps(behind)) if self._components else jumps(behind)

    def _weights_behind(self, inner: list[Any]) -> list[Any]:
        """The own weights of something that sees the outcomes through it, given that thing's."""
        if self._components or self.weight is None:
            inner = [None if weight is None else weight @ self for weight in inner]
        return inner if self.weight is None else under_weight(self.weight, inner)


def _slope(chain: Any, points: Array) -> Array:
    """Return a built-in chain's derivative at points (..., 1), as (...)."""
    return (chain._traits.slope or chain.weight._evaluate_points)(points)


def _known_log_slope(chain: Any) -> Callable[[Array], Array] | None:
    """Return the function log v′ of a chain, or None unless we know every stretch where v is flat."""
    weight = chain.weight
    if chain._traits.user_defined or not (weight is None or weight.positive or weight._is_stepwise):
        return None
    if chain._traits.slope is None and weight is not None:
        return lambda points: weight._traits.logs(points)[0]  # This is finite where w underflows.
    return lambda points: np.log(_slope(chain, points))


def _stepwise_weight(chain: Any) -> WeightSpec | None:
    """Return the weight of a built-in chain if that is an indicator of intervals, or else None."""
    weight = None if chain._traits.user_defined else chain.weight
    return weight._pointwise if weight is not None and weight._is_stepwise else None


@pickled_as("chain @ chain")
@node
class Composition(Transformed, ChainingFunction):
    """``outer @ inner``."""

    _precedence: ClassVar[Precedence] = Precedence.PRODUCT
    _takes_points: ClassVar[bool] = True
    _transform_field: ClassVar[str] = "inner"
    outer: ChainingFunction = attrs.field()
    inner: ChainingFunction = attrs.field()

    @cached_property
    def _components(self) -> int | None:  # type: ignore[override]
        return self.outer._components or self.inner._components

    def _output_shape(self, outer: ComponentShape) -> ComponentShape:
        if self._components is None:
            return outer
        return self.outer._output_shape(self.inner._output_shape(outer))

    def _weights_behind(self, inner: list[Any]) -> list[Any]:
        if self._components is None and self._traits.domain is None:
            return super()._weights_behind(inner)
        return self.inner._weights_behind(self.outer._weights_behind(inner))

    def _weight(self) -> WeightFunction | None:
        """Return the weight that the composed chain stands for, if either step has one."""
        # By the chain rule, v grows only where both steps do.
        if self.outer.weight is None:
            return self.inner.weight
        pulled = self.outer.weight @ self.inner
        return pulled if self.inner.weight is None else self.inner.weight & pulled

    def formula(self, z: Array) -> Array:
        return self.outer._evaluate_points(self.inner._evaluate_points(z))

    def _describe(self) -> ChainTraits:
        outer, inner = self.outer._traits, self.inner._traits
        return ChainTraits(
            self,
            injective=(self.outer.injective and self.inner.injective) or None,
            weight=self._weight,
            increasing=outer.increasing and inner.increasing,
            by_component=outer.by_component and inner.by_component,
            only_chooses=True,  # Each of the two steps answers for itself.
            domain=inner.domain or outer.domain,
            proof_term=self._proof_term,
            latex=self._latex,
        )

    def _pushforward(self, measure: Any) -> Any:
        return self.outer._pushforward(self.inner._pushforward(measure))

    def _text(self, write: Callable[[Any], str]) -> str:
        return matmul_text(self.outer, self.inner, write)

    def _proof_term(self, dim: int) -> list[ChainModel]:
        return self.inner._traits.proof_term(dim) + self.outer._traits.proof_term(
            self.inner._components or dim
        )

    def _latex(self, formula: Formula, z: str) -> str:
        return formula.call(self.outer, formula.call(self.inner, z))


@pickled_as("weight @ chain")
@node
class ChainedWeight(Transformed, WeightFunction):
    """``weight @ chain``."""

    _precedence: ClassVar[Precedence] = Precedence.PRODUCT
    _takes_points: ClassVar[bool] = True
    weight: WeightFunction = attrs.field()
    chain: ChainingFunction = attrs.field()

    def formula(self, z: Array) -> Array:
        return self.weight._evaluate_points(self.chain._evaluate_points(z))

    def _describe(self) -> WeightTraits:
        return WeightTraits(
            self,
            indicator=self.weight.indicator or None,
            positive=self.weight.positive or None,
            logs=lambda points: self.weight._traits.logs(self.chain._evaluate_points(points)),
            breakpoints=self.chain._traits.breakpoints,
            proof_term=self._proof_term,
            latex=self._latex,
        )

    def _text(self, write: Callable[[Any], str]) -> str:
        return matmul_text(self.weight, self.chain, write)

    def _proof_term(self, dim: int) -> WeightModel:
        inner, steps = (
            self.weight._traits.proof_term(self.chain._components or dim),
            self.chain._traits.proof_term(dim),
        )
        regions, domain = inner.regions, inner.domain
        for at in reversed(range(len(steps))):
            step = steps[at] = steps[at].before(regions.copy)
            regions, domain = list(map(step.map.pull, regions)), step.domain_given(domain)
        model = WeightModel.of(self, *regions[:2], inner, *steps)
        return attrs.evolve(model, active=tuple(regions[2:]), plain=False, domain=domain)

    def _latex(self, formula: Formula, z: str) -> str:
        return formula.call(self.weight, formula.call(self.chain, z))

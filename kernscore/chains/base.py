"""The base class of chaining functions, and the compositions that ``@`` makes with a chain."""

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
    """A chaining function, or chain, v(z), which transforms forecasts and observations for scoring.

    ``outer @ inner`` is the chain z ↦ outer(inner(z)), and ``weight @ chain`` is the weight
    z ↦ w(v(z)). To write your own, define `formula`, and set any attributes below that you know.

    Attributes
    ----------
    scalar : bool
        Whether the chain acts on scalars only. If so, `formula` gets ``(...)``, not ``(..., d)``.
    weight : WeightFunction or None
        The weight that says which outcomes the chain emphasises, if there is one.
    injective : bool or None
        Whether distinct points always stay distinct. None means that this is not declared, though
        `facts` may still be able to decide.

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
    #: The number of output components, or None if each input component gives one output.
    _components: int | None = None

    def formula(self, z: Array) -> Any:
        """Return v for finite points ``(..., d)``, in the same shape."""
        raise NotImplementedError(f"{type(self).__name__} must define formula(self, z).")

    def __call__(self, z: ArrayLike, *, variable_axis: VariableAxis = ...) -> Any:
        """Return v(z) for points ``(..., d)``, or for scalars if ``variable_axis=None``.

        A chain that changes the number of components to k returns ``(..., k)``, even if k is 1.
        """
        return call_on_points(
            self, type(self)._evaluate_points, {"z": z}, variable_axis, gives_points=True
        )

    def facts(self, dim: int | None = None) -> Facts:
        """Return a report on whether the chain is `injective`, for points with `dim` components.

        The verdict gives the reason, or two points that the chain maps to the same point.

        Examples
        --------
        >>> import kernscore as ks
        >>> (ks.Clip(lower=0) @ ks.GaussianChain(30, 5)).facts().injective.status
        'holds'
        """
        return Facts(str(self), ("injective",), OverParameters([self], dim, ChainProver))

    def __matmul__(self, inner: "ChainingFunction") -> "ChainingFunction":
        """Return the chain z ↦ self(inner(z))."""
        check_kind(inner, "The right side of @", ChainingFunction)
        return Composition(self, inner)

    def __rmatmul__(self, weight: WeightFunction) -> WeightFunction:
        """Return the weight z ↦ weight(self(z))."""
        check_kind(weight, "The left side of @", WeightFunction, ChainingFunction)
        return ChainedWeight(weight, self)

    def _describe(self) -> ChainTraits:
        """Return the record for a user's formula, of which nothing is known."""
        return ChainTraits(self, user_defined=True)

    def _evaluate_points(self, points: Array) -> Array:
        """Apply the chain to points (..., d), and return (..., k), even if it acts on scalars.

        The result of a user's formula is checked for its shape and for being finite.
        """
        if self._traits.user_defined:
            return call_custom(self, points, gives_points=True, wanted="one point for each point")
        if self._takes_points or not self.scalar:
            return self.formula(points)
        return self.formula(points[..., 0])[..., None]

    def _pushforward(self, measure: Any) -> Any:
        """Return a measure, or a block of forecasts, with the chain applied to its points."""
        return measure.pushforward(self._pointwise)

    @cached_property
    def _pointwise(self) -> ChainSpec:
        """The chain's function and facts, as the `ChainSpec` that forecast blocks accept."""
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
        """Return the component shape of the chain's output, given that of its input, `outer`."""
        if self._components is None or (outer.singly and self._components == 1):
            return outer
        return ComponentShape((self._components,))

    def _jumps_of(self, part: Node) -> list[Any]:
        """Return the values at which `part` jumps, where `part` is applied after this chain.

        The values are not mapped back through the chain. If the chain changes the components, they
        are reshaped to broadcast against any number of components.
        """
        return for_any_component(jumps(part)) if self._components else jumps(part)

    def _composed_weights(self, inner: list[Any]) -> list[Any]:
        """Return the weights of ``base @ self``, given those of the score or kernel `base`.

        These weights say which outcomes matter. `inner` lists those of `base`, with None for an
        unweighted term. The chain's own weight, if any, comes first. The others are composed with
        the chain if it has no weight, or if it changes the components.
        """
        if self._components or self.weight is None:
            inner = [None if weight is None else weight @ self for weight in inner]
        return inner if self.weight is None else under_weight(self.weight, inner)


def _slope(chain: Any, points: Array) -> Array:
    """Return a built-in chain's derivative at points (..., 1), as (...)."""
    return (chain._traits.slope or chain.weight._evaluate_points)(points)


def _known_log_slope(chain: Any) -> Callable[[Array], Array] | None:
    """Return a function that gives log v′ at points (..., 1), as (...), for a chain v.

    Return None for a user's chain, or if the intervals on which v is flat are not all known.
    """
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
    """The chain ``outer @ inner``, which applies `inner` first and then `outer`."""

    _precedence: ClassVar[Precedence] = Precedence.PRODUCT
    _takes_points: ClassVar[bool] = True
    _transform_field: ClassVar[str] = "inner"
    outer: ChainingFunction = attrs.field()
    inner: ChainingFunction = attrs.field()

    @cached_property
    def _components(self) -> int | None:  # type: ignore[override]
        """The number of output components, or None if neither step changes the components."""
        return self.outer._components or self.inner._components

    def _output_shape(self, outer: ComponentShape) -> ComponentShape:
        """Return the component shape after both steps, given the shape `outer` of the input."""
        if self._components is None:
            return outer
        return self.outer._output_shape(self.inner._output_shape(outer))

    def _composed_weights(self, inner: list[Any]) -> list[Any]:
        """Return the weights of ``base @ self``, given those of the score or kernel `base`.

        If a step changes the components or has a limited domain, the steps are handled in turn.
        """
        if self._components is None and self._traits.domain is None:
            return super()._composed_weights(inner)
        return self.inner._composed_weights(self.outer._composed_weights(inner))

    def _weight(self) -> WeightFunction | None:
        """Return the weight of the composed chain, or None if neither step has a weight."""
        # By the chain rule, v grows only where both steps do.
        if self.outer.weight is None:
            return self.inner.weight
        pulled = self.outer.weight @ self.inner
        return pulled if self.inner.weight is None else self.inner.weight & pulled

    def formula(self, z: Array) -> Array:
        """Return outer(inner(z)) for points (..., d)."""
        return self.outer._evaluate_points(self.inner._evaluate_points(z))

    def _describe(self) -> ChainTraits:
        """Return a record stating that v is injective, increasing, etc. if both steps are."""
        outer, inner = self.outer._traits, self.inner._traits
        return ChainTraits(
            self,
            injective=(self.outer.injective and self.inner.injective) or None,
            weight=self._weight,
            increasing=outer.increasing and inner.increasing,
            by_component=outer.by_component and inner.by_component,
            # The composition adds no arithmetic. Each step's own record is checked separately.
            only_chooses=True,
            domain=inner.domain or outer.domain,
            proof_term=self._proof_term,
            latex=self._latex,
        )

    def _pushforward(self, measure: Any) -> Any:
        """Return a measure, or a block of forecasts, with `inner` and then `outer` applied."""
        return self.outer._pushforward(self.inner._pushforward(measure))

    def _text(self, write: Callable[[Any], str]) -> str:
        """Return the Python source ``outer @ inner``, using `write` for each operand."""
        return matmul_text(self.outer, self.inner, write)

    def _proof_term(self, dim: int) -> list[ChainModel]:
        """Return the prover's models of the steps in the order applied: `inner`, then `outer`."""
        return self.inner._traits.proof_term(dim) + self.outer._traits.proof_term(
            self.inner._components or dim
        )

    def _latex(self, formula: Formula, z: str) -> str:
        """Return outer(inner(z)) in LaTeX."""
        return formula.call(self.outer, formula.call(self.inner, z))


@pickled_as("weight @ chain")
@node
class ChainedWeight(Transformed, WeightFunction):
    """The weight ``weight @ chain``, which is w(v(z))."""

    _precedence: ClassVar[Precedence] = Precedence.PRODUCT
    _takes_points: ClassVar[bool] = True
    weight: WeightFunction = attrs.field()
    chain: ChainingFunction = attrs.field()

    def formula(self, z: Array) -> Array:
        """Return w(v(z)) for points (..., d), as (...)."""
        return self.weight._evaluate_points(self.chain._evaluate_points(z))

    def _describe(self) -> WeightTraits:
        """Return a record stating that w(v(z)) is an indicator, or is positive, if w is."""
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
        """Return the Python source ``weight @ chain``, using `write` for each operand."""
        return matmul_text(self.weight, self.chain, write)

    def _proof_term(self, dim: int) -> WeightModel:
        """Return the prover's model of w(v(z)), whose regions are the preimages of w's under v."""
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
        """Return w(v(z)) in LaTeX."""
        return formula.call(self.weight, formula.call(self.chain, z))

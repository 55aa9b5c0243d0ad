"""What every chaining function offers, and their composition."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from kernscore._expression.component_shapes import Transformed, for_any_component
from kernscore._expression.direct_call import call_on_points
from kernscore._expression.display import LatexReprMixin
from kernscore._expression.latex import Formula
from kernscore._expression.node import ComponentShape, Node, Precedence, check_kind, node
from kernscore._expression.user_functions import call_custom
from kernscore._forms.protocols import ChainSpec, WeightSpec
from kernscore._inputs.align.input import VariableAxis
from kernscore._typing import Array
from kernscore.theory._prover.over_parameters import OverParameters
from kernscore.theory._prover.part_facts import ChainProver
from kernscore.theory._rules.part_models import ChainModel, WeightModel, under_weight
from kernscore.theory.report import Facts
from kernscore.weights import WeightFunction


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
    _example: ClassVar[str] = "Clip(lower=t), OrthantProjection(t) or Collapse(weight, centre)"
    _tied_to_formula: ClassVar[tuple[str, ...]] = (
        *("injective", "weight", "_by_component", "_domain", "_pooled"),
        *("_increasing", "_slope", "_breakpoints", "_proof_term", "_latex"),
    )

    weight: WeightFunction | None = None
    injective: bool | None = None
    #: Whether, on scalars, it is known never to decrease.
    _increasing: bool = False
    #: Whether each component that comes out depends on the same one going in, and on no other.
    _by_component: bool = False
    #: Whether it computes nothing, but chooses among the components and its own parameters.
    _only_chooses: bool = False
    #: The number of components that it gives, if that is not the number that it takes.
    _components: int | None = None
    #: Where it is defined, in words, if that is not everywhere.
    _domain: str | None = None
    #: If it sends all the points without weight to one, what gives that one for d = 1.
    _collapse_point: Any = None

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

    def _evaluate_points(self, points: Array) -> Array:
        if self._custom:
            return call_custom(self, points, gives_points=True, wanted="one point for each point")
        if self._takes_points or not self.scalar:
            return self.formula(points)
        return self.formula(points[..., 0])[..., None]

    def _move(self, measure: Any) -> Any:
        """Apply the chain to a measure, or to a block of forecasts."""
        return measure.pushforward(self._pointwise)

    def _slope(self, points: Array) -> Array:
        """For d = 1, the derivative between the landmarks."""
        assert self.weight is not None
        return self.weight._evaluate_points(points)

    def _log_slope(self, points: Array) -> Array:
        """Its logarithm, which is finite where the slope only underflows."""
        if type(self)._slope is ChainingFunction._slope and self.weight is not None:
            return self.weight._logs(points)[0]
        return np.log(self._slope(points))

    def _known_log_slope(self) -> Callable[[Array], Array] | None:
        weight = None if self._custom else self.weight
        charted = weight is None or weight.positive or weight._is_stepwise
        return self._log_slope if charted and not self._custom else None

    def _region(self) -> WeightSpec | None:
        """Its weight, if that is an indicator of intervals."""
        weight = None if self._custom else self.weight
        return weight._pointwise if weight is not None and weight._is_stepwise else None

    def _breakpoints(self) -> list[Array]:
        return [] if self.weight is None else self.weight._breakpoints()

    @cached_property
    def _pointwise(self) -> ChainSpec:
        slope = None if self._custom or self._domain else self._slope
        reshapes = self._components is not None
        facts = (
            self._increasing,
            reshapes,
            self._known_log_slope,
            self._region,
            self._collapse_point,
        )
        return ChainSpec(
            self._evaluate_points, self._breakpoints, self, slope, *facts, self._by_component
        )

    def _pooled(self) -> tuple[Any, Any] | None:
        return None

    def _output_shape(self, outer: ComponentShape) -> ComponentShape:
        if self._components is None or (outer.singly and self._components == 1):
            return outer
        return ComponentShape((self._components,))

    def _jumps_of(self, behind: Node) -> list[Any]:
        return for_any_component(behind._jumps()) if self._components else behind._jumps()

    def _weights_behind(self, inner: list[Any]) -> list[Any]:
        """The own weights of something that sees the outcomes through it, given that thing's."""
        if self._components or self.weight is None:
            inner = [None if weight is None else weight @ self for weight in inner]
        return inner if self.weight is None else under_weight(self.weight, inner)

    def _proof_term(self, dim: int) -> list[ChainModel]:
        """Its steps, in the order in which they act."""
        return [ChainModel.unseen(self)]

    def _latex(self, formula: Formula, z: str) -> str:
        return formula.fill(self, self._template, z=z)


@node
class Composition(Transformed, ChainingFunction):
    """``outer @ inner``."""

    _binding: ClassVar[Precedence] = Precedence.PRODUCT
    _takes_points: ClassVar[bool] = True
    _transform_field: ClassVar[str] = "inner"
    _only_chooses = True  # as its two steps answer for themselves
    outer: ChainingFunction = attrs.field()
    inner: ChainingFunction = attrs.field()

    @cached_property
    def _components(self) -> int | None:  # type: ignore[override]
        return self.outer._components or self.inner._components

    @cached_property
    def _by_component(self) -> bool:  # type: ignore[override]
        return self.outer._by_component and self.inner._by_component

    @cached_property
    def _domain(self) -> str | None:  # type: ignore[override]
        return self.inner._domain or self.outer._domain

    def _output_shape(self, outer: ComponentShape) -> ComponentShape:
        if self._components is None:
            return outer
        return self.outer._output_shape(self.inner._output_shape(outer))

    def _weights_behind(self, inner: list[Any]) -> list[Any]:
        if self._components is None and self._domain is None:
            return super()._weights_behind(inner)
        return self.inner._weights_behind(self.outer._weights_behind(inner))

    @cached_property
    def weight(self) -> WeightFunction | None:  # type: ignore[override]
        # By the chain rule, v grows only where both steps do.
        if self.outer.weight is None:
            return self.inner.weight
        pulled = self.outer.weight @ self.inner
        return pulled if self.inner.weight is None else self.inner.weight & pulled

    @cached_property
    def injective(self) -> bool | None:  # type: ignore[override]
        return (self.outer.injective and self.inner.injective) or None

    @cached_property
    def _increasing(self) -> bool:  # type: ignore[override]
        return self.outer._increasing and self.inner._increasing

    def formula(self, z: Array) -> Array:
        return self.outer._evaluate_points(self.inner._evaluate_points(z))

    def _move(self, measure: Any) -> Any:
        return self.outer._move(self.inner._move(measure))

    def _text(self, write: Callable[[Any], str]) -> str:
        return self._infix(write, self.outer, "@", self.inner)

    def _proof_term(self, dim: int) -> list[ChainModel]:
        return self.inner._proof_term(dim) + self.outer._proof_term(self.inner._components or dim)

    def _latex(self, formula: Formula, z: str) -> str:
        return formula.call(self.outer, formula.call(self.inner, z))


@node
class ChainedWeight(Transformed, WeightFunction):
    """``weight @ chain``."""

    _binding: ClassVar[Precedence] = Precedence.PRODUCT
    _takes_points: ClassVar[bool] = True
    weight: WeightFunction = attrs.field()
    chain: ChainingFunction = attrs.field()

    @cached_property
    def indicator(self) -> bool | None:  # type: ignore[override]
        return self.weight.indicator or None

    @cached_property
    def positive(self) -> bool | None:  # type: ignore[override]
        return self.weight.positive or None

    @cached_property
    def _has_all_breakpoints(self) -> bool:
        return False

    def formula(self, z: Array) -> Array:
        return self.weight._evaluate_points(self.chain._evaluate_points(z))

    def _logs(self, points: Array) -> tuple[Array, Array]:
        return self.weight._logs(self.chain._evaluate_points(points))

    def _breakpoints(self) -> list[Array]:
        return self.chain._breakpoints()

    def _text(self, write: Callable[[Any], str]) -> str:
        return self._infix(write, self.weight, "@", self.chain)

    def _proof_term(self, dim: int) -> WeightModel:
        inner, steps = (
            self.weight._proof_term(self.chain._components or dim),
            self.chain._proof_term(dim),
        )
        regions, domain = inner.regions, inner.domain
        for at in reversed(range(len(steps))):
            step = steps[at] = steps[at].before(regions.copy)
            regions, domain = list(map(step.map.pull, regions)), step.domain_given(domain)
        model = WeightModel.of(self, *regions[:2], inner, *steps)
        return attrs.evolve(model, active=tuple(regions[2:]), plain=False, domain=domain)

    def _latex(self, formula: Formula, z: str) -> str:
        return formula.call(self.weight, formula.call(self.chain, z))

"""What each part of an expression sees: the outcomes, or what a chain or a window makes of them."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from kernscore._expression.node import OUTCOMES, ComponentShape, Node
from kernscore._expression.parameters import slots_of
from kernscore._inputs.containers.predicates import has_quantity

_MOST_JUMPS = 64
_OF_OUTCOMES = (
    "the points have {} components. Leave variable_axis out to treat each component as a case"
)
_BEHIND = (
    "its chain or window gives it {} components. Reduce them to one, as in CRPS() @ Mean(), or "
    "take them one at a time with Marginal"
)


def component_shapes(
    root: Node, sight: ComponentShape = OUTCOMES
) -> Iterator[tuple[Any, ComponentShape]]:
    """Every node of an expression with what it sees, each before its children."""
    waiting = [(root, sight)]
    while waiting:
        part, sight = waiting.pop()
        yield part, sight
        inside = part._named_children()
        waiting += reversed([(child, part._child_shape(name, sight)) for name, child in inside])


def check_dimension(root: Node, dim: int, sight: ComponentShape = OUTCOMES) -> None:
    """Raise if some part of an expression cannot take the components that it would see."""
    for part, own in reversed(list(component_shapes(root, sight))):
        if part.scalar and (seen := own.dim(dim)) != 1:
            cause = (_OF_OUTCOMES if own == OUTCOMES else _BEHIND).format(seen)
            raise ValueError(
                f"{part} acts on scalars only, but {cause}, or use parts that act on vectors, "
                "such as Energy, Orthant, Box and Clip."
            )
        part._check_dimension(own.dim(dim))


def nodes_on_outcomes(root: Node) -> list[Any]:
    """The nodes that see the outcomes' own components."""
    return [part for part, sight in component_shapes(root) if sight == OUTCOMES]


def scalars_before_a_view(root: Node) -> str | None:
    """If a part for scalars leaves a summary or windows just one component: the cause and cure."""
    if not (root.scalar and root._has_view):
        return None
    parts = nodes_on_outcomes(root)
    first = next(p for p in parts if p.scalar and not any(c.scalar for c in p._children()))
    return (
        f"{first} acts on scalars, and meets the outcomes before they are summed up or cut into "
        f"windows, so {root} takes each component as a case of its own. Put that part inside, as "
        "in ThresholdWeighted(CRPS(), weight=Above(t)) @ Total() or Marginal(CRPS() @ chain)."
    )


def least_dimension(root: Node) -> int:
    """The fewest components that an expression can take."""
    return max(part._least_dimension for part in nodes_on_outcomes(root))


class Transformed(Node):
    """A node whose other parts see the outcomes through one of them: a chain, or windows."""

    #: The attribute that holds it.
    _transform_field: ClassVar[str] = "chain"

    def __attrs_post_init__(self) -> None:
        if (sight := self._transform._output_shape(OUTCOMES)) != OUTCOMES:
            for part in self._parts_behind():
                check_dimension(part, 1, sight)
        if getattr(self._transform, "_domain", None):
            for slot in (slot for part in self._parts_behind() for slot in slots_of(part)):
                if has_quantity(slot.value):
                    raise ValueError(
                        f"{slot.name} has a unit, but the values that it meets behind {self._transform} "
                        "have none. Give a plain number, or apply its part before that chain."
                    )

    @property
    def _is_view(self) -> bool:  # type: ignore[override]
        return bool(self._transform._output_shape(OUTCOMES) != OUTCOMES)

    @property
    def _transform(self) -> Any:
        return getattr(self, self._transform_field)

    def _parts_behind(self) -> list[Node]:
        return [child for name, child in self._named_children() if name != self._transform_field]

    def _child_shape(self, name: str, outer: ComponentShape) -> ComponentShape:
        return outer if name == self._transform_field else self._transform._output_shape(outer)

    def _jumps(self) -> list[Any]:
        inner = [jump for part in self._parts_behind() for jump in self._transform._jumps_of(part)]
        return inner + self._transform._jumps()

    def _pooled(self) -> tuple[Any, Any] | None:
        pooled = None if self._custom else self._transform._pooled()
        return pooled and (self._replaced({self._transform_field: pooled[0]}), pooled[1])

    @cached_property
    def _takes_masks(self) -> bool:
        passes = self._transform._by_component and not self._custom
        return passes and all(part._takes_masks for part in self._parts_behind())


def for_any_component(jumps: list[Any]) -> list[Any]:
    """Jumps that were for other components than the outcomes', as ones that suit all of these."""
    spread = []
    for jump in jumps:
        if np.shape(jump)[-1:] <= (1,):
            spread.append(jump)
        elif (distinct := np.unique(jump, axis=-1)).shape[-1] <= _MOST_JUMPS:
            spread += np.split(distinct, distinct.shape[-1], axis=-1)
    return spread

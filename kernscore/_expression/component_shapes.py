"""What each part of an expression sees: the outcomes, or what a chain or a window makes of them."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from kernscore._expression.node import OUTCOMES, ComponentShape, Node, memoised, named_children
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
        inside = named_children(part)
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
    if not (root.scalar and reshapes_components(root)):
        return None
    parts = nodes_on_outcomes(root)
    first = next(p for p in parts if p.scalar and not any(c.scalar for c in p._children()))
    return (
        f"{first} acts on scalars, and meets the outcomes before they are summed up or cut into "
        f"windows, so {root} takes each component as a case of its own. Put that part inside, as "
        "in ThresholdWeighted(CRPS(), weight=Above(t)) @ Total() or Marginal(CRPS() @ chain)."
    )


@memoised
def reshapes_components(root: Node) -> bool:
    """Return whether an expression holds a summary, a linear map or windows."""
    transforms = (part._transform for part in root._walk() if part._transform is not None)
    return any(transform._output_shape(OUTCOMES) != OUTCOMES for transform in transforms)


def least_dimension(root: Node) -> int:
    """Return the fewest components that an expression can take."""
    indices = (at for part in nodes_on_outcomes(root) for at in part._indexed_components)
    return max((max(at + 1, -at) for at in indices), default=1)


def transformed_children(part: Node) -> list[Any]:
    """Return a part's children, apart from any chain or windows that transform the outcomes."""
    skipped = None if part._transform is None else part._transform_field  # type: ignore[attr-defined]
    return [child for name, child in named_children(part) if name != skipped]


class Transformed(Node):
    """A node whose other parts see the outcomes through one of them: a chain, or windows."""

    #: The attribute that holds it.
    _transform_field: ClassVar[str] = "chain"

    def __attrs_post_init__(self) -> None:
        transform, children = self._transform, transformed_children(self)
        if (shape := transform._output_shape(OUTCOMES)) != OUTCOMES:
            for child in children:
                check_dimension(child, 1, shape)
        if transform._kind == "chain" and transform._traits.domain:
            for slot in (slot for child in children for slot in slots_of(child)):
                if has_quantity(slot.value):
                    raise ValueError(
                        f"{slot.name} has a unit, but the values that it meets behind {transform} "
                        "have none. Give a plain number, or apply its part before that chain."
                    )

    @property
    def _transform(self) -> Any:
        return getattr(self, self._transform_field)

    def _child_shape(self, name: str, outer: ComponentShape) -> ComponentShape:
        return outer if name == self._transform_field else self._transform._output_shape(outer)


def for_any_component(jumps: list[Any]) -> list[Any]:
    """Jumps that were for other components than the outcomes', as ones that suit all of these."""
    spread = []
    for jump in jumps:
        if np.shape(jump)[-1:] <= (1,):
            spread.append(jump)
        elif (distinct := np.unique(jump, axis=-1)).shape[-1] <= _MOST_JUMPS:
            spread += np.split(distinct, distinct.shape[-1], axis=-1)
    return spread

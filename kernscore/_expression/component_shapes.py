"""Work out which components each part of an expression is given, and check that it accepts them.

A part is given the components of the outcomes, unless a chain or a set of windows changes them
first. In ``CRPS() @ Total()``, for example, the CRPS is given one component.
"""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from kernscore._expression.node import OUTCOMES, ComponentShape, Node, memoised, named_children
from kernscore._expression.parameters import slots_of
from kernscore._inputs.containers.predicates import has_quantity

# `for_any_component` drops a threshold that has more distinct values by component than this.
_MOST_JUMPS = 64
# The cause and cure when a part for scalars is given several components: either those of the
# outcomes, or those that come from a chain or a window.
_OF_OUTCOMES = (
    "the points have {} components. Leave variable_axis out to treat each component as a case"
)
_OF_TRANSFORM = (
    "its chain or window gives it {} components. Reduce them to one, as in CRPS() @ Mean(), or "
    "take them one at a time with Marginal"
)


def component_shapes(
    root: Node, shape: ComponentShape = OUTCOMES
) -> Iterator[tuple[Any, ComponentShape]]:
    """Yield (node, component shape of its input) for every node, each before its children.

    `shape` is the component shape of the input to `root`.
    """
    waiting = [(root, shape)]
    while waiting:
        part, shape = waiting.pop()
        yield part, shape
        inside = named_children(part)
        waiting += reversed([(child, part._child_shape(name, shape)) for name, child in inside])


def check_dimension(root: Node, dim: int, shape: ComponentShape = OUTCOMES) -> None:
    """Raise ValueError if any part of an expression cannot take the components that it is given.

    The outcomes have `dim` components, and `shape` is the component shape of the input to `root`.
    """
    for part, own in reversed(list(component_shapes(root, shape))):
        if part.scalar and (count := own.dim(dim)) != 1:
            cause = (_OF_OUTCOMES if own == OUTCOMES else _OF_TRANSFORM).format(count)
            raise ValueError(
                f"{part} acts on scalars only, but {cause}, or use parts that act on vectors, "
                "such as Energy, Orthant, Box and Clip."
            )
        part._check_dimension(own.dim(dim))


def nodes_on_outcomes(root: Node) -> list[Any]:
    """Return the nodes whose components no earlier chain or window has reduced or rearranged."""
    return [part for part, shape in component_shapes(root) if shape == OUTCOMES]


def scalar_before_summary_message(root: Node) -> str | None:
    """Return an error message if a scalar-only part is applied before a summary or windows.

    Such a part makes each component a separate case, so the summary or the windows would get only
    one component. Return None if the expression does not have this problem.
    """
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
    transforms = (part._transform for part in root._walk() if isinstance(part, Transformed))
    return any(transform._output_shape(OUTCOMES) != OUTCOMES for transform in transforms)


def least_dimension(root: Node) -> int:
    """Return the fewest components that an expression can take."""
    indices = (at for part in nodes_on_outcomes(root) for at in part._indexed_components)
    return max((max(at + 1, -at) for at in indices), default=1)


def transformed_children(part: Node) -> list[Any]:
    """Return a part's children, apart from any chain or windows that transform the outcomes."""
    return [child for name, child in named_children(part) if name != part._transform_field]


class Transformed(Node):
    """A node that applies a chain or windows to the outcomes before its other parts get them."""

    #: The name of the attribute that holds the chain or the windows.
    _transform_field: ClassVar[str] = "chain"

    def __attrs_post_init__(self) -> None:
        """Raise ValueError unless the other children can accept the output of the transform.

        They must take its number of components. After a chain with a limited domain, such as `Log`,
        the values have no unit, so the children's parameters must have none either.
        """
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
        """The chain or the windows that this node applies to the outcomes."""
        return getattr(self, self._transform_field)

    def _child_shape(self, name: str, outer: ComponentShape) -> ComponentShape:
        """Return the component shape given to the child in field `name`, if the node gets `outer`.

        The transform itself gets `outer`, and every other child gets the transform's output.
        """
        return outer if name == self._transform_field else self._transform._output_shape(outer)


def for_any_component(jumps: list[Any]) -> list[Any]:
    """Return thresholds reshaped so that they broadcast against any number of components.

    A threshold that varies along its last axis is split into its distinct columns, each (..., 1).
    If it has more than `_MOST_JUMPS` distinct columns, it is dropped.
    """
    spread = []
    for jump in jumps:
        if np.shape(jump)[-1:] <= (1,):
            spread.append(jump)
        elif (distinct := np.unique(jump, axis=-1)).shape[-1] <= _MOST_JUMPS:
            spread += np.split(distinct, distinct.shape[-1], axis=-1)
    return spread

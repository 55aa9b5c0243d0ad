"""Questions about a whole expression, answered from the local facts in each node's record."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from kernscore._expression.component_shapes import transformed_children
from kernscore._expression.node import OUTCOMES, Node, memoised, named_children
from kernscore._inputs.align.grids import Grid
from kernscore._inputs.align.levels import merged_levels
from kernscore._typing import Mask


def has_user_code(root: Node) -> bool:
    """Return whether the formula of any part of an expression is the user's own."""
    return any(part._traits.user_defined for part in root._walk())


def jumps(part: Any) -> list[Any]:
    """Return the values at which an expression jumps. Each broadcasts against points (n, K, d)."""
    traits = part._traits
    if traits.thresholds is not None:
        return traits.thresholds()
    found: list[Any] = []
    if part._transform_field:
        transform = part._transform
        for child in transformed_children(part):
            found += transform._jumps_of(child)
        return found + jumps(transform)
    for name, child in named_children(part):
        found += [] if name in traits.integrates else jumps(child)
    return found


@memoised
def levels_asked(root: Any) -> tuple[float, ...] | None:
    """Return the levels of all the quantile scores in an expression, from the lowest.

    Return None if there is no such score, or if one of them takes its levels from the forecast.
    """
    scores = (part for part in root._walk() if part._kind == "score")
    own = [score.levels for score in scores if score._traits.mixture == "quantile"]
    return tuple(merged_levels(own)) if own and all(each is not None for each in own) else None


@memoised
def takes_masks(part: Any) -> bool:
    """Return whether an expression can leave out the components that were not observed."""
    if part._traits.with_mask is not None:
        return True
    return part._traits.passes_masks and all(map(takes_masks, transformed_children(part)))


def with_mask(part: Any, observed: Mask) -> Any:
    """Return a copy of an expression that scores only the `observed` components, (n, d)."""
    if part._traits.with_mask is not None:
        return part._traits.with_mask(observed)
    return _with_children(part, lambda child: with_mask(child, observed))


def has_observed(part: Any) -> Mask | bool:
    """Return the cases, (n,), in which an expression from `with_mask` has anything to score."""
    if part._traits.with_mask is not None:
        return part._transform._has_observed()
    return reduce(operator.and_, map(has_observed, part._children()), True)


def on_grid(part: Any, grid: Grid) -> Any:
    """Return an expression whose windows are checked against, and aligned with, a call's grid."""
    if part._traits.on_grid is not None:
        return part._traits.on_grid(grid)
    return _with_children(part, lambda child: on_grid(child, grid))


def split_summary(part: Any) -> tuple[Any, Any] | None:
    """Split an expression that starts by reducing the components to one number, such as a total.

    Return the rest of the expression and the reduction, or None if it does not start that way.
    """
    if part._traits.split_summary is not None:
        return part._traits.split_summary()
    if not part._transform_field or part._traits.user_defined:
        return None
    split = split_summary(part._transform)
    return split and (part._replaced({part._transform_field: split[0]}), split[1])


def _with_children(part: Node, change: Callable[[Any], Node]) -> Node:
    """Return a part with `change` applied to each child that is given the same components."""
    changes: dict[str, Any] = {}
    for name in {name for name, _ in named_children(part)}:
        if part._child_shape(name, OUTCOMES) == OUTCOMES:
            old = getattr(part, name)
            items = old if isinstance(old, tuple) else (old,)
            new = tuple(change(item) if isinstance(item, Node) else item for item in items)
            if not all(map(operator.is_, new, items)):
                changes[name] = new if isinstance(old, tuple) else new[0]
    return part._replaced(changes) if changes else part

"""Find the parts of a score that keep it from being differentiated, or from being smooth."""

from collections.abc import Iterator
from typing import Any

from kernscore._expression.node import named_children

_INDICATOR_ADVICE = (
    "is an indicator. Use a smooth weight, such as LogisticCDF(t, scale) for the upper tail, "
    "LogisticSurvival for the lower, or GaussianBell for an interval"
)


def why_not_differentiable(root: Any) -> str | None:
    """Return why a part of an expression cannot run on tensors, with advice; None if all can."""
    if (obstacle := root._traits.autodiff_obstacle) is not None:
        return obstacle.format(part=root)
    causes = (why_not_differentiable(child) for _, child in _evaluated_children(root))
    return next(filter(None, causes), None)


def why_it_jumps(root: Any) -> str | None:
    """Return why a score is discontinuous in the members, with advice; None if it is not."""
    traits, children = root._traits, list(_evaluated_children(root))
    if traits.jump_advice is not None:
        return f"{root} {traits.jump_advice}"
    if root._kind == "weight" and root.indicator and not children:
        return f"{root} {_INDICATOR_ADVICE}"
    harmless = traits.integrates + traits.continuous_despite
    causes = (why_it_jumps(child) for name, child in children if name not in harmless)
    return next(filter(None, causes), None)


def _evaluated_children(part: Any) -> Iterator[tuple[str, Any]]:
    """Return an iterator of (field name, child) for the children that evaluating `part` uses.

    It is empty for a user-defined part, whose children only declare facts about its formula.
    """
    return iter(()) if part._traits.user_defined else named_children(part)

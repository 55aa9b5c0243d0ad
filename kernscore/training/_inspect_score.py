"""What a `Loss` must know of its score: whether it is differentiable, smooth and precise."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from kernscore._expression.node import Node, named_children
from kernscore._inputs.containers.arrays import as_float
from kernscore._inputs.containers.precision import SINGLE_DIGITS, rounded
from kernscore._inputs.containers.unit_conversion import UnitKind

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


def wants_float64(score: Node) -> bool:
    """Return whether a loss should compute this score in float64, even for float32 tensors.

    It should if a chain does arithmetic on the data, or if float32 cannot hold a threshold exactly.
    The answer is False if any part is user-defined, so that user code gets the dtype it expects.
    """
    parts = list(score._walk())
    return any(map(_is_inexact, parts)) and not any(part._traits.user_defined for part in parts)


def _is_inexact(part: Any) -> bool:
    """Return whether one part of a score would add rounding error in float32.

    That is so for a chain that does arithmetic, and for a part with a threshold or other location
    parameter that float32 cannot represent exactly.
    """
    fields = attrs.fields(type(part)) if attrs.has(type(part)) else ()
    points = (getattr(part, f.name) for f in fields if f.metadata.get(UnitKind) is UnitKind.VALUE)
    numbers = (as_float(value, "A parameter") for value in points if value is not None)
    exact = (np.array_equal(rounded(x, SINGLE_DIGITS), x, equal_nan=True) for x in numbers)
    return not ((part._kind != "chain" or part._traits.only_chooses) and all(exact))

"""Which scores would lose digits in float32, on data whose offset is large beside their spread."""

from typing import Any

import attrs
import numpy as np

from kernscore._expression.node import Node
from kernscore._inputs.containers.arrays import as_float
from kernscore._inputs.containers.precision import SINGLE_DIGITS, rounded
from kernscore._inputs.containers.unit_conversion import UnitKind


def wants_float64(score: Node) -> bool:
    """Whether it makes new points, or has a threshold that float32 lacks, before any difference.

    A user's function always gets the type that the user gave.
    """
    parts = list(score._walk())
    return any(map(_rounds, parts)) and not any(part._traits.user_defined for part in parts)


def _rounds(part: Any) -> bool:
    fields = attrs.fields(type(part)) if attrs.has(type(part)) else ()
    points = (getattr(part, f.name) for f in fields if f.metadata.get(UnitKind) is UnitKind.VALUE)
    numbers = (as_float(value, "A parameter") for value in points if value is not None)
    held = (np.array_equal(rounded(x, SINGLE_DIGITS), x, equal_nan=True) for x in numbers)
    return not ((part._kind != "chain" or part._traits.only_chooses) and all(held))

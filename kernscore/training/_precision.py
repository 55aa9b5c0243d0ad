"""Decide which scores a loss should compute in float64.

In float32, some scores lose digits on data whose mean is large compared with their spread.
"""

from typing import Any

import attrs
import numpy as np

from kernscore._expression.node import Node
from kernscore._inputs.containers.arrays import as_float
from kernscore._inputs.containers.precision import SINGLE_DIGITS, rounded
from kernscore._inputs.containers.unit_conversion import UnitKind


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

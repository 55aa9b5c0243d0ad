"""The weight against which a score's local properties are judged when the user gives none.

Each part has a list of weights, in which None stands for w ≡ 1. If they do not all have one region,
the score has no weight of its own.
"""

from typing import Any


def under_weight(weight: Any, inner: list[Any]) -> list[Any]:
    """The weights of something that is weighted again. An unweighted base adds none."""
    return [weight, *(other for other in inner if other is not None)]

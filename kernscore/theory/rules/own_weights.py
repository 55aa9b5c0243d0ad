"""The weight against which a score's local properties are judged when the user gives none.

Each part has a list of weights, in which None stands for w ≡ 1. If they do not all have one region,
the score has no weight of its own.
"""

from typing import Any


def under_weight(weight: Any, inner: list[Any]) -> list[Any]:
    """The weights of something that is weighted again. An unweighted base adds none."""
    return [weight, *(other for other in inner if other is not None)]


def behind_chain(chain: Any, inner: list[Any]) -> list[Any]:
    """The weights of something that sees the outcomes through a chain."""
    if chain.weight is not None:
        return under_weight(chain.weight, inner)
    return [None if weight is None else weight @ chain for weight in inner]

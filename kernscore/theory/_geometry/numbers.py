"""Exact arithmetic, and cautious comparisons, for reasoning about thresholds.

A float is an exact value, such as one that the user wrote, and two floats are compared as they are.
A Fraction is a result that no float can hold, or an approximation to an irrational value. If a
Fraction nearly equals another number, their order is not trusted, because rounding in the score's
own floating-point code might reverse it.
"""

import zlib
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

Number: TypeAlias = float | Fraction
Point: TypeAlias = tuple[Number, ...]

# The tolerance, both absolute and relative, within which a Fraction nearly equals another number.
_NEAR = 1e-11


class Undecided(Exception):
    """Raised when a question is too close to call, or needs too much work.

    The prover then answers "unknown", and never guesses.
    """


def float_if_exact(value: Fraction) -> Number:
    """Return a Fraction as a float if the conversion is exact, and otherwise unchanged.

    Raise Undecided if the value is too large for a float.
    """
    try:
        return float(value) if Fraction(float(value)) == value else value
    except OverflowError as error:
        raise Undecided from error


def affine(x: Number, slope: Number, intercept: Number) -> Number:
    """Return slope·x + intercept, computed without rounding."""
    if slope == 1 and intercept == 0:
        return x
    return (
        float_if_exact(Fraction(slope) * Fraction(x) + Fraction(intercept)) if slope else intercept
    )


def nearly(a: Number, b: Number, size: float = 0.0) -> bool:
    """Return whether a and b differ, but by so little that rounding might reverse their order.

    Two floats are always trusted, and give False. `size` widens the tolerance: it is the magnitude
    of the terms from which the numbers were computed.
    """
    if isinstance(a, float) and isinstance(b, float):
        return False
    x, y = float(a), float(b)
    return abs(x - y) < _NEAR * (1 + size + min(abs(x), abs(y))) and a != b


def compare(a: Number, b: Number) -> int:
    """Return the sign of a − b (−1, 0 or 1). Raise Undecided if they are too close to order."""
    if nearly(a, b):
        raise Undecided
    return (a > b) - (a < b)


def stand_in(value: float, *origin: object) -> Fraction:
    """Return a Fraction that represents an irrational number, given its rounded value.

    A tiny offset, hashed from `origin` (the function and its argument), is added to the value. So
    numbers of different origin stay unequal even if they round to one float, as two far Gaussian
    tails may. Raise Undecided if the value is not finite.
    """
    if not np.isfinite(value):
        raise Undecided
    return Fraction(value) + Fraction(2 * zlib.crc32(repr(origin).encode()) + 1, 3 * 2**100)


def by_component(value: Any, dim: int) -> tuple[float, ...]:
    """Broadcast one case's parameter, a scalar or a vector, to a tuple of `dim` floats."""
    return (value,) * dim if isinstance(value, float) else tuple((np.zeros(dim) + value).tolist())

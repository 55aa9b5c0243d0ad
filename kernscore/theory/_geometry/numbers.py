"""Exact numbers for reasoning about thresholds.

A float is a value that the user wrote, and is compared as it is. A Fraction came from arithmetic,
or stands in for an irrational value. Where one nearly ties with another number we do not trust the
order, for a score's own rounding might reverse it.
"""

import zlib
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

Number: TypeAlias = float | Fraction
Point: TypeAlias = tuple[Number, ...]

_NEAR = 1e-11


class Undecided(Exception):
    """A question is too close to call, or too large. It leads to "unknown", never to a guess."""


def tidy(value: Fraction) -> Number:
    """A float if that is exact."""
    try:
        return float(value) if Fraction(float(value)) == value else value
    except OverflowError as error:
        raise Undecided from error


def affine(x: Number, slope: Number, intercept: Number) -> Number:
    """slope·x + intercept, exactly."""
    if slope == 1 and intercept == 0:
        return x
    return tidy(Fraction(slope) * Fraction(x) + Fraction(intercept)) if slope else intercept


def nearly(a: Number, b: Number, size: float = 0.0) -> bool:
    """Whether two different numbers are too close for their order to be trusted."""
    if isinstance(a, float) and isinstance(b, float):
        return False
    x, y = float(a), float(b)
    return abs(x - y) < _NEAR * (1 + size + min(abs(x), abs(y))) and a != b


def compare(a: Number, b: Number) -> int:
    """The sign of a − b."""
    if nearly(a, b):
        raise Undecided
    return (a > b) - (a < b)


def stand_in(value: float, *origin: object) -> Fraction:
    """A rational for an irrational value, equal to another only if it has the same origin.

    So two far Gaussian tails that round to one float stay apart, as they truly are.
    """
    if not np.isfinite(value):
        raise Undecided
    return Fraction(value) + Fraction(2 * zlib.crc32(repr(origin).encode()) + 1, 3 * 2**100)


def by_component(value: Any, dim: int) -> tuple[float, ...]:
    """One case's parameter, as a float for each component."""
    return (value,) * dim if isinstance(value, float) else tuple((np.zeros(dim) + value).tolist())

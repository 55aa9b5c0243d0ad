"""Points on which scores tie that see only margins, windows, totals or extremes.

If each term is blind to one move, then δ₀ − δᵤ convolved over all the moves u is hidden from every
term. Its points are the corners of a parallelepiped.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import product

from kernscore.theory._geometry.maps import Move
from kernscore.theory._geometry.numbers import Point, tidy
from kernscore.theory._rules.term import Masses, combined

_MOST_MOVES = 6
_MOST_CORNERS, _MOST_VALUES = 512, 2**13
_STEPS = (1.0, 1 / 8, 1 / 64)
#: The levels along each axis of a lattice, by the number of its axes.
_LEVELS = {1: 12, 2: 7, 3: 4, 4: 2, 5: 2, 6: 2}


def corners(seed: Point, moves: list[Move]) -> Iterator[list[Point]]:
    """Parallelepipeds at a point, the largest first."""
    distinct = _distinct(moves)
    for step in _STEPS if 0 < len(distinct) <= _MOST_MOVES else ():
        points = [seed]
        for move in distinct:
            points += [_shifted(point, move, step) for point in points]
        yield list(dict.fromkeys(points))


def convolutions(seed: Point, moves: list[Move]) -> Iterator[Masses]:
    """For more moves than a search among the corners could take, the signed measure itself."""
    distinct = _distinct(moves)
    for step in _STEPS if len(distinct) > _MOST_MOVES else ():
        measure = {seed: Fraction(1)}
        for move in distinct:
            shifted = {_shifted(point, move, step): mass for point, mass in measure.items()}
            measure = combined((Fraction(1), measure), (Fraction(-1), shifted))
            if len(measure) * len(seed) > _MOST_VALUES or len(measure) > _MOST_CORNERS:
                return
        yield measure


def lattices(seed: Point, moves: list[Move]) -> Iterator[list[Point]]:
    """Regular grids on the axes that move, which have more points than such terms have features."""
    axes = sorted({axis for move in moves for axis in move})
    spare = next((axis for axis in range(len(seed)) if axis not in axes), None)
    for some in (axes, [*axes, spare]) if axes and spare is not None else (axes,):
        if len(some) not in _LEVELS:
            continue
        # On the diagonal, a grid holds the permutations of its points.
        level = tuple(seed[some[0]] if axis in some else x for axis, x in enumerate(seed))
        offsets = sorted(product(range(_LEVELS[len(some)]), repeat=len(some)), key=max)
        for start, step in product(dict.fromkeys((level, seed)), (1 / 2, -1 / 16)):
            yield [_shifted(start, dict(zip(some, each, strict=True)), step) for each in offsets]


def _distinct(moves: list[Move]) -> list[Move]:
    return [move for at, move in enumerate(moves) if move not in moves[:at]]


def _shifted(point: Point, move: Move, step: float) -> Point:
    shifted = list(point)
    for axis, distance in move.items():
        shifted[axis] = tidy(Fraction(point[axis]) + Fraction(step) * Fraction(distance))
    return tuple(shifted)

"""Counterexamples that show an equality: two distributions that a score cannot tell apart.

In floating point a far Gaussian tail looks flat when it is not, so no tie is ever found by
evaluating the score. Each term states its features exactly, and a tie is a linear dependence among
the features of a few points, found in rational arithmetic. Evaluation only discards a tie that
rounding would hide from the user.
"""

from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from itertools import chain, islice, pairwise, product
from random import Random
from typing import Any

import numpy as np

from kernscore.theory._counterexamples.score_under_test import ScoreUnderTest
from kernscore.theory._geometry.maps import Move
from kernscore.theory._geometry.numbers import Point, Undecided, tidy
from kernscore.theory._geometry.region_queries import sample
from kernscore.theory._geometry.regions import Oblique, Region, only
from kernscore.theory._rules.term import Embedding, Features, Masses, combined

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


_MOST_POINTS = 64
_MOST_DEPENDENCES = 12
_MOST_EVALUATED = 200
_FEW_COMPONENTS = 8
_FAINT = Fraction(1, 10**4)
_ONE = Fraction(1)

Pair = tuple[Masses, Masses]


def find_tie(
    subject: ScoreUnderTest,
    region: Region,
    extra: list[Point],
    differ: Callable[[Masses, Masses], bool],
    focus: Region,
) -> Pair | None:
    """A forecast and a truth that tie, and that `differ` only on a region and some extra points.

    The search starts in the focus, where a smooth weight does not underflow to 0.
    """
    region = region & subject.domain
    seeds = [(z, subject.term.moves(z)) for z in sample(region & focus, subject.dim, Random(0), 2)]
    scattered = [_candidates(subject, region, extra, focus)]
    regular = (points for seed in seeds for points in lattices(*seed))
    # Scattered points give the shorter examples, but differ in every component of a field.
    rest = (
        chain(scattered, regular) if subject.dim <= _FEW_COMPONENTS else chain(regular, scattered)
    )
    pools = chain((points for seed in seeds for points in corners(*seed)), rest)
    pairs = (pair for points in pools for pair in _ties(subject, iter(points), region, extra))
    large = (measure for seed in seeds for measure in convolutions(*seed))
    checked = (pair for m in large if _is_hidden(subject, m, region) for pair in _sides(subject, m))
    telling = islice((pair for pair in chain(pairs, checked) if differ(*pair)), _MOST_EVALUATED)
    # A person cannot check an atom whose mass is tiny, so such a tie comes last.
    faint: list[Pair] = []
    for p, q in telling:
        if _least_mass((p, q)) < _FAINT:
            faint.append((p, q))
        elif _is_visible(subject, p, q):
            return p, q
    faint.sort(key=_least_mass, reverse=True)
    return next((pair for pair in faint if _is_visible(subject, *pair)), None)


def _least_mass(pair: Pair) -> Fraction:
    return min(mass for masses in pair for mass in masses.values())


def _is_hidden(subject: ScoreUnderTest, measure: Masses, region: Region) -> bool:
    """Whether a signed measure lies in the region, and gives the features a mean of zero."""
    try:
        embed = subject.term.embedding(None)
        mean = combined(*((mass, embed(point)) for point, mass in measure.items()))
    except Undecided:
        return False
    return bool(measure) and not mean and all(map(region.contains, measure))


def _ties(
    subject: ScoreUnderTest, fresh: Iterator[Point], region: Region, extra: list[Point]
) -> Iterator[Pair]:
    seen: list[Point] = []

    def pool() -> Iterator[Point]:  # made as needed, and kept for the next pass
        yield from seen.copy()
        for point in fresh:
            if point not in seen and (point in extra or region.contains(point)):
                seen.append(point)
                yield point

    return chain(_for_any_truth(subject, pool), _near_some_truth(subject, pool))


def as_arrays(p: Masses, q: Masses) -> tuple[Any, Any, Any]:
    """The shared points, and the two sets of masses on them."""
    points = list({**p, **q})
    first, second = ([float(masses.get(point, 0)) for point in points] for masses in (p, q))
    return np.array(points, np.float64), np.array(first), np.array(second)


def _candidates(
    subject: ScoreUnderTest, region: Region, extra: list[Point], focus: Region
) -> Iterator[Point]:
    """Points likely to be in a tie, the likeliest first."""
    rng, dim = Random(0), subject.dim

    def with_partners(points: Iterable[Point]) -> Iterator[Point]:
        for point in points:
            yield point
            yield from sample((subject.term.alike(point) & region) - only(point), dim, rng)

    seeds = sample(region & focus, dim, rng, 3) or sample(region, dim, rng, 3)
    yield from with_partners(seeds[:1])
    yield from extra
    for step in (1, 2) if dim > 2 else ():  # a variogram is blind to these
        yield from (tuple(x + step for x in seed) for seed in seeds[:1])
    for a, b in pairwise(seeds):
        yield from (b, tuple(x / 2 + y / 2 for x, y in zip(a, b, strict=True)))
    yield from with_partners(seeds[1:])
    for atom in (atom for other in subject.regions for atom in other.atoms()):
        if isinstance(atom, Oblique) and seeds:  # along its normal, as a projection moves
            normal = dict(atom.coefficients)
            for step in (-1, 1):
                yield tuple(float(x + step * normal.get(i, 0)) for i, x in enumerate(seeds[0]))
    spread = subject.spread_over(region)
    yield from with_partners(spread[:12])
    yield from ((point[0],) * dim for point in spread[:4] if dim > 1)
    for other in (region, *subject.regions):
        a, *others = sample(region & other, dim, rng, 4) or [()]
        for b in others:  # the corners of a rectangle, for terms that each flatten one component
            yield from (a, b, a[:1] + b[1:], b[:1] + a[1:])
    yield from sample(region, dim, rng, 24)


def _dependences(embed: Embedding, points: Iterable[Point]) -> Iterator[Masses]:
    """Signed measures of total mass zero under which the features have mean zero."""
    basis: list[tuple[Any, Features, Any]] = []
    found = 0
    for point in islice(points, _MOST_POINTS):
        try:
            features, measure = {**embed(point), _dependences: _ONE}, {point: _ONE}
        except Undecided:
            continue
        rest: Any = measure
        for pivot, vector, mixture in basis:
            if pivot in features:
                factor = -features[pivot] / vector[pivot]
                features = combined((_ONE, features), (factor, vector))
                rest = combined((_ONE, rest), (factor, mixture))
        if features := combined((_ONE, features)):
            basis.append((next(iter(features)), features, rest))
            continue
        yield rest
        if (found := found + 1) == _MOST_DEPENDENCES:
            return


def _for_any_truth(subject: ScoreUnderTest, pool: Callable[[], Iterator[Point]]) -> Iterator[Pair]:
    try:
        embed = subject.term.embedding(None)
    except Undecided:
        return
    for measure in _dependences(embed, pool()):
        yield from _sides(subject, measure)


def _sides(subject: ScoreUnderTest, measure: Masses) -> Iterator[Pair]:
    """Two distributions whose difference is a multiple of the measure."""
    sides = [{z: abs(m) for z, m in measure.items() if (m > 0) == side} for side in (0, 1)]
    domains = subject.needed
    in_scope = all(any(map(domain.contains, side)) for domain in domains for side in sides)
    if in_scope:
        yield _normalised(sides[0]), _normalised(sides[1])
    if not in_scope or subject.term.needs_spread():
        shared = dict.fromkeys(subject.anchors, sum(sides[0].values(), _ONE * 0))
        p, q = (_normalised(combined((_ONE, side), (_ONE, shared))) for side in sides)
        yield p, q


def _near_some_truth(
    subject: ScoreUnderTest, pool: Callable[[], Iterator[Point]]
) -> Iterator[Pair]:
    """Outcome and quantile weighting are not linear, so some ties exist only near a given truth."""
    levels = subject.term.levels()
    if not (levels or (subject.needed and subject.anchors)):
        return
    rng, points = Random(0), list(islice(pool(), 24))
    for attempt in range(16 if points else 0):
        some = rng.sample(points, min(len(points), 1 + attempt % 3))
        masses = [Fraction(rng.randint(1, 7)) for _ in some]
        if levels and len(some) == 2:
            masses = [(level := rng.choice(levels)), 1 - level]
        truth = dict(zip(sorted(some), masses, strict=True))
        for domain in subject.needed:
            if not any(map(domain.contains, truth)):
                truth |= {z: _ONE for z in subject.anchors if domain.contains(z)}
        if subject.term.needs_spread():
            truth = dict.fromkeys(subject.anchors, _ONE) | truth
        truth = _normalised(truth)
        try:
            embed = subject.term.embedding(truth)
        except Undecided:
            continue
        for measure in _dependences(embed, dict.fromkeys([*truth, *points])):
            if any(mass < 0 and z not in truth for z, mass in measure.items()):
                continue
            room = min(truth[z] / -mass for z, mass in measure.items() if mass < 0)
            for step in (2, 16, 128):
                yield combined((_ONE, truth), (room / step, measure)), truth


def _normalised(masses: Any) -> Masses:
    total = sum(masses.values())
    return {point: mass / total for point, mass in masses.items()}


def _is_visible(subject: ScoreUnderTest, p: Masses, q: Masses) -> bool:
    points, first, second = as_arrays(p, q)
    regret, error = subject.regrets(points[None], first[None], second[None])
    return bool(abs(regret[0]) <= error[0])

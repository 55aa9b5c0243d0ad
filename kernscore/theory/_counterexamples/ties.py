"""The search for ties: two different distributions that a score cannot tell apart.

A tie is a counterexample to strict propriety. In floating point a far Gaussian tail looks flat when
it is not, so ties are never found by evaluating the score. Instead, each term gives the exact
features of a point, and distributions with the same mean features tie. A tie is then a linear
dependence among the features of a few points, found in rational arithmetic.

The score is evaluated only to discard a tie that a user could not reproduce in floating point.
"""

from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from itertools import chain, islice, pairwise, product
from random import Random
from typing import Any

import numpy as np

from kernscore.theory._counterexamples.score_under_test import ScoreUnderTest
from kernscore.theory._geometry.maps import Move
from kernscore.theory._geometry.numbers import Point, Undecided, float_if_exact
from kernscore.theory._geometry.region_queries import sample
from kernscore.theory._geometry.regions import Oblique, Region, only
from kernscore.theory._rules.term import Embedding, Features, Masses, combined

#: The most shifts for which the corners that they span are searched. More are convolved instead.
_MOST_MOVES = 6
#: Limits on a convolved measure: its number of points, and that number times the dimension.
_MOST_CORNERS, _MOST_VALUES = 512, 2**13
#: The factors by which shifts are scaled, in the order in which they are tried.
_STEPS = (1.0, 1 / 8, 1 / 64)
#: The number of points along each axis of a lattice, keyed by its number of axes.
_LEVELS = {1: 12, 2: 7, 3: 4, 4: 2, 5: 2, 6: 2}


def corners(seed: Point, moves: list[Move]) -> Iterator[list[Point]]:
    """Yield the corners of the parallelepiped that the shifts `moves` span from `seed`.

    One list of points is yielded for each step size, largest first. Nothing is yielded if there
    are no shifts, or more than `_MOST_MOVES`.
    """
    distinct = _distinct(moves)
    for step in _STEPS if 0 < len(distinct) <= _MOST_MOVES else ():
        points = [seed]
        for move in distinct:
            points += [_shifted(point, move, step) for point in points]
        yield list(dict.fromkeys(points))


def convolutions(seed: Point, moves: list[Move]) -> Iterator[Masses]:
    """Yield signed measures with alternating signs on the corners that `moves` span from `seed`.

    Each is the convolution, over the shifts u, of δ₀ − δᵤ at one step size. These candidate ties
    are yielded only if there are too many shifts for `corners`, and only while they stay small.
    """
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
    """Yield regular grids of points near `seed`, along the axes that the shifts `moves` change.

    Grids with one more axis follow. A grid is meant to have more points than the score has
    independent features on it, so that it contains a tie.
    """
    axes = sorted({axis for move in moves for axis in move})
    spare = next((axis for axis in range(len(seed)) if axis not in axes), None)
    for some in (axes, [*axes, spare]) if axes and spare is not None else (axes,):
        if len(some) not in _LEVELS:
            continue
        # A grid that starts on the diagonal contains the permutations of each of its points.
        level = tuple(seed[some[0]] if axis in some else x for axis, x in enumerate(seed))
        offsets = sorted(product(range(_LEVELS[len(some)]), repeat=len(some)), key=max)
        for start, step in product(dict.fromkeys((level, seed)), (1 / 2, -1 / 16)):
            yield [_shifted(start, dict(zip(some, each, strict=True)), step) for each in offsets]


def _distinct(moves: list[Move]) -> list[Move]:
    """Return the shifts without duplicates, in their original order."""
    return [move for at, move in enumerate(moves) if move not in moves[:at]]


def _shifted(point: Point, move: Move, step: float) -> Point:
    """Return ``point + step * move`` in exact arithmetic, where `move` maps axes to distances."""
    shifted = list(point)
    for axis, distance in move.items():
        shifted[axis] = float_if_exact(Fraction(point[axis]) + Fraction(step) * Fraction(distance))
    return tuple(shifted)


#: The most points that one search for linear dependences examines.
_MOST_POINTS = 64
#: The most linear dependences that one search yields.
_MOST_DEPENDENCES = 12
#: The most candidate ties that are checked by evaluating the score.
_MOST_EVALUATED = 200
#: Up to this dimension, scattered points are tried before regular grids.
_FEW_COMPONENTS = 8
#: A tie with a probability below this is used only if no other is found.
_TINY_MASS = Fraction(1, 10**4)
_ONE = Fraction(1)

#: A forecast and a truth.
Pair = tuple[Masses, Masses]


def find_tie(
    subject: ScoreUnderTest,
    region: Region,
    extra: list[Point],
    differ: Callable[[Masses, Masses], bool],
    focus: Region,
) -> Pair | None:
    """Search for a forecast p that differs from a truth q, yet has the same expected score.

    Return (p, q), each a dict from points to probabilities, or None if none is found. They differ
    only on `region` and the `extra` points, and `differ(p, q)` is true. The search starts in
    `focus`, where a smooth weight does not underflow to 0.
    """
    region = region & subject.domain
    seeds = [(z, subject.term.moves(z)) for z in sample(region & focus, subject.dim, Random(0), 2)]
    scattered = [_candidates(subject, region, extra, focus)]
    regular = (points for seed in seeds for points in lattices(*seed))
    # Scattered points give shorter examples. In a large field they differ in every component, so
    # grids are tried first there.
    rest = (
        chain(scattered, regular) if subject.dim <= _FEW_COMPONENTS else chain(regular, scattered)
    )
    pools = chain((points for seed in seeds for points in corners(*seed)), rest)
    pairs = (pair for points in pools for pair in _ties(subject, iter(points), region, extra))
    large = (measure for seed in seeds for measure in convolutions(*seed))
    checked = (
        pair for m in large if _is_exact_tie(subject, m, region) for pair in _sides(subject, m)
    )
    candidates = islice((pair for pair in chain(pairs, checked) if differ(*pair)), _MOST_EVALUATED)
    # A tie that involves a tiny probability is hard for a reader to check, so it is a last resort.
    tiny: list[Pair] = []
    for p, q in candidates:
        if _least_mass((p, q)) < _TINY_MASS:
            tiny.append((p, q))
        elif _ties_in_floats(subject, p, q):
            return p, q
    tiny.sort(key=_least_mass, reverse=True)
    return next((pair for pair in tiny if _ties_in_floats(subject, *pair)), None)


def _least_mass(pair: Pair) -> Fraction:
    """Return the smallest probability that either distribution gives to one of its points."""
    return min(mass for masses in pair for mass in masses.values())


def _is_exact_tie(subject: ScoreUnderTest, measure: Masses, region: Region) -> bool:
    """Return whether a signed measure is non-zero, lies in `region`, and has mean features of 0.

    If so, the score cannot tell the measure's positive part from its negative part.
    """
    try:
        embed = subject.term.embedding(None)
        mean = combined(*((mass, embed(point)) for point, mass in measure.items()))
    except Undecided:
        return False
    return bool(measure) and not mean and all(map(region.contains, measure))


def _ties(
    subject: ScoreUnderTest, fresh: Iterator[Point], region: Region, extra: list[Point]
) -> Iterator[Pair]:
    """Return an iterator of tied (forecast, truth) pairs, built from the candidate points `fresh`.

    Only candidates in `region` or `extra` are used. Ties that hold for any truth come first, and
    then those that hold only near a particular truth.
    """
    seen: list[Point] = []

    def pool() -> Iterator[Point]:
        """Yield the usable candidates, drawing them lazily and keeping them for the next pass."""
        yield from seen.copy()
        for point in fresh:
            if point not in seen and (point in extra or region.contains(point)):
                seen.append(point)
                yield point

    return chain(_ties_for_any_truth(subject, pool), _ties_near_a_truth(subject, pool))


def as_arrays(p: Masses, q: Masses) -> tuple[Any, Any, Any]:
    """Return two distributions as float arrays: all their points (K, d), and each one's masses.

    The masses of `p` and of `q` both have shape (K,), with 0 at points that they lack.
    """
    points = list({**p, **q})
    first, second = ([float(masses.get(point, 0)) for point in points] for masses in (p, q))
    return np.array(points, np.float64), np.array(first), np.array(second)


def _candidates(
    subject: ScoreUnderTest, region: Region, extra: list[Point], focus: Region
) -> Iterator[Point]:
    """Yield points that are likely to be part of a tie, the likeliest first.

    They are the `extra` points, samples of `region` (first within `focus`), and points derived from
    those, such as midpoints, shifts, and points that the score cannot tell from them.
    """
    rng, dim = Random(0), subject.dim

    def with_partners(points: Iterable[Point]) -> Iterator[Point]:
        """Yield each point, followed by another that the score cannot tell from it, if any."""
        for point in points:
            yield point
            yield from sample((subject.term.alike(point) & region) - only(point), dim, rng)

    seeds = sample(region & focus, dim, rng, 3) or sample(region, dim, rng, 3)
    yield from with_partners(seeds[:1])
    yield from extra
    for step in (1, 2) if dim > 2 else ():  # A variogram ignores a shift of all components.
        yield from (tuple(x + step for x in seed) for seed in seeds[:1])
    for a, b in pairwise(seeds):
        yield from (b, tuple(x / 2 + y / 2 for x, y in zip(a, b, strict=True)))
    yield from with_partners(seeds[1:])
    for atom in (atom for other in subject.regions for atom in other.atoms()):
        # Step along the half-space's normal, which is the way that a projection moves points.
        if isinstance(atom, Oblique) and seeds:
            normal = dict(atom.coefficients)
            for step in (-1, 1):
                yield tuple(float(x + step * normal.get(i, 0)) for i, x in enumerate(seeds[0]))
    spread = subject.sample_across_boundaries(region)
    yield from with_partners(spread[:12])
    yield from ((point[0],) * dim for point in spread[:4] if dim > 1)
    for other in (region, *subject.regions):
        a, *others = sample(region & other, dim, rng, 4) or [()]
        # The corners of a rectangle give a tie for terms that each ignore one component.
        for b in others:
            yield from (a, b, a[:1] + b[1:], b[:1] + a[1:])
    yield from sample(region, dim, rng, 24)


def _dependences(embed: Embedding, points: Iterable[Point]) -> Iterator[Masses]:
    """Yield signed measures on `points` with total mass zero and mean features of zero.

    `embed` gives a point's features. The linear dependences among them are found by exact Gaussian
    elimination, adding one point at a time.
    """
    basis: list[tuple[Any, Features, Any]] = []
    found = 0
    for point in islice(points, _MOST_POINTS):
        try:
            # An extra constant feature, under a key that no term uses, forces the total mass to
            # zero.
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


def _ties_for_any_truth(
    subject: ScoreUnderTest, pool: Callable[[], Iterator[Point]]
) -> Iterator[Pair]:
    """Yield pairs of distributions with equal mean features, built from the points of `pool()`.

    The two distributions get the same score at every observation, and so tie under any truth.
    """
    try:
        embed = subject.term.embedding(None)
    except Undecided:
        return
    for measure in _dependences(embed, pool()):
        yield from _sides(subject, measure)


def _sides(subject: ScoreUnderTest, measure: Masses) -> Iterator[Pair]:
    """Yield pairs of distributions whose difference is a multiple of a signed measure.

    A pair is the measure's negative and positive parts, normalised. If those may have no score, a
    pair is yielded with the subject's anchors added to both parts.
    """
    sides = [{z: abs(m) for z, m in measure.items() if (m > 0) == side} for side in (0, 1)]
    domains = subject.needed
    in_scope = all(any(map(domain.contains, side)) for domain in domains for side in sides)
    if in_scope:
        yield _normalised(sides[0]), _normalised(sides[1])
    if not in_scope or subject.term.needs_spread():
        shared = dict.fromkeys(subject.anchors, sum(sides[0].values(), _ONE * 0))
        p, q = (_normalised(combined((_ONE, side), (_ONE, shared))) for side in sides)
        yield p, q


def _ties_near_a_truth(
    subject: ScoreUnderTest, pool: Callable[[], Iterator[Point]]
) -> Iterator[Pair]:
    """Yield tied (forecast, truth) pairs, each forecast a small change to a random truth.

    Outcome and quantile weighting are not linear in the forecast, so some of their ties exist only
    near a given truth. The points come from `pool()`. For other scores, nothing is yielded.
    """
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
    """Return a dict of masses on points, rescaled so that the masses sum to 1."""
    total = sum(masses.values())
    return {point: mass / total for point, mass in masses.items()}


def _ties_in_floats(subject: ScoreUnderTest, p: Masses, q: Masses) -> bool:
    """Return whether `p` still ties the truth `q` when the score is evaluated in floating point.

    That is, their expected scores must differ by no more than the bound on the rounding error.
    """
    points, first, second = as_arrays(p, q)
    regret, error = subject.regrets(points[None], first[None], second[None])
    return bool(abs(regret[0]) <= error[0])

"""Random searches for counterexamples in which two scores differ.

The searches are seeded, so their results are reproducible. A difference counts only if it is far
larger than the rounding error.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from kernscore._typing import Array
from kernscore.theory._counterexamples.score_under_test import ScoreUnderTest
from kernscore.theory._geometry.numbers import Point
from kernscore.theory._geometry.regions import Region
from kernscore.theory.verdict import Counterexample

#: A difference counts only if it exceeds the bound on the rounding error by this factor.
_MARGIN = 1e4
#: The number of random trials in each round of a search. Most searches end in the first round.
_ROUNDS = (24, 200)
_MOST_OFFERED = 24  # The most candidate counterexamples that are taken from one round.


def improper(subject: ScoreUnderTest, pool: list[Point], seed: Any = 0) -> Counterexample | None:
    """Search for a false forecast whose expected score is better than that of the truth.

    Both distributions lie on a few points from `pool`, plus the subject's anchors. Return the
    counterexample to propriety, or None if none is found.
    """
    rng = np.random.default_rng(seed)

    def examples(size: int) -> Iterator[Counterexample]:
        points = _draw(rng, size, subject, pool, pool, pool)
        q = _draw_masses(rng, points)
        step = rng.choice([1 / 2, 1 / 16, 1 / 256], (size, 1))
        p = q + step * (_draw_masses(rng, points) - q)
        regret, error = subject.regrets(points, p, q)
        for (i,) in rank_significant_gaps(-regret, error, _sparsity_bonus(p)):
            shows = f"when q is the truth, p scores {-regret[i]:.3g} better than q on average"
            yield subject.counterexample(points[i], p[i], q[i], shows)

    return first_off_boundary(subject, _in_rounds(subject, examples)) if pool else None


def not_localising(
    subject: ScoreUnderTest, region: Region, outside: list[Point]
) -> Counterexample | None:
    """Search for two forecasts that agree on `region`, yet score differently at an observation.

    The forecasts differ only at points from `outside`, which lie outside the region. Return the
    counterexample, or None if none is found.
    """
    rng, outside = np.random.default_rng(0), subject.in_domain(outside)

    def examples(size: int) -> Iterator[Counterexample]:
        points = _draw(rng, size, subject, outside, outside, subject.probes)
        p = _draw_masses(rng, points)
        moved = p[:, :2].sum(axis=1)
        p[:, 0], p[:, 1] = moved, 0
        # A logarithmic score is finite only where there is mass, so some trials give both forecasts
        # mass at both points.
        if size > _ROUNDS[0]:
            p[1::4, 0], p[1::4, 1] = moved[1::4] * 3 / 4, moved[1::4] / 4
        q = p[:, [1, 0, *range(2, p.shape[1])]]
        obs = np.hstack([points, _draw(rng, size, subject, subject.probes)[:, :1]])
        scores = np.array([subject.scores(points, masses, obs) for masses in (p, q)])
        scores[:, ~np.isfinite(scores).all(axis=0)] = 0
        gaps, error = np.abs(scores[0] - scores[1]), subject.rounding(scores, obs)
        for i, j in rank_significant_gaps(gaps, error[:, None], _sparsity_bonus(p)[:, None]):
            shows = (
                f"p and q agree where the weight is positive, yet score {scores[0, i, j]:.4g} and "
                f"{scores[1, i, j]:.4g} at obs"
            )
            yield subject.counterexample(points[i], p[i], q[i], shows, obs[i, j])

    possible = outside and subject.probes
    return first_off_boundary(subject, _in_rounds(subject, examples), region) if possible else None


def not_scale_free(
    subject: ScoreUnderTest, region: Region, outside: list[Point]
) -> Counterexample | None:
    """Search for a forecast that is proportional to the truth on `region`, yet scores worse.

    The mass taken from the region goes to a point from `outside`. Return the counterexample to
    proportional local propriety, or None if none is found.
    """
    rng, inside = np.random.default_rng(0), subject.sample_across_boundaries(region)
    sides: list[Any] = [region.contains(anchor) for anchor in subject.anchors]

    def examples(size: int) -> Iterator[Counterexample]:
        points = _draw(rng, size, subject, outside, inside, inside)
        q = _draw_masses(rng, points)
        p = q * np.where([False, True, True, *sides], rng.choice([1 / 2, 1 / 8], (size, 1)), 1)
        p[:, 0] += 1 - p.sum(axis=1)
        regret, error = subject.regrets(points, p, q)
        for (i,) in rank_significant_gaps(regret, error, _sparsity_bonus(p)):
            shows = (
                "p is proportional to the truth q where the weight is positive, yet scores "
                f"{regret[i]:.3g} worse on average"
            )
            yield subject.counterexample(points[i], p[i], q[i], shows)

    possible = inside and outside and None not in sides
    return first_off_boundary(subject, _in_rounds(subject, examples), region) if possible else None


def difference(a: ScoreUnderTest, b: ScoreUnderTest) -> Counterexample | None:
    """Search for a forecast and an observation to which scores `a` and `b` give different values.

    Return them as a counterexample, or None if none is found.
    """
    rng, probes = np.random.default_rng(0), [*a.probes, *b.probes, *a.edges, *b.edges]
    probes = [z for z in probes if a.domain.contains(z) and b.domain.contains(z)]

    def examples(size: int) -> Iterator[Counterexample]:
        points = _draw(rng, size, a, probes, probes, probes, *([anchor] for anchor in b.anchors))
        p, obs = _draw_masses(rng, points), _draw(rng, size, a, probes)[:, :1]
        scores = np.array([side.scores(points, p, obs) for side in (a, b)])
        scores[:, ~np.isfinite(scores).all(axis=0)] = 0
        error = np.maximum(a.rounding(scores, points), b.rounding(scores, points))
        for (i,) in rank_significant_gaps(
            np.abs(scores[0] - scores[1])[:, 0], error, _sparsity_bonus(p)
        ):
            shows = (
                f"the two scores of p at obs are {scores[0, i, 0]:.6g} and {scores[1, i, 0]:.6g}"
            )
            yield a.counterexample(points[i], p[i], p[i], shows, obs[i, 0])

    possible = probes and not b.depends_on_rounding
    return first_off_boundary(a, _in_rounds(a, examples), *b.regions) if possible else None


def rank_significant_gaps(
    gap: Array, error: Array, bonus: Array | float = 1.0
) -> list[tuple[int, ...]]:
    """Return the index tuples of the entries of `gap` that far exceed their rounding `error`.

    They are sorted by ``gap * bonus``, largest first, and at most `_MOST_OFFERED` are returned.
    """
    merit = np.where(np.isfinite(gap) & (gap > _MARGIN * error), gap * bonus, 0)
    best = np.argsort(-merit, axis=None, kind="stable")[:_MOST_OFFERED]
    return list(zip(*np.unravel_index(best[merit.flat[best] > 0], merit.shape), strict=True))


def first_off_boundary(
    subject: ScoreUnderTest, examples: Iterable[Counterexample], *regions: Region
) -> Counterexample | None:
    """Return the first of the `examples` that has no point on the boundary of a region.

    On a boundary, rounding the printed numbers could spoil an example. Both the score's regions
    and `regions` count. Fall back on the first example, or on None if there are no examples.
    """
    first = None
    for example in examples:
        obs = [] if example.obs is None else [example.obs]
        points = [*obs, *example.p.points, *example.q.points]
        if not any(subject.is_on_edge(np.atleast_1d(z), regions) for z in points):
            return example
        first = first or example
    return first


def _in_rounds(
    subject: ScoreUnderTest, examples: Callable[[int], Iterator[Counterexample]]
) -> Iterator[Counterexample]:
    """Yield the counterexamples from `examples(size)`, for a small and then a large trial count.

    Both counts shrink for points with many components. Yield nothing if rounding decides the
    score's values.
    """
    for size in () if subject.depends_on_rounding else _ROUNDS:
        yield from examples(max(2, size // (1 + subject.width // 40) ** 2))


def _draw(
    rng: "np.random.Generator", size: int, subject: ScoreUnderTest, *pools: list[Point]
) -> Array:
    """Draw `size` random sets of points, as an array of shape (size, K, d).

    Each set has one point from each of the `pools`, followed by all the subject's anchors.
    """
    every = (*pools, *([anchor] for anchor in subject.anchors))
    columns = [np.array(pool, np.float64)[rng.integers(len(pool), size=size)] for pool in every]
    return np.stack(columns, axis=1)


def _draw_masses(rng: "np.random.Generator", points: Array) -> Array:
    """Draw random probabilities (n, K) for n sets of `points` (n, K, d).

    Each row sums to 1, in multiples of a simple fraction such as 1/8. In every other row the third
    point gets no mass, which keeps counterexamples short.
    """
    size, count = points.shape[:2]
    chances = rng.dirichlet(np.ones(count), size)
    least = np.ones((size, count))
    chances[::2, 2] = least[::2, 2] = 0
    total = 8 * 2 ** (count // 4)
    chances /= chances.sum(axis=1, keepdims=True)
    return (least + rng.multinomial(total - least.sum(axis=1).astype(int), chances)) / total


def _sparsity_bonus(p: Array) -> Array:
    """Return a ranking bonus (n,) that favours rows of `p` (n, K) with few non-zero masses."""
    return np.asarray(np.count_nonzero(p, axis=1) ** -4.0)

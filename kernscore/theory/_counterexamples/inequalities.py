"""Seeded searches for counterexamples that show an inequality, by a margin far above rounding."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from kernscore._typing import Array
from kernscore.theory._counterexamples.score_under_test import ScoreUnderTest
from kernscore.theory._geometry.numbers import Point
from kernscore.theory._geometry.regions import Region
from kernscore.theory.verdict import Counterexample

_MARGIN = 1e4  # times the bound on the rounding error
_ROUNDS = (24, 200)  # most searches end in the first
_MOST_OFFERED = 24  # from one round


def improper(subject: ScoreUnderTest, pool: list[Point], seed: Any = 0) -> Counterexample | None:
    """A forecast on some of these points that scores better than the truth."""
    rng = np.random.default_rng(seed)

    def examples(size: int) -> Iterator[Counterexample]:
        points = _draw(rng, size, subject, pool, pool, pool)
        q = _masses(rng, points)
        step = rng.choice([1 / 2, 1 / 16, 1 / 256], (size, 1))
        p = q + step * (_masses(rng, points) - q)
        regret, error = subject.regrets(points, p, q)
        for (i,) in by_merit(-regret, error, _brevity(p)):
            shows = f"when q is the truth, p scores {-regret[i]:.3g} better than q on average"
            yield subject.counterexample(points[i], p[i], q[i], shows)

    return clearest(subject, _in_rounds(subject, examples)) if pool else None


def not_localising(
    subject: ScoreUnderTest, region: Region, outside: list[Point]
) -> Counterexample | None:
    """Two forecasts that differ only outside the region, and score differently."""
    rng, outside = np.random.default_rng(0), subject.in_domain(outside)

    def examples(size: int) -> Iterator[Counterexample]:
        points = _draw(rng, size, subject, outside, outside, subject.probes)
        p = _masses(rng, points)
        moved = p[:, :2].sum(axis=1)
        p[:, 0], p[:, 1] = moved, 0
        if size > _ROUNDS[0]:  # a logarithm is finite only where both forecasts have mass
            p[1::4, 0], p[1::4, 1] = moved[1::4] * 3 / 4, moved[1::4] / 4
        q = p[:, [1, 0, *range(2, p.shape[1])]]
        obs = np.hstack([points, _draw(rng, size, subject, subject.probes)[:, :1]])
        scores = np.array([subject.scores(points, masses, obs) for masses in (p, q)])
        scores[:, ~np.isfinite(scores).all(axis=0)] = 0
        gaps, error = np.abs(scores[0] - scores[1]), subject.rounding(scores, obs)
        for i, j in by_merit(gaps, error[:, None], _brevity(p)[:, None]):
            shows = (
                f"p and q agree where the weight is positive, yet score {scores[0, i, j]:.4g} and "
                f"{scores[1, i, j]:.4g} at obs"
            )
            yield subject.counterexample(points[i], p[i], q[i], shows, obs[i, j])

    possible = outside and subject.probes
    return clearest(subject, _in_rounds(subject, examples), region) if possible else None


def not_scale_free(
    subject: ScoreUnderTest, region: Region, outside: list[Point]
) -> Counterexample | None:
    """A forecast that is proportional to the truth on the region, and yet scores worse."""
    rng, inside = np.random.default_rng(0), subject.spread_over(region)
    sides: list[Any] = [region.contains(anchor) for anchor in subject.anchors]

    def examples(size: int) -> Iterator[Counterexample]:
        points = _draw(rng, size, subject, outside, inside, inside)
        q = _masses(rng, points)
        p = q * np.where([False, True, True, *sides], rng.choice([1 / 2, 1 / 8], (size, 1)), 1)
        p[:, 0] += 1 - p.sum(axis=1)
        regret, error = subject.regrets(points, p, q)
        for (i,) in by_merit(regret, error, _brevity(p)):
            shows = (
                "p is proportional to the truth q where the weight is positive, yet scores "
                f"{regret[i]:.3g} worse on average"
            )
            yield subject.counterexample(points[i], p[i], q[i], shows)

    possible = inside and outside and None not in sides
    return clearest(subject, _in_rounds(subject, examples), region) if possible else None


def difference(a: ScoreUnderTest, b: ScoreUnderTest) -> Counterexample | None:
    """A forecast and an observation to which two scores give different values."""
    rng, probes = np.random.default_rng(0), [*a.probes, *b.probes, *a.edges, *b.edges]
    probes = [z for z in probes if a.domain.contains(z) and b.domain.contains(z)]

    def examples(size: int) -> Iterator[Counterexample]:
        points = _draw(rng, size, a, probes, probes, probes, *([anchor] for anchor in b.anchors))
        p, obs = _masses(rng, points), _draw(rng, size, a, probes)[:, :1]
        scores = np.array([side.scores(points, p, obs) for side in (a, b)])
        scores[:, ~np.isfinite(scores).all(axis=0)] = 0
        error = np.maximum(a.rounding(scores, points), b.rounding(scores, points))
        for (i,) in by_merit(np.abs(scores[0] - scores[1])[:, 0], error, _brevity(p)):
            shows = (
                f"the two scores of p at obs are {scores[0, i, 0]:.6g} and {scores[1, i, 0]:.6g}"
            )
            yield a.counterexample(points[i], p[i], p[i], shows, obs[i, 0])

    possible = probes and not b.is_blurred
    return clearest(a, _in_rounds(a, examples), *b.regions) if possible else None


def by_merit(gap: Array, error: Array, bonus: Array | float = 1.0) -> list[tuple[int, ...]]:
    """Where a gap is far above its rounding error, the widest first."""
    merit = np.where(np.isfinite(gap) & (gap > _MARGIN * error), gap * bonus, 0)
    best = np.argsort(-merit, axis=None, kind="stable")[:_MOST_OFFERED]
    return list(zip(*np.unravel_index(best[merit.flat[best] > 0], merit.shape), strict=True))


def clearest(
    subject: ScoreUnderTest, examples: Iterable[Counterexample], *regions: Region
) -> Counterexample | None:
    """The first with no point on an edge, where a person's rounding could undo it; or the first."""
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
    for size in () if subject.is_blurred else _ROUNDS:
        yield from examples(max(2, size // (1 + subject.width // 40) ** 2))


def _draw(
    rng: "np.random.Generator", size: int, subject: ScoreUnderTest, *pools: list[Point]
) -> Array:
    """(size, K, d): a point from each pool, and then the subject's anchors."""
    every = (*pools, *([anchor] for anchor in subject.anchors))
    columns = [np.array(pool, np.float64)[rng.integers(len(pool), size=size)] for pool in every]
    return np.stack(columns, axis=1)


def _masses(rng: "np.random.Generator", points: Array) -> Array:
    """Round probabilities. The third point often has none, which keeps counterexamples short."""
    size, count = points.shape[:2]
    chances = rng.dirichlet(np.ones(count), size)
    least = np.ones((size, count))
    chances[::2, 2] = least[::2, 2] = 0
    total = 8 * 2 ** (count // 4)
    chances /= chances.sum(axis=1, keepdims=True)
    return (least + rng.multinomial(total - least.sum(axis=1).astype(int), chances)) / total


def _brevity(p: Array) -> Array:
    return np.asarray(np.count_nonzero(p, axis=1) ** -4.0)

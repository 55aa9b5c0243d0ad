"""Counterexamples for the expected score of independent draws.

Each lives on two points, so that a reader can check it by summing over how many members take each.
"""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np
import scipy

from kernscore._typing import Array
from kernscore.theory._counterexamples.inequalities import by_merit, clearest
from kernscore.theory._counterexamples.score_under_test import ScoreUnderTest
from kernscore.theory._geometry.numbers import Point
from kernscore.theory._geometry.regions import Region
from kernscore.theory.verdict import Counterexample

_MOST_PAIRS = 24
_MOST_MEMBERS = 2_000  # beyond which the gain from a false forecast is lost in rounding
_MOST_VALUES = 2**24
_FIRST, _SECOND = np.eye(2)


def timid(
    subject: ScoreUnderTest, pool: list[Point], members: int, fairness: float
) -> Counterexample | None:
    """A kernel or Brier score's reward for never forecasting a rare point, by the formula."""
    bias = (1 - fairness) / members
    most = max(2, _MOST_VALUES // (64 * subject.width))
    rare = float(f"{bias / (2 + 2 * bias):.0e}")  # about where the reward is greatest

    def examples() -> Iterator[Counterexample]:
        points = np.array([[pool[0], other] for other in pool[1:][:most]], np.float64)
        gaps, error = subject.regrets(points, *np.eye(2)[:, None].repeat(len(points), axis=1))
        for (i,) in by_merit(gaps, error):
            gain = gaps[i] * rare * (bias * (1 - rare) - rare)
            yield subject.counterexample(points[i], _FIRST, [1 - rare, rare], _beats(members, gain))

    return clearest(subject, examples()) if pool[1:] else None


def beaten(
    subject: ScoreUnderTest, pool: list[Point], members: int, fairness: float
) -> Counterexample | None:
    """For any score, a false forecast whose members beat the truth's, by summing over the draws."""
    if members > _MOST_MEMBERS or subject.is_blurred:
        return None
    # A draw with no member where an outcome weighting needs one would have no score.
    pool = [z for z in dict.fromkeys([*subject.anchors, *pool]) if _in_all(subject.needed, z)]
    rare = 0.5 ** np.arange(1, members.bit_length() + 3)
    chances = np.unique([*np.arange(17) / 16, *rare, *1 - rare])
    laws, draws = np.column_stack([1 - chances, chances]), _binomial(members, chances)
    size = 2 * (members + 1) * subject.width * (members**2 if fairness else 4)

    def examples() -> Iterator[Counterexample]:
        for pair in islice(combinations(pool, 2), min(_MOST_PAIRS, _MOST_VALUES // size)):
            points = np.array(pair, np.float64)
            if np.isfinite(scores := _by_count(subject, points, members, fairness)).all():
                expected = draws @ scores @ laws.T  # [forecast, truth]
                gains = np.diag(expected) - expected
                error = subject.rounding(scores[:, None], points[None])
                for p, q in by_merit(gains, error)[:1]:
                    shows = _beats(members, gains[p, q])
                    yield subject.counterexample(points, laws[p], laws[q], shows)

    return clearest(subject, examples())


def not_localising(subject: ScoreUnderTest, of_laws: Counterexample) -> Counterexample | None:
    """From two forecasts that differ outside the region, two point masses there that score apart.

    All the members drawn from a point mass are alike, so every estimator gives its own score.
    """

    def seen(point: Array) -> Point:
        return tuple(np.atleast_1d(point)[: subject.dim].tolist())

    p, q = (
        {seen(z): mass for z, mass in zip(law.points, law.probabilities, strict=True)}
        for law in (of_laws.p, of_laws.q)
    )
    pair = [z for z in p | q if p.get(z) != q.get(z)]
    if not all(_in_all(subject.needed, z) for z in pair):  # they would be out of its scope
        return None
    points = np.array(pair)
    obs = np.array([seen(of_laws.obs), *p | q])
    scores = subject.scores(points[:, None], np.ones((2, 1)), np.array([obs, obs]))
    scores[:, ~np.isfinite(scores).all(axis=0)] = 0
    gaps, error = np.abs(scores[0] - scores[1]), subject.rounding(scores[:, None], obs[None])
    shows = (
        "p and q agree where the weight is positive, yet members drawn from them score {:.4g} and "
        "{:.4g} at obs"
    ).format
    examples = (
        subject.counterexample(points, _FIRST, _SECOND, shows(*scores[:, j]), obs[j])
        for (j,) in by_merit(gaps, error)
    )
    return clearest(subject, examples)


def _in_all(regions: list[Region], point: Point) -> bool:
    return all(region.contains(point) for region in regions)


def _beats(members: int, gain: float) -> str:
    return (
        f"when q is the truth, an ensemble of {members:,} drawn from p scores {gain:.3g} better on "
        "average than one drawn from q"
    )


def _by_count(subject: ScoreUnderTest, points: Array, members: int, fairness: float) -> Array:
    """The score at each of two points, (M + 1, 2), by how many members take the second."""
    counts = np.arange(members + 1)[:, None]
    both = np.broadcast_to(points, (len(counts), *points.shape))
    if not fairness:  # equal members may then be joined
        return subject.scores(both, np.hstack([members - counts, counts]) / members, both)
    ensembles = points[(np.arange(members) < counts).astype(int)]
    return subject.scores(ensembles, np.full(ensembles.shape[:2], 1 / members), both, fairness)


def _binomial(trials: int, chances: Array) -> Array:
    """For each chance, the probability of each count."""
    special, counts, p = scipy.special, np.arange(trials + 1), chances[:, None]
    ways = -np.log(trials + 1) - special.betaln(counts + 1, trials - counts + 1)
    terms = np.exp(ways + special.xlogy(counts, p) + special.xlog1py(trials - counts, -p))
    return np.asarray(terms / terms.sum(axis=1, keepdims=True))

"""Counterexamples for the expected score of an ensemble whose members are independent draws.

Each counterexample uses only two points. A reader can therefore check it by summing over the number
of members that fall on each point.
"""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np
import scipy

from kernscore._typing import Array
from kernscore.theory._counterexamples.inequalities import first_off_boundary, rank_significant_gaps
from kernscore.theory._counterexamples.score_under_test import ScoreUnderTest
from kernscore.theory._geometry.numbers import Point
from kernscore.theory._geometry.regions import Region
from kernscore.theory.verdict import Counterexample

#: The most pairs of points that the search tries.
_MOST_PAIRS = 24
#: With more members than this, the gain from a false forecast is lost in rounding error.
_MOST_MEMBERS = 2_000
#: A rough limit on the number of array elements that one search evaluates.
_MOST_VALUES = 2**24
#: The probabilities of a point mass on the first of two points, and on the second.
_FIRST, _SECOND = np.eye(2)


def rare_outcome_counterexample(
    subject: ScoreUnderTest, pool: list[Point], members: int, fairness: float
) -> Counterexample | None:
    """Return an example in which an ensemble gains by never forecasting a rare outcome.

    This shows that a biased estimator (`fairness` < 1) of a kernel or Brier score is improper. The
    forecast is a point mass at `pool[0]`, and the truth gives another point of `pool` a small
    probability. The gain comes from a formula. Return None if no example is found.
    """
    bias = (1 - fairness) / members
    most = max(2, _MOST_VALUES // (64 * subject.width))
    # The gain is greatest near this probability, which is rounded to one digit.
    rare = float(f"{bias / (2 + 2 * bias):.0e}")

    def examples() -> Iterator[Counterexample]:
        points = np.array([[pool[0], other] for other in pool[1:][:most]], np.float64)
        gaps, error = subject.regrets(points, *np.eye(2)[:, None].repeat(len(points), axis=1))
        for (i,) in rank_significant_gaps(gaps, error):
            gain = gaps[i] * rare * (bias * (1 - rare) - rare)
            yield subject.counterexample(
                points[i], _FIRST, [1 - rare, rare], _gain_text(members, gain)
            )

    return first_off_boundary(subject, examples()) if pool[1:] else None


def improper_for_ensembles(
    subject: ScoreUnderTest, pool: list[Point], members: int, fairness: float
) -> Counterexample | None:
    """Search for a false forecast whose ensemble beats the truth's ensemble on average.

    This works for any score. It tries distributions on pairs of points from `pool`, and sums over
    all draws of `members` members. Return the counterexample, or None if none is found.
    """
    if members > _MOST_MEMBERS or subject.depends_on_rounding:
        return None
    # Keep only points where every outcome weight is positive. Otherwise some draws would have no
    # member there, and so no score.
    pool = [z for z in dict.fromkeys([*subject.anchors, *pool]) if _in_all(subject.needed, z)]
    rare = 0.5 ** np.arange(1, members.bit_length() + 3)
    chances = np.unique([*np.arange(17) / 16, *rare, *1 - rare])
    laws, draws = np.column_stack([1 - chances, chances]), _binomial_pmf(members, chances)
    size = 2 * (members + 1) * subject.width * (members**2 if fairness else 4)

    def examples() -> Iterator[Counterexample]:
        for pair in islice(combinations(pool, 2), min(_MOST_PAIRS, _MOST_VALUES // size)):
            points = np.array(pair, np.float64)
            if np.isfinite(scores := _scores_by_count(subject, points, members, fairness)).all():
                expected = draws @ scores @ laws.T  # The axes are (forecast, truth).
                gains = np.diag(expected) - expected
                error = subject.rounding(scores[:, None], points[None])
                for p, q in rank_significant_gaps(gains, error)[:1]:
                    shows = _gain_text(members, gains[p, q])
                    yield subject.counterexample(points, laws[p], laws[q], shows)

    return first_off_boundary(subject, examples())


def not_localising(subject: ScoreUnderTest, of_laws: Counterexample) -> Counterexample | None:
    """Turn a counterexample to localising for distributions into one that holds for ensembles.

    The forecasts of `of_laws` differ at two points of zero weight. Return point masses at those
    points, with an observation at which they score differently, or None if that fails. All members
    drawn from a point mass are equal, so the result holds for every estimator.
    """

    def as_point(point: Array) -> Point:
        """Return the first `subject.dim` components of a point, as a tuple."""
        return tuple(np.atleast_1d(point)[: subject.dim].tolist())

    p, q = (
        {as_point(z): mass for z, mass in zip(law.points, law.probabilities, strict=True)}
        for law in (of_laws.p, of_laws.q)
    )
    pair = [z for z in p | q if p.get(z) != q.get(z)]
    # A point mass there would have no outcome-weighted score.
    if not all(_in_all(subject.needed, z) for z in pair):
        return None
    points = np.array(pair)
    obs = np.array([as_point(of_laws.obs), *p | q])
    scores = subject.scores(points[:, None], np.ones((2, 1)), np.array([obs, obs]))
    scores[:, ~np.isfinite(scores).all(axis=0)] = 0
    gaps, error = np.abs(scores[0] - scores[1]), subject.rounding(scores[:, None], obs[None])
    shows = (
        "p and q agree where the weight is positive, yet members drawn from them score {:.4g} and "
        "{:.4g} at obs"
    ).format
    examples = (
        subject.counterexample(points, _FIRST, _SECOND, shows(*scores[:, j]), obs[j])
        for (j,) in rank_significant_gaps(gaps, error)
    )
    return first_off_boundary(subject, examples)


def _in_all(regions: list[Region], point: Point) -> bool:
    """Return whether `point` is known to lie in every one of the `regions`."""
    return all(region.contains(point) for region in regions)


def _gain_text(members: int, gain: float) -> str:
    """Return the text which says that an ensemble drawn from p beats the truth's by `gain`."""
    return (
        f"when q is the truth, an ensemble of {members:,} drawn from p scores {gain:.3g} better on "
        "average than one drawn from q"
    )


def _scores_by_count(
    subject: ScoreUnderTest, points: Array, members: int, fairness: float
) -> Array:
    """Return the scores of every ensemble of M = `members` members on two `points` (2, d).

    The result has shape (M + 1, 2). Entry [k, j] is the score when k members are at the second
    point and the observation is point j.
    """
    counts = np.arange(members + 1)[:, None]
    both = np.broadcast_to(points, (len(counts), *points.shape))
    if not fairness:  # The empirical estimator allows equal members to be merged.
        return subject.scores(both, np.hstack([members - counts, counts]) / members, both)
    ensembles = points[(np.arange(members) < counts).astype(int)]
    return subject.scores(ensembles, np.full(ensembles.shape[:2], 1 / members), both, fairness)


def _binomial_pmf(trials: int, chances: Array) -> Array:
    """Return the binomial probabilities of 0 to `trials` successes, for each of the `chances`.

    The result has shape (len(chances), trials + 1).
    """
    special, counts, p = scipy.special, np.arange(trials + 1), chances[:, None]
    ways = -np.log(trials + 1) - special.betaln(counts + 1, trials - counts + 1)
    terms = np.exp(ways + special.xlogy(counts, p) + special.xlog1py(trials - counts, -p))
    return np.asarray(terms / terms.sum(axis=1, keepdims=True))

"""Where to cut the line at first, and how far out to go."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kernscore.engine.arrays import Array, Mask
from kernscore.engine.distributions.law import Law
from kernscore.engine.distributions.path import Path
from kernscore.engine.distributions.rows import Rows

#: The logarithm of what a tail adds to the integral. It takes the logarithms of the tail's weighted
#: probability and of its length after the chains, the cases, and whether it is the right tail.
TailCost = Callable[[Array, Array, Rows, bool], Array]

_NEGLIGIBLE = np.log(1e-10)
# Squares overflow soon after the first, and a user's function may take higher powers.
_FARTHEST, _FARTHEST_FOR_USERS = 1e150, 1e60
# The precision to which an exponent of decay can be read from a rounded cdf.
_STEADY = 1e-4


class Edges(NamedTuple):
    """The first cuts. The mass beyond the outermost is put on them."""

    points: Array  # (n, E), sorted, with repeats
    spread: Array  # (n, 1), a typical width of the forecast
    infinite: Mask  # (n,): the integral diverges
    lost: Mask  # (n,): it does not, but a tail reaches further than we can follow


def first_edges(law: Law, path: Path, marks: Array, cost: TailCost, wanted: Mask) -> Edges:
    """Cut at the marks, (n, k), at quantiles and landmarks, and then ever further into the tails."""
    centre, (lower, upper) = law.median, law.support
    bulk = np.hstack([centre, law.quantiles(0.01, 0.99)])
    bulk = np.where(np.isfinite(bulk), bulk, centre)
    spread = np.ptp(bulk, axis=1, keepdims=True) / 2
    spread = np.maximum(np.where(spread > 0, spread, 1), np.spacing(np.abs(centre)))

    low, high = _hull(np.hstack([bulk, marks]))
    reach = (1000 if path.built_in else 4) * (high - low + spread)
    sought = np.maximum(low - reach, np.nextafter(lower, low)), np.minimum(high + reach, upper)
    knots = law.family.knots(law.values)
    hints = np.hstack([lower, upper, knots + np.zeros_like(centre), *path.landmarks(*sought)])
    hints = np.where(np.isfinite(hints), np.clip(hints, lower, upper), centre)
    points = np.hstack([bulk, marks, hints])

    left, right = (
        _follow_tail(law, path, points, spread, cost, wanted, side) for side in (False, True)
    )
    points = np.hstack([points, left[0], right[0]])
    if law.origin is not None:
        below = law.origin + law.floor(points)
        above = np.where(below < points, law.origin + (law.floor(points) + 1), below)
        points = np.hstack([marks, below, above])
    # One more panel, of no width, holds the mass at the lowest cut.
    points = np.sort(np.hstack([points, np.nextafter(_hull(points)[0], -np.inf)]), axis=1)
    infinite = left[1] | right[1]
    return Edges(points, spread, infinite, (left[2] | right[2]) & ~infinite)


def _hull(points: Array) -> tuple[Array, Array]:
    return points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True)


def _follow_tail(
    law: Law, path: Path, points: Array, spread: Array, cost: TailCost, wanted: Mask, right: bool
) -> tuple[Array, Mask, Mask]:
    """Step outwards until the rest is negligible. Return the steps, and who is infinite or lost."""
    sign, centre, count = (1 if right else -1), law.median[:, 0], len(law)
    rungs = [_hull(points)[right][:, 0]]
    distance = np.maximum(np.abs(rungs[0] - centre), spread[:, 0] / 2)
    farthest = _FARTHEST if path.built_in else _FARTHEST_FOR_USERS
    grain = np.log(1000 * law.grain) if right else -np.inf

    def probe(rows: Array) -> tuple[Array, Array, Array]:
        """The logarithms of the tail's probability, its weighted probability and its cost."""
        x = centre[rows, None] + sign * distance[rows, None] * [0.5, 1]
        tail = law.scaled_tail(x[:, 1:], rows, np.full(len(rows), right))[1]
        moved, log, _ = path.trace(np.clip(x, *(end[rows] for end in law.support)), rows)
        mass = tail + log[:, -1]
        return tail, mass, cost(mass, np.log(np.abs(moved[:, 1] - moved[:, 0])), rows, right)

    rows = np.flatnonzero(wanted & np.isinf(law.support[right][:, 0]))
    heaviest, dearest, last = np.full((3, count), -np.inf)
    growth, diverging, lost = np.full(count, np.nan), np.zeros(count, bool), np.zeros(count, bool)
    if len(rows):
        _, heaviest[rows], dearest[rows] = probe(rows)
    while len(rows):
        ratio = 2 ** (0.9 + len(rungs) / 2)
        distance[rows] *= ratio
        rungs.append(rungs[-1].copy())
        rungs[-1][rows] = centre[rows] + sign * distance[rows]
        tail, mass, now = probe(rows)
        heaviest[rows], dearest[rows] = np.fmax(heaviest[rows], mass), np.fmax(dearest[rows], now)
        # The integral diverges if the cost keeps to a power of the distance that does not fall.
        power = (now - last[rows]) / np.log(ratio)
        steady = (np.abs(power - growth[rows]) < 10 * _STEADY) & (power > -_STEADY)
        diverging[rows] = np.where(tail > grain, steady, diverging[rows])
        growth[rows], last[rows] = power, now
        # Until there is some cost, a user's function may yet wake up further out.
        small = now < dearest[rows] + _NEGLIGIBLE
        if path.built_in and not path.weighted:
            small |= np.isneginf(now) & (len(path.chains) < 2)
        if path.weighted:  # a weight may grow, but not beyond 1
            small = (small | np.isneginf(now)) & (tail < heaviest[rows] + _NEGLIGIBLE)
        ended = (distance[rows] > farthest) | np.isnan(tail)
        lost[rows] = np.isnan(tail) | (ended & (now > dearest[rows] + _NEGLIGIBLE))
        rows = rows[~(small | ended | np.isneginf(tail))]
    return np.stack(rungs, axis=1), diverging, lost

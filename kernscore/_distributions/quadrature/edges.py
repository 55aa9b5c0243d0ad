"""Where to cut the line at first, and how far out to go."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kernscore._distributions.laws.base import Law
from kernscore._distributions.laws.row_indexing import Rows
from kernscore._distributions.transforms import TransformPath
from kernscore._typing import Array, Mask

#: The logarithm of what a tail adds to the integral. It takes the logarithms of the tail's weighted
#: probability and of its length after the chains, the cases, and whether it is the right tail.
TailCost = Callable[[Array, Array, Rows, bool], Array]

# Levels close enough that the nodes meet any feature that holds half a per cent of the probability.
_DENSE = np.linspace(0.01, 0.99, 32)
_NEGLIGIBLE = np.log(1e-10)
# Squares overflow soon after the first, and a user's function may take higher powers.
_FARTHEST, _FARTHEST_FOR_USERS = 1e150, 1e60
# The precision to which an exponent of decay can be read from a rounded cdf.
_STEADY = 1e-4
# Past this probability, rounding may hide that a tail keeps to its exponent.
_BLURRED = np.log(1e-9)
_ROUNDING = np.log(1e-14)
# The logarithm of a probability past which we stop seeking a weight that has been 0 so far.
_REMOTE = -1e4


class Edges(NamedTuple):
    """The first cuts. The mass beyond the outermost is put on them."""

    points: Array  # (n, E), sorted, with repeats
    spread: Array  # (n, 1), a typical width of the forecast
    infinite: Mask  # (n,): the integral diverges
    log_rest: Array  # (n,): a bound on the part of it that lies further out than we can follow


def first_edges(law: Law, path: TransformPath, marks: Array, cost: TailCost, wanted: Mask) -> Edges:
    """Cut at the marks, (n, k), at quantiles and landmarks, then ever further into the tails."""
    centre, (lower, upper) = law.median, law.support
    bulk = np.hstack([centre, law.quantiles(*((0.01, 0.99) if path.charted else _DENSE))])
    bulk = np.where(np.isfinite(bulk), bulk, centre)
    spread = np.ptp(bulk, axis=1, keepdims=True) / 2
    spread = np.maximum(np.where(spread > 0, spread, 1), np.spacing(np.abs(centre)))

    low, high = _hull(np.hstack([bulk, marks]))
    reach = (1000 if path.built_in else 4) * (high - low + spread)
    sought = np.maximum(low - reach, np.nextafter(lower, low)), np.minimum(high + reach, upper)
    knots = [knot + np.zeros_like(centre) for knot in law.knots()]
    hints = np.hstack([lower, upper, *knots, *path.breakpoints(*sought)])
    hints = np.where(np.isfinite(hints), np.clip(hints, lower, upper), centre)
    points = np.hstack([bulk, marks, hints])

    yardstick = _log_yardstick(law, path, points)
    left, right = (
        _follow_tail(law, path, points, spread, yardstick, cost, wanted, side)
        for side in (False, True)
    )
    points = np.hstack([points, left.points, right.points])
    if law.origin is not None:
        below = law.origin + law.floor(points)
        above = np.where(below < points, law.origin + (law.floor(points) + 1), below)
        # Far out, the atom on a weight's edge would underflow beside the rest of a long panel.
        before = law.origin + (law.floor(hints) - 1) if path.weighted else hints[:, :0]
        points = np.hstack([marks, below, above, np.maximum(before, lower)])
    # One more panel, of no width, holds the mass at the lowest cut.
    points = np.sort(np.hstack([points, np.nextafter(_hull(points)[0], -np.inf)]), axis=1)
    rest = np.maximum(left.log_rest, right.log_rest)
    return Edges(points, spread, left.infinite | right.infinite, rest)


def _hull(points: Array) -> tuple[Array, Array]:
    return points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True)


def _log_yardstick(law: Law, path: TransformPath, points: Array) -> Array:
    """The log of the mass, (n,), beside which to neglect a tail that has had no weight so far."""
    if not path.weighted or (path.charted and not path.chains):
        return np.full(len(law), np.inf)  # a weight that is 0 past its landmarks stays so
    points, rows = np.sort(np.clip(points, *law.support), axis=1), np.arange(len(law))
    chances = np.diff(law.tail(points, rows, np.zeros(len(law), bool)), prepend=0)
    middles = points - np.diff(points, prepend=points[:, :1]) / 2
    middles = np.where(chances > 0, middles, law.median)
    logs = np.log(chances) + path.trace(middles, rows)[1]
    return np.fmax.reduce(logs, axis=1, initial=_REMOTE)


def _follow_tail(
    law: Law,
    path: TransformPath,
    points: Array,
    spread: Array,
    yardstick: Array,
    cost: TailCost,
    wanted: Mask,
    right: bool,
) -> Edges:
    """Step outwards from the points, ever faster, until the rest is negligible or out of reach."""
    sign, centre, count = (1 if right else -1), law.median[:, 0], len(law)
    rungs = [_hull(points)[right][:, 0]]
    distance = np.maximum(np.abs(rungs[0] - centre), spread[:, 0] / 2)
    farthest = (_FARTHEST if path.built_in else _FARTHEST_FOR_USERS) * np.clip(spread, 1, 1e150)

    def probe(rows: Rows) -> tuple[Array, Array, Array]:
        """The logarithms of the tail's probability, its weighted probability and its cost."""
        x = centre[rows, None] + sign * distance[rows, None] * [0.5, 1]
        tail = law.scaled_tail(x[:, 1:], rows, np.full(len(rows), right))[1]
        moved, log, _ = path.trace(np.clip(x, *(end[rows] for end in law.support)), rows)
        mass = tail + log[:, -1]
        return tail, mass, cost(mass, np.log(np.abs(moved[:, 1] - moved[:, 0])), rows, right)

    rows = np.flatnonzero(wanted & np.isinf(law.support[right][:, 0]))
    heaviest, dearest, last_cost, last_tail, rest = np.full((5, count), -np.inf)
    # The cost's power of the distance: at the last step, and when it was last seen to be steady.
    last_power, steady_power = np.full((2, count), np.nan)
    if len(rows):
        _, heaviest[rows], dearest[rows] = probe(rows)
    while len(rows):
        ratio = 2 ** (0.9 + len(rungs) / 2)
        distance[rows] *= ratio
        rungs.append(rungs[-1].copy())
        rungs[-1][rows] = centre[rows] + sign * distance[rows]
        tail, mass, now = probe(rows)
        # A tail that is found as 1 − cdf may wander about some rounding error other than 0.
        noise = (tail < _ROUNDING) & (tail > last_tail[rows]) & np.isfinite(last_tail[rows])
        tail[noise] = mass[noise] = now[noise] = -np.inf
        broken = rows[np.isnan(tail)]  # many a formula fails far out
        rungs[-1][broken] = rungs[-2][broken]
        heaviest[rows], dearest[rows] = np.fmax(heaviest[rows], mass), np.fmax(dearest[rows], now)

        power = (now - last_cost[rows]) / np.log(ratio)
        steady = np.abs(power - last_power[rows]) < 10 * _STEADY
        steady &= tail < last_tail[rows] - _STEADY  # not a gap before some distant mass
        remembered = np.where(last_tail[rows] < _BLURRED, steady_power[rows], np.nan)
        steady_power[rows] = np.where(steady, power, remembered)

        small = now < dearest[rows] + _NEGLIGIBLE
        if path.weighted:  # a weight may yet grow, but not beyond 1
            enough = np.fmax(heaviest[rows], np.where(np.isneginf(mass), yardstick[rows], -np.inf))
            small = (small | np.isneginf(now)) & (tail < enough + _NEGLIGIBLE)
        elif path.built_in and len(path.chains) < 2:  # one that is flat past its landmarks stays so
            small |= np.isneginf(now)
        # A tail that keeps to a power and then vanishes has been cut short by rounding.
        vanished, ended = ~(tail > -np.inf), distance[rows] > farthest[rows, 0]
        beyond = np.where(vanished, last_cost[rows], now) + np.log(2 / np.abs(steady_power[rows]))
        unknown = np.where(small | np.isneginf(now), -np.inf, np.inf)
        rest[rows] = np.where(
            vanished | ended, np.where(np.isnan(beyond), unknown, beyond), -np.inf
        )
        steady_power[rows[small & ~vanished]] = np.nan
        last_power[rows], last_cost[rows], last_tail[rows] = power, now, tail
        rows = rows[~(small | ended | vanished)]
    return Edges(np.stack(rungs, axis=1), spread, steady_power > -_STEADY, rest)

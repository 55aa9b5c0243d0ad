"""Choose the initial panels of the quadrature, and how far into each tail they must reach."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kernscore._distributions.laws.base import Law
from kernscore._distributions.laws.row_indexing import Rows
from kernscore._distributions.transforms import TransformPath
from kernscore._typing import Array, Mask

#: A function that estimates the log of a tail's contribution to the integral. Its arguments are the
#: log of the tail's weighted probability, the log of its length after the chains, the indices of
#: the cases, and whether it is the right tail.
TailCost = Callable[[Array, Array, Rows, bool], Array]

# Quantile levels for the first edges when the breakpoints of a weight or chain are unknown. They
# are close enough that some node falls in any feature that holds 0.5% of the probability.
_DENSE = np.linspace(0.01, 0.99, 32)
# The log of the relative contribution below which the rest of a tail is ignored.
_NEGLIGIBLE = np.log(1e-10)
# How far a tail is followed. Squares overflow soon after the first limit. The second is for a
# user's chaining function, which may take higher powers.
_FARTHEST, _FARTHEST_FOR_USERS = 1e150, 1e60
# The precision to which a tail's power-law exponent can be estimated from a rounded cdf.
_STEADY = 1e-4
# Below this log probability, rounding errors may hide that a tail still follows its power law.
_BLURRED = np.log(1e-9)
# Below this log probability, a tail that is computed as 1 − cdf may be only rounding error.
_ROUNDING = np.log(1e-14)
# Below this log probability, stop searching a tail for a weight that has been 0 so far.
_REMOTE = -1e4


class Edges(NamedTuple):
    """The edges of the initial panels. Any mass beyond the outermost edges is moved onto them."""

    points: Array  # (n, E): the edges, sorted, and possibly repeated.
    spread: Array  # (n, 1): a typical width of the forecast distribution.
    infinite: Mask  # (n,): the cases whose integral diverges.
    # (n,): the log of a bound on the part of the integral that is too far out to compute.
    log_rest: Array


def first_edges(law: Law, path: TransformPath, marks: Array, cost: TailCost, wanted: Mask) -> Edges:
    """Return the edges of the initial panels for each of n distributions.

    The edges include `marks`, (n, k), some quantiles, and the breakpoints of the distribution, the
    weights and the chains. For the cases in the mask `wanted`, further edges go out into each
    unbounded tail until `cost` shows that the rest is negligible.
    """
    centre, (lower, upper) = law.median, law.support
    bulk = np.hstack(
        [centre, law.quantiles(*((0.01, 0.99) if path.has_known_breakpoints else _DENSE))]
    )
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

    reference = _log_reference_mass(law, path, points)
    left, right = (
        _follow_tail(law, path, points, spread, reference, cost, wanted, side)
        for side in (False, True)
    )
    points = np.hstack([points, left.points, right.points])
    if law.origin is not None:
        below = law.origin + law.floor(points)
        above = np.where(below < points, law.origin + (law.floor(points) + 1), below)
        # Give the atom on a weight's edge a panel of its own. Far out in a tail, its mass would
        # otherwise underflow relative to the rest of a long panel.
        before = law.origin + (law.floor(hints) - 1) if path.weighted else hints[:, :0]
        points = np.hstack([marks, below, above, np.maximum(before, lower)])
    # Add a panel one float wide, to hold the mass at and below the lowest edge.
    points = np.sort(np.hstack([points, np.nextafter(_hull(points)[0], -np.inf)]), axis=1)
    rest = np.maximum(left.log_rest, right.log_rest)
    return Edges(points, spread, left.infinite | right.infinite, rest)


def _hull(points: Array) -> tuple[Array, Array]:
    """Return the minimum and the maximum of each row of points (n, k), as two arrays (n, 1)."""
    return points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True)


def _log_reference_mass(law: Law, path: TransformPath, points: Array) -> Array:
    """Return the log of a reference mass, (n,), for deciding when to stop following a tail.

    A tail whose weight has been 0 so far is dropped once its probability is negligible beside this
    mass. It is roughly the largest weighted mass between neighbouring `points`, (n, k). It is +∞ if
    there is no weight, or if the weight cannot become positive further out.
    """
    if not path.weighted or (path.has_known_breakpoints and not path.chains):
        return np.full(len(law), np.inf)  # A weight that is 0 beyond its last breakpoint stays 0.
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
    reference: Array,
    cost: TailCost,
    wanted: Mask,
    right: bool,
) -> Edges:
    """Return further panel edges that go out from `points` into the right or the left tail.

    The steps grow ever faster, until the rest of the tail is negligible or too far out to compute.
    The result also flags the cases whose integral diverges, and bounds the part not reached. Only
    `wanted` cases with an unbounded tail are followed. `reference` is from `_log_reference_mass`.
    """
    sign, centre, count = (1 if right else -1), law.median[:, 0], len(law)
    edges = [_hull(points)[right][:, 0]]
    distance = np.maximum(np.abs(edges[0] - centre), spread[:, 0] / 2)
    farthest = (_FARTHEST if path.built_in else _FARTHEST_FOR_USERS) * np.clip(spread, 1, 1e150)

    def probe(rows: Rows) -> tuple[Array, Array, Array]:
        """Return the logs of the tail's probability, weighted probability and cost, (L,) each."""
        x = centre[rows, None] + sign * distance[rows, None] * [0.5, 1]
        tail = law.scaled_tail(x[:, 1:], rows, np.full(len(rows), right))[1]
        moved, log, _ = path.trace(np.clip(x, *(end[rows] for end in law.support)), rows)
        mass = tail + log[:, -1]
        return tail, mass, cost(mass, np.log(np.abs(moved[:, 1] - moved[:, 0])), rows, right)

    rows = np.flatnonzero(wanted & np.isinf(law.support[right][:, 0]))
    max_mass, max_cost, last_cost, last_tail, rest = np.full((5, count), -np.inf)
    # The exponent p in cost ∝ distanceᵖ: its latest estimate, and its last stable estimate. The
    # integral diverges unless the stable exponent is negative.
    last_power, steady_power = np.full((2, count), np.nan)
    if len(rows):
        _, max_mass[rows], max_cost[rows] = probe(rows)
    while len(rows):
        ratio = 2 ** (0.9 + len(edges) / 2)
        distance[rows] *= ratio
        edges.append(edges[-1].copy())
        edges[-1][rows] = centre[rows] + sign * distance[rows]
        tail, mass, now = probe(rows)
        # A tail that is computed as 1 − cdf may fluctuate at the level of rounding error, and never
        # reach 0. Treat it as 0 once it stops falling.
        noise = (tail < _ROUNDING) & (tail > last_tail[rows]) & np.isfinite(last_tail[rows])
        tail[noise] = mass[noise] = now[noise] = -np.inf
        broken = rows[np.isnan(tail)]  # Many formulas give NaN far out, so step back.
        edges[-1][broken] = edges[-2][broken]
        max_mass[rows], max_cost[rows] = np.fmax(max_mass[rows], mass), np.fmax(max_cost[rows], now)

        power = (now - last_cost[rows]) / np.log(ratio)
        steady = np.abs(power - last_power[rows]) < 10 * _STEADY
        steady &= tail < last_tail[rows] - _STEADY  # A flat tail may be a gap before distant mass.
        remembered = np.where(last_tail[rows] < _BLURRED, steady_power[rows], np.nan)
        steady_power[rows] = np.where(steady, power, remembered)

        small = now < max_cost[rows] + _NEGLIGIBLE
        if path.weighted:  # The weight may still grow further out, but not above 1.
            enough = np.fmax(max_mass[rows], np.where(np.isneginf(mass), reference[rows], -np.inf))
            small = (small | np.isneginf(now)) & (tail < enough + _NEGLIGIBLE)
        # A single built-in chain that is flat beyond its last breakpoint stays flat.
        elif path.built_in and len(path.chains) < 2:
            small |= np.isneginf(now)
        # A tail that follows a power law and then vanishes was cut short by rounding, so
        # extrapolate the power law to bound the rest.
        vanished, ended = ~(tail > -np.inf), distance[rows] > farthest[rows, 0]
        beyond = np.where(vanished, last_cost[rows], now) + np.log(2 / np.abs(steady_power[rows]))
        unknown = np.where(small | np.isneginf(now), -np.inf, np.inf)
        rest[rows] = np.where(
            vanished | ended, np.where(np.isnan(beyond), unknown, beyond), -np.inf
        )
        steady_power[rows[small & ~vanished]] = np.nan
        last_power[rows], last_cost[rows], last_tail[rows] = power, now, tail
        rows = rows[~(small | ended | vanished)]
    return Edges(np.stack(edges, axis=1), spread, steady_power > -_STEADY, rest)

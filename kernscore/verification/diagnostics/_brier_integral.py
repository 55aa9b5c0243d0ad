"""Decompose the CRPS of ensembles, as the integral of Brier scores over all thresholds."""

from typing import NamedTuple

import numpy as np

from kernscore._ensembles.block import equal_members
from kernscore._inputs.group_keys import Codes
from kernscore._typing import Array, Mask
from kernscore.verification._bins import Bins
from kernscore.verification.diagnostics._isotonic import (
    blocks,
    discrimination_and_uncertainty,
    levels_of,
)

_TABLE_VALUES = 2**18


class Stairs(NamedTuple):
    """Each case's M members and its observation, from the lowest, and what holds just past each."""

    points: Array  # (n, M + 1)
    levels: Bins  # F(z), (n, M + 2), with the 0 before the first
    passed: Mask  # 1{y ≤ z}, likewise
    weights: Array  # (n,), with a sum of 1

    @classmethod
    def of(cls, obs: Array, members: Array, masses: Array, weights: Array) -> "Stairs":
        """From (n,), (n, M), (n, M) and (n,)."""
        points = np.column_stack([obs, members])
        order = np.argsort(points, axis=1)
        steps = np.take_along_axis(np.pad(masses, ((0, 0), (1, 0))), order, axis=1)
        levels = np.cumulative_sum(steps, axis=1, include_initial=True)
        passed = np.cumulative_sum(order == 0, axis=1, include_initial=True) > 0
        points = np.take_along_axis(points, order, axis=1)
        return cls(points, levels_of(levels / levels[:, -1:]), passed, weights / weights.sum())


def by_brier(obs: Array, members: Array, masses: Array, weights: Array) -> float:
    """The discrimination: that of the forecast of y ≤ z, integrated over z.

    It changes only where z passes a point, and then one case moves from one level to another. So a
    running sum of those moves gives the table of levels and outcomes at every threshold.
    """
    stairs = Stairs.of(obs, members, masses, weights)
    count, width = stairs.points.shape
    order = np.argsort(stairs.points, axis=None, kind="stable")
    cases, moves = np.divmod(order, width)
    thresholds = stairs.points.ravel()[order]
    ends = np.flatnonzero(np.diff(thresholds))  # the last move before each stretch of z
    lengths = np.diff(thresholds)[ends]
    # A run of thresholds has no more levels than there are cases and moves.
    most = min(len(stairs.levels.names), count + int(_TABLE_VALUES**0.5))
    size = max(1, max(_TABLE_VALUES, 8 * count) // most, int(count**0.5 / 2))
    reached, done, total = np.zeros(count, np.intp), 0, 0.0
    for start in range(0, len(ends), size):
        own = ends[start : start + size]
        run, done = slice(done, own[-1] + 1), own[-1] + 1
        rows = np.searchsorted(own, np.arange(run.start, run.stop))
        tables = _tables(stairs, reached, cases[run], moves[run], rows)
        total += float(lengths[start : start + size] @ discrimination_and_uncertainty(*tables)[0])
        reached += np.bincount(cases[run], minlength=count)
    return total


def _tables(stairs: Stairs, reached: Codes, cases: Codes, moves: Codes, rows: Codes) -> list[Array]:
    """The weight at each level, (rows, L), and that of the cases with y ≤ z."""
    # Every case enters where it stands; then each move leaves one place and enters the next.
    where = np.r_[np.arange(len(reached)), cases, cases], np.r_[reached, moves, moves + 1]
    signs = np.repeat([1, -1, 1], [len(reached), len(cases), len(cases)])
    weights = signs * stairs.weights[where[0]]
    events = weights * stairs.passed[where]
    columns = _columns(stairs.levels.places[where], len(reached), weights, events)
    shape = rows[-1] + 1, columns.max() + 1
    cells = np.r_[np.zeros_like(reached), rows, rows] * shape[1] + columns
    counts, totals, hits = (
        np.bincount(cells, each, shape[0] * shape[1]).reshape(shape).cumsum(axis=0)
        for each in (signs, weights, events)
    )
    return [np.where(counts > 0, table, 0) for table in (totals, hits)]  # and not their rounding


def _columns(levels: Codes, count: int, weights: Array, events: Array) -> Codes:
    """Number the levels of so many cases, and then of their moves.

    Neighbours that no move touches share a column if a regression of them alone would pool them,
    since that of the whole row then does too.
    """
    columns = np.unique(levels, return_inverse=True)[1]
    touched = np.bincount(columns[count:], minlength=columns.max() + 1) > 0
    totals, hits = (np.where(touched, 1, np.bincount(columns, each)) for each in (weights, events))
    edges = blocks(totals, hits, np.cumsum(touched | np.roll(touched, 1)))
    return np.asarray(np.repeat(np.arange(len(edges) - 1), np.diff(edges))[columns])


def potential(obs: Array, members: Array, masses: Array, weights: Array) -> float:
    """Hersbach's (2000) potential CRPS, Σ gᵢ oᵢ (1 − oᵢ) over the levels i of the ensemble."""
    counted = equal_members(masses, 'method="hersbach"')
    stairs = Stairs.of(obs, members, masses, weights)
    lengths = np.pad(np.diff(stairs.points) * stairs.weights[:, None], ((0, 0), (1, 1)))
    above, below = (
        stairs.levels.totals(lengths * side) for side in (stairs.passed, ~stairs.passed)
    )
    with np.errstate(invalid="ignore"):
        terms = np.nan_to_num(above * (below / (above + below)))
    # Beyond the ensemble, oᵢ is how often the observation is no higher than the outermost member.
    lowest, highest = (
        members.min(1, where=counted, initial=np.inf),
        members.max(1, where=counted, initial=-np.inf),
    )
    terms[0] = above[0] * (stairs.weights @ (obs > lowest))
    terms[-1] = below[-1] * (stairs.weights @ (obs <= highest))
    return float(terms.sum())


def uncertainty(obs: Array, weights: Array) -> float:
    """The mean CRPS of the observations' own distribution, ∫ G(1 − G) dz."""
    order = np.argsort(obs)
    shares = weights[order] / weights.sum()
    below, above = np.cumsum(shares)[:-1], np.cumsum(shares[::-1])[::-1][1:]
    return float(np.diff(obs[order]) @ (below * above))

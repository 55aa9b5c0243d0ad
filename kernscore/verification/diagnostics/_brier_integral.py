"""Decompose the CRPS of ensembles, as the integral of Brier scores over all thresholds.

The functions here take observations (n,), members (n, M), the members' probability masses (n, M)
and case weights (n,).
"""

from typing import NamedTuple

import numpy as np

from kernscore._ensembles.block import equal_members
from kernscore._inputs.group_keys import Codes
from kernscore._typing import Array, Mask
from kernscore.verification._bins import Bins
from kernscore.verification.diagnostics._isotonic import (
    bin_probabilities,
    blocks,
    discrimination_and_uncertainty,
)

# The target number of cells in one table of thresholds by probability levels. It bounds the memory.
_TABLE_VALUES = 2**18


class StepFunctions(NamedTuple):
    """The forecast CDF F(z) and the outcome 1{y ≤ z} of n cases, as step functions of z.

    Both can jump only at a case's M members and its observation. Column j of `levels` and `passed`
    holds the value once z has passed j of those M + 1 points.
    """

    points: Array  # (n, M + 1): the members and the observation, in increasing order.
    levels: Bins  # (n, M + 2): the values of F(z), binned so that equal values share a bin.
    passed: Mask  # (n, M + 2): the values of 1{y ≤ z}.
    weights: Array  # (n,): the case weights, which sum to 1.

    @classmethod
    def of(cls, obs: Array, members: Array, masses: Array, weights: Array) -> "StepFunctions":
        """Build the step functions by sorting each case's members with its observation.

        `obs` and the case `weights` are (n,). `members` and their probability `masses` are (n, M).
        """
        points = np.column_stack([obs, members])
        order = np.argsort(points, axis=1)
        steps = np.take_along_axis(np.pad(masses, ((0, 0), (1, 0))), order, axis=1)
        levels = np.cumulative_sum(steps, axis=1, include_initial=True)
        passed = np.cumulative_sum(order == 0, axis=1, include_initial=True) > 0
        points = np.take_along_axis(points, order, axis=1)
        return cls(
            points, bin_probabilities(levels / levels[:, -1:]), passed, weights / weights.sum()
        )


def discrimination(obs: Array, members: Array, masses: Array, weights: Array) -> float:
    """Return the discrimination term of the mean CRPS of ensembles (n, M).

    This is the Brier discrimination of the forecast of y ≤ z, integrated exactly over z. The
    integrand changes only where z passes a member or an observation. There one case moves from one
    probability level to another, so a running sum of those moves gives the table of levels and
    outcomes at every threshold.
    """
    cdfs = StepFunctions.of(obs, members, masses, weights)
    count, width = cdfs.points.shape
    order = np.argsort(cdfs.points, axis=None, kind="stable")
    cases, moves = np.divmod(order, width)
    thresholds = cdfs.points.ravel()[order]
    ends = np.flatnonzero(np.diff(thresholds))  # The last move before each interval of z.
    lengths = np.diff(thresholds)[ends]
    # Process the thresholds in batches. A batch has no more distinct levels than there are cases
    # and moves, which bounds the width of its tables.
    most = min(len(cdfs.levels.names), count + int(_TABLE_VALUES**0.5))
    size = max(1, max(_TABLE_VALUES, 8 * count) // most, int(count**0.5 / 2))
    reached, done, total = np.zeros(count, np.intp), 0, 0.0
    for start in range(0, len(ends), size):
        batch_ends = ends[start : start + size]
        batch, done = slice(done, batch_ends[-1] + 1), batch_ends[-1] + 1
        rows = np.searchsorted(batch_ends, np.arange(batch.start, batch.stop))
        tables = _level_tables(cdfs, reached, cases[batch], moves[batch], rows)
        total += float(lengths[start : start + size] @ discrimination_and_uncertainty(*tables)[0])
        reached += np.bincount(cases[batch], minlength=count)
    return total


def _level_tables(
    cdfs: StepFunctions, reached: Codes, cases: Codes, moves: Codes, rows: Codes
) -> list[Array]:
    """Tabulate the case weights by forecast probability, for a batch of R thresholds z.

    Return two tables (R, L) over the probability levels: the weight of all cases, and the weight
    of the cases with y ≤ z. `reached` (n,) counts the points that each case passed before this
    batch. In move k, case `cases[k]` passes its point `moves[k]`, from table row `rows[k]` onwards.
    """
    # Add each case at its starting level. Each move then subtracts the case from one level and adds
    # it to the next.
    where = np.r_[np.arange(len(reached)), cases, cases], np.r_[reached, moves, moves + 1]
    signs = np.repeat([1, -1, 1], [len(reached), len(cases), len(cases)])
    weights = signs * cdfs.weights[where[0]]
    events = weights * cdfs.passed[where]
    columns = _merge_levels(cdfs.levels.places[where], len(reached), weights, events)
    shape = rows[-1] + 1, columns.max() + 1
    cells = np.r_[np.zeros_like(reached), rows, rows] * shape[1] + columns
    counts, totals, hits = (
        np.bincount(cells, each, shape[0] * shape[1]).reshape(shape).cumsum(axis=0)
        for each in (signs, weights, events)
    )
    # An empty cell must be exactly 0, and not the rounding error that the running sum leaves.
    return [np.where(counts > 0, table, 0) for table in (totals, hits)]


def _merge_levels(levels: Codes, count: int, weights: Array, events: Array) -> Codes:
    """Return the table column of each entry of `levels`, merging levels to keep the table narrow.

    The first `count` entries are the cases' starting levels, and the rest belong to moves. Adjacent
    levels that no move touches share a column if an isotonic regression of those levels alone would
    pool them, because the regression of the whole row then pools them too.
    """
    columns = np.unique(levels, return_inverse=True)[1]
    touched = np.bincount(columns[count:], minlength=columns.max() + 1) > 0
    totals, hits = (np.where(touched, 1, np.bincount(columns, each)) for each in (weights, events))
    edges = blocks(totals, hits, np.cumsum(touched | np.roll(touched, 1)))
    return np.asarray(np.repeat(np.arange(len(edges) - 1), np.diff(edges))[columns])


def potential(obs: Array, members: Array, masses: Array, weights: Array) -> float:
    """Return Hersbach's (2000) potential CRPS: the mean CRPS less its reliability term.

    It is Σ gᵢ oᵢ (1 − oᵢ) over the gaps i between sorted members, where gᵢ is the mean width of a
    gap and oᵢ is the share of that width above the observation. Members must have equal masses.
    """
    counted = equal_members(masses, 'method="hersbach"')
    cdfs = StepFunctions.of(obs, members, masses, weights)
    lengths = np.pad(np.diff(cdfs.points) * cdfs.weights[:, None], ((0, 0), (1, 1)))
    above, below = (cdfs.levels.totals(lengths * side) for side in (cdfs.passed, ~cdfs.passed))
    with np.errstate(invalid="ignore"):
        terms = np.nan_to_num(above * (below / (above + below)))
    # Beyond the ensemble, oᵢ is how often the observation is no higher than the outermost member.
    lowest, highest = (
        members.min(1, where=counted, initial=np.inf),
        members.max(1, where=counted, initial=-np.inf),
    )
    terms[0] = above[0] * (cdfs.weights @ (obs > lowest))
    terms[-1] = below[-1] * (cdfs.weights @ (obs <= highest))
    return float(terms.sum())


def uncertainty(obs: Array, weights: Array) -> float:
    """Return the mean CRPS of climatology, the weighted distribution G of `obs` (n,) itself.

    This is the uncertainty term of the decomposition, ∫ G(z) (1 − G(z)) dz.
    """
    order = np.argsort(obs)
    shares = weights[order] / weights.sum()
    below, above = np.cumsum(shares)[:-1], np.cumsum(shares[::-1])[::-1][1:]
    return float(np.diff(obs[order]) @ (below * above))

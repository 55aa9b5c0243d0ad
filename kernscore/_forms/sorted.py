"""The form for ρ = |x − x′|: the integral of the squared cumulative mass.

Every path works on differences of the data, so an offset costs no digits.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from kernscore._array_api import backend
from kernscore._forms import autodiff
from kernscore._forms.compiled import LANES, loops_for, totals
from kernscore._forms.measure import SignedMeasure
from kernscore._forms.pairwise import TILE, map_case_slices
from kernscore._forms.zero_copy import IntervalMap, ZeroCopyEnsemble, ZeroCopyRoutine, as_rows
from kernscore._typing import Array

# The compiled loops take K log² K steps for equal masses, and K² very quick ones for unequal
# masses. Beyond these sizes np.sort and np.argsort overtake them.
_MOST_EQUAL, _MOST_UNEQUAL = 4096, 512
# The members of a group of cases must fit the cache.
_MOST_COUNTED = 2**13
# So few members repay a loop of their own, in a block of so many cases.
_MOST_UNROLLED, _MANY = 8, 2**12


def sorted_form(mu: SignedMeasure) -> Array:
    """Return the form for ρ = |x − x′|, for scalars and a total mass of zero."""
    if backend(mu.points).is_autodiff:
        return autodiff.sorted_form(mu)
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):
        total = _evaluate(mu)
        if np.count_nonzero(overflowed := ~np.isfinite(total)):
            some, _ = mu.cases(overflowed).anchored()
            total[overflowed] = 2.0**64 * _evaluate(some.pushforward(lambda x: x / 2.0**64))
    return total


def sorted_zero_copy(mu: ZeroCopyEnsemble) -> ZeroCopyRoutine | None:
    """Return the routine that computes the CRPS of these members in place, or None."""
    _, members, d = mu.members.shape
    return _crps_in_place if d == 1 and members <= _MOST_EQUAL else None


def _crps_in_place(mu: ZeroCopyEnsemble) -> Array | None:
    """Return each case's CRPS, with NaN if it has no member left; or None if a sum overflowed."""
    total = _ranked(mu, loops_for("sorted"))
    return None if np.isinf(total).any() else total


def can_count(mu: ZeroCopyEnsemble) -> bool:
    """Return whether the ensembles are small enough for `count_zero_copy`."""
    return bool(mu.members.shape[1] <= _MOST_COUNTED)


def count_zero_copy(mu: ZeroCopyEnsemble, lower: Any, upper: Any) -> tuple[Array, Array] | None:
    """Return the numbers of members in [lower, upper] and outside it; None if one is infinite."""
    n, ends = len(mu.members), _table([lower, np.nextafter(upper, np.inf)])
    steps, sweep = _steps(mu, mu.all_steps)
    inside, outside = totals(n, 2, max(sweep, ends.shape[-1]))
    loop = loops_for("sorted").counts(mu.members.dtype)
    loop(as_rows(mu.members), steps, len(mu.snaps), ends, mu.present, inside, outside)
    return None if np.isinf(inside).any() else (_unswept(inside, n), _unswept(outside, n))


def _ranked(mu: ZeroCopyEnsemble, loops: Any) -> Array:
    n, (steps, sweep) = len(mu.members), _steps(mu, mu.steps)
    obs, bounds = np.atleast_2d(mu.obs[..., 0, 0]).T, _table(mu.bounds or (-np.inf, np.inf))
    total = totals(n, max(sweep, obs.shape[1], bounds.shape[2]))
    members, swept = mu.members.shape[1], len(total) > 1 or steps.shape[1] > 0
    few = members if members <= _MOST_UNROLLED and not swept and n >= _MANY else 0
    loop = loops.ranked_sum(mu.members.dtype, swept, few)
    loop(as_rows(mu.members), obs, steps, len(mu.snaps), bounds, mu.fairness, mu.present, total)
    return _unswept(total, n)


def _steps(mu: ZeroCopyEnsemble, steps: Sequence[IntervalMap]) -> tuple[Array, int]:
    """The snaps and some steps, as (n, S, 4, T), and T."""
    steps = [*(IntervalMap(stored, stored, meant, meant) for stored, meant in mu.snaps), *steps]
    table = _table([value for step in steps for value in step])
    return table.reshape(len(table), len(steps), 4, table.shape[2]), table.shape[2]


def _table(values: Sequence[Any]) -> Array:
    """From k parameters, (n, k, T). Either n or T is 1 if none of them varies that way."""
    if all(isinstance(value, float) for value in values):
        return np.array(values, np.float64).reshape(1, len(values), 1)
    table = np.empty((len(values), *np.broadcast_shapes((1, 1, 1), *map(np.shape, values))))
    for row, value in zip(table, values, strict=True):
        row[...] = value
    return table[..., 0].transpose(2, 0, 1)


def _unswept(results: Array, n: int) -> Array:
    return results[0, :n] if len(results) == 1 else results[:, :n]


def _evaluate(mu: SignedMeasure) -> Array:
    n, count, _ = mu.points.shape
    mass = mu.masses[0, 0]
    equal = len(mu.masses) == 1 and count > 1 and not np.count_nonzero(mu.masses[0, :-1] != mass)
    short = count <= (_MOST_EQUAL if equal else _MOST_UNEQUAL)
    if short and n >= LANES // 2 and (loops := loops_for("sorted")):
        if equal:
            members = ZeroCopyEnsemble(mu.points[:, :-1], mu.points[:, -1:], 0.0, totals(n))
            return np.asarray(_ranked(members, loops) * (mass * (count - 1)) ** 2)
        total = totals(n)
        loops.absolute_sum(mu.points, mu.masses, total)
        return np.abs(total[:n])  # which rounding may leave just below 0
    if count > 1 and (level := mass if equal else _level(mu.masses[:, :-1])) is not None:
        return np.asarray(map_case_slices(_ranked_sum, mu, 2 * TILE // count) * (2 * level * level))
    mu = mu.trimmed()
    return map_case_slices(_cumulative_sum, mu, TILE // mu.points.shape[1])


def _level(masses: Array) -> Array | None:
    """Each case's one mass besides 0, if it has no other, as after an indicator or an omission."""
    for some in masses[:8], masses:
        level = some.max(axis=1, keepdims=True)
        if not ((some == level) | (some == 0)).all():
            return None
    return level[:, 0]


def _ranked_sum(mu: SignedMeasure) -> Array:
    """Σₖ zₖ (M·1{zₖ > 0} − k − ½), over the sorted z = x − y: only the points need sorting."""
    z = np.subtract(mu.points[:, :-1, 0], mu.points[:, -1:, 0], order="C")
    if np.count_nonzero(counted := mu.masses[:, :-1] != 0) < counted.size:
        z *= counted  # a zero changes no other term
    z.sort(axis=1)
    ranks: Array = np.arange(0.5, z.shape[1])
    above = z.clip(0.0, np.inf)  # twice as quick as np.maximum
    z -= above
    return _dot(above, ranks[::-1].copy()) - _dot(z, ranks)


def _dot(rows: Array, vector: Array) -> Array:
    # BLAS would give a long row to its own threads.
    return rows @ vector if len(vector) <= 8192 else np.einsum("nk,k->n", rows, vector)


def _cumulative_sum(mu: SignedMeasure) -> Array:
    """Σ gap · |mass below · mass above|, over the gaps between the sorted points.

    Summed from its own end, each mass is exactly 0 beyond the last point that has any.
    """
    n, count, _ = mu.points.shape
    points = np.ascontiguousarray(mu.points[..., 0])
    order = np.ascontiguousarray(points.argsort(axis=1).T)
    flat = order + count * np.arange(n)
    points = points.take(flat)
    masses = mu.masses.take(order if len(mu.masses) == 1 else flat)
    gaps = points[1:] - points[:-1]
    gaps *= _running_sum(masses[:-1])
    gaps *= _running_sum(masses[:0:-1])[::-1]
    return np.asarray(np.abs(gaps, out=gaps).sum(axis=0))


def _running_sum(rows: Array) -> Array:
    if rows.shape[1] < 256:
        return rows.cumsum(axis=0)
    sums = rows.copy()  # np.cumsum adds one number at a time
    for previous, row in itertools.pairwise(sums):
        row += previous
    return sums

"""The quadratic form for the kernel ρ = |x − x′| on scalars, which gives the CRPS.

It equals the integral of the squared cumulative mass, so it can be computed by sorting. Every
routine works on differences of the data, so a large common offset loses no accuracy.
"""

import functools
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

# For K points, the compiled loops take K log² K steps if the masses are equal, and K² very quick
# steps if not. With more points than these, np.sort and np.argsort are faster.
_MOST_EQUAL, _MOST_UNEQUAL = 4096, 512
# The most members for `count_zero_copy`, as those of a group of LANES cases must fit in the cache.
_MOST_COUNTED = 2**13
# An unrolled loop is worth compiling for at most this many members, in at least this many cases.
_MOST_UNROLLED, _MANY = 8, 2**12


def sorted_form(mu: SignedMeasure) -> Array:
    """Return the quadratic form −½ Σᵢ Σⱼ mᵢ mⱼ |xᵢ − xⱼ| of each case, with shape (n,).

    The points must be scalars, (n, K, 1), and each case's masses must sum to zero.
    """
    if backend(mu.points).is_autodiff:
        return autodiff.sorted_form(mu)
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):
        total = _evaluate(mu)
        if np.count_nonzero(overflowed := ~np.isfinite(total)):
            some, _ = mu.cases(overflowed).anchored()
            total[overflowed] = 2.0**64 * _evaluate(some.pushforward(lambda x: x / 2.0**64))
    return total


def sorted_zero_copy(mu: ZeroCopyEnsemble) -> ZeroCopyRoutine | None:
    """Return a function that computes the CRPS of these ensembles without copying the members.

    Return None if the members are not scalars, or are too many for the compiled loop.
    """
    _, members, d = mu.members.shape
    return _crps_in_place if d == 1 and members <= _MOST_EQUAL else None


def _crps_in_place(mu: ZeroCopyEnsemble) -> Array | None:
    """Return each case's CRPS without copying the members, or None if a sum may have overflowed.

    The shape is (n,), or (T, n) in a sweep over T parameter values. A case with no members is NaN.
    """
    total = _compiled_crps(mu, loops_for("sorted"))
    return None if np.isinf(total).any() else total


def can_count(mu: ZeroCopyEnsemble) -> bool:
    """Return whether the ensembles are small enough for `count_zero_copy`."""
    return bool(mu.members.shape[1] <= _MOST_COUNTED)


def count_zero_copy(mu: ZeroCopyEnsemble, lower: Any, upper: Any) -> tuple[Array, Array] | None:
    """Return two arrays: each case's number of members inside [lower, upper], and outside it.

    Each is (n,), or (T, n) in a sweep over T parameter values. Missing members are in neither.
    Return None if a member is infinite or huge.
    """
    n, ends = len(mu.members), _table([lower, np.nextafter(upper, np.inf)])
    steps, sweep = _step_table(mu, mu.all_steps)
    inside, outside = totals(n, 2, max(sweep, ends.shape[-1]))
    loop = loops_for("sorted").counts(mu.members.dtype)
    loop(as_rows(mu.members), steps, len(mu.snaps), ends, mu.present, inside, outside)
    return None if np.isinf(inside).any() else (_unpadded(inside, n), _unpadded(outside, n))


def _compiled_crps(mu: ZeroCopyEnsemble, loops: Any) -> Array:
    """Return the CRPS of equally weighted ensembles, from the compiled sorting loop.

    The shape is (n,), or (T, n) in a sweep over T parameter values. A score that may have
    overflowed is ∞. Each case's number of non-missing members is written to ``mu.present``.
    """
    n, (steps, sweep) = len(mu.members), _step_table(mu, mu.steps)
    obs, bounds = np.atleast_2d(mu.obs[..., 0, 0]).T, _table(mu.bounds or (-np.inf, np.inf))
    total = totals(n, max(sweep, obs.shape[1], bounds.shape[2]))
    members, swept = mu.members.shape[1], len(total) > 1 or steps.shape[1] > 0
    few = members if members <= _MOST_UNROLLED and not swept and n >= _MANY else 0
    loop = loops.ranked_sum(mu.members.dtype, swept, few)
    loop(as_rows(mu.members), obs, steps, len(mu.snaps), bounds, mu.fairness, mu.present, total)
    return _unpadded(total, n)


def _step_table(mu: ZeroCopyEnsemble, steps: Sequence[IntervalMap]) -> tuple[Array, int]:
    """Pack transformations of the members into a table (n, S, 4, T), and return (table, T).

    The S rows are ``mu.snaps``, which restore rounded thresholds, and then `steps`. Each has the
    four fields of an `IntervalMap`, for T parameter values. The axes n and T may have length 1.
    """
    steps = [*(IntervalMap(stored, stored, meant, meant) for stored, meant in mu.snaps), *steps]
    table = _table([value for step in steps for value in step])
    return table.reshape(len(table), len(steps), 4, table.shape[2]), table.shape[2]


def _table(values: Sequence[Any]) -> Array:
    """Stack k parameters into one array (n, k, T), for n cases and T values in a sweep.

    Each parameter broadcasts against (T, n, 1). If none varies along n or T, that length is 1.
    """
    if all(isinstance(value, float) for value in values):
        return np.array(values, np.float64).reshape(1, len(values), 1)
    table = np.empty((len(values), *np.broadcast_shapes((1, 1, 1), *map(np.shape, values))))
    for row, value in zip(table, values, strict=True):
        row[...] = value
    return table[..., 0].transpose(2, 0, 1)


def _unpadded(results: Array, n: int) -> Array:
    """Return a compiled loop's padded results for the first n cases: (T, n), or (n,) if T is 1."""
    return results[0, :n] if len(results) == 1 else results[:, :n]


def _evaluate(mu: SignedMeasure) -> Array:
    """Return the quadratic form of each case, (n,), for ρ = |x − x′|, by the fastest routine.

    The choice depends on the sizes and on whether the masses are equal. It may overflow.
    """
    n, count, _ = mu.points.shape
    mass = mu.masses[0, 0]
    equal = len(mu.masses) == 1 and count > 1 and not np.count_nonzero(mu.masses[0, :-1] != mass)
    short = count <= (_MOST_EQUAL if equal else _MOST_UNEQUAL)
    if short and n >= LANES // 2 and (loops := loops_for("sorted")):
        if equal:
            members = ZeroCopyEnsemble(mu.points[:, :-1], mu.points[:, -1:], 0.0, totals(n))
            return np.asarray(_compiled_crps(members, loops) * (mass * (count - 1)) ** 2)
        total = totals(n)
        loops.absolute_sum(mu.points, mu.masses, total)
        return np.abs(total[:n])  # Rounding may leave a total just below 0.
    if count > 1 and (level := mass if equal else _common_mass(mu.masses[:, :-1])) is not None:
        return np.asarray(map_case_slices(_ranked_sum, mu, 2 * TILE // count) * (2 * level * level))
    mu = mu.trimmed()
    return map_case_slices(_cumulative_sum, mu, TILE // mu.points.shape[1])


def _common_mass(masses: Array) -> Array | None:
    """Return the value that all the non-zero masses in each row of (n, K) share, with shape (n,).

    Return None if some row has unequal ones. Masses stay equal after weighting by an indicator, or
    after missing members are omitted.
    """
    # Try a few rows first, so that unequal masses are rejected quickly.
    for some in masses[:8], masses:
        level = some.max(axis=1, keepdims=True)
        if not ((some == level) | (some == 0)).all():
            return None
    return level[:, 0]


def _ranked_sum(mu: SignedMeasure) -> Array:
    """Return M²/2 times the CRPS of each case, (n,), for M members that have equal non-zero mass.

    The last point is the observation y. The result is Σₖ zₖ (M·1{zₖ > 0} − k − ½), over the sorted
    differences z = x − y from k = 0. Only the points are sorted, and not the masses.
    """
    z = np.subtract(mu.points[:, :-1, 0], mu.points[:, -1:, 0], order="C")
    if np.count_nonzero(counted := mu.masses[:, :-1] != 0) < counted.size:
        z *= counted  # A difference of zero adds nothing, and changes no other term.
    z.sort(axis=1)
    rising, falling = _half_ranks(z.shape[1])
    above = z.clip(0.0, np.inf)  # This is twice as quick as np.maximum.
    z -= above
    return _dot(above, falling) - _dot(z, rising)


@functools.lru_cache(maxsize=4)
def _half_ranks(count: int) -> tuple[Array, Array]:
    """Return k + ½ for k from 0 to count − 1, rising and falling. Callers must not change them."""
    ranks = np.arange(0.5, count)
    return ranks, ranks[::-1].copy()


def _dot(rows: Array, vector: Array) -> Array:
    """Return the product of a matrix (n, K) and a vector (K,), computed on the calling thread."""
    # BLAS would start its own threads for long rows.
    return rows @ vector if len(vector) <= 8192 else np.einsum("nk,k->n", rows, vector)


def _cumulative_sum(mu: SignedMeasure) -> Array:
    """Return the quadratic form of each case, (n,), for ρ = |x − x′| and any masses that sum to 0.

    It is the sum of gap·|mass below·mass above| over the gaps between the sorted points. Each of
    those masses is summed from its own end, so it is exactly 0 beyond the last point with mass.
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
    """Return the cumulative sums of a matrix along axis 0, as a new array."""
    if rows.shape[1] < 256:
        return rows.cumsum(axis=0)
    sums = rows.copy()  # Adding whole rows is quicker, as np.cumsum adds one number at a time.
    for previous, row in itertools.pairwise(sums):
        row += previous
    return sums

"""The quadratic form for the variogram kernel, which is the squared norm of a mean of features.

A pair of components (i, j) has a weight h, and gives each point x the feature |xᵢ − xⱼ|^order. Let
fₖ be that feature at point k, whose mass is mₖ. The quadratic form is net = Σ h (Σₖ mₖ fₖ)², summed
over the pairs. The fast routines also compute gross = Σ h (Σₖ |mₖ| fₖ)², because the ratio of the
two shows how many digits have cancelled.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from kernscore._array_api import backend
from kernscore._forms import autodiff
from kernscore._forms.compiled import LANES, loops_for, totals
from kernscore._forms.fair import spread_correction
from kernscore._forms.measure import SignedMeasure, row_means
from kernscore._forms.pairwise import TILE
from kernscore._forms.profiles import power
from kernscore._forms.variogram_pairs import VariogramPairs, all_pairs, variogram_pairs
from kernscore._forms.zero_copy import ZeroCopyEnsemble, ZeroCopyRoutine, as_rows
from kernscore._threads import checkpoint, sum_in_order
from kernscore._typing import Array

#: A function that takes pairs of components as vectors (i, j, h), and returns each case's sums over
#: them: either net and gross, (2, n), or net alone, (n,).
Sums: TypeAlias = Callable[[Any, Any, Array], Array]

# Where net is below this fraction of gross, its relative error may exceed 10⁻¹¹, so the case is
# computed again more accurately.
_CANCELLED = 1e-9
# The number of features in one call of the compiled loop. The work can be interrupted between
# calls.
_COMPILED_TILE = 2**24
# Repeated components are merged only if at most this many remain, from at least twice as many.
_MOST_DISTINCT = 256
# The most values in a case that is scored without a copy. The loop holds a group of LANES cases
# twice, and both must fit in the cache.
_MOST_IN_PLACE = 2**13


def variogram_form(mu: SignedMeasure, order: float, pairs: VariogramPairs | None) -> Array:
    """Return the quadratic form of each case, (n,), for the variogram kernel of a given order.

    Each case's masses must sum to zero. `pairs` holds the weighted pairs of components, and None
    means that every pair has weight 1.
    """
    if backend(mu.points).is_autodiff:
        return autodiff.variogram_form(mu, order, pairs)
    if pairs is None:
        mu, pairs = _without_repeats(mu)
    n, _, d = mu.points.shape
    loops = loops_for("variogram")
    loops = loops if loops and order in loops.ORDERS else None
    if d > 8 or not loops:  # Otherwise points without mass cost less to include than to drop.
        mu = mu.trimmed()
    with np.errstate(all="ignore"):
        if loops:
            net, gross = _over_pairs(mu, pairs, _compiled_sums(mu, order, loops), _COMPILED_TILE)
        else:
            net, gross = _over_pairs(mu, pairs, _numpy_sums(mu, order), TILE)
        suspect = ~(net >= _CANCELLED * gross) | (net == np.inf)
        # Chains often make all the points of a case equal.
        if np.count_nonzero(suspect) > n // 16:
            tied = suspect & (mu.points == mu.points[:, :1]).all(axis=(1, 2))
            net[tied], suspect[tied] = 0, False
        if suspect.any():
            some, anchor = mu.cases(suspect).anchored()
            net[suspect] = _over_pairs(some, pairs, _accurate_sums(some, anchor, order), TILE // 4)
    return np.asarray(net)


def variogram_zero_copy(
    order: float, pairs: VariogramPairs | None, mu: ZeroCopyEnsemble
) -> ZeroCopyRoutine | None:
    """Return a function that computes the variogram score of these ensembles without a copy.

    Return None if the members must be transformed first, if the order has no compiled loop, or if
    there are too many values or pairs of components.
    """
    _, members, d = mu.members.shape
    if mu.is_edited or members * d > _MOST_IN_PLACE or order not in loops_for("variogram").ORDERS:
        return None
    if len((pairs or all_pairs(d)).parts()) > 1:
        return None
    return partial(_score_in_place, order=order, pairs=pairs)


def _score_in_place(
    mu: ZeroCopyEnsemble, order: float, pairs: VariogramPairs | None
) -> Array | None:
    """Return each ensemble's variogram score, (n,), without copying the members.

    Write each case's number of non-missing members to ``mu.present``. Return None if a sum
    overflowed, or if too many cases lost digits to cancellation.
    """
    n, members, d = mu.members.shape
    loop, sums = loops_for("variogram").gap_sums(mu.members.dtype), totals(n, 4)
    loop(as_rows(mu.members), mu.obs, order, *(pairs or all_pairs(d)).part(0), sums)
    net, squares, own, count = sums = sums[:, :n]
    if np.isnan(mu.obs).any():  # Such a case has no score, whatever its sums.
        sums[:3, np.isnan(mu.obs).any(axis=(1, 2))] = 0
    if not np.isfinite(sums).all():
        return None
    mu.present[:n] = count
    score, error = net / (count * count), squares / count
    # So small a score means that features close to f(y) have cancelled. Their gross sum is then
    # about 4 Σ h f(y)², which is 4·own.
    if (cancelled := score < _CANCELLED * (4 * own + error)).any():
        if np.count_nonzero(cancelled) > n // 16 + LANES:  # Copying them would take much memory.
            return None
        some = mu.measure(cancelled)
        score[cancelled] = variogram_form(some, order, pairs)
        if mu.fairness:
            ends = np.stack(np.broadcast_arrays(some.points[:, :-1], some.points[:, -1:]), axis=2)
            member_errors = SignedMeasure(ends.reshape(-1, 2, d), np.array([[1.0, -1.0]]))
            each = variogram_form(member_errors, order, pairs).reshape(-1, members)
            error[cancelled] = row_means(each, some.masses[:, :-1])
    if not mu.fairness:
        return np.asarray(score)
    return np.asarray(score - spread_correction(mu.fairness, count=count) * (error - score))


def _without_repeats(mu: SignedMeasure) -> tuple[SignedMeasure, VariogramPairs]:
    """Merge adjacent components that are equal at every point, and return (measure, pairs).

    The pairs are weighted so that the quadratic form equals that over all the original pairs. If
    merging would save little, return `mu` unchanged, with weight 1 for every pair.
    """
    n, count, d = mu.points.shape
    if d < 2 * _MOST_DISTINCT:
        return mu, all_pairs(d)
    rows = mu.points.reshape(n * count, d)
    starts = np.flatnonzero(np.r_[True, (rows[:, 1:] != rows[:, :-1]).any(axis=0)])
    if len(starts) > _MOST_DISTINCT:
        return mu, all_pairs(d)
    sizes = np.diff(starts, append=d).astype(np.float64)
    merged = SignedMeasure(np.ascontiguousarray(mu.points[..., starts]), mu.masses)
    return merged, variogram_pairs(np.outer(sizes, sizes))


def _over_pairs(mu: SignedMeasure, pairs: VariogramPairs, sums: Sums, tile: int) -> Array:
    """Apply `sums` to all the pairs of components in batches, and return the total of its results.

    A batch has about `tile` features, counted over all the cases and points of `mu`.
    """
    n, count, _ = mu.points.shape
    step = max(1, tile // (n * count))

    def over_part(start: int) -> Array:
        first, second, weights = pairs.part(start)
        total = sums(first[:step], second[:step], weights[:step])
        for at in range(step, len(first), step):
            checkpoint()
            total += sums(first[at : at + step], second[at : at + step], weights[at : at + step])
        return total

    return sum_in_order(over_part, pairs.parts(), threaded=n * count >= 16)


def _compiled_sums(mu: SignedMeasure, order: float, loops: Any) -> Sums:
    """Return a function that computes the variogram sums of `mu` with the compiled loop.

    It takes pairs of components as vectors (i, j, h), and returns (2, n): the quadratic form over
    those pairs, and that form with absolute masses.
    """
    n, count, d = mu.points.shape
    pooled = count >= LANES // 2 and (n < LANES // 2 or count * d > TILE)
    if pooled:  # The cases are too few or too large, so split each one's points among the lanes.
        depth = math.ceil(count / LANES)
        points, masses = np.zeros((n, LANES * depth, d)), np.zeros((n, LANES * depth))
        points[:, :count], masses[:, :count] = mu.points, mu.masses
        mu = SignedMeasure(points.reshape(-1, depth, d), masses.reshape(-1, depth))

    def sums(first: Any, second: Any, weights: Array) -> Array:
        net, gross = totals(len(mu.points)), totals(len(mu.points))
        loops.feature_sums(mu.points, mu.masses, order, first, second, weights, pooled, net, gross)
        wanted = slice(0, None, LANES) if pooled else slice(n)
        return np.array([net[wanted], gross[wanted]])

    return sums


def _numpy_sums(mu: SignedMeasure, order: float) -> Sums:
    """Return a function that computes the variogram sums of `mu` with NumPy.

    It takes pairs of components as vectors (i, j, h), and returns (2, n): the quadratic form over
    those pairs, and that form with absolute masses.
    """
    n, count, _ = mu.points.shape
    # Put the longer of the two axes, cases or points, innermost in memory.
    by_case = n >= count
    x = np.ascontiguousarray(mu.points.transpose((2, 1, 0) if by_case else (2, 0, 1)))
    masses = np.array([mu.masses, np.abs(mu.masses)])
    if by_case:
        masses = np.ascontiguousarray(masses.mT).mT

    def sums(first: Any, second: Any, weights: Array) -> Array:
        features = x.take(first, axis=0)
        features -= x.take(second, axis=0)
        features = power(features if order == 2 else np.abs(features, out=features), order)
        if not by_case:
            means = (masses.swapaxes(0, 1) @ features.transpose(1, 2, 0)).transpose(1, 2, 0)
        elif len(mu.masses) == 1:
            means = (masses[:, 0] @ features).swapaxes(0, 1)
        else:
            means = np.einsum("pkn,snk->spn", features, masses)
        return np.asarray(np.einsum("spn,p->sn", np.square(means, out=means), weights))

    return sums


def _accurate_sums(mu: SignedMeasure, anchor: Array, order: float) -> Sums:
    """Return a function that computes the variogram quadratic form of `mu` without cancellation.

    It takes pairs of components as vectors (i, j, h), and returns (n,). It works with the
    differences between each point's features and those of `anchor` (n, 1, d), computed accurately.
    """

    def sums(first: Any, second: Any, weights: Array) -> Array:
        gap, gap_error = _exact_difference(mu.points[..., first], mu.points[..., second])
        base, base_error = _exact_difference(anchor[..., first], anchor[..., second])
        # Compare absolute values, since gaps of opposite sign may have nearly the same size.
        change = (np.abs(gap) - np.abs(base)) + (
            np.sign(gap) * gap_error - np.sign(base) * base_error
        )
        ratio, feature = change / np.abs(base), np.abs(base) ** order
        near = feature * np.expm1(order * np.log1p(ratio))
        changes = np.where(np.abs(ratio) < 0.5, near, np.abs(gap) ** order - feature)
        means = np.einsum("nkp,nk->np", np.where(change == 0, 0, changes), mu.masses)
        return np.asarray(np.einsum("np,p->n", means * means, weights))

    return sums


def _exact_difference(a: Array, b: Array) -> tuple[Array, Array]:
    """Return the rounded difference a − b, and its rounding error, by Knuth's two-sum algorithm."""
    difference = a - b
    virtual = difference - a
    return difference, (a - (difference - virtual)) - (b + virtual)

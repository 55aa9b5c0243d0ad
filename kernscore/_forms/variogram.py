"""The form for the variogram kernel: the squared norm of the mean feature vector.

Each path gives the form, net = Σ h (Σₖ mₖ fₖ)², and gross = Σ h (Σₖ |mₖ| fₖ)². Their ratio shows
how many digits have cancelled.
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

#: From a list of pairs (i, j, h) to one or two sums for each case.
Sums: TypeAlias = Callable[[Any, Any, Array], Array]

# Where net is below this share of gross, the error may pass 10⁻¹¹, and the case is computed again.
_CANCELLED = 1e-9
_COMPILED_TILE = 2**24
_MOST_DISTINCT = 256
# The values of a case, of which a group must fit the cache twice over.
_MOST_IN_PLACE = 2**13


def variogram_form(mu: SignedMeasure, order: float, pairs: VariogramPairs | None) -> Array:
    """Return the form for the variogram kernel, for a total mass of zero."""
    if backend(mu.points).is_autodiff:
        return autodiff.variogram_form(mu, order, pairs)
    if pairs is None:
        mu, pairs = _without_repeats(mu)
    n, _, d = mu.points.shape
    loops = loops_for("variogram")
    loops = loops if loops and order in loops.ORDERS else None
    if d > 8 or not loops:  # otherwise the points cost less to treat than to drop
        mu = mu.trimmed()
    with np.errstate(all="ignore"):
        if loops:
            net, gross = _over_pairs(mu, pairs, _compiled(mu, order, loops), _COMPILED_TILE)
        else:
            net, gross = _over_pairs(mu, pairs, _plain(mu, order), TILE)
        doubtful = ~(net >= _CANCELLED * gross) | (net == np.inf)
        if np.count_nonzero(doubtful) > n // 16:  # chains often leave every point the same
            tied = doubtful & (mu.points == mu.points[:, :1]).all(axis=(1, 2))
            net[tied], doubtful[tied] = 0, False
        if doubtful.any():
            some, anchor = mu.cases(doubtful).anchored()
            net[doubtful] = _over_pairs(some, pairs, _careful(some, anchor, order), TILE // 4)
    return np.asarray(net)


def variogram_zero_copy(
    order: float, pairs: VariogramPairs | None, mu: ZeroCopyEnsemble
) -> ZeroCopyRoutine | None:
    """Return the routine that scores these members in place under the variogram kernel, or None."""
    _, members, d = mu.members.shape
    if mu.is_edited or members * d > _MOST_IN_PLACE or order not in loops_for("variogram").ORDERS:
        return None
    if len((pairs or all_pairs(d)).parts()) > 1:
        return None
    return partial(_score_in_place, order=order, pairs=pairs)


def _score_in_place(
    mu: ZeroCopyEnsemble, order: float, pairs: VariogramPairs | None
) -> Array | None:
    """Return each case's score, (n,), or None if a sum overflowed or many cases lost digits."""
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
    # So small a score comes only from features near f(y) that cancel. Their gross is 4 f(y)².
    if (cancelled := score < _CANCELLED * (4 * own + error)).any():
        if np.count_nonzero(cancelled) > n // 16 + LANES:  # Their copies would take much memory.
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
    """All pairs of components. Where a field is a few flat runs, each run counts as one."""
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


def _compiled(mu: SignedMeasure, order: float, loops: Any) -> Sums:
    n, count, d = mu.points.shape
    pooled = count >= LANES // 2 and (n < LANES // 2 or count * d > TILE)
    if pooled:  # too few cases to fill the lanes, so deal each case's points among them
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


def _plain(mu: SignedMeasure, order: float) -> Sums:
    n, count, _ = mu.points.shape
    # Whichever of the cases and the points are more go innermost.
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


def _careful(mu: SignedMeasure, anchor: Array, order: float) -> Sums:
    """The form from each feature's change from the anchor's, computed without cancellation."""

    def sums(first: Any, second: Any, weights: Array) -> Array:
        gap, gap_error = _exact_difference(mu.points[..., first], mu.points[..., second])
        base, base_error = _exact_difference(anchor[..., first], anchor[..., second])
        # Gaps of opposite sign may nearly agree in size.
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
    """a − b as rounded, and what the rounding dropped (Knuth's two-sum)."""
    difference = a - b
    virtual = difference - a
    return difference, (a - (difference - virtual)) - (b + virtual)

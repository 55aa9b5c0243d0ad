"""The form for a kernel that is a function of distance: each pair once, in tiles."""

import functools
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from kernscore._array_api import backend
from kernscore._forms import autodiff
from kernscore._forms.blas_distances import blas_form
from kernscore._forms.compiled import HUGE, LANES, loops_for, totals
from kernscore._forms.fair import spread_correction
from kernscore._forms.measure import SignedMeasure
from kernscore._forms.pairwise import MANY_POINTS, TILE, map_case_slices
from kernscore._forms.profiles import DISTANCE, Profile
from kernscore._forms.zero_copy import ZeroCopyEnsemble, ZeroCopyRoutine, as_rows
from kernscore._threads import checkpoint, sum_in_order
from kernscore._typing import Array, RealArray

# Differences of larger numbers than this have squares that cannot underflow.
_TINY = 1e-120
# The distances among more points than this, in one group of cases, would overflow the cache.
_MOST_LISTED = 256
# So would more values than this in each case of a group.
_MOST_BY_CASES = 2**12
_MOST_UNROLLED = 6


def distance_form(mu: SignedMeasure, profile: Profile, degree: float | None = None) -> Array:
    """Return the form for ρ = profile(r²). The profile is 0 at 0, and may overwrite its input.

    If ρ = r^degree, say so: the form then holds even where r² overflows or underflows.
    """
    if backend(mu.points).is_autodiff:
        return autodiff.distance_form(mu, profile)
    degree = 1.0 if profile is DISTANCE else degree
    with np.errstate(all="ignore"):
        total = _evaluate(mu, profile)
        doubtful = ~np.isfinite(total)
        if degree and (small := np.abs(total) < _TINY**degree).any():
            small &= mu.masses.any(axis=1)
            if small.any() and has_tiny(mu.points):
                doubtful |= small
        if doubtful.any():
            total[doubtful] = _rescaled(mu.cases(doubtful), profile, degree)
    return total


def distance_zero_copy(
    profile: Profile | None, degree: float | None, mu: ZeroCopyEnsemble
) -> ZeroCopyRoutine | None:
    """Return the routine that scores these members in place under ρ = profile(r²), or None."""
    if profile is None or profile.compiled is None or mu.is_edited:
        return None
    return functools.partial(_score_in_place, profile=profile, degree=degree)


def _score_in_place(mu: ZeroCopyEnsemble, profile: Profile, degree: float | None) -> Array | None:
    """Return each case's score, (n,), or None if some r² may have overflowed or underflowed."""
    n, ones = len(mu.members), np.ones((1, mu.members.shape[1]))
    pairs, errors, count, squares = _sums(mu.members, mu.obs, ones, profile, loops_for("distance"))
    if not squares.max(initial=0) < HUGE:
        return None
    small = (errors < _TINY**degree * count) if degree else np.zeros(n, bool)
    if small.any() and (has_tiny(mu.members[small].astype(np.float64)) or has_tiny(mu.obs[small])):
        return None
    mu.present[:n] = count
    inflation = 1 + spread_correction(mu.fairness, count=count)
    return np.asarray((errors - inflation / count * pairs) / count)


def has_tiny(points: Array) -> bool:
    """Whether the square of a difference between some of these values might underflow."""
    near_zero = (points < _TINY) & (points > -_TINY)
    return bool(near_zero.any() and (near_zero & (points != 0)).any())


def _rescaled(mu: SignedMeasure, profile: Profile, degree: float | None) -> Array:
    mu, anchor = mu.anchored()
    if degree is None:
        return _evaluate(mu, profile)
    halves = mu.points / 2 - anchor / 2
    # Bring the extent to about 2⁴⁰⁰, and return in four steps so that no factor overflows.
    quarter = (np.frexp(np.abs(halves).max(axis=(1, 2)))[1] - 400) // 4
    total = _evaluate(
        mu.pushforward(lambda _: np.ldexp(halves, 1 - 4 * quarter[:, None, None])), profile
    )
    root = np.ldexp(1.0, quarter) ** degree
    return np.asarray(total * root * root * root * root)


def _evaluate(mu: SignedMeasure, profile: Profile) -> Array:
    n, count, d = mu.points.shape
    if count < 2:
        return np.zeros(n)
    if (loops := loops_for("distance")) and profile.compiled:
        return _fused(mu, profile, loops)
    mu = mu.trimmed()
    count = mu.points.shape[1]
    if loops and profile.of_distance and n >= 2 * LANES and count <= _MOST_LISTED:
        groups = max(1, 2 * TILE // (LANES * count * count))
        return map_case_slices(lambda some: _listed(some, profile, loops), mu, groups * LANES)
    # Matrix products repay their set-up only with several components, and enough points.
    if d > (8 if count < 200 else 4) and count * d > 256:
        return blas_form(mu, profile)
    return map_case_slices(functools.partial(_cyclic, profile=profile), mu, TILE // (d * count))


def _fused(mu: SignedMeasure, profile: Profile, loops: Any) -> Array:
    sample = mu.masses[:: max(1, len(mu.points) // 16)]
    sparse = bool(np.count_nonzero(sample) < 0.7 * sample.size)
    if sparse and not _are_small(mu.points[:, 1:]):
        mu, sparse = mu.trimmed(), False
    x, y, masses = mu.points[:, :-1], mu.points[:, -1:], mu.masses
    pairs, errors, *_ = _sums(x, y, masses[:, :-1], profile, loops, sparse)
    return np.asarray(0 - pairs - masses[:, -1] * errors)


def _are_small(members: RealArray) -> bool:
    """Whether the lanes had better hold cases. Points there share loads, but waste some lanes."""
    n, count, d = members.shape
    return (
        n >= LANES // 2
        and count * d <= _MOST_BY_CASES
        and (d <= 16 or count <= 16 or count * d <= 800)
    )


def _sums(
    x: RealArray,
    y: Array,
    masses: Array,
    profile: Profile,
    loops: Any,
    sparse: bool = False,
) -> Array:
    """The compiled loops' four sums, (4, n), for points x and a last point y."""
    (n, count, d), formula, rate = x.shape, profile.compiled, profile.parameter
    if _are_small(x):
        sums = totals(n, 4)
        unrolled = d if profile is DISTANCE and d <= _MOST_UNROLLED else 0
        loop = loops.by_cases(x.dtype, formula, unrolled)
        loop(x if sparse else as_rows(x), y, masses, rate, sparse, sums)
        return sums[:, :n]
    loop = loops_for("tiles").by_points(x.dtype, formula)
    rows = LANES * max(8, 2**22 // (max(n, 1) * count * d))

    def strip(start: int) -> Array:
        sums = np.empty((4, n))
        loop(x.swapaxes(0, 1), y, masses, rate, start, start + rows, sums)
        return sums

    return sum_in_order(strip, range(0, count, rows), count >= MANY_POINTS)


def _listed(mu: SignedMeasure, profile: Profile, loops: Any) -> Array:
    """Compiled loops before and after a function that only NumPy can apply."""
    n, count, _ = mu.points.shape
    total = totals(n)
    r = np.empty((len(total) // LANES, LANES * count * (count - 1) // 2))
    checkpoint()
    loops.pair_distances(mu.points, r)
    assert profile.of_distance is not None
    loops.pair_sum(np.ascontiguousarray(profile.of_distance(r)), mu.masses, total)
    return np.asarray(total[:n])


def _cyclic(mu: SignedMeasure, profile: Profile) -> Array:
    """Pair each point with the one s places on, around a ring, for s up to half the ring.

    That meets each pair once, and every NumPy call runs along all points of all cases. The calls
    are kept long, or threads would mostly wait for the interpreter.
    """
    n, count, d = mu.points.shape
    half, step = count // 2, max(1, 4 * TILE // (n * count * d))
    x = _rotations(mu.points.T, half)
    m = _rotations(np.broadcast_to(mu.masses, (n, count)).T[None], half)[0]

    def sweep(first: int) -> Array:
        total, last = np.zeros(count * n), min(first + 64 * step, half + 1)
        spare = np.empty((d + 1, min(step, half), count * n))
        for start in range(first, last, step):
            checkpoint()
            shifts = slice(start, min(start + step, last))
            room = spare[:, : shifts.stop - start]
            gaps = np.subtract(x[:, shifts], x[:, :1], out=room[1:])
            tile = profile(np.einsum("csp,csp->sp", gaps, gaps, out=room[0]))
            if 2 * (shifts.stop - 1) == count:
                tile[-1] /= 2  # opposite points meet twice
            total -= np.einsum("sp,sp->p", tile, m[shifts])
        return np.asarray(np.einsum("kn,kn->n", total.reshape(count, n), m[0].reshape(count, n)))

    return sum_in_order(sweep, range(1, half + 1, 64 * step), count >= MANY_POINTS)


def _rotations(values: Array, most: int) -> Array:
    """From (d, K, n), a view (d, most + 1, K·n) whose row s is rotated by s along K."""
    d, count, n = values.shape
    ring = np.empty((d, count + most, n))
    ring[:, :count], ring[:, count:] = values, values[:, :most]
    return as_strided(ring, (d, most + 1, count * n), (ring.strides[0], 8 * n, 8), writeable=False)

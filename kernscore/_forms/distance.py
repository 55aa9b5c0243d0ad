"""The quadratic form −½ Σᵢ Σⱼ mᵢ mⱼ ρ(xᵢ, xⱼ) for kernels that are functions of distance.

The energy score is the main example. Here r is the Euclidean distance between two points, and the
kernel is given as a profile, which is a function of r².
"""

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

# Differences between numbers larger than this have squares that cannot underflow.
_TINY = 1e-120
# With more points than this, the distances in a group of LANES cases would not fit in the cache.
_MOST_LISTED = 256
# With more values than this in each case, a group of LANES cases would not fit in the cache.
_MOST_BY_CASES = 2**12
# The energy score's loop is unrolled for points with at most this many components.
_MOST_UNROLLED = 6


def distance_form(mu: SignedMeasure, profile: Profile, degree: float | None = None) -> Array:
    """Return the quadratic form of each case, (n,), for the kernel ρ = profile(‖x − x′‖²).

    The profile is 0 at 0, and may overwrite its input. If ρ = r^degree for the distance r, pass
    `degree`. The result is then accurate even where r² overflows or underflows.
    """
    if backend(mu.points).is_autodiff:
        return autodiff.distance_form(mu, profile)
    degree = 1.0 if profile is DISTANCE else degree
    with np.errstate(all="ignore"):
        total = _evaluate(mu, profile)
        suspect = ~np.isfinite(total)
        if degree and (small := np.abs(total) < _TINY**degree).any():
            small &= mu.masses.any(axis=1)
            if small.any() and has_tiny(mu.points):
                suspect |= small
        if suspect.any():
            total[suspect] = _rescaled(mu.cases(suspect), profile, degree)
    return total


def distance_zero_copy(
    profile: Profile | None, degree: float | None, mu: ZeroCopyEnsemble
) -> ZeroCopyRoutine | None:
    """Return a function that scores these ensembles without a copy, for ρ = profile(‖x − x′‖²).

    Return None if there is no compiled profile, or if the members must be transformed first.
    """
    if profile is None or profile.compiled is None or mu.is_edited:
        return None
    return functools.partial(_score_in_place, profile=profile, degree=degree)


def _score_in_place(mu: ZeroCopyEnsemble, profile: Profile, degree: float | None) -> Array | None:
    """Return each ensemble's score, (n,), for ρ = profile(‖x − x′‖²), without copying the members.

    Write each case's number of non-missing members to ``mu.present``. Return None if a squared
    distance may have overflowed or underflowed.
    """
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
    """Return whether any value is non-zero, but so small that squared differences may underflow."""
    near_zero = (points < _TINY) & (points > -_TINY)
    return bool(near_zero.any() and (near_zero & (points != 0)).any())


def _rescaled(mu: SignedMeasure, profile: Profile, degree: float | None) -> Array:
    """Return the quadratic form, (n,), of cases whose squared distances overflow or underflow.

    Points with zero mass are first moved onto the heaviest point. If the kernel is r^degree, the
    points are also scaled to a safe size, and the result is scaled back.
    """
    mu, anchor = mu.anchored()
    if degree is None:
        return _evaluate(mu, profile)
    halves = mu.points / 2 - anchor / 2
    # Scale the points to a range of about 2⁴⁰⁰. The result is scaled back in four equal steps, so
    # that no factor overflows.
    quarter = (np.frexp(np.abs(halves).max(axis=(1, 2)))[1] - 400) // 4
    total = _evaluate(
        mu.pushforward(lambda _: np.ldexp(halves, 1 - 4 * quarter[:, None, None])), profile
    )
    root = np.ldexp(1.0, quarter) ** degree
    return np.asarray(total * root * root * root * root)


def _evaluate(mu: SignedMeasure, profile: Profile) -> Array:
    """Return the quadratic form, (n,), for ρ = profile(‖x − x′‖²), by the fastest routine.

    This chooses among compiled loops, BLAS and NumPy. It does not guard against overflow.
    """
    n, count, d = mu.points.shape
    if count < 2:
        return np.zeros(n)
    if (loops := loops_for("distance")) and profile.compiled:
        return _compiled_form(mu, profile, loops)
    mu = mu.trimmed()
    count = mu.points.shape[1]
    if loops and profile.of_distance and n >= 2 * LANES and count <= _MOST_LISTED:
        groups = max(1, 2 * TILE // (LANES * count * count))
        return map_case_slices(lambda some: _two_pass(some, profile, loops), mu, groups * LANES)
    # Matrix products are worth their set-up only with several components and enough points.
    if d > (8 if count < 200 else 4) and count * d > 256:
        return blas_form(mu, profile)
    return map_case_slices(functools.partial(_cyclic, profile=profile), mu, TILE // (d * count))


def _compiled_form(mu: SignedMeasure, profile: Profile, loops: Any) -> Array:
    """Return the quadratic form of each case, (n,), using the profile's compiled formula.

    If a sample of the cases shows many zero masses, the points without mass are skipped.
    """
    sample = mu.masses[:: max(1, len(mu.points) // 16)]
    sparse = bool(np.count_nonzero(sample) < 0.7 * sample.size)
    if sparse and not _suits_case_lanes(mu.points[:, 1:]):
        mu, sparse = mu.trimmed(), False
    x, y, masses = mu.points[:, :-1], mu.points[:, -1:], mu.masses
    pairs, errors, *_ = _sums(x, y, masses[:, :-1], profile, loops, sparse)
    return np.asarray(0 - pairs - masses[:, -1] * errors)


def _suits_case_lanes(members: RealArray) -> bool:
    """Return whether members (n, M, d) suit the compiled loop that has a case in each SIMD lane.

    That loop needs several cases, each fairly small. The alternative has a point in each lane,
    which needs fewer loads but leaves some lanes idle.
    """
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
    """Return four sums for each case, (4, n), from points x (n, M, d) and one point y (n, 1, d).

    With the masses m of x and ρ = profile(r²), they are Σ mᵢ mⱼ ρ(xᵢ, xⱼ) over j < i,
    Σ mᵢ ρ(xᵢ, y), Σ mᵢ and Σ ‖xᵢ − y‖². Compiled loops compute them, leaving out points that hold
    NaN. `sparse` lets a loop skip the points with zero mass.
    """
    (n, count, d), formula, rate = x.shape, profile.compiled, profile.parameter
    if _suits_case_lanes(x):
        sums = totals(n, 4)
        unrolled = d if profile is DISTANCE and d <= _MOST_UNROLLED else 0
        loop = loops.by_cases(x.dtype, formula, unrolled)
        loop(x if sparse else as_rows(x), y, masses, rate, sparse, sums)
        return sums[:, :n]
    loop = loops_for("tiles").by_points(x.dtype, formula)
    rows = LANES * max(8, 2**22 // (max(n, 1) * count * d))

    def strip(start: int) -> Array:
        """Return the terms of the four sums for `rows` points, from the point `start` on."""
        sums = np.empty((4, n))
        loop(x.swapaxes(0, 1), y, masses, rate, start, start + rows, sums)
        return sums

    return sum_in_order(strip, range(0, count, rows), count >= MANY_POINTS)


def _two_pass(mu: SignedMeasure, profile: Profile, loops: Any) -> Array:
    """Return the quadratic form of each case, (n,), for a profile that has no compiled formula.

    One compiled loop lists the distances of all the pairs, NumPy applies the profile to them, and
    a second compiled loop sums the results.
    """
    n, count, _ = mu.points.shape
    total = totals(n)
    r = np.empty((len(total) // LANES, LANES * count * (count - 1) // 2))
    checkpoint()
    loops.pair_distances(mu.points, r)
    assert profile.of_distance is not None
    loops.pair_sum(np.ascontiguousarray(profile.of_distance(r)), mu.masses, total)
    return np.asarray(total[:n])


def _cyclic(mu: SignedMeasure, profile: Profile) -> Array:
    """Return the quadratic form of each case, (n,), for ρ = profile(‖x − x′‖²), with NumPy alone.

    The points are set in a ring, and each is paired with the one s places on, for s up to half the
    ring. That meets each pair once, and every NumPy call runs along all the points of all the
    cases. With shorter calls, threads would mostly wait for the interpreter lock.
    """
    n, count, d = mu.points.shape
    half, step = count // 2, max(1, 4 * TILE // (n * count * d))
    x = _rotations(mu.points.T, half)
    m = _rotations(np.broadcast_to(mu.masses, (n, count)).T[None], half)[0]

    def sweep(first: int) -> Array:
        """Return each case's sum over a batch of shifts s, which starts at s = first."""
        total, last = np.zeros(count * n), min(first + 64 * step, half + 1)
        spare = np.empty((d + 1, min(step, half), count * n))
        for start in range(first, last, step):
            checkpoint()
            shifts = slice(start, min(start + step, last))
            room = spare[:, : shifts.stop - start]
            gaps = np.subtract(x[:, shifts], x[:, :1], out=room[1:])
            tile = profile(np.einsum("csp,csp->sp", gaps, gaps, out=room[0]))
            if 2 * (shifts.stop - 1) == count:
                tile[-1] /= 2  # Opposite points in the ring are paired twice.
            total -= np.einsum("sp,sp->p", tile, m[shifts])
        return np.asarray(np.einsum("kn,kn->n", total.reshape(count, n), m[0].reshape(count, n)))

    return sum_in_order(sweep, range(1, half + 1, 64 * step), count >= MANY_POINTS)


def _rotations(values: Array, most: int) -> Array:
    """Return the cyclic shifts of values (d, K, n) along K, as a view (d, most + 1, K·n).

    Index s on the middle axis holds ``np.roll(values, -s, axis=1)``, with K and n flattened.
    """
    d, count, n = values.shape
    ring = np.empty((d, count + most, n))
    ring[:, :count], ring[:, count:] = values, values[:, :most]
    return as_strided(ring, (d, most + 1, count * n), (ring.strides[0], 8 * n, 8), writeable=False)

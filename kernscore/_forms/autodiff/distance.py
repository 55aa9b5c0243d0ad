"""The form for a kernel that is a function of distance."""

from typing import Any

from kernscore._array_api import backend
from kernscore._forms.autodiff.pairwise import Ring, between_points
from kernscore._forms.measure import SignedMeasure
from kernscore._forms.profiles import Profile

# With more components, matrix products repay their set-up.
_FEW = 8


def distance_form(mu: SignedMeasure, profile: Profile) -> Any:
    """Return the form for ρ = profile(r²), where the profile is 0 at 0."""
    if _suits_products(mu.points):
        return _by_products(mu.points, mu.anchored()[1], mu.masses, profile)[0]
    if mu.points.shape[2] <= _FEW:
        return _along_cases(mu, profile)
    return between_points(mu, lambda x, y: profile(squared_distances(x, y)))


def radial_score(members: Any, obs: Any, p: Any, factor: Any, profile: Profile) -> Any:
    """Eρ(X, y) − factor·½Eρ(X, X′), for the same kernels, with no copy of the members."""
    xp = backend(members)
    if _suits_products(members):
        form, squares = _by_products(members, obs, p, profile)
    else:
        form = distance_form(SignedMeasure(members, p), profile)
        squares = squared_distances(members, obs)
    faults = 0 * xp.sum(
        xp.stop_gradient(squares), axis=1
    )  # a bounded kernel would hide an infinite point
    return xp.sum(p * profile(squares), axis=1) + factor * form + faults


def squared_distances(x: Any, y: Any) -> Any:
    """Return ‖x − y‖², for points (..., d) that broadcast."""
    xp = backend(x)
    return xp.sum(xp.pow(x - y, 2), axis=-1)


def _suits_products(points: Any) -> bool:
    """They lose half the digits of a short distance, so they need a type with twice as many."""
    xp, (_, count, dim) = backend(points), points.shape
    return bool(dim > _FEW and count <= 16 * dim and xp.widest != xp.dtype)


def _by_products(points: Any, centre: Any, masses: Any, profile: Profile) -> tuple[Any, Any]:
    """The form, from r² = ‖a‖² + ‖b‖² − 2 a·b about a centre; and each point's ‖a‖²."""
    xp = backend(points)
    r2, norms = xp.squared_distances(points, centre)
    return -xp.sum(xp.sum(profile(r2) * masses[:, None], axis=2) * masses, axis=1) / 2, norms


def _along_cases(mu: SignedMeasure, profile: Profile) -> Any:
    """With the cases innermost, as a sum over a few components is slow."""
    xp, (_, count, dim) = backend(mu.points), mu.points.shape
    size = max(1, 4 * xp.room(mu.points) // (count * dim))
    points, masses = (xp.permute_dims(a, (2, 1, 0)) for a in (mu.points, mu.masses[..., None]))
    runs = xp.in_runs(points, size)

    def form(x: Any, masses: Any) -> Any:
        ring = Ring.of(x, 1)

        def term(k: Any, x: Any, masses: Any) -> Any:
            y, m, shares = ring.turned(k, x, masses)
            rho = profile(xp.sum(xp.pow(y - x[:, None], 2), axis=0))
            return -xp.sum(rho * (m[0] * masses * shares[:, None, None]), axis=(0, 1))

        return xp.scan_sum(term, ring.steps, xp.compact(x), xp.compact(masses))

    each = xp.in_runs(masses, size) if len(mu.masses) > 1 else [masses] * len(runs)
    return xp.concat(list(map(form, runs, each)))

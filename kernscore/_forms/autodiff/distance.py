"""The quadratic form on tensors, for a kernel that is a function of Euclidean distance."""

from typing import Any

from kernscore._array_api import backend
from kernscore._forms.autodiff.pairwise import Ring, between_points
from kernscore._forms.measure import SignedMeasure
from kernscore._forms.profiles import Profile

# With more components than this, matrix products are quick enough to repay their set-up.
_FEW_COMPONENTS = 8


def distance_form(mu: SignedMeasure, profile: Profile) -> Any:
    """Return the quadratic form of each case, (n,), for the kernel ρ = profile(‖x − x′‖²).

    The profile must be 0 at 0.
    """
    if _suits_products(mu.points):
        return _form_by_products(mu.points, mu.anchored()[1], mu.masses, profile)[0]
    if mu.points.shape[2] <= _FEW_COMPONENTS:
        return _form_with_cases_innermost(mu, profile)
    return between_points(mu, lambda x, y: profile(squared_distances(x, y)))


def radial_score(members: Any, obs: Any, p: Any, factor: Any, profile: Profile) -> Any:
    """Return the kernel score Eρ(X, y) − factor·½Eρ(X, X′), (n,), for ρ = profile(‖x − x′‖²).

    `members` is (n, M, d), `obs` is (n, 1, d), and `p` holds the members' probabilities. The
    members are not copied to join them to the observation. An infinite point gives NaN.
    """
    xp = backend(members)
    if _suits_products(members):
        form, squares = _form_by_products(members, obs, p, profile)
    else:
        form = distance_form(SignedMeasure(members, p), profile)
        squares = squared_distances(members, obs)
    # This is NaN if a point is infinite, which a bounded kernel would otherwise hide.
    nan_if_infinite = 0 * xp.sum(xp.stop_gradient(squares), axis=1)
    return xp.sum(p * profile(squares), axis=1) + factor * form + nan_if_infinite


def squared_distances(x: Any, y: Any) -> Any:
    """Return ‖x − y‖², with shape (...), for points (..., d) that broadcast."""
    xp = backend(x)
    return xp.sum(xp.pow(x - y, 2), axis=-1)


def _suits_products(points: Any) -> bool:
    """Return whether the distances between points (n, K, d) should come from matrix products.

    That needs many components, and not too many points. It also needs a wider float type than that
    of the points, because matrix products lose half the digits of a short distance.
    """
    xp, (_, count, dim) = backend(points), points.shape
    return bool(dim > _FEW_COMPONENTS and count <= 16 * dim and xp.widest != xp.dtype)


def _form_by_products(points: Any, centre: Any, masses: Any, profile: Profile) -> tuple[Any, Any]:
    """Return the quadratic form, (n,), and each point's squared distance from `centre`, (n, K).

    The squared distances between points come from matrix products, as ‖a‖² + ‖b‖² − 2 a·b, where a
    and b are measured from the centre.
    """
    xp = backend(points)
    r2, norms = xp.squared_distances(points, centre)
    return -xp.sum(xp.sum(profile(r2) * masses[:, None], axis=2) * masses, axis=1) / 2, norms


def _form_with_cases_innermost(mu: SignedMeasure, profile: Profile) -> Any:
    """Return the quadratic form, (n,), for ρ = profile(‖x − x′‖²) and points of few components.

    The arrays are transposed to put the cases innermost in memory, because a sum over a short
    innermost axis is slow.
    """
    xp, (_, count, dim) = backend(mu.points), mu.points.shape
    size = max(1, 4 * xp.room(mu.points) // (count * dim))
    points, masses = (xp.permute_dims(a, (2, 1, 0)) for a in (mu.points, mu.masses[..., None]))
    slices = xp.split_last_axis(points, size)

    def form(x: Any, masses: Any) -> Any:
        ring = Ring.of(x, 1)

        def term(k: Any, x: Any, masses: Any) -> Any:
            y, m, shares = ring.shifted(k, x, masses)
            rho = profile(xp.sum(xp.pow(y - x[:, None], 2), axis=0))
            return -xp.sum(rho * (m[0] * masses * shares[:, None, None]), axis=(0, 1))

        return xp.scan_sum(term, ring.steps, xp.compact(x), xp.compact(masses))

    each = xp.split_last_axis(masses, size) if len(mu.masses) > 1 else [masses] * len(slices)
    return xp.concat(list(map(form, slices, each)))

"""The quadratic form on tensors for ρ = |x − x′|, and other tensor code that works with ranks.

Define the signed ranks Rᵢ = Σⱼ mⱼ sign(xᵢ − xⱼ). Since |u| = u·sign(u), the quadratic form is
−Σ mᵢ Rᵢ xᵢ. The ranks are locally constant as a point moves, so the gradient is just the factor of
each xᵢ, and nothing else need be kept for the backward pass. Tied points share a rank.
"""

from functools import partial
from typing import Any

import numpy as np

from kernscore._array_api import backend
from kernscore._forms.measure import SignedMeasure
from kernscore._forms.protocols import WeightSpec

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_PANELS = 32  # The number of quadrature panels between two neighbouring breakpoints of a weight.


def level_integrals(weight: WeightSpec, levels: Any) -> list[Any]:
    """Return [∫ α w(α) dα, ∫ (1 − α) w(α) dα], integrated from 0 to each quantile level.

    `levels` and both results have shape (n, K), and w is a weight on the levels.
    """
    xp = backend(levels)
    marks = np.unique(np.clip([0, 1, *np.ravel(weight.breakpoints())], 0, 1))
    edges = np.unique(np.linspace(marks[:-1], marks[1:], _PANELS + 1))
    tables = (
        np.append(0, np.cumsum(each)) for each in _panel_integrals(weight, edges[:-1], edges[1:])
    )
    flat = xp.reshape(levels, (-1,))
    panel = xp.searchsorted(edges[1:-1], xp.stop_gradient(flat), side="right")
    rest = _panel_integrals(weight, xp.take(xp.constant(edges), panel, axis=0), flat)
    return [
        xp.reshape(xp.take(xp.constant(table), panel, axis=0) + part, levels.shape)
        for table, part in zip(tables, rest, strict=True)
    ]


def _panel_integrals(weight: WeightSpec, lower: Any, upper: Any) -> tuple[Any, Any]:
    """Return ∫ α w(α) dα and ∫ (1 − α) w(α) dα over each interval from `lower` to `upper`.

    All these arrays are one-dimensional. Each integral uses one 8-point Gauss–Legendre rule.
    """
    xp = backend(upper)
    half = (upper - lower)[:, None] / 2
    at = lower[:, None] + half * xp.constant(_NODES + 1)
    masses = half * xp.constant(_WEIGHTS) * weight(at[..., None])
    return xp.sum(masses * at, axis=1), xp.sum(masses * (1 - at), axis=1)


# With at most this many members, comparing every pair is quicker than sorting.
_MOST_COMPARED = 128


def sorted_form(mu: SignedMeasure) -> Any:
    """Return the quadratic form for ρ = |x − x′|, (n,), for scalars whose masses sum to zero."""
    xp, z = backend(mu.points), (mu.points - mu.anchored()[1])[..., 0]
    return -xp.sum(mu.masses * signed_ranks(z, mu.masses) * z, axis=1)


def absolute_score(members: Any, obs: Any, p: Any, factor: Any) -> Any:
    """Return the ensemble CRPS, E|X − y| − factor·½E|X − X′|, with shape (n,).

    `members` is (n, M) and `obs` is (n, 1). `p` holds the members' probabilities, or is None if
    they are equally likely.
    """
    xp, count = backend(members), members.shape[1]
    if p is not None or count > _MOST_COMPARED:
        z = members - obs
        ranks = signed_ranks(z, p) / (count if p is None else 1)
        slopes = (
            xp.sign(xp.stop_gradient(z))
            - (factor if isinstance(factor, float) else factor[:, None]) * ranks
        )
        score = xp.sum((slopes / count if p is None else slopes * p) * z, axis=1)
        # The second term turns an infinite score into NaN.
        return score + 0 * xp.stop_gradient(score)
    return xp.piecewise_linear(partial(_slopes_by_comparison, factor=factor), members, obs)


def _slopes_by_comparison(z: Any, factor: float) -> Any:
    """Return the derivative of the CRPS with respect to each member, (M, n), without sorting.

    `z` holds the members minus the observation, (M, n). The result is (sign(zᵢ) − factor·Rᵢ)/M,
    where Rᵢ is the mean over j of sign(zᵢ − zⱼ).
    """
    xp, count = backend(z), z.shape[0]
    slopes = xp.signs_between(z)
    slopes *= -factor / count
    slopes += xp.sign(z)
    slopes /= count
    return slopes


def signed_ranks(z: Any, masses: Any) -> Any:
    """Return, for each point of z (n, K), the mass below it in its row minus the mass above it.

    If `masses` is None, each point has mass 1. No gradient flows back to z.
    """
    xp, count = backend(z), z.shape[1]
    z = xp.stop_gradient(z)
    if masses is None:
        below, up_to = tie_ends(xp.sort(z, axis=1), z)
        return xp.as_float(below + up_to - count)
    order = xp.argsort(z, axis=1)
    below, up_to = tie_ends(xp.take_along_axis(z, order, 1), z)
    running = running_sums(xp.take_along_axis(xp.broadcast_to(masses, z.shape), order, 1))
    above = running[:, -1:] - xp.take_along_axis(running, up_to, 1)
    return xp.take_along_axis(running, below, 1) - above


def sort_sharing_tied_gradients(z: Any, p: Any) -> tuple[Any, Any]:
    """Sort each row of z (n, M), and return the sorted points and their probabilities.

    Tied points share the gradient of the positions that they occupy, in proportion to their
    probabilities, so the gradient does not depend on how the sort breaks ties.
    """
    xp = backend(z)
    order = xp.argsort(xp.stop_gradient(z), axis=1)
    z, p = (xp.take_along_axis(xp.broadcast_to(each, z.shape), order, 1) for each in (z, p))
    fixed = xp.stop_gradient(z)
    ends = tie_ends(fixed, fixed)

    def over_ties(values: Any) -> Any:
        """Return, at each position, the sum of `values` over the points tied with that one."""
        first, last = (xp.take_along_axis(running_sums(values), end, 1) for end in ends)
        return last - first

    mass = over_ties(xp.stop_gradient(p))
    return fixed + over_ties(p * (z - fixed)) / xp.where(mass > 0, mass, 1.0), p


def tie_ends(ordered: Any, z: Any) -> tuple[Any, Any]:
    """Return how many values in its row of `ordered` are < each value of z, and how many are ≤.

    The rows of `ordered` must be sorted. Both results have the shape of z, (n, K).
    """
    xp = backend(z)
    return xp.search_rows(ordered, z, "left"), xp.search_rows(ordered, z, "right")


def running_sums(values: Any) -> Any:
    """Return the cumulative sums along each row of (n, K), starting from 0, as (n, K + 1)."""
    return backend(values).cumulative_sum(values, axis=1, include_initial=True)

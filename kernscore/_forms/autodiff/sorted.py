"""The form for ρ = |x − x′|, from the signed ranks Rᵢ = Σⱼ mⱼ sign(xᵢ − xⱼ).

Since |u| = u·sign(u), the form is −Σ mᵢ Rᵢ xᵢ. The ranks are flat as a point moves, so the gradient
is just the factor of each xᵢ, which is all that is kept. Tied points share a rank.
"""

from functools import partial
from typing import Any

import numpy as np

from kernscore._array_api import backend
from kernscore._forms.measure import SignedMeasure
from kernscore._forms.protocols import WeightSpec

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_PANELS = 32  # between two landmarks


def level_integrals(weight: WeightSpec, levels: Any) -> list[Any]:
    """∫ α w(α) dα and ∫ (1 − α) w(α) dα, from 0 to each of some levels (n, K)."""
    xp = backend(levels)
    marks = np.unique(np.clip([0, 1, *np.ravel(weight.breakpoints())], 0, 1))
    edges = np.unique(np.linspace(marks[:-1], marks[1:], _PANELS + 1))
    tables = (np.append(0, np.cumsum(each)) for each in _between(weight, edges[:-1], edges[1:]))
    flat = xp.reshape(levels, (-1,))
    panel = xp.searchsorted(edges[1:-1], xp.stop_gradient(flat), side="right")
    rest = _between(weight, xp.take(xp.constant(edges), panel, axis=0), flat)
    return [
        xp.reshape(xp.take(xp.constant(table), panel, axis=0) + part, levels.shape)
        for table, part in zip(tables, rest, strict=True)
    ]


def _between(weight: WeightSpec, lower: Any, upper: Any) -> tuple[Any, Any]:
    xp = backend(upper)
    half = (upper - lower)[:, None] / 2
    at = lower[:, None] + half * xp.constant(_NODES + 1)
    masses = half * xp.constant(_WEIGHTS) * weight(at[..., None])
    return xp.sum(masses * at, axis=1), xp.sum(masses * (1 - at), axis=1)


# Up to so many members, comparing each pair is quicker than sorting.
_MOST_COMPARED = 128


def sorted_form(mu: SignedMeasure) -> Any:
    """Return the form, for scalars and a total mass of zero."""
    xp, z = backend(mu.points), (mu.points - mu.anchored()[1])[..., 0]
    return -xp.sum(mu.masses * signed_ranks(z, mu.masses) * z, axis=1)


def absolute_score(members: Any, obs: Any, p: Any, factor: Any) -> Any:
    """E|X − y| − factor·½E|X − X′|, for members (n, M) and obs (n, 1). None is an equal p."""
    xp, count = backend(members), members.shape[1]
    if p is not None or count > _MOST_COMPARED:
        z = members - obs
        ranks = signed_ranks(z, p) / (count if p is None else 1)
        slopes = (
            xp.sign(xp.stop_gradient(z))
            - (factor if isinstance(factor, float) else factor[:, None]) * ranks
        )
        score = xp.sum((slopes / count if p is None else slopes * p) * z, axis=1)
        return score + 0 * xp.stop_gradient(score)  # NaN for an infinite point
    return xp.piecewise_linear(partial(_compared, factor=factor), members, obs)


def _compared(z: Any, factor: float) -> Any:
    """The slopes, (sign(zᵢ) − factor·Rᵢ)/M, for members z about the observation, (M, n)."""
    xp, count = backend(z), z.shape[0]
    slopes = xp.signs_between(z)
    slopes *= -factor / count
    slopes += xp.sign(z)
    slopes /= count
    return slopes


def signed_ranks(z: Any, masses: Any) -> Any:
    """The mass below each point (n, K), less that above it. None is a mass of 1 on each."""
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


def sorted_fairly(z: Any, p: Any) -> tuple[Any, Any]:
    """Sort points (n, M) with their probabilities. Tied ones share each place's gradient."""
    xp = backend(z)
    order = xp.argsort(xp.stop_gradient(z), axis=1)
    z, p = (xp.take_along_axis(xp.broadcast_to(each, z.shape), order, 1) for each in (z, p))
    fixed = xp.stop_gradient(z)
    ends = tie_ends(fixed, fixed)

    def over_ties(values: Any) -> Any:
        first, last = (xp.take_along_axis(running_sums(values), end, 1) for end in ends)
        return last - first

    mass = over_ties(xp.stop_gradient(p))
    return fixed + over_ties(p * (z - fixed)) / xp.where(mass > 0, mass, 1.0), p


def tie_ends(ordered: Any, z: Any) -> tuple[Any, Any]:
    """How many of a row's sorted points lie below each of its points z, and how many up to it."""
    xp = backend(z)
    return xp.search_rows(ordered, z, "left"), xp.search_rows(ordered, z, "right")


def running_sums(values: Any) -> Any:
    """From (n, K), the sums of the first 0, 1, …, K."""
    return backend(values).cumulative_sum(values, axis=1, include_initial=True)

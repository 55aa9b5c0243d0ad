"""Antiderivatives of weights on scalars that have no formula of their own for one."""

from typing import Any, NamedTuple

import numpy as np

from kernscore._array_api import backend
from kernscore._expression.direct_call import varies_by_case
from kernscore._expression.node import memoised
from kernscore._expression.parameters import map_parameters
from kernscore._forms.quadrature import integrate_between
from kernscore._inputs.containers.arrays import float_if_one
from kernscore._typing import Array, Mask

# Cuts at every scale, so that the quadrature meets a feature of the weight far from any data.
_SCALES = 2.0 ** np.arange(-4, 1024)
# Finer cuts between those, for a weight that does not say where its features are.
_STEPS = 1 + np.arange(128) / 128


class Step(NamedTuple):
    """An interval that is in an indicator's region, at least in the cases marked `inside`."""

    lower: Array
    upper: Array
    inside: Mask


@memoised
def steps_of(weight: Any) -> list[Step]:
    """The intervals of an indicator, from the lowest."""
    edges = np.sort(np.broadcast_arrays(-np.inf, *weight._traits.breakpoints(), np.inf), axis=0)
    lower, upper = edges[:-1], edges[1:]
    inside = (lower < upper) & (weight._evaluate_points(_between(lower, upper)[..., None]) > 0)
    return [Step(*step) for step in zip(lower, upper, inside, strict=True) if step[2].any()]


def intervals_of(weight: Any) -> list[tuple[Any, Any]]:
    """Return the (lower, upper) ends of an indicator's intervals. An empty one has equal ends."""
    return [as_ends(low, np.where(inside, high, low)) for low, high, inside in steps_of(weight)]


def antiderivative(weight: Any, points: Array) -> Array:
    """Return an antiderivative of a weight at points (..., 1), in the same shape."""
    if weight._traits.antiderivative is not None:
        return weight._traits.antiderivative(points)
    if weight._is_stepwise:
        return integrate_steps(steps_of(weight), points[..., 0])[..., None]
    return integrate_numerically(weight, points[..., 0])[..., None]


def as_ends(*ends: Any) -> tuple[Any, ...]:
    """Points, with a plain float for any that all cases share."""
    return tuple(map(float_if_one, ends))


def integrate_steps(steps: list[Step], z: Array) -> Array:
    """∫w for an indicator of intervals, with v(z) = z on the lowest of them."""
    xp = backend(z)
    total, started = xp.propagate_nan(z[..., None], xp.zeros_like(z)), np.zeros((), bool)
    for lower, upper, inside in steps:
        start = np.where(inside & started, lower, 0)
        total = total + xp.where(inside, xp.clip(z, lower, upper) - xp.constant(start), 0.0)
        started = started | inside
    return total


def integrate_numerically(weight: Any, z: Array) -> Array:
    """∫w from 0 to z, by adaptive quadrature between neighbouring values of z."""
    if np.isinf(z).any():
        raise ValueError(f"{weight} is integrated numerically, which needs finite points.")
    if varies_by_case(weight):
        rows = z.reshape(-1, 1)

        def by_row(slot: Any) -> Array:
            tail = (1,) * slot.has_components
            return np.broadcast_to(slot.value, z.shape + tail).reshape(-1, 1, *tail)

        weight = map_parameters(weight, by_row)
    else:
        rows = z.reshape(1, -1)
    scales = _SCALES[: np.searchsorted(_SCALES, np.abs(rows).max(initial=0))]
    if len(rows) == 1 and not weight._traits.has_all_breakpoints:
        scales = np.outer(scales, _STEPS).ravel()
    cuts = np.concatenate([[0], scales, -scales])
    cuts = cuts[(cuts >= rows.min(initial=0)) & (cuts <= rows.max(initial=0))]
    marks = np.hstack(
        [np.broadcast_to(m, (len(rows), 1)) for m in weight._traits.breakpoints()]
        + [np.broadcast_to(cuts, (len(rows), len(cuts)))]
    )
    reach = (extreme(rows, axis=1, keepdims=True, initial=0) for extreme in (np.min, np.max))
    edges = np.hstack([rows, np.clip(np.nan_to_num(marks), *reach)])
    order = np.argsort(edges, axis=1)

    def integrand(at: Array) -> Array:
        try:
            # These points are ours, so the user's log(0) deserves no warning; a NaN still raises.
            with np.errstate(all="ignore"):
                return weight._evaluate_points(at[..., None])
        except ValueError as error:
            raise ValueError(
                f"{error} (Its antiderivative is integrated from 0, so it must be a weight all the "
                "way from 0 to the data.)"
            ) from error

    parts = integrate_between(integrand, np.take_along_axis(edges, order, 1), weight)
    running = np.zeros(edges.shape, np.longdouble)
    np.put_along_axis(running, order[:, 1:], np.cumsum(parts, axis=1, dtype=np.longdouble), 1)
    count = rows.shape[1]
    origin = running[:, edges.shape[1] - len(cuts), None]
    return (running[:, :count] - origin).astype(np.float64).reshape(z.shape)


def _between(lower: Array, upper: Array) -> Array:
    """A finite point inside each interval, whose ends may be infinite."""
    low, high = (np.where(np.isfinite(end), end, 0) for end in (lower, upper))
    step = 1 + np.abs(low + high)
    below = np.where(np.isfinite(upper), high - step, 0)
    above = np.where(np.isfinite(upper), low / 2 + high / 2, low + step)
    return np.where(np.isfinite(lower), above, below)

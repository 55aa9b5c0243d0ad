"""Antiderivatives of weights on scalars, which serve as chaining functions.

A weight's own formula for its antiderivative is used if there is one. Otherwise an indicator with
known breakpoints is integrated exactly, interval by interval, and any other weight by quadrature.
"""

from typing import Any, NamedTuple

import numpy as np

from kernscore._array_api import backend
from kernscore._expression.direct_call import varies_by_case
from kernscore._expression.node import memoised
from kernscore._expression.parameters import map_parameters
from kernscore._forms.quadrature import integrate_between
from kernscore._inputs.containers.arrays import float_if_one
from kernscore._typing import Array, Mask

# The range of integration is cut at these powers of 2 and their negatives, so that the quadrature
# does not miss a feature of the weight that is far from any data.
_SCALES = 2.0 ** np.arange(-4, 1024)
# These factors divide the gap between two powers of 2 into 128 parts, for a weight whose
# breakpoints are not known.
_STEPS = 1 + np.arange(128) / 128


class Step(NamedTuple):
    """An interval on which an indicator weight is 1, in the cases that the mask `inside` marks."""

    lower: Array
    upper: Array
    inside: Mask


@memoised
def steps_of(weight: Any) -> list[Step]:
    """Return the intervals on which an indicator weight on scalars is 1, from the lowest.

    Each `Step` lies between neighbouring breakpoints, and is in the region for at least one case.
    """
    edges = np.sort(np.broadcast_arrays(-np.inf, *weight._traits.breakpoints(), np.inf), axis=0)
    lower, upper = edges[:-1], edges[1:]
    inside = (lower < upper) & (weight._evaluate_points(_between(lower, upper)[..., None]) > 0)
    return [Step(*step) for step in zip(lower, upper, inside, strict=True) if step[2].any()]


def intervals_of(weight: Any) -> list[tuple[Any, Any]]:
    """Return the (lower, upper) ends of the intervals on which an indicator weight is 1.

    The ends are floats, or arrays if they vary by case. An empty interval has equal ends.
    """
    return [as_ends(low, np.where(inside, high, low)) for low, high, inside in steps_of(weight)]


def antiderivative(weight: Any, points: Array) -> Array:
    """Return an antiderivative of a weight at points (..., 1), in the same shape."""
    if weight._traits.antiderivative is not None:
        return weight._traits.antiderivative(points)
    if weight._is_stepwise:
        return integrate_steps(steps_of(weight), points[..., 0])[..., None]
    return integrate_numerically(weight, points[..., 0])[..., None]


def as_ends(*ends: Any) -> tuple[Any, ...]:
    """Return the ends of an interval as a tuple, with a plain float for any that is one number."""
    return tuple(map(float_if_one, ends))


def integrate_steps(steps: list[Step], z: Array) -> Array:
    """Return an antiderivative v(z) of the indicator of the intervals `steps`, in the shape of z.

    The constant of integration is chosen so that v(z) = z on the lowest interval.
    """
    xp = backend(z)
    total, started = xp.propagate_nan(z[..., None], xp.zeros_like(z)), np.zeros((), bool)
    for lower, upper, inside in steps:
        start = np.where(inside & started, lower, 0)
        total = total + xp.where(inside, xp.clip(z, lower, upper) - xp.constant(start), 0.0)
        started = started | inside
    return total


def integrate_numerically(weight: Any, z: Array) -> Array:
    """Return the integral of a weight from 0 to each of the scalars z, in the shape of z.

    Adaptive quadrature is applied between neighbouring values of z, and the pieces are summed.
    Raise ValueError if any z is infinite.
    """
    if np.isinf(z).any():
        raise ValueError(f"{weight} is integrated numerically, which needs finite points.")
    if varies_by_case(weight):
        rows = z.reshape(-1, 1)

        def by_row(slot: Any) -> Array:
            """Return an array parameter reshaped to have one row for each element of z."""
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
    knots = np.hstack(
        [np.broadcast_to(m, (len(rows), 1)) for m in weight._traits.breakpoints()]
        + [np.broadcast_to(cuts, (len(rows), len(cuts)))]
    )
    span = (extreme(rows, axis=1, keepdims=True, initial=0) for extreme in (np.min, np.max))
    edges = np.hstack([rows, np.clip(np.nan_to_num(knots), *span)])
    order = np.argsort(edges, axis=1)

    def integrand(at: Array) -> Array:
        try:
            # The user did not choose these points, so a log(0) in their function should not warn. A
            # weight of NaN still raises an error.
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
    """Return a finite point inside each interval (lower, upper), whose ends may be infinite."""
    low, high = (np.where(np.isfinite(end), end, 0) for end in (lower, upper))
    step = 1 + np.abs(low + high)
    below = np.where(np.isfinite(upper), high - step, 0)
    above = np.where(np.isfinite(upper), low / 2 + high / 2, low + step)
    return np.where(np.isfinite(lower), above, below)

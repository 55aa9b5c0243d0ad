"""The CRPS, ∫(F(z) − 1{y ≤ z})² dz, of a censored or truncated distribution in closed form.

The score is assembled from the tail integrals of the underlying family. Arrays have shape (n, 1),
with a row for each case. An "error size" is as defined in `family`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

from kernscore._distributions.closed_form.family import (
    Integrals,
    MeanAndSpread,
    Tail,
    ValueWithError,
    in_units,
    other_square,
    other_tail,
    outwards,
    times,
)
from kernscore._distributions.closed_form.pieces import Pieces, same

# A finite stand-in for log 0. Unlike −∞, it can be subtracted from itself without giving NaN.
_LOG_ZERO = -1e30
_ZERO = ValueWithError(0.0, 0.0)


def crps(forecast: Pieces, y: Any) -> ValueWithError | None:
    """Return the CRPS at observations y, (n, 1), with its error size.

    Return None if there is no closed form: the forecast is censored or truncated but its family has
    no tail integrals, or the forecast has no pieces.
    """
    family, pieces = forecast.family, forecast.pieces
    if forecast.is_whole:
        value, size = family.crps((y - forecast.loc) / forecast.scale)
        scaled = forecast.scale * value
        return ValueWithError(scaled, scaled if size is value else forecast.scale * size)
    if not (family.has_tails and pieces):
        return None
    tails = _Tails(forecast, y, family.moments())
    if forecast.is_only_clipped:
        return _censored(tails, pieces[0].lower, pieces[0].upper)
    return _truncated(tails)


def log_mass(forecast: Pieces, y: Any) -> Any:
    """Return the log of the probability (n, 1) that the untruncated family gives to the pieces.

    The result is −∞ where the pieces have no mass. `y` only supplies the shape and the dtype.
    """
    xp, tails = forecast.xp, _Tails(forecast, y, forecast.family.moments())
    if not (ends := [(tails.point(p.start), tails.point(p.stop)) for p in forecast.pieces]):
        # Going through `loc` keeps the result in the autodiff graph.
        return xp.where(True, -math.inf, forecast.loc)
    _, total, ulps = _shares(tails, ends)
    return xp.where(xp.isnan(ulps), -math.inf, total.log_unit - xp.log(total.norm))


def footprint(forecast: Pieces) -> int:
    """Return roughly how many floats per case `crps` holds in memory at once for this forecast."""
    if forecast.is_only_clipped:
        return 8 if forecast.is_whole else 20
    return 40 + 20 * len(forecast.pieces)


class _TailAtPoint(NamedTuple):
    """A point `at`, in the units of the data, and the family's smaller tail there."""

    at: Any
    tail: Tail
    beyond: Any  # The signed distance from the mean into that tail, in units of the scale.


class _Tails(NamedTuple):
    """Evaluates the tail integrals of a forecast's family at points in the units of the data.

    `y` holds the observations, (n, 1), and `moments` holds the family's mean and spread.
    """

    forecast: Pieces
    y: Any
    moments: MeanAndSpread

    def point(self, at: Any) -> _TailAtPoint:
        """Return the family's smaller tail at a float or at points (n, 1), in the data's units.

        A point may be infinite. The tail beyond it then has no mass.
        """
        forecast, y, xp = self.forecast, self.y, self.forecast.xp
        if isinstance(at, float) and math.isinf(at):
            at, nothing = xp.full_like(y, at), xp.full_like(y, _LOG_ZERO)
            return _TailAtPoint(at, Tail(at > 0, Integrals(_ZERO, _ZERO, _ZERO), nothing), 0.0)
        finite = None if isinstance(at, float) else xp.isfinite(at)
        z = ((at if finite is None else xp.where(finite, at, 0.0)) - forecast.loc) / forecast.scale
        z = z if getattr(z, "shape", ()) == y.shape else z + xp.zeros_like(y)
        right, integrals, log_unit = forecast.family.tail(z)
        log_unit = xp.full_like(z, log_unit) if isinstance(log_unit, float) else log_unit
        if finite is not None:
            right, log_unit = xp.where(finite, right, at > 0), xp.where(finite, log_unit, _LOG_ZERO)
        beyond = outwards(forecast.xp, right, z - self.moments.mean)
        return _TailAtPoint(at, Tail(right, integrals, log_unit), beyond)

    def side(self, point: _TailAtPoint, right: Any, log_unit: Any) -> Integrals:
        """Return T, ∫T and ∫T² at a point, for T = 1 − F where `right` is true and F elsewhere.

        T is divided by exp(log_unit), so that it does not underflow far out in a tail.
        """
        xp, tail = self.forecast.xp, point.tail

        def factor(log: Any) -> Any:
            """Return exp(log − log_unit), capped so that unused entries stay finite.

            The entries that are used never exceed 1, so the cap does not affect them.
            """
            return xp.exp(xp.clip(log - log_unit, None, 1.0))

        near = in_units(tail.integrals, factor(tail.log_unit))
        if right is tail.right:
            return near
        plain = in_units(tail.integrals, xp.exp(tail.log_unit))
        far = in_units(other_tail(plain, point.beyond, self.moments), factor(0.0))
        return Integrals(*map(partial(self.chosen, tail.right == right), near, far))

    def chosen(self, mask: Any, a: ValueWithError, b: ValueWithError) -> ValueWithError:
        """Return `a` where the mask is true and `b` elsewhere, for both value and error size."""
        where = self.forecast.xp.where
        return ValueWithError(where(mask, a.value, b.value), where(mask, a.size, b.size))

    def length(self, start: Any, stop: Any) -> Any:
        """Return stop − start as an array (n, 1), with 0 in place of an infinite length.

        The integrand is 0 along any infinite interval, and this avoids computing 0 × ∞.
        """
        xp = self.forecast.xp
        length = stop - start + xp.zeros_like(self.y)
        return xp.where(xp.isfinite(length), length, 0.0)


def _censored(tails: _Tails, lower: Any, upper: Any) -> ValueWithError:
    """Return the CRPS (n, 1), with its error size, of the family censored to [lower, upper].

    For y between the bounds, this is the uncensored CRPS minus ∫F² below `lower` and ∫(1 − F)²
    above `upper`. Any other y scores as the nearer bound does, plus its distance from that bound.
    """
    forecast, y, family = tails.forecast, tails.y, tails.forecast.family

    def whole(y: Any, loc: Any, scale: Any, *shapes: Any) -> ValueWithError:
        return replace(family, shapes=shapes).crps((y - loc) / scale)

    def squares(bound: Any) -> tuple[ValueWithError, ValueWithError]:
        """Return ∫F² below a bound and ∫(1 − F)² above it, in units of the scale."""
        _, (right, (_, first, second), log_unit), beyond = tails.point(bound)
        unit = forecast.xp.exp(log_unit)
        near = times(second, unit * unit)
        far = other_square(times(first, unit), near, beyond, tails.moments)
        return tails.chosen(right, far, near), tails.chosen(right, near, far)

    inside, given = (y > lower) & (y < upper), (y, forecast.loc, forecast.scale, *family.shapes)
    score = ValueWithError(*family.xp.only_where(inside, whole, *given))
    # Where y is on or beyond a bound, use one tail's integrals alone. Subtracting from the
    # uncensored CRPS would lose the digits of a very small score.
    if same(upper, math.inf):
        left, right = squares(lower)
        score = tails.chosen(inside, _minus(score, left), right)
    elif same(lower, -math.inf):
        left, right = squares(upper)
        score = tails.chosen(inside, _minus(score, right), left)
    else:
        low, high = squares(lower), squares(upper)
        edge = tails.chosen(y <= lower, _minus(low[1], high[1]), _minus(high[0], low[0]))
        score = tails.chosen(inside, _minus(_minus(score, low[0]), high[1]), edge)
        score = tails.chosen(lower + forecast.xp.zeros_like(y) < upper, score, _ZERO)
    value, size = times(score, forecast.scale)
    return ValueWithError(value + abs(y - forecast.clip(y, lower, upper)), size)


def _truncated(tails: _Tails) -> ValueWithError:
    """Return the CRPS (n, 1), with its error size, of a forecast made of several or cut pieces.

    The score sums ∫F² before y and ∫(1 − F)² after y, within each piece and across each gap between
    pieces. It is NaN where the pieces have too little mass to normalise.
    """
    forecast, y, xp = tails.forecast, tails.y, tails.forecast.xp
    ends = [(tails.point(piece.start), tails.point(piece.stop)) for piece in forecast.pieces]
    shares, total, ulps = _shares(tails, ends)
    terms = []
    for k, (piece, (start, stop)) in enumerate(zip(forecast.pieces, ends, strict=True)):
        if piece.lower is not piece.upper:
            lower = start if piece.lower is piece.start else tails.point(piece.lower)
            upper = stop if piece.upper is piece.stop else tails.point(piece.upper)
            at = tails.point(forecast.clip(y, piece.lower, piece.upper))
            terms.append(_area(tails, _sum(shares[:k]), (start, lower, at), 1, total))
            terms.append(_area(tails, _sum(shares[k + 1 :]), (stop, upper, at), -1, total))
    for k, (before, after) in enumerate(pairwise(forecast.pieces), start=1):
        at = forecast.clip(y, before.upper, after.lower)
        for some, span in ((shares[:k], (before.upper, at)), (shares[k:], (at, after.lower))):
            (gap, size), length = _sum(some), tails.length(*span)
            terms.append(ValueWithError(gap * gap * length, 2 * gap * size * length))
    value, size = _sum(terms)
    outside = abs(y - forecast.clip(y, forecast.pieces[0].lower, forecast.pieces[-1].upper))
    return ValueWithError(xp.where(xp.isnan(ulps), ulps, outside + value), size + 2 * value * ulps)


class _TotalMass(NamedTuple):
    """The family's total probability in all the pieces, stored as exp(log_unit) / norm."""

    log_unit: Any
    norm: Any


def _shares(
    tails: _Tails, ends: list[tuple[_TailAtPoint, _TailAtPoint]]
) -> tuple[list[ValueWithError], _TotalMass, Any]:
    """Return each piece's share of the total mass, that total, and the total's relative error.

    `ends` holds the tails at the start and stop of each piece. All arrays are (n, 1). The error is
    in units of 2⁻⁵², and is NaN where the total is zero or too small to divide by.
    """
    forecast, xp = tails.forecast, tails.forecast.xp
    filled = [start.at + xp.zeros_like(tails.y) < stop.at for start, stop in ends]
    # Work in the unit of the heaviest piece, so that masses do not underflow far out in a tail.
    log_unit = xp.full_like(tails.y, _LOG_ZERO)
    for (start, stop), some in zip(ends, filled, strict=True):
        own = xp.where(stop.tail.right, xp.zeros_like(tails.y), stop.tail.log_unit)
        own = xp.where(start.tail.right, start.tail.log_unit, own)
        log_unit = xp.where(some & (own > log_unit), own, log_unit)
    masses = []
    for (start, stop), some in zip(ends, filled, strict=True):
        right = start.tail.right
        fall, size = _minus(*(tails.side(end, right, log_unit).chance for end in (start, stop)))
        masses.append(
            tails.chosen(some, ValueWithError(outwards(forecast.xp, right, fall), size), _ZERO)
        )
    mass, size = _sum(masses)
    # The score squares the mass, so reject any mass whose square could underflow.
    enough = mass > float(xp.finfo(tails.y.dtype).tiny) ** 0.45
    norm = 1 / xp.where(enough, mass, 1.0)
    shares = [ValueWithError(norm * each.value, norm * each.size) for each in masses]
    return shares, _TotalMass(log_unit, norm), xp.where(enough, size * norm, math.nan)


def _area(
    tails: _Tails,
    rest: ValueWithError,
    points: tuple[_TailAtPoint, _TailAtPoint, _TailAtPoint],
    way: int,
    total: _TotalMass,
) -> ValueWithError:
    """Return one piece's part of ∫F² before y (`way` = 1) or of ∫(1 − F)² after y (`way` = −1).

    `points` holds the piece's outer end, its clipping bound on that side, and y clipped to the
    piece. The integral, (n, 1), runs between the last two. `rest` is the share of the mass in the
    pieces beyond the outer end, and `total` normalises the mass. With T the smaller tail at that
    end, the integrand is (c ± T)² for a constant c, which gives c²·length ± 2c∫T + ∫T².
    """
    forecast, (end, bound, at) = tails.forecast, points
    right, zeros = end.tail.right, forecast.xp.zeros_like(tails.y)

    def normalised(point: _TailAtPoint) -> Integrals:
        return in_units(tails.side(point, right, total.log_unit), total.norm)

    anchor, far = normalised(end), normalised(at)
    near = anchor if bound is end else normalised(bound)
    sign = outwards(forecast.xp, right, zeros - way)
    c, c_size = rest.value - sign * anchor.chance.value, rest.size + anchor.chance.size
    first, second = _minus(far.first, near.first), _minus(far.second, near.second)
    length = tails.length(way * bound.at, way * at.at)
    value = c * c * length + forecast.scale * (2 * c * first.value + sign * second.value)
    size = abs(c) * first.size + c_size * abs(first.value) + second.size
    size = 2 * (abs(c) * c_size * length + forecast.scale * size)
    return tails.chosen(way * bound.at + zeros < way * at.at, ValueWithError(value, size), _ZERO)


def _minus(a: ValueWithError, b: ValueWithError) -> ValueWithError:
    """Return the difference a − b, whose error size is the sum of the two sizes."""
    return ValueWithError(a.value - b.value, a.size + b.size)


def _sum(terms: Sequence[ValueWithError]) -> ValueWithError:
    """Return the sum of the values, whose error size is the sum of their sizes."""
    return ValueWithError(sum(term.value for term in terms), sum(term.size for term in terms))

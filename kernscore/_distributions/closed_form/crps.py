"""The CRPS of some pieces, ∫(F − 1{y ≤ z})² dz, from the integrals of their family's tails."""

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

_NOTHING = -1e30  # the logarithm of no mass, which unlike −∞ may be subtracted from itself
_ZERO = ValueWithError(0.0, 0.0)


def crps(forecast: Pieces, y: Any) -> ValueWithError | None:
    """The score at observations (n, 1), if the family has the formulas for it."""
    family, pieces = forecast.family, forecast.pieces
    if forecast.is_whole:
        value, size = family.crps((y - forecast.loc) / forecast.scale)
        scaled = forecast.scale * value
        return ValueWithError(scaled, scaled if size is value else forecast.scale * size)
    if not (family.has_tails and pieces):
        return None
    line = _Line(forecast, y, family.moments())
    if forecast.is_only_clipped:
        return _censored(line, pieces[0].lower, pieces[0].upper)
    return _truncated(line)


def log_mass(forecast: Pieces, y: Any) -> Any:
    """The logarithm of the family's mass in the pieces, shaped as the observations are."""
    xp, line = forecast.xp, _Line(forecast, y, forecast.family.moments())
    if not (ends := [(line.point(p.start), line.point(p.stop)) for p in forecast.pieces]):
        return xp.where(True, -math.inf, forecast.loc)  # which leaves a gradient its way back
    _, total, blur = _shares(line, ends)
    return xp.where(xp.isnan(blur), -math.inf, total.log_unit - xp.log(total.norm))


def footprint(forecast: Pieces) -> int:
    """About how many values the score holds at once, for each case."""
    if forecast.is_only_clipped:
        return 8 if forecast.is_whole else 20
    return 40 + 20 * len(forecast.pieces)


class _TailAtPoint(NamedTuple):
    """The family's tail at a point."""

    at: Any
    tail: Tail
    beyond: Any  # its distance out from the mean, in units of the scale


class _Line(NamedTuple):
    """A forecast's family along the line of outcomes."""

    forecast: Pieces
    y: Any
    moments: MeanAndSpread

    def point(self, at: Any) -> _TailAtPoint:
        """At a float or at points (n, 1), which may be infinite."""
        forecast, y, xp = self.forecast, self.y, self.forecast.xp
        if isinstance(at, float) and math.isinf(at):
            at, nothing = xp.full_like(y, at), xp.full_like(y, _NOTHING)
            return _TailAtPoint(at, Tail(at > 0, Integrals(_ZERO, _ZERO, _ZERO), nothing), 0.0)
        finite = None if isinstance(at, float) else xp.isfinite(at)
        z = ((at if finite is None else xp.where(finite, at, 0.0)) - forecast.loc) / forecast.scale
        z = z if getattr(z, "shape", ()) == y.shape else z + xp.zeros_like(y)
        right, integrals, log_unit = forecast.family.tail(z)
        log_unit = xp.full_like(z, log_unit) if isinstance(log_unit, float) else log_unit
        if finite is not None:
            right, log_unit = xp.where(finite, right, at > 0), xp.where(finite, log_unit, _NOTHING)
        beyond = outwards(forecast.xp, right, z - self.moments.mean)
        return _TailAtPoint(at, Tail(right, integrals, log_unit), beyond)

    def side(self, point: _TailAtPoint, right: Any, log_unit: Any) -> Integrals:
        """The integrals of 1 − F where `right`, and of F elsewhere, in some unit."""
        xp, tail = self.forecast.xp, point.tail

        def factor(log: Any) -> Any:
            """None that counts is above 1. The limit keeps the others finite."""
            return xp.exp(xp.clip(log - log_unit, None, 1.0))

        near = in_units(tail.integrals, factor(tail.log_unit))
        if right is tail.right:
            return near
        plain = in_units(tail.integrals, xp.exp(tail.log_unit))
        far = in_units(other_tail(plain, point.beyond, self.moments), factor(0.0))
        return Integrals(*map(partial(self.chosen, tail.right == right), near, far))

    def chosen(self, mask: Any, a: ValueWithError, b: ValueWithError) -> ValueWithError:
        """The first under a mask, and the second elsewhere."""
        where = self.forecast.xp.where
        return ValueWithError(where(mask, a.value, b.value), where(mask, a.size, b.size))

    def length(self, start: Any, stop: Any) -> Any:
        """An infinite one is taken as 0: no mass is left to count along it."""
        xp = self.forecast.xp
        length = stop - start + xp.zeros_like(self.y)
        return xp.where(xp.isfinite(length), length, 0.0)


def _censored(line: _Line, lower: Any, upper: Any) -> ValueWithError:
    """The family's own CRPS, less ∫F² up to the lower bound and ∫(1 − F)² beyond the upper."""
    forecast, y, family = line.forecast, line.y, line.forecast.family

    def whole(y: Any, loc: Any, scale: Any, *shapes: Any) -> ValueWithError:
        return replace(family, shapes=shapes).crps((y - loc) / scale)

    def squares(bound: Any) -> tuple[ValueWithError, ValueWithError]:
        """∫F² up to a bound, and ∫(1 − F)² beyond it."""
        _, (right, (_, first, second), log_unit), beyond = line.point(bound)
        unit = forecast.xp.exp(log_unit)
        near = times(second, unit * unit)
        far = other_square(times(first, unit), near, beyond, line.moments)
        return line.chosen(right, far, near), line.chosen(right, near, far)

    inside, given = (y > lower) & (y < upper), (y, forecast.loc, forecast.scale, *family.shapes)
    score = ValueWithError(*family.xp.only_where(inside, whole, *given))
    # With y on a bound, one tail's integrals alone keep the digits of a faint score.
    if same(upper, math.inf):
        left, right = squares(lower)
        score = line.chosen(inside, _less(score, left), right)
    elif same(lower, -math.inf):
        left, right = squares(upper)
        score = line.chosen(inside, _less(score, right), left)
    else:
        low, high = squares(lower), squares(upper)
        edge = line.chosen(y <= lower, _less(low[1], high[1]), _less(high[0], low[0]))
        score = line.chosen(inside, _less(_less(score, low[0]), high[1]), edge)
        score = line.chosen(lower + forecast.xp.zeros_like(y) < upper, score, _ZERO)
    value, size = times(score, forecast.scale)
    return ValueWithError(value + abs(y - forecast.clip(y, lower, upper)), size)


def _truncated(line: _Line) -> ValueWithError:
    """The sum of the areas along each piece, before y and after it, and across each gap."""
    forecast, y, xp = line.forecast, line.y, line.forecast.xp
    ends = [(line.point(piece.start), line.point(piece.stop)) for piece in forecast.pieces]
    shares, total, blur = _shares(line, ends)
    terms = []
    for k, (piece, (start, stop)) in enumerate(zip(forecast.pieces, ends, strict=True)):
        if piece.lower is not piece.upper:
            lower = start if piece.lower is piece.start else line.point(piece.lower)
            upper = stop if piece.upper is piece.stop else line.point(piece.upper)
            at = line.point(forecast.clip(y, piece.lower, piece.upper))
            terms.append(_area(line, _sum(shares[:k]), (start, lower, at), 1, total))
            terms.append(_area(line, _sum(shares[k + 1 :]), (stop, upper, at), -1, total))
    for k, (before, after) in enumerate(pairwise(forecast.pieces), start=1):
        at = forecast.clip(y, before.upper, after.lower)
        for some, span in ((shares[:k], (before.upper, at)), (shares[k:], (at, after.lower))):
            (gap, size), length = _sum(some), line.length(*span)
            terms.append(ValueWithError(gap * gap * length, 2 * gap * size * length))
    value, size = _sum(terms)
    outside = abs(y - forecast.clip(y, forecast.pieces[0].lower, forecast.pieces[-1].upper))
    return ValueWithError(xp.where(xp.isnan(blur), blur, outside + value), size + 2 * value * blur)


class _TotalMass(NamedTuple):
    """The mass of all the pieces, as 1/norm in some unit."""

    log_unit: Any
    norm: Any


def _shares(
    line: _Line, ends: list[tuple[_TailAtPoint, _TailAtPoint]]
) -> tuple[list[ValueWithError], _TotalMass, Any]:
    """Each piece's share of their mass, that mass, and the roundings in it."""
    forecast, xp = line.forecast, line.forecast.xp
    filled = [start.at + xp.zeros_like(line.y) < stop.at for start, stop in ends]
    # The unit is that of the heaviest piece, so that no mass underflows in a far tail.
    log_unit = xp.full_like(line.y, _NOTHING)
    for (start, stop), some in zip(ends, filled, strict=True):
        own = xp.where(stop.tail.right, xp.zeros_like(line.y), stop.tail.log_unit)
        own = xp.where(start.tail.right, start.tail.log_unit, own)
        log_unit = xp.where(some & (own > log_unit), own, log_unit)
    masses = []
    for (start, stop), some in zip(ends, filled, strict=True):
        right = start.tail.right
        fall, size = _less(*(line.side(end, right, log_unit).chance for end in (start, stop)))
        masses.append(
            line.chosen(some, ValueWithError(outwards(forecast.xp, right, fall), size), _ZERO)
        )
    mass, size = _sum(masses)
    # The square of a fainter mass would underflow.
    enough = mass > float(xp.finfo(line.y.dtype).tiny) ** 0.45
    norm = 1 / xp.where(enough, mass, 1.0)
    shares = [ValueWithError(norm * each.value, norm * each.size) for each in masses]
    return shares, _TotalMass(log_unit, norm), xp.where(enough, size * norm, math.nan)


def _area(
    line: _Line,
    rest: ValueWithError,
    points: tuple[_TailAtPoint, _TailAtPoint, _TailAtPoint],
    way: int,
    total: _TotalMass,
) -> ValueWithError:
    """∫H² from a piece's bound to y, going one way. H is `rest`, plus the mass since its end.

    In terms of the lighter tail T at that end, H is c ± T, which gives c²·length ± 2c∫T + ∫T².
    """
    forecast, (end, bound, at) = line.forecast, points
    right, zeros = end.tail.right, forecast.xp.zeros_like(line.y)

    def seen(point: _TailAtPoint) -> Integrals:
        return in_units(line.side(point, right, total.log_unit), total.norm)

    anchor, far = seen(end), seen(at)
    near = anchor if bound is end else seen(bound)
    sign = outwards(forecast.xp, right, zeros - way)
    c, c_size = rest.value - sign * anchor.chance.value, rest.size + anchor.chance.size
    first, second = _less(far.first, near.first), _less(far.second, near.second)
    length = line.length(way * bound.at, way * at.at)
    value = c * c * length + forecast.scale * (2 * c * first.value + sign * second.value)
    size = abs(c) * first.size + c_size * abs(first.value) + second.size
    size = 2 * (abs(c) * c_size * length + forecast.scale * size)
    return line.chosen(way * bound.at + zeros < way * at.at, ValueWithError(value, size), _ZERO)


def _less(a: ValueWithError, b: ValueWithError) -> ValueWithError:
    return ValueWithError(a.value - b.value, a.size + b.size)


def _sum(terms: Sequence[ValueWithError]) -> ValueWithError:
    return ValueWithError(sum(term.value for term in terms), sum(term.size for term in terms))

"""Represent a censored or truncated distribution as pieces of a standard family.

Points are in the units of the data. Each is a plain float, or an array with a row for each case.
Floats can be compared without reading any array, so the work for an infinite bound is skipped.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeAlias

from kernscore._distributions.closed_form.family import Standard

#: Open intervals (lower, upper), in increasing order. An empty interval has equal ends.
Intervals: TypeAlias = Sequence[tuple[Any, Any]]


class ClippedPiece(NamedTuple):
    """The family's mass between `start` and `stop`, with its values clipped to [lower, upper].

    If `lower` and `upper` are the same object, all of that mass forms one atom there.
    """

    start: Any
    stop: Any
    lower: Any
    upper: Any


@dataclass(frozen=True, eq=False)
class Pieces:
    """A distribution made of pieces of a location-scale family, normalised to total mass 1.

    The pieces are in increasing order. The default is one piece that holds the whole family.
    """

    family: Standard
    loc: Any
    scale: Any
    pieces: tuple[ClippedPiece, ...] = (ClippedPiece(-math.inf, math.inf, -math.inf, math.inf),)

    @property
    def xp(self) -> Any:
        """The array namespace that the family computes with."""
        return self.family.xp

    @property
    def is_whole(self) -> bool:
        """Whether the distribution is known to be neither censored nor truncated."""
        return [(is_line(*p[:2]), is_line(*p[2:])) for p in self.pieces] == [(True, True)]

    @property
    def is_only_clipped(self) -> bool:
        """Whether one piece holds all the family's mass: it may be censored, but not truncated."""
        return len(self.pieces) == 1 and is_line(*self.pieces[0][:2])

    def clipped(self, lower: Any, upper: Any) -> Self:
        """Return the distribution censored to [lower, upper]: mass outside moves to the bounds."""

        def clip_piece(piece: ClippedPiece) -> ClippedPiece:
            low = self.clip(piece.lower, lower, upper)
            high = low if piece.upper is piece.lower else self.clip(piece.upper, lower, upper)
            return ClippedPiece(piece.start, piece.stop, low, high)

        return replace(self, pieces=tuple(map(clip_piece, self.pieces)))

    def restricted(self, intervals: Intervals, holds: Callable[[Any], Any]) -> Self:
        """Return the distribution truncated to the intervals.

        An atom, such as one made by censoring, is kept where ``holds(position)`` is true, whatever
        the intervals. That lets the caller decide whether the ends of the intervals are included.
        """

        def atom(start: Any, stop: Any, at: Any) -> list[ClippedPiece]:
            """Return a list of at most one piece, which puts the mass in (start, stop) at `at`."""
            if same(start, stop):
                return []
            return [ClippedPiece(start, self.xp.where(holds(at), stop, start), at, at)]

        kept = []
        for start, stop, lower, upper in self.pieces:
            if lower is upper:
                kept += atom(start, stop, lower)
                continue
            kept += atom(start, self.clip(lower, start, stop), lower)
            for ends in intervals:
                low, high = (self.clip(end, lower, upper) for end in ends)
                kept += [] if same(low, high) else [ClippedPiece(low, high, low, high)]
            kept += atom(self.clip(upper, start, stop), stop, upper)
        return replace(self, pieces=tuple(kept))

    def joined(self, others: Sequence[ClippedPiece], centre: Any) -> Self:
        """Return the distribution with the mass of the `others` added as an atom at `centre`."""
        below = self.restricted([(-math.inf, centre)], lambda at: at <= centre)
        above = self.restricted([(centre, math.inf)], lambda at: at > centre)
        pieces = (
            *below.clipped(-math.inf, centre).pieces,
            *(ClippedPiece(piece.start, piece.stop, centre, centre) for piece in others),
            *above.clipped(centre, math.inf).pieces,
        )
        return replace(self, pieces=pieces)

    def clip(self, x: Any, lower: Any, upper: Any) -> Any:
        """Return x clipped to [lower, upper], where each argument is a float or an array.

        If the result is known without reading an array, return that argument itself and not a copy.
        Callers rely on this, because they compare points by identity.
        """
        if x is lower or x is upper or is_line(lower, upper):
            return x
        if not isinstance(x, float):
            return self.xp.clip(x, lower, upper)
        if x == -math.inf or (isinstance(lower, float) and x <= lower):
            return lower
        if x == math.inf or (isinstance(upper, float) and x >= upper):
            return upper
        if isinstance(lower, float) and isinstance(upper, float):
            return x
        like = upper if isinstance(lower, float) else lower
        return self.xp.clip(self.xp.full_like(like, x), lower, upper)


def same(a: Any, b: Any) -> bool:
    """Return whether a and b are one object or equal floats. Arrays' values are never compared."""
    return a is b or (isinstance(a, float) and isinstance(b, float) and a == b)


def is_line(lower: Any, upper: Any) -> bool:
    """Return whether the bounds are the plain floats −∞ and ∞, and so span the whole real line."""
    return same(lower, -math.inf) and same(upper, math.inf)

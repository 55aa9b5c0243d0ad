"""A family, cut into pieces by intervals.

Points are in the unit of the data. One that is a plain float is known before any array is seen, so
work that an infinite bound makes idle is skipped.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeAlias

from kernscore._distributions.closed_form.family import Standard

#: Open intervals, from the lowest. An empty one has equal ends.
Intervals: TypeAlias = Sequence[tuple[Any, Any]]


class ClippedPiece(NamedTuple):
    """The family's mass between `start` and `stop`, clipped to [lower, upper]."""

    start: Any
    stop: Any
    lower: Any
    upper: Any


@dataclass(frozen=True, eq=False)
class Pieces:
    """The distribution that some pieces make, once their mass is normalised. They lie in order."""

    family: Standard
    loc: Any
    scale: Any
    pieces: tuple[ClippedPiece, ...] = (ClippedPiece(-math.inf, math.inf, -math.inf, math.inf),)

    @property
    def xp(self) -> Any:
        """The array library."""
        return self.family.xp

    @property
    def is_whole(self) -> bool:
        """Whether it is the family as it stands."""
        return [(is_line(*p[:2]), is_line(*p[2:])) for p in self.pieces] == [(True, True)]

    @property
    def is_only_clipped(self) -> bool:
        """Whether it has all of the family's mass, in one piece."""
        return len(self.pieces) == 1 and is_line(*self.pieces[0][:2])

    def clipped(self, lower: Any, upper: Any) -> Self:
        """With the mass outside two bounds moved onto them."""

        def clip_piece(piece: ClippedPiece) -> ClippedPiece:
            low = self.clip(piece.lower, lower, upper)
            high = low if piece.upper is piece.lower else self.clip(piece.upper, lower, upper)
            return ClippedPiece(piece.start, piece.stop, low, high)

        return replace(self, pieces=tuple(map(clip_piece, self.pieces)))

    def restricted(self, intervals: Intervals, holds: Callable[[Any], Any]) -> Self:
        """With only its mass in some intervals, and its atoms where `holds` is true."""

        def atom(start: Any, stop: Any, at: Any) -> list[ClippedPiece]:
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
        """With the mass of some other pieces put at a point."""
        below = self.restricted([(-math.inf, centre)], lambda at: at <= centre)
        above = self.restricted([(centre, math.inf)], lambda at: at > centre)
        pieces = (
            *below.clipped(-math.inf, centre).pieces,
            *(ClippedPiece(piece.start, piece.stop, centre, centre) for piece in others),
            *above.clipped(centre, math.inf).pieces,
        )
        return replace(self, pieces=pieces)

    def clip(self, x: Any, lower: Any, upper: Any) -> Any:
        """x, within two bounds; and the very same object, if the floats among them show which."""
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
    """Whether two points are known to be one, without a look at any array."""
    return a is b or (isinstance(a, float) and isinstance(b, float) and a == b)


def is_line(lower: Any, upper: Any) -> bool:
    """Whether two ends are known to be those of the whole line."""
    return same(lower, -math.inf) and same(upper, math.inf)

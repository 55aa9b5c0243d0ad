"""What the rules need to know of a chain: where it sends points, and which it merges."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import product
from typing import NamedTuple

import attrs

from kernscore.theory._geometry.curves import Curve, Polyline, Segment
from kernscore.theory._geometry.numbers import Number, Point, Undecided, nearly, stand_in, tidy
from kernscore.theory._geometry.polytopes import Span
from kernscore.theory._geometry.regions import (
    EVERYWHERE,
    NOWHERE,
    Oblique,
    Opaque,
    Ray,
    Region,
    all_of,
    any_of,
    half_space,
    interval,
    only,
    ray,
)

_MOST_PIECES = 32

#: A shift of a point: how far it goes along each axis that it changes.
Move = dict[int, Number]


class Fold(NamedTuple):
    """If no mass lies in `source`, the chain merges nothing in `merged`."""

    source: Region
    merged: Region


class AffineForm(NamedTuple):
    """Σ bᵢ zᵢ + constant: one component of an affine map."""

    coefficients: dict[int, Number]
    constant: Number = 0.0


class AffinePiece(NamedTuple):
    """A region on which a chain is affine."""

    region: Region
    rows: Sequence[AffineForm]


class Map:
    """A chain. This base knows only what any function satisfies."""

    #: Every pair of points with one image lies in the `merged` set of a fold.
    folds: Sequence[Fold] = (Fold(EVERYWHERE, EVERYWHERE),)
    #: Affine pieces that cover the space, if it has few enough.
    pieces: Sequence[AffinePiece] | None = None
    #: A set that goes to one point, named without reference to a point of it.
    lump: Region | None = None
    #: Events that are unions of the sets that it merges.
    events: Sequence[Region] = ()
    #: Whether each component that comes out is one that went in, or a parameter.
    keeps_values = False
    #: Whether all points have one image.
    is_constant = False
    #: Whether it adds components together.
    sums = False
    #: The points that it takes.
    domain: Region = EVERYWHERE

    def dimension(self, dim: int) -> int:
        """The number of components that come out."""
        return dim

    def moves(self, point: Point) -> list[Move]:
        """A direction from this point along which it does not change, if it drops components."""
        return []

    def lift(self, point: Point, move: Move) -> Move | None:
        """A guess at the move of a point that makes this move of its image."""
        return move

    def before(self, edges: Callable[[], Iterable[Region]]) -> "Map":
        """Itself; or one that claims less, if rounding decides where it lands among these sets."""
        return self

    def push(self, point: Point) -> Point:
        """The image of a point."""
        raise NotImplementedError

    def pull(self, region: Region) -> Region:
        """The points that go into a region."""

        def pull_atom(atom: Region) -> Region:
            if atom not in self._pulled:
                try:
                    pulled = self._pull_atom(atom)
                except Undecided:
                    pulled = Opaque((self, atom), lambda point: atom.contains(self.push(point)))
                self._pulled[atom] = pulled
            return self._pulled[atom]

        return region.replace(pull_atom)

    @cached_property
    def _pulled(self) -> dict[Region, Region]:
        """Atoms already pulled back: one recurs in every piece of a chain further in."""
        return {}

    def fibre(self, point: Point) -> Region:
        """Points that surely share this one's image."""
        return self.pull(only(self.push(point))) if self.pieces else NOWHERE

    def _pull_atom(self, atom: Region) -> Region:
        if self.pieces is None or not isinstance(atom, Ray | Oblique):
            raise Undecided
        terms = [(atom.axis, Fraction(1))] if isinstance(atom, Ray) else atom.coefficients
        parts = []
        for region, rows in self.pieces:
            total: dict[int, Fraction] = {}
            for axis, b in terms:
                for source, a in rows[axis].coefficients.items():
                    total[source] = total.get(source, 0) + b * Fraction(a)
            constant = sum((b * Fraction(rows[i].constant) for i, b in terms), Fraction())
            if len(terms) > 1 and not any(total.values()) and nearly(constant, atom.bound):
                raise Undecided  # as for 0.1 + 0.2 against 0.3: the score's rounding decides
            bound = Fraction(atom.bound) - constant
            parts.append(region & half_space(total, tidy(bound), atom.strict))
        return any_of(parts)


@attrs.frozen(slots=False, cache_hash=True)
class ByComponent(Map):
    """A curve on each component."""

    curves: tuple[Curve, ...]

    def push(self, point: Point) -> Point:
        return tuple(curve.push(x) for curve, x in zip(self.curves, point, strict=True))

    @cached_property
    def folds(self) -> list[Fold]:  # type: ignore[override]
        def fold(axis: int, flat: Span) -> Fold:
            merged = _along(axis, flat)
            kept = flat.upper if flat.lower == -math.inf else flat.lower
            return Fold(merged - interval(axis, kept, kept), merged)

        return [fold(axis, flat) for axis, curve in enumerate(self.curves) for flat in curve.flats]

    @cached_property
    def pieces(self) -> list[AffinePiece] | None:  # type: ignore[override]
        lists = [curve.segments or () for curve in self.curves]
        if not 0 < math.prod(map(len, lists)) <= _MOST_PIECES:
            return None
        return [
            AffinePiece(
                all_of(map(self._holding, range(len(segments)), segments)),
                [AffineForm({axis: s.slope}, s.intercept) for axis, s in enumerate(segments)],
            )
            for segments in product(*lists)
        ]

    def _holding(self, axis: int, segment: Segment) -> Region:
        strict = getattr(self.curves[axis], "strict", False)
        return ray(axis, segment.start, strict) - ray(axis, segment.end, strict)

    @cached_property
    def domain(self) -> Region:  # type: ignore[override]
        return all_of(ray(axis, *c.domain) for axis, c in enumerate(self.curves) if c.domain)

    def lift(self, point: Point, move: Move) -> Move:
        def slope(axis: int) -> Number:
            curve = self.curves[axis]
            return (isinstance(curve, Polyline) and curve.segment_at(point[axis]).slope) or 1.0

        return {axis: tidy(Fraction(x) / Fraction(slope(axis))) for axis, x in move.items()}

    @cached_property
    def events(self) -> list[Region]:  # type: ignore[override]
        flats = self.curves[0].flats
        above = [ray(0, f.upper, f.open_below) for f in flats if f.open_above or f.open_below]
        if not above and len(self.curves) == 1 and len(flats) <= _MOST_PIECES:
            # A flat's ends are merged with it, and only a sum can then know their masses.
            above = [side for f in flats for side in (ray(0, f.lower), ray(0, f.upper, True))]
        above = [side for side in above if side not in (EVERYWHERE, NOWHERE)]
        return [*above, *(~side for side in above)]

    @cached_property
    def keeps_values(self) -> bool:  # type: ignore[override]
        return all(curve.keeps_values for curve in self.curves)

    @property
    def is_constant(self) -> bool:  # type: ignore[override]
        return all([flat[:2] for flat in c.flats] == [(-math.inf, math.inf)] for c in self.curves)

    def fibre(self, point: Point) -> Region:
        def along(axis: int, x: Number) -> Region:
            flats = (_along(axis, flat) for flat in self.curves[axis].flats)
            return next((flat for flat in flats if flat.contains(point)), interval(axis, x, x))

        return all_of(along(axis, x) for axis, x in enumerate(point)) if self.folds else NOWHERE

    def _pull_atom(self, atom: Region) -> Region:
        if isinstance(atom, Ray):
            return self.curves[atom.axis].reaches(atom.axis, atom.bound, atom.strict)
        return super()._pull_atom(atom)


def _along(axis: int, span: Span) -> Region:
    return ray(axis, span.lower, span.open_below) - ray(axis, span.upper, not span.open_above)


class _Retraction(Map):
    """Leaves one region as it is, and is affine off it."""

    kept: Region

    def _rows(self) -> list[AffineForm]:
        raise NotImplementedError

    def _moved(self, point: Point) -> Point:
        raise NotImplementedError

    @cached_property
    def pieces(self) -> list[AffinePiece]:  # type: ignore[override]
        rows = self._rows()
        same = [AffineForm({axis: 1.0}) for axis in range(len(rows))]
        return [AffinePiece(self.kept, same), AffinePiece(~self.kept, rows)]

    def push(self, point: Point) -> Point:
        if (inside := self.kept.contains(point)) is None:
            raise Undecided
        return point if inside else self._moved(point)


@attrs.frozen(slots=False, cache_hash=True)
class OntoPoint(_Retraction):
    """Sends everything outside a region to the centre."""

    kept: Region
    centre: Point
    keeps_values = True

    def _rows(self) -> list[AffineForm]:
        return [AffineForm({}, value) for value in self.centre]

    def _moved(self, point: Point) -> Point:
        return self.centre

    @cached_property
    def folds(self) -> list[Fold]:  # type: ignore[override]
        return [Fold(~self.kept, ~self.kept | only(self.centre))]

    @property
    def is_constant(self) -> bool:  # type: ignore[override]
        return self.kept == NOWHERE

    @cached_property
    def lump(self) -> Region:  # type: ignore[override]
        return ~self.kept

    def pull(self, region: Region) -> Region:
        lands = {True: EVERYWHERE, False: NOWHERE, None: Opaque((self.centre, region))}
        return (self.kept & region) | (self.lump & lands[region.contains(self.centre)])


@attrs.frozen(slots=False, cache_hash=True)
class OntoHalfSpace(_Retraction):
    """Sends each point to the nearest with Σ bᵢ zᵢ ≥ t."""

    coefficients: Point
    t: float
    #: Whether the side of the plane on which a point lands is left open.
    blurred: bool = False
    sums = True

    @cached_property
    def kept(self) -> Region:  # type: ignore[override]
        b = self.coefficients
        return half_space(dict(enumerate(b)), self.t, formula=(b, self.t, False))

    def before(self, edges: Callable[[], Iterable[Region]]) -> Map:
        # The chain makes sure that a point lands in its own half-space, by that set's own formula.
        sizes = [abs(float(b)) for b in self.coefficients if b]
        if len(sizes) == 1 and math.frexp(sizes[0])[0] == 0.5:  # nothing is rounded
            return self
        atoms = (atom for edge in edges() for atom in edge.atoms() if self._is_plane(atom))
        own = self.coefficients, self.t, False
        sure = all(isinstance(atom, Oblique) and atom.formula == own for atom in atoms)
        return self if sure else attrs.evolve(self, blurred=True)

    def _is_plane(self, atom: Region) -> bool:
        if not isinstance(atom, Ray | Oblique):
            return False
        return not {attrs.evolve(atom, strict=side) for side in (True, False)}.isdisjoint(
            self.kept.atoms()
        )

    def _pull_atom(self, atom: Region) -> Region:
        if self.blurred and self._is_plane(atom):
            return (self.kept & atom) | (~self.kept & Opaque((self, atom)))
        return super()._pull_atom(atom)

    def _moved(self, point: Point) -> Point:
        pairs = [(Fraction(b), Fraction(z)) for b, z in zip(self.coefficients, point, strict=True)]
        step = (Fraction(self.t) - sum(b * z for b, z in pairs)) / sum(b * b for b, _ in pairs)
        return tuple(tidy(z + step * b) for b, z in pairs)

    def _rows(self) -> list[AffineForm]:
        if len(self.coefficients) > _MOST_PIECES:  # the matrix is dense
            raise Undecided
        b = {axis: Fraction(value) for axis, value in enumerate(self.coefficients)}
        norm = sum(value * value for value in b.values())
        level = Fraction(self.t if math.isfinite(self.t) else 0) / norm
        return [AffineForm({j: (i == j) - b[i] * b[j] / norm for j in b}, b[i] * level) for i in b]

    @cached_property
    def folds(self) -> list[Fold]:  # type: ignore[override]
        beyond = half_space(dict(enumerate(self.coefficients)), self.t, strict=True)
        return [Fold(~self.kept, ~beyond)]


@attrs.frozen(slots=False, cache_hash=True)
class BlackBox(Map):
    """A user's chain, which we can only evaluate."""

    name: Hashable
    injective: bool
    function: Callable[[Point], Sequence[float]] = attrs.field(eq=False)
    components: int | None = None

    def dimension(self, dim: int) -> int:
        return self.components or dim

    def lift(self, point: Point, move: Move) -> Move | None:
        return None if self.components else move

    @cached_property
    def folds(self) -> Sequence[Fold]:  # type: ignore[override]
        return () if self.injective else Map.folds

    def push(self, point: Point) -> Point:
        return tuple(stand_in(x, point, axis) for axis, x in enumerate(self.function(point)))

"""The prover's models of chains: where each sends a point, and which points it merges.

A map merges two points if it sends them to the same image. A score that is applied after the map
cannot tell such points apart.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import product
from typing import NamedTuple

import attrs

from kernscore.theory._geometry.curves import Curve, Polyline, Segment
from kernscore.theory._geometry.numbers import (
    Number,
    Point,
    Undecided,
    float_if_exact,
    nearly,
    stand_in,
)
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

# The limit on the number of affine pieces, flat intervals or dense rows that a map lists.
_MOST_PIECES = 32

#: A shift of a point, as {axis: distance}. Axes that do not change are left out.
Move = dict[int, Number]


class Fold(NamedTuple):
    """A region, `merged`, in which a map may send different points to the same image.

    The fold loses information only if there is probability mass in `source`. For max(x, t),
    `source` is x < t and `merged` is x ≤ t.
    """

    source: Region
    merged: Region


class AffineForm(NamedTuple):
    """One output component of an affine map: Σ bᵢ zᵢ + constant, with coefficients {i: bᵢ}."""

    coefficients: dict[int, Number]
    constant: Number = 0.0


class AffinePiece(NamedTuple):
    """A region on which a map is affine, and the formula there for each output component."""

    region: Region
    rows: Sequence[AffineForm]


class Map:
    """The base class of the prover's models of a chain.

    Its defaults assume nothing, so they are safe for any function. Subclasses state more.
    """

    #: Where the map may fail to be injective. Any two points with the same image lie in the
    #: `merged` region of some fold, so an injective map has no folds.
    folds: Sequence[Fold] = (Fold(EVERYWHERE, EVERYWHERE),)
    #: Affine pieces that cover the space. It is None if the map is not piecewise affine, or has too
    #: many pieces.
    pieces: Sequence[AffinePiece] | None = None
    #: A region that the map sends to a single point, if it has one that is known in advance.
    lump: Region | None = None
    #: Regions whose probabilities can be recovered after the map, because no point inside one is
    #: merged with a point outside it.
    events: Sequence[Region] = ()
    #: Whether each output component is a copy of an input component or of a parameter, so that
    #: nothing is rounded.
    keeps_values = False
    #: Whether every point has the same image.
    is_constant = False
    #: Whether the map adds components together.
    sums = False
    #: The points at which the map is defined.
    domain: Region = EVERYWHERE

    def dimension(self, dim: int) -> int:
        """Return the number of output components, for an input with `dim` components."""
        return dim

    def moves(self, point: Point) -> list[Move]:
        """Return directions in which `point` can be shifted without changing its image.

        Only maps that reduce the number of components offer any. The default is an empty list.
        """
        return []

    def lift(self, point: Point, move: Move) -> Move | None:
        """Guess the shift of `point` that would shift its image by `move`.

        None means that there is no guess. The default is to return `move` unchanged.
        """
        return move

    def before(self, edges: Callable[[], Iterable[Region]]) -> "Map":
        """Return the model of this map to use when later steps test the regions `edges()`.

        The default is self. A subclass returns a more cautious model if rounding decides whether
        its output lands in one of those regions.
        """
        return self

    def push(self, point: Point) -> Point:
        """Return the image of a point under the map. Raise Undecided if it cannot be found."""
        raise NotImplementedError

    def pull(self, region: Region) -> Region:
        """Return the preimage of a region: the set of points that the map sends into it.

        A part that cannot be worked out becomes an Opaque region, which is tested point by point.
        """

        def pull_atom(atom: Region) -> Region:
            if atom not in self._preimages:
                try:
                    pulled = self._pull_atom(atom)
                except Undecided:
                    pulled = Opaque((self, atom), lambda point: atom.contains(self.push(point)))
                self._preimages[atom] = pulled
            return self._preimages[atom]

        return region.replace(pull_atom)

    @cached_property
    def _preimages(self) -> dict[Region, Region]:
        """A cache from each atomic region to its preimage under this map.

        It saves work because the same atom recurs in every affine piece of a later map.
        """
        return {}

    def fibre(self, point: Point) -> Region:
        """Return a region of points that surely have the same image as `point`.

        The region may omit some such points, and is empty if nothing is known.
        """
        return self.pull(only(self.push(point))) if self.pieces else NOWHERE

    def _pull_atom(self, atom: Region) -> Region:
        """Return the preimage of a half-space, as a union over the affine pieces of the map.

        Raise Undecided if the map has no affine pieces, if `atom` is not a half-space, or if
        rounding would decide the answer.
        """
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
                # The score's own rounding decides this comparison, as it does for 0.1 + 0.2 against
                # 0.3.
                raise Undecided
            bound = Fraction(atom.bound) - constant
            parts.append(region & half_space(total, float_if_exact(bound), atom.strict))
        return any_of(parts)


@attrs.frozen(slots=False, cache_hash=True)
class ByComponent(Map):
    """A map that applies a non-decreasing curve to each component separately."""

    curves: tuple[Curve, ...]

    def push(self, point: Point) -> Point:
        """Return the image of a point, by applying each curve to its own component."""
        return tuple(curve.push(x) for curve, x in zip(self.curves, point, strict=True))

    @cached_property
    def folds(self) -> list[Fold]:  # type: ignore[override]
        """One fold for each interval on which the curve of some component is constant."""

        def fold(axis: int, flat: Span) -> Fold:
            merged = _span_region(axis, flat)
            kept = flat.upper if flat.lower == -math.inf else flat.lower
            return Fold(merged - interval(axis, kept, kept), merged)

        return [fold(axis, flat) for axis, curve in enumerate(self.curves) for flat in curve.flats]

    @cached_property
    def pieces(self) -> list[AffinePiece] | None:  # type: ignore[override]
        """One affine piece for each way of choosing a segment from every component's curve.

        It is None if some curve is not piecewise linear, or if there would be too many pieces.
        """
        lists = [curve.segments or () for curve in self.curves]
        if not 0 < math.prod(map(len, lists)) <= _MOST_PIECES:
            return None
        return [
            AffinePiece(
                all_of(map(self._segment_region, range(len(segments)), segments)),
                [AffineForm({axis: s.slope}, s.intercept) for axis, s in enumerate(segments)],
            )
            for segments in product(*lists)
        ]

    def _segment_region(self, axis: int, segment: Segment) -> Region:
        """Return the region of points whose component `axis` lies within a segment of its curve."""
        strict = getattr(self.curves[axis], "strict", False)
        return ray(axis, segment.start, strict) - ray(axis, segment.end, strict)

    @cached_property
    def domain(self) -> Region:  # type: ignore[override]
        """The region in which every component lies in the domain of its curve."""
        return all_of(ray(axis, *c.domain) for axis, c in enumerate(self.curves) if c.domain)

    def lift(self, point: Point, move: Move) -> Move:
        """Return the shift of `point` that would shift its image by about `move`.

        Each distance is divided by the slope of its curve at the point. A slope that is zero or
        unknown is taken as 1.
        """

        def slope(axis: int) -> Number:
            curve = self.curves[axis]
            return (isinstance(curve, Polyline) and curve.segment_at(point[axis]).slope) or 1.0

        return {
            axis: float_if_exact(Fraction(x) / Fraction(slope(axis))) for axis, x in move.items()
        }

    @cached_property
    def events(self) -> list[Region]:  # type: ignore[override]
        """Half-lines of the first component whose probabilities can be recovered after the map.

        They start at the jumps of the first curve or, for a scalar curve with no jumps, at the ends
        of its flat intervals. Their complements are listed too.
        """
        flats = self.curves[0].flats
        above = [ray(0, f.upper, f.open_below) for f in flats if f.open_above or f.open_below]
        if not above and len(self.curves) == 1 and len(flats) <= _MOST_PIECES:
            # The ends of a flat interval are merged with its interior, so only another term of a
            # sum of scores can identify the masses at those ends.
            above = [side for f in flats for side in (ray(0, f.lower), ray(0, f.upper, True))]
        above = [side for side in above if side not in (EVERYWHERE, NOWHERE)]
        return [*above, *(~side for side in above)]

    @cached_property
    def keeps_values(self) -> bool:  # type: ignore[override]
        """Whether every curve only clips its component."""
        return all(curve.keeps_values for curve in self.curves)

    @property
    def is_constant(self) -> bool:  # type: ignore[override]
        """Whether every curve is constant on the whole line."""
        return all([flat[:2] for flat in c.flats] == [(-math.inf, math.inf)] for c in self.curves)

    def fibre(self, point: Point) -> Region:
        """Return the box of points that have the same image as `point`.

        If no curve has a flat interval, nothing is merged, and the result is the empty region.
        """

        def along(axis: int, x: Number) -> Region:
            flats = (_span_region(axis, flat) for flat in self.curves[axis].flats)
            return next((flat for flat in flats if flat.contains(point)), interval(axis, x, x))

        return all_of(along(axis, x) for axis, x in enumerate(point)) if self.folds else NOWHERE

    def _pull_atom(self, atom: Region) -> Region:
        """Return the preimage of a half-space. A bound on one component inverts just that curve."""
        if isinstance(atom, Ray):
            return self.curves[atom.axis].reaches(atom.axis, atom.bound, atom.strict)
        return super()._pull_atom(atom)


def _span_region(axis: int, span: Span) -> Region:
    """Return the region of points whose component `axis` lies in the interval `span`."""
    return ray(axis, span.lower, span.open_below) - ray(axis, span.upper, not span.open_above)


class _Retraction(Map):
    """The base class of maps that are the identity on the region `kept`, and affine outside it."""

    kept: Region

    def _rows(self) -> list[AffineForm]:
        """Return the affine formula for each output component, for points outside `kept`."""
        raise NotImplementedError

    def _moved(self, point: Point) -> Point:
        """Return the image of a point that lies outside `kept`."""
        raise NotImplementedError

    @cached_property
    def pieces(self) -> list[AffinePiece]:  # type: ignore[override]
        """The two affine pieces: the identity on `kept`, and the map's formula outside it."""
        rows = self._rows()
        same = [AffineForm({axis: 1.0}) for axis in range(len(rows))]
        return [AffinePiece(self.kept, same), AffinePiece(~self.kept, rows)]

    def push(self, point: Point) -> Point:
        """Return the point itself if it is in `kept`, and otherwise the point that it moves to.

        Raise Undecided if it is unclear whether the point is in `kept`.
        """
        if (inside := self.kept.contains(point)) is None:
            raise Undecided
        return point if inside else self._moved(point)


@attrs.frozen(slots=False, cache_hash=True)
class OntoPoint(_Retraction):
    """The map that leaves the region `kept` unchanged, and sends all other points to `centre`."""

    kept: Region
    centre: Point
    keeps_values = True

    def _rows(self) -> list[AffineForm]:
        """Return a constant formula for each component of the centre, where outside points go."""
        return [AffineForm({}, value) for value in self.centre]

    def _moved(self, point: Point) -> Point:
        """Return the centre, which is the image of every point outside `kept`."""
        return self.centre

    @cached_property
    def folds(self) -> list[Fold]:  # type: ignore[override]
        """A single fold, in which all the points outside `kept` are merged with the centre."""
        return [Fold(~self.kept, ~self.kept | only(self.centre))]

    @property
    def is_constant(self) -> bool:  # type: ignore[override]
        """Whether `kept` is empty, so that every point goes to the centre."""
        return self.kept == NOWHERE

    @cached_property
    def lump(self) -> Region:  # type: ignore[override]
        """The region that is sent to the centre, which is the complement of `kept`."""
        return ~self.kept

    def pull(self, region: Region) -> Region:
        """Return the preimage of a region under the map.

        It is the part of the region inside `kept`, together with everything outside `kept` if the
        region contains the centre.
        """
        lands = {True: EVERYWHERE, False: NOWHERE, None: Opaque((self.centre, region))}
        return (self.kept & region) | (self.lump & lands[region.contains(self.centre)])


@attrs.frozen(slots=False, cache_hash=True)
class OntoHalfSpace(_Retraction):
    """The orthogonal projection onto the half-space Σ bᵢ zᵢ ≥ t, with coefficients b."""

    coefficients: Point
    t: float
    #: If True, the model does not say on which side of the boundary plane a projected point lands,
    #: because rounding decides that.
    blurred: bool = False
    sums = True

    @cached_property
    def kept(self) -> Region:  # type: ignore[override]
        """The half-space itself, whose points the projection leaves unchanged."""
        b = self.coefficients
        return half_space(dict(enumerate(b)), self.t, formula=(b, self.t, False))

    def before(self, edges: Callable[[], Iterable[Region]]) -> Map:
        """Return self, or a `blurred` copy if rounding decides a later test of the boundary.

        `edges()` gives the regions that later steps test. The copy is needed if one of them has the
        same boundary plane as this half-space, but is computed by a different formula.
        """
        # The chain guarantees that a projected point is in the half-space, but only as tested by
        # the formula of that half-space itself.
        sizes = [abs(float(b)) for b in self.coefficients if b]
        # With one coefficient that is a power of 2, nothing is rounded.
        if len(sizes) == 1 and math.frexp(sizes[0])[0] == 0.5:
            return self
        atoms = (atom for edge in edges() for atom in edge.atoms() if self._shares_boundary(atom))
        own = self.coefficients, self.t, False
        sure = all(isinstance(atom, Oblique) and atom.formula == own for atom in atoms)
        return self if sure else attrs.evolve(self, blurred=True)

    def _shares_boundary(self, atom: Region) -> bool:
        """Return whether `atom` is a half-space with the same boundary plane as this projection."""
        if not isinstance(atom, Ray | Oblique):
            return False
        return not {attrs.evolve(atom, strict=side) for side in (True, False)}.isdisjoint(
            self.kept.atoms()
        )

    def _pull_atom(self, atom: Region) -> Region:
        """Return the preimage of a half-space under the projection.

        If the model is blurred and `atom` has the same boundary plane, the result leaves it unknown
        whether the projected points are included.
        """
        if self.blurred and self._shares_boundary(atom):
            return (self.kept & atom) | (~self.kept & Opaque((self, atom)))
        return super()._pull_atom(atom)

    def _moved(self, point: Point) -> Point:
        """Return the exact orthogonal projection of a point onto the plane Σ bᵢ zᵢ = t."""
        pairs = [(Fraction(b), Fraction(z)) for b, z in zip(self.coefficients, point, strict=True)]
        step = (Fraction(self.t) - sum(b * z for b, z in pairs)) / sum(b * b for b, _ in pairs)
        return tuple(float_if_exact(z + step * b) for b, z in pairs)

    def _rows(self) -> list[AffineForm]:
        """Return the affine formula for each component of the projection onto the boundary plane.

        Raise Undecided if there are too many components.
        """
        if len(self.coefficients) > _MOST_PIECES:  # The matrix is dense, so it would be too large.
            raise Undecided
        b = {axis: Fraction(value) for axis, value in enumerate(self.coefficients)}
        norm = sum(value * value for value in b.values())
        level = Fraction(self.t if math.isfinite(self.t) else 0) / norm
        return [AffineForm({j: (i == j) - b[i] * b[j] / norm for j in b}, b[i] * level) for i in b]

    @cached_property
    def folds(self) -> list[Fold]:  # type: ignore[override]
        """A single fold, in which points outside the half-space merge with its boundary."""
        beyond = half_space(dict(enumerate(self.coefficients)), self.t, strict=True)
        return [Fold(~self.kept, ~beyond)]


@attrs.frozen(slots=False, cache_hash=True)
class BlackBox(Map):
    """The model of a user's own chain, which can only be evaluated at given points."""

    name: Hashable
    injective: bool
    function: Callable[[Point], Sequence[float]] = attrs.field(eq=False)
    # The number of output components, or None if it equals the number of input components.
    components: int | None = None

    def dimension(self, dim: int) -> int:
        """Return the declared number of output components, or `dim` if none was declared."""
        return self.components or dim

    def lift(self, point: Point, move: Move) -> Move | None:
        """Return `move` unchanged as a guess at the shift of the input that produces it.

        Return None if the chain declares its own number of output components.
        """
        return None if self.components else move

    @cached_property
    def folds(self) -> Sequence[Fold]:  # type: ignore[override]
        """No folds if the chain is declared injective, and otherwise one that covers everything."""
        return () if self.injective else Map.folds

    def push(self, point: Point) -> Point:
        """Return the user's function at a point, with each output approximated by a Fraction."""
        return tuple(stand_in(x, point, axis) for axis, x in enumerate(self.function(point)))

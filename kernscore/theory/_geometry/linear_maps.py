"""Maps that change the number of components: linear ones, and the largest or smallest."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import starmap
from typing import Any, Self

import attrs
import numpy as np
import scipy

from kernscore.theory._geometry.maps import AffineForm, AffinePiece, Fold, Map, Move
from kernscore.theory._geometry.numbers import Number, Point, Undecided, affine, compare, tidy
from kernscore.theory._geometry.regions import EVERYWHERE, Ray, Region, all_of, any_of, only, ray

_MOST_ENTRIES = 4_000_000  # in a matrix whose singular values we find
_MOST_STEPS = 200_000  # of exact elimination
# Columns that are independent by less than this may owe it to the rounding of their entries.
_CLEARLY = 1e-9


class Affine(Map):
    """z ↦ Az. If `normalised`, each row is divided by its sum, exactly."""

    def __init__(self, matrix: Any, normalised: bool = False) -> None:
        self._matrix, self._normalised = scipy.sparse.csr_array(matrix), normalised

    @classmethod
    def choosing(cls, positions: Sequence[int], dim: int) -> Self:
        """The map that keeps some components."""
        count, columns = len(positions), np.mod(positions, dim)
        return cls(scipy.sparse.coo_array((np.ones(count), (range(count), columns)), (count, dim)))

    @classmethod
    def together(cls, maps: Iterable["Affine"]) -> Self:
        """A map that merges just what all of these do."""
        return cls(scipy.sparse.vstack([each._matrix for each in maps]))

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        a = self._matrix
        return a.shape, self._normalised, *(x.tobytes() for x in (a.data, a.indices, a.indptr))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Affine) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def dimension(self, dim: int) -> int:
        return int(self._matrix.shape[0])

    @cached_property
    def _given(self) -> list[tuple[dict[int, Number], Fraction]]:
        """Each row's entries, and what they are divided by."""
        rows = (_entries(self._matrix, at) for at in range(self._matrix.shape[0]))
        return [(row, _total(row.values()) if self._normalised else Fraction(1)) for row in rows]

    @cached_property
    def _rows(self) -> list[dict[int, Number]]:
        return [
            row if divisor == 1 else {axis: Fraction(b) / divisor for axis, b in row.items()}
            for row, divisor in self._given
        ]

    @cached_property
    def pieces(self) -> list[AffinePiece]:  # type: ignore[override]
        return [AffinePiece(EVERYWHERE, list(map(AffineForm, self._rows)))]

    @cached_property
    def keeps_values(self) -> bool:  # type: ignore[override]
        return all(list(row.values()) == [1] for row in self._rows)

    @property
    def sums(self) -> bool:  # type: ignore[override]
        return bool(np.diff(self._matrix.indptr).max() > 1)

    @cached_property
    def folds(self) -> Sequence[Fold]:  # type: ignore[override]
        return () if self._has_full_rank() else Map.folds

    def push(self, point: Point) -> Point:
        def value(row: dict[int, Number], divisor: Fraction) -> Number:
            if len(row) == 1 and divisor == 1:
                return next(affine(point[axis], b, 0.0) for axis, b in row.items())
            terms = Counter(zip(row.values(), map(point.__getitem__, row), strict=True)).items()
            return tidy(_total(n * Fraction(b) * Fraction(x) for (b, x), n in terms) / divisor)

        return tuple(starmap(value, self._given))

    def moves(self, point: Point) -> list[Move]:
        return [] if not self.folds or self._null_vector is None else [self._null_vector]

    def lift(self, point: Point, move: Move) -> Move | None:
        if self._normalised:  # and injective, so the identity
            return move
        found = _dependence([*self._columns(), (-1, move)])
        if found is None or -1 not in found:
            return None
        return {i: -c / found[-1] for i, c in found.items() if i >= 0}

    def _has_full_rank(self) -> bool:
        a = self._matrix
        if a.shape[0] < a.shape[1]:
            return False
        alone = a.indices[a.indptr[:-1][np.diff(a.indptr) == 1]]  # the columns that a row picks out
        if len(np.unique(alone)) == a.shape[1]:
            return True
        if math.prod(a.shape) > _MOST_ENTRIES:
            return False
        dense = a.toarray()
        for axis in (1, 0):  # so that the units of rows and columns do not matter
            largest = np.abs(dense).max(axis=axis, keepdims=True)
            dense /= np.where(largest > 0, largest, 1)
        values = np.linalg.svd(dense, compute_uv=False)
        return bool(values[-1] > _CLEARLY * values[0])

    def _columns(self) -> Iterable[tuple[int, Move]]:
        """The sparsest first, as a dependence among those is soonest found."""
        columns = self._matrix.tocsc()
        order = np.argsort(np.diff(columns.indptr), kind="stable")
        return ((at, _entries(columns, at)) for at in order.tolist())

    @cached_property
    def _null_vector(self) -> Move | None:
        if (found := _dependence(self._columns())) is None:
            return None
        whole = math.lcm(*(c.denominator for c in found.values()))
        size = int(max(map(abs, found.values())) * whole).bit_length()
        return {axis: tidy(c * whole / 2 ** (size - 1)) for axis, c in found.items()}


def _total(terms: Iterable[Number]) -> Fraction:
    return sum((Fraction(term) for term in terms), Fraction())


def _entries(matrix: Any, at: int) -> dict[int, Number]:
    """One row of a CSR matrix, or one column of a CSC one."""
    span = slice(*matrix.indptr[at : at + 2])
    return dict(zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True))


def _dependence(vectors: Iterable[tuple[int, Move]]) -> dict[int, Fraction] | None:
    """The first combination of some numbered vectors that is exactly 0, if one is found in time."""
    basis: list[tuple[int, dict[int, Fraction], dict[int, Fraction]]] = []
    steps = 0
    for number, given in vectors:
        vector, mixture = {i: Fraction(x) for i, x in given.items()}, {number: Fraction(1)}
        for pivot, other, its_mixture in basis:
            if factor := vector.get(pivot, 0) and vector[pivot] / other[pivot]:
                for own, subtracted in ((vector, other), (mixture, its_mixture)):
                    own |= {i: own.get(i, 0) - factor * x for i, x in subtracted.items()}
                    steps += len(subtracted)
        if not (vector := {i: x for i, x in vector.items() if x}):
            return {i: c for i, c in mixture.items() if c}
        basis.append((min(vector), vector, mixture))
        if (steps := steps + len(basis)) > _MOST_STEPS:
            break
    return None


@attrs.frozen(slots=False, cache_hash=True)
class ExtremeComponent(Map):
    """The largest of some components, or the smallest."""

    dim: int
    largest: bool
    keeps_values = True

    def dimension(self, dim: int) -> int:
        return 1

    @cached_property
    def folds(self) -> Sequence[Fold]:  # type: ignore[override]
        return () if self.dim == 1 else Map.folds

    def push(self, point: Point) -> Point:
        extreme = max(point) if self.largest else min(point)
        for x in point:
            compare(x, extreme)  # raises if rounding might choose another
        return (extreme,)

    def fibre(self, point: Point) -> Region:
        return self.pull(only(self.push(point)))

    def moves(self, point: Point) -> list[Move]:
        idle = point.index(min(point) if self.largest else max(point))
        return [{idle: -1.0 if self.largest else 1.0}] if self.dim > 1 else []

    def _pull_atom(self, atom: Region) -> Region:
        if not isinstance(atom, Ray):
            raise Undecided
        each = (ray(axis, atom.bound, atom.strict) for axis in range(self.dim))
        return any_of(each) if self.largest else all_of(each)

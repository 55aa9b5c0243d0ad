"""The prover's models of chains that change the number of components.

These are linear maps, and the maximum or minimum over the components.
"""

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
from kernscore.theory._geometry.numbers import (
    Number,
    Point,
    Undecided,
    affine,
    compare,
    float_if_exact,
)
from kernscore.theory._geometry.regions import EVERYWHERE, Ray, Region, all_of, any_of, only, ray

# The largest number of entries in a matrix whose rank is tested by an SVD.
_MOST_ENTRIES = 4_000_000
# The number of arithmetic steps after which exact Gaussian elimination gives up.
_MOST_STEPS = 200_000
# Columns count as independent only if the smallest singular value exceeds this fraction of the
# largest. Anything less may come from the rounding of their entries.
_RANK_TOLERANCE = 1e-9


class Affine(Map):
    """The linear map z ↦ Az, for a dense or sparse matrix A.

    If `normalised`, each row is divided by its sum, in exact arithmetic.
    """

    def __init__(self, matrix: Any, normalised: bool = False) -> None:
        self._matrix, self._normalised = scipy.sparse.csr_array(matrix), normalised

    @classmethod
    def choosing(cls, positions: Sequence[int], dim: int) -> Self:
        """Return the map that selects the components at `positions`, out of `dim` components."""
        count, columns = len(positions), np.mod(positions, dim)
        return cls(scipy.sparse.coo_array((np.ones(count), (range(count), columns)), (count, dim)))

    @classmethod
    def together(cls, maps: Iterable["Affine"]) -> Self:
        """Return the map whose matrix stacks the rows of all the given maps.

        Two points have the same image under it exactly when they do under each of those maps.
        """
        return cls(scipy.sparse.vstack([each._matrix for each in maps]))

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        """A hashable form of the matrix and the `normalised` flag, for equality and hashing."""
        a = self._matrix
        return a.shape, self._normalised, *(x.tobytes() for x in (a.data, a.indices, a.indptr))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Affine) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def dimension(self, dim: int) -> int:
        """Return the number of output components, which is the number of rows of the matrix."""
        return int(self._matrix.shape[0])

    @cached_property
    def _rows_and_divisors(self) -> list[tuple[dict[int, Number], Fraction]]:
        """For each row of the matrix, a pair: its entries as {column: value}, and its divisor.

        The divisor is the sum of the row if the map is normalised, and otherwise 1.
        """
        rows = (_entries(self._matrix, at) for at in range(self._matrix.shape[0]))
        return [
            (row, _exact_sum(row.values()) if self._normalised else Fraction(1)) for row in rows
        ]

    @cached_property
    def _rows(self) -> list[dict[int, Number]]:
        """Each row of the matrix as {column: value}, after any normalisation."""
        return [
            row if divisor == 1 else {axis: Fraction(b) / divisor for axis, b in row.items()}
            for row, divisor in self._rows_and_divisors
        ]

    @cached_property
    def pieces(self) -> list[AffinePiece]:  # type: ignore[override]
        """A single affine piece that covers the whole space."""
        return [AffinePiece(EVERYWHERE, list(map(AffineForm, self._rows)))]

    @cached_property
    def keeps_values(self) -> bool:  # type: ignore[override]
        """Whether the map only selects components: each row has one entry, which is 1."""
        return all(list(row.values()) == [1] for row in self._rows)

    @property
    def sums(self) -> bool:  # type: ignore[override]
        """Whether some output combines two or more input components."""
        return bool(np.diff(self._matrix.indptr).max() > 1)

    @cached_property
    def folds(self) -> Sequence[Fold]:  # type: ignore[override]
        """No folds if the map is surely injective, and otherwise one that covers everything."""
        return () if self._has_full_rank() else Map.folds

    def push(self, point: Point) -> Point:
        """Return the image of a point under the matrix, computed exactly."""

        def value(row: dict[int, Number], divisor: Fraction) -> Number:
            if len(row) == 1 and divisor == 1:
                return next(affine(point[axis], b, 0.0) for axis, b in row.items())
            terms = Counter(zip(row.values(), map(point.__getitem__, row), strict=True)).items()
            return float_if_exact(
                _exact_sum(n * Fraction(b) * Fraction(x) for (b, x), n in terms) / divisor
            )

        return tuple(starmap(value, self._rows_and_divisors))

    def moves(self, point: Point) -> list[Move]:
        """Return a list of one null vector of the matrix, or an empty list if none is found."""
        return [] if not self.folds or self._null_vector is None else [self._null_vector]

    def lift(self, point: Point, move: Move) -> Move | None:
        """Return a shift s of the input that solves A·s = move, or None if none is found."""
        # The result is used only for an injective map, which if normalised is the identity.
        if self._normalised:
            return move
        found = _find_dependence([*self._columns(), (-1, move)])
        if found is None or -1 not in found:
            return None
        return {i: -c / found[-1] for i, c in found.items() if i >= 0}

    def _has_full_rank(self) -> bool:
        """Return whether the matrix surely has full column rank, so that the map is injective.

        The answer is also False if the matrix is nearly singular, or too large for an SVD.
        """
        a = self._matrix
        if a.shape[0] < a.shape[1]:
            return False
        # These columns are the only entry of some row, so the output determines their components.
        alone = a.indices[a.indptr[:-1][np.diff(a.indptr) == 1]]
        if len(np.unique(alone)) == a.shape[1]:
            return True
        if math.prod(a.shape) > _MOST_ENTRIES:
            return False
        dense = a.toarray()
        for axis in (1, 0):  # Rescale the rows and the columns, so that their units do not matter.
            largest = np.abs(dense).max(axis=axis, keepdims=True)
            dense /= np.where(largest > 0, largest, 1)
        values = np.linalg.svd(dense, compute_uv=False)
        return bool(values[-1] > _RANK_TOLERANCE * values[0])

    def _columns(self) -> Iterable[tuple[int, Move]]:
        """Return an iterator of (column number, {row: value}), with the sparsest columns first.

        In that order, a linear dependence among the columns is found soonest.
        """
        columns = self._matrix.tocsc()
        order = np.argsort(np.diff(columns.indptr), kind="stable")
        return ((at, _entries(columns, at)) for at in order.tolist())

    @cached_property
    def _null_vector(self) -> Move | None:
        """A non-zero vector v with A·v = 0, as {axis: value}, or None if none is found.

        It is scaled so that its largest entry has a magnitude in [1, 2), and every entry is an
        integer divided by a power of 2.
        """
        if (found := _find_dependence(self._columns())) is None:
            return None
        whole = math.lcm(*(c.denominator for c in found.values()))
        size = int(max(map(abs, found.values())) * whole).bit_length()
        return {axis: float_if_exact(c * whole / 2 ** (size - 1)) for axis, c in found.items()}


def _exact_sum(terms: Iterable[Number]) -> Fraction:
    """Return the exact sum of some numbers, as a Fraction."""
    return sum((Fraction(term) for term in terms), Fraction())


def _entries(matrix: Any, at: int) -> dict[int, Number]:
    """Return row `at` of a CSR matrix, or column `at` of a CSC matrix, as {index: value}."""
    span = slice(*matrix.indptr[at : at + 2])
    return dict(zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True))


def _find_dependence(vectors: Iterable[tuple[int, Move]]) -> dict[int, Fraction] | None:
    """Find a linear combination of sparse vectors that is exactly zero, by Gaussian elimination.

    Each vector is given as (label, {index: value}). Return {label: coefficient} for the first
    dependence found, or None if the vectors are independent or the limit on work is reached.
    """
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
    """The map from a point of `dim` components to their maximum, or minimum if not `largest`."""

    dim: int
    largest: bool
    keeps_values = True

    def dimension(self, dim: int) -> int:
        """Return 1, because the output is a scalar."""
        return 1

    @cached_property
    def folds(self) -> Sequence[Fold]:  # type: ignore[override]
        """No folds for a single component, and otherwise one that covers the whole space."""
        return () if self.dim == 1 else Map.folds

    def push(self, point: Point) -> Point:
        """Return the largest (or smallest) component of a point, as a tuple of length 1."""
        extreme = max(point) if self.largest else min(point)
        for x in point:
            compare(x, extreme)  # This raises Undecided if rounding might select another component.
        return (extreme,)

    def fibre(self, point: Point) -> Region:
        """Return the region of all points that have the same maximum (or minimum) as `point`."""
        return self.pull(only(self.push(point)))

    def moves(self, point: Point) -> list[Move]:
        """Return a list of one shift of `point` that leaves its maximum (or minimum) unchanged.

        For the maximum, the shift lowers the smallest component. For the minimum, it raises the
        largest. The list is empty if there is only one component.
        """
        idle = point.index(min(point) if self.largest else max(point))
        return [{idle: -1.0 if self.largest else 1.0}] if self.dim > 1 else []

    def _pull_atom(self, atom: Region) -> Region:
        """Return the region of points whose maximum (or minimum) lies in the half-line `atom`.

        Raise Undecided if the atom is not a Ray.
        """
        if not isinstance(atom, Ray):
            raise Undecided
        each = (ray(axis, atom.bound, atom.strict) for axis in range(self.dim))
        return any_of(each) if self.largest else all_of(each)

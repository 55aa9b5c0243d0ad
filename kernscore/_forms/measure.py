"""The signed measure μ = P − Q, and the three edits from which every weighting is made."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kernscore._array_api import backend
from kernscore._forms.windows import WindowChunk
from kernscore._typing import Array, Mask

#: A weight, from points (..., d) to (...), or a chain, from points (..., d) to (..., d′).
PointFunction: TypeAlias = Callable[[Array], Array]

_ROUNDING = 4 * np.finfo(np.float64).eps


class Editable(Protocol):
    """What a composed kernel may do to a signed measure before its leaf sees it."""

    def pushforward(self, chain: PointFunction) -> Self:
        """Move each point z to v(z)."""

    def reweighted(self, weight: PointFunction) -> Self:
        """Multiply the mass at each point z by w(z)."""

    def centred(self, centre: Array) -> Self:
        """Put at the centre the mass that brings the total to zero."""


@dataclass(frozen=True, eq=False)
class SignedMeasure:
    """A block of n signed measures, each on K points of d components.

    Every value is finite. The arrays may have any strides, and nothing writes to them.
    """

    points: Array  # (n, K, d)
    masses: Array  # (n, K), or (1, K) when the cases share them

    def pushforward(self, chain: PointFunction) -> Self:
        """Move each point z to v(z)."""
        return replace(self, points=chain(self.points))

    def reweighted(self, weight: PointFunction) -> Self:
        """Multiply the mass at each point z by w(z)."""
        return replace(self, masses=self.masses * weight(self.points))

    def centred(self, centre: Array) -> Self:
        """Put at the centre the mass that brings the total to zero."""
        n, count, d = self.points.shape
        if (xp := backend(self.points)).is_autodiff:
            points = xp.concat(
                [self.points, xp.broadcast_to(xp.as_float(centre), (n, 1, d))], axis=1
            )
            left = xp.sum(self.masses, axis=1, keepdims=True)
            return type(self)(points, xp.concat([self.masses, -left], axis=1))
        points = np.empty_like(self.points, shape=(n, count + 1, d))
        points[:, :count], points[:, count:] = self.points, centre
        masses = np.empty_like(self.masses, shape=(len(self.masses), count + 1))
        left = row_sums(self.masses)
        # What rounding leaves over is no mass: at a distant centre it would swamp the score.
        if ((left != 0) & (np.abs(left) < 1e-14)).any():
            left[np.abs(left) < _ROUNDING * row_sums(np.abs(self.masses))] = 0
        masses[:, :count], masses[:, count] = self.masses, -left
        return replace(self, points=points, masses=masses)

    def cases(self, which: slice | Mask) -> Self:
        """Some of the measures."""
        masses = self.masses if len(self.masses) == 1 else self.masses[which]
        return type(self)(self.points[which], masses)

    def windowed(self, chunk: WindowChunk) -> Self:
        """The measures on some windows of some cases, each as a case of its own."""
        return type(self)(chunk.take(self.points), chunk.repeat(self.masses))

    def trimmed(self) -> Self:
        """The same measures on fewer points, if every case has many points without mass."""
        count = self.points.shape[1]
        empty = self.masses == 0
        if not empty.any():
            return self
        needed = max(2, count - int(empty.sum(axis=1, dtype=np.int32).min()))
        if needed > 0.75 * count:
            return self
        # Sorting these keys lists the points that have mass first, and is quicker than argsort.
        keys = np.ascontiguousarray(empty, dtype=np.int32)
        keys <<= 30
        keys |= np.arange(count, dtype=np.int32)
        keys.sort(axis=1)
        kept = (keys[:, :needed] & (2**30 - 1)).astype(np.intp)
        return type(self)(_select(self.points, kept), _select(self.masses, kept))

    def anchored(self) -> tuple[Self, Array]:
        """Move the points without mass onto the heaviest point, (n, 1, d), and return that too.

        Tensors stay where they are, as a mass of 0 may yet have a gradient.
        """
        if (xp := backend(self.points)).is_autodiff:
            heaviest = xp.argmax(abs(xp.stop_gradient(self.masses)), axis=1)[:, None, None]
            return self, xp.take_along_axis(xp.stop_gradient(self.points), heaviest, 1)
        anchor = _select(self.points, np.abs(self.masses).argmax(axis=1)[:, None])
        points = np.where(self.masses[..., None] == 0, anchor, self.points)
        return replace(self, points=points), anchor


def row_sums(values: Array) -> Array:
    """Sum (n, K) over K. np.sum is slow along short rows, but rounds less along long ones."""
    return np.asarray(np.einsum("nk->n", values) if values.shape[1] <= 128 else values.sum(axis=1))


def _select(values: NDArray[Any], atoms: NDArray[np.intp]) -> Array:
    """values[case, atoms[case]] for each case. One flat index is quicker than two."""
    n, count, *rest = values.shape
    cases = np.arange(n)[:, None]
    if values.flags.f_contiguous:
        return values.T.reshape(*rest, -1).take((atoms * n + cases).T, axis=-1).T
    return values.reshape(-1, *rest).take(cases * count + atoms, axis=0)


def row_means(values: Array, p: Array) -> Array:
    """The mean of each row of values (n, M), under probabilities (n, M) or (1, M)."""
    if (xp := backend(values)).is_autodiff:
        return xp.sum(values * xp.constant(p), axis=1)
    return np.einsum("nm,nm->n", values, np.broadcast_to(p, values.shape))

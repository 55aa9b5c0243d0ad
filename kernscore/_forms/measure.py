"""The signed measure μ = P − Q, whose quadratic form is a kernel score when Q is the observation.

Every weighting is built from three operations on the measure: moving its points, rescaling its
masses, and adding a point at a centre.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kernscore._array_api import backend
from kernscore._forms.windows import WindowChunk
from kernscore._typing import Array, Mask

#: A function of points (..., d): either a weight, which returns (...), or a chain, which returns
#: (..., d′).
PointFunction: TypeAlias = Callable[[Array], Array]

# A total mass below this fraction of the sum of the absolute masses is treated as rounding error.
_ROUNDING = 4 * np.finfo(np.float64).eps


class Editable(Protocol):
    """The operations that a weighted kernel may apply to a measure before the base kernel runs."""

    def pushforward(self, chain: PointFunction) -> Self:
        """Return the measure with each point z moved to chain(z)."""

    def reweighted(self, weight: PointFunction) -> Self:
        """Return the measure with the mass at each point z multiplied by weight(z)."""

    def centred(self, centre: Array) -> Self:
        """Return the measure with a point added at `centre`, whose mass makes the total zero."""


@dataclass(frozen=True, eq=False)
class SignedMeasure:
    """A block of n discrete signed measures, one for each case, on K points of d components.

    Every value is finite. The arrays may have any strides, and are never modified.
    """

    points: Array  # (n, K, d)
    masses: Array  # (n, K), or (1, K) when the cases share them

    def pushforward(self, chain: PointFunction) -> Self:
        """Return the measures with each point z moved to chain(z)."""
        return replace(self, points=chain(self.points))

    def reweighted(self, weight: PointFunction) -> Self:
        """Return the measures with the mass at each point z multiplied by weight(z)."""
        return replace(self, masses=self.masses * weight(self.points))

    def centred(self, centre: Array) -> Self:
        """Return the measures with a point added at `centre`, whose mass makes each total zero."""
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
        # A total that is only rounding error is set to zero. At a distant centre, even so small a
        # mass would swamp the score.
        if ((left != 0) & (np.abs(left) < 1e-14)).any():
            left[np.abs(left) < _ROUNDING * row_sums(np.abs(self.masses))] = 0
        masses[:, :count], masses[:, count] = self.masses, -left
        return replace(self, points=points, masses=masses)

    def cases(self, which: slice | Mask) -> Self:
        """Return the measures of the cases that a slice or a Boolean mask selects."""
        masses = self.masses if len(self.masses) == 1 else self.masses[which]
        return type(self)(self.points[which], masses)

    def windowed(self, chunk: WindowChunk) -> Self:
        """Return the measures restricted to a chunk's windows, with one case for each window."""
        return type(self)(chunk.take(self.points), chunk.repeat(self.masses))

    def trimmed(self) -> Self:
        """Return equivalent measures with fewer points, by dropping points that have zero mass.

        All cases keep the same number of points. Return self unless at least a quarter can go.
        """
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
        """Return equivalent measures, and each case's point of largest absolute mass, (n, 1, d).

        In the returned measures, the points with zero mass are moved onto that anchor point.
        Tensors are not moved, because a mass of zero may still have a gradient.
        """
        if (xp := backend(self.points)).is_autodiff:
            heaviest = xp.argmax(abs(xp.stop_gradient(self.masses)), axis=1)[:, None, None]
            return self, xp.take_along_axis(xp.stop_gradient(self.points), heaviest, 1)
        anchor = _select(self.points, np.abs(self.masses).argmax(axis=1)[:, None])
        points = np.where(self.masses[..., None] == 0, anchor, self.points)
        return replace(self, points=points), anchor


def row_sums(values: Array) -> Array:
    """Return the sum of each row of values (n, K), with shape (n,).

    Short rows use einsum, which is quicker there. Long rows use np.sum, which rounds less.
    """
    return np.asarray(np.einsum("nk->n", values) if values.shape[1] <= 128 else values.sum(axis=1))


def _select(values: NDArray[Any], atoms: NDArray[np.intp]) -> Array:
    """Return values[case, atoms[case]] for each case: from (n, K, ...) and (n, J), (n, J, ...).

    It uses a single flat index, which is quicker than indexing two axes.
    """
    n, count, *rest = values.shape
    cases = np.arange(n)[:, None]
    if values.flags.f_contiguous:
        return values.T.reshape(*rest, -1).take((atoms * n + cases).T, axis=-1).T
    return values.reshape(-1, *rest).take(cases * count + atoms, axis=0)


def row_means(values: Array, p: Array) -> Array:
    """Return the mean of each row of values (n, M), weighted by probabilities (n, M) or (1, M)."""
    if (xp := backend(values)).is_autodiff:
        return xp.sum(values * xp.constant(p), axis=1)
    return np.einsum("nm,nm->n", values, np.broadcast_to(p, values.shape))

"""Handle tabulated distributions, whose cdf is linear between given thresholds."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from kernscore._array_api import NUMPY
from kernscore._distributions.closed_form.family import (
    Integrals,
    MeanAndSpread,
    Standard,
    Tail,
    ValueWithError,
)
from kernscore._distributions.closed_form.pieces import Pieces
from kernscore._distributions.laws.base import Law
from kernscore._distributions.laws.row_indexing import Rows
from kernscore._inputs.align.levels import ROUNDING
from kernscore._typing import Array, Mask


@dataclass(frozen=True, eq=False)
class PolylineLaw(Law):
    """A block of distributions whose cdfs interpolate linearly between T thresholds.

    `x` and `cdf`, (n, T + 2), are the corners of each cdf. The first and last thresholds appear
    twice, with the extra cdf values 0 and 1, so any mass beyond them becomes an atom on them.
    """

    x: Array
    cdf: Array

    @classmethod
    def of(cls, x: Array, cdf: Array, omit: bool) -> Self:
        """Build the law from sorted thresholds, (n or 1, T), and the cdf at them, (n, T).

        With `omit`, a threshold whose cdf is NaN is skipped, by repeating a neighbouring corner.
        """
        x = np.broadcast_to(x, cdf.shape)
        if omit and (gaps := np.isnan(cdf)).any():
            known = np.where(gaps, gaps.argmin(axis=1)[:, None], np.arange(cdf.shape[1]))
            x, cdf = (_take(a, np.maximum.accumulate(known, axis=1)) for a in (x, cdf))
        ends = np.pad(cdf, ((0, 0), (1, 1)), constant_values=(0, 1))
        return cls(np.zeros(len(cdf), np.intp), np.hstack([x[:, :1], x, x[:, -1:]]), ends)

    @property
    def has_plateaus(self) -> bool:
        """True, since the cdf may be flat between two thresholds."""
        return True

    def has(self, method: str) -> bool:
        """Return whether `method` is "sf" or "isf", the optional methods that this law has."""
        return method in ("sf", "isf")

    def call(self, method: str, x: Array, rows: Rows | slice) -> Array:
        """Evaluate "cdf", "sf", "ppf" or "isf" at x, (L, K), by linear interpolation."""
        points, cdf = self.x[rows], self.cdf[rows]
        if method in ("cdf", "sf"):
            return _interp(x, points, cdf if method == "cdf" else 1 - cdf, _search(points, x))
        levels = x if method == "ppf" else 1 - x
        # Lower the level slightly. Otherwise rounding could carry the quantile across a flat
        # stretch of the cdf at that level.
        count = _search(cdf, levels * (1 - ROUNDING))
        count = np.where(levels == 1, _search(cdf, levels - 2.0**-53), count)
        return _interp(levels, cdf, points, count)

    def knots(self) -> list[Array]:
        """Return a list with one array: the thresholds, (n, T), at which the cdf bends."""
        return [self.x[:, 1:-1]]

    def atoms(self) -> Array:
        """Return the first and last thresholds, (n, 2), with NaN where one carries no mass."""
        return np.where(self.cdf[:, [1, -2]] != [0, 1], self.x[:, [0, -1]], np.nan)

    def present(self) -> Mask:
        """Return a mask, (n,), of the cases whose tabulated cdf holds no NaN."""
        return np.asarray(~np.isnan(self.cdf).any(axis=1))

    def likelihood(self, y: Array) -> tuple[Array, Mask]:
        """Return the log density or log mass at points y, (n, 1), and where it is a mass.

        On a threshold, the density is that of the interval after it, as in a histogram. The last
        threshold takes the density of the interval before it.
        """
        first, last = self.x[:, :1], self.x[:, -1:]
        mass = (y == first) * self.cdf[:, 1:2] + (y == last) * (1 - self.cdf[:, -2:-1])
        count = _search(self.x, np.where(y == last, np.nextafter(y, -np.inf), y))
        rise, run = (np.subtract(*_bracket(each, count)[::-1]) for each in (self.cdf, self.x))
        density = np.where((y >= first) & (y <= last) & (run > 0), rise / run, 0)
        return np.log(np.where(mass > 0, mass, density)), mass > 0

    def moments(self) -> tuple[Array, Array]:
        """Return the exact mean and standard deviation, (n, 1) each."""
        masses, widths = np.diff(self.cdf), np.diff(self.x)
        middles = self.x[:, :-1] - self.median + widths / 2
        mean = (masses * middles).sum(axis=1, keepdims=True)
        variance = (masses * ((middles - mean) ** 2 + widths**2 / 12)).sum(axis=1, keepdims=True)
        return self.median + mean, np.sqrt(variance)

    def pieces(self) -> Pieces:
        """Return the law as `Pieces`, so that its CRPS has a closed form.

        The closed forms need a continuous family. So the atom at each end is spread over a short
        interval outside the thresholds, and the result is censored to put the atoms back.
        """
        first, last = self.x[:, :1], self.x[:, -1:]
        x, room = self.x - first, np.where(last > first, last - first, 1) / 64
        x[:, :1], x[:, -1:] = -room, x[:, -1:] + room
        return Pieces(_PiecewiseLinearFamily.of(x, self.cdf), first, 1.0).clipped(first, last)

    def _is_empty(self, a: Array, b: Array, rows: Rows | slice) -> Mask:
        """Return a mask of the intervals (a, b] that are known to have probability zero."""
        flat = self.call("cdf", a, rows) == self.call("cdf", b, rows)
        lone = (np.nextafter(a, np.inf) == b) & ~(b[..., None] == self.atoms()[rows, None]).any(2)
        return (a >= b) | lone | (flat & (self.call("sf", a, rows) == self.call("sf", b, rows)))


class _PiecewiseLinearFamily(Standard):
    """The closed-form integrals of a continuous, piecewise linear cdf F.

    `shapes` holds six arrays with a column for each corner: its position, F there, the integrals of
    F and F² up to the corner, and the integrals of 1 − F and (1 − F)² beyond it.
    """

    @classmethod
    def of(cls, x: Array, cdf: Array) -> Self:
        """Build the family from the corners x and the cdf there, tabulating its tail integrals."""
        widths, zeros = np.diff(x), np.zeros((len(x), 1))
        left = (np.cumsum(part, axis=1) for part in _areas(widths, cdf[:, :-1], cdf[:, 1:]))
        right = _areas(widths, 1 - cdf[:, :-1], 1 - cdf[:, 1:])
        tables = [np.hstack([zeros, part]) for part in left]
        tables += [np.hstack([np.cumsum(part[:, ::-1], axis=1)[:, ::-1], zeros]) for part in right]
        return cls(NUMPY, (x, cdf, *tables))

    def tail(self, z: Array) -> Tail:
        """Return the smaller tail probability T at z, and the integrals of T and T² beyond z."""
        x, cdf, *tables = self.shapes
        z = np.clip(z, x[:, :1], x[:, -1:])
        count = _search(x, z)
        (start, stop), (low, high) = _bracket(x, count), _bracket(cdf, count)
        before = _interp(z, x, cdf, count)
        after = np.where(stop > start, 1 - high + (high - low) * (stop - z) / (stop - start), 0)
        right = before > 0.5
        chance, width = np.where(right, after, before), np.where(right, stop - z, z - start)
        own = _areas(width, chance, np.where(right, 1 - high, low))
        rest = (
            np.where(right, _bracket(b, count)[1], _bracket(a, count)[0])
            for a, b in zip(tables[:2], tables[2:], strict=True)
        )
        values = chance, *map(np.add, own, rest)
        # z itself is rounded, which changes each value in proportion to its slope.
        slopes = np.where(stop > start, (high - low) / (stop - start), 0), chance, chance * chance
        sizes = (4 * value + np.abs(z) * slope for value, slope in zip(values, slopes, strict=True))
        return Tail(right, Integrals(*map(ValueWithError, values, sizes)))

    def moments(self) -> MeanAndSpread:
        """Return E X and ½E|X − X′|, (n, 1) each, with a scale for their rounding error."""
        x, _, first, second = (shape[:, -1:] for shape in self.shapes[:4])
        return MeanAndSpread(x - first, first - second, 4 * x)


def _areas(widths: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Return the integrals of f and f², where f runs linearly from a to b over these widths."""
    return widths * (a + b) / 2, widths * (a * a + a * b + b * b) / 3


def _take(table: Array, at: NDArray[np.intp]) -> Array:
    """Return from each row of a table, (L, T), the entries at that row's indices `at`, (L, K)."""
    return np.take_along_axis(table, at, axis=1)


def _search(table: Array, x: Array) -> NDArray[np.intp]:
    """Return how many entries of each sorted row, (L, T), are at most each of its points, (L, K).

    This is ``np.searchsorted(..., side="right")``, applied row by row.
    """
    count, length = np.zeros(np.broadcast_shapes(x.shape, (len(table), 1)), np.intp), table.shape[1]
    for step in 2 ** np.arange(length.bit_length())[::-1]:
        more = np.minimum(count + step, length)
        count = np.where(_take(table, more - 1) <= x, more, count)
    return count


def _bracket(table: Array, count: NDArray[np.intp]) -> tuple[Array, Array]:
    """Return the entries at indices count − 1 and count, (L, K) each, from a table's rows, (L, T).

    These bracket a point that has `count` entries at or below it. Indices are clipped to the table.
    """
    last = table.shape[1] - 1
    return _take(table, np.maximum(count - 1, 0)), _take(table, np.minimum(count, last))


def _interp(x: Array, knots: Array, values: Array, count: NDArray[np.intp]) -> Array:
    """Interpolate `values` linearly between `knots`, (L, T) each, at points x, (L, K).

    `count` is the number of knots at or below each point. The result is computed as a weighted mean
    of two values, so that it keeps its relative accuracy near 0.
    """
    (start, stop), (low, high) = _bracket(knots, count), _bracket(values, count)
    x = np.clip(x, start, stop)
    mean = (low * (stop - x) + high * (x - start)) / (stop - start)
    return np.where((x == start) | (low == high), low, np.where(x == stop, high, mean))

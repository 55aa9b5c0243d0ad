"""Blocks of distributions whose cdf is linear between a few points."""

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
    """The corners of each cdf, (n, T + 2). The first two and the last two are at one point each."""

    x: Array
    cdf: Array

    @classmethod
    def of(cls, x: Array, cdf: Array, omit: bool) -> Self:
        """From points in order, and the cdf there. With `omit`, a gap repeats its neighbour."""
        x = np.broadcast_to(x, cdf.shape)
        if omit and (gaps := np.isnan(cdf)).any():
            known = np.where(gaps, gaps.argmin(axis=1)[:, None], np.arange(cdf.shape[1]))
            x, cdf = (_take(a, np.maximum.accumulate(known, axis=1)) for a in (x, cdf))
        ends = np.pad(cdf, ((0, 0), (1, 1)), constant_values=(0, 1))
        return cls(np.zeros(len(cdf), np.intp), np.hstack([x[:, :1], x, x[:, -1:]]), ends)

    @property
    def has_plateaus(self) -> bool:
        return True

    def has(self, method: str) -> bool:
        return method in ("sf", "isf")

    def call(self, method: str, x: Array, rows: Rows | slice) -> Array:
        points, cdf = self.x[rows], self.cdf[rows]
        if method in ("cdf", "sf"):
            return _between(x, points, cdf if method == "cdf" else 1 - cdf, _count(points, x))
        levels = x if method == "ppf" else 1 - x
        # Past a flat stretch that the level has reached but for rounding, the quantile would jump.
        count = _count(cdf, levels * (1 - ROUNDING))
        count = np.where(levels == 1, _count(cdf, levels - 2.0**-53), count)
        return _between(levels, cdf, points, count)

    def knots(self) -> list[Array]:
        return [self.x[:, 1:-1]]

    def atoms(self) -> Array:
        return np.where(self.cdf[:, [1, -2]] != [0, 1], self.x[:, [0, -1]], np.nan)

    def present(self) -> Mask:
        return np.asarray(~np.isnan(self.cdf).any(axis=1))

    def likelihood(self, y: Array) -> tuple[Array, Mask]:
        """On a threshold the density is that of the stretch after it, as in a histogram."""
        first, last = self.x[:, :1], self.x[:, -1:]
        mass = (y == first) * self.cdf[:, 1:2] + (y == last) * (1 - self.cdf[:, -2:-1])
        count = _count(self.x, np.where(y == last, np.nextafter(y, -np.inf), y))
        rise, run = (np.subtract(*_ends(each, count)[::-1]) for each in (self.cdf, self.x))
        density = np.where((y >= first) & (y <= last) & (run > 0), rise / run, 0)
        return np.log(np.where(mass > 0, mass, density)), mass > 0

    def moments(self) -> tuple[Array, Array]:
        masses, widths = np.diff(self.cdf), np.diff(self.x)
        middles = self.x[:, :-1] - self.median + widths / 2
        mean = (masses * middles).sum(axis=1, keepdims=True)
        variance = (masses * ((middles - mean) ** 2 + widths**2 / 12)).sum(axis=1, keepdims=True)
        return self.median + mean, np.sqrt(variance)

    def pieces(self) -> Pieces:
        """Spread each atom outwards over a stretch of its own, and censor that back onto it."""
        first, last = self.x[:, :1], self.x[:, -1:]
        x, room = self.x - first, np.where(last > first, last - first, 1) / 64
        x[:, :1], x[:, -1:] = -room, x[:, -1:] + room
        return Pieces(_PiecewiseLinearFamily.of(x, self.cdf), first, 1.0).clipped(first, last)

    def _is_empty(self, a: Array, b: Array, rows: Rows | slice) -> Mask:
        flat = self.call("cdf", a, rows) == self.call("cdf", b, rows)
        lone = (np.nextafter(a, np.inf) == b) & ~(b[..., None] == self.atoms()[rows, None]).any(2)
        return (a >= b) | lone | (flat & (self.call("sf", a, rows) == self.call("sf", b, rows)))


class _PiecewiseLinearFamily(Standard):
    """The shapes are the corners, the cdf there, and the integrals of each tail out from them."""

    @classmethod
    def of(cls, x: Array, cdf: Array) -> Self:
        widths, zeros = np.diff(x), np.zeros((len(x), 1))
        left = (np.cumsum(part, axis=1) for part in _areas(widths, cdf[:, :-1], cdf[:, 1:]))
        right = _areas(widths, 1 - cdf[:, :-1], 1 - cdf[:, 1:])
        tables = [np.hstack([zeros, part]) for part in left]
        tables += [np.hstack([np.cumsum(part[:, ::-1], axis=1)[:, ::-1], zeros]) for part in right]
        return cls(NUMPY, (x, cdf, *tables))

    def tail(self, z: Array) -> Tail:
        x, cdf, *tables = self.shapes
        z = np.clip(z, x[:, :1], x[:, -1:])
        count = _count(x, z)
        (start, stop), (low, high) = _ends(x, count), _ends(cdf, count)
        before = _between(z, x, cdf, count)
        after = np.where(stop > start, 1 - high + (high - low) * (stop - z) / (stop - start), 0)
        right = before > 0.5
        chance, width = np.where(right, after, before), np.where(right, stop - z, z - start)
        own = _areas(width, chance, np.where(right, 1 - high, low))
        rest = (
            np.where(right, _ends(b, count)[1], _ends(a, count)[0])
            for a, b in zip(tables[:2], tables[2:], strict=True)
        )
        values = chance, *map(np.add, own, rest)
        # The point itself is rounded, which moves each by its slope.
        slopes = np.where(stop > start, (high - low) / (stop - start), 0), chance, chance * chance
        sizes = (4 * value + np.abs(z) * slope for value, slope in zip(values, slopes, strict=True))
        return Tail(right, Integrals(*map(ValueWithError, values, sizes)))

    def moments(self) -> MeanAndSpread:
        x, _, first, second = (shape[:, -1:] for shape in self.shapes[:4])
        return MeanAndSpread(x - first, first - second, 4 * x)


def _areas(widths: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """The integrals of a line from a to b, and of its square."""
    return widths * (a + b) / 2, widths * (a * a + a * b + b * b) / 3


def _take(table: Array, at: NDArray[np.intp]) -> Array:
    return np.take_along_axis(table, at, axis=1)


def _count(table: Array, x: Array) -> NDArray[np.intp]:
    """How many entries of each sorted row, (L, T), are at most each of its points, (L, K)."""
    count, length = np.zeros(np.broadcast_shapes(x.shape, (len(table), 1)), np.intp), table.shape[1]
    for step in 2 ** np.arange(length.bit_length())[::-1]:
        more = np.minimum(count + step, length)
        count = np.where(_take(table, more - 1) <= x, more, count)
    return count


def _ends(table: Array, count: NDArray[np.intp]) -> tuple[Array, Array]:
    """The entries beside a point that has passed so many. Outside, both are the nearest."""
    last = table.shape[1] - 1
    return _take(table, np.maximum(count - 1, 0)), _take(table, np.minimum(count, last))


def _between(x: Array, knots: Array, values: Array, count: NDArray[np.intp]) -> Array:
    """Interpolate, as a weighted mean, so that a value near 0 keeps its digits."""
    (start, stop), (low, high) = _ends(knots, count), _ends(values, count)
    x = np.clip(x, start, stop)
    mean = (low * (stop - x) + high * (x - start)) / (stop - start)
    return np.where((x == start) | (low == high), low, np.where(x == stop, high, mean))

"""The two integrals behind every score, each with the error that each panel brings to it."""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from kernscore._distributions.laws.row_indexing import Rows
from kernscore._distributions.quadrature.costs import Square
from kernscore._distributions.quadrature.panels import Panels
from kernscore._typing import Array, Mask

# A panel that is still far too coarse may overstate its mass. This keeps the square finite.
_LARGEST_LOG = 100

_T = TypeVar("_T", bound=np.generic)


class IntegralEstimate(NamedTuple):
    """An integral for n cases of P panels, in units of exp(log_unit)."""

    value: Array  # (n,)
    errors: Array  # (n, P), which cutting the panel would lessen
    noise: Array  # (n,), which it would not
    log_unit: Array | float = 0.0


class Mass:
    """∫m dF."""

    tolerance = 1e-8

    def tail(self, mass: Array, length: Array, rows: Rows, right: bool) -> Array:
        """The logarithm of a tail's cost, from those of its mass and length."""
        return mass

    def __call__(self, panels: Panels, rows: Rows) -> IntegralEstimate:
        peak = np.nan_to_num(panels.log_unit.max(axis=1), neginf=0)
        unit = np.exp(panels.log_unit - peak[:, None])
        value = ((panels.mass + panels.atom) * unit).sum(axis=1)
        # Noise in the cdf cancels between neighbours, so the worst panel stands for all.
        return IntegralEstimate(
            value, panels.mass_error * unit, (panels.noise * unit).max(axis=1), peak
        )


@dataclass(frozen=True, eq=False)
class Gap:
    """∫cost(H(z)) dz, where H is the cumulative mass of the moved forecast and of some atoms."""

    cost: Square
    log_total: Array  # (n,): what the forecast's masses are divided by
    points: Array  # (n, A): the atoms, after the chains
    masses: Array  # (n, A)
    #: If the only atom is the observation and V keeps the order, that before the chains, (n, 1).
    obs: Array | None
    tolerance = 5e-8

    def tail(self, mass: Array, length: Array, rows: Rows, right: bool) -> Array:
        """The logarithm of a tail's cost, from those of its mass and length."""
        mass = mass - self.log_total[rows]
        if type(self.cost) is Square:
            return 2 * mass + length
        signs = (-1, 1) if self.obs is None else (-1,) if right else (1,)
        return np.log(sum(self.cost(sign * np.exp(mass)) for sign in signs)) + length

    def __call__(self, panels: Panels, rows: Rows) -> IntegralEstimate:
        unit = np.exp(np.minimum(panels.log_unit - self.log_total[rows, None], _LARGEST_LOG))
        scaled = ("mass", "atom", "mean", "deviation", "mass_error", "moment_error", "noise")
        panels = panels._replace(**{name: getattr(panels, name) * unit for name in scaled})
        points = _interleave(panels.first, panels.last, panels.edge)
        masses = _interleave(panels.mean, panels.mass - panels.mean, panels.atom)
        arrange = self._sorted if self.obs is None else self._in_order
        gaps, lengths, own, leverage, overlap = arrange(panels, points, masses, rows)
        extra, error = self.cost.within(own, panels)
        value = np.einsum("nk,nk->n", self.cost(gaps), lengths)
        value += np.einsum("np,np->n", extra, panels.length)
        height = self.cost.half_slope(own, panels.mass / 2 + panels.mass_error + panels.noise)
        errors = 2 * (height * panels.moment_error + leverage * panels.mass_error)
        errors += (error + overlap) * panels.length
        noise = height * panels.noise * panels.length
        if self.obs is None:  # lengths were then differences of rounded points
            noise += self.cost(own) * np.abs(panels.length - np.abs(panels.last - panels.first))
        return IntegralEstimate(value, errors, noise.sum(axis=1))

    def _in_order(self, panels: Panels, points: Array, masses: Array, rows: Rows) -> tuple:
        """H between the points, those lengths, and for each panel H, ∫|H| to y and the overlap."""
        assert self.obs is not None
        obs = self.obs[rows]
        early = _interleave(panels.b <= obs, panels.b <= obs, panels.b < obs)[:, :-1]
        gaps = np.where(early, *_from_both_ends(masses, sign=-1))
        lengths = np.diff(points)
        lengths[:, ::3] = panels.length
        return gaps, lengths, gaps[:, ::3], self._leverage(gaps, lengths, early)[:, ::3], 0.0

    def _sorted(self, panels: Panels, points: Array, masses: Array, rows: Rows) -> tuple:
        """The same, where the images of panels may come in any order, and overlap."""
        count = points.shape[1]
        points, masses = (
            np.hstack([points, self.points[rows]]),
            np.hstack([masses, self.masses[rows]]),
        )
        order = np.argsort(points, axis=1, kind="stable")
        lengths, masses = np.diff(_take(points, order)), _take(masses, order)
        # Sum from the lighter side, so that a small H keeps its digits.
        left, right = _from_both_ends(np.abs(masses))
        gaps = np.where(left < right, *_from_both_ends(masses, sign=-1))

        # The first and the last stretch of some length in each panel's image.
        place, index = np.empty_like(order), np.arange(lengths.shape[1])
        np.put_along_axis(place, order, np.arange(order.shape[1]), axis=1)
        ends = place[:, 0:count:3], place[:, 1:count:3]
        following = np.minimum.accumulate(np.where(lengths > 0, index, index[-1])[:, ::-1], axis=1)
        start = _take(following[:, ::-1], np.minimum(*ends))
        stop = np.maximum.accumulate(np.where(lengths > 0, index, 0), axis=1)
        stop = _take(stop, np.maximum(*ends) - 1)
        foreign = np.maximum(
            _take(left, stop) - _take(left, start), _take(right, start) - _take(right, stop)
        )
        opens = np.zeros(order.shape)
        opens[:, 0:count:3] = np.sign(panels.last - panels.first) * (panels.mass > 0)
        opens[:, 1:count:3] = -opens[:, 0:count:3]
        layers = np.cumsum(_take(opens, order), axis=1)
        others = np.maximum(np.maximum(_take(layers, start), _take(layers, stop)) - 1, 0)
        overlap = np.maximum(foreign, 0) * panels.mass / 3 + others * panels.deviation**2
        leverage = _take(self._leverage(gaps, lengths, left < right), start)
        return gaps, lengths, _take(gaps, start), leverage, overlap

    def _leverage(self, gaps: Array, lengths: Array, early: Mask) -> Array:
        """Half of what a unit more mass in each stretch would cost, in those whose H counts it."""
        areas = self.cost.half_slope(gaps, 0.0) * np.abs(lengths)
        onwards = np.cumsum((areas * early)[:, ::-1], axis=1)[:, ::-1]
        return np.where(early, onwards, np.cumsum(areas * ~early, axis=1))


def _interleave(*parts: NDArray[_T]) -> NDArray[_T]:
    return np.stack(parts, axis=-1).reshape(len(parts[0]), -1)


def _take(values: NDArray[_T], index: NDArray[np.intp]) -> NDArray[_T]:
    return np.take_along_axis(values, index, axis=1)


def _from_both_ends(masses: Array, sign: int = 1) -> tuple[Array, Array]:
    """The mass before each stretch between two points, and `sign` times the mass after it."""
    return np.cumsum(masses[:, :-1], axis=1), sign * np.cumsum(masses[:, :0:-1], axis=1)[:, ::-1]

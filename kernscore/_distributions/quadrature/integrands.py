"""The two integrals that scores need, computed from the summaries of the panels.

`Mass` is the expectation of a weight, and `Gap` is the CRPS or its quantile-weighted form. Each
also estimates the error from every panel, which tells the quadrature which panels to split. The
chains map a point x to V(x), and the weights multiply its mass by m(x).
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from kernscore._distributions.laws.row_indexing import Rows
from kernscore._distributions.quadrature.costs import Square
from kernscore._distributions.quadrature.panels import Panels
from kernscore._typing import Array, Mask

# A panel that is still far too wide may overstate its mass. Capping the log of the mass keeps its
# square finite.
_LARGEST_LOG = 100

_T = TypeVar("_T", bound=np.generic)


class IntegralEstimate(NamedTuple):
    """An estimate of an integral for n cases with P panels each, in units of exp(log_unit)."""

    value: Array  # (n,)
    errors: Array  # (n, P): each panel's error, which splitting the panel would reduce.
    noise: Array  # (n,): the rounding error, which splitting would not reduce.
    log_unit: Array | float = 0.0


class Mass:
    """The integral ∫m dF: the expectation of the score's weight m under the forecast."""

    # The relative error that the quadrature aims for.
    tolerance = 1e-8

    def tail(self, mass: Array, length: Array, rows: Rows, right: bool) -> Array:
        """Return the log of a tail's contribution to ∫m dF, which is its log weighted `mass`."""
        return mass

    def __call__(self, panels: Panels, rows: Rows) -> IntegralEstimate:
        """Return the total weighted mass of each case's panels, (n, P), with error estimates."""
        peak = np.nan_to_num(panels.log_unit.max(axis=1), neginf=0)
        unit = np.exp(panels.log_unit - peak[:, None])
        value = ((panels.mass + panels.atom) * unit).sum(axis=1)
        # Rounding errors in the cdf cancel between neighbouring panels, so take the largest and not
        # the sum.
        return IntegralEstimate(
            value, panels.mass_error * unit, (panels.noise * unit).max(axis=1), peak
        )


@dataclass(frozen=True, eq=False)
class Gap:
    """The integral ∫cost(H(z)) dz, which is the CRPS if the cost is H².

    H is the cumulative mass of the forecast, after the chains and weights, plus that of some atoms.
    The first atom is the observation, with a negative mass. Any others are centres of rescalings.
    """

    cost: Square
    log_total: Array  # (n,): the log of the constant that normalises the forecast's masses.
    points: Array  # (n, A): the positions of the atoms, after the chains.
    masses: Array  # (n, A): the signed masses of the atoms.
    #: The observations before the chains, (n, 1), if they are the only atoms and the chains are
    #: increasing. Otherwise None, and the points must be sorted after the chains.
    obs: Array | None
    # The relative error that the quadrature aims for.
    tolerance = 5e-8

    def tail(self, mass: Array, length: Array, rows: Rows, right: bool) -> Array:
        """Return the log of a tail's approximate contribution to ∫cost(H) dz, (L,).

        `mass` and `length` are the logs of the tail's weighted probability and of its length after
        the chains, for the L cases in `rows`. `right` says which tail it is.
        """
        mass = mass - self.log_total[rows]
        if type(self.cost) is Square:
            return 2 * mass + length
        signs = (-1, 1) if self.obs is None else (-1,) if right else (1,)
        return np.log(sum(self.cost(sign * np.exp(mass)) for sign in signs)) + length

    def __call__(self, panels: Panels, rows: Rows) -> IntegralEstimate:
        """Return ∫cost(H) dz with error estimates, from the panels (n, P) of the cases in `rows`.

        Each panel is replaced by three point masses, which make H a step function. A correction is
        then added for the variation of H within each panel.
        """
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
        if self.obs is None:  # Here the lengths are differences of rounded points.
            noise += self.cost(own) * np.abs(panels.length - np.abs(panels.last - panels.first))
        return IntegralEstimate(value, errors, noise.sum(axis=1))

    def _in_order(self, panels: Panels, points: Array, masses: Array, rows: Rows) -> tuple:
        """Return the step function H and its error terms, for points that are already in order.

        `points` and `masses`, (n, 3P), hold three point masses for each panel. The tuple holds H on
        each interval between neighbouring points, the lengths of those intervals, H in each panel
        (n, P), each panel's `_leverage` (n, P), and the error from overlapping panels, which is 0.
        """
        assert self.obs is not None
        obs = self.obs[rows]
        early = _interleave(panels.b <= obs, panels.b <= obs, panels.b < obs)[:, :-1]
        gaps = np.where(early, *_from_both_ends(masses, sign=-1))
        lengths = np.diff(points)
        lengths[:, ::3] = panels.length
        return gaps, lengths, gaps[:, ::3], self._leverage(gaps, lengths, early)[:, ::3], 0.0

    def _sorted(self, panels: Panels, points: Array, masses: Array, rows: Rows) -> tuple:
        """Sort the point masses, and return the step function H and its error terms.

        This handles chains that reorder or overlap the panels, and extra atoms. `points` and
        `masses`, (n, 3P), hold three point masses for each panel. The tuple holds H on each
        interval between sorted points, the lengths of those intervals, and three arrays (n, P): H
        in each panel, its `_leverage`, and the error in its mean cost due to overlapping mass.
        """
        count = points.shape[1]
        points, masses = (
            np.hstack([points, self.points[rows]]),
            np.hstack([masses, self.masses[rows]]),
        )
        order = np.argsort(points, axis=1, kind="stable")
        lengths, masses = np.diff(_take(points, order)), _take(masses, order)
        # Sum from the side with less mass, so that a small H is not lost to cancellation.
        left, right = _from_both_ends(np.abs(masses))
        gaps = np.where(left < right, *_from_both_ends(masses, sign=-1))

        # Find the first and the last interval of positive length in each panel's image.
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
        """Return half the sensitivity of the integral to an error in the mass at each interval.

        `gaps` holds H on K intervals, and all arrays are (n, K). H is summed from the left where
        `early` is true, and from the right elsewhere. An error in one mass therefore shifts H from
        that interval up to the place where the two sums meet.
        """
        areas = self.cost.half_slope(gaps, 0.0) * np.abs(lengths)
        onwards = np.cumsum((areas * early)[:, ::-1], axis=1)[:, ::-1]
        return np.where(early, onwards, np.cumsum(areas * ~early, axis=1))


def _interleave(*parts: NDArray[_T]) -> NDArray[_T]:
    """Interleave the columns of k arrays (n, P), and return (n, kP): a₀, b₀, ..., a₁, b₁, ..."""
    return np.stack(parts, axis=-1).reshape(len(parts[0]), -1)


def _take(values: NDArray[_T], index: NDArray[np.intp]) -> NDArray[_T]:
    """Return ``values[i, index[i, j]]`` for every i and j, in the shape of `index`."""
    return np.take_along_axis(values, index, axis=1)


def _from_both_ends(masses: Array, sign: int = 1) -> tuple[Array, Array]:
    """Return the total mass left of each gap between points, and `sign` times that to its right.

    `masses` is (n, K), for K points in order. Both results are (n, K − 1).
    """
    return np.cumsum(masses[:, :-1], axis=1), sign * np.cumsum(masses[:, :0:-1], axis=1)[:, ::-1]

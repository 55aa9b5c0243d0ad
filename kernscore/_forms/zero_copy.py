"""Ensembles as the caller holds them, for compiled loops that read the members once, in place.

A loop can clip the members or collapse them outside an interval as it reads them. It also leaves
out the members that are NaN. Any other weighting needs a copy, as a `SignedMeasure`.
"""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from kernscore._forms.measure import SignedMeasure
from kernscore._forms.protocols import WeightSpec
from kernscore._typing import Array, Mask, RealArray


class Obstacle(enum.Enum):
    """Why some ensembles cannot be scored in place."""

    #: The score needs something that the loops cannot do, whatever the numbers are.
    SCORE = enum.auto()
    #: The values of these cases, or of their parameters, rule the loops out.
    VALUES = enum.auto()


class IntervalMap(NamedTuple):
    """Moves what is under `lower` to `below`, and what is over `upper` to `above`. NaN drops it."""

    lower: Any
    upper: Any
    below: Any
    above: Any


@dataclass(frozen=True, eq=False)
class ZeroCopyEnsemble:
    """n ensembles of equally weighted members, each with its observation.

    It takes the same edits as a `SignedMeasure`, but only records them for the loop. An edit that
    no loop can apply is noted in `obstacles`, and the caller must then discard the results.

    The parameters of an edit broadcast against (n, 1), or against (T, n, 1) in a sweep over T
    values. Results then have the shape (n,) or (T, n).
    """

    members: RealArray  # (n, M, d), in float32 or float64
    obs: Array  # (n, 1, d), after the edits, which may give it the axis of a sweep
    fairness: float
    #: Where a loop writes how many of each case's members are not NaN.
    present: Array
    #: Pairs of a value as the members store it, and the threshold that the value stands for.
    snaps: tuple[tuple[Any, Any], ...] = ()
    steps: tuple[IntervalMap, ...] = ()
    #: The bounds of a clip that follows the steps. It keeps the order, so it can follow the sort.
    bounds: tuple[Any, Any] | None = None
    #: A weight that has multiplied the masses, and that `centred` has still to make a collapse of.
    pending_weight: WeightSpec | None = None
    #: All edited copies share this one set.
    obstacles: set[Obstacle] = field(default_factory=set)

    @property
    def is_edited(self) -> bool:
        """Whether a loop must change the members as it reads them, or must follow a sweep."""
        return bool(self.steps or self.bounds or self.snaps or self.obs.ndim > 3)

    @property
    def all_steps(self) -> tuple[IntervalMap, ...]:
        """The steps, with any clip as the last of them."""
        return (*self.steps, IntervalMap(*self.bounds, *self.bounds)) if self.bounds else self.steps

    def obstructed(self, obstacle: Obstacle) -> Self:
        """Record an obstacle, and return the ensembles unchanged."""
        self.obstacles.add(obstacle)
        return self

    def pushforward(self, chain: Any) -> Self:
        """Return the ensembles after a chain, which must be a clip or a `Collapse`."""
        if self.pending_weight or chain.reshapes or (region := chain.region()) is None:
            return self.obstructed(Obstacle.SCORE)
        if chain.centre is not None:
            return self._collapsed(region, chain.centre())
        if (interval := self.interval(region)) is None:
            return self
        if np.any(interval[0] == np.inf) or np.any(interval[1] == -np.inf):
            return self.obstructed(Obstacle.VALUES)  # An empty region does not make a clip.
        ends = region.intervals()[0]
        bounds = ends if self.bounds is None else [np.clip(end, *ends) for end in self.bounds]
        obs = np.clip(self.obs[..., 0], *ends)[..., None]
        return replace(self, obs=obs, bounds=(bounds[0], bounds[1]))

    def reweighted(self, weight: Any) -> Self:
        """Return the ensembles with their masses multiplied by an indicator of an interval."""
        if self.pending_weight:
            return self.obstructed(Obstacle.SCORE)
        return replace(self, pending_weight=weight)

    def centred(self, centre: Array) -> Self:
        """Return the ensembles with the mass that a weight has removed placed at the centre.

        For an indicator, that is the same as collapsing (Proposition 8 of the paper).
        """
        if (weight := self.pending_weight) is None:
            return self
        centre = centre[..., 0] if np.ndim(centre) else centre
        return replace(self, pending_weight=None)._collapsed(weight, centre)

    def restricted(self, region: WeightSpec) -> Self:
        """Return the ensembles without the members that lie outside a region."""
        if (interval := self.interval(region)) is None:
            return self
        return self._then(IntervalMap(*interval, math.nan, math.nan))

    def interval(self, region: WeightSpec) -> tuple[Any, Any] | None:
        """Return the least and the greatest float in a region, which must be one interval.

        For any other region, record the obstacle and return None.
        """
        if self.members.shape[2] != 1 or region.intervals is None:
            self.obstructed(Obstacle.SCORE)
            return None
        if region.closed_interval is None:
            self.obstructed(Obstacle.VALUES)
        return region.closed_interval

    def measure(self, cases: Mask) -> SignedMeasure:
        """Return P − δ_y for some cases, without their missing members and without any edits."""
        x, y = self.members[cases], self.obs[cases]
        counted: Any = ~np.isnan(x).any(axis=2)
        points = np.concatenate([np.where(counted[..., None], x, y), y], axis=1)
        p = counted / counted.sum(axis=1, keepdims=True)
        return SignedMeasure(points, np.column_stack([p, np.full(len(p), -1.0)]))

    def _collapsed(self, region: WeightSpec, centre: Any) -> Self:
        """Return the ensembles with every point outside a region moved to the centre."""
        if (interval := self.interval(region)) is None:
            return self
        (lower, upper), y = interval, self.obs[..., 0]
        obs = np.where((y < lower) | (y > upper), centre, y)[..., None]
        return replace(self._then(IntervalMap(lower, upper, centre, centre)), obs=obs)

    def _then(self, step: IntervalMap) -> Self:
        """Return the ensembles with one more step, after all the earlier edits."""
        return replace(self, steps=(*self.all_steps, step), bounds=None)


#: Returns the kernel score of each case, or None if the values of these cases rule its loop out.
ZeroCopyRoutine: TypeAlias = Callable[[ZeroCopyEnsemble], Array | None]


def as_rows(points: RealArray) -> RealArray:
    """(n, K, d) as (n, 1, K·d) if that takes no copy, since the loops read long rows fastest."""
    n, count, d = points.shape
    try:
        return points.reshape(n, 1, count * d, copy=False)
    except ValueError:
        return points

"""Members as the caller holds them, for compiled loops that read them in place, and only once.

A loop applies the edits by intervals itself, leaves out the members that are NaN, and takes the
estimator's share of the bias off. Anything more is `Unsuited`, and needs a `SignedMeasure`.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np

from kernscore._forms.compiled import loops_for
from kernscore._forms.measure import SignedMeasure
from kernscore._forms.protocols import ChainSpec, WeightSpec
from kernscore._typing import Array, Mask, RealArray


class Unsuited(Exception):
    """The score or the data need more than one pass over unread members can give."""


class IntervalMap(NamedTuple):
    """Move what is under `lower` to `below`, and what is over `upper` to `above`. NaN drops it."""

    lower: Any
    upper: Any
    below: Any
    above: Any


@dataclass(frozen=True, eq=False)
class ZeroCopyEnsemble:
    """n ensembles of equal members, each against its observation.

    An edit's parameters broadcast against (n, 1) or, in a sweep over T values, (T, n, 1).
    Results are (n,) or (T, n).
    """

    members: RealArray  # (n, M, d), in float32 or float64
    obs: Array  # (n, 1, d), after the edits, which may give it the axis of a sweep
    fairness: float
    #: Where each loop leaves the number of each case's members that are not NaN, for whole groups.
    present: Array
    #: Pairs of a value as the members store it, and the threshold that it stands for.
    snaps: tuple[tuple[Any, Any], ...] = ()
    steps: tuple[IntervalMap, ...] = ()
    #: The bounds of a clip that follows the steps. It keeps the order, so it can follow the sort.
    bounds: tuple[Any, Any] | None = None

    def pushforward(self, chain: Any) -> Self:
        """Move each point z to v(z), for a clip or a `Collapse`."""
        assert isinstance(chain, ChainSpec)
        if chain.reshapes or (region := chain.region()) is None:
            raise Unsuited
        if chain.centre is not None:
            return self.collapsed(region, chain.centre())
        lower, upper = self.interval(region)
        if np.any(lower == np.inf) or np.any(upper == -np.inf):  # an empty region, which is no clip
            raise Unsuited
        assert region.intervals is not None
        ends = region.intervals()[0]
        bounds = ends if self.bounds is None else [np.clip(end, *ends) for end in self.bounds]
        obs = np.clip(self.obs[..., 0], *ends)[..., None]
        return replace(self, obs=obs, bounds=(bounds[0], bounds[1]))

    def reweighted(self, weight: Any) -> Any:
        """Multiply the masses by an indicator. With a centre, that collapses (Proposition 8)."""
        return _Reweighted(self, weight)

    def centred(self, centre: Array) -> Self:
        """Itself, as no mass is left over."""
        return self

    def windowed(self, chunk: object) -> NoReturn:
        """Refuse: windows are gathered from a copy."""
        raise Unsuited

    def collapsed(self, region: WeightSpec, centre: Any) -> Self:
        """With the points outside a region at a centre."""
        (lower, upper), y = self.interval(region), self.obs[..., 0]
        obs = np.where((y < lower) | (y > upper), centre, y)[..., None]
        return replace(self._then(IntervalMap(lower, upper, centre, centre)), obs=obs)

    def restricted(self, region: WeightSpec) -> Self:
        """Without the members outside a region."""
        return self._then(IntervalMap(*self.interval(region), math.nan, math.nan))

    def interval(self, region: WeightSpec) -> tuple[Any, Any]:
        """The least and the greatest float in a region, if it is one interval of scalars."""
        if self.members.shape[2] != 1 or region.closed_interval is None:
            raise Unsuited
        return region.closed_interval

    def loops(self, form: str, edited: bool = False) -> Any:
        """A form's loops, which must be able to apply any edits."""
        changed = self.steps or self.bounds or self.snaps or self.obs.ndim > 3
        if (loops := loops_for(form)) is None or (changed and not edited):
            raise Unsuited
        return loops

    def measure(self, cases: Mask) -> SignedMeasure:
        """P − δ_y in some cases that have no edits, without the missing members."""
        x, y = self.members[cases], self.obs[cases]
        counted: Any = ~np.isnan(x).any(axis=2)
        points = np.concatenate([np.where(counted[..., None], x, y), y], axis=1)
        p = counted / counted.sum(axis=1, keepdims=True)
        return SignedMeasure(points, np.column_stack([p, np.full(len(p), -1.0)]))

    @property
    def all_steps(self) -> tuple[IntervalMap, ...]:
        """The steps, with any clip as the last of them."""
        return (*self.steps, IntervalMap(*self.bounds, *self.bounds)) if self.bounds else self.steps

    def _then(self, step: IntervalMap) -> Self:
        return replace(self, steps=(*self.all_steps, step), bounds=None)


class _Reweighted(NamedTuple):
    """Unread members that wait for a centre."""

    mu: ZeroCopyEnsemble
    weight: WeightSpec

    def centred(self, centre: Array) -> ZeroCopyEnsemble:
        return self.mu.collapsed(self.weight, centre[..., 0] if np.ndim(centre) else centre)

    def __getattr__(self, name: str) -> NoReturn:
        raise Unsuited


def as_rows(points: RealArray) -> RealArray:
    """(n, K, d) as (n, 1, K·d) if that takes no copy, since the loops read long rows fastest."""
    n, count, d = points.shape
    try:
        return points.reshape(n, 1, count * d, copy=False)
    except ValueError:
        return points

"""Weights, chains and kernels, as the forms and the forecasts see them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np

from kernscore._forms.measure import Editable
from kernscore._typing import Array

E = TypeVar("E", bound=Editable)


@dataclass(frozen=True, eq=False)
class Pointwise:
    """A weight or a chain, as a function of points (n, K, d).

    It may hold a parameter for each of the n cases, so the first axis must stay whole.
    """

    values: Callable[[Array], Array]
    #: For d = 1, where the function jumps, bends or changes fast. Each broadcasts against
    #: (n, 1), and may be infinite. A user's function has none that we know of.
    breakpoints: Callable[[], list[Array]]
    #: The object, for error messages.
    source: object

    def __call__(self, points: Array) -> Array:
        return self.values(points)


@dataclass(frozen=True, eq=False)
class WeightSpec(Pointwise):
    """Gives (n, K)."""

    #: log w and log(1 − w), which keep their digits where w rounds to 0 or 1.
    logs: Callable[[Array], tuple[Array, Array]]
    indicator: bool
    #: For d = 1, if it is an indicator that knows them: the open intervals of its region, from the
    #: lowest. An end is a float, or broadcasts against (n, 1). An empty one has equal ends.
    intervals: Callable[[], list[tuple[Any, Any]]] | None = None

    @cached_property
    def closed_interval(self) -> tuple[Any, Any] | None:
        """For d = 1, the least and the greatest float in its region, if that is one interval."""
        if self.intervals is None or len(intervals := self.intervals()) != 1:
            return None

        def holds(at: Any) -> Any:
            """Whether the region holds a point. One at infinity is not asked about."""
            finite = np.isfinite(at)
            return ~finite | (self(np.where(finite, at, 0.0)[..., None]) > 0)

        lower, upper = (
            np.where(holds(end), end, np.nextafter(end, inwards))
            for end, inwards in zip(intervals[0], (np.inf, -np.inf), strict=True)
        )
        # A region may have single points besides.
        same = (
            np.isinf(at) | (holds(at) == ((lower <= at) & (at <= upper)))
            for at in self.breakpoints()
        )
        return (lower[()], upper[()]) if all(each.all() for each in same) else None


@dataclass(frozen=True, eq=False)
class ChainSpec(Pointwise):
    """Gives (n, K, d). A composed chain arrives one step at a time."""

    #: For d = 1, the derivative between the landmarks, as (n, K); None for a user's function.
    slope: Callable[[Array], Array] | None
    #: Whether it is known never to decrease.
    increasing: bool
    #: Whether it gives a number of components of its own, and not d.
    reshapes: bool = False
    #: For d = 1, log v′, if every stretch on which v is flat lies between landmarks.
    log_slope: Callable[[], Callable[[Array], Array] | None] = lambda: None
    #: For d = 1, if its slope is an indicator of intervals, that weight.
    region: Callable[[], WeightSpec | None] = lambda: None
    #: If it sends all the points outside its region to one, that one.
    centre: Callable[[], Any] | None = None
    #: Whether each component that comes out depends on the same one going in, and on no other.
    by_component: bool = False


class LeafKernel(Protocol):
    """A kernel with no weighting left in it."""

    @property
    def _traits(self) -> Any:
        """Its facts and its routines, as a `KernelTraits`."""


class ComposedKernel(Protocol):
    """Any kernel."""

    def _expand(self, mu: E) -> Iterator[tuple[float, LeafKernel, E]]:
        """Split its quadratic form in μ into multiples of leaves' forms in edits of μ."""

"""The interfaces through which quadratic forms and forecast blocks use weights, chains and kernels.

The public classes are in higher layers of the package, so this layer cannot import them.
"""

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

    It may hold a parameter for each of the n cases, so callers must not slice the first axis.
    """

    values: Callable[[Array], Array]
    #: For d = 1, returns the points where the function jumps, bends or changes fast. Each
    #: broadcasts against (n, 1), and may be infinite. None are known for a user's function.
    breakpoints: Callable[[], list[Array]]
    #: The public weight or chain that this stands for, to be named in error messages.
    source: object

    def __call__(self, points: Array) -> Array:
        """Return the values of the weight, (n, K), or of the chain, at points (n, K, d)."""
        return self.values(points)


@dataclass(frozen=True, eq=False)
class WeightSpec(Pointwise):
    """A weight function w, which maps points (n, K, d) to weights (n, K), with facts about it."""

    #: Returns log w and log(1 − w), which stay accurate where w rounds to 0 or 1.
    logs: Callable[[Array], tuple[Array, Array]]
    # Whether w takes only the values 0 and 1. Its region is then the set where it is 1.
    indicator: bool
    #: For d = 1, returns the open intervals of an indicator's region in increasing order, if they
    #: are known. Each end is a float, or broadcasts against (n, 1). An empty interval has equal
    #: ends.
    intervals: Callable[[], list[tuple[Any, Any]]] | None = None

    @cached_property
    def closed_interval(self) -> tuple[Any, Any] | None:
        """The least and the greatest float in the region of an indicator weight on scalars.

        It is None unless the region is known to be a single interval.
        """
        if self.intervals is None or len(intervals := self.intervals()) != 1:
            return None

        def holds(at: Any) -> Any:
            """Return whether the region contains each point. Infinite points count as inside."""
            finite = np.isfinite(at)
            return ~finite | (self(np.where(finite, at, 0.0)[..., None]) > 0)

        lower, upper = (
            np.where(holds(end), end, np.nextafter(end, inwards))
            for end, inwards in zip(intervals[0], (np.inf, -np.inf), strict=True)
        )
        # The region may also include or exclude isolated points, so check each breakpoint.
        same = (
            np.isinf(at) | (holds(at) == ((lower <= at) & (at <= upper)))
            for at in self.breakpoints()
        )
        return (lower[()], upper[()]) if all(each.all() for each in same) else None


@dataclass(frozen=True, eq=False)
class ChainSpec(Pointwise):
    """A chaining function v, which maps points (n, K, d) to new points, with facts about it.

    A composition of chains is passed as one `ChainSpec` for each of its steps.
    """

    #: For d = 1, returns the derivative between the breakpoints, (n, K). It is None for a user's
    #: function, and for a chain that is not defined everywhere.
    slope: Callable[[Array], Array] | None
    #: Whether the chain is known never to decrease.
    increasing: bool
    #: Whether the chain sets the number of components in its output, instead of keeping d.
    reshapes: bool = False
    #: For d = 1, returns the function log v′. It returns None unless every interval on which v is
    #: flat is known to lie between breakpoints.
    log_slope: Callable[[], Callable[[Array], Array] | None] = lambda: None
    #: For d = 1, returns the chain's weight if that is an indicator of intervals, and else None.
    region: Callable[[], WeightSpec | None] = lambda: None
    #: If the chain sends all the points outside its region to one point, this returns that point.
    centre: Callable[[], Any] | None = None
    #: Whether each output component depends only on the corresponding input component.
    by_component: bool = False


class LeafKernel(Protocol):
    """A kernel that is evaluated directly, with no sum, chain or weight left to expand."""

    @property
    def _traits(self) -> Any:
        """The `KernelTraits` record of the kernel's mathematical facts and numerical routines."""


class ComposedKernel(Protocol):
    """Any kernel, which may be built from others by sums, factors, chains and weights."""

    def _expand(self, mu: E) -> Iterator[tuple[float, LeafKernel, E]]:
        """Yield (factor, leaf kernel, transformed measure) for each term of this kernel.

        The kernel's quadratic form in `mu` is the sum of each factor times the leaf's quadratic
        form in the transformed measure.
        """

"""Record the chains and weights that a score has applied to a distribution, in their order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from kernscore._distributions.laws.row_indexing import Rows, on_rows
from kernscore._distributions.special.bisection import first_where
from kernscore._forms.protocols import ChainSpec, WeightSpec
from kernscore._typing import Array, Mask


@dataclass(frozen=True, eq=False)
class TransformPath:
    """A sequence of chains and weights, which are applied to a distribution one after another.

    Together the steps move the probability at x to V(x), and multiply it by m(x). V is the
    composition of the chains. m is the product of the weights, each evaluated at the point that the
    chains before it have produced.
    """

    #: A valid point for each case, (n, 1), to pad the input when only some cases are evaluated.
    #: None if the steps have the same parameters in all cases, so that no padding is needed.
    filler: Array | None
    steps: tuple[ChainSpec | WeightSpec, ...] = ()
    #: The centres at which a point mass has been added. Each is a pair of the number of steps that
    #: came before the centre, and its position, (n, 1).
    centres: tuple[tuple[int, Array], ...] = ()

    def then(self, step: ChainSpec | WeightSpec) -> Self:
        """Return a copy of the path with `step` appended."""
        return replace(self, steps=(*self.steps, step))

    @cached_property
    def chains(self) -> list[ChainSpec]:
        """The steps that are chaining functions and not weights, in order."""
        return [step for step in self.steps if isinstance(step, ChainSpec)]

    @property
    def weighted(self) -> bool:
        """Whether any step is a weight."""
        return len(self.chains) < len(self.steps)

    @property
    def ordered(self) -> bool:
        """Whether the path has no centres, and all its chains are known to be non-decreasing."""
        return not self.centres and all(chain.increasing for chain in self.chains)

    @property
    def built_in(self) -> bool:
        """Whether all chains are built-in ones that have a slope and accept any finite point."""
        return all(chain.slope for chain in self.chains)

    @property
    def has_known_breakpoints(self) -> bool:
        """Whether the breakpoints of every step are known. Those of a user's function are not."""
        weights = (step for step in self.steps if isinstance(step, WeightSpec))
        return self.built_in and all(weight.breakpoints() for weight in weights)

    def trace(self, x: Array, rows: Rows, slopes: bool = False) -> tuple[Array, Array, Array]:
        """Return the chained points V(x), the log weight log m(x) and the slope V′(x).

        `x` is (L, K), and `rows` gives the case of each row. The slope is left at 1 unless `slopes`
        is true. The results are (L, K), but the last two are (1, 1) if no step affects them.
        """
        log, slope, filler = np.zeros((1, 1)), np.ones((1, 1)), self.filler

        def at(function: Callable[..., Array]) -> Array:
            """Evaluate a step's function at the current points, with each case's parameters."""
            if filler is None:
                return function(x.reshape(-1, x.shape[1], 1)).reshape(x.shape)
            return on_rows(lambda points: function(points[..., None]), x, rows, filler)

        for step in self.steps:
            if isinstance(step, WeightSpec):
                log = log + at(lambda points, step=step: step.logs(points)[0])
                continue
            if slopes and step.slope:
                slope = slope * at(step.slope)
            x = at(step)
            filler = None if filler is None else step(filler[..., None])[..., 0]
        return x, log, slope

    def breakpoints(self, lower: Array, upper: Array, twice: bool = False) -> list[Array]:
        """Return the values of x, (n, k) each, where a step changes abruptly or a centre lies.

        A breakpoint that comes after chains is mapped back to x by a search between `lower` and
        `upper`, and is NaN if it is not found. With `twice`, the search finds both where the chains
        reach the breakpoint and where they pass it. The two differ if a chain is flat there.
        """
        marks = [(i, mark) for i, step in enumerate(self.steps) for mark in step.breakpoints()]
        marks += self.centres
        found = []
        for depth in sorted({depth for depth, _ in marks}):
            targets = np.hstack([mark + np.zeros_like(lower) for i, mark in marks if i == depth])
            chains = [step for step in self.steps[:depth] if isinstance(step, ChainSpec)]
            if twice and chains:
                targets = np.hstack([targets, np.nextafter(targets, np.inf)])
            found.append(_preimages(chains, targets, lower, upper) if chains else targets)
        return found


def _preimages(chains: list[ChainSpec], targets: Array, lower: Array, upper: Array) -> Array:
    """Return the first x in [lower, upper] at which the composed chains cross each target, (n, k).

    The result is NaN for a target that is not crossed, and has no columns if no target is.
    """

    def reached(x: Array) -> Mask:
        points = x[..., None]
        for chain in chains:
            points = chain(points)
        return points[..., 0] >= targets

    low, high = (end + np.zeros_like(targets) for end in (lower, upper))
    start = reached(low)
    if not (crosses := start != reached(high)).any():
        return targets[:, :0]
    return np.where(crosses, first_where(lambda x: reached(x) != start, low, high), np.nan)

"""The chains and weights that a score has applied to a distribution, in their order."""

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
    """It carries the mass at x to V(x), and multiplies it by m(x)."""

    #: A point in each case that the steps accept, (n, 1); None if all cases share their parameters.
    filler: Array | None
    steps: tuple[ChainSpec | WeightSpec, ...] = ()
    #: Centres, (n, 1), each with the number of steps that came before it.
    centres: tuple[tuple[int, Array], ...] = ()

    def then(self, step: ChainSpec | WeightSpec) -> Self:
        """The path with one more step."""
        return replace(self, steps=(*self.steps, step))

    @cached_property
    def chains(self) -> list[ChainSpec]:
        """The steps that move."""
        return [step for step in self.steps if isinstance(step, ChainSpec)]

    @property
    def weighted(self) -> bool:
        """Whether any step is a weight."""
        return len(self.chains) < len(self.steps)

    @property
    def ordered(self) -> bool:
        """Whether everything is known to stay in the order of x."""
        return not self.centres and all(chain.increasing for chain in self.chains)

    @property
    def built_in(self) -> bool:
        """Whether every chain has a slope, and accepts any finite point."""
        return all(chain.slope for chain in self.chains)

    @property
    def charted(self) -> bool:
        """Whether we know where every step changes, as we do not for a user's function."""
        weights = (step for step in self.steps if isinstance(step, WeightSpec))
        return self.built_in and all(weight.breakpoints() for weight in weights)

    def trace(self, x: Array, rows: Rows, slopes: bool = False) -> tuple[Array, Array, Array]:
        """V, log m and, if asked for, V′, at points (L, K). The last two may be (1, 1)."""
        log, slope, filler = np.zeros((1, 1)), np.ones((1, 1)), self.filler

        def at(function: Callable[..., Array]) -> Array:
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
        """Values of x, (n, k) each, at which some step changes fast or a centre lies.

        Behind a chain they are sought between `lower` and `upper`, and are NaN if not found. With
        `twice`, each is sought both where the chains reach it and where they pass it.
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
    """The first float at which the chains cross each target."""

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

"""A score under examination: its term, a way to evaluate it, and points at which to try it."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import product
from random import Random
from typing import Any, Self

import attrs
import numpy as np

from kernscore._ensembles.block import EnsembleBlock
from kernscore._expression.node import Node
from kernscore._forecast_base.protocol import QuantileValues
from kernscore._typing import Array
from kernscore.theory._geometry.numbers import Point
from kernscore.theory._geometry.region_queries import is_empty, is_within, sample
from kernscore.theory._geometry.regions import EVERYWHERE, Ray, Region, any_of, only
from kernscore.theory._rules import theorems
from kernscore.theory._rules.leaves import HUB_LEVELS
from kernscore.theory._rules.term import MOST_SPANNED, Term
from kernscore.theory.verdict import Counterexample, DiscreteDistribution

_MOST_REGIONS = 12
_NUDGE = 1e-9


class _Discrete(EnsembleBlock):
    """Members that stand for a distribution on a few points."""

    def quantiles(self, levels: Array | None) -> QuantileValues:
        return super().quantiles(np.array(HUB_LEVELS) if levels is None else levels)

    def log_likelihood(self) -> Array:
        return np.log((self.p * (self.members == self.obs).all(axis=2)).sum(axis=1))


@attrs.frozen(eq=False, slots=False)
class ScoreUnderTest:
    """One score, for one case and one dimension."""

    term: Term
    dim: int
    #: Whether users give it scalars, with no axis of components.
    scalar: bool
    evaluate: Callable[[EnsembleBlock], Array]
    #: Whether it calls a function of the user's.
    custom: bool
    #: Its chains that take only some points, with their domains in words.
    limits: str = ""
    #: For a field, how often the last of those `dim` components is repeated to make up a point.
    repeats: int = 0

    @classmethod
    def of(cls, source: Node, term: Term, dim: int, evaluate: Callable[[Any], Array]) -> Self:
        """The subject for one of the user's objects."""
        parts: list[Any] = list(source._walk())
        chains = (part for part in parts if part._kind == "chain" and not [*part._children()])
        limits = dict.fromkeys(f"{chain} ({chain._domain})" for chain in chains if chain._domain)
        custom = any(part._custom for part in parts)
        return cls(term, dim, source.scalar, evaluate, custom, " and ".join(limits))

    @property
    def width(self) -> int:
        """The number of components that the score itself gets."""
        return self.dim + self.repeats

    def widened(self, points: Any) -> Array:
        """Points (..., dim), as the score itself gets them."""
        points = np.asarray(points, np.float64)
        if not self.repeats:
            return points
        return np.pad(points, [(0, 0)] * (points.ndim - 1) + [(0, self.repeats)], "edge")

    @cached_property
    def domain(self) -> Region:
        """The outcomes that it takes."""
        return self.term.defined_on() if self.limits else EVERYWHERE

    def all_regions(self) -> list[Region]:
        """The regions of every term, each in its own coordinates."""
        return [region for part in self.term.walk() for region in part.regions()]

    @cached_property
    def regions(self) -> list[Region]:
        """Sets on whose edges something happens."""
        return list(dict.fromkeys(self.term.regions()))[:_MOST_REGIONS]

    @cached_property
    def needed(self) -> list[Region]:
        """Sets such that a forecast with mass on each is in the scope of every outcome weight."""
        return self.term.domains(enough=True)

    @cached_property
    def scope(self) -> str:
        """The distributions that have a score."""
        domain = [f"all their mass in the domain of {self.limits}"] * bool(self.limits)
        needs = " and ".join(dict.fromkeys([*domain, *self.term.scope()]))
        scope = f"distributions with {needs}" if needs else "all distributions"
        size = f" for d = {self.width}" * (not self.scalar)
        return f"no distribution{size}, as there are no {scope}" if self.is_void() else scope

    @cached_property
    def ignores_forecast(self) -> bool:
        """Whether it provably gives every forecast the same score."""
        alike = self.term.alike_sets(sample(self.domain, self.dim, Random(0)))
        return any(is_within(self.domain, region) for region in alike)

    def is_void(self, atoms: Iterable[Point] = ()) -> bool:
        """Whether an outcome weighting needs mass where, without these atoms, none can lie."""
        allowed = self.domain - any_of(map(only, atoms))
        return any(is_empty(needed & allowed) for needed in self.term.domains(enough=False))

    @cached_property
    def anchors(self) -> list[Point]:
        """Points that put a distribution in the scope of each outcome weighting and scaling."""
        rng, points = Random(0), list[Point]()
        for domain in reversed(self.needed):
            if not any(map(domain.contains, points)):
                points += sample(domain & self.domain, self.dim, rng)
        for others in self._spread_out(rng) if self.term.needs_spread() else ():
            some = np.array([[*points, *others]], np.float64)
            masses = np.full(some.shape[:2], 1 / max(1, some.shape[1]))
            if others and np.isfinite(self.scores(some, masses, some)).all():
                return list(dict.fromkeys([*points, *others]))
        return points

    def _spread_out(self, rng: Random) -> Iterator[list[Point]]:
        """Sets of points that may have spread: a few at random, then a step along every axis."""
        for attempt in range(24):
            yield rng.sample(self.probes, min(len(self.probes), 2 + attempt // 4))
        for point, step in product(self.probes[:8] * (self.dim <= MOST_SPANNED), (1, -1, 1 / 8)):
            star = np.array(point, np.float64) + step * np.eye(self.dim + 1, self.dim)
            yield self.in_domain(list(map(tuple, star.tolist())))

    @cached_property
    def probes(self) -> list[Point]:
        """Points on every edge, and on both sides of it."""
        return self.in_domain(self.spread_over(EVERYWHERE) + self.edges[:4])

    def in_domain(self, points: list[Point]) -> list[Point]:
        """The points at which the user's functions work, as one bad point would spoil a search."""
        points = [point for point in points if self.domain.contains(point)]
        if not self.custom:
            return points
        failed = set()
        for point in dict.fromkeys(points):
            try:
                with np.errstate(all="ignore"):
                    both = np.array([[point, point]], np.float64)
                    self.evaluate(_Discrete(both, np.ones((1, 1)), np.ones((1, 1))))
            except Exception:
                failed.add(point)
        return [point for point in points if point not in failed] or points

    @cached_property
    def edges(self) -> list[Point]:
        """Points whose components all lie on one threshold."""
        atoms = (atom for region in self.regions for atom in region.atoms())
        bounds = dict.fromkeys(float(atom.bound) for atom in atoms if isinstance(atom, Ray))
        return [(bound,) * self.dim for bound in bounds]

    def spread_over(self, region: Region) -> list[Point]:
        """Points of a region, on both sides of every edge that crosses it."""
        rng, region = Random(1), region & self.domain
        # A user's function has no edges that we can see, so it needs more points.
        points = sample(region, self.dim, rng, 16 if self.custom else 3)
        for other in self.regions:
            for side, size in ((other, 2), (~other, 1)):
                points += sample(region & side, self.dim, rng, size)
        return list(dict.fromkeys(points))

    def is_on_edge(self, point: Array, others: Iterable[Region] = ()) -> bool:
        """Whether a slight change to a point takes it into or out of a region."""
        point = point[: self.dim]
        nudge = _NUDGE * (1 + np.abs(point)) * np.sqrt(np.arange(2, self.dim + 2))
        above, below = tuple((point + nudge).tolist()), tuple((point - nudge).tolist())
        return any(r.contains(above) != r.contains(below) for r in (*others, *self.regions))

    @cached_property
    def is_blurred(self) -> bool:
        """Whether rounding decides its values, so that no search by evaluation can be trusted."""
        return any(doubt.rule is theorems.ROUNDING for doubt in self.term.missing_facts())

    def scores(self, points: Array, masses: Array, obs: Array, fairness: float = 0.0) -> Array:
        """Score n forecasts, (n, K, d) and (n, K), each at J observations (n, J, d): (n, J)."""
        n, count = obs.shape[:2]
        stacked = np.concatenate([points.repeat(count, 0), obs.reshape(n * count, 1, -1)], axis=1)
        block = _Discrete(self.widened(stacked), masses.repeat(count, 0), np.ones((1, 1)), fairness)
        try:
            with np.errstate(all="ignore"):
                values = self.evaluate(block)
        except Exception:
            if not (self.custom or self.limits):
                raise
            return np.full((n, count), np.nan)  # outside the domain of a function
        return values.reshape(n, count)

    def regrets(self, points: Array, p: Array, q: Array) -> tuple[Array, Array]:
        """S(P, Q) − S(Q, Q) for pairs of distributions on shared points, and its rounding error."""
        both = self.scores(
            np.tile(points, (2, 1, 1)), np.vstack([p, q]), np.tile(points, (2, 1, 1))
        )
        scores = np.where(q > 0, both.reshape(2, *q.shape), 0)
        with np.errstate(invalid="ignore"):
            return ((scores[0] - scores[1]) * q).sum(axis=1), self.rounding(scores, points)

    def rounding(self, scores: Array, points: Array) -> Array:
        """A generous bound on the rounding error of scores (..., n, J) at points (n, K, d)."""
        unit = self.term.unit() * (1e-12 + 1e-15 * np.abs(points).max(axis=(1, 2)))
        return np.asarray(1e-12 * np.abs(scores).max(axis=(0, 2)) + unit)

    def counterexample(self, points: Any, p: Any, q: Any, shows: str, obs: Any = None) -> Any:
        """Two distributions on shared points, laid out as users call the score."""
        first, second = (DiscreteDistribution._of(points, masses, self.scalar) for masses in (p, q))
        if self.repeats:
            first, second = (
                attrs.evolve(d, points=self.widened(d.points)) for d in (first, second)
            )
        if obs is not None:
            obs = obs[0] if self.scalar else self.widened(obs)
        return Counterexample(first, second, shows, obs)

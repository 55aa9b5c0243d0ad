"""The score that a search examines: its term, a way to evaluate it, and points to try it at."""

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

#: The most regions whose boundaries a search explores.
_MOST_REGIONS = 12
#: The relative size of the step that tests whether a point is on a boundary.
_NUDGE = 1e-9


class _Discrete(EnsembleBlock):
    """A block of weighted ensembles that stand for exact distributions on a few points."""

    def quantiles(self, levels: Array | None) -> QuantileValues:
        """Return the quantiles at `levels`, or at the default `HUB_LEVELS` if `levels` is None."""
        return super().quantiles(np.array(HUB_LEVELS) if levels is None else levels)

    def log_likelihood(self) -> Array:
        """Return the log of the probability that each case puts exactly on its observation."""
        return np.log((self.p * (self.members == self.obs).all(axis=2)).sum(axis=1))


@attrs.frozen(eq=False, slots=False)
class ScoreUnderTest:
    """A score with fixed parameters and dimension, prepared for a search for counterexamples."""

    term: Term
    dim: int
    #: Whether the score takes scalars, with no axis of components.
    scalar: bool
    #: A function that returns the score of each case in a block of ensembles.
    evaluate: Callable[[EnsembleBlock], Array]
    #: Whether the score calls a function that the user wrote.
    custom: bool
    #: The score's chains that have a restricted domain, with those domains, in words. It is empty
    #: if there are none.
    limits: str = ""
    #: A large field is represented by only `dim` components. This is the number of extra copies of
    #: the last component that make up a point of the whole field.
    repeats: int = 0

    @classmethod
    def of(cls, source: Node, term: Term, dim: int, evaluate: Callable[[Any], Array]) -> Self:
        """Build the score under test for `source`, noting its custom parts and limited domains."""
        parts: list[Any] = list(source._walk())
        chains = (part for part in parts if part._kind == "chain" and not [*part._children()])
        limits = dict.fromkeys(
            f"{chain} ({chain._traits.domain})" for chain in chains if chain._traits.domain
        )
        custom = any(part._traits.user_defined for part in parts)
        return cls(term, dim, source.scalar, evaluate, custom, " and ".join(limits))

    @property
    def width(self) -> int:
        """The number of components in the points that are passed to the score, with repeats."""
        return self.dim + self.repeats

    def widened(self, points: Any) -> Array:
        """Pad points (..., dim) to the full shape (..., width) by repeating the last component."""
        points = np.asarray(points, np.float64)
        if not self.repeats:
            return points
        return np.pad(points, [(0, 0)] * (points.ndim - 1) + [(0, self.repeats)], "edge")

    @cached_property
    def domain(self) -> Region:
        """The region of outcomes on which the score is defined."""
        return self.term.defined_on() if self.limits else EVERYWHERE

    def all_regions(self) -> list[Region]:
        """Return the regions of every nested term, each in that term's own coordinates."""
        return [region for part in self.term.walk() for region in part.regions()]

    @cached_property
    def regions(self) -> list[Region]:
        """The first few distinct regions at whose boundaries the score changes behaviour."""
        return list(dict.fromkeys(self.term.regions()))[:_MOST_REGIONS]

    @cached_property
    def needed(self) -> list[Region]:
        """Regions such that a forecast with mass in each has every outcome weighting defined."""
        return self.term.domains(enough=True)

    @cached_property
    def scope(self) -> str:
        """A phrase that describes the distributions for which the score is defined."""
        domain = [f"all their mass in the domain of {self.limits}"] * bool(self.limits)
        needs = " and ".join(dict.fromkeys([*domain, *self.term.scope()]))
        scope = f"distributions with {needs}" if needs else "all distributions"
        size = f" for d = {self.width}" * (not self.scalar)
        return f"no distribution{size}, as there are no {scope}" if self.is_void() else scope

    @cached_property
    def ignores_forecast(self) -> bool:
        """Whether the score is provably the same for every forecast."""
        alike = self.term.alike_sets(sample(self.domain, self.dim, Random(0)))
        return any(is_within(self.domain, region) for region in alike)

    def is_void(self, atoms: Iterable[Point] = ()) -> bool:
        """Return whether no distribution has a score, if the points `atoms` may have no mass.

        That happens if an outcome weighting needs mass in a region where none is allowed.
        """
        allowed = self.domain - any_of(map(only, atoms))
        return any(is_empty(needed & allowed) for needed in self.term.domains(enough=False))

    @cached_property
    def anchors(self) -> list[Point]:
        """Points to add to a distribution so that its score is defined.

        They give it mass wherever an outcome weighting needs some, and spread if the score does.
        """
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
        """Yield candidate lists of points that may give a distribution non-zero spread.

        Random subsets of the probes come first. Each later list is a probe and one step from it
        along every axis, for scores that need a covariance of full rank.
        """
        for attempt in range(24):
            yield rng.sample(self.probes, min(len(self.probes), 2 + attempt // 4))
        for point, step in product(self.probes[:8] * (self.dim <= MOST_SPANNED), (1, -1, 1 / 8)):
            star = np.array(point, np.float64) + step * np.eye(self.dim + 1, self.dim)
            yield self.in_domain(list(map(tuple, star.tolist())))

    @cached_property
    def probes(self) -> list[Point]:
        """Trial points in the domain, on the score's thresholds and either side of them."""
        return self.in_domain(self.sample_across_boundaries(EVERYWHERE) + self.edges[:4])

    def in_domain(self, points: list[Point]) -> list[Point]:
        """Return the `points` in the score's domain at which the user's functions do not raise.

        One bad point would spoil a whole search. If the functions raise at every point in the
        domain, return all of those points.
        """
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
        """One point for each threshold of the score, with every component at that threshold."""
        atoms = (atom for region in self.regions for atom in region.atoms())
        bounds = dict.fromkeys(float(atom.bound) for atom in atoms if isinstance(atom, Ray))
        return [(bound,) * self.dim for bound in bounds]

    def sample_across_boundaries(self, region: Region) -> list[Point]:
        """Return sample points of `region`, from both sides of each of the score's boundaries."""
        rng, region = Random(1), region & self.domain
        # The boundaries of a user's function are not known, so more points are sampled.
        points = sample(region, self.dim, rng, 16 if self.custom else 3)
        for other in self.regions:
            for side, size in ((other, 2), (~other, 1)):
                points += sample(region & side, self.dim, rng, size)
        return list(dict.fromkeys(points))

    def is_on_edge(self, point: Array, others: Iterable[Region] = ()) -> bool:
        """Return whether `point` is on the boundary of one of the score's regions or of `others`.

        The test is whether a tiny change takes the point into or out of a region.
        """
        point = point[: self.dim]
        nudge = _NUDGE * (1 + np.abs(point)) * np.sqrt(np.arange(2, self.dim + 2))
        above, below = tuple((point + nudge).tolist()), tuple((point - nudge).tolist())
        return any(r.contains(above) != r.contains(below) for r in (*others, *self.regions))

    @cached_property
    def depends_on_rounding(self) -> bool:
        """Whether rounding decides the score's values, making numerical searches unreliable."""
        return any(fact.rule is theorems.ROUNDING for fact in self.term.missing_facts())

    def scores(self, points: Array, masses: Array, obs: Array, fairness: float = 0.0) -> Array:
        """Return the scores (n, J) of n discrete forecasts, each at J observations (n, J, d).

        The forecasts have `points` (n, K, d) and `masses` (n, K). `fairness` is 0 for the empirical
        estimator and 1 for the fair one. If evaluation raises, and the score has a custom part or a
        restricted domain, all the scores are NaN.
        """
        n, count = obs.shape[:2]
        stacked = np.concatenate([points.repeat(count, 0), obs.reshape(n * count, 1, -1)], axis=1)
        block = _Discrete(self.widened(stacked), masses.repeat(count, 0), np.ones((1, 1)), fairness)
        try:
            with np.errstate(all="ignore"):
                values = self.evaluate(block)
        except Exception:
            if not (self.custom or self.limits):
                raise
            return np.full((n, count), np.nan)  # A point was outside some function's domain.
        return values.reshape(n, count)

    def regrets(self, points: Array, p: Array, q: Array) -> tuple[Array, Array]:
        """Return how much worse forecasts `p` score than the truths `q`, with an error bound.

        `p` and `q` (n, K) are masses on the same `points` (n, K, d). The results, both (n,), are
        the differences of expected scores S(P, Q) − S(Q, Q) and bounds on their rounding errors.
        """
        both = self.scores(
            np.tile(points, (2, 1, 1)), np.vstack([p, q]), np.tile(points, (2, 1, 1))
        )
        scores = np.where(q > 0, both.reshape(2, *q.shape), 0)
        with np.errstate(invalid="ignore"):
            return ((scores[0] - scores[1]) * q).sum(axis=1), self.rounding(scores, points)

    def rounding(self, scores: Array, points: Array) -> Array:
        """Return a generous bound on the rounding error of the scores in each of n trials.

        `scores` has shape (m, n, J), `points` has shape (n, K, d), and the result has shape (n,).
        """
        unit = self.term.unit() * (1e-12 + 1e-15 * np.abs(points).max(axis=(1, 2)))
        return np.asarray(1e-12 * np.abs(scores).max(axis=(0, 2)) + unit)

    def counterexample(self, points: Any, p: Any, q: Any, shows: str, obs: Any = None) -> Any:
        """Return a `Counterexample` with the masses `p` and `q` (K,) on shared `points` (K, dim).

        The points and `obs` get the shapes with which a user would call the score.
        """
        first, second = (DiscreteDistribution._of(points, masses, self.scalar) for masses in (p, q))
        if self.repeats:
            first, second = (
                attrs.evolve(d, points=self.widened(d.points)) for d in (first, second)
            )
        if obs is not None:
            obs = obs[0] if self.scalar else self.widened(obs)
        return Counterexample(first, second, shows, obs)

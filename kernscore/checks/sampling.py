"""The points on which a check tries an object."""

from collections.abc import Callable, Iterator
from random import Random
from typing import Any, NamedTuple

import numpy as np

from kernscore._expression.component_shapes import check_dimension, least_dimension
from kernscore._expression.node import Node
from kernscore._inputs.containers.arrays import as_float
from kernscore._typing import Array
from kernscore.theory._geometry.region_queries import sample
from kernscore.theory._prover.parameter_cases import ParameterCases, as_dimension, dimension_of
from kernscore.theory._rules.kernel_edits import moved
from kernscore.theory._rules.term import Term
from kernscore.theory.verdict import Counterexample, DiscreteDistribution

_SCALES = (1, 1 / 8, 16, 256)
_WIDE = 2**17
_SIZE = 96


class Trial(NamedTuple):
    """An object with one case's parameters, and points at one scale."""

    subject: Any
    points: Array  # (n, d)
    rng: np.random.Generator
    #: Whether the points are the user's, and so the only ones known to be in the domain.
    given: bool

    def refuted(self, shows: str, p: Any, q: Any, masses: Any = None) -> Counterexample:
        """A counterexample from points, or from signed masses on the points `p`."""
        scalar = self.subject.scalar
        if masses is None:
            sides = (DiscreteDistribution._of([point], [1], scalar) for point in (p, q))
        else:
            sides = (
                DiscreteDistribution._of(p, np.maximum(s * masses, 0), scalar) for s in (1, -1)
            )
        return Counterexample(next(sides), next(sides), shows)


def first_refutation(
    subject: Node,
    dim: int | None,
    points: Any,
    rng: Any,
    test: Callable[[Trial], Iterator[Counterexample]],
    wide: bool = False,
) -> Counterexample | None:
    """Run a test in each dimension and at each scale, until it finds something.

    `wide` adds a scale that reaches thresholds in units such as pascals.
    """
    generator, dim = np.random.default_rng(rng), as_dimension(dim)
    scales = (*_SCALES, _WIDE) if wide else _SCALES
    if points is not None:
        points = as_float(points, "points")
        points = points[:, None] if points.ndim == 1 else points
        if points.ndim != 2 or len(points) < 2 or not np.isfinite(points).all():
            raise ValueError("points must be two or more finite points, of shape (n,) or (n, d).")
        if dim not in (None, points.shape[1]):
            raise ValueError(f"dim={dim}, but points have {points.shape[1]} components. Drop dim.")
        dim = points.shape[1]
    dim = dimension_of(subject) if dim is None else dim
    least = least_dimension(subject)
    for d in (least + 1, least, least + 2) if dim is None else (dim,):
        check_dimension(subject, d)
        fixed = ParameterCases.of(subject, d).fixed(0)
        lattices = (_within_domain(fixed, _lattice(generator, d) * scale) for scale in scales)
        samples = lattices if points is None else [points]
        for count, some in enumerate(samples):
            trial = Trial(fixed, np.unique(some, axis=0), generator, points is not None)
            try:
                with np.errstate(all="ignore"):
                    found = next(test(trial), None)
            except (ValueError, IndexError) as error:
                if count:  # it worked near 0, so it has only overflowed, as exp does
                    continue
                error.add_note("If it is defined on part of the space only, pass dim= or points=.")
                raise
            if found is not None:
                return found
    return None


def _within_domain(subject: Any, points: Array) -> Array:
    """The points, or as many others, that the built-in chains of an object take."""
    if not any(part._kind == "chain" and part._domain for part in subject._walk()):
        return points
    model = subject._proof_term(dim := points.shape[1])
    if subject._kind == "chain":
        model = moved(Term(), model)
    domain = model.domain if subject._kind == "weight" else model.defined_on()
    some = sample(domain, dim, Random(0), 8)
    beyond = np.abs(points) + np.array(some[:1] or 0, np.float64)
    pool = [*points.tolist(), *beyond.tolist(), *some]
    inside = [point for point in pool if domain.contains(tuple(point))]
    return np.array(inside) if inside else points


def _lattice(rng: np.random.Generator, dim: int) -> Array:
    """Round points with their mirror images, shifts and reversals, where symmetries hide."""
    base = np.round(rng.normal(0, 1.5, (_SIZE // 4, dim)) * 8) / 8
    whole = rng.integers(-2, 3, (_SIZE // 4, dim))
    return np.vstack([np.zeros((1, dim)), base, -base, base[:, ::-1], base + 1, whole])

"""Choose the points on which to check a kernel, weight, chain or score, and run the check there."""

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

# The factors by which the sample is scaled, in the order in which they are tried.
_SCALES = (1, 1 / 8, 16, 256)
# An extra factor, large enough to reach thresholds in units such as pascals.
_WIDE = 2**17
# Four times the number of points in each of the five groups that `_lattice` draws.
_SIZE = 96


class Trial(NamedTuple):
    """The inputs of one test: the object to check, and the sample of points to check it on."""

    # The kernel, weight, chain or score, with its parameters fixed at the values for one case.
    subject: Any
    points: Array  # (n, d)
    rng: np.random.Generator
    #: Whether the user gave the points. If so, no other points are known to be in the domain.
    given: bool

    def refuted(self, shows: str, p: Any, q: Any, masses: Any = None) -> Counterexample:
        """Return a `Counterexample` of two distributions, with the explanation `shows`.

        Without `masses`, they are point masses at `p` and at `q`. Otherwise `p` holds n points, and
        they are the positive and negative parts of the signed `masses` (n,) on those points.
        """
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
    """Run `test` on samples of points, and return its first counterexample for `subject`, or None.

    The sample is `points` if given. Otherwise random points are tried at several scales, and with
    several numbers of components if neither `dim` nor the subject fixes that. `wide` adds a large
    scale, which reaches thresholds in units such as pascals.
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
                if count:  # The first scale worked, so this is only an overflow, as in exp.
                    continue
                error.add_note("If it is defined on part of the space only, pass dim= or points=.")
                raise
            if found is not None:
                return found
    return None


def _within_domain(subject: Any, points: Array) -> Array:
    """Return sample points (m, d) that lie in the domain of the built-in chains within `subject`.

    Points outside the domain are dropped, and others inside it are added. Return `points` unchanged
    if no chain restricts the domain, or if no point inside it is found.
    """
    if not any(part._kind == "chain" and part._traits.domain for part in subject._walk()):
        return points
    model = subject._traits.proof_term(dim := points.shape[1])
    if subject._kind == "chain":
        model = moved(Term(), model)
    domain = model.domain if subject._kind == "weight" else model.defined_on()
    some = sample(domain, dim, Random(0), 8)
    beyond = np.abs(points) + np.array(some[:1] or 0, np.float64)
    pool = [*points.tolist(), *beyond.tolist(), *some]
    inside = [point for point in pool if domain.contains(tuple(point))]
    return np.array(inside) if inside else points


def _lattice(rng: np.random.Generator, dim: int) -> Array:
    """Return random test points (n, dim) near 0, whose coordinates are multiples of 1/8.

    They include 0, and negated, reversed and shifted copies of some points. Such related points
    expose symmetries, like f(z) = f(−z), that independent draws would miss.
    """
    base = np.round(rng.normal(0, 1.5, (_SIZE // 4, dim)) * 8) / 8
    whole = rng.integers(-2, 3, (_SIZE // 4, dim))
    return np.vstack([np.zeros((1, dim)), base, -base, base[:, ::-1], base + 1, whole])

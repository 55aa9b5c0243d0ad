"""Test a whole score on sampled points: first its user-defined parts, and then its propriety."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from kernscore._expression.component_shapes import component_shapes
from kernscore._expression.node import OUTCOMES, check_kind
from kernscore._inputs.containers.arrays import as_float
from kernscore.chains import ChainingFunction
from kernscore.checks.parts import check_chain, check_kernel, check_weight
from kernscore.checks.sampling import Trial, first_refutation
from kernscore.kernels import Kernel
from kernscore.scores import Score
from kernscore.scores._report import as_score_under_test
from kernscore.theory._counterexamples import inequalities
from kernscore.theory._prover.parameter_cases import dimension_of
from kernscore.theory.verdict import Counterexample
from kernscore.weights import WeightFunction

_CHECKS: dict[type, Any] = {
    Kernel: check_kernel,
    WeightFunction: check_weight,
    ChainingFunction: check_chain,
}


def check_score(
    score: Score, dim: int | None = None, *, points: ArrayLike | None = None, rng: Any = 0
) -> Counterexample | None:
    """Search for a counterexample to a score's propriety, or to a declared property of its parts.

    The user-defined kernels, weights and chains in the score are checked first. Return the first
    `Counterexample` that is found, or None.

    The other arguments are those of `check_kernel`. If `points` are given, each part is tested on
    those points as they are, without first applying any chain that the score would apply.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.check_score(ks.OutcomeWeighted(ks.CRPS(), ks.Above(1))) is None
    True
    >>> ks.check_score(ks.NaivelyWeighted(ks.CRPS(), ks.Above(1))).shows[:16]
    'it is not proper'
    """
    check_kind(score, "score", Score)
    dim = dimension_of(score) if dim is None and points is None else dim
    for part, shape in dict.fromkeys(
        each for each in component_shapes(score._composable()) if each[0]._traits.user_defined
    ):
        seen, given = (dim, points) if shape == OUTCOMES else (shape.dim(1), None)
        if shape.shape is None and shape.singly and points is not None:
            given = as_float(points, "points").ravel()
        # This part gets transformed outcomes, and we cannot tell what the user's points would
        # become.
        elif given is None and points is not None:
            continue
        for kind, check in _CHECKS.items():
            if isinstance(part, kind) and (found := check(part, seen, points=given, rng=rng)):
                return attrs.evolve(found, shows=f"of {part}, {found.shows}")
    return first_refutation(score, dim, points, rng, _refute_score)


def _refute_score(trial: Trial) -> Iterator[Counterexample]:
    """Yield counterexamples to a score's propriety, and to its strict propriety if it declares it.

    Each is a pair of distributions: a false forecast that beats the truth, or that ties with it.
    """
    score, points = trial.subject, trial.points
    subject = as_score_under_test(score, points.shape[1])
    # Let an error in a user's function propagate. Otherwise the check would pass for lack of
    # values.
    subject = attrs.evolve(subject, custom=False)
    pool = [*map(tuple, points.tolist()), *([] if trial.given else subject.probes)]
    if found := inequalities.improper(subject, pool, trial.rng):
        yield attrs.evolve(found, shows=f"it is not proper: {found.shows}")
    if "strictly_proper" in score.declared_properties:
        # Look for ties between two point masses, and between two distributions that share a mean.
        a, b = (points[trial.rng.integers(len(points), size=200)] for _ in "ab")
        triples = np.stack([a, b, a / 2 + b / 2], axis=1)[(a != b).any(axis=1)]
        for p, q in (
            ([1, 0, 0], [0, 1, 0]),
            ([0.5, 0.5, 0], [0, 0, 1]),
            ([0.5, 0, 0.5], [0.75, 0.25, 0]),
        ):
            regret, error = subject.regrets(
                triples, *map(partial(np.tile, reps=(len(triples), 1)), (p, q))
            )
            fades = ((np.abs(regret) > error) & (np.abs(regret) < 1e5 * error)).any()
            for i in np.flatnonzero(np.abs(regret) <= error)[: int(not fades)]:
                shows = "it is not strictly proper: p differs from the truth q, yet scores as well"
                yield subject.counterexample(triples[i], p, q, shows)

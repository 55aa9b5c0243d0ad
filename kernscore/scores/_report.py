"""Put a score's questions to the theory: its report, a requirement, and equivalence."""

import difflib
import functools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from kernscore._expression.node import OUTCOMES, check_kind
from kernscore._expression.parameters import array_parameters
from kernscore._forecast_base.estimators import Estimator
from kernscore.scores._ensemble_report import notes_on, sampling_of
from kernscore.theory._counterexamples.score_under_test import ScoreUnderTest
from kernscore.theory._prover.base import Prover
from kernscore.theory._prover.ensemble_score import EnsembleProver, Sampling
from kernscore.theory._prover.over_dimensions import NodeGroup, fewest_alike
from kernscore.theory._prover.over_parameters import OverParameters
from kernscore.theory._prover.score import ScoreProver
from kernscore.theory._rules.part_models import WeightModel
from kernscore.theory.report import PROPERTIES, PropertyError, Report
from kernscore.theory.verdict import Status, Verdict
from kernscore.weights import WeightFunction


def subject_of(score: Any, dim: int) -> ScoreUnderTest:
    """A score, as the theory examines it."""
    return ScoreUnderTest.of(score, score._proof_term(dim), dim, score._evaluate)


def report_on(
    score: Any, weight: WeightFunction | None, dim: int | None, members: Any, estimator: Estimator
) -> Report:
    """The five verdicts, for the given weight or the score's own."""
    sampling = sampling_of(score, members, estimator)
    if weight is not None:
        check_kind(weight, "weight", WeightFunction)
    own = score._own_weights() if weight is None else [weight]
    weights = sorted(dict.fromkeys(own), key=lambda w: w is None)
    viewed = functools.cache(lambda: _localising_inside(score) if weight is None else None)
    judge = functools.partial(_judge, viewed=viewed, sampling=sampling)
    instances = OverParameters([score, *weights], dim, judge)
    mixed = instances.first.has_rival  # to make a judge is also to check the parts' declarations
    mixed = mixed or (len(weights) > 1 and instances.in_any_case(lambda judge: judge.has_rival))
    count, notes = sampling and sampling.members, notes_on(score, sampling, estimator)
    return Report(str(score), instances, None if mixed else weights[0], mixed, count, notes)


def _localising_inside(score: Any) -> Verdict | None:
    """The proof, for a view of another score, that that one is localising for its own weight."""
    if (viewed := score._viewed()) is None:
        return None
    lens, inner = viewed
    sight, shapes = (
        lens._output_shape(OUTCOMES),
        {np.shape(s.value) for s in array_parameters(inner)},
    )
    dim = None if sight == OUTCOMES else sight.dim(1)
    if len(shapes) > (dim == 1):  # on its own, it might line its parameters up another way
        return None
    verdict: Verdict = inner.properties(dim=dim).localising
    return verdict if verdict.status is Status.HOLDS else None


def _judge(
    dim: int,
    score: Any,
    *weights: WeightFunction | None,
    viewed: Callable[[], Verdict | None],
    sampling: Sampling | None,
) -> Prover:
    def of_law(seen: int, width: int = 0) -> ScoreProver:
        models = (WeightModel.one() if w is None else w._proof_term(seen) for w in weights)
        subject = attrs.evolve(subject_of(score, seen), repeats=max(0, width - seen))
        return ScoreProver(subject, *models, viewed=viewed)

    law = of_law(fewest_alike(NodeGroup((score, *weights)), dim, of_law), dim)
    return law if sampling is None else EnsembleProver(law, sampling)


def check_property(name: object) -> None:
    """Raise unless this is the name of a property."""
    if name not in PROPERTIES:
        close = difflib.get_close_matches(str(name), PROPERTIES, n=1)
        cure = f"Did you mean {close[0]!r}?" if close else f"Use one of {', '.join(PROPERTIES)}."
        raise ValueError(f"{name!r} is not a property. {cure}")


def require(score: Any, report: Report, names: tuple[str, ...]) -> None:
    """Raise unless all the named properties hold."""
    if not names:
        raise TypeError(f"require needs the name of a property: {', '.join(PROPERTIES)}.")
    for name in names:
        check_property(name)
        if (verdict := report[name]).status is not Status.HOLDS:
            lacks = "is not" if verdict.status is Status.FAILS else "cannot be shown to be"
            message = f"{score} {lacks} {name.replace('_', ' ')}.\n{verdict.explain()}"
            raise PropertyError(message, verdict)

"""Put a score's questions to the theory: its report, a requirement, and equivalence."""

import difflib
import functools
import operator
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from kernscore._expression.node import OUTCOMES, check_kind
from kernscore._expression.parameters import array_parameters
from kernscore._forecast_base.estimators import (
    Estimator,
    as_keyword,
    can_be_fair,
    check_estimator,
    fairness,
)
from kernscore.theory._counterexamples.score_under_test import ScoreUnderTest
from kernscore.theory._prover.base import Prover
from kernscore.theory._prover.ensemble_score import EnsembleProver, Sampling
from kernscore.theory._prover.over_dimensions import NodeGroup, fewest_alike
from kernscore.theory._prover.over_parameters import OverParameters
from kernscore.theory._prover.properties import PROPERTIES
from kernscore.theory._prover.score import ScoreProver
from kernscore.theory._rules.part_models import WeightModel
from kernscore.theory.report import PropertyError, Report
from kernscore.theory.verdict import Status, Verdict
from kernscore.weights import WeightFunction

_FOR = "Estimator: the verdicts are for"


def sampling_of(score: Any, members: Any, estimator: Estimator) -> Sampling | None:
    """The ensemble that is asked about, checked; None for the distribution itself."""
    check_estimator(score, estimator)
    share = fairness(estimator)
    if members is None:
        if estimator != "empirical" and not (share == 1 and can_be_fair(score)):
            raise without_members(score, estimator)
        return None
    cure = "Give the number of members, 1 or more, as in members=10."
    if isinstance(members, bool) or not hasattr(members, "__index__") or np.ndim(members):
        raise TypeError(f"members must be a whole number, not {type(members).__name__}. {cure}")
    if (count := operator.index(members)) < 1:
        raise ValueError(f"members is {count}. {cure}")
    if share and count == 1:
        raise ValueError(
            f"{as_keyword(estimator)} needs at least two members, but members=1: one member says "
            'nothing about the spread. Use estimator="empirical", or more members.'
        )
    return Sampling(count, share, can_be_fair(score))


def without_members(score: Any, estimator: Estimator) -> ValueError:
    """The error for a biased estimator of an ensemble whose size is not given."""
    return ValueError(
        f"{as_keyword(estimator)} is biased for {score}, so its verdicts depend on the ensemble. "
        "Pass its size as members=, or leave estimator out to judge the score of a distribution."
    )


def notes_on(score: Any, sampling: Sampling | None, estimator: Estimator) -> tuple[str, ...]:
    """One line on the estimator, and then what each part adds about ensembles."""
    parts = [part for part in score._walk() if part._kind == "score"]
    if sampling is not None:
        draws = f"{sampling.members:,} independent draw{'s' * (sampling.members > 1)}"
        line = f"{_FOR} {draws}, scored with {as_keyword(estimator)}."
    elif can_be_fair(score):
        line = f'{_FOR} a distribution, or "fair"; for "empirical", ask with members=.'
    elif any(part._traits.why_not_fair for part in parts):
        line = f'{_FOR} a distribution, not for "empirical"; there is no fair form.'
    else:
        line = f'{_FOR} a distribution; "empirical" and "fair" are both biased.'
    return line, *dict.fromkeys(filter(None, (part._traits.ensemble_note for part in parts)))


def subject_of(score: Any, dim: int) -> ScoreUnderTest:
    """A score, as the theory examines it."""
    return ScoreUnderTest.of(score, score._traits.proof_term(dim), dim, score._traits.evaluate)


def report_on(
    score: Any, weight: WeightFunction | None, dim: int | None, members: Any, estimator: Estimator
) -> Report:
    """The five verdicts, for the given weight or the score's own."""
    sampling = sampling_of(score, members, estimator)
    if weight is not None:
        check_kind(weight, "weight", WeightFunction)
    own = score._traits.own_weights() if weight is None else [weight]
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
    if (viewed := score._traits.inner_score) is None:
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
        models = (WeightModel.one() if w is None else w._traits.proof_term(seen) for w in weights)
        subject = attrs.evolve(subject_of(score, seen), repeats=max(0, width - seen))
        return ScoreProver(subject, *models, viewed=viewed)

    law = of_law(fewest_alike(NodeGroup((score, *weights)), dim, of_law), dim)
    return law if sampling is None else EnsembleProver(law, sampling)


def check_property(name: object) -> None:
    """Raise unless this is the name of a property."""
    if not isinstance(name, str) or name not in PROPERTIES:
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

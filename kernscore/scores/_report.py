"""Connect scores to the prover, which derives their theoretical properties.

This module implements `Score.properties` and `Score.require`.
"""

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
from kernscore.theory._prover.over_dimensions import NodeGroup, representative_dim
from kernscore.theory._prover.over_parameters import OverParameters
from kernscore.theory._prover.properties import PROPERTIES
from kernscore.theory._prover.score import ScoreProver
from kernscore.theory._rules.part_models import WeightModel
from kernscore.theory.report import PropertyError, Report
from kernscore.theory.verdict import Status, Verdict
from kernscore.weights import WeightFunction

# The start of a report's note on the estimator.
_NOTE_START = "Estimator: the verdicts are for"


def sampling_of(score: Any, members: Any, estimator: Estimator) -> Sampling | None:
    """Validate `members` and `estimator`, and return the ensemble that the verdicts are about.

    Return None if `members` is None, meaning that the verdicts are about the forecast distribution
    itself. Raise if the size is invalid, or if the estimator does not suit the score or the size.
    """
    check_estimator(score, estimator)
    share = fairness(estimator)
    if members is None:
        if estimator != "empirical" and not (share == 1 and can_be_fair(score)):
            raise members_required_error(score, estimator)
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


def members_required_error(score: Any, estimator: Estimator) -> ValueError:
    """Return the ValueError to raise when a biased estimator is named without an ensemble size."""
    return ValueError(
        f"{as_keyword(estimator)} is biased for {score}, so its verdicts depend on the ensemble. "
        "Pass its size as members=, or leave estimator out to judge the score of a distribution."
    )


def notes_on(score: Any, sampling: Sampling | None, estimator: Estimator) -> tuple[str, ...]:
    """Return the notes to print under a report of a score's properties.

    The first note says which estimator the verdicts apply to. The rest are the distinct remarks
    that the score and the scores inside it make about ensembles.
    """
    parts = [part for part in score._walk() if part._kind == "score"]
    if sampling is not None:
        draws = f"{sampling.members:,} independent draw{'s' * (sampling.members > 1)}"
        line = f"{_NOTE_START} {draws}, scored with {as_keyword(estimator)}."
    elif can_be_fair(score):
        line = f'{_NOTE_START} a distribution, or "fair"; for "empirical", ask with members=.'
    elif any(part._traits.why_not_fair for part in parts):
        line = f'{_NOTE_START} a distribution, not for "empirical"; there is no fair form.'
    else:
        line = f'{_NOTE_START} a distribution; "empirical" and "fair" are both biased.'
    return line, *dict.fromkeys(filter(None, (part._traits.ensemble_note for part in parts)))


def as_score_under_test(score: Any, dim: int) -> ScoreUnderTest:
    """Wrap a score as the `ScoreUnderTest` that the prover examines, for `dim` components."""
    return ScoreUnderTest.of(score, score._traits.proof_term(dim), dim, score._traits.evaluate)


def report_on(
    score: Any, weight: WeightFunction | None, dim: int | None, members: Any, estimator: Estimator
) -> Report:
    """Return the `Report` on a score's five properties, as described in `Score.properties`.

    The local properties are checked for `weight`, or for the score's own weights if that is None.
    """
    sampling = sampling_of(score, members, estimator)
    if weight is not None:
        check_kind(weight, "weight", WeightFunction)
    own = score._traits.own_weights() if weight is None else [weight]
    weights = sorted(dict.fromkeys(own), key=lambda w: w is None)
    inner_localising = functools.cache(
        lambda: _localising_inside(score) if weight is None else None
    )
    prover = functools.partial(_prover, inner_localising=inner_localising, sampling=sampling)
    instances = OverParameters([score, *weights], dim, prover)
    # Build a prover even if there is one weight, since that validates the parts' declared facts.
    mixed = instances.first.has_mixed_weights
    mixed = mixed or (
        len(weights) > 1 and instances.in_any_case(lambda prover: prover.has_mixed_weights)
    )
    count, notes = sampling and sampling.members, notes_on(score, sampling, estimator)
    return Report(str(score), instances, None if mixed else weights[0], mixed, count, notes)


def _localising_inside(score: Any) -> Verdict | None:
    """Return the proof that the inner score of a wrapper is localising for its own weight.

    The wrapper is a score that only applies another score to a summary or to windows of the
    components. Return None if `score` is not such a wrapper, or if there is no proof.
    """
    if (wrapped := score._traits.inner_score) is None:
        return None
    transform, inner = wrapped
    shape, shapes = (
        transform._output_shape(OUTCOMES),
        {np.shape(s.value) for s in array_parameters(inner)},
    )
    dim = None if shape == OUTCOMES else shape.dim(1)
    # Taken alone, the inner score might align its array parameters with different axes, and its
    # verdict would then not apply here.
    if len(shapes) > (dim == 1):
        return None
    verdict: Verdict = inner.properties(dim=dim).localising
    return verdict if verdict.status is Status.HOLDS else None


def _prover(
    dim: int,
    score: Any,
    *weights: WeightFunction | None,
    inner_localising: Callable[[], Verdict | None],
    sampling: Sampling | None,
) -> Prover:
    """Return a prover for the properties of a score on outcomes with `dim` components.

    The local properties are checked for `weights`, where None means 1 everywhere.
    `inner_localising` returns a proof that the inner score is localising, if there is one. The
    prover is for the ensemble that `sampling` describes, or for the forecast distribution if that
    is None.
    """

    def prover_in(size: int, width: int = 0) -> ScoreProver:
        """Return a prover in `size` dimensions, which stand for `width` dimensions if given."""
        models = (WeightModel.one() if w is None else w._traits.proof_term(size) for w in weights)
        subject = attrs.evolve(as_score_under_test(score, size), repeats=max(0, width - size))
        return ScoreProver(subject, *models, inner_localising=inner_localising)

    prover = prover_in(representative_dim(NodeGroup((score, *weights)), dim, prover_in), dim)
    return prover if sampling is None else EnsembleProver(prover, sampling)


def check_property(name: object) -> None:
    """Raise ValueError, with a suggestion, unless `name` names a property such as "proper"."""
    if not isinstance(name, str) or name not in PROPERTIES:
        close = difflib.get_close_matches(str(name), PROPERTIES, n=1)
        cure = f"Did you mean {close[0]!r}?" if close else f"Use one of {', '.join(PROPERTIES)}."
        raise ValueError(f"{name!r} is not a property. {cure}")


def require(score: Any, report: Report, names: tuple[str, ...]) -> None:
    """Raise PropertyError unless the report shows that all the named properties hold."""
    if not names:
        raise TypeError(f"require needs the name of a property: {', '.join(PROPERTIES)}.")
    for name in names:
        check_property(name)
        if (verdict := report[name]).status is not Status.HOLDS:
            lacks = "is not" if verdict.status is Status.FAILS else "cannot be shown to be"
            message = f"{score} {lacks} {name.replace('_', ' ')}.\n{verdict.explain()}"
            raise PropertyError(message, verdict)

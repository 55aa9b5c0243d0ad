"""Put a score's questions to the theory: its report, a requirement, and equivalence."""

import difflib
from typing import Any

from kernscore.expressions.node import check_kind
from kernscore.theory.derivation import Derivation
from kernscore.theory.instances import Instances
from kernscore.theory.report import PROPERTIES, PropertyError, Report
from kernscore.theory.rules.parts import WeightModel
from kernscore.theory.search.subject import Subject
from kernscore.theory.verdict import Status
from kernscore.weights import WeightFunction


def subject_of(score: Any, dim: int) -> Subject:
    """A score, as the theory examines it."""
    return Subject.of(score, score._model(dim), dim, score._evaluate)


def report_on(score: Any, weight: WeightFunction | None, dim: int | None) -> Report:
    """The five verdicts, for the given weight or the score's own."""
    if weight is not None:
        check_kind(weight, "weight", WeightFunction)
    own = score._own_weights() if weight is None else [weight]
    weights = sorted(dict.fromkeys(own), key=lambda w: w is None)
    instances = Instances([score, *weights], dim, _derivation)
    mixed = instances.first.rival is not None
    return Report(str(score), instances, None if mixed else weights[0], mixed)


def _derivation(dim: int, score: Any, *weights: WeightFunction | None) -> Derivation:
    models = (WeightModel.one() if weight is None else weight._model(dim) for weight in weights)
    return Derivation(subject_of(score, dim), *models)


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

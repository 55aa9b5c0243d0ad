"""Write the notes that say when the choice of estimator can change a comparison's conclusion."""

import math
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from kernscore._forecast_base.estimators import Estimator, as_keyword, fairness

_NO_FAIR = "No estimator of it is unbiased:"


class Evidence(NamedTuple):
    """The facts about one score and its cases that decide whether the estimator's bias matters."""

    #: Whether the score's fair estimator exists, and is unbiased.
    can_be_fair: bool
    #: The effective size of each ensemble, by name; infinite for a distribution.
    sizes: Mapping[Hashable, float]
    #: The frequency of the rarest of the score's events; infinite if it has none.
    rarest: float


def notes_on(
    evidence: Mapping[Hashable, Evidence], estimator: Estimator, all_can_be_fair: bool
) -> tuple[str, ...]:
    """Return notes on estimator bias caused by unequal ensemble sizes or by rare events.

    `evidence` is keyed by the names of the scores. Each distinct note appears once, suggests a
    remedy, and starts with the names of the scores that it concerns.
    """
    fair = 'If the members are independent draws, pass estimator="fair"'
    fair += "." if all_can_be_fair else ", in a call of its own."
    names: dict[str, list[str]] = {}
    for name, found in evidence.items():
        cure = fair + " Pass a single-valued forecast as a Point." * (1 in found.sizes.values())
        for note in (_on_sizes(found, estimator, cure), _on_rarity(found, estimator, cure)):
            if note is not None:
                names.setdefault(note, []).append(str(name))
    return tuple(f"{', '.join(scores)}: {note}" for note, scores in names.items())


def _on_sizes(found: Evidence, estimator: Estimator, cure: str) -> str | None:
    """Return a note that unequal ensemble sizes bias the comparison, or None if they do not.

    `cure` is the advice with which the note ends if the score has a fair estimator.
    """
    sizes = {name: np.round(size) for name, size in found.sizes.items()}
    if len({*sizes.values()}) < 2 or (found.can_be_fair and fairness(estimator) == 1):
        return None
    each = (
        f"{name} {f'{size:,.0f}' if size < math.inf else 'is a distribution'}"
        for name, size in sizes.items()
    )
    cause = (
        f"the ensembles differ in size (in effect, {', '.join(each)}), and {as_keyword(estimator)}"
    )
    if found.can_be_fair:
        return f"{cause} favours the larger. {cure}"
    return f"{cause} depends on that. {_NO_FAIR} draw as many members from each forecast."


def _on_rarity(found: Evidence, estimator: Estimator, cure: str) -> str | None:
    """Return a note that an event is too rare for the smallest ensemble, or None if it is not.

    `cure` is the advice with which the note ends if the score has a fair estimator.
    """
    members = np.round(min([math.inf, *found.sizes.values()]))
    bias = 1 - fairness(estimator) if found.can_be_fair else 1
    if not found.rarest < bias / (members + bias):
        return None
    cause = (
        f"an event is in {100 * found.rarest:.2g}% of cases, which is rarer than 1 in "
        f"{1 + members / bias:,.6g}, so with {members:,.0f} member{'s' * int(members > 1)}"
    )
    if found.can_be_fair:
        return f"{cause} {as_keyword(estimator)} can reward never forecasting it. {cure}"
    return (
        f"{cause} an ensemble often misses it. {_NO_FAIR} use more members, or a "
        'threshold-weighted score with estimator="fair".'
    )

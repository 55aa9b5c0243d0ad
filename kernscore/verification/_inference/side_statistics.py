"""Gather the statistics that a comparison needs for its notes and warnings, beside the scores.

They are the frequencies of weighted events, the effective sizes of the ensembles, and hashes that
show whether the forecasts share their quantile levels or atoms. They are computed in the same pass
as the scores, so that lazy data are read only once.
"""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, islice
from typing import Any, Self

import numpy as np

from kernscore._forecast_base.estimators import can_be_fair
from kernscore._forecast_base.protocol import ForecastBlock
from kernscore._typing import Array, Mask
from kernscore.errors import warn_mismatch
from kernscore.forecasts import Probability
from kernscore.verification._events import events_of, whole_event
from kernscore.verification._inference.estimator_notes import Evidence
from kernscore.verification._inference.inference_warnings import FEW_EVENTS


def incomparable_message_of(score: Any) -> str | None:
    """Return the warning text for two forecasts whose quantile levels or atoms differ.

    Return None if `score` can compare forecasts regardless of their levels and atoms.
    """
    texts = (part._traits.incomparable_warning for part in score._walk() if part._kind == "score")
    return " Or they ".join(filter(None, dict.fromkeys(texts))) or None


def check_probability_events(kinds: Mapping[Hashable, Any], scores: Iterable[Any]) -> None:
    """Warn if a `Probability` forecast, which is for one event, is scored for several events."""
    names = [name for name, kind in kinds.items() if isinstance(kind, Probability)]
    events = (
        [*dict.fromkeys(w for score in scores for w in score._traits.own_weights())]
        if names
        else []
    )
    if len(events) > 1:
        warn_mismatch(
            f"The forecast {names[0]!r} is a Probability of one event, but is scored for both "
            f"{events[0]} and {events[1]}. Compare each event in a call of its own, or pass a "
            "TabulatedCDF."
        )


def scores_and_statistics(score: Any, forecasts: ForecastBlock) -> list[Array]:
    """Return a list of arrays (n,) for a block of n cases: the scores, then side statistics.

    The statistics are the sum of the squared member probabilities; a hash of the forecast's levels
    or atoms, if the score needs them to match; and the score's overall weight w(y), if it has one.
    """
    scores, whole = score._traits.evaluate(forecasts), whole_event(score)
    notes = [
        forecasts.concentration(),
        *([forecasts.support_hash()] if incomparable_message_of(score) else []),
    ]
    notes += [whole.weights_of(forecasts.obs)] if whole else []
    return [scores, *(note + np.zeros(len(scores)) for note in notes)]


def scores_and_event_weights(score: Any, forecasts: ForecastBlock) -> list[Array]:
    """Return the scores and side statistics of a block, then w(y) for each event of the score.

    Each array has shape (n,). The event weights depend only on the observations, so a comparison
    calls this for one forecast, and `scores_and_statistics` for the rest.
    """
    return [
        *scores_and_statistics(score, forecasts),
        *(e.weights_of(forecasts.obs) for e in events_of(score)),
    ]


@dataclass(frozen=True)
class SideStatistics:
    """Selects the side statistics of one score, sums them by block, and interprets the sums."""

    forecasts: tuple[Hashable, ...]
    # The names of the forecasts that have a size: ensembles, and distributions (infinite size).
    sampled: tuple[Hashable, ...]
    # The warning text for forecasts whose levels or atoms differ, or None if that does not matter.
    incomparable_message: str | None
    #: Whether the score's overall weight is two-sided, meaning that the event and its absence are
    #: treated alike. It is None if the score has no weight.
    whole: bool | None
    # Whether each of the score's events is two-sided.
    events: tuple[bool, ...]
    # Whether the score has an unbiased (fair) estimator.
    can_be_fair: bool

    @classmethod
    def of(cls, score: Any, forecasts: Sequence[Hashable], sampled: Sequence[Hashable]) -> Self:
        """Return the `SideStatistics` for comparing the named `forecasts` under `score`.

        `sampled` names the forecasts that are ensembles or distributions.
        """
        whole, events = whole_event(score), tuple(event.two_sided for event in events_of(score))
        sides = None if whole is None else whole.two_sided
        return cls(
            (*forecasts,),
            (*sampled,),
            incomparable_message_of(score),
            sides,
            events,
            can_be_fair(score),
        )

    def outputs(self, of_events: bool) -> int:
        """Return how many arrays are computed for a forecast: its scores and side statistics.

        With `of_events`, the count includes one array for each of the score's events.
        """
        return (
            2
            + bool(self.incomparable_message)
            + (self.whole is not None)
            + of_events * len(self.events)
        )

    def chosen(self, outputs: dict[Hashable, list[Any]]) -> list[Any]:
        """Return the arrays that `__call__` takes as `beside`, picked from each forecast's outputs.

        In order, they are the sums of squared member probabilities, the weights of the events,
        any hashes of levels or atoms, and any overall weights.
        """
        own, each = self.outputs(False), [outputs[name] for name in self.forecasts]
        notes = [forecast[at] for at in range(2, own) for forecast in each]
        events = max(each, key=len)[own:]
        return [*(outputs[name][1] for name in self.sampled), *events, *notes]

    def __call__(
        self, scores: Sequence[Array], weights: Array, beside: Sequence[Array]
    ) -> tuple[Any, Array]:
        """Return the score's overall weight w(y) for each case of a block, and a vector of sums.

        The weight is 1.0 for an unweighted score. The vector has the total case weight; weighted
        sums of each forecast's squared member probabilities and of each event's weight; and, if
        levels or atoms matter, a flag for each pair of forecasts in which they differ.
        """
        given, counted = iter(beside), weights > 0
        averaged = list(islice(given, len(self.sampled) + len(self.events)))
        hashes = list(islice(given, len(self.forecasts) * bool(self.incomparable_message)))
        apart = [(counted & (np.abs(a - b) > 1e-5)).any() for a, b in combinations(hashes, 2)]
        # Leave out cases with missing data, but keep those whose score is merely undefined.
        # Otherwise an outcome-weighted score would lose the events that the ensemble missed.
        for values in averaged[: len(self.sampled)] or scores:
            counted = counted & ~np.isnan(values)
        sums = [each.sum(where=counted) for each in (weights, *(weights * v for v in averaged))]
        return 1.0 if self.whole is None else reduce(np.fmax, given), np.array([*sums, *apart])

    def rare(self, events: Array, cases: Array) -> Mask | None:
        """Return a mask, (G,), of the groups with too few events, or None for an unweighted score.

        `events` and `cases` are counts by group. A two-sided event is also flagged if it is absent
        too rarely. Groups with no cases are not flagged.
        """
        if self.whole is None:
            return None
        seen = np.minimum(events, cases - events) if self.whole else events
        return (seen < FEW_EVENTS) & (cases > 0)

    def evidence(self, sums: Array) -> Evidence | None:
        """Return the effective ensemble sizes and the rarest event's frequency, from block totals.

        `sums` is the vector from `__call__`, added over blocks. Return None if no case has weight.
        """
        if not sums[0]:
            return None
        means = iter((sums[1:] / sums[0]).tolist())
        pairs = zip(self.sampled, means, strict=False)
        sizes = {name: 1 / mean if mean else math.inf for name, mean in pairs}
        rarer = [
            max(0, min(mean, 1 - mean)) if two_sided else mean
            for two_sided, mean in zip(self.events, means, strict=False)
            if not math.isnan(mean)
        ]
        return Evidence(self.can_be_fair, sizes, min(rarer, default=math.inf))

    def check_comparable(self, sums: Array) -> None:
        """Warn of the first pair of forecasts whose quantile levels or atoms differ in some case.

        `sums` is the vector from `__call__`, added over blocks. Cases of zero weight are ignored.
        """
        apart = sums[1 + len(self.sampled) + len(self.events) :]
        for (a, b), differ in zip(combinations(self.forecasts, 2), apart, strict=False):
            if differ:
                warn_mismatch(f"The forecasts {a!r} and {b!r} {self.incomparable_message}")
                return

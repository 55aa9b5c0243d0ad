"""What a comparison notes beside the scores: events, the sizes of ensembles, and footings."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, islice
from typing import Any, Self

import numpy as np

from kernscore._forecast_base.protocol import ForecastBlock
from kernscore._typing import Array, Mask
from kernscore.errors import warn_mismatch
from kernscore.forecasts import Probability
from kernscore.verification._events import events_of, whole_event
from kernscore.verification._inference.estimator_notes import Evidence
from kernscore.verification._inference.inference_warnings import FEW_EVENTS


def on_footing(score: Any) -> str | None:
    """If a score needs forecasts on one footing, what to say of two that are not."""
    texts = (getattr(part, "_incomparable_message", None) for part in score._walk())
    return " Or they ".join(filter(None, dict.fromkeys(texts))) or None


def check_events(kinds: Mapping[Hashable, Any], scores: Iterable[Any]) -> None:
    """Doubt one probability that is scored as that of several events."""
    names = [name for name, kind in kinds.items() if isinstance(kind, Probability)]
    events = [*dict.fromkeys(w for score in scores for w in score._own_weights())] if names else []
    if len(events) > 1:
        warn_mismatch(
            f"The forecast {names[0]!r} is a Probability of one event, but is scored for both "
            f"{events[0]} and {events[1]}. Compare each event in a call of its own, or pass a "
            "TabulatedCDF."
        )


def with_notes(score: Any, forecasts: ForecastBlock) -> list[Array]:
    """What a comparison computes for each block: the scores, Σp², any incomparable_message and any w(y)."""
    scores, whole = score._evaluate(forecasts), whole_event(score)
    notes = [forecasts.concentration(), *([forecasts.support_hash()] if on_footing(score) else [])]
    notes += [whole.seen(forecasts.obs)] if whole else []
    return [scores, *(note + np.zeros(len(scores)) for note in notes)]


def with_events(score: Any, forecasts: ForecastBlock) -> list[Array]:
    """For one of its forecasts, also w(y) for each of the score's events."""
    return [*with_notes(score, forecasts), *(e.seen(forecasts.obs) for e in events_of(score))]


@dataclass(frozen=True)
class SideStatistics:
    """Picks among those outputs, sums them in each block, and reads the sums."""

    forecasts: tuple[Hashable, ...]
    sampled: tuple[Hashable, ...]  # those that are ensembles or distributions
    incomparable_message: (
        str | None
    )  # what to say of two that are on different footings, if that matters
    #: Whether the score's whole weight, if it has one, and each of its events, is two-sided.
    whole: bool | None
    events: tuple[bool, ...]
    can_be_fair: bool

    @classmethod
    def of(cls, score: Any, forecasts: Sequence[Hashable], sampled: Sequence[Hashable]) -> Self:
        """For one score."""
        whole, events = whole_event(score), tuple(event.two_sided for event in events_of(score))
        sides = None if whole is None else whole.two_sided
        return cls((*forecasts,), (*sampled,), on_footing(score), sides, events, score._can_be_fair)

    def outputs(self, of_events: bool) -> int:
        """How many `with_events` gives, or `with_notes`."""
        return (
            2
            + bool(self.incomparable_message)
            + (self.whole is not None)
            + of_events * len(self.events)
        )

    def chosen(self, outputs: dict[Hashable, list[Any]]) -> list[Any]:
        """Those that it needs, in the order in which it takes them."""
        own, each = self.outputs(False), [outputs[name] for name in self.forecasts]
        notes = [forecast[at] for at in range(2, own) for forecast in each]
        events = max(each, key=len)[own:]
        return [*(outputs[name][1] for name in self.sampled), *events, *notes]

    def __call__(
        self, scores: Sequence[Array], weights: Array, beside: Sequence[Array]
    ) -> tuple[Any, Array]:
        """For one block: w(y) in each case, and some sums over all."""
        given, counted = iter(beside), weights > 0
        averaged = list(islice(given, len(self.sampled) + len(self.events)))
        footings = list(islice(given, len(self.forecasts) * bool(self.incomparable_message)))
        apart = [(counted & (np.abs(a - b) > 1e-5)).any() for a, b in combinations(footings, 2)]
        # A case whose score is only undefined counts, or outcome weighting would lose its events.
        for values in averaged[: len(self.sampled)] or scores:
            counted = counted & ~np.isnan(values)
        sums = [each.sum(where=counted) for each in (weights, *(weights * v for v in averaged))]
        return 1.0 if self.whole is None else reduce(np.fmax, given), np.array([*sums, *apart])

    def rare(self, events: Array, cases: Array) -> Mask | None:
        """The groups that have seen too few events, if the score is weighted."""
        if self.whole is None:
            return None
        seen = np.minimum(events, cases - events) if self.whole else events
        return (seen < FEW_EVENTS) & (cases > 0)

    def evidence(self, sums: Array) -> Evidence | None:
        """The ensembles' sizes and the events' frequencies."""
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

    def check_footings(self, sums: Array) -> None:
        """Doubt the first two forecasts that differ in a case that counts."""
        apart = sums[1 + len(self.sampled) + len(self.events) :]
        for (a, b), differ in zip(combinations(self.forecasts, 2), apart, strict=False):
            if differ:
                warn_mismatch(f"The forecasts {a!r} and {b!r} {self.incomparable_message}")
                return

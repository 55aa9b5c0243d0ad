"""Doubt a comparison whose forecasts are about different levels, atoms or events."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from kernscore.errors import warn_mismatch
from kernscore.forecasts import Probability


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

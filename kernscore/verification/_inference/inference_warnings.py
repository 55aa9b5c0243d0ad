"""Reasons to distrust a standard error or a p-value, in words."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import scipy

from kernscore._typing import Array, Mask
from kernscore.errors import InferenceWarning, warn
from kernscore.verification._inference.hac_variance import Dependence

FEW_EVENTS = 10
# The most calls on independent data that may be told of dependence, however many series they have.
_FALSE_ALARMS = 0.002


def give(cautions: Iterable[str]) -> None:
    """Give one warning for all, if there are any."""
    if text := "\n".join(cautions):
        warn(text, InferenceWarning)


def on_dependence(excess: Mapping[Hashable, Array], dependence: Dependence) -> list[str]:
    """From the normal deviates of some series, by the names of their scores."""
    count = sum(np.count_nonzero(~np.isnan(each)) for each in excess.values())
    bound = -scipy.special.ndtri(_FALSE_ALARMS / max(count, 1))
    names = [name for name, each in excess.items() if (each > bound).any()]
    cause = (
        f"successive cases are more dependent than horizon={dependence.horizon} allows, so the "
        'standard errors and p-values are too small. Pass horizon="auto".'
    )
    return [_about(names, cause)] if names else []


def on_repeats(names: Iterable[Hashable | None], prefix: str) -> list[str]:
    """From the name of any dates that repeat. `prefix` begins that of the argument for them."""
    rest = "; or, if all are independent, time_axis=None" if prefix else ", as time_dim in compare"
    return [
        f"The dates in {name!r} repeat, but each row is taken as a time step of its own, so the "
        "standard errors and p-values are probably too small. To make one step of each date, pass "
        f"{prefix}dim={name!r}{rest}."
        for name in dict.fromkeys(names)
        if name is not None
    ]


def on_events(rare: Mapping[Hashable, Mask], events: Mapping[Hashable, Array]) -> list[str]:
    """From the groups in which each score has seen too few events, and how many it has seen."""
    each = []
    for name, mask in rare.items():
        if mask.size > 1 and mask.any():
            each.append(f"{name} in {mask.sum():,} of {mask.size:,} groups")
        elif mask.any():
            seen = events[name].item()
            each.append(f"{name} ({seen:.3g})" if seen < FEW_EVENTS else f"{name} (of its absence)")
    text = (
        f"Fewer than {FEW_EVENTS} events were seen by {', '.join(each)}. The test then tends to "
        "favour the forecast that expects fewest, right or wrong. Use a less extreme weight, or "
        "more cases."
    )
    return [text] if each else []


def _about(names: list[Hashable], text: str) -> str:
    if names == [None]:
        return text[0].upper() + text[1:]
    return f"{', '.join(map(str, names))}: {text}"

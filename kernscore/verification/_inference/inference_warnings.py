"""Build and issue the warnings that a standard error or a p-value may be unreliable."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import scipy

from kernscore._typing import Array, Mask
from kernscore.errors import InferenceWarning, warn
from kernscore.verification._inference.hac_variance import Dependence

# A test of a weighted score is unreliable if fewer events than this were observed.
FEW_EVENTS = 10
# The largest probability that a call on independent data warns of dependence. It is divided among
# all the series of the call (a Bonferroni correction).
_FALSE_ALARMS = 0.002


def issue(cautions: Iterable[str]) -> None:
    """Issue one `InferenceWarning` that joins all the messages, if there are any."""
    if text := "\n".join(cautions):
        warn(text, InferenceWarning)


def on_dependence(excess: Mapping[Hashable, Array], dependence: Dependence) -> list[str]:
    """Return a list with one message if any series is significantly autocorrelated, or else [].

    `excess` maps each score's name to its series' z-scores for autocorrelation at the horizon.
    """
    count = sum(np.count_nonzero(~np.isnan(each)) for each in excess.values())
    bound = -scipy.special.ndtri(_FALSE_ALARMS / max(count, 1))
    names = [name for name, each in excess.items() if (each > bound).any()]
    cause = (
        f"successive cases are more dependent than horizon={dependence.horizon} allows, so the "
        'standard errors and p-values are too small. Pass horizon="auto".'
    )
    return [_prefix_names(names, cause)] if names else []


def on_repeats(names: Iterable[Hashable | None], prefix: str) -> list[str]:
    """Return a warning message for each distinct name of repeating dates, skipping any None.

    `prefix` is the prefix of the caller's ``dim`` argument: "time_" or "".
    """
    rest = "; or, if all are independent, time_axis=None" if prefix else ", as time_dim in compare"
    return [
        f"The dates in {name!r} repeat, but each row is taken as a time step of its own, so the "
        "standard errors and p-values are probably too small. To make one step of each date, pass "
        f"{prefix}dim={name!r}{rest}."
        for name in dict.fromkeys(names)
        if name is not None
    ]


def on_events(rare: Mapping[Hashable, Mask], events: Mapping[Hashable, Array]) -> list[str]:
    """Return a list with one message naming the scores that had too few events, or else [].

    For each score's name, `rare` flags the groups with too few events and `events` counts them.
    """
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


def _prefix_names(names: list[Hashable], text: str) -> str:
    """Return `text` prefixed by the scores' names, or only capitalised if `names` is [None]."""
    if names == [None]:
        return text[0].upper() + text[1:]
    return f"{', '.join(map(str, names))}: {text}"

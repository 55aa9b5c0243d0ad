"""The library's warnings, and how they reach the caller."""

import sys
import warnings
from collections.abc import Collection


class UndefinedScoreWarning(RuntimeWarning):
    """An outcome-weighted score is NaN, because the forecast has no mass where the weight is."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line outside kernscore, however deep the call."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("kernscore."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def undefined_message(undefined: int, cases: int) -> str:
    """The text of an `UndefinedScoreWarning`."""
    return (
        f"The outcome-weighted score is undefined (NaN) in {undefined} of {cases} cases: the "
        "observation has weight, but the forecast has none. Dropping these cases biases a "
        "comparison, as they are the forecast's worst misses. Use ThresholdWeighted or "
        "VerticallyRescaled, or a weight that is positive everywhere, such as GaussianCDF."
    )


def warn_undefined(undefined: int, cases: int) -> None:
    """Give the one warning for a call in which some outcome-weighted cases are undefined."""
    if undefined:
        warn(undefined_message(undefined, cases), UndefinedScoreWarning)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise unless an argument is one of its allowed strings."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name}={value!r} is not known. Use {' or '.join(map(repr, choices))}.")

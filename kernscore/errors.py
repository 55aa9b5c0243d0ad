"""The library's warnings and errors, and how they reach the caller."""

import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_doubts: ContextVar[dict[str, None] | None] = ContextVar("doubts", default=None)


class UndefinedScoreWarning(RuntimeWarning):
    """A score is NaN: the forecast has no mass under an outcome weight, or it has no spread."""


class MismatchWarning(UserWarning):
    """A call is legal, but its inputs probably do not belong together as they were given.

    A call gives one at most, which names each cause and its cure.
    """


class InferenceWarning(UserWarning):
    """A standard error or a p-value is probably too small.

    The cases are more dependent than the call allows for, or a weighted score has seen fewer than
    10 events. A call gives one at most, which names each cause and its cure.
    """


class GradientWarning(UserWarning):
    """The score of a `Loss` jumps as a member moves, and its gradient does not see the jump."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line outside kernscore, however deep the call, and on any dask client."""
    if _is_on_worker():  # where a plain warning would reach only a log
        sys.modules["distributed"].warn(message, category)
        return
    frame, level, inner = sys._getframe(), 1, ("kernscore.", "contextlib")
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(inner):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _is_on_worker() -> bool:
    try:
        return sys.modules["distributed"].get_worker() is not None
    except (KeyError, AttributeError, ValueError):
        return False


def warn_mismatch(message: str) -> None:
    """Give a `MismatchWarning`, or add to that of the enclosing `one_warning`."""
    if (gathered := _doubts.get()) is None:
        warn(message, MismatchWarning)
    else:
        gathered[message] = None


@contextmanager
def one_warning() -> Iterator[None]:
    """Join the doubts of a block or function into one warning, unless it ends in an error."""
    if _doubts.get() is not None:
        yield
        return
    gathered: dict[str, None] = {}
    token = _doubts.set(gathered)
    try:
        yield
    finally:
        _doubts.reset(token)
    if gathered:
        warn("\n".join(gathered), MismatchWarning)


@contextmanager
def arising_in(work: str) -> Iterator[None]:
    """Say of any error in this block which part of a larger call it belongs to."""
    try:
        yield
    except Exception as error:
        note = f"This arose in {work}."
        if type(error) in (TypeError, ValueError):  # a note would not be part of str(error)
            error.args = (f"{error} {note}",)
        else:
            error.add_note(note)
        raise


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise unless an argument is one of its allowed strings."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name}={value!r} is not known. Use {' or '.join(map(repr, choices))}.")

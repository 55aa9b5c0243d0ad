"""The warning classes of kernscore, and the functions that issue warnings and annotate errors."""

import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# The messages collected by the enclosing `one_warning`, or None outside one. The dict serves as an
# ordered set.
_pending_mismatches: ContextVar[dict[str, None] | None] = ContextVar(
    "pending mismatches", default=None
)


class UndefinedScoreWarning(RuntimeWarning):
    """A score is NaN because it is undefined for the forecast.

    For example, the forecast has no mass where an outcome weight is positive, or it has no spread.
    """


class MismatchWarning(UserWarning):
    """A call is valid, but its inputs probably do not belong together as they were given.

    A call issues at most one such warning, which lists each cause and how to correct it.
    """


class InferenceWarning(UserWarning):
    """A standard error or a p-value is probably too small.

    Either the cases are more dependent than the call allows for, or a weighted score rests on fewer
    than 10 events. A call issues at most one such warning, which lists each cause and how to
    correct it.
    """


class GradientWarning(UserWarning):
    """The score in a `Loss` is discontinuous in the members, and its gradient ignores the jumps."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning, attributed to the first calling line outside kernscore.

    On a dask worker, the warning is forwarded to the client.
    """
    if _is_on_worker():  # An ordinary warning would reach only the worker's log.
        sys.modules["distributed"].warn(message, category)
        return
    frame, level, inner = sys._getframe(), 1, ("kernscore.", "contextlib")
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(inner):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _is_on_worker() -> bool:
    """Return whether this code is running on a worker of ``dask.distributed``."""
    try:
        return sys.modules["distributed"].get_worker() is not None
    except (KeyError, AttributeError, ValueError):
        return False


def warn_mismatch(message: str) -> None:
    """Issue a `MismatchWarning`, or, inside `one_warning`, save the message for its warning."""
    if (gathered := _pending_mismatches.get()) is None:
        warn(message, MismatchWarning)
    else:
        gathered[message] = None


@contextmanager
def one_warning() -> Iterator[None]:
    """Collect the `warn_mismatch` messages of a block, and issue them as one warning at its end.

    No warning is issued if the block raises. If blocks are nested, only the outermost one warns.
    """
    if _pending_mismatches.get() is not None:
        yield
        return
    gathered: dict[str, None] = {}
    token = _pending_mismatches.set(gathered)
    try:
        yield
    finally:
        _pending_mismatches.reset(token)
    if gathered:
        warn("\n".join(gathered), MismatchWarning)


@contextmanager
def arising_in(work: str) -> Iterator[None]:
    """Append "This arose in <work>." to any exception raised in the block, and re-raise it."""
    try:
        yield
    except Exception as error:
        note = f"This arose in {work}."
        # Change the message itself, because a note would not appear in str(error).
        if type(error) in (TypeError, ValueError):
            error.args = (f"{error} {note}",)
        else:
            error.add_note(note)
        raise


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise ValueError unless `value`, the argument called `name`, is one of the `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name}={value!r} is not known. Use {' or '.join(map(repr, choices))}.")

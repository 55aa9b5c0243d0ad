"""Share blocks of cases among threads.

Each call starts and joins its own threads, so there is no pool for a fork to inherit or for two
callers to contend over.
"""

import contextvars
import numbers
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from kernscore.engine.progress import ProgressBar

_VARIABLE = "KERNSCORE_NUM_THREADS"

_requested: int | None = None
_alone = contextvars.ContextVar("alone", default=False)
_failures: contextvars.ContextVar[list[BaseException]] = contextvars.ContextVar("failures")


def set_num_threads(n: int | None) -> None:
    """Set how many threads a score may use. Results do not depend on it.

    Parameters
    ----------
    n : int or None
        At least 1. None restores the default, which is the environment variable
        ``KERNSCORE_NUM_THREADS`` if it is set, and otherwise every CPU that the process may use.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.set_num_threads(1)
    >>> ks.get_num_threads()
    1
    >>> ks.set_num_threads(None)
    """
    global _requested
    cure = "Pass a whole number of threads, at least 1, or None for the default."
    if n is not None and (isinstance(n, bool) or not isinstance(n, numbers.Integral)):
        raise TypeError(f"n={n!r} is not an integer. {cure}")
    if n is not None and n < 1:
        raise ValueError(f"n={n} is too few threads. {cure}")
    _requested = None if n is None else int(n)


def get_num_threads() -> int:
    """Return how many threads a score may use. See :func:`set_num_threads`.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.get_num_threads() >= 1
    True
    """
    if _alone.get():
        return 1
    if _requested is not None:
        return _requested
    if text := os.environ.get(_VARIABLE, "").strip():
        if not text.isdecimal() or int(text) < 1:
            raise ValueError(
                f"{_VARIABLE}={text!r} is not a number of threads. Set it to 1 or more, or unset it."
            )
        return int(text)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def single_threaded() -> Iterator[None]:
    """Keep the current thread's calls on that thread, as inside another scheduler's task."""
    token = _alone.set(True)
    try:
        yield
    finally:
        _alone.reset(token)


class _Abandoned(BaseException):
    """Another thread of this call has failed, or was interrupted."""


def checkpoint() -> None:
    """Give up here if the call has been stopped. Long loops inside one block call this."""
    if _failures.get(None):
        raise _Abandoned


def for_each_block(
    work: Callable[[int, int], object], cases: int, size: int, progress: bool = False
) -> None:
    """Call ``work(start, stop)`` for each block of `size` cases, and raise the first failure."""
    starts = range(0, cases, size)
    pending, lock = iter(starts), threading.Lock()
    failures: list[BaseException] = []

    def drain() -> None:
        _alone.set(True)  # a score called by a user's function must not multiply the threads
        _failures.set(failures)
        try:
            while not failures:
                with lock:
                    start = next(pending, None)
                if start is None:
                    return
                stop = min(start + size, cases)
                work(start, stop)
                with lock:
                    bar.advance(stop - start)
        except BaseException as error:
            failures.append(error)

    # A copy of the context carries np.errstate. The caller works too, and so receives Ctrl-C.
    helpers = [
        threading.Thread(target=contextvars.copy_context().run, args=(drain,), name="kernscore")
        for _ in range(min(get_num_threads(), len(starts)) - 1)
    ]
    with ProgressBar(cases, "Scoring", show=progress) as bar:
        try:
            for helper in helpers:
                helper.start()
            contextvars.copy_context().run(drain)
            for helper in helpers:
                helper.join()
        except BaseException as error:  # Ctrl-C while waiting: the helpers stop at a checkpoint
            failures.append(error)
    if failures:
        raise failures[0]

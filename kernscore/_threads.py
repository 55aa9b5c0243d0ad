"""Share blocks of cases among threads.

Each call starts and joins its own threads, so there is no pool for a fork to inherit or for two
callers to contend over.
"""

import contextvars
import numbers
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from kernscore._typing import Array

_VARIABLE = "KERNSCORE_NUM_THREADS"
# Each thread holds a few MiB, and beyond this many they mostly wait for the interpreter.
_MOST_BY_DEFAULT = 8

_requested: int | None = None
_limit = contextvars.ContextVar("limit", default=sys.maxsize)
_failures: contextvars.ContextVar[list[BaseException]] = contextvars.ContextVar("failures")


def set_num_threads(n: int | None) -> None:
    """Set how many threads a score may use. Results do not depend on it.

    Parameters
    ----------
    n : int or None
        At least 1. None restores the default, which is the environment variable
        ``KERNSCORE_NUM_THREADS`` if it is set; or else ``OMP_NUM_THREADS``, or every CPU that the
        process may use, up to 8. Unless one of our own settings gives the number, a call may take
        fewer, to bound its memory.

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
    return min(_limit.get(), _requested or _default())


def _default() -> int:
    if text := os.environ.get(_VARIABLE, "").strip():
        if not text.isdecimal() or int(text) < 1:
            raise ValueError(
                f"{_VARIABLE}={text!r} is not a number of threads. "
                "Set it to 1 or more, or unset it."
            )
        return int(text)
    # A batch job's allowance, perhaps one for each level of nesting. It is not ours to refuse.
    allowed = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if allowed.isdecimal() and int(allowed):
        return min(int(allowed), _MOST_BY_DEFAULT)
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cpus or 1, _MOST_BY_DEFAULT)


@contextmanager
def at_most(threads: int) -> Iterator[None]:
    """Limit the threads of the calls that the current thread makes."""
    token = _limit.set(min(threads, _limit.get()))
    try:
        yield
    finally:
        _limit.reset(token)


def by_default_at_most(threads: int) -> AbstractContextManager[None]:
    """The same, unless the user has set the number of threads."""
    return at_most(sys.maxsize if _requested or os.environ.get(_VARIABLE, "").strip() else threads)


def single_threaded() -> AbstractContextManager[None]:
    """Keep the current thread's calls on that thread, as inside another scheduler's task.

    BLAS needs no setting: the forms keep each product below the size at which OpenBLAS shares it.
    """
    return at_most(1)


class _Abandoned(BaseException):
    """Another thread of this call has failed, or was interrupted."""


def checkpoint() -> None:
    """Give up here if the call has been stopped. Long loops inside one block call this."""
    if _failures.get(None):
        raise _Abandoned


def for_each_block(
    work: Callable[[int, int], object], cases: int, size: int, at_once: int | None = None
) -> None:
    """Call ``work(start, stop)`` for each block of `size` cases, and raise the first failure.

    Unless the user has set the number of threads, no more than `at_once` blocks run together.
    """
    with by_default_at_most(at_once or sys.maxsize):
        threads = get_num_threads()
    starts = range(0, cases, size)
    pending, lock = iter(starts), threading.Lock()
    failures: list[BaseException] = []

    def drain() -> None:
        if helpers:  # work inside a block must not multiply the threads
            _limit.set(1)
            _failures.set(failures)
        try:
            while not failures:
                checkpoint()
                with lock:
                    start = next(pending, None)
                if start is None:
                    return
                work(start, min(start + size, cases))
        except BaseException as error:
            failures.append(error)

    # A copy of the context carries np.errstate. The caller works too, and so receives Ctrl-C.
    helpers = [
        threading.Thread(target=contextvars.copy_context().run, args=(drain,), name="kernscore")
        for _ in range(min(threads, len(starts)) - 1)
    ]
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


def sum_in_order(term: Callable[[int], Array], parts: range, threaded: bool) -> Array:
    """Σ term(part), perhaps over threads, so that even a single large case uses them all."""
    if len(parts) == 1:
        return term(parts[0])
    terms: dict[int, Array] = {}
    with at_most(sys.maxsize if threaded else 1):
        for_each_block(lambda at, _: terms.__setitem__(at, term(parts[at])), len(parts), 1)
    return sum((terms[at] for at in range(1, len(parts))), terms[0])

"""Process blocks of cases in parallel threads, and control how many threads are used.

Each call starts and joins its own threads. There is therefore no thread pool for a forked process
to inherit, or for two callers to compete for.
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
# Each thread needs a few MiB, and beyond this many threads they mostly wait for the GIL.
_MAX_DEFAULT_THREADS = 8

# The number given to `set_num_threads`, or None for the default.
_requested: int | None = None
# The cap that `at_most` has put on the threads of the current context.
_limit = contextvars.ContextVar("limit", default=sys.maxsize)
# The exceptions raised so far by the threads of the current `for_each_block` call.
_failures: contextvars.ContextVar[list[BaseException]] = contextvars.ContextVar("failures")


def set_num_threads(n: int | None) -> None:
    """Set how many threads a score may use. Results do not depend on it.

    Parameters
    ----------
    n : int or None
        The number of threads, at least 1. None restores the default, which is the environment
        variable ``KERNSCORE_NUM_THREADS`` if it is set. Otherwise the default is
        ``OMP_NUM_THREADS``, or else the number of CPUs that the process may use, and is at most 8.
        Unless `n` or ``KERNSCORE_NUM_THREADS`` sets the number, a call may use fewer threads to
        limit its memory.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.set_num_threads(1)
    >>> ks.get_num_threads()
    1
    >>> ks.set_num_threads(None)
    """
    global _requested
    advice = "Pass a whole number of threads, at least 1, or None for the default."
    if n is not None and (isinstance(n, bool) or not isinstance(n, numbers.Integral)):
        raise TypeError(f"n={n!r} is not an integer. {advice}")
    if n is not None and n < 1:
        raise ValueError(f"n={n} is too few threads. {advice}")
    _requested = None if n is None else int(n)


def get_num_threads() -> int:
    """Return how many threads a score may use. See :func:`set_num_threads`.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.get_num_threads() >= 1
    True
    """
    return min(_limit.get(), _requested or _default_num_threads())


def _default_num_threads() -> int:
    """Return the number of threads to use if `set_num_threads` has not set one.

    This is ``KERNSCORE_NUM_THREADS`` if set. Otherwise it is ``OMP_NUM_THREADS`` or else the number
    of available CPUs, either of them capped at 8.
    """
    if text := os.environ.get(_VARIABLE, "").strip():
        if not text.isdecimal() or int(text) < 1:
            raise ValueError(
                f"{_VARIABLE}={text!r} is not a number of threads. "
                "Set it to 1 or more, or unset it."
            )
        return int(text)
    # Batch systems set OMP_NUM_THREADS, perhaps as a list with one number per level of nesting. The
    # variable belongs to OpenMP, so an invalid value is ignored rather than rejected.
    allowed = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if allowed.isdecimal() and int(allowed):
        return min(int(allowed), _MAX_DEFAULT_THREADS)
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cpus or 1, _MAX_DEFAULT_THREADS)


@contextmanager
def at_most(threads: int) -> Iterator[None]:
    """Limit the calls that the current thread makes inside this block to `threads` threads."""
    token = _limit.set(min(threads, _limit.get()))
    try:
        yield
    finally:
        _limit.reset(token)


def by_default_at_most(threads: int) -> AbstractContextManager[None]:
    """Return a context manager that caps the threads at `threads`, unless the user chose a number.

    The user chooses one with `set_num_threads` or ``KERNSCORE_NUM_THREADS``.
    """
    return at_most(sys.maxsize if _requested or os.environ.get(_VARIABLE, "").strip() else threads)


def single_threaded() -> AbstractContextManager[None]:
    """Return a context manager in which calls start no threads, as suits a dask task.

    BLAS needs no limit, because `_forms` keeps each matrix product below the size at which OpenBLAS
    uses several threads.
    """
    return at_most(1)


class _Abandoned(BaseException):
    """Raised to stop a thread, because another thread of its call failed or was interrupted."""


def checkpoint() -> None:
    """Raise `_Abandoned` if another thread of this call has failed or was interrupted.

    Long loops within one block call this, so that they stop promptly.
    """
    if _failures.get(None):
        raise _Abandoned


def for_each_block(
    work: Callable[[int, int], object], cases: int, size: int, at_once: int | None = None
) -> None:
    """Call ``work(start, stop)`` for each block of `size` cases out of `cases`, using threads.

    The first exception stops the remaining blocks, and is re-raised. Unless the user has set the
    number of threads, at most `at_once` blocks run at the same time.
    """
    with by_default_at_most(at_once or sys.maxsize):
        threads = get_num_threads()
    starts = range(0, cases, size)
    pending, lock = iter(starts), threading.Lock()
    failures: list[BaseException] = []

    def drain() -> None:
        """Process pending blocks until none is left or any thread has failed."""
        if helpers:  # Calls nested inside a block must not start more threads.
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

    # Each thread runs in a copy of the context, so that it inherits np.errstate. The calling thread
    # processes blocks too, and so receives Ctrl-C.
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
    # After Ctrl-C during the wait, the other threads stop at their next checkpoint.
    except BaseException as error:
        failures.append(error)
    if failures:
        raise failures[0]


def sum_in_order(term: Callable[[int], Array], parts: range, threaded: bool) -> Array:
    """Return the sum of ``term(part)`` over `parts`, computing the terms in threads if `threaded`.

    The terms are added in order, so the result does not depend on the number of threads. This lets
    even a single large case use every thread.
    """
    if len(parts) == 1:
        return term(parts[0])
    terms: dict[int, Array] = {}
    with at_most(sys.maxsize if threaded else 1):
        for_each_block(lambda at, _: terms.__setitem__(at, term(parts[at])), len(parts), 1)
    return sum((terms[at] for at in range(1, len(parts))), terms[0])

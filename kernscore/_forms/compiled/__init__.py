"""Inner loops compiled by numba, and the switch that decides whether a call uses them.

Numba comes with the ``fast`` extra. It is slow to load, so it is imported only for a large call.
"""

import contextvars
import enum
import functools
import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from kernscore._typing import Array
from kernscore.errors import check_choice

#: The number of cases that a compiled loop treats at once, one in each lane of a SIMD vector.
LANES = 8
#: Sums of differences between values smaller than this cannot overflow.
HUGE = 1e290

_VARIABLE = "KERNSCORE_NUMBA"
# Whether the current call may use the compiled loops. `compiling` sets it.
_allowed = contextvars.ContextVar("allowed", default=False)


def worth_compiling(large: bool) -> bool:
    """Return whether to use compiled loops, given whether the call is `large`.

    The environment variable KERNSCORE_NUMBA overrides that if it is "always" or "never".
    """
    choice = os.environ.get(_VARIABLE) or "auto"
    check_choice(_VARIABLE, choice, ("auto", "never", "always"))
    return large if choice == "auto" else choice == "always"


@contextmanager
def compiling(allowed: bool) -> Iterator[None]:
    """Allow or forbid the use of compiled loops inside a ``with`` statement."""
    token = _allowed.set(allowed)
    try:
        yield
    finally:
        _allowed.reset(token)


def loops_for(form: str) -> Any:
    """Return the module of compiled loops with this name, such as "sorted" or "distance".

    Return None if the current call may not use compiled loops, or if numba is unavailable.
    """
    return _load(form) if _allowed.get() else None


@functools.cache
def _load(form: str) -> Any:
    """Import and return the submodule named `form`, or None if numba is missing or disabled."""
    try:
        numba = importlib.import_module("numba")
    except ImportError:
        return None
    return None if numba.config.DISABLE_JIT else importlib.import_module(f"{__name__}.{form}")


def totals(n: int, *leading: int) -> Array:
    """Return an uninitialised array (*leading, n) for a compiled loop's results, with padding.

    The last axis is rounded up to a multiple of LANES, since loops write whole SIMD vectors.
    """
    return np.empty((*leading, n + -n % LANES))


# The rest of this module is the instruction set that `expression_jit` writes and `expression_vm`
# runs. It is here so that a formula can be recorded without importing numba.

#: The number of SIMD vectors in one register of the interpreter. All the registers of a formula
#: should fit the first-level cache.
ROWS = 32
#: The number of input arrays that the interpreter takes. If a formula has more inputs, they become
#: the columns of the last array.
SOURCES = 6


class Op(enum.IntEnum):
    """The operation that one instruction performs. Comparisons give 1 for true, and 0 for false.

    RAISE clips its first operand from below, and LOWER clips it from above.
    """

    INPUT, OUTPUT, ADD, SUBTRACT, MULTIPLY, DIVIDE, LESS, AT_MOST, EQUAL = range(9)
    RAISE, LOWER, WHERE, ABSOLUTE, EXP, LOG, ERFCX, NDTR = range(9, 17)

"""Inner loops compiled by numba (the ``fast`` extra), which is imported only for a large call."""

import contextvars
import functools
import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from kernscore._typing import Array
from kernscore.errors import check_choice

#: The cases that a compiled loop treats at once, one in each lane of a vector.
LANES = 8
#: No sum of differences between smaller values can overflow.
HUGE = 1e290

_VARIABLE = "KERNSCORE_NUMBA"
_allowed = contextvars.ContextVar("allowed", default=False)


def worth_compiling(large: bool) -> bool:
    """Whether to use compiled loops: for large work, unless the environment says otherwise."""
    choice = os.environ.get(_VARIABLE) or "auto"
    check_choice(_VARIABLE, choice, ("auto", "never", "always"))
    return large if choice == "auto" else choice == "always"


@contextmanager
def compiling(allowed: bool) -> Iterator[None]:
    """Say whether the work inside this block belongs to a call that repays compiling."""
    token = _allowed.set(allowed)
    try:
        yield
    finally:
        _allowed.reset(token)


def loops_for(form: str) -> Any:
    """A form's module of loops; None if the call would not repay them, or numba is absent."""
    return _load(form) if _allowed.get() else None


@functools.cache
def _load(form: str) -> Any:
    try:
        numba = importlib.import_module("numba")
    except ImportError:
        return None
    return None if numba.config.DISABLE_JIT else importlib.import_module(f"{__name__}.{form}")


def totals(n: int, *leading: int) -> Array:
    """Room for a loop's results, (*leading, n), with the cases rounded up to whole groups."""
    return np.empty((*leading, n + -n % LANES))

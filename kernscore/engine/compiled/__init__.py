"""Inner loops compiled by numba (the ``fast`` extra), which is imported only for a large call."""

import contextvars
import functools
import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from kernscore.engine.arrays import check_choice

#: The cases that a compiled loop treats at once, one in each lane of a vector.
LANES = 8

_VARIABLE = "KERNSCORE_NUMBA"
_allowed = contextvars.ContextVar("allowed", default=False)


def worth_compiling(large: bool) -> bool:
    """Whether to use compiled loops: for large work, unless the environment says otherwise."""
    choice = os.environ.get(_VARIABLE) or "auto"
    check_choice(_VARIABLE, choice, ("auto", "never", "always"))
    return large if choice == "auto" else choice == "always"


@contextmanager
def compiling(allowed: bool) -> Iterator[None]:
    """Say whether the measures built inside this block belong to a call that repays compiling."""
    token = _allowed.set(allowed)
    try:
        yield
    finally:
        _allowed.reset(token)


def compiling_allowed() -> bool:
    """What the enclosing `compiling` block said."""
    return _allowed.get()


@functools.cache
def load_loops() -> Any:
    """Return the module of compiled loops, or None where numba is absent or switched off."""
    try:
        numba = importlib.import_module("numba")
    except ImportError:
        return None
    if numba.config.DISABLE_JIT:
        return None
    return importlib.import_module("kernscore.engine.compiled.loops")

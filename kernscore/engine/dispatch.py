"""Send a request down the path that suits its input, and shape the answer for the user."""

from typing import Any

from kernscore.engine.errors import warn_undefined
from kernscore.engine.request import Request
from kernscore.engine.run import run


def evaluate(request: Request) -> tuple[Any, ...]:
    """Return the request's outputs: a float each for one case, and otherwise arrays."""
    arrays, undefined = run(request)
    warn_undefined(undefined, arrays[0].size)
    return tuple(float(array) if array.ndim == 0 else array for array in arrays)

"""All that the closed forms need of an array library."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy


class Special(NamedTuple):
    """A namespace of the array API, and the few functions that the standard lacks."""

    xp: Any
    erf: Callable[[Any], Any]
    erfcx: Callable[[Any], Any]
    #: Takes a mask (n, 1), a function that gives several arrays, and its arguments. The results
    #: need be right only under the mask, so a library that can skip the other cases does.
    only_where: Callable[..., Any]


def _only_where(mask: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    rows = np.flatnonzero(mask)
    if len(rows) > 0.9 * len(mask):
        return function(*arguments)
    some = (a.take(rows, axis=0) if np.shape(a)[:1] == mask.shape[:1] else a for a in arguments)
    results = []
    for part in function(*some):
        results.append(whole := np.zeros(mask.shape))
        whole[:, 0][rows] = part[:, 0]
    return results


# SciPy loads a submodule on first use, which must not be on import.
NUMPY = Special(np, lambda x: scipy.special.erf(x), lambda x: scipy.special.erfcx(x), _only_where)

"""The form for a kernel that is a function of distance."""

from collections.abc import Callable

import numpy as np

from kernscore.engine.arrays import Array
from kernscore.engine.forms.pairwise import pairwise_form
from kernscore.engine.measure import SignedMeasure


def squared_distances(x: Array, y: Array) -> Array:
    """Return ‖x − y‖² for arrays (..., d) that broadcast."""
    difference = x - y
    return np.asarray(np.einsum("...k,...k->...", difference, difference))


def distance_form(mu: SignedMeasure, profile: Callable[[Array], Array]) -> Array:
    """Return the form for ρ = profile(r²). The profile is 0 at 0, and may overwrite its input."""
    return pairwise_form(mu, lambda a, b: profile(squared_distances(a, b)))

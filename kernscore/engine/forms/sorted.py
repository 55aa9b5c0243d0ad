"""The form for ρ = |x − x′|: the integral of the squared cumulative mass."""

import numpy as np

from kernscore.engine.arrays import Array
from kernscore.engine.measure import SignedMeasure


def sorted_form(mu: SignedMeasure) -> Array:
    """Return the form for ρ = |x − x′|, for scalars and a total mass of zero."""
    points = mu.points[..., 0]
    order = np.argsort(points, axis=1)
    gaps = np.diff(np.take_along_axis(points, order, axis=1), axis=1)
    below = np.take_along_axis(mu.masses, order[:, :-1], axis=1).cumsum(axis=1)
    return (below * below * gaps).sum(axis=1)

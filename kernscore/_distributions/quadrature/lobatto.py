"""Calculus on the polynomial through a function's values at the Lobatto nodes of [0, 1]."""

import numpy as np
from numpy.polynomial import legendre

from kernscore._forms.quadrature import lobatto_rule
from kernscore._typing import Array

COUNT = 13
_ROOTS, WEIGHTS = lobatto_rule(COUNT)
_TO_SERIES = np.asarray(np.linalg.inv(legendre.legvander(_ROOTS, COUNT - 1)), np.float64)

NODES = (_ROOTS + 1) / 2
#: ``values @ DERIVATIVE`` and ``values @ INTEGRAL`` are again values at the nodes.
DERIVATIVE = np.asarray(2 * legendre.legval(_ROOTS, legendre.legder(_TO_SERIES)), np.float64)
INTEGRAL = legendre.legval(_ROOTS, legendre.legint(_TO_SERIES, lbnd=-1)) / 2
_HIGHEST = _TO_SERIES[-2:].T.copy()

# Shifts, as shares of the panel, that are too small to matter, or too large to undo.
_HARMLESS, _HOPELESS = 1e-11, 2e-3
# OpenBLAS starts threads of its own for larger products.
_ROWS = 1024


def times(values: Array, matrix: Array) -> Array:
    """``values @ matrix``, on this thread alone."""
    result = np.empty((len(values), *matrix.shape[1:]))
    for start in range(0, len(values), _ROWS):
        np.matmul(values[start : start + _ROWS], matrix, out=result[start : start + _ROWS])
    return result


def roughness(values: Array) -> Array:
    """How far the function may be from the polynomial: the size of its two highest terms."""
    highest = np.abs(times(values, _HIGHEST))
    return highest[:, 0] + highest[:, 1]


def at_nodes(values: Array, shifts: Array) -> Array:
    """Correct values that were taken a little off the nodes, where no float or no atom lies."""
    size = np.abs(shifts).max(axis=1)
    rows = np.flatnonzero((size > _HARMLESS) & (size < _HOPELESS))
    if not len(rows):
        return values
    taken, shift = values[rows] - values[rows, :1], shifts[rows]
    error = np.zeros_like(taken)
    for _ in range(4):
        slope = times(taken - error, DERIVATIVE)
        error = shift * (slope + shift / 2 * times(slope, DERIVATIVE))
    values = values.copy()
    values[rows] -= error
    return values

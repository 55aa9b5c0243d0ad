"""The CRPS of a distribution that is truncated to very narrow intervals.

The closed form subtracts nearly equal tail integrals there, and loses its digits. But the density
is almost a polynomial on a narrow interval, so a fixed Gauss-Legendre rule integrates it to full
precision. This module serves tensors, which cannot fall back on the adaptive quadrature.
"""

import math
from functools import reduce
from itertools import pairwise
from operator import and_
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from kernscore._distributions.closed_form.pieces import Pieces

#: A piece is narrow if its width, in units of the scale, and the change in its log density from end
#: to end are both below this limit.
_NARROW = 1.5
_NODES, _WEIGHTS = legendre.leggauss(12)
#: Row i of this matrix maps a function's values at the nodes to its integral from −1 to node i.
_UP_TO = legendre.legval(
    _NODES, legendre.legint(np.linalg.inv(legendre.legvander(_NODES, 11)), lbnd=-1)
).T


def where_narrow(forecast: Pieces, y: Any, otherwise: Any) -> Any:
    """Return the CRPS (n, 1) by Gauss-Legendre quadrature in cases whose pieces are all narrow.

    `y` holds the observations, (n, 1). All other cases keep their score from `otherwise`, (n, 1).
    """
    xp, pieces, zeros = forecast.xp, forecast.pieces, forecast.xp.zeros_like(y)
    if any(isinstance(end, float) and math.isinf(end) for piece in pieces for end in piece[:2]):
        return otherwise

    def log_density(at: Any) -> Any:
        return forecast.family.log_density((at - forecast.loc) / forecast.scale)

    ends = [(zeros + piece.start, zeros + piece.stop) for piece in pieces]
    tests = (
        (b - a < _NARROW * forecast.scale) & (abs(log_density(a) - log_density(b)) < _NARROW)
        for a, b in ends
    )
    narrow = reduce(and_, tests)
    ends = [(xp.where(narrow, a, forecast.loc), xp.where(narrow, b, forecast.loc)) for a, b in ends]
    peaks = (xp.where(a < b, xp.stop_gradient(log_density(a)), -math.inf) for a, b in ends)
    narrow = narrow & xp.isfinite(peak := reduce(xp.maximum, peaks))

    # Split each piece into four intervals, at its lower bound, at y and at its upper bound.
    halves, densities = [], []
    for piece, (start, stop) in zip(pieces, ends, strict=True):
        inner = piece.lower, forecast.clip(y, piece.lower, piece.upper), piece.upper
        for a, b in pairwise([start, *(xp.clip(zeros + at, start, stop) for at in inner), stop]):
            halves.append(half := (b - a) / 2)
            logs = log_density(a + half * xp.constant(_NODES + 1)) - xp.where(narrow, peak, 0.0)
            densities.append(half * xp.exp(xp.clip(logs, None, 2 * _NARROW)))
    masses = [_gauss_sum(xp, each) for each in densities]
    total = xp.where(narrow, sum(masses), 1.0)

    # Integrate F² before y and (1 − F)² after y: first within the pieces, then across the gaps
    # between them, where F is constant.
    score = abs(y - forecast.clip(y, pieces[0].lower, pieces[-1].upper))
    for k in range(1, len(masses), 4):
        for at, rest, rule in (
            (k, masses[:k], _UP_TO),
            (k + 1, masses[k + 2 :], _UP_TO[::-1, ::-1]),
        ):
            heights = sum(rest) + xp.sum(densities[at][:, None] * xp.constant(rule), axis=2)
            score = score + halves[at] * _gauss_sum(xp, (heights / total) ** 2)
    for k, (before, after) in enumerate(pairwise(pieces), start=1):
        at = forecast.clip(y, before.upper, after.lower)
        for some, length in (
            (masses[: 4 * k], at - before.upper),
            (masses[4 * k :], after.lower - at),
        ):
            score = score + (sum(some) / total) ** 2 * xp.where(narrow, length, 0.0)
    return xp.where(narrow, score, otherwise)


def _gauss_sum(xp: Any, values: Any) -> Any:
    """Return the Gauss-Legendre integral over [−1, 1], (n, 1), of values (n, 12) at the nodes."""
    return xp.sum(values * xp.constant(_WEIGHTS), axis=1, keepdims=True)

"""The integrals of a weight on quantile levels, by a fixed rule between its landmarks."""

from typing import Any

import numpy as np

from kernscore._array_api import backend
from kernscore._forms.protocols import WeightSpec

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_PANELS = 32  # between two landmarks


def level_integrals(weight: WeightSpec, levels: Any) -> list[Any]:
    """∫ α w(α) dα and ∫ (1 − α) w(α) dα, from 0 to each of some levels (n, K)."""
    xp = backend(levels)
    marks = np.unique(np.clip([0, 1, *np.ravel(weight.breakpoints())], 0, 1))
    edges = np.unique(np.linspace(marks[:-1], marks[1:], _PANELS + 1))
    tables = (np.append(0, np.cumsum(each)) for each in _between(weight, edges[:-1], edges[1:]))
    flat = xp.reshape(levels, (-1,))
    panel = xp.searchsorted(edges[1:-1], xp.stop_gradient(flat), side="right")
    rest = _between(weight, xp.take(xp.constant(edges), panel, axis=0), flat)
    return [
        xp.reshape(xp.take(xp.constant(table), panel, axis=0) + part, levels.shape)
        for table, part in zip(tables, rest, strict=True)
    ]


def _between(weight: WeightSpec, lower: Any, upper: Any) -> tuple[Any, Any]:
    xp = backend(upper)
    half = (upper - lower)[:, None] / 2
    at = lower[:, None] + half * xp.constant(_NODES + 1)
    masses = half * xp.constant(_WEIGHTS) * weight(at[..., None])
    return xp.sum(masses * at, axis=1), xp.sum(masses * (1 - at), axis=1)

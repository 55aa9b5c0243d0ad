"""The distribution function of correlated standard normal variables.

SciPy's takes one point at a time and, beyond two dimensions, is random. A weight is needed at
millions of points and must repeat, so for few dimensions we integrate Plackett's identity: along
the path tR + (1 − t)I, the derivative in a correlation rᵢⱼ is the density of the pair (i, j)
times the conditional distribution function of the rest.
"""

from itertools import combinations
from typing import Any

import numpy as np
import scipy

from kernscore.engine.arrays import Array, as_float
from kernscore.engine.values import frozen_copy

_MOST_BY_QUADRATURE = 5
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


def as_covariance(value: Any) -> Array | None:
    """Return a read-only copy of a covariance matrix."""
    if value is None:
        return None
    cov = np.atleast_2d(as_float(value, "GaussianCDF's cov"))
    square = cov.ndim == 2 and cov.shape[0] == cov.shape[1] > 0 and np.isfinite(cov).all()
    if not (square and np.allclose(cov, cov.T, 1e-10, 0) and np.linalg.eigvalsh(cov)[0] > 0):
        raise ValueError(
            f"GaussianCDF's cov, of shape {cov.shape}, is not a covariance matrix. Give a square, "
            "symmetric, positive definite one, or use scale= for independent components."
        )
    return frozen_copy(cov, "cov")


def standard_normal_cdf(u: Array, correlation: Array) -> Array:
    """P(U ≤ u) for points (..., d). It is kept above 0, as the true value is."""
    if len(correlation) <= _MOST_BY_QUADRATURE:
        values = _plackett(u, correlation)
    else:
        each = (
            scipy.stats.multivariate_normal(cov=correlation, seed=0).cdf(point)
            for point in u.reshape(-1, u.shape[-1])
        )
        values = np.fromiter(each, np.float64).reshape(u.shape[:-1])
    return np.clip(values, np.finfo(np.float64).tiny, 1)


def _plackett(u: Array, correlation: Array) -> Array:
    dim = len(correlation)
    total = scipy.special.ndtr(u).prod(axis=-1)
    for pair in map(list, combinations(range(dim), 2)):
        rest = [axis for axis in range(dim) if axis not in pair]
        h, k = u[..., pair[0]], u[..., pair[1]]
        # t = 1 − s⁴ crowds the nodes towards t = 1, where a strong correlation is nearly singular.
        for s, weight in zip((_NODES + 1) / 2, _WEIGHTS / 2, strict=True):
            path = (1 - s**4) * correlation + s**4 * np.eye(dim)
            r = path[pair[0], pair[1]]
            slope = np.exp(-((h - r * k) ** 2 / (1 - r * r) + k * k) / 2) / np.sqrt(1 - r * r)
            if rest:
                gain = np.linalg.solve(path[np.ix_(pair, pair)], path[np.ix_(pair, rest)])
                cov = path[np.ix_(rest, rest)] - path[np.ix_(rest, pair)] @ gain
                sd = np.sqrt(np.diag(cov))
                limits = (u[..., rest] - u[..., pair] @ gain) / sd
                slope = slope * _plackett(limits, cov / np.outer(sd, sd))
            total = total + weight * 4 * s**3 * correlation[pair[0], pair[1]] * slope / (2 * np.pi)
    return total

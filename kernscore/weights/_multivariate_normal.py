"""The distribution function of correlated standard normal variables.

SciPy's takes one point at a time and, beyond two dimensions, is random. A weight is needed at
millions of points and must repeat, so for few dimensions we integrate Plackett's identity: along
the path tR + (1 − t)I, the derivative in a correlation rᵢⱼ is the density of the pair (i, j)
times the conditional distribution function of the rest.
"""

import math
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
import scipy

from kernscore._inputs.containers.arrays import as_float
from kernscore._inputs.containers.frozen import frozen_copy
from kernscore._typing import Array

_MOST_BY_QUADRATURE = 5
_FAR = 40  # Φ is 0 or 1 beyond this, in floating point
_CANCELLED = 1e-4
_LEAST_NODES, _NODES_PER_E_FOLD = 18, 5
_gauss_legendre = cache(np.polynomial.legendre.leggauss)
_gauss_laguerre = cache(np.polynomial.laguerre.laggauss)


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
        u = np.clip(u, -_FAR, _FAR)
        values = _plackett(u, correlation)
        if len(correlation) == 2:
            r = correlation[0, 1]
            steep = u.max(axis=-1) - r * u.min(axis=-1) < -2 * math.sqrt(1 - r * r)
            cancelled = steep & (values < _CANCELLED * scipy.special.ndtr(u).prod(axis=-1))
            values[cancelled] = _opposed_tail(u[cancelled], r)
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
    if dim == 1:
        return total
    rule = list(zip(*_path_rule(correlation), strict=True))
    for pair in map(list, combinations(range(dim), 2)):
        rest = [axis for axis in range(dim) if axis not in pair]
        h, k = u[..., pair[0]], u[..., pair[1]]
        for t, weight in rule:
            path = np.eye(dim) + t * (correlation - np.eye(dim))
            r = path[pair[0], pair[1]]
            slope = np.exp(-((h - r * k) ** 2 / (1 - r * r) + k * k) / 2) / np.sqrt(1 - r * r)
            if rest:
                gain = np.linalg.solve(path[np.ix_(pair, pair)], path[np.ix_(pair, rest)])
                cov = path[np.ix_(rest, rest)] - path[np.ix_(rest, pair)] @ gain
                sd = np.sqrt(np.diag(cov))
                limits = (u[..., rest] - u[..., pair] @ gain) / sd
                slope = slope * _plackett(limits, cov / np.outer(sd, sd))
            total = total + weight * correlation[pair[0], pair[1]] * slope / (2 * np.pi)
    return total


def _opposed_tail(u: Array, r: float) -> Array:
    """∫ φ(x) Φ((k − rx)/√(1 − r²)) dx up to h, for limits (n, 2) at which it rises steeply.

    Under a negative correlation Plackett's sum cancels in the lower tail, and outcome weighting
    needs the ratios of such small weights.
    """
    h, k, sd = u.min(axis=1, keepdims=True), u.max(axis=1, keepdims=True), math.sqrt(1 - r * r)
    mills = math.sqrt(2 / math.pi) / scipy.special.erfcx((r * h - k) / (sd * math.sqrt(2)))
    rate = -h - r / sd * mills  # the slope at h of the integrand's logarithm
    nodes, weights = _gauss_laguerre(32)
    x = h - nodes / rate
    logs = nodes - x * x / 2 + scipy.special.log_ndtr((k - r * x) / sd)
    return np.exp(logs) @ weights / (rate[:, 0] * math.sqrt(math.tau))


def _path_rule(correlation: Array) -> tuple[Array, Array]:
    """Nodes and weights for t in (0, 1), spread over the logarithm of the path's least eigenvalue.

    On that scale the integrand is smooth, however near to singular the path ends.
    """
    least = float(np.clip(np.linalg.eigvalsh(correlation)[0], 1e-15, 0.5))
    span = -math.log(least)
    nodes, weights = _gauss_legendre(_LEAST_NODES + math.ceil(_NODES_PER_E_FOLD * span))
    eigenvalues = np.exp(-span * (nodes + 1) / 2)
    return (1 - eigenvalues) / (1 - least), weights * span / 2 * eigenvalues / (1 - least)

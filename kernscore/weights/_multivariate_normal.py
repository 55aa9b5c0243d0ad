"""The distribution function of correlated standard normal variables, for `GaussianCDF`.

SciPy's routine takes one point at a time and, beyond two dimensions, gives random results. A weight
is needed at millions of points and must be reproducible. So in up to five dimensions this module
integrates Plackett's identity along the path of correlation matrices tR + (1 − t)I. The identity
says that the derivative with respect to a correlation rᵢⱼ is the density of the pair (i, j) times
the conditional distribution function of the other variables.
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

# Plackett's recursion is used in up to this many dimensions, and SciPy's routine beyond.
_MAX_QUADRATURE_DIM = 5
_FAR = 40  # Beyond this many standard deviations, Φ is exactly 0 or 1 in floating point.
# A result below this fraction of the probability under independence has lost digits to
# cancellation.
_CANCELLED = 1e-4
# The quadrature along the path has a minimum number of nodes, and gains more for each factor of e
# by which the smallest eigenvalue of the correlation matrix is below 1.
_MIN_NODES, _NODES_PER_E_FOLD = 18, 5
_gauss_legendre = cache(np.polynomial.legendre.leggauss)
_gauss_laguerre = cache(np.polynomial.laguerre.laggauss)


def as_covariance(value: Any) -> Array | None:
    """Return a read-only copy of a covariance matrix, or None for None.

    Raise ValueError unless the matrix is square, finite, symmetric and positive definite.
    """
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
    """Return P(U ≤ u) as (...), for points (..., d) and standard normals U with this correlation.

    The result never underflows to 0, since the true probability is always positive.
    """
    if len(correlation) <= _MAX_QUADRATURE_DIM:
        u = np.clip(u, -_FAR, _FAR)
        values = _plackett(u, correlation)
        if len(correlation) == 2:
            r = correlation[0, 1]
            steep = u.max(axis=-1) - r * u.min(axis=-1) < -2 * math.sqrt(1 - r * r)
            cancelled = steep & (values < _CANCELLED * scipy.special.ndtr(u).prod(axis=-1))
            values[cancelled] = _bivariate_lower_tail(u[cancelled], r)
    else:
        each = (
            scipy.stats.multivariate_normal(cov=correlation, seed=0).cdf(point)
            for point in u.reshape(-1, u.shape[-1])
        )
        values = np.fromiter(each, np.float64).reshape(u.shape[:-1])
    return np.clip(values, np.finfo(np.float64).tiny, 1)


def _plackett(u: Array, correlation: Array) -> Array:
    """Return the multivariate normal probability P(U ≤ u) as (...), by Plackett's identity.

    `u` is (..., d), and U is standard normal with the (d, d) `correlation`. Starting from the
    probability under independence, this adds an integral for each pair of variables, recursively.
    """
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


def _bivariate_lower_tail(u: Array, r: float) -> Array:
    """Return the bivariate normal P(U ≤ u), (n,), for limits (n, 2) far in the lower tail.

    Under a negative correlation r, Plackett's sum cancels there, and outcome weighting needs the
    ratios of such small weights. So ∫ φ(x) Φ((k − rx)/√(1 − r²)) dx is computed up to h by
    Gauss–Laguerre quadrature, where h and k are the smaller and the larger limit.
    """
    h, k, sd = u.min(axis=1, keepdims=True), u.max(axis=1, keepdims=True), math.sqrt(1 - r * r)
    mills = math.sqrt(2 / math.pi) / scipy.special.erfcx((r * h - k) / (sd * math.sqrt(2)))
    rate = -h - r / sd * mills  # This is the slope at h of the integrand's logarithm.
    nodes, weights = _gauss_laguerre(32)
    x = h - nodes / rate
    logs = nodes - x * x / 2 + scipy.special.log_ndtr((k - r * x) / sd)
    return np.exp(logs) @ weights / (rate[:, 0] * math.sqrt(math.tau))


def _path_rule(correlation: Array) -> tuple[Array, Array]:
    """Return quadrature nodes t in (0, 1), and their weights, for the path tR + (1 − t)I.

    The rule is Gauss–Legendre in the logarithm of the smallest eigenvalue along the path. On that
    scale the integrand is smooth, however near to singular the correlation matrix R is.
    """
    least = float(np.clip(np.linalg.eigvalsh(correlation)[0], 1e-15, 0.5))
    span = -math.log(least)
    nodes, weights = _gauss_legendre(_MIN_NODES + math.ceil(_NODES_PER_E_FOLD * span))
    eigenvalues = np.exp(-span * (nodes + 1) / 2)
    return (1 - eigenvalues) / (1 - least), weights * span / 2 * eigenvalues / (1 - least)

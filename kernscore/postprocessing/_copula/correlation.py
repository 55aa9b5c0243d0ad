"""Estimate a Gaussian copula's correlations from normal scores, some of them censored."""

import itertools

import numpy as np
import scipy

from kernscore._typing import Array, Mask

# The largest absolute correlation that is fitted. At ±1 the copula has no density.
_MAX_CORRELATION = 0.9999
_LEAST_EIGENVALUE = 1e-4
_LEAST_CASES = 3
# A floor for the bivariate normal cdf. Its absolute error is about 1e-16, so smaller values than
# this are unreliable.
_LEAST_PROBABILITY = 1e-14


def estimate_correlation(scores: Array, censored: Mask) -> tuple[Array, bool]:
    """Return a correlation matrix (d, d) fitted to normal scores, and whether all pairs had data.

    `scores` is (cases, d), with NaN where missing. Where `censored` is true, the score is only an
    upper bound. Each pair is fitted by maximum likelihood, and the matrix is then made positive
    definite. A pair gets 0 if it has under three complete cases or one variable is always censored.
    """
    correlation, informed = np.eye(scores.shape[1]), True
    for pair in map(list, itertools.combinations(range(scores.shape[1]), 2)):
        complete = ~np.isnan(scores[:, pair]).any(axis=1)
        z, bound = scores[complete][:, pair], censored[complete][:, pair]
        if len(z) < _LEAST_CASES or bound.all(axis=0).any():
            informed = False
        else:
            correlation[pair, pair[::-1]] = _pair_correlation(z, bound)
    return _positive_definite(correlation), informed


def bivariate_normal_cdf(h: Array, k: Array, rho: float) -> Array:
    """Return P(Z₁ ≤ h, Z₂ ≤ k) for standard normals with correlation ρ, by Owen's T function."""
    h, k = (np.where(z == 0, 1e-100, z) for z in (h, k))
    root = np.sqrt(1 - rho**2)
    halves = (
        scipy.special.ndtr(a) / 2 - scipy.special.owens_t(a, (b / a - rho) / root)
        for a, b in ((h, k), (k, h))
    )
    return sum(halves) - (h * k < 0) / 2


def _pair_correlation(z: Array, censored: Mask) -> float:
    """Return the maximum likelihood correlation of pairs of standard normal scores z, (cases, 2).

    Where `censored`, (cases, 2), is true, the score is only an upper bound on the true value.
    """
    wet, dry = z[~censored.any(axis=1)], z[censored.all(axis=1)]
    mixed = censored[:, 0] != censored[:, 1]
    bound, seen = z[mixed][censored[mixed]], z[mixed][~censored[mixed]]

    def loss(rho: float) -> float:
        """Return the negative log-likelihood of the correlation, up to a constant."""
        variance = 1 - rho**2
        residual = wet[:, 1] - rho * wet[:, 0]
        both_wet = -(residual**2) / (2 * variance) - np.log(variance) / 2
        one_dry = scipy.special.log_ndtr((bound - rho * seen) / np.sqrt(variance))
        both_dry = np.maximum(bivariate_normal_cdf(dry[:, 0], dry[:, 1], rho), _LEAST_PROBABILITY)
        return -(both_wet.sum() + one_dry.sum() + np.log(both_dry).sum())

    # In a small sample the likelihood can have a maximum on each side of 0, so search both sides.
    peaks = (
        scipy.optimize.minimize_scalar(loss, bounds=side, method="bounded")
        for side in ((0, _MAX_CORRELATION), (-_MAX_CORRELATION, 0))
    )
    return min(peaks, key=lambda peak: peak.fun).x


def _positive_definite(correlation: Array) -> Array:
    """Return the correlation matrix (d, d), adjusted if necessary to be positive definite.

    Correlations that were estimated pair by pair can be inconsistent. Eigenvalues that are too
    small are raised, and the matrix is then rescaled to have ones on its diagonal.
    """
    values, vectors = np.linalg.eigh(correlation)
    if values[0] >= _LEAST_EIGENVALUE:
        return correlation
    covariance = (vectors * np.maximum(values, _LEAST_EIGENVALUE)) @ vectors.T
    sd = np.sqrt(np.diag(covariance))
    return covariance / np.outer(sd, sd)

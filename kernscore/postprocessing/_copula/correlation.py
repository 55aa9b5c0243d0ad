"""Estimate a Gaussian copula's correlations from normal scores, some of them censored."""

import itertools

import numpy as np
import scipy

from kernscore._typing import Array, Mask

_MOST = 0.9999
_LEAST_EIGENVALUE = 1e-4
_LEAST_CASES = 3
# The bivariate distribution function is accurate to about 1e-16, but not relative to its value.
_LEAST_PROBABILITY = 1e-14


def estimate_correlation(scores: Array, censored: Mask) -> tuple[Array, bool]:
    """Maximise each pair's likelihood, for scores ``(cases, d)``, with NaN where missing.

    A censored score is an upper bound. Also return whether every pair had data to go on; one that
    has none gets a correlation of 0.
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
    """P(Z₁ ≤ h, Z₂ ≤ k) for standard normals of correlation ρ, by Owen's T function."""
    h, k = (np.where(z == 0, 1e-100, z) for z in (h, k))
    root = np.sqrt(1 - rho**2)
    halves = (
        scipy.special.ndtr(a) / 2 - scipy.special.owens_t(a, (b / a - rho) / root)
        for a, b in ((h, k), (k, h))
    )
    return sum(halves) - (h * k < 0) / 2


def _pair_correlation(z: Array, censored: Mask) -> float:
    wet, dry = z[~censored.any(axis=1)], z[censored.all(axis=1)]
    mixed = censored[:, 0] != censored[:, 1]
    bound, seen = z[mixed][censored[mixed]], z[mixed][~censored[mixed]]

    def loss(rho: float) -> float:
        variance = 1 - rho**2
        residual = wet[:, 1] - rho * wet[:, 0]
        both_wet = -(residual**2) / (2 * variance) - np.log(variance) / 2
        one_dry = scipy.special.log_ndtr((bound - rho * seen) / np.sqrt(variance))
        both_dry = np.maximum(bivariate_normal_cdf(dry[:, 0], dry[:, 1], rho), _LEAST_PROBABILITY)
        return -(both_wet.sum() + one_dry.sum() + np.log(both_dry).sum())

    # A small sample's likelihood can have a peak on each side of 0.
    peaks = (
        scipy.optimize.minimize_scalar(loss, bounds=side, method="bounded")
        for side in ((0, _MOST), (-_MOST, 0))
    )
    return min(peaks, key=lambda peak: peak.fun).x


def _positive_definite(correlation: Array) -> Array:
    """Correlations estimated in pairs need not agree: raise the eigenvalues that show it."""
    values, vectors = np.linalg.eigh(correlation)
    if values[0] >= _LEAST_EIGENVALUE:
        return correlation
    covariance = (vectors * np.maximum(values, _LEAST_EIGENVALUE)) @ vectors.T
    sd = np.sqrt(np.diag(covariance))
    return covariance / np.outer(sd, sd)

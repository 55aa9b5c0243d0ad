"""Simulated rainfall that follows the EMOS model exactly."""

import numpy as np

COEFFICIENTS = ("alpha", "beta", "gamma", "delta", "xi")
TRUTH = (1.5, 0.8, 1.2, 0.7, 1.0)


def simulate(shape, seed=0, truth=TRUTH, members=8):
    """Return observations of this shape, and ensembles with their members last."""
    rng = np.random.default_rng(seed)
    alpha, beta, gamma, delta, xi = truth
    sharpness = rng.uniform(1, 12, (*shape, 1))
    raw = rng.gamma(0.7, 6, (*shape, 1)) * rng.gamma(sharpness, 1 / sharpness, (*shape, members))
    raw[rng.random(shape) < 0.15] = 0
    mu, sigma = alpha + beta * raw.mean(-1), gamma + delta * raw.std(-1, ddof=1)
    return np.maximum(rng.gamma((mu / sigma) ** 2, sigma**2 / mu) - xi, 0), raw


def coefficients(model):
    return np.array([getattr(model, name) for name in COEFFICIENTS])

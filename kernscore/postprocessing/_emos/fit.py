"""Estimate the EMOS coefficients of one station and lead time by maximum likelihood.

The forecast is a gamma distribution with mean μ = α + β·(ensemble mean) and standard deviation
σ = γ + δ·(ensemble standard deviation), shifted left by ξ and censored at 0. A case is "dry" if its
observation is 0, and "wet" otherwise.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from kernscore._distributions.special.incomplete_gamma import log_density, log_gamma_tail
from kernscore._typing import Array, Mask

# The relative step of the finite difference in the gamma's shape.
_STEP = 1e-5


def log_likelihood_and_slopes(
    obs: Array, dry: Mask, mean: Array, sd: Array, shift: float
) -> tuple[Array, Array, Array, Array]:
    """Return each case's log-likelihood under a censored, shifted gamma, and its derivatives.

    `mean` (μ) and `sd` (σ) are the gamma's moments, and `shift` is ξ. All must be positive. `dry`
    marks the observations that are 0. The tuple holds the log-likelihood and its derivatives with
    respect to μ, σ and ξ. All arrays have shape (n,).
    """
    shape, scale = (mean / sd) ** 2, sd**2 / mean
    x = (obs + shift) / scale
    density = log_density(shape, x)
    value = density - np.log(scale)
    by_log_shape = shape * (np.log(x) - scipy.special.digamma(shape))
    by_log_x = shape - 1 - x

    # A dry case contributes the log of the cdf. Its derivative with respect to the shape has no
    # closed form, so use a central difference.
    step = _STEP / np.sqrt(1 + shape[dry])
    shapes = shape[dry] * (1 + np.outer([-1, 0, 1], step))
    below, at, above = log_gamma_tail(shapes, x[dry], right=False)
    value[dry] = at
    by_log_shape[dry] = (above - below) / (2 * step)
    by_log_x[dry] = x[dry] * np.exp(density[dry] - at)

    by_log_scale = -by_log_x - ~dry
    by_mean = (2 * by_log_shape - by_log_scale) / mean
    by_sd = 2 * (by_log_scale - by_log_shape) / sd
    return value, by_mean, by_sd, by_log_x / (obs + shift)


# The values of `FittedEMOS.status`: two for success, and three for failure.
CONVERGED, DRY = "converged", "dry"
TOO_FEW, UNBOUNDED, STOPPED = "too few cases", "no maximum", "stopped early"
LEAST_CASES = 6

# Bounds on α, β, γ, δ and ξ, after the mean wet observation and the mean predictors are scaled to
# 1. The lower bounds ensure that an all-dry ensemble still gives a valid gamma distribution. On
# data without skew, α and ξ grow together without limit, towards a censored normal distribution.
# The upper bounds stop them close to that limit.
_LOWER = np.array([1e-8, 0, 1e-8, 0, 1e-10])
_UPPER = np.array([1e4, 1e4, 1e4, 1e4, 1e3])
# The starting points of the search, one in each row, in the same units.
_STARTS = np.array([[0.3, 0.4, 0.5, 0.3, 0.1], [2, 0.3, 1, 0.1, 2.5], [0.03, 0.1, 0.1, 0.3, 0.01]])
_NO_SHIFT = np.array([1, 1, 1, 1, 0])
# With fewer wet cases than this, the likelihood may have several maxima, so every start is tried.
_FEW_WET = 30
# The most times that the optimiser is run from one starting point.
_ATTEMPTS = 4
# A fit has converged if a further step could add less than this to the total log-likelihood.
_GAIN_AT_A_MAXIMUM = 1e-3
# A forecast with σ/μ below this ratio has collapsed to a spike.
_COLLAPSED = 1e-5

Likelihood = Callable[[Array], tuple[Array, Array]]


class FittedCoefficients(NamedTuple):
    """The result of one fit: (α, β, γ, δ, ξ), the mean negative log-likelihood, and the status."""

    coefficients: Array
    loss: float
    status: str


def estimate(obs: Array, mean: Array, sd: Array, iterations: int) -> FittedCoefficients:
    """Return the maximum likelihood EMOS coefficients, with the loss and the status of the fit.

    `obs` and the ensembles' `mean` and `sd` have shape (n,), with no missing values. `iterations`
    limits the optimiser's steps from each starting point. The coefficients are NaN if there are too
    few cases, and 0 if every observation is 0.
    """
    dry = obs == 0
    if len(obs) < LEAST_CASES:
        return FittedCoefficients(np.full(5, np.nan), np.nan, TOO_FEW)
    if dry.all():
        return FittedCoefficients(np.zeros(5), 0.0, DRY)

    # Scale the data by their typical values, so that the fit does not depend on the unit.
    unit = obs[~dry].mean()
    typical = np.array([1, mean.mean(), 1, sd.mean(), 1])
    # A predictor that is always 0 gets a coefficient of 0.
    inverse = 1 / np.where(typical > 0, typical, np.inf)
    obs, mean, sd = obs / unit, mean * inverse[1], sd * inverse[3]
    likelihood = _likelihood(obs, mean, sd)

    lower, starts, found = _LOWER, _STARTS, []
    # Only dry cases need a positive shift, so allow ξ = 0 here. That needs its own start, because a
    # search that starts at ξ = 0 stays there.
    if not dry.any():
        lower = _LOWER * _NO_SHIFT
        starts = np.vstack([_STARTS[0] * _NO_SHIFT, _STARTS])
    for start in starts:
        # A trial step may overflow, and is then rejected. Older versions of SciPy also warn when
        # they clip a step to the bounds. Neither needs the user's attention.
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
            found.append(_maximise(likelihood, start, lower, iterations))
        if found[-1].status == CONVERGED and start[-1] > 0 and (~dry).sum() >= _FEW_WET:
            break
    # Among nearly equal maxima, prefer one whose search converged.
    best = min(
        found, key=lambda e: e.loss * len(obs) - _GAIN_AT_A_MAXIMUM * (e.status == CONVERGED)
    )
    status = UNBOUNDED if _is_spike(best.coefficients, mean[~dry], sd[~dry]) else best.status
    loss = best.loss + np.log(unit) * (~dry).mean()
    return FittedCoefficients(best.coefficients * unit * inverse, loss, status)


def _likelihood(obs: Array, mean: Array, sd: Array) -> Likelihood:
    """Return a function that evaluates the log-likelihood of these n cases, given coefficients.

    The function takes (α, β, γ, δ, ξ). It returns each case's log-likelihood, (n,), and its
    derivatives with respect to the coefficients, (5, n).
    """
    # Evaluate each distinct case only once. Dry cases are the slowest, and in a dry climate most of
    # them are identical, because all their members are 0 too.
    distinct, copies = np.unique([obs, mean, sd], axis=1, return_inverse=True)
    obs, mean, sd = np.ascontiguousarray(distinct)
    dry = obs == 0

    def likelihood(coefficients: Array) -> tuple[Array, Array]:
        alpha, beta, gamma, delta, xi = coefficients
        value, by_mean, by_sd, by_shift = log_likelihood_and_slopes(
            obs, dry, alpha + beta * mean, gamma + delta * sd, xi
        )
        slopes = np.array([by_mean, by_mean * mean, by_sd, by_sd * sd, by_shift])
        return value[copies], slopes.take(copies, axis=1)

    return likelihood


def _maximise(
    likelihood: Likelihood, start: Array, lower: Array, iterations: int
) -> FittedCoefficients:
    """Maximise the likelihood from the coefficients `start`, and return the best point found.

    The search is over the square roots of the coefficients, as in the paper, with `lower` as their
    lower bounds and `iterations` steps in all. The result's status is CONVERGED or STOPPED.
    """

    def objective(roots: Array, size: Array) -> tuple[float, Array]:
        """Return the mean negative log-likelihood and its gradient, at size * roots**2."""
        value, slopes = likelihood(np.clip(size * roots**2, lower, _UPPER))
        loss, gradient = -value.mean(), -2 * size * roots * slopes.mean(axis=1)
        return (loss, gradient) if np.isfinite(loss + gradient.sum()) else (np.inf, np.zeros(5))

    size = np.ones(5)
    best = FittedCoefficients(start, objective(np.sqrt(start), size)[0], STOPPED)
    for attempt in range(_ATTEMPTS):
        result = scipy.optimize.minimize(
            objective,
            np.sqrt(start / size),
            args=(size,),
            jac=True,
            method="SLSQP",
            bounds=scipy.optimize.Bounds(np.sqrt(lower / size), np.sqrt(_UPPER / size)),
            options={"ftol": 1e-13, "maxiter": iterations},
        )
        at = np.clip(size * result.x**2, lower, _UPPER)
        value, slopes = likelihood(at)
        if not np.isfinite(value.sum() + slopes.sum()):
            break
        if -value.mean() <= best.loss + _GAIN_AT_A_MAXIMUM / len(value):
            if _remaining_gain(slopes, at, lower) < _GAIN_AT_A_MAXIMUM:
                return FittedCoefficients(at, -value.mean(), CONVERGED)
            best = FittedCoefficients(at, -value.mean(), STOPPED)
        iterations -= result.nit
        if iterations <= 0:
            break
        # A search can stall where one coefficient is far smaller than the others, or where one is
        # 0, since the square has no gradient there. Restart with the coefficients rescaled, and on
        # alternate attempts also move them away from 0.
        start = best.coefficients if attempt % 2 == 0 else np.maximum(best.coefficients, 1e-3)
        size = np.where(start > 0, start, 1)
    return best


def _remaining_gain(slopes: Array, at: Array, lower: Array) -> float:
    """Estimate how much a step from the coefficients `at` could still add to the log-likelihood.

    The optimiser also reports success when it merely stalls, so this is an independent check of
    convergence. It maximises a quadratic model within the bounds. The model's curvature is the
    outer product of `slopes`, (5, n), which holds each case's gradient.
    """
    size = np.maximum(np.linalg.norm(slopes, axis=1), 1e-100)
    design, ones = slopes.T / size, np.ones(slopes.shape[1])
    limits = (lower - at) * size, (_UPPER - at) * size
    return len(ones) / 2 - scipy.optimize.lsq_linear(design, ones, limits, method="bvls").cost


def _is_spike(coefficients: Array, mean: Array, sd: Array) -> bool:
    """Return whether the fitted gamma has almost no spread, relative to its mean, in any case.

    `mean` and `sd` are the predictors of the wet cases. Such a spike on an observation means that
    the likelihood is unbounded.
    """
    alpha, beta, gamma, delta, _ = coefficients
    return bool((gamma + delta * sd < _COLLAPSED * (alpha + beta * mean)).any())

"""Maximum likelihood for the EMOS coefficients of one station and lead time."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from kernscore._distributions.special.incomplete_gamma import log_density, log_gamma_tail
from kernscore._typing import Array, Mask

_STEP = 1e-5


def log_likelihood_and_slopes(
    obs: Array, dry: Mask, mean: Array, sd: Array, shift: float
) -> tuple[Array, Array, Array, Array]:
    """Each case's log-likelihood, and its derivatives in μ, σ and ξ, which must be positive."""
    shape, scale = (mean / sd) ** 2, sd**2 / mean
    x = (obs + shift) / scale
    density = log_density(shape, x)
    value = density - np.log(scale)
    by_log_shape = shape * (np.log(x) - scipy.special.digamma(shape))
    by_log_x = shape - 1 - x

    # The derivative of the incomplete gamma function in its shape has no closed form.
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


CONVERGED, DRY = "converged", "dry"
TOO_FEW, UNBOUNDED, STOPPED = "too few cases", "no maximum", "stopped early"
LEAST_CASES = 6

# Limits on α, β, γ, δ, ξ, with the mean wet observation and the mean predictors as units. The
# floors keep the forecast from an all-dry ensemble a gamma distribution. On data without skew, α
# and ξ grow together for ever, towards a censored normal; their ceilings stop that close to it.
_LOWER = np.array([1e-8, 0, 1e-8, 0, 1e-10])
_UPPER = np.array([1e4, 1e4, 1e4, 1e4, 1e3])
_STARTS = np.array([[0.3, 0.4, 0.5, 0.3, 0.1], [2, 0.3, 1, 0.1, 2.5], [0.03, 0.1, 0.1, 0.3, 0.01]])
_NO_SHIFT = np.array([1, 1, 1, 1, 0])
# With fewer wet cases than this the likelihood may well have several peaks: try every start.
_FEW_WET = 30
_ATTEMPTS = 4
_GAIN_AT_A_MAXIMUM = 1e-3
_COLLAPSED = 1e-5

Likelihood = Callable[[Array], tuple[Array, Array]]


class FittedCoefficients(NamedTuple):
    """α, β, γ, δ and ξ; the mean negative log-likelihood there; and how the search ended."""

    coefficients: Array
    loss: float
    status: str


def estimate(obs: Array, mean: Array, sd: Array, iterations: int) -> FittedCoefficients:
    """Fit complete cases, given each one's ensemble mean and standard deviation."""
    dry = obs == 0
    if len(obs) < LEAST_CASES:
        return FittedCoefficients(np.full(5, np.nan), np.nan, TOO_FEW)
    if dry.all():
        return FittedCoefficients(np.zeros(5), 0.0, DRY)

    # Searching in the data's own units makes the fit the same in any unit.
    unit = obs[~dry].mean()
    typical = np.array([1, mean.mean(), 1, sd.mean(), 1])
    inverse = 1 / np.where(typical > 0, typical, np.inf)  # no spread, or no rain: a slope of 0
    obs, mean, sd = obs / unit, mean * inverse[1], sd * inverse[3]
    likelihood = _likelihood(obs, mean, sd)

    lower, starts, found = _LOWER, _STARTS, []
    if not dry.any():  # only a dry day needs a shift, and a search that starts with none keeps none
        lower = _LOWER * _NO_SHIFT
        starts = np.vstack([_STARTS[0] * _NO_SHIFT, _STARTS])
    for start in starts:
        # A trial step may overflow, and is then rejected. Older SciPy warns when it clips one.
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
            found.append(_climb(likelihood, start, lower, iterations))
        if found[-1].status == CONVERGED and start[-1] > 0 and (~dry).sum() >= _FEW_WET:
            break
    # Between equal peaks, prefer a search that is known to have arrived.
    best = min(
        found, key=lambda e: e.loss * len(obs) - _GAIN_AT_A_MAXIMUM * (e.status == CONVERGED)
    )
    status = UNBOUNDED if _is_spike(best.coefficients, mean[~dry], sd[~dry]) else best.status
    loss = best.loss + np.log(unit) * (~dry).mean()
    return FittedCoefficients(best.coefficients * unit * inverse, loss, status)


def _likelihood(obs: Array, mean: Array, sd: Array) -> Likelihood:
    """From the coefficients to each case's log-likelihood (n,) and its slopes (5, n)."""
    # Dry days cost the most, and in a dry climate most are one case: all members dry as well.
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


def _climb(
    likelihood: Likelihood, start: Array, lower: Array, iterations: int
) -> FittedCoefficients:
    """Search over the square roots of the coefficients, which is the paper's link."""

    def objective(roots: Array, size: Array) -> tuple[float, Array]:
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
        # A search stalls where a coefficient matters on a far smaller scale than the others, or at
        # 0, where the link has no slope. Try the cure for each in turn.
        start = best.coefficients if attempt % 2 == 0 else np.maximum(best.coefficients, 1e-3)
        size = np.where(start > 0, start, 1)
    return best


def _remaining_gain(slopes: Array, at: Array, lower: Array) -> float:
    """How much a step within the limits could still add to the log-likelihood.

    An optimiser also reports success when it merely stalls, so this judges its answer afresh, by
    the quadratic model whose curvature is the outer product of the cases' slopes.
    """
    size = np.maximum(np.linalg.norm(slopes, axis=1), 1e-100)
    design, ones = slopes.T / size, np.ones(slopes.shape[1])
    limits = (lower - at) * size, (_UPPER - at) * size
    return len(ones) / 2 - scipy.optimize.lsq_linear(design, ones, limits, method="bvls").cost


def _is_spike(coefficients: Array, mean: Array, sd: Array) -> bool:
    """Whether the density has closed in on some wet observation, where it grows without bound."""
    alpha, beta, gamma, delta, _ = coefficients
    return bool((gamma + delta * sd < _COLLAPSED * (alpha + beta * mean)).any())

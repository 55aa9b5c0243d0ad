"""The likelihood of the censored, shifted gamma distribution, and its derivatives."""

import numpy as np
import scipy

from kernscore.inputs.arrays import Array, Mask

_UNDERFLOW = 1e-290
_STEP = 1e-5


def log_density(shape: Array, x: Array) -> Array:
    """The logarithm of the gamma density of unit scale."""
    return scipy.special.xlogy(shape - 1, x) - x - scipy.special.gammaln(shape)


def log_cdf(shape: Array, x: Array) -> Array:
    """The logarithm of the gamma distribution function, also where that underflows."""
    shape, x = np.broadcast_arrays(shape, x)
    probability = scipy.special.gammainc(shape, x)
    result = np.asarray(np.log(np.maximum(probability, _UNDERFLOW)))
    if (far := probability < _UNDERFLOW).any():
        shape, x = shape[far], x[far]  # DLMF 8.5.1
        result[far] = log_density(shape + 1, x) + np.log(scipy.special.hyp1f1(1, shape + 1, x))
    return result


def log_far_tail(shape: Array, x: Array) -> Array:
    """The logarithm of the upper tail where that underflows, by Legendre's continued fraction."""
    rest = np.zeros_like(x)
    for k in range(12, 0, -1):
        rest = k * (k - shape) / (x + 2 * k + 1 - shape - rest)
    return log_density(shape, x) + np.log(x / (x + 1 - shape - rest))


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
    below, at, above = log_cdf(shape[dry] * (1 + np.outer([-1, 0, 1], step)), x[dry])
    value[dry] = at
    by_log_shape[dry] = (above - below) / (2 * step)
    by_log_x[dry] = x[dry] * np.exp(density[dry] - at)

    by_log_scale = -by_log_x - ~dry
    by_mean = (2 * by_log_shape - by_log_scale) / mean
    by_sd = 2 * (by_log_scale - by_log_shape) / sd
    return value, by_mean, by_sd, by_log_x / (obs + shift)

"""The likelihood of the censored, shifted gamma distribution, and its derivatives."""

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

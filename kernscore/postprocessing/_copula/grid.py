"""The Gaussian copula's density on the grid of levels, and the paper's sequential draw from it."""

import numpy as np
import scipy
from numpy.typing import NDArray

from kernscore._typing import Array
from kernscore.postprocessing.distribution import levels

_BLOCK_VALUES = 2**17
_UNDERFLOW = 1e-250


def log_density_on_grid(correlation: Array, m: int) -> Array:
    """−½ zᵀ(R⁻¹ − I)z at the m^d combinations of levels, less its largest value."""
    d = len(correlation)
    z = np.meshgrid(*[scipy.special.ndtri(levels(m))] * d, indexing="ij", sparse=True)
    form = np.linalg.inv(correlation) - np.eye(d)
    density = np.zeros((m,) * d)
    for i, j in zip(*np.triu_indices(d), strict=True):
        density -= form[i, j] * z[i] * z[j] / (2 if i == j else 1)
    density -= density.max()
    return density


def draw_in_sequence(log_density: Array, cases: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Draw m combinations for each case, none sharing a level with another: ``(cases, d, m)``."""
    m, d = len(log_density), log_density.ndim
    density = np.exp(log_density)
    drawn = np.empty((cases, d, m), dtype=np.intp)
    size = max(1, _BLOCK_VALUES // m ** max(d - 1, 1))
    for start in range(0, cases, size):
        block = drawn[start : start + size]
        free = np.ones(block.shape)
        # The last draws are the leftovers, so no member is always given those.
        for member in rng.permutation(m):
            block[..., member] = _draw(density, log_density, free, rng)
            np.put_along_axis(free, block[..., member, None], 0, axis=-1)
    return drawn


def _draw(
    density: Array, log_density: Array, free: Array, rng: np.random.Generator
) -> NDArray[np.intp]:
    """Draw one free combination for each case, with probability proportional to the density.

    No case has a grid of its own. Summing over the free levels of one variable after another is a
    matrix product, and each variable is then drawn given those before it.
    """
    cases, d, m = free.shape
    sums = [np.broadcast_to(density.ravel(), (cases, m**d))]
    if d > 1:
        sums.append(free[:, -1] @ density.reshape(-1, m).T)
    for variable in range(d - 2, 0, -1):
        sums.append((sums[-1].reshape(cases, -1, m) @ free[:, variable, :, None])[..., 0])

    chosen = np.empty((cases, d), dtype=np.intp)
    rows, prefix = np.arange(cases), np.zeros(cases, dtype=np.intp)
    lost = np.zeros(cases, dtype=bool)
    for variable, table in enumerate(reversed(sums)):
        running = (table.reshape(cases, -1, m)[rows, prefix] * free[:, variable]).cumsum(axis=1)
        lost |= running[:, -1] < _UNDERFLOW
        target = (1 - rng.random((cases, 1))) * running[:, -1:]
        chosen[:, variable] = (running < target).sum(axis=1)
        prefix = prefix * m + chosen[:, variable]

    # Under a correlation near ±1, every combination left may be too unlikely for a float.
    for case in np.flatnonzero(lost):
        left = [np.flatnonzero(levels_free) for levels_free in free[case]]
        noisy = log_density[np.ix_(*left)]
        noisy += rng.gumbel(size=noisy.shape)
        best = np.unravel_index(noisy.argmax(), noisy.shape)
        chosen[case] = [options[at] for options, at in zip(left, best, strict=True)]
    return chosen

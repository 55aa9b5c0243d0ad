"""Evaluate the Gaussian copula's density on a grid of quantile levels, and sample from the grid.

The grid holds all m^d combinations of the levels i/(m + 1) for d variables. The sampler is the
sequential one from the paper's appendix.
"""

import numpy as np
import scipy
from numpy.typing import NDArray

from kernscore._typing import Array
from kernscore.postprocessing.distribution import levels

# Cases are drawn in blocks whose working arrays hold about this many values.
_BLOCK_VALUES = 2**17
# If the remaining combinations have a total density below this, the draw is redone in logarithms.
_UNDERFLOW = 1e-250


def log_density_on_grid(correlation: Array, m: int) -> Array:
    """Return the Gaussian copula's log density at all combinations of the m levels i/(m + 1).

    For a correlation matrix R, (d, d), the result has shape (m,) * d. It is −½ zᵀ(R⁻¹ − I)z at the
    normal quantiles z of the levels, shifted so that its largest value is 0.
    """
    d = len(correlation)
    z = np.meshgrid(*[scipy.special.ndtri(levels(m))] * d, indexing="ij", sparse=True)
    form = np.linalg.inv(correlation) - np.eye(d)
    density = np.zeros((m,) * d)
    for i, j in zip(*np.triu_indices(d), strict=True):
        density -= form[i, j] * z[i] * z[j] / (2 if i == j else 1)
    density -= density.max()
    return density


def draw_in_sequence(log_density: Array, cases: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Draw m grid points for each case, so that each variable uses each of its m levels once.

    `log_density` has shape (m,) * d. The points are drawn one by one, in proportion to the density,
    from the levels not yet used. Return the indices of the levels, (cases, d, m).
    """
    m, d = len(log_density), log_density.ndim
    density = np.exp(log_density)
    drawn = np.empty((cases, d, m), dtype=np.intp)
    size = max(1, _BLOCK_VALUES // m ** max(d - 1, 1))
    for start in range(0, cases, size):
        block = drawn[start : start + size]
        free = np.ones(block.shape)
        # The last draws must take whatever levels are left. Fill the members in random order, so
        # that those draws do not always go to the same members.
        for member in rng.permutation(m):
            block[..., member] = _draw(density, log_density, free, rng)
            np.put_along_axis(free, block[..., member, None], 0, axis=-1)
    return drawn


def _draw(
    density: Array, log_density: Array, free: Array, rng: np.random.Generator
) -> NDArray[np.intp]:
    """Draw one grid point for each case, in proportion to the density, among the unused levels.

    `free`, (cases, d, m), is 1 for an unused level and 0 otherwise. Return the indices of the drawn
    levels, (cases, d). All cases share the grid `density`, (m,) * d. Matrix products sum it over
    the free levels of one variable after another, and each is drawn given those before it.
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

    # With a correlation near ±1, the density of every remaining combination may underflow. Redraw
    # those cases from the log density, by the Gumbel-max trick.
    for case in np.flatnonzero(lost):
        left = [np.flatnonzero(levels_free) for levels_free in free[case]]
        noisy = log_density[np.ix_(*left)]
        noisy += rng.gumbel(size=noisy.shape)
        best = np.unravel_index(noisy.argmax(), noisy.shape)
        chosen[case] = [options[at] for options, at in zip(left, best, strict=True)]
    return chosen

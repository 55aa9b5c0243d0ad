"""The form for ρ = |x − x′|: the integral of the squared cumulative mass.

Every path works on differences of the data, so an offset costs no digits.
"""

import itertools

import numpy as np

from kernscore.forms import tensors
from kernscore.forms.compiled import LANES, loops_for, totals
from kernscore.forms.measure import SignedMeasure
from kernscore.forms.pairwise import TILE, by_runs
from kernscore.inputs.arrays import Array
from kernscore.libraries import namespace

# The compiled loops take K log² K steps for equal masses, and K² very quick ones for unequal
# masses. Beyond these sizes np.sort and np.argsort overtake them.
_MOST_EQUAL, _MOST_UNEQUAL = 1024, 512


def sorted_form(mu: SignedMeasure) -> Array:
    """Return the form for ρ = |x − x′|, for scalars and a total mass of zero."""
    if namespace(mu.points).traces:
        return tensors.sorted_form(mu)
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):
        total = _evaluate(mu)
        if (overflowed := ~np.isfinite(total)).any():
            some, _ = mu.cases(overflowed).anchored()
            total[overflowed] = 2.0**64 * _evaluate(some.moved(lambda x: x / 2.0**64))
    return total


def _evaluate(mu: SignedMeasure) -> Array:
    n, count, _ = mu.points.shape
    mass = mu.masses[0, 0]
    equal = len(mu.masses) == 1 and count > 1 and (mu.masses[0, :-1] == mass).all()
    short = count <= (_MOST_EQUAL if equal else _MOST_UNEQUAL)
    if short and n >= LANES // 2 and (loops := loops_for("sorted")):
        total = totals(n)
        if equal:
            loops.ranked_sum(mu.points, total)
            return np.asarray(total[:n] * (2 * mass * mass))
        loops.absolute_sum(mu.points, mu.masses, total)
        return np.abs(total[:n])  # which rounding may leave just below 0
    if count > 1 and (level := _level(mu.masses[:, :-1])) is not None:
        return np.asarray(by_runs(_ranked_sum, mu, 2 * TILE // count) * (2 * level * level))
    mu = mu.trimmed()
    return by_runs(_cumulative_sum, mu, TILE // mu.points.shape[1])


def _level(masses: Array) -> Array | None:
    """Each case's one mass besides 0, if it has no other, as after an indicator or an omission."""
    for some in masses[:8], masses:
        level = some.max(axis=1, keepdims=True)
        if not ((some == level) | (some == 0)).all():
            return None
    return level[:, 0]


def _ranked_sum(mu: SignedMeasure) -> Array:
    """Σₖ zₖ (M·1{zₖ > 0} − k − ½), over the sorted z = x − y: only the points need sorting."""
    z = np.subtract(mu.points[:, :-1, 0], mu.points[:, -1:, 0], order="C")
    if not (counted := mu.masses[:, :-1] != 0).all():
        z *= counted  # a zero changes no other term
    z.sort(axis=1)
    ranks: Array = np.arange(0.5, z.shape[1])
    above = np.clip(z, 0, np.inf)  # twice as quick as np.maximum
    z -= above
    return _dot(above, ranks[::-1].copy()) - _dot(z, ranks)


def _dot(rows: Array, vector: Array) -> Array:
    # BLAS would give a long row to its own threads.
    return rows @ vector if len(vector) <= 8192 else np.einsum("nk,k->n", rows, vector)


def _cumulative_sum(mu: SignedMeasure) -> Array:
    """Σ gap · |mass below · mass above|, over the gaps between the sorted points.

    Summed from its own end, each mass is exactly 0 beyond the last point that has any.
    """
    n, count, _ = mu.points.shape
    points = np.ascontiguousarray(mu.points[..., 0])
    order = np.ascontiguousarray(points.argsort(axis=1).T)
    flat = order + count * np.arange(n)
    points = points.take(flat)
    masses = mu.masses.take(order if len(mu.masses) == 1 else flat)
    gaps = points[1:] - points[:-1]
    gaps *= _running_sum(masses[:-1])
    gaps *= _running_sum(masses[:0:-1])[::-1]
    return np.asarray(np.abs(gaps, out=gaps).sum(axis=0))


def _running_sum(rows: Array) -> Array:
    if rows.shape[1] < 256:
        return rows.cumsum(axis=0)
    sums = rows.copy()  # np.cumsum adds one number at a time
    for previous, row in itertools.pairwise(sums):
        row += previous
    return sums

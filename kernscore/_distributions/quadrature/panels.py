"""Summarise a distribution within each panel (a, b], after a score's chains and weights.

The chains map a point x to V(x), and the weights multiply its mass. Let G(x) be the weighted mass
in (a, x]. The panel is replaced by two point masses, at the two ends of its image under V. If the
first mass is the mean of G over that image, the two have the same total mass and mean as the panel.
What they leave out of a score depends only on the higher moments of G, which the summary also
holds. An atom at b is a third point mass.

The moments are computed with a Gauss-Lobatto rule, whose nodes include both ends of the panel.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from kernscore._distributions.laws.base import Law
from kernscore._distributions.laws.row_indexing import Rows
from kernscore._distributions.transforms import TransformPath
from kernscore._forms.quadrature import lobatto_rule
from kernscore._typing import Array, Mask

# The number of nodes in each panel.
COUNT = 13
_ROOTS, WEIGHTS = lobatto_rule(COUNT)
# This matrix maps values at the nodes to the Legendre coefficients of their interpolating
# polynomial.
_TO_SERIES = np.asarray(np.linalg.inv(legendre.legvander(_ROOTS, COUNT - 1)), np.float64)

NODES = (_ROOTS + 1) / 2
#: ``values @ DERIVATIVE`` and ``values @ INTEGRAL`` give the derivative and the integral from 0 of
#: the interpolating polynomial, at the same nodes on [0, 1].
DERIVATIVE = np.asarray(2 * legendre.legval(_ROOTS, legendre.legder(_TO_SERIES)), np.float64)
INTEGRAL = legendre.legval(_ROOTS, legendre.legint(_TO_SERIES, lbnd=-1)) / 2
_HIGHEST = _TO_SERIES[-2:].T.copy()

# `at_nodes` only corrects shifts between these fractions of a panel's width. Smaller shifts do not
# matter, and larger ones cannot be corrected reliably.
_HARMLESS, _HOPELESS = 1e-11, 2e-3
# The most rows in one matrix product. OpenBLAS starts its own threads for larger products.
_ROWS = 1024


def matmul(values: Array, matrix: Array) -> Array:
    """Return ``values @ matrix``, computed in batches of rows so that BLAS starts no threads."""
    result = np.empty((len(values), *matrix.shape[1:]))
    for start in range(0, len(values), _ROWS):
        np.matmul(values[start : start + _ROWS], matrix, out=result[start : start + _ROWS])
    return result


def roughness(values: Array) -> Array:
    """Estimate the error of polynomial interpolation through each row of values (L, K) at nodes.

    Return the summed magnitudes of the two highest Legendre coefficients, (L,).
    """
    highest = np.abs(matmul(values, _HIGHEST))
    return highest[:, 0] + highest[:, 1]


def at_nodes(values: Array, shifts: Array) -> Array:
    """Return values (L, K) that were sampled slightly off the nodes, corrected to the true nodes.

    A node may fall between two floats, or between two atoms. `shifts` holds each sampled point
    minus its node, as a fraction of the panel's width. Rows whose shifts are negligible, or too
    large for a Taylor correction, are returned unchanged.
    """
    size = np.abs(shifts).max(axis=1)
    rows = np.flatnonzero((size > _HARMLESS) & (size < _HOPELESS))
    if not len(rows):
        return values
    taken, shift = values[rows] - values[rows, :1], shifts[rows]
    error = np.zeros_like(taken)
    for _ in range(4):
        slope = matmul(taken - error, DERIVATIVE)
        error = shift * (slope + shift / 2 * matmul(slope, DERIVATIVE))
    values = values.copy()
    values[rows] -= error
    return values


# The relative rounding error allowed for, and the log of the probability that underflow may lose.
_ROUNDING = 2.0**-50
_UNDERFLOW = np.log(1e-310)


class Panels(NamedTuple):
    """Summaries of panels (a, b]. Each field has one value for each panel.

    V(x) is the point x after the chains, and G(x) is the weighted mass in (a, x]. Masses and their
    errors are in units of exp(log_unit).
    """

    a: Array
    b: Array
    log_unit: Array
    mass: Array  # The weighted mass in the open interval (a, b).
    atom: Array  # The weighted mass at b.
    mean: Array  # The mean of G over the panel's image under V.
    deviation: Array  # The standard deviation of G over that image.
    mass_error: Array
    moment_error: Array  # The estimated error of ∫G dV.
    noise: Array  # The rounding error of G, which splitting the panel cannot reduce.
    skewness: Array  # The skewness of G, in the direction in which V increases.
    first: Array  # V just above a.
    last: Array  # V just below b.
    edge: Array  # V(b).
    length: Array  # The length of the image, which may be more accurate than |last − first|.
    # If the cdf seems to have steps in the panel, the tail probability half way between its values
    # at the two ends. Otherwise 0. The panel is split at that quantile, to find an atom.
    level: Array


class _NodeValues(NamedTuple):
    """The nodes of L panels, K in each, and the distribution's tail probabilities there."""

    x: Array  # (L, K): the points at which to evaluate the weights and chains.
    ideal: Array  # (L, K): the exact nodes, as offsets from the first node.
    shifts: Array  # (L, K) or (L, 1): x minus the exact node, as a fraction of the panel.
    tail: Array  # (L, K + 2): the tail probability at a, at the nodes and at b.
    log_unit: Array  # (L,): `tail` is in units of exp(log_unit).
    listed: Mask  # (L,): the panels whose nodes list every atom, so that sums are exact.


def summarise(law: Law, path: TransformPath, a: Array, b: Array, rows: Rows, ends: Array) -> Panels:
    """Return the weighted mass, moments and error estimates of L panels (a, b], as `Panels`.

    `a`, `b` and the case indices `rows` are (L,). `ends`, (L, 2), holds the outermost edges of each
    panel's case. Any mass beyond those edges is moved onto them.
    """
    right = a >= law.median[rows, 0]
    sample = (_on_line if law.origin is None else _on_lattice)(law, a, b, rows, right)
    tail, listed = sample.tail, sample.listed
    tail[a < ends[:, 0], :-1] = 0
    tail[right & (b == ends[:, 1]), -1] = 0
    tail[~right & (b == ends[:, 1]), -1] = np.exp(-sample.log_unit[~right & (b == ends[:, 1])])
    sign = np.where(right, -1.0, 1.0)
    atom = np.maximum(sign * (tail[:, -1] - tail[:, -2]), 0)
    cdf = sign[:, None] * (tail[:, 1:-1] - tail[:, :1])
    probability = np.abs(cdf[:, -1])

    x = np.hstack([a[:, None], sample.x, b[:, None]])
    # A user's function, such as log, may fail at an end of the support. Avoid evaluating it there
    # unless that end has mass.
    if not path.built_in:
        x[:, 0] = np.where(a <= law.support[0][rows, 0], x[:, 1], a)
        x[:, -1] = np.where((atom == 0) & (b == law.support[1][rows, 0]), x[:, -2], b)
        x[(a < ends[:, 0]) & (atom == 0)] = law.median[rows[(a < ends[:, 0]) & (atom == 0)]]
    moved, logs, slope = path.trace(x, rows, slopes=path.built_in)
    first, last, rise = _image(path, sample, moved, slope)

    noise = _noise(law, sample, a, b, rows, right)
    log_unit = np.maximum(sample.log_unit, noise)
    shrink, noise = (np.nan_to_num(np.exp(log - log_unit)) for log in (sample.log_unit, noise))
    rough = np.maximum(roughness(cdf) - _ROUNDING - 4 * noise, 0)
    held, mass_error, log_peak = cdf, np.zeros(len(a)), 0.0
    if path.weighted:
        log_peak = logs[:, 1:].max(axis=1)
        weights = np.exp(logs[:, 1:] - np.nan_to_num(log_peak, neginf=0)[:, None])
        atom, weights = atom * weights[:, -1], at_nodes(weights[:, :-1], sample.shifts)
        change, peak = weights - weights[:, :1], weights.max(axis=1)
        held = cdf * weights[:, :1] + matmul(change * matmul(cdf, DERIVATIVE), INTEGRAL)
        held[listed] = np.cumsum(np.diff(cdf[listed], prepend=0) * weights[listed], axis=1)
        mass_error = rough * np.abs(change).max(axis=1) + roughness(change) * probability
        rough, noise = rough * peak + mass_error, noise * peak
        probability = probability * peak

    steps = np.diff(rise)
    length, travel = np.abs(rise[:, -1]), np.abs(steps).sum(axis=1)
    shares = matmul(rise, DERIVATIVE * WEIGHTS)
    shares[listed, :-1], shares[listed, -1] = steps[listed], 0
    shares /= np.where(length > 0, rise[:, -1], np.inf)[:, None]
    mass = np.maximum(held[:, -1], 0)
    mean = np.clip(np.einsum("lk,lk->l", held, shares), 0, mass)
    off = held - mean[:, None]
    shares *= off * off
    deviation = np.sqrt(np.clip(shares.sum(axis=1), 0, mean * (mass - mean)))
    skewness = np.einsum("lk,lk->l", off, shares) / deviation**3 * np.sign(rise[:, -1])

    moment_error = rough * travel + roughness(rise) * probability
    if law.origin is not None:  # Add the error from spreading each atom over a whole step.
        moment_error += probability * travel / (8 * (b - a) ** 2)
        mass_error += probability * np.ptp(weights, axis=1) / (b - a) ** 2 if path.weighted else 0
    moment_error[listed] = mass_error[listed] = 0
    # If V is not monotone in the panel, count the distance that it doubles back as error.
    moment_error += np.maximum(travel - length * (1 + 1e-12), 0) * probability

    inner = tail[:, 1:-1]
    flat = ((inner[:, 1:] == inner[:, :-1]) & (inner[:, 1:] > 0)).any(axis=1) & (law.origin is None)
    level = np.where(flat, (tail[:, 0] + tail[:, -2]) / 2 * np.exp(sample.log_unit), 0)
    masses = [part * shrink for part in (mass, atom, mean, deviation, mass_error, moment_error)]
    empty = masses[0] + masses[1] + masses[4] + masses[5] + noise == 0
    log_unit = np.where(empty, -np.inf, log_unit + log_peak)
    skewness = np.clip(np.nan_to_num(skewness), -1e6, 1e6)
    return Panels._make(
        [a, b, log_unit, *masses, noise, skewness, first, last, moved[:, -1], length, level]
    )


def _on_line(law: Law, a: Array, b: Array, rows: Rows, right: Mask) -> _NodeValues:
    """Return the nodes and tail probabilities of L panels (a, b], for a non-lattice distribution.

    `rows` gives each panel's case. The tail is 1 − F where `right` is true, and F elsewhere.
    """
    a, b = a[:, None], b[:, None]
    ideal = (b - a) * NODES
    x = a + ideal
    x[:, -1:] = below = np.nextafter(b, a)
    np.minimum(x, below, out=x)
    near = b - 16 * (b - below)
    tail, log_unit = law.scaled_tail(np.hstack([near, x, b]), rows, right)
    # Count an atom at b only if the cdf rises more over the last float than over the 15 before it.
    jump, before = np.abs(tail[:, -1] - tail[:, -2]), np.abs(tail[:, -2] - tail[:, 0])
    smooth = jump <= before + _ROUNDING * tail[:, -1]
    tail[smooth, -2] = tail[smooth, -1]
    shifts = (x - a - ideal) / (b - a)
    shifts[smooth, -1] = 0
    tail[:, 1:-1] = at_nodes(tail[:, 1:-1], shifts)
    tail[:, 0] = tail[:, 1]
    # Evaluate weights and chains strictly inside the panel, so that a jump on an edge affects
    # neither of the panels that share that edge.
    np.maximum(x, np.nextafter(a, b), out=x)
    return _NodeValues(x, ideal, (x - a - ideal) / (b - a), tail, log_unit, np.zeros(len(a), bool))


def _on_lattice(law: Law, a: Array, b: Array, rows: Rows, right: Mask) -> _NodeValues:
    """Return the nodes and tail probabilities of L panels (a, b], for a lattice distribution.

    A panel with few atoms uses the atoms as its nodes. In a longer panel, each atom is spread over
    the unit step around it. The tail is 1 − F where `right` is true, and F elsewhere.
    """
    assert law.origin is not None
    origin, a, b = law.origin[rows], a[:, None], b[:, None]
    start, stop = law.floor(a, rows), law.floor(np.nextafter(b, a), rows)
    count = stop - start
    listed = count <= COUNT
    ideal = count * NODES
    steps = np.where(listed, np.minimum(np.arange(COUNT) + 1, count), np.rint(ideal))
    atoms = origin + (start + steps)
    tail, log_unit = law.scaled_tail(np.hstack([a, atoms, b]), rows, right)
    tail[:, 1:-1] = at_nodes(tail[:, 1:-1], np.where(listed, 0, (steps - ideal) / count))
    x = np.where(listed, np.where(count > 0, atoms, b), origin + (start + 0.5 + ideal))
    ideal = np.where(listed, x - x[:, :1], ideal)
    return _NodeValues(x, ideal, np.zeros((len(a), 1)), tail, log_unit, listed[:, 0])


def _image(
    path: TransformPath, sample: _NodeValues, moved: Array, slope: Array
) -> tuple[Array, Array, Array]:
    """Return the chain V at each panel's two ends, (L,) each, and its rise to each node, (L, K).

    The rise is V at the node minus V at the first node. `moved` and `slope`, (L, K + 2), hold V and
    its derivative at a, at the nodes and at b.
    """
    inner = at_nodes(moved[:, 1:-1], sample.shifts)
    rise = inner - inner[:, :1] if path.chains else sample.ideal
    rounding = _ROUNDING * (np.abs(inner[:, 0]) + np.abs(inner[:, -1]))
    if path.chains and path.built_in:
        # Where V levels off, differences of its values cancel. Integrating its derivative is more
        # accurate there.
        finer = matmul(slope[:, 1:-1], INTEGRAL) * sample.ideal[:, -1:]
        agree = (np.abs(finer - rise).max(axis=1) <= 64 * rounding) & ~sample.listed
        rise = np.where(agree[:, None], finer, rise)
    close = rounding + 1e-10 * np.abs(rise[:, -1])
    first, last = (
        np.where(np.abs(inner[:, end] - moved[:, end]) <= close, moved[:, end], inner[:, end])
        for end in (0, -1)
    )
    return first, last, rise


def _noise(law: Law, sample: _NodeValues, a: Array, b: Array, rows: Rows, right: Mask) -> Array:
    """Return the log of the probability that rounding or underflow may lose in each panel, (L,).

    The result is −∞ where nothing is lost, as for a panel outside the support.
    """
    lower, upper = (end[rows, 0] for end in law.support)
    floor = np.where(np.isneginf(sample.log_unit), _UNDERFLOW, -np.inf)
    noise = np.where(right & (law.complement_error > 0), np.log(law.noise[rows, 0]), floor)
    return np.where((a < upper) & (b > lower), noise, -np.inf)

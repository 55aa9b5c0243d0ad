"""Sum up what a path makes of the mass in each panel (a, b] of the line.

Let G(x) be the weighted mass in (a, x]. Two point masses, at the ends of the panel's image under V,
have the same total and mean as the panel if the first is the mean of G over that image. What they
leave out of a score depends on the higher moments of G alone. An atom at b is a third point mass.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from kernscore._distributions.laws.base import Law
from kernscore._distributions.laws.row_indexing import Rows
from kernscore._distributions.quadrature import panels
from kernscore._distributions.transforms import TransformPath
from kernscore._forms.quadrature import lobatto_rule
from kernscore._typing import Array, Mask

COUNT = 13
_ROOTS, WEIGHTS = lobatto_rule(COUNT)
_TO_SERIES = np.asarray(np.linalg.inv(legendre.legvander(_ROOTS, COUNT - 1)), np.float64)

NODES = (_ROOTS + 1) / 2
#: ``values @ DERIVATIVE`` and ``values @ INTEGRAL`` are again values at the nodes.
DERIVATIVE = np.asarray(2 * legendre.legval(_ROOTS, legendre.legder(_TO_SERIES)), np.float64)
INTEGRAL = legendre.legval(_ROOTS, legendre.legint(_TO_SERIES, lbnd=-1)) / 2
_HIGHEST = _TO_SERIES[-2:].T.copy()

# Shifts, as shares of the panel, that are too small to matter, or too large to undo.
_HARMLESS, _HOPELESS = 1e-11, 2e-3
# OpenBLAS starts threads of its own for larger products.
_ROWS = 1024


def times(values: Array, matrix: Array) -> Array:
    """``values @ matrix``, on this thread alone."""
    result = np.empty((len(values), *matrix.shape[1:]))
    for start in range(0, len(values), _ROWS):
        np.matmul(values[start : start + _ROWS], matrix, out=result[start : start + _ROWS])
    return result


def roughness(values: Array) -> Array:
    """How far the function may be from the polynomial: the size of its two highest terms."""
    highest = np.abs(times(values, _HIGHEST))
    return highest[:, 0] + highest[:, 1]


def at_nodes(values: Array, shifts: Array) -> Array:
    """Correct values that were taken a little off the nodes, where no float or no atom lies."""
    size = np.abs(shifts).max(axis=1)
    rows = np.flatnonzero((size > _HARMLESS) & (size < _HOPELESS))
    if not len(rows):
        return values
    taken, shift = values[rows] - values[rows, :1], shifts[rows]
    error = np.zeros_like(taken)
    for _ in range(4):
        slope = times(taken - error, DERIVATIVE)
        error = shift * (slope + shift / 2 * times(slope, DERIVATIVE))
    values = values.copy()
    values[rows] -= error
    return values


_ROUNDING = 2.0**-50
_UNDERFLOW = np.log(1e-310)


class Panels(NamedTuple):
    """Each field has one value for each panel. Masses are in units of exp(log_unit)."""

    a: Array
    b: Array
    log_unit: Array
    mass: Array  # in (a, b)
    atom: Array  # at b
    mean: Array  # of G
    deviation: Array  # its standard deviation
    mass_error: Array
    moment_error: Array  # of ∫G dV
    noise: Array  # the error of G that no cut can lessen
    skewness: Array  # of G, in the direction in which V grows
    first: Array  # V just above a
    last: Array  # V just below b
    edge: Array  # V(b)
    length: Array  # of the image, which may have more digits than last − first
    level: Array  # if the cdf has steps here, the tail's probability half way; otherwise 0


class _NodeValues(NamedTuple):
    """The distribution in L panels, at K nodes in each."""

    x: Array  # (L, K)
    ideal: Array  # (L, K): the nodes, measured from the first
    shifts: Array  # (L, K): x less the true node, as a share of the panel
    tail: Array  # (L, K + 2): at a, at the nodes and at b
    log_unit: Array  # (L,)
    listed: Mask  # (L,): the nodes are all the atoms in the panel


def summarise(law: Law, path: TransformPath, a: Array, b: Array, rows: Rows, ends: Array) -> Panels:
    """Sum up L panels. The mass beyond each one's `ends`, (L, 2), is put on those ends."""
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
    if not path.built_in:  # keep a function such as log off an end of the support that has no mass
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
        held = cdf * weights[:, :1] + times(change * times(cdf, panels.DERIVATIVE), panels.INTEGRAL)
        held[listed] = np.cumsum(np.diff(cdf[listed], prepend=0) * weights[listed], axis=1)
        mass_error = rough * np.abs(change).max(axis=1) + roughness(change) * probability
        rough, noise = rough * peak + mass_error, noise * peak
        probability = probability * peak

    steps = np.diff(rise)
    length, travel = np.abs(rise[:, -1]), np.abs(steps).sum(axis=1)
    shares = times(rise, panels.DERIVATIVE * panels.WEIGHTS)
    shares[listed, :-1], shares[listed, -1] = steps[listed], 0
    shares /= np.where(length > 0, rise[:, -1], np.inf)[:, None]
    mass = np.maximum(held[:, -1], 0)
    mean = np.clip(np.einsum("lk,lk->l", held, shares), 0, mass)
    off = held - mean[:, None]
    shares *= off * off
    deviation = np.sqrt(np.clip(shares.sum(axis=1), 0, mean * (mass - mean)))
    skewness = np.einsum("lk,lk->l", off, shares) / deviation**3 * np.sign(rise[:, -1])

    moment_error = rough * travel + roughness(rise) * probability
    if law.origin is not None:  # what it costs to spread each atom over a whole step
        moment_error += probability * travel / (8 * (b - a) ** 2)
        mass_error += probability * np.ptp(weights, axis=1) / (b - a) ** 2 if path.weighted else 0
    moment_error[listed] = mass_error[listed] = 0
    moment_error += np.maximum(travel - length * (1 + 1e-12), 0) * probability  # V turns back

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
    a, b = a[:, None], b[:, None]
    ideal = (b - a) * panels.NODES
    x = a + ideal
    x[:, -1:] = below = np.nextafter(b, a)
    np.minimum(x, below, out=x)
    near = b - 16 * (b - below)
    tail, log_unit = law.scaled_tail(np.hstack([near, x, b]), rows, right)
    # There is an atom at b only if the last float holds more mass than the fifteen before it.
    jump, before = np.abs(tail[:, -1] - tail[:, -2]), np.abs(tail[:, -2] - tail[:, 0])
    smooth = jump <= before + _ROUNDING * tail[:, -1]
    tail[smooth, -2] = tail[smooth, -1]
    shifts = (x - a - ideal) / (b - a)
    shifts[smooth, -1] = 0
    tail[:, 1:-1] = at_nodes(tail[:, 1:-1], shifts)
    tail[:, 0] = tail[:, 1]
    # Weights and chains are read inside the panel, so that a jump on an edge is in neither side.
    np.maximum(x, np.nextafter(a, b), out=x)
    return _NodeValues(x, ideal, (x - a - ideal) / (b - a), tail, log_unit, np.zeros(len(a), bool))


def _on_lattice(law: Law, a: Array, b: Array, rows: Rows, right: Mask) -> _NodeValues:
    """List the atoms of a short panel. In a long one, spread each over the step around it."""
    assert law.origin is not None
    origin, a, b = law.origin[rows], a[:, None], b[:, None]
    start, stop = law.floor(a, rows), law.floor(np.nextafter(b, a), rows)
    count = stop - start
    listed = count <= panels.COUNT
    ideal = count * panels.NODES
    steps = np.where(listed, np.minimum(np.arange(panels.COUNT) + 1, count), np.rint(ideal))
    atoms = origin + (start + steps)
    tail, log_unit = law.scaled_tail(np.hstack([a, atoms, b]), rows, right)
    tail[:, 1:-1] = at_nodes(tail[:, 1:-1], np.where(listed, 0, (steps - ideal) / count))
    x = np.where(listed, np.where(count > 0, atoms, b), origin + (start + 0.5 + ideal))
    ideal = np.where(listed, x - x[:, :1], ideal)
    return _NodeValues(x, ideal, np.zeros((len(a), 1)), tail, log_unit, listed[:, 0])


def _image(
    path: TransformPath, sample: _NodeValues, moved: Array, slope: Array
) -> tuple[Array, Array, Array]:
    """V at the two ends of each panel, and its rise from the first end to each node."""
    inner = at_nodes(moved[:, 1:-1], sample.shifts)
    rise = inner - inner[:, :1] if path.chains else sample.ideal
    rounding = _ROUNDING * (np.abs(inner[:, 0]) + np.abs(inner[:, -1]))
    if path.chains and path.built_in:
        # Where V levels off, its slope keeps the digits that its values lose.
        finer = times(slope[:, 1:-1], panels.INTEGRAL) * sample.ideal[:, -1:]
        agree = (np.abs(finer - rise).max(axis=1) <= 64 * rounding) & ~sample.listed
        rise = np.where(agree[:, None], finer, rise)
    close = rounding + 1e-10 * np.abs(rise[:, -1])
    first, last = (
        np.where(np.abs(inner[:, end] - moved[:, end]) <= close, moved[:, end], inner[:, end])
        for end in (0, -1)
    )
    return first, last, rise


def _noise(law: Law, sample: _NodeValues, a: Array, b: Array, rows: Rows, right: Mask) -> Array:
    """The logarithm of the probability that may be lost to rounding or underflow."""
    lower, upper = (end[rows, 0] for end in law.support)
    floor = np.where(np.isneginf(sample.log_unit), _UNDERFLOW, -np.inf)
    noise = np.where(right & (law.grain > 0), np.log(law.noise[rows, 0]), floor)
    return np.where((a < upper) & (b > lower), noise, -np.inf)

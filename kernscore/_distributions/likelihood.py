"""Find the density or mass at an observation after chains and weights, for the log score."""

from typing import NamedTuple

import numpy as np

from kernscore._distributions.laws.base import Law
from kernscore._distributions.laws.censored import below
from kernscore._distributions.transforms import TransformPath
from kernscore._distributions.weight_intervals import points_between, sorted_cuts
from kernscore._forecast_base.protocol import fingerprint
from kernscore._forms.protocols import ChainSpec, WeightSpec
from kernscore._inputs.containers.precision import FULL_DIGITS, rounded
from kernscore._typing import Array, Mask


class PathEffect(NamedTuple):
    """The effect of a path's weights and chains on the density at some points, (n, K) each."""

    # The logarithms of the product of the weights, and of the slope of the composed chains.
    log_weight: Array
    log_slope: Array
    #: Whether a chain sends other outcomes, such as a whole interval, to the same value as this
    #: point. The likelihood there is a probability, not a density.
    lumped: Mask


def follow_path(law: Law, path: TransformPath, x: Array) -> PathEffect:
    """Pass points (n, K) through a path, and return their log weights and log slopes.

    The result also marks the points that a chain merges with other outcomes. Raise TypeError if the
    slope of a chain is unknown.
    """
    (log_weight, log_slope), lumped = np.zeros((2, *x.shape)), np.zeros(x.shape, bool)
    points = x[..., None]
    for step in path.steps:
        if isinstance(step, WeightSpec):
            log_weight = log_weight + step.logs(points)[0]
            continue
        if (slope := step.log_slope()) is None:
            raise TypeError(
                f"LogScore needs the slope of {step.source} and the intervals on which it is flat, "
                "and those are not known. Use a built-in chain, such as Clip, Log or "
                "GaussianChain; or use CRPS(), which takes any."
            )
        log_slope, points = log_slope + slope(points), step(points)
        if len(x):
            lumped |= (points == _flat_values(step, len(x))[:, None]).any(axis=2)
        if step.centre is not None:  # isolated atoms, too, may be sent to the centre
            lumped |= (points[..., 0] == step.centre()) & law.discrete
    return PathEffect(log_weight, log_slope, lumped)


def snap_obs(law: Law, y: Array, digits: int) -> Array:
    """Return observations (n, 1), snapped to any atom or end of the support that they round to.

    An observation is moved if the two are equal when stored with `digits` bits of precision. This
    lets a float32 observation hit an atom that is given in float64.
    """
    if digits == FULL_DIGITS:
        return y
    stored = rounded(y, digits)
    steps = [] if law.origin is None else [law.origin + np.rint(y - law.origin)]
    for edge in np.hstack([*law.support, law.atoms(), *steps]).T[..., None]:
        y = np.where(rounded(edge, digits) == stored, edge, y)
    return y


def point_weight(points: Array) -> WeightSpec:
    """Return a weight that is 1 at one given point in each case, (n, 1, 1), and 0 elsewhere.

    It is used to find the probability that a flat stretch of a chain puts on the observation.
    """

    def values(x: Array) -> Array:
        return (x == points)[..., 0].astype(np.float64)

    def logs(x: Array) -> tuple[Array, Array]:
        return np.log(values(x)), np.log1p(-values(x))

    return WeightSpec(values, list, "the observation", logs, True, list)


def support_hash(law: Law, path: TransformPath) -> Array:
    """Return a hash, (n,), of the atoms that each distribution keeps under a path.

    Forecasts with equal hashes have densities with respect to the same measure, so their
    logarithmic scores can be compared. Every purely discrete distribution gets −1.
    """
    real = np.isfinite(atoms := law.atoms())
    if real.any():
        atoms = np.where(real, atoms, law.median)
        real &= law.log_between(below(law, atoms), atoms).value > -np.inf
        at = follow_path(law, path, np.where(real, atoms, law.median) if path.chains else atoms)
        real &= (at.log_weight > -np.inf) & ~at.lumped
    atoms = np.sort(np.where(real, atoms, np.nan), axis=1)
    atoms[:, 1:][atoms[:, 1:] == atoms[:, :-1]] = np.nan
    # Any two discrete forecasts have densities for one measure: the one that counts all their
    # atoms.
    return np.where(np.ravel(law.discrete), -1.0, fingerprint(atoms))


def _flat_values(chain: ChainSpec, count: int) -> Array:
    """Return the values, (count, K), that a chain takes on the intervals where it is constant.

    `count` is the number of cases. The entry for an interval is NaN if the chain is not flat there.
    """
    if not (marks := chain.breakpoints()):
        return np.empty((count, 0))
    cuts = sorted_cuts([mark + np.zeros((count, 1)) for mark in marks])
    probes, slope = points_between(cuts)[..., None], chain.log_slope()
    assert slope is not None
    flat = np.isneginf(slope(probes)) & np.ones(probes.shape[:2], bool)
    flat[:, 1:-1] &= cuts[:, 1:] > cuts[:, :-1]
    return np.where(flat, chain(probes)[..., 0], np.nan)

"""The density or mass at an observation, after a path's chains and weights."""

from typing import NamedTuple

import numpy as np

from kernscore._distributions.laws.base import Law
from kernscore._distributions.laws.censored import below
from kernscore._distributions.transforms import TransformPath
from kernscore._distributions.weight_intervals import between, cuts_of
from kernscore._forecast_base.protocol import fingerprint
from kernscore._forms.protocols import ChainSpec, WeightSpec
from kernscore._inputs.containers.precision import FULL_DIGITS, rounded
from kernscore._typing import Array, Mask


class Carried(NamedTuple):
    """What a path does to some points, (n, K) each."""

    log_weight: Array
    log_slope: Array
    #: Whether a chain sends a whole interval to the same place, which is then judged by its mass.
    lumped: Mask


def carried(law: Law, path: TransformPath, x: Array) -> Carried:
    """Follow points (n, K) along a path."""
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
            lumped |= (points == _lumps(step, len(x))[:, None]).any(axis=2)
        if step.centre is not None:  # which may take lone atoms too
            lumped |= (points[..., 0] == step.centre()) & law.discrete
    return Carried(log_weight, log_slope, lumped)


def on_edges(law: Law, y: Array, digits: int) -> Array:
    """Observations, each put on any atom or end of the support that it equals in so many bits."""
    if digits == FULL_DIGITS:
        return y
    stored = rounded(y, digits)
    steps = [] if law.origin is None else [law.origin + np.rint(y - law.origin)]
    for edge in np.hstack([*law.support, law.atoms(), *steps]).T[..., None]:
        y = np.where(rounded(edge, digits) == stored, edge, y)
    return y


def at_point(points: Array) -> WeightSpec:
    """The indicator of one point in each case, (n, 1, 1), onto which a chain is flat."""

    def values(x: Array) -> Array:
        return (x == points)[..., 0].astype(np.float64)

    def logs(x: Array) -> tuple[Array, Array]:
        return np.log(values(x)), np.log1p(-values(x))

    return WeightSpec(values, list, "the observation", logs, True, list)


def support_hash(law: Law, path: TransformPath) -> Array:
    """A number, (n,), that two forecasts share if they have densities for one measure."""
    real = np.isfinite(atoms := law.atoms())
    if real.any():
        atoms = np.where(real, atoms, law.median)
        real &= law.log_between(below(law, atoms), atoms).value > -np.inf
        at = carried(law, path, np.where(real, atoms, law.median) if path.chains else atoms)
        real &= (at.log_weight > -np.inf) & ~at.lumped
    atoms = np.sort(np.where(real, atoms, np.nan), axis=1)
    atoms[:, 1:][atoms[:, 1:] == atoms[:, :-1]] = np.nan
    # Any two forecasts that have only atoms are densities for the measure that counts them all.
    return np.where(np.ravel(law.discrete), -1.0, fingerprint(atoms))


def _lumps(chain: ChainSpec, count: int) -> Array:
    """The points, (n, K), onto which a chain sends whole intervals; NaN fills the rows."""
    if not (marks := chain.breakpoints()):
        return np.empty((count, 0))
    cuts = cuts_of([mark + np.zeros((count, 1)) for mark in marks])
    probes, slope = between(cuts)[..., None], chain.log_slope()
    assert slope is not None
    flat = np.isneginf(slope(probes)) & np.ones(probes.shape[:2], bool)
    flat[:, 1:-1] &= cuts[:, 1:] > cuts[:, :-1]
    return np.where(flat, chain(probes)[..., 0], np.nan)

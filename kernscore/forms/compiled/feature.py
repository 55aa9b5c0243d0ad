"""The compiled loop for the variogram kernel."""

from typing import Any

from numba.core.types import boolean, float64

from kernscore.forms.compiled import LANES
from kernscore.forms.compiled.lanes import (
    absolute,
    any_lane,
    load,
    pool,
    read,
    splat,
    sqrt,
    store,
)
from kernscore.forms.compiled.loop import (
    INDICES,
    MASSES,
    OUT,
    POINTS,
    WEIGHTS,
    buffer,
    compiled,
    inlined,
)
from kernscore.inputs.arrays import Array

#: The variogram orders that need no general power.
ORDERS = (0.25, 0.5, 1.0, 1.5, 2.0)


@inlined
def _power(gap: Any, order: float) -> Any:
    if order == 0.5:
        return sqrt(gap)
    if order == 1:
        return gap
    if order == 2:
        return gap * gap
    return gap * sqrt(gap) if order == 1.5 else sqrt(sqrt(gap))


@compiled(POINTS, MASSES, float64, INDICES, INDICES, WEIGHTS, boolean, OUT, OUT)
def feature_sums(
    points: Array,
    masses: Array,
    order: float,
    first: Any,
    second: Any,
    weights: Array,
    pooled: bool,
    net: Array,
    gross: Array,
) -> None:
    """Σ h (Σₖ mₖ fₖ)² and Σ h (Σₖ |mₖ| fₖ)², over pairs, for the feature f = |xᵢ − xⱼ|ᵖ.

    If `pooled`, the lanes hold parts of one case.
    """
    n, room, d = points.shape
    x, m = buffer(room * d), buffer(room)
    for case in range(0, n, LANES):
        count = 0
        for k in range(room):
            mass = read(masses, (case, k))
            if any_lane(mass):
                store(m, count, mass)
                for c in range(d):
                    store(x, c * room + count, read(points, (case, k, c)))
                count += 1
        net_total = gross_total = splat(0.0)
        for pair in range(len(first)):
            i, j = first[pair] * room, second[pair] * room
            mean = size = splat(0.0)
            for k in range(count):
                feature = _power(absolute(load(x, i + k) - load(x, j + k)), order)
                mean, size = mean + load(m, k) * feature, size + absolute(load(m, k)) * feature
            if pooled:
                mean, size = pool(mean), pool(size)
            net_total = net_total + splat(weights[pair]) * mean * mean
            gross_total = gross_total + splat(weights[pair]) * size * size
        store(net, case // LANES, net_total)
        store(gross, case // LANES, gross_total)

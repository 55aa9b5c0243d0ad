"""Distributions as forecasts of scalars, scored by adaptive quadrature.

`families` recognises a distribution and `law` evaluates it. `forecasts` records a score's weights
and chains as a `path`. `quadrature` then cuts the line at `edges`, sums up each of the `panels`,
and adds the `costs` of the gap between forecast and observation.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kernscore.forecasts.base import Batch, Blocks, Forecast, Keywords, Opened
from kernscore.forecasts.distributions.families import (
    Family,
    OneByOne,
    family_of,
    is_distribution,
    parameter_inputs,
)
from kernscore.inputs.reading import Input, Role
from kernscore.inputs.units import Measure

__all__ = ["Distribution", "is_distribution"]


@dataclass(frozen=True, eq=False)
class Distribution(Forecast):
    """Any object with ``cdf`` and ``ppf``."""

    dist: Any

    def _open(self, keywords: Keywords) -> Opened:
        keywords.refuse_members("a distribution")
        name, family = keywords.name, family_of(self.dist)
        hidden: tuple[int, ...] = ()
        if not (inputs := parameter_inputs(self.dist, name)):
            family, hidden = _as_a_whole(Family(self.dist) if family.arrays() else family)
        places = np.arange(math.prod(hidden)).reshape(hidden)
        role = Role.DISTRIBUTION if places.size == 1 else Role.PLACES
        inputs.append(Input(name, places, role, name, Measure.NONE))
        return Opened(inputs, _Maker(family, hidden))


def _as_a_whole(family: Family) -> tuple[Family, tuple[int, ...]]:
    """How to call a distribution that has no parameters to slice, and the shape of its cases."""
    with np.errstate(all="ignore"):
        if not (shape := np.shape(family.call("ppf", np.array(0.5), []))):
            try:
                family.call("cdf", family.call("ppf", np.full((2, 2), 0.5), []), [])
            except (TypeError, ValueError):
                return OneByOne(family.dist), ()
    return family, shape


@dataclass(frozen=True, eq=False)
class _Maker:
    """Makes the blocks of one distribution. It travels without the parameters that come in them."""

    family: Family
    hidden: tuple[int, ...]

    def __call__(self, batch: Batch) -> Blocks:
        from kernscore.forecasts.distributions import loading  # keeps our own import quick

        return loading.DistributionBlocks(self.family, self.hidden, batch)

    def __reduce__(self) -> tuple[Any, ...]:
        family, empty = self.family, [np.empty(0) for _ in self.family.arrays()]
        return _Maker, (
            replace(family, dist=family.rebuilt(empty)) if empty else family,
            self.hidden,
        )

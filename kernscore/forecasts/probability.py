"""A forecast of the probability of one event."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from kernscore._array_api import backend
from kernscore._forecast_base.protocol import (
    AlignedCall,
    Forecast,
    ForecastInputs,
    ForecastKeywords,
    TensorInputs,
)
from kernscore._forecast_base.summary import SummaryLoader
from kernscore._forecast_base.unsupported import PartialBlock
from kernscore._forms.protocols import ChainSpec, WeightSpec
from kernscore._inputs.align.input import Input, Role
from kernscore._inputs.containers.frozen import numbers_if_available
from kernscore._inputs.containers.precision import probability_tolerance
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore._typing import Array


@dataclass(frozen=True, eq=False)
class Probability(Forecast):
    """A forecast of E w(X), for `Brier` and `BinaryLog`, whose weight says what the event is.

    The observations are still outcomes. If they are 0 and 1 already, use ``Above(0.5)``.

    Parameters
    ----------
    p : float, array, xarray or pandas object
        One probability for each case, in [0, 1] but for rounding. It is not copied.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Brier(ks.Above(30))([42, 0], ks.Probability([0.25, 0.5]))
    array([0.5625, 0.25  ])
    """

    p: Any

    def __post_init__(self) -> None:
        if (numbers := numbers_if_available(self.p, "Probability's p", UnitKind.NONE)) is not None:
            check_probabilities(numbers.values, numbers.digits, "Probability's p")

    def _open(self, keywords: ForecastKeywords) -> ForecastInputs:
        keywords.refuse_members("a Probability")
        name = keywords.name
        item = Input(name, self.p, Role.DISTRIBUTION, name, UnitKind.NONE)
        return ForecastInputs([item], _ProbabilityLoader, traced=_tensor_block)


def _tensor_block(batch: TensorInputs) -> tuple["_ProbabilityBlock", Callable[[], Any]]:
    xp, p = backend(batch.obs), batch.forecast[0][:, 0, 0]
    sound = abs(p - 0.5) <= 0.5 + probability_tolerance(batch.digits)
    return _ProbabilityBlock(batch.obs, xp.clip(p, 0.0, 1.0)), lambda: ~sound


def check_probabilities(values: Any, digits: int, name: str) -> None:
    """Raise for any value that is further outside [0, 1] than rounding explains."""
    slack = probability_tolerance(digits)
    values = np.ma.compressed(values) if np.ma.is_masked(values) else values
    for extreme in (np.fmin, np.fmax) if values.size else ():
        if abs((found := float(extreme.reduce(np.asarray(values), axis=None))) - 0.5) > 0.5 + slack:
            cure = "Divide percentages by 100." if found > 1 else "Use NaN for a missing value."
            raise ValueError(f"{name} holds {found:.9g}, but a probability lies in [0, 1]. {cure}")


class _ProbabilityLoader(SummaryLoader):
    """Probabilities, set against the observations."""

    def __init__(self, batch: AlignedCall) -> None:
        (p,), (obs,) = batch.forecast, batch.against
        if (dim := obs.core[1]) > 1 and obs.is_shared and p.cases[-1:] == (dim,):
            raise ValueError(
                f"obs is read as one vector of {dim} components, since the score takes vectors, "
                f"but {p.name} has {dim} probabilities. To score scalars, pass variable_axis=None."
            )
        super().__init__(_ProbabilityBlock, batch)

    def numbers(self, run: slice) -> list[Array]:
        (p,), (given,) = super().numbers(run), self._batch.forecast
        check_probabilities(p, given.digits, f"The Probability in {given.name}")
        return [np.clip(p, 0, 1)]


@dataclass(frozen=True, eq=False)
class _ProbabilityBlock(PartialBlock):
    """A block of n probabilities."""

    _is = "a Probability"
    _cure = "Use Brier(weight) or BinaryLog(weight), with the weight of its event."

    points: Array  # (n, 1, d): the observations
    p: Array
    #: The chains that the observations have been through, and the events asked about so far.
    chains: tuple[object, ...] = ()
    events: list[tuple[object, ...]] = field(default_factory=list)

    def pushforward(self, chain: ChainSpec) -> Self:
        return replace(self, points=chain(self.points), chains=(*self.chains, chain.source))

    def event_probability(self, weight: WeightSpec) -> tuple[Array, Array]:
        self.events.append((weight.source, *self.chains[::-1]))
        if self.events[-1] != self.events[0]:
            first, last = (" @ ".join(map(str, self.events[at])) for at in (0, -1))
            raise ValueError(
                f"forecast is a Probability of one event, but the score has two: {first} and "
                f"{last}. Score each with its own Probability, or pass a TabulatedCDF."
            )
        return self.p, 1 - self.p

    def log_event_probability(self, weight: WeightSpec) -> tuple[Array, Array]:
        xp = backend(self.p)
        with np.errstate(divide="ignore"):
            return xp.log(self.event_probability(weight)[0]), xp.log1p(-self.p)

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
    """A forecast of the probability of one event, to be scored by `Brier` or `BinaryLog`.

    The score's weight w defines the event, and the probability is a forecast of E w(X). Pass the
    observed outcomes themselves as the observations, and the score applies w to them. If they are
    already 0 and 1, use the weight ``Above(0.5)``.

    Parameters
    ----------
    p : float, array, xarray or pandas object
        One probability for each case. Each must lie in [0, 1], up to rounding error. The values are
        not copied.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.Brier(ks.Above(30))([42, 0], ks.Probability([0.25, 0.5]))
    array([0.5625, 0.25  ])
    """

    p: Any

    def __post_init__(self) -> None:
        """Check that the probabilities lie in [0, 1], if their values can be read now."""
        if (numbers := numbers_if_available(self.p, "Probability's p", UnitKind.NONE)) is not None:
            check_probabilities(numbers.values, numbers.digits, "Probability's p")

    def _open(self, keywords: ForecastKeywords) -> ForecastInputs:
        """Return the probabilities for alignment, with the functions that make its blocks."""
        keywords.refuse_members("a Probability")
        name = keywords.name
        item = Input(name, self.p, Role.DISTRIBUTION, name, UnitKind.NONE)
        return ForecastInputs([item], _ProbabilityLoader, tensor_block=_tensor_block)


def _tensor_block(call: TensorInputs) -> tuple["_ProbabilityBlock", Callable[[], Any]]:
    """Return a block of probabilities for a loss, and a function that finds the invalid ones.

    The block's probabilities are clipped to [0, 1]. The function returns a mask (n,) of those that
    were NaN, or further outside [0, 1] than rounding explains.
    """
    xp, p = backend(call.obs), call.forecast[0][:, 0, 0]
    valid = abs(p - 0.5) <= 0.5 + probability_tolerance(call.digits)
    return _ProbabilityBlock(call.obs, xp.clip(p, 0.0, 1.0)), lambda: ~valid


def check_probabilities(values: Any, digits: int, name: str) -> None:
    """Raise ValueError if any value is further outside [0, 1] than rounding explains.

    `digits` is the values' precision in bits. NaN and masked values are ignored.
    """
    slack = probability_tolerance(digits)
    values = np.ma.compressed(values) if np.ma.is_masked(values) else values
    for extreme in (np.fmin, np.fmax) if values.size else ():
        if abs((found := float(extreme.reduce(np.asarray(values), axis=None))) - 0.5) > 0.5 + slack:
            cure = "Divide percentages by 100." if found > 1 else "Use NaN for a missing value."
            raise ValueError(f"{name} holds {found:.9g}, but a probability lies in [0, 1]. {cure}")


class _ProbabilityLoader(SummaryLoader):
    """The `BlockLoader` for a `Probability`, which checks the values of each slice of cases."""

    def __init__(self, call: AlignedCall) -> None:
        """Set up the loader. Raise ValueError if n scalar observations were read as one vector."""
        (p,), (obs,) = call.forecast, call.against
        if (dim := obs.core[1]) > 1 and obs.is_shared and p.cases[-1:] == (dim,):
            raise ValueError(
                f"obs is read as one vector of {dim} components, since the score takes vectors, "
                f"but {p.name} has {dim} probabilities. To score scalars, pass variable_axis=None."
            )
        super().__init__(_ProbabilityBlock, call)

    def numbers(self, cases: slice) -> list[Array]:
        """Return a slice's probabilities (n,), checked and clipped to [0, 1], in a list of one."""
        (p,), (given,) = super().numbers(cases), self._call.forecast
        check_probabilities(p, given.digits, f"The Probability in {given.name}")
        return [np.clip(p, 0, 1)]


@dataclass(frozen=True, eq=False)
class _ProbabilityBlock(PartialBlock):
    """A block of n forecast probabilities of one event, with their observations."""

    _is = "a Probability"
    _cure = "Use Brier(weight) or BinaryLog(weight), with the weight of its event."

    points: Array  # The observations, (n, 1, d).
    p: Array
    #: The chains that have been applied to the observations, in order.
    chains: tuple[object, ...] = ()
    #: The events that the score has asked about, each as a weight and its chains. Copies of the
    #: block share this list, so a second event is detected anywhere in the score.
    events: list[tuple[object, ...]] = field(default_factory=list)

    def pushforward(self, chain: ChainSpec) -> Self:
        """Return the block with a chain applied to its observations. The probabilities are kept."""
        return replace(self, points=chain(self.points), chains=(*self.chains, chain.source))

    def event_probability(self, weight: WeightSpec) -> tuple[Array, Array]:
        """Return the forecast probability p and 1 − p, each (n,), and record the weight's event.

        Raise ValueError if the score has already asked this forecast about a different event.
        """
        self.events.append((weight.source, *self.chains[::-1]))
        if self.events[-1] != self.events[0]:
            first, last = (" @ ".join(map(str, self.events[at])) for at in (0, -1))
            raise ValueError(
                f"forecast is a Probability of one event, but the score has two: {first} and "
                f"{last}. Score each with its own Probability, or pass a TabulatedCDF."
            )
        return self.p, 1 - self.p

    def log_event_probability(self, weight: WeightSpec) -> tuple[Array, Array]:
        """Return log p and log(1 − p), each (n,), for the forecast probability p."""
        xp = backend(self.p)
        with np.errstate(divide="ignore"):
            return xp.log(self.event_probability(weight)[0]), xp.log1p(-self.p)

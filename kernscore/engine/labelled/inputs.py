"""Every array of a request, in one list: operands, member weights and parameters."""

import enum
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from kernscore.engine.request import Operand, Request
from kernscore.expressions.fields import Varies
from kernscore.expressions.parameters import array_parameters, with_values
from kernscore.forecasts.distributions import (
    is_distribution,
    with_distribution_parameters,
)
from kernscore.forecasts.distributions.families import family_of
from kernscore.inputs.arrays import broadcast
from kernscore.inputs.kinds import is_labelled, is_lazy


class Role(enum.Enum):
    """What an array is to the score, which decides the axes that it has besides the cases."""

    ENSEMBLE = enum.auto()  # members and components
    OBS = enum.auto()  # components
    WEIGHTS = enum.auto()  # members
    DISTRIBUTION = enum.auto()  # none: a parameter of a forecast distribution
    BY_COMPONENT = enum.auto()  # perhaps components: a parameter of the score
    BY_CASE = enum.auto()  # none: likewise


@attrs.frozen(repr=False)
class Members:
    """The name of one ensemble's member axis. Two ensembles never share their members."""

    of: str

    def __repr__(self) -> str:
        return "the members"


@attrs.frozen(eq=False)
class Input:
    """One array. Once its axes are named, `values` is a bare NumPy or dask array."""

    name: str
    role: Role
    values: Any
    members: Members | None = None
    dims: tuple[Hashable, ...] = ()
    #: A pandas index for each of the `dims` that has labels.
    labels: Mapping[Hashable, Any] = attrs.field(factory=dict)

    @property
    def is_operand(self) -> bool:
        """Whether it is the observations or a forecast, rather than something that goes with it."""
        return self.role in (Role.ENSEMBLE, Role.OBS, Role.DISTRIBUTION)

    @property
    def sizes(self) -> dict[Hashable, int]:
        """The length of each named axis."""
        return dict(zip(self.dims, self.values.shape, strict=True))


def inputs_of(request: Request) -> list[Input]:
    """List a request's arrays, the forecast first, in the order that `with_inputs` takes."""
    inputs = [*_of_operand(request.forecast), *_of_operand(request.against)]
    for slot in array_parameters(request.score):
        role = Role.BY_CASE if slot.varies is Varies.BY_CASE else Role.BY_COMPONENT
        inputs.append(Input(slot.name, role, slot.value))
    return inputs


def with_inputs(request: Request, values: Iterable[Any], *, validate: bool = False) -> Request:
    """Copy a request, with one new value for each of its inputs."""
    remaining = iter(values)

    def refilled(operand: Operand) -> Operand:
        if is_distribution(operand.values):
            parameters = [next(remaining) for _ in case_parameters(operand.values)]
            new = with_distribution_parameters(operand.values, parameters)
            return attrs.evolve(operand, values=new)
        new = next(remaining)
        weights = None if operand.weights is None else next(remaining)
        return attrs.evolve(operand, values=new, weights=weights)

    forecast, against = refilled(request.forecast), refilled(request.against)
    score = with_values(request.score, list(remaining), validate=validate)
    return attrs.evolve(request, score=score, forecast=forecast, against=against)


def has_distribution(request: Request) -> bool:
    """Whether either operand is a distribution."""
    return is_distribution(request.forecast.values) or is_distribution(request.against.values)


def hides_its_cases(forecast: Any) -> bool:
    """Whether a forecast is many distributions, whose parameters are out of reach."""
    opaque = is_distribution(forecast) and not case_parameters(forecast)
    return opaque and np.size(forecast.cdf(np.float64(0))) != 1


def _of_operand(operand: Operand) -> list[Input]:
    if is_distribution(operand.values):
        return [
            Input(f"{operand.name}'s {name}", Role.DISTRIBUTION, value)
            for name, value in case_parameters(operand.values).items()
        ]
    if not operand.has_members:
        return [Input(operand.name, Role.OBS, operand.values)]
    members = Members(operand.name)
    inputs = [Input(operand.name, Role.ENSEMBLE, operand.values, members)]
    if operand.weights is not None:
        inputs.append(Input(operand.weights_name, Role.WEIGHTS, operand.weights, members))
    return inputs


def case_parameters(dist: Any) -> dict[str, Any]:
    """A distribution's arrays, unless they describe something other than cases, as in a mixture."""
    family = family_of(dist)
    arrays = family.arrays()
    if not arrays or family.by_case or any(is_labelled(a) or is_lazy(a) for a in arrays.values()):
        return arrays
    cases = broadcast(*map(np.shape, arrays.values()))
    return arrays if cases == np.shape(dist.cdf(np.float64(0))) else {}

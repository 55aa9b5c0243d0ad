"""Every array of a request, in one list: operands, member weights and parameters."""

import enum
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from kernscore.engine.fields import Varies
from kernscore.engine.labelled._pending import (
    distribution_parameters,
    is_distribution,
    with_distribution_parameters,
)
from kernscore.engine.parameters import array_parameters, with_values
from kernscore.engine.request import Operand, Request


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
        if _is_distribution(operand):
            parameters = [next(remaining) for _ in distribution_parameters(operand.values)]
            new = operand.values
            new = with_distribution_parameters(new, parameters) if parameters else new
        else:
            new = next(remaining)
        weights = next(remaining) if _has_weights(operand) else operand.weights
        return attrs.evolve(operand, values=new, weights=weights)

    forecast, against = refilled(request.forecast), refilled(request.against)
    score = with_values(request.score, list(remaining), validate=validate)
    return attrs.evolve(request, score=score, forecast=forecast, against=against)


def has_distribution(request: Request) -> bool:
    """Whether either operand is a distribution."""
    return is_distribution(request.forecast.values) or is_distribution(request.against.values)


def hidden_shape(request: Request) -> tuple[int, ...]:
    """The cases of a forecast distribution whose parameters are out of reach, and so stay whole."""
    forecast = request.forecast.values
    opaque = is_distribution(forecast) and not distribution_parameters(forecast)
    return np.shape(forecast.cdf(0.0)) if opaque else ()


def _of_operand(operand: Operand) -> list[Input]:
    if _is_distribution(operand):
        return [
            Input(f"parameter {position} of {operand.name}", Role.DISTRIBUTION, value)
            for position, value in enumerate(distribution_parameters(operand.values), start=1)
        ]
    if not operand.has_members:
        return [Input(operand.name, Role.OBS, operand.values)]
    members = Members(operand.name)
    inputs = [Input(operand.name, Role.ENSEMBLE, operand.values, members)]
    if _has_weights(operand):
        inputs.append(Input(operand.weights_name, Role.WEIGHTS, operand.weights, members))
    return inputs


def _is_distribution(operand: Operand) -> bool:
    return is_distribution(operand.values)


def _has_weights(operand: Operand) -> bool:
    return operand.weights is not None and not _is_distribution(operand)

"""Describe one input array of a call: its role, values, labels and unit."""

import enum
from collections.abc import Hashable, Iterable, Mapping, Sequence
from types import EllipsisType, MappingProxyType
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from kernscore._inputs.containers.arrays import numbers_in
from kernscore._inputs.containers.frames import collected
from kernscore._inputs.containers.frozen import LabelledScalar
from kernscore._inputs.containers.precision import FULL_DIGITS
from kernscore._inputs.containers.predicates import is_data_array, is_pandas
from kernscore._inputs.containers.unit_conversion import (
    UnitKind,
    converted,
    is_pint,
    warn_unit_ignored,
)

_NOTHING: Mapping[Any, Any] = MappingProxyType({})

#: The types of the keywords that name axes and dimensions. An ellipsis stands for a default that
#: depends on the input.
MemberAxis: TypeAlias = int | tuple[int, ...] | EllipsisType
VariableAxis: TypeAlias = MemberAxis | None
Dims: TypeAlias = Hashable | Sequence[Hashable]


class Role(enum.Enum):
    """What an array is used for in a call, which decides the axes that it has besides the cases.

    The numbers are stored in pickles, so they must not change.
    """

    ENSEMBLE = 1  # An ensemble forecast, with axes of members and components.
    OBS = 2  # The observations, with axes of components.
    WEIGHTS = 3  # The weights of an ensemble's members, with axes of members.
    DISTRIBUTION = 4  # A parameter of a forecast distribution, with cases only.
    BY_COMPONENT = 5  # A parameter of the score, which may have axes of components.
    BY_CASE = 6  # A parameter of the score, or the case weights, with cases only.
    POINT = 7  # A forecast without members, or its scores. It may have axes of components.
    PLACES = 8  # The index of each case in a distribution that hides its parameters.
    FITTED = 9  # Values that a model has learnt from other data, with cases only.


class LabelSource(enum.Enum):
    """The kind of container that an array's labels came from. A plain array has no labels."""

    PLAIN = enum.auto()
    PANDAS = enum.auto()
    XARRAY = enum.auto()


class Input(NamedTuple):
    """One input array of a call, with its role and its labels.

    The caller gives the fields before `source`, and `sees`. `read` fills in the rest.
    """

    name: str  # The name that errors and warnings use.
    values: Any
    role: Role = Role.POINT
    #: The name of the observations or forecast that the array belongs to, which ties member weights
    #: to their ensemble. It is None for a parameter of the score.
    side: str | None = None
    # How the values depend on the unit of the data.
    measure: UnitKind = UnitKind.VALUE
    member_axis: Any = ...
    member_dim: Any = ...
    #: Whether the user has declared the array an ensemble, so that its shape need not show it.
    declared: bool = False

    # The kind of container that the values came from, or None until the input has been read.
    source: LabelSource | None = None
    dims: tuple[Hashable, ...] = ()  # The name of each axis, or its position until it has a name.
    labels: Mapping[Hashable, Any] = _NOTHING  # The pandas index of each dimension that has one.
    # The coordinates of a DataArray, as xarray variables.
    coords: Mapping[Hashable, Any] = _NOTHING
    # The xarray indexes, by the names of their coordinates.
    indexes: Mapping[Hashable, Any] = _NOTHING
    # A pint unit, the text of a units attribute, or None.
    unit: Any = None
    # The bits of precision in the values as they were given: 24 for float32, 53 for float64.
    digits: int = FULL_DIGITS
    #: For a parameter, the shape of the components that its kernel, weight or chain receives, if
    #: those are not the data's own components (as inside a window). Otherwise it is empty.
    sees: tuple[int, ...] = ()

    @property
    def is_operand(self) -> bool:
        """Whether the array is the observations or a forecast.

        Weights, parameters of the score and fitted values are not operands.
        """
        return self.role not in (Role.WEIGHTS, Role.BY_COMPONENT, Role.BY_CASE, Role.FITTED)

    @property
    def has_members(self) -> bool:
        """Whether the array has an axis of ensemble members."""
        return self.role in (Role.ENSEMBLE, Role.WEIGHTS)

    @property
    def has_components(self) -> bool:
        """Whether the array's role allows it an axis of components."""
        return self.role in (Role.ENSEMBLE, Role.OBS, Role.POINT, Role.BY_COMPONENT)

    @property
    def sizes(self) -> dict[Hashable, int]:
        """The length of each axis, by name."""
        return dict(zip(self.dims, self.values.shape, strict=True))

    def renamed(self, dims: Sequence[Hashable]) -> "Input":
        """Return a copy of this input whose axes are named `dims`, in order. Labels are kept."""
        new = dict(zip(self.dims, dims, strict=True))
        return self._replace(dims=tuple(dims), labels={new[k]: v for k, v in self.labels.items()})

    def reshaped(self, sizes: Mapping[Hashable, int]) -> "Input":
        """Return a copy of this input reshaped to the named axes in `sizes`, without labels."""
        values = self.values.reshape(tuple(sizes.values()))
        return self._replace(values=values, dims=tuple(sizes), labels=_NOTHING)


class Members(NamedTuple):
    """The name given to an axis of members, or to an axis of a parameter's own components.

    The name includes the forecast or parameter that owns the axis, so that the axis is never
    aligned with one of another owner. `at` numbers the axes of one owner.
    """

    side: str | None
    at: int

    def __repr__(self) -> str:
        return "the members"


class Variables(NamedTuple):
    """The settings of a call that say which axes hold the components of vector outcomes.

    `axis` and `dim` are the arguments `variable_axis` and `variable_dim`.
    """

    axis: Any = None
    dim: Any = ...
    scalar: bool = True  # Whether the outcomes are scalars by default.
    subject: object = "This"  # The score or function that takes the outcomes, for messages.
    #: The positions of the variable axes in obs, if another forecast has already settled them.
    in_obs: tuple[int, ...] | None = None
    #: Advice for the error that a scalar subject raises on vectors. None gives the usual advice.
    cure: str | None = None

    @property
    def are_named(self) -> bool:
        """Whether the call names any axis or dimension of components."""
        empty = isinstance(self.dim, list | tuple) and not self.dim
        return any(
            given is not ... and given is not None
            for given in (self.axis, None if empty else self.dim)
        )


def read(item: Input) -> Input:
    """Return the input with its values unwrapped to a NumPy or dask array.

    Its source, dimensions, labels, coordinates, unit and precision are filled in from the original
    container. An input that has already been read is returned unchanged.
    """
    if item.source is not None:
        return item
    given = item.values
    if type(given) is np.ndarray:  # This is the usual case, and small calls need it to be fast.
        values, _, digits = numbers_in(given, item.name)
        dims = tuple(range(values.ndim))
        return item._replace(values=values, digits=digits, source=LabelSource.PLAIN, dims=dims)
    held = given.original if isinstance(given, LabelledScalar) else collected(given)
    values, unit, digits = numbers_in(held, item.name)
    fields: dict[str, Any] = {"source": LabelSource.PLAIN, "dims": tuple(range(values.ndim))}
    if is_pandas(held):  # A column of lists gives the values one more axis, which has no labels.
        axes = held.axes[:1] if held.shape != values.shape else held.axes
        fields |= {"source": LabelSource.PANDAS, "labels": dict(enumerate(axes))}
    elif is_data_array(held):
        if held.shape != values.shape:
            raise TypeError(
                f"{item.name} holds lists. Give their entries a dimension of their own."
            )
        fields |= {
            "source": LabelSource.XARRAY if held is given else LabelSource.PLAIN,
            "dims": held.dims,
            "labels": {dim: held.get_index(dim) for dim in held.dims if dim in held.xindexes},
            "coords": dict(held.coords.variables),
            "indexes": dict(held.xindexes),
        }
    return item._replace(values=values, unit=unit, digits=digits, **fields)


def unit_of(inputs: Iterable[Input]) -> Any:
    """Return the unit of the observations or, failing that, of the first forecast with a unit.

    Return None if none of them has a unit.
    """
    known = [i for i in inputs if i.unit is not None and i.measure is not UnitKind.NONE]
    known.sort(key=lambda item: item.role is not Role.OBS)
    return next((item.unit for item in known if item.is_operand), None)


def in_unit(item: Input, unit: Any) -> Input:
    """Return an input converted to `unit` if it is a pint quantity, and otherwise unchanged.

    The input must already have been read.
    """
    if not is_pint(item.unit):
        return item
    values, own = converted(item.values, item.unit, unit, item.measure, item.name)
    if item.role is Role.DISTRIBUTION and item.measure is UnitKind.NONE and own is not None:
        warn_unit_ignored(item.name, own)
    return item._replace(values=values, unit=own)

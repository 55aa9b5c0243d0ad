"""An array of a call: what it is for, and what it holds."""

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
from kernscore._inputs.containers.unit_conversion import UnitKind, converted, doubt_ignored, is_pint

_NOTHING: Mapping[Any, Any] = MappingProxyType({})

#: The types of a call's keywords. An ellipsis stands for a default that depends on the input.
MemberAxis: TypeAlias = int | tuple[int, ...] | EllipsisType
VariableAxis: TypeAlias = MemberAxis | None
Dims: TypeAlias = Hashable | Sequence[Hashable]


class Role(enum.Enum):
    """What an array is to the call, which decides the axes that it has besides the cases.

    Pickles hold these numbers.
    """

    ENSEMBLE = 1  # members and components
    OBS = 2  # components
    WEIGHTS = 3  # members
    DISTRIBUTION = 4  # none: a parameter of a forecast distribution
    BY_COMPONENT = 5  # perhaps components: a parameter of the score
    BY_CASE = 6  # none: likewise, or the weights of the cases
    POINT = 7  # perhaps components: a forecast with no members, or its scores
    PLACES = 8  # none: where each case is, in a forecast that hides its parameters
    FITTED = 9  # none: what a model has learnt from other data


class LabelSource(enum.Enum):
    """How an array came to be labelled."""

    PLAIN = enum.auto()
    PANDAS = enum.auto()
    XARRAY = enum.auto()


class Input(NamedTuple):
    """One array. The caller gives the fields up to `source`, and `read` fills in the rest."""

    name: str  # as messages give it
    values: Any
    role: Role = Role.POINT
    #: The observations or the forecast that it belongs to, by name. A parameter has none.
    side: str | None = None
    measure: UnitKind = UnitKind.VALUE
    member_axis: Any = ...
    member_dim: Any = ...
    #: Whether the user has said that it is an ensemble, so that its shape need not show it.
    declared: bool = False

    source: LabelSource | None = None
    dims: tuple[Hashable, ...] = ()  # positions, until they are named
    labels: Mapping[Hashable, Any] = _NOTHING  # a pandas index, for each of the dims that has one
    coords: Mapping[Hashable, Any] = _NOTHING  # xarray's variables
    indexes: Mapping[Hashable, Any] = _NOTHING  # and its indexes, by the names of those
    unit: Any = None
    digits: int = FULL_DIGITS
    #: From the caller, for a parameter: the components that its part sees, if not the data's.
    sees: tuple[int, ...] = ()

    @property
    def is_operand(self) -> bool:
        """Whether it is the observations or a forecast, rather than something that goes with it."""
        return self.role not in (Role.WEIGHTS, Role.BY_COMPONENT, Role.BY_CASE, Role.FITTED)

    @property
    def has_members(self) -> bool:
        """Whether it has an axis of members."""
        return self.role in (Role.ENSEMBLE, Role.WEIGHTS)

    @property
    def has_components(self) -> bool:
        """Whether it may have an axis of components."""
        return self.role in (Role.ENSEMBLE, Role.OBS, Role.POINT, Role.BY_COMPONENT)

    @property
    def sizes(self) -> dict[Hashable, int]:
        """The length of each axis."""
        return dict(zip(self.dims, self.values.shape, strict=True))

    def renamed(self, dims: Sequence[Hashable]) -> "Input":
        """The same, with other names for its axes."""
        new = dict(zip(self.dims, dims, strict=True))
        return self._replace(dims=tuple(dims), labels={new[k]: v for k, v in self.labels.items()})

    def reshaped(self, sizes: Mapping[Hashable, int]) -> "Input":
        """The same values on other axes, which have no labels."""
        values = self.values.reshape(tuple(sizes.values()))
        return self._replace(values=values, dims=tuple(sizes), labels=_NOTHING)


class Members(NamedTuple):
    """The name of an axis of members, or of a parameter's own components. None is ever shared."""

    side: str | None
    at: int

    def __repr__(self) -> str:
        return "the members"


class Variables(NamedTuple):
    """What a call says about the components of its outcomes."""

    axis: Any = None
    dim: Any = ...
    scalar: bool = True  # whether, if it says nothing, there are none
    subject: object = "This"  # what takes the outcomes, for messages
    #: The variable axes as they lie in obs, if another forecast has settled that.
    in_obs: tuple[int, ...] | None = None
    #: What to do if a subject on scalars is given vectors, where that is not the usual thing.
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
    """Open an input, unless that is done. Its values become a bare NumPy or dask array."""
    if item.source is not None:
        return item
    given = item.values
    if type(given) is np.ndarray:  # the usual case, which a small call must get through quickly
        values, _, digits = numbers_in(given, item.name)
        dims = tuple(range(values.ndim))
        return item._replace(values=values, digits=digits, source=LabelSource.PLAIN, dims=dims)
    held = given.original if isinstance(given, LabelledScalar) else collected(given)
    values, unit, digits = numbers_in(held, item.name)
    fields: dict[str, Any] = {"source": LabelSource.PLAIN, "dims": tuple(range(values.ndim))}
    if is_pandas(held):  # a column of lists has one more axis, and no labels for it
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
    """The unit of the observations or, if they have none, of the first forecast that has one."""
    known = [i for i in inputs if i.unit is not None and i.measure is not UnitKind.NONE]
    known.sort(key=lambda item: item.role is not Role.OBS)
    return next((item.unit for item in known if item.is_operand), None)


def in_unit(item: Input, unit: Any) -> Input:
    """An input that has been read, converted to a unit if it is a quantity."""
    if not is_pint(item.unit):
        return item
    values, own = converted(item.values, item.unit, unit, item.measure, item.name)
    if item.role is Role.DISTRIBUTION and item.measure is UnitKind.NONE and own is not None:
        doubt_ignored(item.name, own)
    return item._replace(values=values, unit=own)

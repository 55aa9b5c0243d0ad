"""Name the axes of NumPy, dask and pandas input, which are known by their positions."""

import itertools
import math
import operator
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from kernscore._inputs.align.input import Input, LabelSource, Members, Role, Variables
from kernscore.errors import warn_mismatch

_EQUAL_SHAPES = (
    "For a single-valued forecast, pass Point(forecast); for the probability of an event, "
    "Probability(forecast). For the columns of a long table, with a row for each member, use "
    "from_table."
)


class PositionalAxis(NamedTuple):
    """An axis of the cases, counted from the end; or, from 0 on, one of the components."""

    at: int

    def __repr__(self) -> str:
        return f"axis {self.at} of the cases" if self.at < 0 else "the components"


class Axes(NamedTuple):
    """The member and variable axes of an ensemble, counted from the end as broadcasting does."""

    members: tuple[int, ...]
    variables: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], member_axis: Any, variables: Variables) -> Self:
        """Fill in the defaults, and check the axes against the ensemble's shape."""
        given = variables.axis
        if given is None or (given is ... and variables.scalar):
            return cls(from_end(-1 if member_axis is ... else member_axis, "member", shape), ())
        if len(shape) < 2:
            raise ValueError(
                f"forecast has shape {shape}, but a score on vectors takes (..., members, "
                "components). To score scalars with it, pass variable_axis=None."
            )
        members = () if member_axis is ... else from_end(member_axis, "member", shape)
        if members and variables.in_obs:
            return cls(members, tuple(_free(members, at) for at in variables.in_obs))
        own = (_free(members, -1),) if given is ... else from_end(given, "variable", shape)
        if set(members) & set(own):
            raise ValueError(
                f"member_axis and variable_axis are the same axis of forecast {shape}. "
                "Give two different axes, or variable_axis=None for scalars."
            )
        return cls(members or (_free(own, -1) if -2 in own else -2,), own)

    @property
    def in_obs(self) -> tuple[int, ...]:
        """The variable axes of something that lacks the members."""
        return _without(self.variables, self.members)


def by_position(inputs: list[Input], variables: Variables) -> tuple[list[Input], list[Hashable]]:
    """Return the inputs with their axes named, and the names of the variable axes."""
    for role, dim in [*(("member", i.member_dim) for i in inputs), ("variable", variables.dim)]:
        if dim is not ...:
            raise TypeError(
                f"{role}_dim={dim!r} is for xarray input, and the data have no named dimensions. "
                f"Use {role}_axis{'=None' * (dim is None)}, or make them DataArrays."
            )
    ensembles = [item for item in inputs if item.role is Role.ENSEMBLE]
    obs = next((item for item in inputs if item.role is Role.OBS), None)
    layouts = {item.side: _axes(item, ensembles, obs, variables) for item in ensembles}
    first = layouts[ensembles[0].side] if ensembles else _axes_of_points(inputs, variables)
    lead = ensembles[0] if ensembles else obs
    assert lead is not None
    shape = (1,) * -min(first.variables, default=0) + lead.values.shape
    field: dict[Hashable, int] = {
        PositionalAxis(k): shape[at] for k, at in enumerate(first.variables)
    }

    named: list[Input] = []
    for item in inputs:
        axes = layouts.get(item.side, first)
        members = {at: Members(item.side, k) for k, at in enumerate(axes.members)}
        if item.role is Role.ENSEMBLE:
            item = _named(item, members | dict(zip(axes.variables, field, strict=True)))
        elif item.role is Role.WEIGHTS:
            own = next(each for each in named if each.side == item.side).sizes
            core: dict[int, Any] = dict(
                zip(_without(members, axes.variables), members.values(), strict=True)
            )
            item = _of_core(item, core, {dim: own[dim] for dim in members.values()})
            lacking = [dim for dim in members.values() if dim not in item.dims and own[dim] > 1]
            if lacking or not item.dims:
                raise ValueError(
                    f"{item.name} has shape {item.values.shape}, and lacks the member axis. Give "
                    "one weight for each member, or one for each case and member."
                )
        elif item.role is Role.BY_COMPONENT and field:
            item = _of_core(item, dict(zip(first.in_obs, field, strict=True)), field)
        else:
            core = dict(zip(first.in_obs, field, strict=True)) if item.has_components else {}
            item = _named(item, core)
        named.append(item)
    _check_fit(named, field, first, variables.subject)
    return named, list(field)


def from_end(axis: Any, role: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    """One axis or several, checked, and counted from the end."""
    several = isinstance(axis, tuple | list)
    try:
        indexes = [operator.index(at) for at in (axis if several else [axis])]
    except TypeError as error:
        raise TypeError(
            f"{role}_axis must be an integer or a tuple of them, but got {axis!r}. "
            f"To name a dimension of xarray input, use {role}_dim."
        ) from error
    if not all(-len(shape) <= index < len(shape) for index in indexes):
        raise ValueError(
            f"{role}_axis={axis} is out of range for forecast of shape {shape}. "
            "Axes count on forecast."
        )
    axes = tuple(index % len(shape) - len(shape) for index in indexes)
    if not axes or len(set(axes)) < len(axes):
        raise ValueError(f"{role}_axis={axis} is empty or has an axis twice. Give each axis once.")
    return axes


def _free(taken: tuple[int, ...], at: int) -> int:
    """Where an axis of an array is, once the taken axes are put in among its own."""
    for other in sorted(taken, reverse=True):
        at -= other >= at
    return at


def _without(axes: Iterable[int], dropped: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(at + sum(other > at for other in dropped) for at in axes)


def _named(item: Input, core: Mapping[int, Any]) -> Input:
    """Name the core axes, and count the others as cases."""
    cases = map(PositionalAxis, itertools.count(-1, -1))
    dims = [core[at] if at in core else next(cases) for at in range(-1, -len(item.dims) - 1, -1)]
    return item.renamed(dims[::-1])


def _of_core(item: Input, core: Mapping[int, Any], sizes: Mapping[Any, int]) -> Input:
    """With no more axes than the core, an array has no cases, wherever the core's axes are."""
    if len(item.dims) == len(core):
        return item.renamed([core[at] for at in sorted(core)])
    if item.values.shape == (math.prod(sizes.values()),):
        return item.reshaped(sizes)
    return _named(item, core)


def _axes(item: Input, ensembles: list[Input], obs: Input | None, variables: Variables) -> Axes:
    alike = (other.values.shape for other in ensembles if other.member_axis == item.member_axis)
    shape, several = item.values.shape, item.member_axis
    count = len(several) if isinstance(several, tuple | list) else 1
    if obs is not None and len(shape) - count < obs.values.ndim:
        if not (item.declared or (obs.labels and item.source is LabelSource.PLAIN)):
            raise _lacks_members(obs, item)
        axes = Axes.of(shape, item.member_axis, variables) if shape else None
        if axes is None or len(shape) > len(axes.members + axes.variables):
            raise _lacks_members(obs, item)
        check_constant(item, obs)
        return axes
    axes = Axes.of(max(alike, key=len), item.member_axis, variables)
    if len(shape) < -min(axes.members + axes.variables):
        raise ValueError(f"{item.name} has shape {shape}, and lacks the member or variable axis.")
    return axes


def check_constant(ensemble: Input, obs: Input) -> None:
    """Members that serve for every case must not be mistaken for a value in each."""
    if ensemble.declared or ensemble.values.shape != obs.values.shape:
        return
    warn_mismatch(
        f"{ensemble.name} has the shape of {obs.name}, {obs.values.shape}, and is read as the same "
        "members for every case. If it has one value for each case, pass Point(forecast) or "
        "Probability(forecast); if it is meant so, Ensemble(forecast)."
    )


def _axes_of_points(inputs: list[Input], variables: Variables) -> Axes:
    """Without an ensemble, axes count on obs."""
    shape = max((item.values.shape for item in inputs if item.is_operand), key=len)
    if variables.axis is None or (variables.axis is ... and variables.scalar):
        return Axes((), ())
    if variables.in_obs or variables.axis is ...:
        return Axes((), variables.in_obs or (-1,))
    return Axes((), from_end(variables.axis, "variable", shape))


def _lacks_members(obs: Input, forecast: Input) -> ValueError:
    y, x = obs.values.shape, forecast.values.shape
    if y[1:] == (1,) and x != y and len(x) == 2:
        cure = "Drop the extra axis of obs with np.squeeze, or pass its one column."
    elif x == y or (obs.labels and forecast.labels and len(x) == len(y)):
        cure = _EQUAL_SHAPES
    elif not x:
        cure = "For one value in every case, pass Point(forecast) or Probability(forecast)."
    elif len(x) < len(y):
        cure = "The arguments may be swapped: call score(obs, forecast)."
    elif 1 in y:
        cure = "Drop the extra axis of obs with np.squeeze."
    else:
        cure = "To set one ensemble against every observation, pass Ensemble(forecast)."
    return ValueError(
        f"{obs.name} has shape {y} and {forecast.name} has shape {x}, but a forecast needs one "
        f"more axis than obs, for its members. {cure}"
    )


def _check_fit(inputs: list[Input], field: dict[Hashable, int], axes: Axes, score: object) -> None:
    """Raise, with the likely cure, unless an ensemble and what it is set against fit."""
    pair = [item for item in inputs if item.role in (Role.ENSEMBLE, Role.OBS)]
    if len(pair) < 2:
        return
    forecast, other = sorted(pair, key=lambda item: item.role is Role.OBS)
    if forecast.labels and other.labels:  # which give a better account of what differs
        if other.role is not Role.OBS or axes.variables != (-1,):
            return
        rows, own = (set(next(iter(item.labels.values()))) for item in (forecast, other))
        if own & rows and not own <= set(forecast.labels.get(PositionalAxis(0), own)):
            raise ValueError(
                f"{score} is a score on vectors, so it takes the rows of forecast for the members "
                "of one case, but the labels of obs are not those of its columns. To score "
                "scalars, with the members in columns, pass variable_axis=None."
            )
        return
    x, y = forecast.sizes, other.sizes
    if all(x[dim] == y.get(dim, 1) for dim in field) and all(
        size in (1, x[dim]) or x[dim] == 1 for dim, size in y.items() if dim in x
    ):
        return
    ours, theirs = forecast.values.shape, other.values.shape
    where = f"here axis {', '.join(map(str, axes.members))}"
    shapes = f"{other.name} has shape {theirs} and {forecast.name} has shape {ours}"
    if other.role is Role.ENSEMBLE:
        raise ValueError(
            f"{shapes}, but they may differ only in their members, {where}. "
            "Check member_axis and variable_axis."
        )
    raise ValueError(
        f"{shapes}, but obs must be forecast less its member axis, {where}. "
        f"{_cure(theirs, ours, axes)}"
    )


def _cure(obs: tuple[int, ...], shape: tuple[int, ...], axes: Axes) -> str:
    if axes.variables and shape[:-1] == obs and len(shape) == 2:
        return "This is a score on vectors: to score scalars with it, pass variable_axis=None."
    cures = [
        f"If the members are on axis {axis}, pass member_axis={axis}."
        for axis in range(len(shape))
        if shape[:axis] + shape[axis + 1 :] == obs
    ]
    if not axes.variables and shape[:-2] + shape[-1:] == obs and len(obs) > 1:
        cures.append(
            "If the outcomes are vectors, use a score on vectors, such as EnergyScore(), with no "
            "part that is for scalars: Orthant or HalfSpace in place of Above. To rank vectors, "
            "give a prerank."
        )
    return " ".join(cures) or "Check member_axis and variable_axis, and that the cases match."


def check_axis(axis: Any, name: str, ndim: int) -> int:
    """Return the member axis counted from the end, or raise if there is no such axis."""
    if isinstance(axis, bool) or not isinstance(axis, int | np.integer):
        raise TypeError(f"member_axis={axis!r} is not an integer. For a name, use member_dim.")
    if not -ndim <= axis < ndim:
        raise ValueError(
            f"member_axis={axis} is out of range: {name} has {ndim} axes. "
            "Pass the position of the members."
        )
    return int(axis % ndim - ndim)

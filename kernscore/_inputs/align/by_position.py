"""Identify the axes of cases, members and components in NumPy, dask and pandas input.

Such axes are known only by their positions. Each is given a name here, so that the rest of the
alignment can treat these inputs as it treats DataArrays.
"""

import itertools
import math
import operator
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from kernscore._inputs.align.input import Input, LabelSource, Members, Role, Variables
from kernscore.errors import warn_mismatch

_EQUAL_SHAPES_ADVICE = (
    "For a single-valued forecast, pass Point(forecast); for the probability of an event, "
    "Probability(forecast). For the columns of a long table, with a row for each member, use "
    "from_table."
)


class PositionalAxis(NamedTuple):
    """The name given to an axis that is known only by its position.

    A negative `at` is an axis of cases, counted from the last axis of cases. An `at` of 0 or more
    is an axis of components, counted from the first axis of components.
    """

    at: int

    def __repr__(self) -> str:
        return f"axis {self.at} of the cases" if self.at < 0 else "the components"


class Axes(NamedTuple):
    """The positions of an ensemble's member and variable axes, as negative indices.

    They count from the end, as broadcasting does. The variable axes hold the components.
    """

    members: tuple[int, ...]
    variables: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], member_axis: Any, variables: Variables) -> Self:
        """Return the member and variable axes of an ensemble of this shape, filling in defaults.

        The default layout is (..., members) for scalars, and (..., members, components) for
        vectors. Raise ValueError if an axis is out of range or is given both roles.
        """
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
            return cls(
                members, tuple(_position_after_inserting(members, at) for at in variables.in_obs)
            )
        own = (
            (_position_after_inserting(members, -1),)
            if given is ...
            else from_end(given, "variable", shape)
        )
        if set(members) & set(own):
            raise ValueError(
                f"member_axis and variable_axis are the same axis of forecast {shape}. "
                "Give two different axes, or variable_axis=None for scalars."
            )
        return cls(members or (_position_after_inserting(own, -1) if -2 in own else -2,), own)

    @property
    def in_obs(self) -> tuple[int, ...]:
        """The positions of the variable axes in an array without member axes, such as obs."""
        return _positions_after_dropping(self.variables, self.members)


def by_position(inputs: list[Input], variables: Variables) -> tuple[list[Input], list[Hashable]]:
    """Name the axes of every input in a call without DataArrays, and check that the shapes fit.

    Return the inputs, with each axis named by a `PositionalAxis` or a `Members` key, and the list
    of the names of the variable axes, which hold the components of vector outcomes.
    """
    for role, dim in [*(("member", i.member_dim) for i in inputs), ("variable", variables.dim)]:
        if dim is not ...:
            raise TypeError(
                f"{role}_dim={dim!r} is for xarray input, and the data have no named dimensions. "
                f"Use {role}_axis{'=None' * (dim is None)}, or make them DataArrays."
            )
    ensembles = [item for item in inputs if item.role is Role.ENSEMBLE]
    obs = next((item for item in inputs if item.role is Role.OBS), None)
    layouts = {item.side: _ensemble_axes(item, ensembles, obs, variables) for item in ensembles}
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
            item = _name_axes(item, members | dict(zip(axes.variables, field, strict=True)))
        elif item.role is Role.WEIGHTS:
            own = next(each for each in named if each.side == item.side).sizes
            core: dict[int, Any] = dict(
                zip(
                    _positions_after_dropping(members, axes.variables),
                    members.values(),
                    strict=True,
                )
            )
            item = _name_parameter_axes(item, core, {dim: own[dim] for dim in members.values()})
            lacking = [dim for dim in members.values() if dim not in item.dims and own[dim] > 1]
            if lacking or not item.dims:
                raise ValueError(
                    f"{item.name} has shape {item.values.shape}, and lacks the member axis. Give "
                    "one weight for each member, or one for each case and member."
                )
        elif item.role is Role.BY_COMPONENT and field:
            item = _name_parameter_axes(item, dict(zip(first.in_obs, field, strict=True)), field)
        else:
            core = dict(zip(first.in_obs, field, strict=True)) if item.has_components else {}
            item = _name_axes(item, core)
        named.append(item)
    _check_shapes_fit(named, field, first, variables.subject)
    return named, list(field)


def from_end(axis: Any, role: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return an axis, or several, as a tuple of negative indices into an array of this shape.

    Raise unless the axes are distinct integers within range. `role` is "member" or "variable", and
    names the argument in the error message.
    """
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


def _position_after_inserting(taken: tuple[int, ...], at: int) -> int:
    """Return the new position of axis `at` after the axes `taken` are inserted into an array.

    All positions are negative, and `taken` counts on the enlarged array. So ``at=-1`` gives the
    last axis that is not taken.
    """
    for other in sorted(taken, reverse=True):
        at -= other >= at
    return at


def _positions_after_dropping(axes: Iterable[int], dropped: tuple[int, ...]) -> tuple[int, ...]:
    """Return the new positions of `axes` after the axes `dropped` are removed from an array.

    All positions are negative indices.
    """
    return tuple(at + sum(other > at for other in dropped) for at in axes)


def _name_axes(item: Input, core: Mapping[int, Any]) -> Input:
    """Return the input with its member or variable axes named, and all others named as cases.

    `core` maps the negative position of each member or variable axis to its name.
    """
    cases = map(PositionalAxis, itertools.count(-1, -1))
    dims = [core[at] if at in core else next(cases) for at in range(-1, -len(item.dims) - 1, -1)]
    return item.renamed(dims[::-1])


def _name_parameter_axes(item: Input, core: Mapping[int, Any], sizes: Mapping[Any, int]) -> Input:
    """Return member weights or a per-component parameter with its axes named.

    `core` maps the negative positions of the member or variable axes to their names, and `sizes`
    maps those names to lengths. An array with exactly that many axes is taken to have no cases. A
    flat vector of the right size is reshaped to `sizes`. Otherwise, any other axes are cases.
    """
    if len(item.dims) == len(core):
        return item.renamed([core[at] for at in sorted(core)])
    if item.values.shape == (math.prod(sizes.values()),):
        return item.reshaped(sizes)
    return _name_axes(item, core)


def _ensemble_axes(
    item: Input, ensembles: list[Input], obs: Input | None, variables: Variables
) -> Axes:
    """Return the positions of the member and variable axes of the ensemble `item`.

    Raise ValueError if it has too few axes for `obs`. One set of members for all cases is allowed
    if it was declared as an ensemble, or if it is a plain array and `obs` has labels.
    """
    alike = (other.values.shape for other in ensembles if other.member_axis == item.member_axis)
    shape, several = item.values.shape, item.member_axis
    count = len(several) if isinstance(several, tuple | list) else 1
    if obs is not None and len(shape) - count < obs.values.ndim:
        if not (item.declared or (obs.labels and item.source is LabelSource.PLAIN)):
            raise _missing_members_error(obs, item)
        axes = Axes.of(shape, item.member_axis, variables) if shape else None
        if axes is None or len(shape) > len(axes.members + axes.variables):
            raise _missing_members_error(obs, item)
        check_shared_ensemble(item, obs)
        return axes
    axes = Axes.of(max(alike, key=len), item.member_axis, variables)
    if len(shape) < -min(axes.members + axes.variables):
        raise ValueError(f"{item.name} has shape {shape}, and lacks the member or variable axis.")
    return axes


def check_shared_ensemble(ensemble: Input, obs: Input) -> None:
    """Warn if an ensemble that is used for every case has the same shape as the observations.

    Such an array is probably a point forecast for each case. An ensemble that the user has
    declared, as with ``Ensemble(forecast)``, gives no warning.
    """
    if ensemble.declared or ensemble.values.shape != obs.values.shape:
        return
    warn_mismatch(
        f"{ensemble.name} has the shape of {obs.name}, {obs.values.shape}, and is read as the same "
        "members for every case. If it has one value for each case, pass Point(forecast) or "
        "Probability(forecast); if it is meant so, Ensemble(forecast)."
    )


def _axes_of_points(inputs: list[Input], variables: Variables) -> Axes:
    """Return the `Axes` of a call without an ensemble: no member axes, and any variable axes.

    `variable_axis` then counts on the observations, or on a forecast that has more axes.
    """
    shape = max((item.values.shape for item in inputs if item.is_operand), key=len)
    if variables.axis is None or (variables.axis is ... and variables.scalar):
        return Axes((), ())
    if variables.in_obs or variables.axis is ...:
        return Axes((), variables.in_obs or (-1,))
    return Axes((), from_end(variables.axis, "variable", shape))


def _missing_members_error(obs: Input, forecast: Input) -> ValueError:
    """Return the ValueError for a forecast with no axis for its members, with a likely remedy."""
    y, x = obs.values.shape, forecast.values.shape
    if y[1:] == (1,) and x != y and len(x) == 2:
        advice = "Drop the extra axis of obs with np.squeeze, or pass its one column."
    elif x == y or (obs.labels and forecast.labels and len(x) == len(y)):
        advice = _EQUAL_SHAPES_ADVICE
    elif not x:
        advice = "For one value in every case, pass Point(forecast) or Probability(forecast)."
    elif len(x) < len(y):
        advice = "The arguments may be swapped: call score(obs, forecast)."
    elif 1 in y:
        advice = "Drop the extra axis of obs with np.squeeze."
    else:
        advice = "To set one ensemble against every observation, pass Ensemble(forecast)."
    return ValueError(
        f"{obs.name} has shape {y} and {forecast.name} has shape {x}, but a forecast needs one "
        f"more axis than obs, for its members. {advice}"
    )


def _check_shapes_fit(
    inputs: list[Input], field: dict[Hashable, int], axes: Axes, score: object
) -> None:
    """Raise ValueError unless an ensemble's shape fits that of the obs, or of a second ensemble.

    The cases must broadcast and the components must agree. The message suggests a remedy.
    """
    pair = [item for item in inputs if item.role in (Role.ENSEMBLE, Role.OBS)]
    if len(pair) < 2:
        return
    forecast, other = sorted(pair, key=lambda item: item.role is Role.OBS)
    # Matching the labels later gives a better message than comparing the shapes here would.
    if forecast.labels and other.labels:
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
        f"{_shape_advice(theirs, ours, axes)}"
    )


def _shape_advice(obs: tuple[int, ...], shape: tuple[int, ...], axes: Axes) -> str:
    """Return advice for an error message, when the shapes of obs and of the forecast do not fit."""
    if axes.variables and shape[:-1] == obs and len(shape) == 2:
        return "This is a score on vectors: to score scalars with it, pass variable_axis=None."
    advice = [
        f"If the members are on axis {axis}, pass member_axis={axis}."
        for axis in range(len(shape))
        if shape[:axis] + shape[axis + 1 :] == obs
    ]
    if not axes.variables and shape[:-2] + shape[-1:] == obs and len(obs) > 1:
        advice.append(
            "If the outcomes are vectors, use a score on vectors, such as EnergyScore(), with no "
            "part that is for scalars: Orthant or HalfSpace in place of Above. To rank vectors, "
            "give a prerank."
        )
    return " ".join(advice) or "Check member_axis and variable_axis, and that the cases match."


def check_axis(axis: Any, name: str, ndim: int) -> int:
    """Return `member_axis` as a negative index, or raise if it is not one of `ndim` axes."""
    if isinstance(axis, bool) or not isinstance(axis, int | np.integer):
        raise TypeError(f"member_axis={axis!r} is not an integer. For a name, use member_dim.")
    if not -ndim <= axis < ndim:
        raise ValueError(
            f"member_axis={axis} is out of range: {name} has {ndim} axes. "
            "Pass the position of the members."
        )
    return int(axis % ndim - ndim)

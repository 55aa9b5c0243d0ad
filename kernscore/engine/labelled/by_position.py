"""Name the axes of pandas objects and bare dask arrays, which lie as plain arrays do."""

from collections.abc import Hashable
from typing import Any

import attrs
import numpy as np

from kernscore.engine.labelled.inputs import Input, Role, has_distribution
from kernscore.engine.labelled.scoring import run_table
from kernscore.engine.labelled.table import Table
from kernscore.engine.layout import Axes, arrange, check_member_axis
from kernscore.engine.request import Outcome, Request
from kernscore.inputs.arrays import as_real
from kernscore.inputs.kinds import is_labelled, is_lazy, is_pandas


@attrs.frozen(repr=False)
class _Axis:
    """An axis of the cases, counted from the end, or 0 for that of the components."""

    position: int

    def __repr__(self) -> str:
        return f"axis {self.position} of the cases" if self.position else "the components"


_COMPONENTS = _Axis(0)


def run_by_position(request: Request, inputs: list[Input]) -> Outcome:
    """Carry out a request that has pandas objects or dask arrays, and no xarray operand."""
    bare = [attrs.evolve(item, values=numbers(item.values, item.name)) for item in inputs]
    axes = _axes(request, inputs, bare)
    named = []
    for given, item in zip(inputs, bare, strict=True):
        dims = _dims(item, axes)
        labels = dict(zip(dims, given.values.axes, strict=True)) if is_pandas(given.values) else {}
        named.append(attrs.evolve(item, dims=dims, labels=labels))
    _check_labels_have_a_match(inputs, named)
    table = Table.of(_broadcast(named), () if axes.variable is None else (_COMPONENTS,))
    table = attrs.evolve(table, cases={dim: table.cases[dim] for dim in _in_order(table.cases)})
    arrays, undefined = run_table(request, table)
    labels_of_cases = list(table.result_labels().values())
    return Outcome(tuple(_with_labels(array, labels_of_cases) for array in arrays), undefined)


def numbers(value: Any, name: str) -> Any:
    """Return a bare array: a dask array as it is, and anything else as `as_real` gives it."""
    if is_lazy(value):
        if np.isnan(value.shape).any():
            raise ValueError(
                f"{name} has chunks of unknown size, so its cases cannot be matched. "
                "Call its compute_chunk_sizes() first."
            )
        as_real(np.empty(0, value.dtype), name)
        return value
    if is_pandas(value):
        dtypes = set(value.dtypes) if value.ndim == 2 else {value.dtype}
        uniform = len(dtypes) == 1 and all(isinstance(dtype, np.dtype) for dtype in dtypes)
        # Nullable and mixed columns would otherwise become Python objects, one by one.
        if not uniform and all(dtype.kind in "biuf" for dtype in dtypes):
            return value.to_numpy(np.float64, na_value=np.nan)
    return as_real(value, name)


def _axes(request: Request, given: list[Input], bare: list[Input]) -> Axes:
    """Find the member and variable axes, and check the shapes as for plain arrays."""
    options = request.options
    if has_distribution(request):
        if options.member_axis is not ... or options.variable_axis not in (..., None):
            raise ValueError(
                "A distribution is a forecast of scalars, and has no members. Leave out "
                "member_axis and variable_axis."
            )
        return Axes(-1, None)
    pairs = [pair for pair in zip(given, bare, strict=True) if pair[0].is_operand]
    forecast, against = (np.broadcast_to(0.0, item.values.shape) for _, item in pairs)
    observed = not request.against.has_members
    if observed:
        check_member_axis(against, forecast)
    shape = max(forecast.shape, against.shape, key=len)
    axes = Axes.of(shape, options.member_axis, options.variable_axis, request.score.scalar)
    axes.forecast(forecast, request.forecast.name)
    if not observed:
        axes.forecast(against, request.against.name)
    elif not all(is_pandas(item.values) for item, _ in pairs):
        arrange(against, forecast, axes)
    elif axes.variable == -1:
        frame, series = (item.values for item, _ in pairs)
        if series.index.isin(frame.index).any() and not series.index.isin(frame.columns).all():
            raise ValueError(
                f"{request.score} is a score on vectors, so it takes the rows of forecast for the "
                "members of one case, but the labels of obs are not those of its columns. To "
                "score scalars, with the members in columns, pass variable_axis=None."
            )
    return axes


def _dims(item: Input, axes: Axes) -> tuple[Hashable, ...]:
    """Name an input's axes: they are the forecast's, less those that its role has no use for."""
    ndim = item.values.ndim
    core: dict[int, Hashable] = {axes.member: item.members}
    if axes.variable is not None:
        whole = item.role in (Role.ENSEMBLE, Role.OBS, Role.BY_COMPONENT)
        core[axes.variable] = _COMPONENTS if whole else None
    own = [dim for dim in core.values() if dim is not None]
    if ndim == 1 and own and item.role in (Role.WEIGHTS, Role.BY_COMPONENT):
        return tuple(own)  # one value for each member or component, wherever that axis is
    cases = (_Axis(-count) for count in range(1, ndim + 3))
    from_end = (core[at] if at in core else next(cases) for at in range(-1, -ndim - 3, -1))
    dims = tuple([dim for dim in from_end if dim is not None][:ndim][::-1])
    if item.role is Role.WEIGHTS and item.members not in dims:
        raise ValueError(
            f"{item.name} has shape {item.values.shape}, and lacks the member axis. Give one "
            "weight for each member, or one for each case and member."
        )
    return dims


def _check_labels_have_a_match(given: list[Input], named: list[Input]) -> None:
    """Raise for labelled weights or parameters where the data have positions alone."""
    operands = [item for item in named if item.is_operand]
    plain = {dim for item in operands for dim in item.dims}
    plain -= {dim for item in operands for dim in item.labels}
    for original, item in zip(given, named, strict=True):
        if is_labelled(original.values) and plain & set(item.labels):
            raise TypeError(
                f"{item.name} has labels, but the data have none to match them with. Give the "
                "observations and the forecast labels too or, if it is in their order already, "
                "pass its .to_numpy()."
            )


def _broadcast(inputs: list[Input]) -> list[Input]:
    """Drop each axis of length 1 that stands for a longer one."""
    longer = {dim for item in inputs for dim, size in item.sizes.items() if size != 1}
    result = []
    for item in inputs:
        fixed = {item.members, *item.labels, *([_COMPONENTS] if item.is_operand else [])}
        idle = {dim for dim, size in item.sizes.items() if size == 1} & longer - fixed
        if item.role is Role.BY_COMPONENT and item.sizes.get(_COMPONENTS) == 1:
            idle |= {_COMPONENTS} - fixed
        values = item.values[(*(0 if dim in idle else slice(None) for dim in item.dims), ...)]
        dims = tuple(dim for dim in item.dims if dim not in idle)
        result.append(attrs.evolve(item, values=values, dims=dims))
    return result


def _in_order(cases: Any) -> list[Hashable]:
    return sorted(cases, key=lambda axis: axis.position)


def _with_labels(array: Any, labels: list[Any]) -> Any:
    """Give a result the labels of its cases, if pandas can hold it."""
    whole = len(labels) == array.ndim and all(index is not None for index in labels)
    if is_lazy(array) or not whole or array.ndim not in (1, 2):
        return array
    import pandas as pd

    return (pd.Series if array.ndim == 1 else pd.DataFrame)(array, *labels, copy=False)

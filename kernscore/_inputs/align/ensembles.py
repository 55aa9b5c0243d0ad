"""Line up observations, forecasts and parameters as (*cases, members, components)."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kernscore._inputs.align.aligned_array import AlignedArray
from kernscore._inputs.align.by_name import by_name
from kernscore._inputs.align.by_position import by_position
from kernscore._inputs.align.grids import Grid
from kernscore._inputs.align.input import Input, LabelSource, Members, Role, Variables, read
from kernscore._inputs.align.matching import coords_at, has_more_levels, match, order
from kernscore._inputs.align.mismatch_warnings import check_inputs
from kernscore._inputs.align.parameter_components import doubt_new_dimensions, put_back, set_aside
from kernscore._inputs.align.result_labels import Labels
from kernscore._typing import Array


class AlignedInputs(NamedTuple):
    """A call's arrays, in which equal positions are the same case, member and component."""

    arrays: list[AlignedArray]
    inputs: list[Input]  # the same, with their axes named but not yet moved
    cases: dict[Hashable, int]
    field: dict[Hashable, int]  # the dimensions that together make the components
    labels: Labels  # of a result
    #: For each dimension that the observations have in another order, how to get back to that.
    back: dict[Hashable, Any]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the cases."""
        return tuple(self.cases.values())

    @property
    def dim(self) -> int:
        """The number of components."""
        return math.prod(self.field.values())

    @property
    def grid(self) -> Grid:
        """The axes of the components, labelled in the order in which they now lie."""
        operands = [item for item in self.inputs if item.is_operand]
        return Grid(self.field, {k: v for item in operands[::-1] for k, v in item.labels.items()})

    @property
    def in_obs(self) -> tuple[int, ...] | None:
        """The positions of the components in the observations, from the end, if it has them all."""
        dims = next(item.dims for item in self.inputs if item.role is Role.OBS)
        known = set(self.field) <= set(dims)
        return tuple(dims.index(dim) - len(dims) for dim in self.field) if known else None

    def labelled(self, result: Any) -> Any:
        """A result for each of the `cases`, laid out and labelled as the observations are."""
        dims = list(self.cases)
        for dim, positions in self.back.items():
            result = result[(slice(None),) * dims.index(dim) + (positions,)]
        if self.labels.is_xarray:
            result = result.transpose([dims.index(dim) for dim in self.labels.dims])
        return self.labels.on(result)


def align_ensembles(inputs: list[Input], variables: Variables) -> AlignedInputs:
    """Read, name, match and check the arrays of a call. The first sets the order in memory."""
    inputs = list(map(read, inputs))
    named = [item for item in inputs if item.source is LabelSource.XARRAY]
    if named and not any(item.is_operand for item in named):
        raise TypeError(
            f"{named[0].name} is an xarray object, but the data are not, so its labels cannot be "
            "matched. Make the observations and the forecast DataArrays or, if it is in their "
            "order already, pass its .to_numpy()."
        )
    inputs, aside = map(list, zip(*map(set_aside, inputs), strict=True))
    given, names = (by_name if named else by_position)(inputs, variables)
    given = list(map(put_back, given, aside, range(len(given))))
    if named:
        doubt_new_dimensions(given)
    else:
        _check_labels_have_a_match(given)
    inputs, sizes, leaders, unit = match(given)
    field = {dim: sizes.get(dim, 1) for dim in names}
    dims: Any = [dim for dim in sizes if dim not in field and not isinstance(dim, Members)]
    cases = {dim: sizes[dim] for dim in (dims if named else sorted(dims))}
    inputs = check_inputs(inputs, cases)
    arrays = [arranged(item, list(cases), sizes, field) for item in inputs]
    if not leaders and not named:
        return AlignedInputs(arrays, inputs, cases, field, Labels(unit=unit), {})

    # As in xarray's arithmetic, the first argument of a call leads.
    back: dict[Hashable, Any] = {}
    owners = dict(leaders)
    for obs in (item for item in given if item.role is Role.OBS):
        for dim in cases.keys() & obs.labels.keys():
            if not has_more_levels(leaders[dim].labels[dim], obs.labels[dim]):
                owners[dim] = obs
                positions = order(leaders[dim].labels[dim], "forecast", obs.labels[dim], "obs")
                back |= {} if isinstance(positions, slice) else {dim: positions}
    ranked = sorted(inputs, key=lambda item: (item.role is not Role.OBS, not item.is_operand))
    ranked = [item._replace(coords=coords_at(item.coords, back)) for item in ranked]
    in_order = dict.fromkeys(dim for item in ranked for dim in item.dims if dim in cases)
    labels = Labels.of(ranked, list(in_order if named else cases), owners, unit)
    if not named and len(labels.along) < len(cases):  # more than pandas can hold
        labels = Labels(unit=unit)
    return AlignedInputs(arrays, inputs, cases, field, labels, back)


def arranged(
    item: Input, cases: list[Hashable], sizes: Mapping[Hashable, int], field: Mapping[Hashable, int]
) -> AlignedArray:
    """Move a named input's axes into place, without copying."""
    own = (dim for dim in sizes if isinstance(dim, Members) and dim.side == item.side)
    members = {dim: sizes[dim] for dim in sorted(own)} if item.has_members else {}
    if not item.has_components:
        field = {dim: sizes[dim] for dim in item.dims if item.sees and isinstance(dim, Members)}
    elif item.role is Role.BY_COMPONENT and all(item.sizes.get(dim, 1) == 1 for dim in field):
        field = dict.fromkeys(field, 1)
    core = math.prod(members.values()), math.prod(field.values())
    if 0 in core and item.is_operand:
        raise ValueError(
            f"{item.name} has shape {item.values.shape}, with no "
            f"{'components' if core[0] else 'members'}. Give it at least one."
        )
    values = on_dims(item, [*cases, *members, *field])
    inner, by_case = (*members.values(), *field.values()), any(dim in cases for dim in item.dims)
    return AlignedArray(item.name, item.role, values, inner, core, by_case, item.digits)


def on_dims(item: Input, dims: Sequence[Hashable]) -> Any:
    """An input's values with these axes, of which those that it lacks have length 1."""
    values = item.values.transpose([item.dims.index(dim) for dim in dims if dim in item.dims])
    return values[(*(slice(None) if dim in item.dims else None for dim in dims), ...)]


def _check_labels_have_a_match(inputs: list[Input]) -> None:
    """Raise for labelled weights or parameters where the data have positions alone."""
    for item in (item for item in inputs if item.labels and not item.is_operand):
        operands = [other for other in inputs if other.is_operand]
        plain = {dim for other in operands for dim in other.dims}
        if set(item.labels) & plain - {dim for other in operands for dim in other.labels}:
            raise TypeError(
                f"{item.name} has labels, but the data have none to match them with. Give the "
                "observations and the forecast labels too or, if it is in their order already, "
                "pass its .to_numpy()."
            )


def as_given(values: Array, ensemble: Input, lined: AlignedInputs, unit: Any) -> Any:
    """Lay out and label (*cases, M) as an ensemble is, which was read and lined up alone."""
    sizes = lined.inputs[0].sizes
    dims = [*lined.cases, *sorted(dim for dim in sizes if isinstance(dim, Members))]
    values = values.reshape([sizes[dim] for dim in dims]).transpose([*map(dims.index, sizes)])
    labels = Labels.of([ensemble], ensemble.dims, dict.fromkeys(ensemble.labels, ensemble), unit)
    return labels.on(np.ascontiguousarray(values), measured=True)

"""Align observations, forecasts and parameters to the layout (*cases, members, components)."""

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
from kernscore._inputs.align.parameter_components import (
    remove_own_components,
    restore_own_components,
    warn_of_new_dimensions,
)
from kernscore._inputs.align.result_labels import Labels
from kernscore._typing import Array


class AlignedInputs(NamedTuple):
    """The arrays of a call after alignment, with what is needed to label a result.

    A given position refers to the same case, member and component in all the arrays.
    """

    arrays: list[AlignedArray]
    inputs: list[Input]  # The inputs behind `arrays`, with their axes named but not yet transposed.
    # The name and length of each dimension of cases.
    cases: dict[Hashable, int]
    field: dict[Hashable, int]  # The name and length of each dimension of components.
    labels: Labels  # The labels to put on a result.
    #: For each dimension along which the observations were reordered, the positions that restore
    #: their original order.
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
        """The `Grid` of the component axes, with their labels in the aligned order."""
        operands = [item for item in self.inputs if item.is_operand]
        return Grid(self.field, {k: v for item in operands[::-1] for k, v in item.labels.items()})

    @property
    def in_obs(self) -> tuple[int, ...] | None:
        """The negative positions of the component axes in the observations.

        It is None if the observations lack any of those axes.
        """
        dims = next(item.dims for item in self.inputs if item.role is Role.OBS)
        known = set(self.field) <= set(dims)
        return tuple(dims.index(dim) - len(dims) for dim in self.field) if known else None

    def labelled(self, result: Any) -> Any:
        """Return an array of one result per case, ordered and labelled like the observations."""
        dims = list(self.cases)
        for dim, positions in self.back.items():
            result = result[(slice(None),) * dims.index(dim) + (positions,)]
        if self.labels.is_xarray:
            result = result.transpose([dims.index(dim) for dim in self.labels.dims])
        return self.labels.on(result)


def align_ensembles(inputs: list[Input], variables: Variables) -> AlignedInputs:
    """Read the inputs of a call, align their axes, labels and units, and return `AlignedInputs`.

    `variables` says which axes hold the components. The other inputs are reordered to match the
    first observation or forecast in the list. Inputs that look mismatched give a warning.
    """
    inputs = list(map(read, inputs))
    named = [item for item in inputs if item.source is LabelSource.XARRAY]
    if named and not any(item.is_operand for item in named):
        raise TypeError(
            f"{named[0].name} is an xarray object, but the data are not, so its labels cannot be "
            "matched. Make the observations and the forecast DataArrays or, if it is in their "
            "order already, pass its .to_numpy()."
        )
    inputs, aside = map(list, zip(*map(remove_own_components, inputs), strict=True))
    given, names = (by_name if named else by_position)(inputs, variables)
    given = list(map(restore_own_components, given, aside, range(len(given))))
    if named:
        warn_of_new_dimensions(given)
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

    # A result follows the order and labels of the observations, since they are the first argument
    # of the public call. xarray's arithmetic has the same rule.
    restore_order: dict[Hashable, Any] = {}
    owners = dict(leaders)
    for obs in (item for item in given if item.role is Role.OBS):
        for dim in cases.keys() & obs.labels.keys():
            if not has_more_levels(leaders[dim].labels[dim], obs.labels[dim]):
                owners[dim] = obs
                positions = order(leaders[dim].labels[dim], "forecast", obs.labels[dim], "obs")
                restore_order |= {} if isinstance(positions, slice) else {dim: positions}
    ranked = sorted(inputs, key=lambda item: (item.role is not Role.OBS, not item.is_operand))
    ranked = [item._replace(coords=coords_at(item.coords, restore_order)) for item in ranked]
    in_order = dict.fromkeys(dim for item in ranked for dim in item.dims if dim in cases)
    labels = Labels.of(ranked, list(in_order if named else cases), owners, unit)
    # pandas cannot hold a result with unlabelled axes of cases as well.
    if not named and len(labels.along) < len(cases):
        labels = Labels(unit=unit)
    return AlignedInputs(arrays, inputs, cases, field, labels, restore_order)


def arranged(
    item: Input, cases: list[Hashable], sizes: Mapping[Hashable, int], field: Mapping[Hashable, int]
) -> AlignedArray:
    """Return an input as an `AlignedArray`, transposed to (*cases, *members, *components).

    The input's axes must already be named, and its values are not copied. `sizes` gives the length
    of every dimension of the call, and `field` the lengths of the dimensions of components.
    """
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
    values = transpose_to_dims(item, [*cases, *members, *field])
    inner, by_case = (*members.values(), *field.values()), any(dim in cases for dim in item.dims)
    return AlignedArray(item.name, item.role, values, inner, core, by_case, item.digits)


def transpose_to_dims(item: Input, dims: Sequence[Hashable]) -> Any:
    """Return an input's values transposed to `dims`, with length 1 along any that it lacks."""
    values = item.values.transpose([item.dims.index(dim) for dim in dims if dim in item.dims])
    return values[(*(slice(None) if dim in item.dims else None for dim in dims), ...)]


def _check_labels_have_a_match(inputs: list[Input]) -> None:
    """Raise TypeError if a weight or parameter has labels on an axis where the data have none."""
    for item in (item for item in inputs if item.labels and not item.is_operand):
        operands = [other for other in inputs if other.is_operand]
        plain = {dim for other in operands for dim in other.dims}
        if set(item.labels) & plain - {dim for other in operands for dim in other.labels}:
            raise TypeError(
                f"{item.name} has labels, but the data have none to match them with. Give the "
                "observations and the forecast labels too or, if it is in their order already, "
                "pass its .to_numpy()."
            )


def like_ensemble(values: Array, ensemble: Input, aligned: AlignedInputs, unit: Any) -> Any:
    """Return new member values (*cases, M) with the axis order and labels of `ensemble`.

    `ensemble` is the input as `read` returned it, and `aligned` is the result of aligning it alone.
    A DataArray result gets `unit` as its units attribute.
    """
    sizes = aligned.inputs[0].sizes
    dims = [*aligned.cases, *sorted(dim for dim in sizes if isinstance(dim, Members))]
    values = values.reshape([sizes[dim] for dim in dims]).transpose([*map(dims.index, sizes)])
    labels = Labels.of([ensemble], ensemble.dims, dict.fromkeys(ensemble.labels, ensemble), unit)
    return labels.on(np.ascontiguousarray(values), measured=True)

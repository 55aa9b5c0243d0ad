"""Match labels. Nothing is dropped, filled in or guessed."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from kernscore._inputs.align.by_position import PositionalAxis
from kernscore._inputs.align.input import Input, LabelSource, Members, Role, in_unit, unit_of
from kernscore._inputs.containers.calendars import check_calendars
from kernscore.errors import warn_mismatch

_SHOWN = 3


class Matched(NamedTuple):
    """Inputs in which equal positions have equal labels, and equal numbers have equal units."""

    inputs: list[Input]
    sizes: dict[Hashable, int]
    #: For each dimension that has labels, the input whose order all the others now have.
    leaders: dict[Hashable, Input]
    unit: Any


def match(inputs: list[Input], sure: bool = True) -> Matched:
    """Put named inputs in the order of the first operand, which is thus never copied.

    If not `sure`, values whose order is ambiguous are taken as they lie, with a warning.
    """
    leaders: dict[Hashable, Input] = {}
    for item in sorted(inputs, key=lambda item: not item.is_operand):
        for dim, index in item.labels.items():
            leader = leaders.setdefault(dim, item)
            if item.is_operand and has_more_levels(index, leader.labels[dim]):
                leaders[dim] = item
    unit = unit_of(inputs)
    reordered: dict[Hashable, str] = {}
    matched = []
    for item in inputs:
        for dim, index in item.labels.items():
            leader = leaders[dim]
            spare = leader.is_operand and not item.is_operand
            positions = order(index, item.name, leader.labels[dim], leader.name, dim, spare)
            if not isinstance(positions, slice):
                # Unlabelled values go with the data, whatever order a parameter came in.
                if not spare and len(positions) == len(index):
                    reordered[dim] = f"{leader.name} and {item.name}"
                item = taken(item, dim, positions)
        matched.append(in_unit(item, unit))
    sizes = _common_sizes(matched)
    for item in matched if reordered else ():
        for dim in reordered.keys() & set(item.dims) - item.labels.keys():
            _check_order_is_idle(item, dim, reordered[dim], sure)
    return Matched(matched, sizes, leaders, unit)


def taken(item: Input, dim: Hashable, positions: Any) -> Input:
    """An input's values and coordinates at some positions. Its `labels` stay as they were given."""
    values = item.values[(slice(None),) * item.dims.index(dim) + (positions,)]
    return item._replace(values=values, coords=coords_at(item.coords, {dim: positions}))


def coords_at(coords: Mapping[Hashable, Any], positions: Mapping[Hashable, Any]) -> Any:
    """xarray's variables, at some positions along those dimensions that they have."""
    return {name: coord.isel(positions, missing_dims="ignore") for name, coord in coords.items()}


def has_more_levels(index: Any, other: Any) -> bool:
    """Whether a MultiIndex has every level of another index, by name, and more."""
    names = set(index.names)
    return None not in other.names and len(names) == index.nlevels and set(other.names) < names


def order(
    index: Any,
    name: str,
    reference: Any,
    reference_name: str,
    along: Hashable = None,
    spare: bool = False,
) -> Any:
    """Return what to index by to put one pandas index in the order of another, or raise.

    That is ``slice(None)`` if they are equal, in which case labels may repeat. An index with fewer
    levels is repeated over the others. If `spare`, it may have labels that are not used.
    """
    if index is reference:
        return slice(None)
    where = "" if along is None else f" along {along!r}"
    check_calendars(index, name, reference, reference_name)
    if repeated := has_more_levels(reference, index):
        reference = reference.droplevel([n for n in reference.names if n not in index.names])
    levels = list(reference.names)
    if len(set(levels)) == index.nlevels > 1 and set(index.names) == set(levels):
        index = index.reorder_levels(levels)
    if index.dtype != reference.dtype and index.dtype.kind == reference.dtype.kind == "f":
        index, reference = (labels.astype(np.float32) for labels in (index, reference))
    if index.equals(reference):
        return slice(None)
    once = [(index, name), (reference, reference_name)][: 1 if repeated or spare else 2]
    for labels, owner in once:
        if not labels.is_unique:
            raise ValueError(
                f"The labels of {name} and {reference_name}{where} differ, and cannot be matched "
                f"because {owner} has duplicates: {some(labels[labels.duplicated()].unique())}. "
                "Make the labels unique, or give both the same labels in the same order. For a "
                "long table, with a row for each member, use from_table."
            )
    if index.nlevels == reference.nlevels:
        positions = index.get_indexer(reference)
        used = np.unique(positions)
        distinct = len(used) == len(reference.unique())  # an interval would match all its points
        if distinct and (positions >= 0).all() and (spare or len(used) == len(index)):
            return positions
    surplus = [
        f"only {owner} has {some(own)}"
        for own, owner in (
            ([] if spare else _lacking(index, reference), name),
            (_lacking(reference.unique(), index), reference_name),
        )
        if own
    ]
    raise ValueError(
        f"The labels of {name} and {reference_name}{where} do not match: "
        f"{'; '.join(surplus) or 'they are of different types'}. To keep the common labels, use "
        'xarray.align(a, b, join="inner"), or a.align(b, join="inner", axis=0) in pandas; '
        'join="outer" marks the others as missing. If the labels mean the same, give both the '
        "same ones, with assign_coords or set_axis."
    )


def some(labels: Any) -> str:
    """A few of many labels, for a message."""
    shown = ", ".join(map(repr, list(labels[:_SHOWN])))
    return shown if len(labels) <= _SHOWN else f"{shown} and {len(labels) - _SHOWN:,} more"


def _lacking(labels: Any, others: Any) -> list[Any]:
    # By Python's equality, since pandas raises on comparing some kinds of index.
    known = set(others.tolist())
    return [label for label in labels.tolist() if label not in known]


def _common_sizes(inputs: list[Input]) -> dict[Hashable, int]:
    """The length of each dimension. Where axes are known by position, a length of 1 broadcasts."""
    first: dict[Hashable, tuple[int, Input]] = {}
    sizes = {dim: 1 for item in inputs for dim in item.dims}
    for item in inputs:
        for dim, size in zip(item.dims, item.values.shape, strict=True):
            if size == 1 and _stretches(item, dim):
                continue
            sizes[dim], owner = first.setdefault(dim, (size, item))
            if size != sizes[dim]:
                raise ValueError(
                    f"{item.name} has length {size} along {dim!r}, but {owner.name} has length "
                    f"{sizes[dim]}, and those do not broadcast. {_cure(item, dim, sizes[dim])}"
                )
    return sizes


def _stretches(item: Input, dim: Hashable) -> bool:
    if isinstance(dim, Members):  # one weight for each chain, say, but not one for all members
        own = [size for name, size in item.sizes.items() if isinstance(name, Members)]
        return item.role is Role.WEIGHTS and item.source is LabelSource.PLAIN and max(own) > 1
    whole = item.role in (Role.ENSEMBLE, Role.OBS)
    return isinstance(dim, PositionalAxis) and dim not in item.labels and (dim.at < 0 or not whole)


def _cure(item: Input, dim: Hashable, size: int) -> str:
    shape = f"{item.name} has shape {item.values.shape}"
    if item.role is Role.WEIGHTS and isinstance(dim, Members):
        return (
            f"Give a weight for each of the {size} members, or for each case and member, laid out "
            "as the forecast is, less any variable axis."
        )
    if isinstance(dim, PositionalAxis) and dim.at >= 0 and item.role is Role.BY_COMPONENT:
        return components_cure(item.name, item.sizes[dim], size)
    if isinstance(dim, PositionalAxis):
        return f"{shape}: give one value, or one for each case."
    return "Give both the same length there."


def components_cure(name: str, length: int, dim: int) -> str:
    """What to do about a parameter that does not have one value for each component."""
    return (
        f"{name} has {length} values along the variable axis, but the points have {dim} "
        f"components. Give one value or {dim}; for a value per case, give it the shape of obs, "
        "with length 1 on the variable axis."
    )


def _check_order_is_idle(item: Input, dim: Hashable, others: str, sure: bool) -> None:
    """Raise unless an input without labels is the same in any order."""
    values = item.values
    if item.sizes[dim] == 1 or (
        isinstance(values, np.ndarray) and (values == values.take([0], item.dims.index(dim))).all()
    ):
        return
    message = (
        f"{item.name} has no labels along {dim!r}, where {others} have theirs in different "
        f"orders, so its own order is ambiguous. Give it labels, or put {others} in one order."
    )
    if sure:
        raise ValueError(message)
    warn_mismatch(message)

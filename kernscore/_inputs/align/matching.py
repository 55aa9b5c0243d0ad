"""Reorder inputs so that their labels match.

Labels that cannot be matched raise an error. No data are dropped or filled in, and nothing is
guessed.
"""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from kernscore._inputs.align.by_position import PositionalAxis
from kernscore._inputs.align.input import Input, LabelSource, Members, Role, in_unit, unit_of
from kernscore._inputs.containers.calendars import check_calendars
from kernscore.errors import warn_mismatch

# The number of labels that an error message lists.
_SHOWN = 3


class Matched(NamedTuple):
    """The result of `match`: inputs with their labels in one order and values in one unit."""

    inputs: list[Input]
    sizes: dict[Hashable, int]
    #: For each labelled dimension, the input whose order all the other inputs now follow.
    leaders: dict[Hashable, Input]
    unit: Any


def match(inputs: list[Input], sure: bool = True) -> Matched:
    """Reorder inputs with named axes so that their labels agree, and convert them to one unit.

    Each dimension follows the first observation or forecast that labels it, which therefore need
    not be copied. If labelled inputs come in different orders, the order of an unlabelled input is
    ambiguous. That raises ValueError if `sure`. Otherwise it warns, and the input is left as it is.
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
                # Unlabelled values follow the order of the data, so a reordered parameter does not
                # make them ambiguous.
                if not spare and len(positions) == len(index):
                    reordered[dim] = f"{leader.name} and {item.name}"
                item = take_along(item, dim, positions)
        matched.append(in_unit(item, unit))
    sizes = _common_sizes(matched)
    for item in matched if reordered else ():
        for dim in reordered.keys() & set(item.dims) - item.labels.keys():
            _check_order_is_irrelevant(item, dim, reordered[dim], sure)
    return Matched(matched, sizes, leaders, unit)


def take_along(item: Input, dim: Hashable, positions: Any) -> Input:
    """Return an input with its values and coordinates indexed by `positions` along `dim`.

    Its `labels` are not reordered, and stay as they were given.
    """
    values = item.values[(slice(None),) * item.dims.index(dim) + (positions,)]
    return item._replace(values=values, coords=coords_at(item.coords, {dim: positions}))


def coords_at(coords: Mapping[Hashable, Any], positions: Mapping[Hashable, Any]) -> Any:
    """Return xarray coordinates indexed by `positions`, which maps dimensions to indices.

    Each coordinate is indexed only along the dimensions that it has.
    """
    return {name: coord.isel(positions, missing_dims="ignore") for name, coord in coords.items()}


def has_more_levels(index: Any, other: Any) -> bool:
    """Return whether `index` is a MultiIndex with all the named levels of `other`, and more."""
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
    """Return the positions that put the pandas `index` in the order of `reference`.

    Return ``slice(None)`` if the two are equal, in which case labels may repeat. An index with
    fewer levels than `reference` is repeated over the other levels. If `spare`, `index` may have
    labels that `reference` lacks. Raise ValueError if the labels cannot be matched. The two names,
    and the dimension `along`, are for that message.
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
                f"because {owner} has duplicates: "
                f"{first_labels(labels[labels.duplicated()].unique())}. "
                "Make the labels unique, or give both the same labels in the same order. For a "
                "long table, with a row for each member, use from_table."
            )
    if index.nlevels == reference.nlevels:
        positions = index.get_indexer(reference)
        used = np.unique(positions)
        # An IntervalIndex would match several different points to one interval.
        distinct = len(used) == len(reference.unique())
        if distinct and (positions >= 0).all() and (spare or len(used) == len(index)):
            return positions
    surplus = [
        f"only {owner} has {first_labels(own)}"
        for own, owner in (
            ([] if spare else _labels_not_in(index, reference), name),
            (_labels_not_in(reference.unique(), index), reference_name),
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


def first_labels(labels: Any) -> str:
    """Return the first few labels as text for a message, with a count of the rest."""
    shown = ", ".join(map(repr, list(labels[:_SHOWN])))
    return shown if len(labels) <= _SHOWN else f"{shown} and {len(labels) - _SHOWN:,} more"


def _labels_not_in(labels: Any, others: Any) -> list[Any]:
    """Return a list of the entries of the pandas index `labels` that are not in `others`."""
    # Compare as Python objects, since pandas raises an error on comparing some kinds of index.
    known = set(others.tolist())
    return [label for label in labels.tolist() if label not in known]


def _common_sizes(inputs: list[Input]) -> dict[Hashable, int]:
    """Return the length of each dimension, or raise ValueError if the inputs disagree on one.

    An unlabelled axis that is known only by position may broadcast from length 1.
    """
    first: dict[Hashable, tuple[int, Input]] = {}
    sizes = {dim: 1 for item in inputs for dim in item.dims}
    for item in inputs:
        for dim, size in zip(item.dims, item.values.shape, strict=True):
            if size == 1 and _may_broadcast(item, dim):
                continue
            sizes[dim], owner = first.setdefault(dim, (size, item))
            if size != sizes[dim]:
                raise ValueError(
                    f"{item.name} has length {size} along {dim!r}, but {owner.name} has length "
                    f"{sizes[dim]}, and those do not broadcast. {_advice(item, dim, sizes[dim])}"
                )
    return sizes


def _may_broadcast(item: Input, dim: Hashable) -> bool:
    """Return whether an input's axis `dim` may be broadcast if it has length 1.

    Named or labelled axes may not, nor may the components of an ensemble or of the observations.
    """
    # Weights may broadcast along one of several member axes, as with a weight for each MCMC chain.
    # A single weight for all members is refused.
    if isinstance(dim, Members):
        own = [size for name, size in item.sizes.items() if isinstance(name, Members)]
        return item.role is Role.WEIGHTS and item.source is LabelSource.PLAIN and max(own) > 1
    whole = item.role in (Role.ENSEMBLE, Role.OBS)
    return isinstance(dim, PositionalAxis) and dim not in item.labels and (dim.at < 0 or not whole)


def _advice(item: Input, dim: Hashable, size: int) -> str:
    """Return advice for an error message, when an input's length along `dim` is not `size`."""
    shape = f"{item.name} has shape {item.values.shape}"
    if item.role is Role.WEIGHTS and isinstance(dim, Members):
        return (
            f"Give a weight for each of the {size} members, or for each case and member, laid out "
            "as the forecast is, less any variable axis."
        )
    if isinstance(dim, PositionalAxis) and dim.at >= 0 and item.role is Role.BY_COMPONENT:
        return wrong_components_message(item.name, item.sizes[dim], size)
    if isinstance(dim, PositionalAxis):
        return f"{shape}: give one value, or one for each case."
    return "Give both the same length there."


def wrong_components_message(name: str, length: int, dim: int) -> str:
    """Return the error message for a parameter with `length` values but `dim` components."""
    return (
        f"{name} has {length} values along the variable axis, but the points have {dim} "
        f"components. Give one value or {dim}; for a value per case, give it the shape of obs, "
        "with length 1 on the variable axis."
    )


def _check_order_is_irrelevant(item: Input, dim: Hashable, others: str, sure: bool) -> None:
    """Check that an input with no labels along `dim` is constant there, so order cannot matter.

    If it is not, raise ValueError when `sure`, and warn otherwise. `others` names the two inputs
    whose labels are in different orders.
    """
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

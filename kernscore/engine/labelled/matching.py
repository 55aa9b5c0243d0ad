"""Match labels. Nothing is dropped, filled in or guessed."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from kernscore.inputs.kinds import is_pandas, is_xarray

_SHOWN = 3


def order(
    index: Any, name: str, reference: Any, reference_name: str, along: Hashable = None
) -> Any:
    """Return what to index by to put one pandas index in the order of another, or raise.

    That is ``slice(None)`` if they are equal, in which case labels may repeat.
    """
    levels = list(reference.names)
    if len(set(levels)) == index.nlevels > 1 and set(index.names) == set(levels):
        index = index.reorder_levels(levels)
    if index.equals(reference):
        return slice(None)
    where = "" if along is None else f" along {along!r}"
    for labels, owner in ((index, name), (reference, reference_name)):
        if not labels.is_unique:
            raise ValueError(
                f"The labels of {name} and {reference_name}{where} differ, and cannot be matched "
                f"because {owner} has duplicates: {_some(labels[labels.duplicated()].unique())}. "
                "Make the labels unique, or give both the same labels in the same order."
            )
    if len(index) == len(reference) and index.nlevels == reference.nlevels:
        positions = index.get_indexer(reference)
        if np.array_equal(np.sort(positions), np.arange(len(index))):
            return positions
    surplus = [
        f"only {owner} has {_some(own)}"
        for own, owner in (
            (_lacking(index, reference), name),
            (_lacking(reference, index), reference_name),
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


def match_xarray(arrays: Mapping[str, Any]) -> list[Any]:
    """Put named xarray objects in the label order of the first that has each dimension."""
    first: dict[Hashable, tuple[Any, str]] = {}
    matched = []
    for name, array in arrays.items():
        if not is_xarray(array):
            lacks = "named dimensions" if is_pandas(array) else "labels"
            raise TypeError(f"{name} has no {lacks}, but other inputs do. Make it a DataArray.")
        for dim, index in indexes(array).items():
            reference, owner = first.setdefault(dim, (index, name))
            if not isinstance(positions := order(index, name, reference, owner, dim), slice):
                array = array.isel({dim: positions})
        matched.append(array)
    common_sizes((name, array.sizes) for name, array in arrays.items())
    return matched


def common_sizes(inputs: Iterable[tuple[str, Mapping[Hashable, int]]]) -> dict[Hashable, int]:
    """Gather the lengths of the named inputs' dimensions, or raise where two disagree."""
    first: dict[Hashable, tuple[int, str]] = {}
    for name, sizes in inputs:
        for dim, size in sizes.items():
            known, owner = first.setdefault(dim, (size, name))
            if size != known:
                raise ValueError(
                    f"{name} has length {size} along {dim!r}, but {owner} has length {known}. "
                    "Give both the same length there."
                )
    return {dim: size for dim, (size, _) in first.items()}


def indexes(array: Any) -> dict[Hashable, Any]:
    """The labels of an xarray object, for each dimension that has them."""
    return {dim: array.get_index(dim) for dim in array.dims if dim in array.xindexes}


def _lacking(labels: Any, others: Any) -> list[Any]:
    # By Python's equality, since pandas raises on comparing some kinds of index.
    known = set(others.tolist())
    return [label for label in labels.tolist() if label not in known]


def _some(labels: Any) -> str:
    shown = ", ".join(map(repr, list(labels[:_SHOWN])))
    return shown if len(labels) <= _SHOWN else f"{shown} and {len(labels) - _SHOWN:,} more"
